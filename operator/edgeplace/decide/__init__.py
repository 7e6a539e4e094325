"""The pure stage: a snapshot goes in, and a plan of writes comes out. See `loop.decide`."""
