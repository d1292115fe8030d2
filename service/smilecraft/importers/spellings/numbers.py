"""Numbers with either decimal mark, digit grouping, currency and percent signs."""

from collections.abc import Mapping

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.options import DecimalMark
from smilecraft.importers.spellings.cells import spread
from smilecraft.work import checkpoint

_CURRENCY = r"(?i:US\$|[A-Z]?\p{Sc}|USD|EUR|GBP|JPY|CHF|INR|CAD|AUD|HKD|Rs\.?|kr\.?|pts)"
_DECORATION = rf"^'|{_CURRENCY}|%"
_PRICES = ("bid", "ask", "price")


def _grammar(decimal: str, group: str) -> str:
    # Groups of two are Indian: 1,23,456.
    groups = rf"([{group}]\d{{2,3}})*[{group}]\d{{3}}|([ '’]\d{{2,3}})*[ '’]\d{{3}}"
    whole = rf"(\d+|[1-9]\d{{0,2}}({groups}))"
    # Polars' \d is any script's digit, which no cast reads and which is slow to compile.
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?$".replace(r"\d", "[0-9]")


_GRAMMARS: dict[DecimalMark, str] = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}


def read_numbers(columns: Mapping[str, pl.Series], mark: DecimalMark | None) -> dict[str, pl.Series]:
    """Tidy cells as finite floats, or null. "5%" is 0.05.

    A value that reads both ways, like 1,250, follows the rest of its column, or else the rest of the table.
    """
    readings = {
        name: _readings(cells.drop_nulls().unique(maintain_order=True))
        for name, cells in columns.items()
        if cells.dtype == pl.String and cells.count()
    }
    shown = {name: _marks_shown(reading) for name, reading in readings.items()}
    # The spot may be from a title, which a spreadsheet leaves as it was.
    shown_anywhere = set().union(*(marks for name, marks in shown.items() if name != "spot"))

    def read(name: str, cells: pl.Series) -> pl.Series:
        checkpoint()
        if name not in readings:
            numbers = cells.cast(pl.Float64)
            return numbers.set(numbers.is_infinite().fill_null(False), None)
        # Beside a price of 920, neither a price of 1.250 nor a strike of 19.500 is clearly a decimal.
        beside = [name, *(_PRICES if name == "strike" else ())]
        has_hundreds = any(
            readings[each]["text"].str.contains(r"^\d{3}$").any() for each in beside if each in readings
        )
        chosen = mark or _settle(name, readings[name], shown[name] or shown_anywhere, has_hundreds)
        values = readings[name].select(pl.coalesce(chosen, "point", "comma")).to_series()
        return spread(values, readings[name]["text"], cells)

    return {name: read(name, cells) for name, cells in columns.items()}


def _readings(texts: pl.Series) -> pl.DataFrame:
    """Each text as it reads under each mark."""
    bare = (
        pl.col("text")
        .str.replace_all(_DECORATION, "")
        .str.replace_all("[−–]", "-")
        .str.strip_chars()
        .str.replace(r"^\((.*)\)$|^(.*\d)-$", "-${1}${2}")
        .str.replace(r"^([+-]) +", "${1}")
    )
    # An exponent, since 0.07 is not 7 / 100 to the last bit.
    percent = (
        pl.when(pl.col("text").str.contains("%", literal=True)).then(pl.lit("e-2")).otherwise(pl.lit(""))
    )

    def under(mark: DecimalMark, group: str) -> pl.Expr:
        digits = pl.col("bare").str.replace_all(f"[{group} '’]", "").str.replace(",", ".", literal=True)
        value = (digits + percent).cast(pl.Float64, strict=False)
        return pl.when(pl.col("bare").str.contains(_GRAMMARS[mark]) & value.is_finite()).then(value)

    frame = texts.to_frame("text").with_columns(bare=bare)
    return frame.select("text", point=under("point", ","), comma=under("comma", "."))


def _marks_shown(readings: pl.DataFrame) -> set[DecimalMark]:
    only_one = readings.filter(pl.col("point").is_null() != pl.col("comma").is_null())
    return {mark for mark in _GRAMMARS if only_one[mark].count()}


def _settle(name: str, readings: pl.DataFrame, shown: set[DecimalMark], has_hundreds: bool) -> DecimalMark:
    if len(shown) == 1:
        return next(iter(shown))
    doubtful = readings.filter(pl.col("point") != pl.col("comma"))
    if not shown and not has_hundreds:
        # With no comma in sight, 1.250 is what it seems.
        doubtful = doubtful.filter(pl.col("text").str.contains(",", literal=True))
    if doubtful.is_empty():
        return "point"
    text, point, comma = doubtful.row(0)
    raise InvalidInput(
        "ambiguous_number",
        f"The {name} {text!r} could be {point:g} or {comma:g}, and the other numbers do not settle it. "
        "Give `decimal_mark` as point or comma.",
    )


def without_float32_noise(values: pl.Series) -> pl.Series:
    """6395.7998046875 was 6395.8 before a vendor held it in single precision."""
    single = values.cast(pl.Float32)
    noisy = ((single.cast(pl.Float64) - values).abs() < 1e-9).fill_null(False)
    return single.cast(pl.String).cast(pl.Float64).zip_with(noisy, values)
