"""Gives each new pod its node, from a plan that is already made. `admitter.Admitter` is the way in."""
