"""The running operator: kopf's watches, one control loop, and the threads that serve it."""
