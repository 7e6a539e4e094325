"""Adapters that tell people: events, metrics and logs."""
