"""The ways that numbers, dates, words and contracts are written in a cell."""
