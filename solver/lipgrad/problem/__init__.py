"""What the user states: parameters, constraints, limits, and results from any source."""
