"""Which moves can start now, and what to do about those that have failed."""
