"""Numerical methods. `table` says which of them values which part under which process."""
