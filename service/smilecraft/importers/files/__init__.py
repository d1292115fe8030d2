"""Bytes to sheets of cells. Nothing here knows what an option is."""
