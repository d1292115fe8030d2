"""Finds the table in a sheet, and lays its cells out with one quote to a row."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, zip_longest

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions, listing
from smilecraft.importers.files.sheet import Sheet
from smilecraft.importers.headers import (
    Contents,
    Side,
    header_key,
    leaves,
    locate,
    names_a_field,
    read_header,
)
from smilecraft.importers.layouts import Layout
from smilecraft.importers.suggestions import nearest_columns

# How far down the header may be.
_TOP_ROWS = 100
# A title, a footer or a section's heading fills no more cells than this, or well under all of a wide table's.
_MOST_CELLS_OF_TEXT = 4
_CELLS = pl.exclude("line", "width", "filled")


class NotAChain(InvalidInput):
    """One sheet among several may be notes, which is no reason to refuse the rest."""


@dataclass(frozen=True)
class Table:
    layout: Layout
    # The header of each field, for messages and units.
    headers: dict[str, str]
    unread: list[str]
    # The rows above the header, with tabs between their cells.
    titles: list[str]
    # A column for each field as written, and `line`, `side`, `side_right`, `filled` (cells on the line,
    # or 0 for totals), `text` (the whole of a line with few cells) and `fault` (why the line's cells cannot be trusted).
    rows: pl.DataFrame
    two_sided: bool

    @property
    def banner_right(self) -> str | None:
        """Which comes first, where "Calls" and "Puts" stand above the header."""
        words = re.findall(r"(?:^|\t)(call|put)s?(?=\t|$)", "".join(self.titles[-1:]).lower())
        return words[0] if len(set(words)) == 2 else None


@dataclass(frozen=True)
class _Header:
    line: int
    cells: list[str]
    layout: Layout
    sides: list[Side]

    @property
    def field_count(self) -> int:
        return sum(len(side.columns) for side in self.sides)


def find_table(sheet: Sheet, named: dict[str, str], assumptions: Assumptions) -> Table:
    batches = (filled for batch in sheet.batches if (filled := _without_empty_rows(batch)).height)
    first = next(batches, pl.DataFrame(schema={"line": pl.Int64, "width": pl.Int64, "filled": pl.UInt32}))
    top = first.head(2 * _TOP_ROWS).select("line", "width", _CELLS.cast(pl.String).fill_null(""))
    rows = {line: cells[:width] for line, width, *cells in top.iter_rows()}
    header = _find_header(sheet, rows, Contents.of(rows.values()), named, assumptions)

    titles = [
        "\t".join(filter(None, map(str.strip, cells))) for line, cells in rows.items() if line < header.line
    ]
    sides = header.sides
    used = sorted({position for side in sides for position in side.columns.values()})
    span = max(used[-1] + 1, _span(header, rows))
    narrow = (
        _narrowed(batch.filter(pl.col("line") > header.line), used, span) for batch in chain([first], batches)
    )
    body = _with_width_faults(pl.concat(narrow, how="vertical_relaxed"), span, assumptions)
    stacked = [
        body.select(
            "line",
            "filled",
            "text",
            "fault",
            *(pl.col(str(position)).alias(name) for name, position in side.columns.items()),
            side=pl.lit(index, pl.Int8),
            side_right=pl.lit(side.right, pl.String),
        )
        for index, side in enumerate(sides)
    ]
    quotes = pl.concat(stacked, how="diagonal_relaxed")
    names = dict(enumerate(header.cells))
    return Table(
        layout=header.layout,
        headers={
            name: names.get(at, "").strip() or f"column {at + 1}" for name, at in sides[0].columns.items()
        },
        unread=[name.strip() for at, name in names.items() if at not in used and name.strip()],
        titles=titles,
        rows=quotes.sort("line", "side") if len(sides) == 2 else quotes.rechunk(),
        two_sided=len(sides) == 2,
    )


def _cell_types(batch: pl.DataFrame) -> dict[str, pl.DataType]:
    return {name: dtype for name, dtype in batch.schema.items() if name.isdigit()}


def _count_filled(types: Iterable[tuple[str, pl.DataType]]) -> pl.Expr:
    filled = (
        pl.col(name).str.strip_chars_start().str.len_bytes() > 0
        if dtype == pl.String
        else pl.col(name).is_not_null()
        for name, dtype in types
    )
    return pl.sum_horizontal(pl.lit(0, pl.UInt32), *filled)


def _without_empty_rows(batch: pl.DataFrame) -> pl.DataFrame:
    return batch.with_columns(filled=_count_filled(_cell_types(batch).items())).filter(pl.col("filled") > 0)


def _candidates(sheet: Sheet, rows: dict[int, list[str]]) -> Iterator[tuple[int, list[str]]]:
    """Each row that might be the header, with its line. Line 0 is before them all."""
    if sheet.header is not None:
        yield 0, sheet.header
        return
    above: list[str] = []
    for line, cells in list(rows.items())[:_TOP_ROWS]:
        yield line, cells
        # A header merged over two rows has its text in the upper one.
        merged = [cell.strip() or upper for cell, upper in zip_longest(cells, above, fillvalue="")]
        if "strike" in {header_key(cell) for cell in above} - {header_key(cell) for cell in cells}:
            yield line, merged
        above = cells


def _find_header(
    sheet: Sheet,
    rows: dict[int, list[str]],
    contents: Contents,
    named: dict[str, str],
    assumptions: Assumptions,
) -> _Header:
    """The first of the rows that name the most fields. A title may name a few, such as the index's bid and ask."""
    by_position = bool(named) and all(header.isdigit() for header in named.values())
    candidates = [
        (line, cells)
        for line, cells in _candidates(sheet, rows)
        if names_a_field(cells) > 1 or (named and not by_position) or not line
    ]
    if by_position and rows:
        candidates.append((0, [""] * max(map(len, rows.values()))))
    headers = [
        _Header(line, cells, *read_header(cells, contents, positions))
        for line, cells in candidates
        if (positions := locate(named, cells)) is not None
    ]
    best = max(headers, key=lambda header: header.field_count, default=None)
    if best is None or not best.sides:
        best = _header_of_leaves(sheet, rows, contents, named)
    if best is None or not best.sides:
        raise _not_a_chain(sheet, rows, named)

    phantom = next((cell for cell in best.cells if header_key(cell) == best.layout.phantom_header), None)
    cells = [cell for cell in best.cells if cell != phantom] + [""]
    without = _Header(best.line, cells, *read_header(cells, contents, locate(named, cells) or {}))
    if without.field_count <= best.field_count:
        return best
    assumptions.add("header", f"The header {phantom!r} has no column under it and was left out.")
    return without


def _header_of_leaves(
    sheet: Sheet, rows: dict[int, list[str]], contents: Contents, named: dict[str, str]
) -> _Header | None:
    """Records that are wrapped in others have their fields' names at the end of long ones."""
    line, cells = next(_candidates(sheet, rows), (0, []))
    if (positions := locate(named, cells)) is None:
        return None
    return _Header(line, cells, *read_header(leaves(cells), contents, positions))


def _span(header: _Header, rows: dict[int, list[str]]) -> int:
    """How many columns the table has: up to the last with a header, or with a blank one over mostly filled cells."""
    below = [cells for line, cells in rows.items() if line > header.line]
    for at, name in reversed(list(enumerate(header.cells))):
        if name.strip() or sum(bool("".join(cells[at : at + 1]).strip()) for cells in below) > len(below) / 2:
            return at + 1
    return 0


def _not_a_chain(sheet: Sheet, rows: dict[int, list[str]], named: dict[str, str]) -> NotAChain:
    filled = [[cell.strip() for cell in cells if cell.strip()] for _, cells in _candidates(sheet, rows)]
    if not any(filled):
        return NotAChain("empty_file", "The file is empty. Send the file itself as the request's body.")
    likeliest = max(filled[:20], key=lambda cells: (names_a_field(cells), len(cells)))
    nearest = nearest_columns(_likeliest_table(sheet, rows, likeliest))
    cure = (
        f"The nearest reading is `columns={nearest}`: check it, and give it if it is right."
        if nearest
        else "If they are there under other names, give `columns`, such as strike:Basis,bid:Geld,ask:Brief."
    )
    wanted = f" `columns` names {listing(named.values(), 20)}, which must all be among them." if named else ""
    return NotAChain(
        "not_an_option_chain",
        f"No option chain was found. The headers found are: {listing(likeliest, 40)}.{wanted} Those needed are "
        "strike (or a column of option symbols) and either bid and ask, price, or implied_vol; expiry and right "
        f"may be columns or parameters. {cure}",
    )


def _likeliest_table(sheet: Sheet, rows: dict[int, list[str]], header: list[str]) -> list[list[str]]:
    """The row whose filled cells are `header`, and the rows below it."""
    line, cells = next(
        (line, cells)
        for line, cells in _candidates(sheet, rows)
        if [c.strip() for c in cells if c.strip()] == header
    )
    return [cells, *(row for number, row in rows.items() if number > line)]


def _narrowed(batch: pl.DataFrame, used: list[int], span: int) -> pl.DataFrame:
    types = _cell_types(batch)
    words = [name for name, dtype in types.items() if dtype == pl.String]
    is_total = pl.any_horizontal(
        pl.lit(False),
        *(pl.col(name).str.contains(r"(?i)^\s*(grand |sub)?totals?:?\s*$") for name in words[:2]),
    )
    few = pl.col("filled") <= max(_MOST_CELLS_OF_TEXT, span * 0.6)
    text = pl.lit(None, pl.String)
    if batch.select(few.any()).item():
        joined = pl.concat_str(pl.lit(""), *words, separator="\t", ignore_nulls=True)
        text = pl.when(few).then(joined.str.strip_chars().str.slice(0, 300))
    return batch.select(
        "line",
        "width",
        *(pl.col(str(at)) if str(at) in types else pl.lit(None, pl.String).alias(str(at)) for at in used),
        # A row of totals has numbers in the right places, but is as much a quote as a footer is.
        filled=pl.when(is_total).then(0).otherwise("filled"),
        text=text,
        overflows=_count_filled(list(types.items())[span:]) > 0,
    )


def _with_width_faults(body: pl.DataFrame, span: int, assumptions: Assumptions) -> pl.DataFrame:
    """A row with a field too many or too few has its values under the wrong headers."""
    widths = body.filter(pl.col("filled") > 1)["width"]
    usual: int = min(span, max(widths.mode(), default=span))
    short = (widths < usual).sum()
    # Some programs drop the empty cells at the end of every row. One damaged row looks different.
    trimmed = usual < span or short > max(2, len(widths) / 20)
    if trimmed:
        assumptions.add(
            "short_rows", "Rows have fewer fields than the header: their last ones were taken as empty."
        )
    return body.with_columns(
        fault=pl.when("overflows")
        .then(pl.format(f"the row has {{}} fields and the header {span}", "width"))
        .when((pl.col("width") < usual) & (not trimmed))
        .then(pl.format(f"the row has only {{}} of the header's {span} fields", "width"))
    )
