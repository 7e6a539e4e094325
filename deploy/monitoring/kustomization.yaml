# For clusters with the Prometheus Operator, and with Grafana's dashboard sidecar.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [servicemonitor.yaml, alerts.yaml]
configMapGenerator:
  - name: edgeplace-dashboards
    namespace: edgeplace-system
    options: {disableNameSuffixHash: true, labels: {grafana_dashboard: "1"}}
    files:
      - edgeplace-apps.json=dashboards/apps.json
      - edgeplace-budgets.json=dashboards/budgets.json
      - edgeplace-operator.json=dashboards/operator.json
      - edgeplace-routing.json=dashboards/routing.json
      - edgeplace-sites.json=dashboards/sites.json
