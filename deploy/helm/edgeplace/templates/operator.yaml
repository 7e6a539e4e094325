{{- $name := include "edgeplace.name" . }}
{{- $prometheus := .Values.prometheus }}
{{- /* The files that flags name, by flag. Each is projected into /etc/edgeplace. */}}
{{- $files := dict }}
{{- with $prometheus.token }}{{ if .secret }}
{{- $_ := set $files "prometheus-token-file" (dict "kind" "secret" "name" .secret "key" .key) }}
{{- end }}{{ end }}
{{- with $prometheus.basicAuth }}{{ if .secret }}
{{- $_ := set $files "prometheus-password-file" (dict "kind" "secret" "name" .secret "key" .key) }}
{{- end }}{{ end }}
{{- with $prometheus.ca }}{{ if .configMap }}
{{- $_ := set $files "prometheus-ca-file" (dict "kind" "configMap" "name" .configMap "key" .key) }}
{{- end }}{{ end }}
{{- with .Values.routerModel }}{{ if .configMap }}
{{- $_ := set $files "router-model" (dict "kind" "configMap" "name" .configMap "key" .key) }}
{{- end }}{{ end }}
{{- with $prometheus.queries }}
{{- $_ := set $files "queries" (dict "kind" "configMap" "name" $name "key" "queries.yaml") }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "edgeplace.metadata" $ | nindent 2 }}
data:
  queries.yaml: {{ toYaml . | quote }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "edgeplace.metadata" . | nindent 2 }}
  labels:
    {{- include "edgeplace.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "edgeplace.labels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "edgeplace.labels" . | nindent 8 }}
        sidecar.istio.io/inject: "false"
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
        {{- with $prometheus.queries }}
        checksum/queries: {{ toYaml . | sha256sum | quote }}
        {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      enableServiceLinks: false
      {{- include "edgeplace.pullSecrets" . | nindent 6 }}
      {{- range $field := list "priorityClassName" "nodeSelector" "affinity" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      tolerations:
        {{- range .Values.tolerations }}
        - {{ toJson . }}
        {{- end }}
        - {key: node.kubernetes.io/not-ready, operator: Exists, effect: NoExecute, tolerationSeconds: 30}
        - {key: node.kubernetes.io/unreachable, operator: Exists, effect: NoExecute, tolerationSeconds: 30}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "edgeplace.labels" . | nindent 14 }}
      initContainers:
        - name: compile
          command: [python, -c, "from edgeplace_solvers.placement.solve import warm_up; warm_up()"]
          {{- include "edgeplace.container" . | nindent 10 }}
          volumeMounts: [{name: tmp, mountPath: /tmp}]
      containers:
        - name: operator
          args:
            - run
            - --listen=:8080
            {{- if .Values.webhook.enabled }}
            - --webhook=:{{ .Values.webhook.port }}
            - --webhook-service={{ $name }}-webhook
            - --webhook-name={{ $name }}
            {{- end }}
            {{- with $prometheus.url }}
            - {{ printf "--prometheus-url=%s" . | quote }}
            {{- end }}
            {{- with ($prometheus.basicAuth).username }}
            - {{ printf "--prometheus-username=%s" . | quote }}
            {{- end }}
            {{- range $header, $value := $prometheus.headers }}
            - {{ printf "--prometheus-header=%s: %s" $header $value | quote }}
            {{- end }}
            {{- with $prometheus.selector }}
            - {{ printf "--prometheus-selector=%s" . | quote }}
            {{- end }}
            {{- range $flag, $_ := $files }}
            - --{{ $flag }}=/etc/edgeplace/{{ $flag }}
            {{- end }}
            {{- range .Values.namespaces }}
            - {{ printf "--namespace=%s" . | quote }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          {{- include "edgeplace.container" . | nindent 10 }}
          ports:
            - {name: metrics, containerPort: 8080}
            {{- if .Values.webhook.enabled }}
            - {name: webhook, containerPort: {{ .Values.webhook.port }}}
            {{- end }}
          startupProbe: {httpGet: {path: /healthz, port: metrics}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, periodSeconds: 20, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, periodSeconds: 10, timeoutSeconds: 10}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $files }}
            - {name: settings, mountPath: /etc/edgeplace, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 128Mi}}
        {{- if $files }}
        - name: settings
          projected:
            sources:
              {{- range $flag, $file := $files }}
              - {{ $file.kind }}: {name: {{ quote $file.name }}, items: [{key: {{ quote $file.key }}, path: {{ $flag }}}]}
              {{- end }}
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "edgeplace.metadata" . | nindent 2 }}
  labels:
    {{- include "edgeplace.labels" . | nindent 4 }}
spec:
  clusterIP: None
  selector:
    {{- include "edgeplace.labels" . | nindent 4 }}
  ports: [{name: metrics, port: 8080, targetPort: metrics}]
