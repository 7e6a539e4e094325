apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: edgeplace
  namespace: edgeplace-system
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: edgeplace, app.kubernetes.io/instance: edgeplace}
  endpoints: [{port: metrics, interval: 15s}]
