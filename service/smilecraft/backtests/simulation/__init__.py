"""Hedge one option along simulated paths. Start at `study`, which runs `tabulation`, `paths`, `books` and `scores`."""

from smilecraft.backtests.simulation.request import SimulationRequest
from smilecraft.backtests.simulation.study import SimulationResult, SimulationStudy

__all__ = ["SimulationRequest", "SimulationResult", "SimulationStudy"]
