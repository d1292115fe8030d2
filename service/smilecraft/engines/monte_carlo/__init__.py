"""Paths of any process, and what is valued on them."""
