"""The adapter that makes a plan's writes."""
