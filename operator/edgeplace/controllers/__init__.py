"""One controller for each kind. Each is pure: it reads a view of the cluster, and returns writes.

Start at `loop.decide`, which runs them all.
"""
