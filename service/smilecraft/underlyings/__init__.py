"""Live underlyings: a chain that updates are merged into, and the one surface that is published from it."""
