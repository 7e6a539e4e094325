"""The AppGraph controller. `reconcile` lists its steps, and each step has a package of its own here."""
