{{- define "edgeplace.name" -}}
{{ ternary .Release.Name (printf "%s-edgeplace" .Release.Name) (contains "edgeplace" .Release.Name) | trunc 52 | trimSuffix "-" }}
{{- end }}

{{- define "edgeplace.metadata" -}}
name: {{ include "edgeplace.name" . }}
namespace: {{ .Release.Namespace }}
{{- end }}

{{- define "edgeplace.labels" -}}
app.kubernetes.io/name: edgeplace
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "edgeplace.image" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "edgeplace.pullSecrets" -}}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "edgeplace.container" -}}
{{ include "edgeplace.image" . }}
resources: {{ toJson .Values.resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* Takes the chart's context, the kind of role, and what the role's and the account's names end in. */}}
{{- define "edgeplace.binding" -}}
{{- $name := include "edgeplace.name" .root -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ .kind }}Binding
metadata:
  name: {{ $name }}{{ .role }}
  {{- if eq .kind "Role" }}
  namespace: {{ .root.Release.Namespace }}
  {{- end }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ .kind }}, name: {{ $name }}{{ .role }}}
subjects: [{kind: ServiceAccount, name: {{ $name }}{{ .account }}, namespace: {{ .root.Release.Namespace }}}]
{{- end }}
