"""Drafting an AppGraph from what manifests and Istio show of an application."""
