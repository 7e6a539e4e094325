"""Where an app's services should be, and whether that is worth a move."""
