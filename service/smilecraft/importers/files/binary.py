"""Parquet files and Excel workbooks."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

import fastexcel
import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.files.sheet import Sheet, batch_of, in_batches
from smilecraft.importers.options import Limits

_PARQUET_BATCH_CELLS = 4_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")
# What the workbook reader allocates for each cell of a sheet's rectangle, filled or not.
_BYTES_PER_CELL = 32


@contextmanager
def _refusing_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        fastexcel.FastExcelError,
        OSError,
    ) as error:
        raise InvalidInput(
            "unreadable_file", f"The {kind} is damaged, cut short or encrypted. Save it again, or as CSV."
        ) from error


def read_parquet(data: bytes, limits: Limits) -> Sheet:
    with _refusing_damage("Parquet file"):
        scan = pl.scan_parquet(io.BytesIO(data))
        schema, height = scan.collect_schema(), scan.select(pl.len()).collect().item()
    limits.check("columns", len(schema))
    limits.check("rows", height)
    kept = {
        at: item for at, item in enumerate(schema.items()) if not item[1].is_nested() and item[1] != pl.Binary
    }
    cells = scan.select(_as_cell(pl.nth(at), dtype).alias(str(at)) for at, (_, dtype) in kept.items())

    def batches() -> Iterator[pl.DataFrame]:
        step = _PARQUET_BATCH_CELLS // len(kept)
        for start in range(0, height, step):
            with _refusing_damage("Parquet file"):
                part = cells.slice(start, step).collect()
            yield batch_of(part, range(start + 1, start + 1 + part.height))

    return Sheet(batches() if kept else iter(()), header=[name for name, _ in kept.values()])


def _as_cell(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.Duration:
        return (column.dt.total_seconds() / 86_400).cast(pl.String) + "d"
    # Through text, a single-precision 0.05 comes out as 0.05.
    return column if dtype == pl.Float64 else column.cast(pl.String)


def check_extent(sheet_xml: bytes, limits: Limits) -> None:
    """Refuses a sheet before it is read: one far-off cell would otherwise cost gigabytes."""
    letters, height = set(), 0
    for cell in _FILLED_CELL.finditer(sheet_xml):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    width = max((_column_number(name) for name in letters), default=0)
    limits.check("columns", width)
    limits.check("rows", height)
    limits.check("unpacked_bytes", width * height * _BYTES_PER_CELL)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def read_workbook(data: bytes, limits: Limits) -> Iterator[Sheet]:
    with _refusing_damage("workbook"):
        book = fastexcel.read_excel(data)
    for tab in book.sheet_names:
        with _refusing_damage("workbook"):
            texts = book.load_sheet(tab, header_row=None, skip_rows=0, dtypes="string").to_polars()
            numbers = book.load_sheet(tab, header_row=None, skip_rows=0, dtypes="float").to_polars()
        limits.check("columns", texts.width)
        cells = pl.DataFrame([_unrounded(text, number) for text, number in zip(texts, numbers, strict=True)])
        yield Sheet(in_batches(cells), tab=tab if len(book.sheet_names) > 1 else None)


def _unrounded(text: pl.Series, number: pl.Series) -> pl.Series:
    """The reader's text for a number stops at nine decimals."""
    rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    return number.cast(pl.String).zip_with(rounded, text)
