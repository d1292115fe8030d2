"""Rows that are left out. Each keeps the first reason found, in the column `fault`."""

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.schema import Schema

MOST_LISTED = 10_000


class Skipped(Schema):
    line: int
    """From 1: the line of a text file, the row of a sheet, or the record of JSON and Parquet."""
    reason: str
    file: str | None = None
    """Which file of a zip or sheet of a workbook, if there are several."""


def skip(rows: pl.DataFrame, condition: pl.Expr, reason: str, *shown: str | pl.Expr) -> pl.DataFrame:
    """`shown` are the cells that fill each {} of `reason`."""
    newly = rows.select(pl.col("fault").is_null() & condition.fill_null(False)).to_series()
    if not newly.any():
        return rows
    cells = [
        (pl.col(cell) if isinstance(cell, str) else cell).cast(pl.String).str.slice(0, 80) for cell in shown
    ]
    text = pl.format(reason, *(cell.fill_null("") for cell in cells)) if shown else pl.lit(reason)
    return rows.with_columns(fault=pl.when(newly).then(text).otherwise("fault"))


def kept(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("fault").is_null()) if rows["fault"].count() else rows


def skipped_lines(rows: pl.DataFrame) -> tuple[list[Skipped], int]:
    """The first of them, and how many there are. A line's call and put share an entry if they share a reason."""
    faults = (
        rows.filter(pl.col("fault").is_not_null())
        .select("file", "line", reason="fault")
        .unique(maintain_order=True)
    )
    return [Skipped(**row) for row in faults.head(MOST_LISTED).iter_rows(named=True)], faults.height


def require_quotes(rows: pl.DataFrame) -> None:
    if rows["fault"].null_count():
        return
    examples, _ = skipped_lines(rows.sort("is_quote", descending=True, maintain_order=True).head(3))
    reasons = "".join(f" Line {example.line}: {example.reason}." for example in examples)
    raise InvalidInput(
        "no_quotes",
        f"No quote could be read below the header.{reasons} Check that the download is whole, "
        "and give `columns` if the wrong ones were read.",
    )
