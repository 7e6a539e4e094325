"""Weights between sites, and the Istio objects that carry them."""
