"""Cleaning that every kind of cell shares, and the words for rights, exercise and settlement."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

_BLANKS = [
    "",
    "-",
    "--",
    "---",
    "–",
    "—",
    ".",
    "n/a",
    "na",
    "n.a.",
    "nan",
    "nat",
    "null",
    "none",
    "<na>",
    "<empty>",
    "#n/a",
    "#n/a n/a",
]


_FILLING = re.compile(r"[\s._']")


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


RIGHTS = _meanings(call="c call calls ce ca calloption 買權", put="p put puts pe pa putoption 賣權")
QUOTE_SIDES = _meanings(bid="bid bids", mid="mid mids", ask="ask asks offer")
MEANINGS = {
    "right": RIGHTS,
    "exercise": _meanings(european="e eu eur euro european", american="a am amer american"),
    "settlement": _meanings(open="1 10 true a am open", close="0 00 false p pm close"),
    "market_kind": _meanings(spot="spot", future="future futures"),
}


def each_distinct(cells: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`read` applied once to each distinct value: a column of a million dates holds a few hundred."""
    distinct = cells.drop_nulls().unique(maintain_order=True) if cells.count() else cells.clear()
    values = read(distinct)
    return spread(values, distinct, cells)


def spread(values: pl.Series, distinct: pl.Series, cells: pl.Series) -> pl.Series:
    """For each cell, the value that stands beside its text in `distinct`."""
    if values.dtype == pl.String and values.equals(distinct):
        return cells
    if not values.count():
        return values.clear(len(cells)).alias(cells.name)
    return values.gather(cells.cast(pl.Enum(distinct)).to_physical()).alias(cells.name)


def mapped(cells: pl.Series, read: Callable[[Any], object], dtype: pl.DataType) -> pl.Series:
    return each_distinct(cells, lambda distinct: pl.Series([read(value) for value in distinct], dtype=dtype))


def tidy(cells: pl.Series) -> pl.Series:
    """Text without padding or full-width forms, and null for each way to write "nothing"."""

    def read(distinct: pl.Series) -> pl.Series:
        # Normalising would turn 12.5¹, with its footnote, into 12.51.
        text = distinct.zip_with(distinct.str.contains(r"\p{No}"), distinct.str.normalize("NFKC"))
        text = text.str.strip_chars().str.strip_chars("\ufeff\u200b")
        return text.set(text.str.to_lowercase().is_in(_BLANKS), None)

    return each_distinct(cells.cast(pl.String), read)


def read_words(cells: pl.Series, meanings: Mapping[str, str]) -> pl.Series:
    return mapped(cells, lambda text: meanings.get(_FILLING.sub("", text.lower())), pl.String())
