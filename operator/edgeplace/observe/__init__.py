"""Adapters that read: files, the API server and Prometheus."""
