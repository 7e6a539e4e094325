"""Placement, routing and energy algorithms on arrays, with no Kubernetes in them."""
