"""Building blocks of every request and response."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, with_config


class Schema(BaseModel):
    """An immutable value that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


# For a `TypedDict` in a response, where rows are too many for models: its docstrings describe its fields too.
described = with_config(ConfigDict(use_attribute_docstrings=True))

# Strict, so that `true` and "1,5" are never read as numbers. The bounds keep products of a few
# inputs inside the range of a double.
Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**9)]
Switch = Annotated[bool, Field(strict=True)]
Level = Annotated[float, Field(strict=True, ge=1e-9, le=1e12)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Rate = Annotated[float, Field(strict=True, ge=-1, le=1)]
Vol = Annotated[float, Field(strict=True, ge=1e-8, le=10)]
Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")]

# For a field whose default gives way to what a listed symbol says. A generated client must not send it unasked.
FOLLOWS_SYMBOL: dict[str, Any] = {"x-default-follows-symbol": True}

Right = Literal["call", "put"]
Exercise = Literal["european", "american"]


def _rising(values: list[float]) -> list[float]:
    for index, (before, value) in enumerate(pairwise(values), start=1):
        if value <= before:
            raise ValueError(
                f"these must rise, but item {index} is {value:.10g}, after {before:.10g}: sort them and drop repeats"
            )
        if value - before < 1e-9:
            raise ValueError(f"{before!r} and {value!r} are all but equal: drop one")
    return values


# For knots, pillars and axes.
RISING = AfterValidator(_rising)


class Notice(Schema):
    """A warning, or the reason that one row of a batch has no value."""

    code: str
    """Stable name of the condition, for programs."""
    message: str
    """The cause and the cure, for people."""


def nullable(values: NDArray[np.float64]) -> Any:
    """An array as (nested) lists for a response, with null for what is not finite."""
    # Adding zero turns −0.0 into 0.0.
    return np.where(np.isfinite(values), values + 0.0, cast(float, None)).tolist()


def records(numbers: Mapping[str, NDArray[np.float64]], **others: Iterable[Any]) -> list[Any]:
    """Named columns as the rows of a response."""
    names = [*numbers, *others]
    rows = zip(nullable(np.array(list(numbers.values())).T), *others.values(), strict=True)
    return [dict(zip(names, [*row, *rest], strict=True)) for row, *rest in rows]


# `records`, or what takes the same arguments and makes a frame.
RowMaker = Callable[..., Any]


def tagged_union(schemas: Iterable[type[Schema]]) -> Any:
    """Any one of those schemas, told apart by `kind`."""
    return Annotated[functools.reduce(operator.or_, schemas), Field(discriminator="kind")]


def union_members(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without their constraints and without None."""
    if get_origin(annotation) is Annotated:
        return union_members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [
            member for each in get_args(annotation) if each is not NoneType for member in union_members(each)
        ]
    return [annotation]


def kind_of(schema: type[Schema]) -> str:
    return str(get_args(schema.model_fields["kind"].annotation)[0])
