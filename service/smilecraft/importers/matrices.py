"""Vols that a desk keeps across the columns, laid out again with one vol to a row.

The columns may be expiries, strikes, percents of the spot, deltas, or at-the-money vols, risk reversals and
butterflies. The result is a sheet like any other, which keeps the titles and the numbers of the lines.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.files.sheet import BATCH_ROWS, Sheet, batch_of
from smilecraft.importers.headers import field_headers, header_key
from smilecraft.importers.options import DecimalMark
from smilecraft.importers.spellings.cells import tidy
from smilecraft.importers.spellings.dates import TENOR, read_moment, read_month
from smilecraft.importers.spellings.deltas import read_wing, signed_delta
from smilecraft.importers.spellings.numbers import read_numbers

_TOP_ROWS = 30
_MOST_VOLS = 1_000_000
_NUMBER = re.compile(r"[0-9][0-9.,' ]*%?")
_TIME_KEYS = {key for name in ("expiry", "years", "days", "term") for key in field_headers(name)} | {"term"}
_PLACE_KEYS = {key: name for name in ("strike", "moneyness", "delta") for key in field_headers(name)}
# No smile of vols falls, or rises, all the way by this factor. Prices do.
_STEEPEST_SMILE = 6.0

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Matrix:
    """`labels` head the columns `across`. `axis` is the column that places each row."""

    line: int
    header: list[str]
    axis: int
    across: list[int]
    # The field that the labels hold, and the field of the axis. One of them is the time.
    across_field: str
    axis_field: str


def melted(
    sheet: Sheet, first: pl.DataFrame, mark: DecimalMark | None, assumptions: Assumptions
) -> Sheet | None:
    """None if the sheet, of which `first` is the first batch, holds no such table."""
    top = [*([(0, sheet.header)] if sheet.header else []), *_rows(first.head(2 * _TOP_ROWS))]
    found = (
        _matrix(line, cells, top[at + 1][1])
        for at, (line, cells) in enumerate(top[:-1][: 1 if sheet.header else _TOP_ROWS])
    )
    matrix = next(filter(None, found), None)
    if matrix is None:
        return None
    if first.height >= BATCH_ROWS or first.height * len(matrix.across) > _MOST_VOLS:
        raise InvalidInput(
            "too_many_vols",
            f"A matrix of vols may have {BATCH_ROWS - 1:,} rows and {_MOST_VOLS:,} vols. Import it in parts.",
        )
    width = len(matrix.header)
    body = [(line, (cells + [""] * width)[:width]) for line, cells in _rows(first) if line > matrix.line]
    is_data = [any(re.search("[0-9]", cells[at]) for at in matrix.across) for _, cells in body]
    data = [row for row, wanted in zip(body, is_data, strict=True) if wanted]
    if any(
        cells[matrix.axis] == matrix.header[matrix.axis] for _, cells in data if matrix.header[matrix.axis]
    ):
        raise InvalidInput(
            "mixed_layouts", "The sheet holds several matrices of vols. Import each by itself."
        )
    others = [at for at in range(width) if at != matrix.axis and at not in matrix.across]
    rows = list(_long_rows(matrix, data, others, mark, assumptions))
    assumptions.add(
        "matrix",
        f"The cells were read as implied vols, by {_said(matrix.axis_field)} down the side and by "
        f"{_said(matrix.across_field)} across the top.",
    )
    header = [matrix.axis_field, matrix.across_field, "implied_vol", *(matrix.header[at] for at in others)]
    titles = [row for row in top if 0 < row[0] < matrix.line]
    footers = [
        (line, [" ".join(cells).strip()])
        for (line, cells), wanted in zip(body, is_data, strict=True)
        if not wanted
    ]
    lines = [*titles, *([(matrix.line, header)] if matrix.line else []), *rows, *footers]
    widest = max(len(header), *(len(cells) for _, cells in lines))
    cells = pl.DataFrame([cells + [""] * (widest - len(cells)) for _, cells in lines], orient="row")
    batch = batch_of(cells, [line for line, _ in lines])
    return replace(sheet, batches=iter([batch]), header=None if matrix.line else header)


def _said(field: str) -> str:
    return field if field in ("strike", "moneyness", "delta") else "expiry"


def _rows(batch: pl.DataFrame) -> list[Row]:
    cells = batch.select("line", pl.exclude("line", "width").cast(pl.String).fill_null("").str.strip_chars())
    return [(line, row) for line, *row in cells.iter_rows() if any(row)]


def _is_time(label: str) -> bool:
    if _NUMBER.fullmatch(label) and not re.fullmatch(r"20\d{6}|.*\..*\..*", label):
        return False
    return bool(
        TENOR.fullmatch(label) or read_month(label) or read_moment(label, "dmy") or read_moment(label, "mdy")
    )


def _matrix(line: int, header: list[str], below: list[str]) -> _Matrix | None:
    below = (below + [""] * len(header))[: len(header)]
    # A corner such as Strike\Expiry names the rows first.
    keys = [header_key(re.split(r"[\\/]", cell)[0]) for cell in header]
    wings = [at for at, cell in enumerate(header) if read_wing(cell)]
    numbers = [
        at for at, cell in enumerate(header) if _NUMBER.fullmatch(cell) or read_wing(cell) == ("atm", 0)
    ]
    times = [at for at, cell in enumerate(header) if _is_time(cell)]
    numbers = [at for at in numbers if at not in times]
    corner = " ".join(cell for at, cell in enumerate(header) if at not in numbers + times).lower()

    def place(labels: list[str], named: str | None) -> str:
        if (
            named == "delta"
            or "delta" in corner
            or any((read_wing(label) or ("atm",))[0] != "atm" for label in labels)
        ):
            return "delta"
        is_relative = (
            "moneyness" in corner
            or "%" in corner
            or any("%" in label or read_wing(label) for label in labels)
        )
        return "moneyness" if is_relative or named == "moneyness" else "strike"

    across = wings if len(wings) > 1 else numbers
    if len(across) > 1 and len(times) < 2:
        rest = [at for at in range(len(header)) if at not in across]
        timed = [at for at in rest if keys[at] in _TIME_KEYS]
        unnamed = [at for at in rest if _is_time(below[at]) and keys[at] not in field_headers("as_of")]
        for axis in timed or [at for at in unnamed if not _is_time(header[at])]:
            is_known = timed and keys[axis] != "term"
            name = re.split(r"[\\/]", header[axis])[0] if is_known else "expiry"
            return _Matrix(line, header, axis, across, place([header[at] for at in across], None), name)
    if numbers and len(times) > 1:
        # A row of quotes, with its date, its expiry and its strike.
        return None
    across = times if len(times) > 1 else numbers
    rest = [at for at in range(len(header)) if at not in across]
    placed = [at for at in rest if keys[at] in _PLACE_KEYS]
    unnamed = [at for at in rest if len(times) > 1 and (_NUMBER.fullmatch(below[at]) or read_wing(below[at]))]
    if len(across) > 1 and (placed or len(unnamed) == 1):
        axis = (placed or unnamed)[0]
        return _Matrix(
            line, header, axis, across, "expiry", place([below[axis]], _PLACE_KEYS.get(keys[axis]))
        )
    return None


def _long_rows(
    matrix: _Matrix, data: list[Row], others: list[int], mark: DecimalMark | None, assumptions: Assumptions
) -> Iterator[Row]:
    texts = tidy(pl.Series([cells[at] for _, cells in data for at in matrix.across], dtype=pl.String))
    values = read_numbers({"implied_vol": texts}, mark)["implied_vol"]
    by_columns = matrix.across_field != "expiry"
    # Each smile's points, by their labels: the line, the row's cells, the cell and its value.
    smiles: dict[tuple[Any, ...], dict[str, tuple[Row, str, float | None]]] = {}
    points = ((row, at) for row in data for at in matrix.across)
    for (row, at), text, value in zip(points, texts, values, strict=True):
        line, cells = row
        time, label = (cells[matrix.axis], matrix.header[at])[:: 1 if by_columns else -1]
        key: tuple[Any, ...] = (time, line if by_columns else tuple(cells[other] for other in others))
        if text is not None:
            while label in smiles.get(key, ()):
                key += ("again",)
            smiles.setdefault(key, {})[label] = row, text, value
    field = matrix.across_field if by_columns else matrix.axis_field
    for (time, *_), smile in smiles.items():
        if field != "delta":
            _refuse_prices([value for *_, value in smile.values() if value])
        for place, (line, cells), vol in (
            _by_delta(smile, assumptions) if field == "delta" else _by_level(smile)
        ):
            yield line, [*(time, place)[:: 1 if by_columns else -1], vol, *(cells[at] for at in others)]


def _by_level(smile: dict[str, tuple[Row, str, float | None]]) -> Iterator[tuple[str, Row, str]]:
    return (("100%" if read_wing(label) else label, row, text) for label, (row, text, _) in smile.items())


def _by_delta(
    smile: dict[str, tuple[Row, str, float | None]], assumptions: Assumptions
) -> Iterator[tuple[str, Row, str]]:
    """Deltas in percent, a put's below zero."""
    wings = {read_wing(label) or (label, 0): point for label, point in smile.items()}
    for (kind, size), (row, text, value) in wings.items():
        if kind in ("reversal", "butterfly"):
            parts = [wings.get(key) for key in (("atm", 0), ("reversal", size), ("butterfly", size))]
            numbers = [part[2] for part in parts if part and part[2] is not None]
            if len(numbers) < 3 or len({"%" in part[1] for part in parts if part}) > 1:
                raise InvalidInput(
                    "incomplete_smile",
                    f"Line {row[0]} needs an at-the-money vol, a {size}-delta risk reversal and a {size}-delta "
                    "butterfly, as numbers in one unit. Fill them in, or empty the last two.",
                )
            atm, reversal, butterfly = numbers
            assumptions.add(
                "butterfly",
                "A wing's vol is the at-the-money vol plus the butterfly, plus half the risk reversal for the call and "
                "less half for the put. A broker's one-vol strangle must be turned into such a butterfly first.",
            )
            sign = 1 if kind == "reversal" else -1
            yield str(sign * size), row, _written(atm + butterfly + sign * reversal / 2, text)
        else:
            yield signed_delta(kind, size) or kind, row, text if value is None else _written(value, text)


def _written(vol: float, like: str) -> str:
    """With an exponent, which no reader takes for a group of digits."""
    return f"{vol * 100:.10f}%" if "%" in like else f"{vol:.12e}"


def _refuse_prices(values: list[float]) -> None:
    one_way = len({before < after for before, after in pairwise(values)}) == 1
    if len(values) > 2 and one_way and max(values) > _STEEPEST_SMILE * min(values):
        raise InvalidInput(
            "not_vols",
            f"The matrix runs from {values[0]:g} to {values[-1]:g} across one expiry's strikes, as prices do and vols "
            "do not. Give prices one to a row, with the columns expiry, strike, right and price.",
        )
