"""Python's, numpy's and pandas' values, as JSON would have them."""

import sys
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel

from smilecraft.errors import InvalidInput
from smilecraft.market.instants import to_text
from smilecraft.notebook.notices import warn

Place = tuple[str | int, ...]

_PLAIN = (str, float, int, bool, type(None))


def is_pandas(value: object, kind: str = "DataFrame") -> bool:
    """pandas is optional, and whoever holds one of its objects has imported it."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def is_null(value: object) -> bool:
    """None, NaN, NaT or pandas' NA."""
    if isinstance(value, float | np.floating | datetime | np.datetime64 | Decimal):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def plain(value: Any, place: Place) -> Any:
    """Times become text and arrays lists, at any depth. What is not known is left for a schema to refuse."""
    if type(value) in _PLAIN or isinstance(value, BaseModel):
        return value
    if isinstance(value, date | np.datetime64):
        return _time_text(value, place)
    if isinstance(value, np.floating | Decimal):
        # Through text, a single-precision 0.05 comes out as 0.05.
        return float(str(value))
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        return value.item()
    if isinstance(value, np.ndarray) and not value.ndim:
        return plain(value[()], place)
    if is_pandas(value):
        value = [
            {name: cell for name, cell in row.items() if not is_null(cell)}
            for row in value.to_dict("records")
        ]
    elif isinstance(value, pl.DataFrame):
        value = [{name: cell for name, cell in row.items() if not is_null(cell)} for row in value.to_dicts()]
    if isinstance(value, Mapping):
        return {name: plain(each, (*place, name)) for name, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [plain(each, (*place, index)) for index, each in enumerate(value)]
    return value


def refusal(place: Place, reason: str, code: str = "invalid_request") -> InvalidInput:
    """Names the place as Python would: instruments[3].strike."""
    name = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
    return InvalidInput(code, f"{name}: {reason}" if name else reason, "".join(f"/{step}" for step in place))


def _time_text(value: Any, place: Place) -> str:
    if is_null(value):
        raise refusal(place, "The time is NaT. Give a date or an instant, or leave it out.")
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if not isinstance(value, datetime):
        return str(value)
    is_midnight = value.time() == time()
    if value.utcoffset() is None:
        if is_midnight:
            return value.date().isoformat()
        raise refusal(
            place,
            f"{value} has no time zone, so it could be any of several instants. Give it one, with tzinfo, "
            "pandas' tz_localize or polars' replace_time_zone, or give only its date.",
        )
    if is_midnight:
        message = (
            f"A time at midnight in {value.tzinfo} was read as that very instant, not as the day's close. "
            "For the close, give a date, or drop the time zone."
        )
        warn("midnight_instant", message)
    # pandas' nanoseconds are finer than an instant.
    return to_text(datetime.combine(value.date(), value.timetz()))
