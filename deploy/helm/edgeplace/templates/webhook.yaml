{{- if .Values.webhook.enabled }}
{{- $name := include "edgeplace.name" . }}
# The operator fills in the first two. Their contents are left out here, so no upgrade overwrites them.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ $name }}
  annotations:
    admissions.enforcer/disabled: "true"  # AKS would edit the selectors, and the operator would put them back.
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-webhook
  namespace: {{ .Release.Namespace }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-webhook
  namespace: {{ .Release.Namespace }}
spec:
  selector:
    {{- include "edgeplace.labels" . | nindent 4 }}
  sessionAffinity: ClientIP
  ports: [{name: https, port: {{ .Values.webhook.port }}, targetPort: webhook}]
{{- end }}
