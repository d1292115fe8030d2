"""Finite differences. Every solver takes its nodes from `mesher`, its steps from `time_grid` and its `settings`."""
