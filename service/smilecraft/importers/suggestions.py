"""The `columns` that come nearest to reading a table that was refused. They are shown, never used unasked."""

import difflib
import re
from itertools import permutations

import numpy as np

from smilecraft.importers.headers import field_headers, header_key
from smilecraft.importers.spellings.cells import RIGHTS
from smilecraft.importers.spellings.dates import read_moment
from smilecraft.numerics.arrays import Floats

_FIELDS = ("strike", "bid", "ask", "expiry", "right", "price", "implied_vol", "as_of", "spot")
# From 0 to 1: how alike a header and a known one must be.
_LIKENESS = 0.75


def nearest_columns(table: list[list[str]]) -> str | None:
    """From a header and the rows below it. None unless that gives a strike and something to price it by."""
    header, *rows = table
    rows = [row for row in rows if len(row) >= len(header) - 1]
    columns = {at: [row[at].strip() for row in rows if at < len(row)] for at in range(len(header))}
    found = _by_headers([header_key(cell) for cell in header])
    if len(rows) > 1:
        found |= _by_cells({at: cells for at, cells in columns.items() if any(cells)}, found)
    if {"bid", "ask"} <= found.keys():
        found = {name: at for name, at in found.items() if name not in ("price", "implied_vol")}
    elif not found.keys() & {"price", "implied_vol"}:
        return None
    if "strike" not in found:
        return None

    def label(at: int) -> str:
        text = header[at].strip()
        is_usable = re.fullmatch(r"[^\d,][^,]{0,40}", text) and header.count(header[at]) == 1
        return text if is_usable else str(at + 1)

    return ",".join(f"{name}:{label(found[name])}" for name in _FIELDS if name in found)


def _by_headers(keys: list[str]) -> dict[str, int]:
    def likeness(name: str, key: str) -> float:
        known = field_headers(name)
        if key in known:
            return 1.0
        if re.search("size|qty|sz|amount|volume|change|chg", key):
            return 0.0
        if known[0] in key:
            return 0.9 - len(key) / 1000
        return max(difflib.SequenceMatcher(None, key[:40], other).ratio() for other in known)

    scores = [(likeness(name, key), name, at) for name in _FIELDS for at, key in enumerate(keys[:100]) if key]
    found: dict[str, int] = {}
    for score, name, at in sorted(scores, key=lambda each: -each[0]):
        if score >= _LIKENESS and name not in found and at not in found.values():
            found[name] = at
    return found


def _by_cells(columns: dict[int, list[str]], named: dict[str, int]) -> dict[str, int]:
    found = dict(named)

    def free(candidates: list[int]) -> list[int]:
        return [at for at in candidates if at not in found.values()]

    rights = [at for at, cells in columns.items() if all(cell.lower() in RIGHTS for cell in cells)]
    days = {at: day for at, cells in columns.items() if (day := _day(cells[0]))}
    dates = sorted(days, key=lambda at: days[at], reverse=True)
    for name, candidates in (("right", rights), ("expiry", dates), ("as_of", dates)):
        if name not in found and free(candidates):
            found[name] = free(candidates)[0]

    numbers = {at: _numbers(columns[at]) for at in list(columns)[:40] if at not in days}
    numbers = {at: values for at, values in numbers.items() if np.unique(values[values > 0]).size > 1}
    if "bid" not in found and "ask" not in found:
        gaps = {
            (low, high): _spread(numbers[low], numbers[high])
            for low, high in permutations(free([*numbers]), 2)
        }
        if gaps and min(gaps.values()) < 0.5:
            found["bid"], found["ask"] = min(gaps, key=lambda pair: gaps[pair])
    if "strike" not in found:
        # Strikes are above zero, and lie on a grid: they have the fewest different steps between them.
        steps = {
            at: np.diff(np.unique(numbers[at])).round(6) for at in free([*numbers]) if (numbers[at] > 0).all()
        }
        if steps:
            found["strike"] = min(steps, key=lambda at: np.unique(steps[at]).size / steps[at].size)
    return found


def _day(cell: str) -> str | None:
    """Only of what is plainly a date: a strike of 45000 is also one of Excel's day numbers."""
    if re.fullmatch(r"[\d.,]{1,7}|\d+[.,]\d+", cell):
        return None
    moment = read_moment(cell, "dmy") or read_moment(cell, "mdy")
    return moment.isoformat() if moment else None


def _numbers(cells: list[str]) -> Floats:
    texts = (cell.replace(",", ".") for cell in cells)
    return np.array(
        [float(text) if re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", text) else np.nan for text in texts]
    )


def _spread(bids: Floats, asks: Floats) -> float:
    """The usual gap as a share of the ask, or infinity if these are no bids and asks."""
    if bids.size != asks.size or not (both := (bids > 0) & (asks > 0)).any():
        return np.inf
    gaps = 1.0 - bids[both] / asks[both]
    return float(np.median(gaps)) if np.mean(gaps > 0) > 0.9 else np.inf
