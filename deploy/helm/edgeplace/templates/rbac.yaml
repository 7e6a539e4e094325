apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "edgeplace.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "edgeplace.name" . }}
rules:
  - apiGroups: [""]
    resources: [nodes, pods, services, persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    verbs: [list, watch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list, watch]
  - apiGroups: [apps]
    resources: [deployments, statefulsets]
    verbs: [list, watch, patch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch, patch]
  - apiGroups: [edgeplace.dev]
    resources: [edgesites, energybudgets]
    verbs: [list, watch]
  - apiGroups: [edgeplace.dev]
    resources: [appgraphs]
    verbs: [list, watch, patch]
  - apiGroups: [edgeplace.dev]
    resources: [appgraphs/status, edgesites/status, energybudgets/status]
    verbs: [patch]
  - apiGroups: [networking.istio.io]
    resources: [destinationrules, virtualservices]
    verbs: [list, watch, create, patch, delete]
---
{{ include "edgeplace.binding" (dict "root" . "kind" "ClusterRole" "role" "" "account" "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "edgeplace.metadata" . | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
---
{{ include "edgeplace.binding" (dict "root" . "kind" "Role" "role" "" "account" "") }}
