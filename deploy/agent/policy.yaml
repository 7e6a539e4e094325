# RBAC can only grant `patch` on whole Nodes, and on all of them. This takes back what is not needed.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: edgeplace-frequency
spec:
  matchConstraints:
    resourceRules: [{apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [nodes]}]
  matchConditions:
    - name: edgeplace
      expression: >-
        request.userInfo.username in ['system:serviceaccount:edgeplace-system:edgeplace',
        'system:serviceaccount:edgeplace-agent:edgeplace-agent']
  variables:
    - {name: before, expression: "oldObject.metadata.?annotations.orValue({})"}
    - {name: after, expression: "object.metadata.?annotations.orValue({})"}
  validations:
    - message: edgeplace may change only its own annotations on a Node
      expression: >-
        object.spec == oldObject.spec
        && object.metadata.?labels == oldObject.metadata.?labels
        && object.metadata.?finalizers == oldObject.metadata.?finalizers
        && object.metadata.?ownerReferences == oldObject.metadata.?ownerReferences
        && variables.before.all(k, k.startsWith('edgeplace.dev/') || variables.after[?k] == variables.before[?k])
        && variables.after.all(k, k.startsWith('edgeplace.dev/') || k in variables.before)
    - message: an agent may change only its own Node
      expression: >-
        request.userInfo.username != 'system:serviceaccount:edgeplace-agent:edgeplace-agent'
        || object.metadata.name in request.userInfo.extra[?'authentication.kubernetes.io/node-name'].orValue([])
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: edgeplace-frequency
spec: {policyName: edgeplace-frequency, validationActions: [Deny]}
