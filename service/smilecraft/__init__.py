"""Option pricing and risk: volatility surfaces, Greeks, hedges and backtests."""

from smilecraft import _release1

__version__ = "0.1.0"

_release1.install()
