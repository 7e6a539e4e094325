"""Whether to move, where to, and in what order."""
