# promtool's cases for deploy/monitoring/alerts.yaml. test_manifests.py runs them.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a failover is no alert, and two standbys are, and so is no operator at all
    interval: 1m
    input_series:
      - {series: 'edgeplace_leader{job="e", instance="a"}', values: 1x9 0x20 stale}
      - {series: 'edgeplace_leader{job="e", instance="b"}', values: 0x10 1x9 0x9 stale}
    alert_rule_test:
      - {eval_time: 18m, alertname: EdgeplaceNoLeader}
      - {eval_time: 28m, alertname: EdgeplaceNoLeader, exp_alerts: [exp_labels: {severity: critical, job: e}]}
      - {eval_time: 45m, alertname: EdgeplaceNoLeader, exp_alerts: [exp_labels: {severity: critical}]}

  - name: the operator's own troubles
    interval: 1m
    input_series:
      - {series: 'edgeplace_prometheus_up{job="e"}', values: 1x9 0x30}
      - {series: 'edgeplace_webhook_failing{job="e"}', values: 0x9 1x30}
      - {series: 'edgeplace_writes_total{kind="Job", result="error"}', values: 0x9 0+4x30}
      - {series: 'edgeplace_writes_total{kind="Deployment", result="conflict"}', values: 0+4x40}
      - {series: 'edgeplace_internal_errors_total{job="e"}', values: 0x9 1x30}
    alert_rule_test:
      - {eval_time: 15m, alertname: EdgeplacePrometheusUnavailable}
      - {eval_time: 25m, alertname: EdgeplacePrometheusUnavailable, exp_alerts: [exp_labels: {severity: warning, job: e}]}
      - {eval_time: 15m, alertname: EdgeplaceWebhookFailing}
      - {eval_time: 25m, alertname: EdgeplaceWebhookFailing, exp_alerts: [exp_labels: {severity: warning, job: e}]}
      - {eval_time: 15m, alertname: EdgeplaceWritesFailing}
      - {eval_time: 25m, alertname: EdgeplaceWritesFailing, exp_alerts: [exp_labels: {severity: warning, kind: Job}]}
      - {eval_time: 12m, alertname: EdgeplaceInternalErrors, exp_alerts: [exp_labels: {severity: warning, job: e}]}
      - {eval_time: 35m, alertname: EdgeplaceInternalErrors}

  - name: a change of reason does not restart the wait, and having no Prometheus is not staleness
    interval: 1m
    input_series:
      - {series: 'edgeplace_app_condition{app="a", condition="Ready", reason="Moving"}', values: 0x9 stale}
      - {series: 'edgeplace_app_condition{app="a", condition="Ready", reason="Unschedulable"}', values: _x10 0x20}
      - {series: 'edgeplace_app_condition{app="a", condition="MetricsFresh", reason="BatteryUnknown"}', values: 0x30}
      - {series: 'edgeplace_app_condition{app="a", condition="Routed", reason="Overloaded"}', values: 1x30}
      - {series: 'edgeplace_app_condition{app="b", condition="Ready", reason="Ready"}', values: 1x30}
      - {series: 'edgeplace_app_condition{app="b", condition="MetricsFresh", reason="NoPrometheus"}', values: 0x30}
      - {series: 'edgeplace_app_condition{app="b", condition="Routed", reason="Routed"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 14m, alertname: EdgeplaceAppNotReady}
      - {eval_time: 16m, alertname: EdgeplaceAppNotReady, exp_alerts: &a [exp_labels: {severity: warning, app: a}]}
      - {eval_time: 14m, alertname: EdgeplaceMetricsStale}
      - {eval_time: 16m, alertname: EdgeplaceMetricsStale, exp_alerts: *a}
      - {eval_time: 9m, alertname: EdgeplaceServiceOverloaded}
      - {eval_time: 11m, alertname: EdgeplaceServiceOverloaded, exp_alerts: *a}

  - name: an app is short of headroom before it is over capacity, and never both
    interval: 1m
    input_series:
      - {series: 'edgeplace_app_headroom_ratio{app="full"}', values: 0.8x40}
      - {series: 'edgeplace_app_condition{app="full", condition="WithinCapacity"}', values: 0x40}
      - {series: 'edgeplace_app_headroom_ratio{app="tight"}', values: 1.1x40}
      - {series: 'edgeplace_app_condition{app="tight", condition="WithinCapacity"}', values: 1x40}
      - {series: 'edgeplace_app_headroom_ratio{app="roomy"}', values: 3x40}
    alert_rule_test:
      - {eval_time: 9m, alertname: EdgeplaceOverCapacity}
      - {eval_time: 11m, alertname: EdgeplaceOverCapacity, exp_alerts: [exp_labels: {severity: warning, app: full}]}
      - {eval_time: 29m, alertname: EdgeplaceLowHeadroom}
      - {eval_time: 31m, alertname: EdgeplaceLowHeadroom, exp_alerts: [exp_labels: {severity: info, app: tight}]}

  - name: a deadline is missed by the plan, or in fact
    interval: 1m
    input_series:
      - {series: 'edgeplace_app_deadline_seconds{app="slow"}', values: 0.1x20}
      - {series: 'edgeplace_app_predicted_latency_seconds{app="slow"}', values: 0.05x20}
      - {series: 'edgeplace_app_observed_latency_seconds{app="slow"}', values: 0.2x20}
      - {series: 'edgeplace_app_deadline_seconds{app="quick"}', values: 0.1x20}
      - {series: 'edgeplace_app_observed_latency_seconds{app="quick"}', values: 0.09x20}
      - {series: 'edgeplace_app_deadline_seconds{app="far"}', values: 0.1x20}
      - {series: 'edgeplace_app_predicted_latency_seconds{app="far"}', values: 0.3x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: EdgeplaceDeadlineMissed}
      - eval_time: 11m
        alertname: EdgeplaceDeadlineMissed
        exp_alerts: [exp_labels: {severity: warning, app: far}, exp_labels: {severity: warning, app: slow}]

  - name: sites and budgets; a site with no nodes is not down, and an unknown charge is not low
    interval: 1m
    input_series:
      - {series: 'edgeplace_site_nodes{site="dark"}', values: 2x90}
      - {series: 'edgeplace_site_ready_nodes{site="dark"}', values: 2x9 0x80}
      - {series: 'edgeplace_site_battery_charge_ratio{site="dark"}', values: 0.3x9 0.1x80}
      - {series: 'edgeplace_site_battery_reserve_ratio{site="dark"}', values: 0.2x90}
      - {series: 'edgeplace_site_nodes{site="camera"}', values: 0x90}
      - {series: 'edgeplace_site_ready_nodes{site="camera"}', values: 0x90}
      - {series: 'edgeplace_site_battery_reserve_ratio{site="camera"}', values: 0.2x90}
      - {series: 'edgeplace_budget_limit_watts{budget="over"}', values: 40x90}
      - {series: 'edgeplace_budget_average_power_watts{budget="over"}', values: 44x90}
      - {series: 'edgeplace_budget_limit_watts{budget="tight"}', values: 40x90}
      - {series: 'edgeplace_budget_average_power_watts{budget="tight"}', values: 40.4x90}
    alert_rule_test:
      - {eval_time: 12m, alertname: EdgeplaceSiteDown}
      - {eval_time: 20m, alertname: EdgeplaceSiteDown, exp_alerts: [exp_labels: {severity: critical, site: dark}]}
      - {eval_time: 20m, alertname: EdgeplaceBatteryBelowReserve}
      - {eval_time: 30m, alertname: EdgeplaceBatteryBelowReserve, exp_alerts: [exp_labels: {severity: warning, site: dark}]}
      - {eval_time: 50m, alertname: EdgeplaceBudgetExceeded}
      - {eval_time: 70m, alertname: EdgeplaceBudgetExceeded, exp_alerts: [exp_labels: {severity: warning, budget: over}]}
