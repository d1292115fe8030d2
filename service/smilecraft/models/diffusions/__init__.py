"""Local volatilities from a formula, a spline or a table."""
