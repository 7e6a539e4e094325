"""Which node each replica of each service runs on."""
