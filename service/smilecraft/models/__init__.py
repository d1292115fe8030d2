"""Volatility models. `base` says what one is, `catalog` lists them, and `fitting` fits any of them."""
