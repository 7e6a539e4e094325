"""What the evolutionary algorithms share."""
