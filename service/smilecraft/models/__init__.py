"""Volatility models, a folder for each family. `base` says what one is, and `catalog` lists them."""
