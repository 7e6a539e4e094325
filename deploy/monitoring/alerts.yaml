# `spec` is a plain Prometheus rule file. Each rule drops the labels of the replica, so a failover resets no timer.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: edgeplace
  namespace: edgeplace-system
spec:
  groups:
    - name: edgeplace-operator
      rules:
        - alert: EdgeplaceNoLeader
          expr: max by (job) (edgeplace_leader) == 0 or absent(edgeplace_leader)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: No edgeplace replica is leading.
            description: Pods and weights stay as they are, and nothing follows demand. Read the operator's log.
        - alert: EdgeplacePrometheusUnavailable
          expr: max by (job) (edgeplace_prometheus_up) == 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: edgeplace cannot query Prometheus.
            description: It holds its last decisions. Run `edgeplace doctor` with the same Prometheus settings.
        - alert: EdgeplaceWebhookFailing
          expr: max by (job) (edgeplace_webhook_failing) == 1
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The API server does not reach edgeplace's webhook.
            description: New pods go where the scheduler puts them, and moves are held. Run `edgeplace doctor`.
        - alert: EdgeplaceWritesFailing
          expr: sum by (kind) (rate(edgeplace_writes_total{result="error"}[5m])) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: edgeplace's writes of kind {{ $labels.kind }} are failing.
            description: The operator's log has the API server's answer.
        - alert: EdgeplaceInternalErrors
          expr: sum by (job) (increase(edgeplace_internal_errors_total[15m])) > 0
          labels: {severity: warning}
          annotations:
            summary: edgeplace has met a bug of its own.
            description: The operator's log has the traceback.
    - name: edgeplace-apps
      rules:
        - alert: EdgeplaceAppNotReady
          expr: max by (app_namespace, app) (edgeplace_app_condition{condition="Ready"}) == 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: AppGraph {{ $labels.app_namespace }}/{{ $labels.app }} is not ready.
            description: "`kubectl get appgraph -o wide` gives the reason."
        - alert: EdgeplaceDeadlineMissed
          expr: |
            max by (app_namespace, app) (edgeplace_app_observed_latency_seconds or edgeplace_app_predicted_latency_seconds)
              > max by (app_namespace, app) (edgeplace_app_deadline_seconds)
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: AppGraph {{ $labels.app_namespace }}/{{ $labels.app }} misses its deadline.
            description: "`edgeplace explain` shows where the time goes."
        - alert: EdgeplaceServiceOverloaded
          expr: max by (app_namespace, app) (edgeplace_app_condition{condition="Routed", reason="Overloaded"})
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: A routed service of {{ $labels.app_namespace }}/{{ $labels.app }} is out of capacity.
            description: No weights can help. Add replicas, or raise their CPU.
        - alert: EdgeplaceOverCapacity
          expr: max by (app_namespace, app) (edgeplace_app_condition{condition="WithinCapacity"}) == 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The demand on {{ $labels.app_namespace }}/{{ $labels.app }} fills a node, a CPU limit or a link.
            description: Its WithinCapacity condition says what is short, and by how much.
        - alert: EdgeplaceLowHeadroom
          expr: min by (app_namespace, app) (edgeplace_app_headroom_ratio) < 1.25 > 1
          for: 30m
          labels: {severity: info}
          annotations:
            summary: AppGraph {{ $labels.app_namespace }}/{{ $labels.app }} can take less than a quarter more demand.
            description: "`edgeplace explain` names the node, limit or link that fills first."
        - alert: EdgeplaceMetricsStale
          expr: max by (app_namespace, app) (edgeplace_app_condition{reason=~"MetricsMissing|BatteryUnknown"}) == 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: A metric that {{ $labels.app_namespace }}/{{ $labels.app }} depends on has gone.
            description: Its MetricsFresh condition names it. The last decision stands meanwhile.
    - name: edgeplace-energy
      rules:
        - alert: EdgeplaceSiteDown
          expr: max by (site) (edgeplace_site_ready_nodes) == 0 and max by (site) (edgeplace_site_nodes) > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: Site {{ $labels.site }} has no ready node.
            description: Services that may run elsewhere are moved. Check the site's power and its link.
        - alert: EdgeplaceBatteryBelowReserve
          expr: max by (site) (edgeplace_site_battery_charge_ratio) < max by (site) (edgeplace_site_battery_reserve_ratio)
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: The battery at {{ $labels.site }} is below its reserve.
            description: Idle nodes, and services that may not leave, are still draining it.
        - alert: EdgeplaceBudgetExceeded
          expr: |
            max by (budget_namespace, budget) (edgeplace_budget_average_power_watts)
              > 1.05 * max by (budget_namespace, budget) (edgeplace_budget_limit_watts)
          for: 1h
          labels: {severity: warning}
          annotations:
            summary: EnergyBudget {{ $labels.budget_namespace }}/{{ $labels.budget }} is more than 5% over.
            description: If its status.leastPower is over the budget too, raise the budget or lower the demand.
