"""What controllers are given and what they return: settings, requests to the solver, conditions, writes."""
