"""Hedge one option along simulated paths. Start at `study`, which runs `tabulate`, `paths`, `books` and `scores`."""

from smilecraft.backtests.simulation.request import SimulationRequest
from smilecraft.backtests.simulation.study import SimulationResult, SimulationStudy

__all__ = ["SimulationRequest", "SimulationResult", "SimulationStudy"]
