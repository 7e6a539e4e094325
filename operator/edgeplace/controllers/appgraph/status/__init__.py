"""What the plan is predicted to cost, and the status that reports it."""
