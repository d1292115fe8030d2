"""Simulated histories for the studies of stored days. Start at `days`, which quotes `listings` along one `path`."""

from smilecraft.backtests.histories.days import DEMO_HISTORY, simulate_days
from smilecraft.backtests.histories.request import SimulatedHistoryRequest

__all__ = ["DEMO_HISTORY", "SimulatedHistoryRequest", "simulate_days"]
