"""Option pricing and risk: volatility surfaces, Greeks, hedges and backtests."""

__version__ = "0.1.0"
