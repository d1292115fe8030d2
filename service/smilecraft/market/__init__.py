"""Instants, curves, the market that they make, and tables of options and quotes."""
