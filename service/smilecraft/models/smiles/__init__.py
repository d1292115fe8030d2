"""Models that give a volatility or a price for each call and put, and do not say how the spot moves."""
