"""The running operator: kopf's watches, one planner, and the threads that serve it."""
