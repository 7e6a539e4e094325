"""The rates, cycles and sizes to plan with: what the AppGraph declares, and what Prometheus has seen."""
