"""Weights between sites, and the Istio objects that hold them."""
