# The operator fills in the first two. Their contents are left out here, so no apply or sync overwrites them.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: edgeplace
  annotations:
    admissions.enforcer/disabled: "true"  # AKS would edit the selectors, and the operator would put them back.
---
apiVersion: v1
kind: Secret
metadata:
  name: edgeplace-webhook
  namespace: edgeplace-system
---
apiVersion: v1
kind: Service
metadata:
  name: edgeplace-webhook
  namespace: edgeplace-system
spec:
  selector:
    app.kubernetes.io/name: edgeplace
    app.kubernetes.io/instance: edgeplace
  # A replica counts the pods that it has just admitted, so a burst is best sent to one replica.
  sessionAffinity: ClientIP
  ports: [{name: https, port: 9443, targetPort: webhook}]
