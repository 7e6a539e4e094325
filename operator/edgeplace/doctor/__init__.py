"""Whether a cluster is ready for edgeplace, and the remedy for what is not."""
