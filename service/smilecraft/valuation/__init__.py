"""Prices and Greeks. `value.value` is the one function behind prices, hedges, risk and P&L."""
