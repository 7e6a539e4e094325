# The operator instructs each agent through an annotation on its Node.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: edgeplace-frequency
rules:
  - apiGroups: [""]
    resources: [nodes]
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: edgeplace-frequency
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: edgeplace-frequency}
subjects: [{kind: ServiceAccount, name: edgeplace, namespace: edgeplace-system}]
