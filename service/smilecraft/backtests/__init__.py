"""Hedging and prediction studies, and simulated markets to run them on.

`study` says what a study is, and `catalog` lists the three: `simulation`, `historical` and `prediction`. The last two
run on stored days and share `daily`. `histories` makes such days from a model.
"""
