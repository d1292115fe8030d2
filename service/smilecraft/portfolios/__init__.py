"""Positions across underlyings: their joint risk, P&L and value at risk."""
