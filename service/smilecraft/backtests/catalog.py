"""The list of studies. The API and the jobs find them here."""

import functools
import operator
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import Field

from smilecraft.backtests.historical import HistoricalStudy
from smilecraft.backtests.prediction import PredictionStudy
from smilecraft.backtests.simulation import SimulationStudy
from smilecraft.backtests.study import Study

_STUDIES: list[type[Study[Any, Any]]] = [SimulationStudy, HistoricalStudy, PredictionStudy]

STUDIES: dict[str, type[Study[Any, Any]]] = {
    get_args(study.schemas()[0].model_fields["kind"].annotation)[0]: study for study in _STUDIES
}

# Any study's request, told apart by `kind`.
if TYPE_CHECKING:
    BacktestRequest = Any
else:
    BacktestRequest = Annotated[
        functools.reduce(operator.or_, (study.schemas()[0] for study in _STUDIES)),
        Field(discriminator="kind"),
    ]
