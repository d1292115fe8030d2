"""The list of studies. The API and the jobs find them here."""

from typing import TYPE_CHECKING, Any

from smilecraft.backtests.historical import HistoricalStudy
from smilecraft.backtests.prediction import PredictionStudy
from smilecraft.backtests.simulation import SimulationStudy
from smilecraft.backtests.study import Study
from smilecraft.schema import kind_of, tagged_union

_STUDIES: list[type[Study[Any, Any]]] = [SimulationStudy, HistoricalStudy, PredictionStudy]

STUDIES: dict[str, type[Study[Any, Any]]] = {kind_of(study.schemas()[0]): study for study in _STUDIES}

if TYPE_CHECKING:
    BacktestRequest = Any
else:
    BacktestRequest = tagged_union(study.schemas()[0] for study in _STUDIES)
