"""How much a model's fitted parameters move from one day to the next."""

from collections.abc import Iterator, Sequence

import numpy as np

from smilecraft.numerics.arrays import Floats
from smilecraft.schema import Schema, nullable

# A model with more numbers than this has parameters for each expiry or quote, which no two days share.
_MOST_PARAMETERS = 48
# These say where a model's axes lay on the day. They are not fitted.
_SCALES = {"spot", "horizon", "spot_knots", "time_knots"}


class ParameterStability(Schema):
    strategy: str
    parameter: str
    """Its name in a surface's `parameters`, with its place if it stands in a list."""
    days: int
    """Days on which it was fitted."""
    mean: float
    std: float
    mean_abs_change: float
    """From one fit to the next."""
    correlations: dict[str, float | None]
    """With each other parameter of the model. Null where one of them is constant on the days that they share."""


def named_numbers(parameters: Schema) -> dict[str, float]:
    """The parameters that can be followed through time."""
    fields = parameters.model_dump(exclude=_SCALES).items()
    numbers = dict(pair for name, value in fields for pair in _leaves(name, value))
    return numbers if len(numbers) <= _MOST_PARAMETERS else {}


def _leaves(name: str, value: object) -> Iterator[tuple[str, float]]:
    if isinstance(value, float):
        yield name, value
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{name}.{key}", item)
    elif isinstance(value, list) and not any(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _leaves(f"{name}[{index}]", item)


def stability(strategy: str, fits: Sequence[dict[str, float]]) -> Iterator[ParameterStability]:
    """A row for each parameter that was not the same on all of the days in `fits`."""
    names = list(dict.fromkeys(name for fit in fits for name in fit))[:_MOST_PARAMETERS]
    every = {name: np.array([fit.get(name, np.nan) for fit in fits]) for name in names}
    moving = {name: path for name, path in every.items() if np.nanmax(path) > np.nanmin(path)}
    for name, path in moving.items():
        known = path[np.isfinite(path)]
        others = {other: _correlation(path, moving[other]) for other in moving if other != name}
        yield ParameterStability(
            strategy=strategy,
            parameter=name,
            days=known.size,
            mean=known.mean(),
            std=known.std(ddof=1),
            mean_abs_change=np.abs(np.diff(known)).mean(),
            correlations=dict(zip(others, nullable(np.array(list(others.values()))), strict=True)),
        )


def _correlation(first: Floats, second: Floats) -> float:
    both = np.array([first, second])[:, np.isfinite(first + second)]
    return float(np.corrcoef(both)[0, 1]) if both.size and np.ptp(both, axis=1).all() else np.nan
