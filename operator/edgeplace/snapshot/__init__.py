"""What is known about the cluster at one moment: immutable records, with no I/O."""
