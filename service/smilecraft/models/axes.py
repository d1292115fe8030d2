"""Checks on the knots and axes that a request gives."""

from itertools import pairwise

from pydantic import AfterValidator


def _rising(values: list[float]) -> list[float]:
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"these must rise, but {after:g} follows {before:g}: sort them and drop repeats")
        if after - before < 1e-9:
            raise ValueError(f"{before!r} and {after!r} are all but equal: drop one")
    return values


RISING = AfterValidator(_rising)
