"""The operator's own decisions in virtual time, on a cluster, batteries and requests held in memory."""

POLICIES = ("none", "scaling-only", "offload-only", "dso", "auto")
