{{- /* As templates, because Helm never upgrades what is in a chart's crds folder. */}}
{{- if .Values.crds }}
{{- range $path, $_ := .Files.Glob "definitions/*.yaml" }}
{{- $definition := $.Files.Get $path | fromYaml }}
{{- $_ := set $definition.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
---
{{ toYaml $definition }}
{{- else }}
{{- fail "this copy of the chart has lost its symbolic links: install the output of `helm package` instead" }}
{{- end }}
{{- end }}
