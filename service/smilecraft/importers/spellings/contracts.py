"""Symbols and descriptions that name a whole contract."""

import re

import polars as pl

from smilecraft.importers.spellings.cells import each_distinct

_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,6}?)"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_YYMMDD = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_COIN_STRIKE = r"-(?P<coin_strike>\d+(?:[.D]\d+)?)-(?P<right>[CP])(?:-USD[CT])?$"
_COIN_SPELLINGS = (
    # Deribit and Bybit: BTC-5MAR21-57500-C, XRP_USDC-2JUN26-1D32-P
    rf"^(?P<root>[A-Z0-9]{{2,8}}(?:_USD[CT])?)-(?P<day>\d\d?)(?P<month_name>[A-Z]{{3}})(?P<year>\d\d){_COIN_STRIKE}",
    # Binance, OKX and ccxt: BTC-210305-57500-C, BTC-USD-210305-57500-C, BTC/USD:BTC-210305-57500-C
    rf"^(?P<root>[A-Z0-9]{{2,8}}(?:/USD[CT])?)(?:-USD[CT]?|(?:/USD)?:[A-Z]+)?-{_YYMMDD}{_COIN_STRIKE}",
)
_SPELLINGS = (
    # OCC: SPXW  250117C05900000
    rf"^(?:O:)?{_ROOT} *{_YYMMDD}(?P<right>[CP])(?P<thousandths>\d{{8}})(?:-\w+)?$",
    # Brokers: .SPXW250117C5900
    rf"^[.-]{_ROOT}{_YYMMDD}(?P<right>[CP]){_STRIKE}$",
    # TD Ameritrade: SPXW_011725C5900
    rf"^{_ROOT}_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d)(?P<right>[CP]){_STRIKE}$",
    # OptionMetrics drops the strike's padding, which leaves its scale in doubt: SPXW 250117C5900000
    rf"^{_ROOT} *{_YYMMDD}(?P<right>[CP])[\d.]+$",
    # Bloomberg: SPXW US 01/17/25 C5900 Index
    rf"^{_ROOT} (?:[A-Z]{{2}} )?(?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d) (?P<right>[CP]){_STRIKE}(?: [A-Z]+)?$",
    # Barchart: $SPX|20250117|5900.00WC
    rf"^\$?[A-Z.]+\|20{_YYMMDD}\|{_STRIKE}W?(?P<right>[CP])$",
    # Cboe from 2010, whose letter gives both month and right: 11 Jan 1075.00 (SPXW1128A1075-E)
    rf"^(?:\d{{2,4}} [A-Z]{{3}} [\d., ]+\()?{_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)?$",
    # Cboe before that, with no day: 09 Mar 800.00 (SPX CT-E)
    rf"^(?P<year>\d\d) [A-Z]{{3}} {_STRIKE} \((?P<root>[A-Z]{{1,3}}) ?(?P<letter>[A-X])[A-Z](?:-\w+)?\)$",
    *_COIN_SPELLINGS,
)
_WORDY_END = rf" \$?{_STRIKE} (?P<right>[CP])(?:ALL|UT)?$"
# As brokers' screens show them. They are read only where a table has no strikes and no symbols.
_DESCRIPTIONS = (
    # ACME Jan17'25 200 CALL, ACME Jan 17 2025 $200.00 Call
    rf"^\$?{_ROOT} (?P<month_name>[A-Z]{{3}}) ?(?P<day>\d\d?)(?: ?'| 20)(?P<year>\d\d){_WORDY_END}",
    # ACME 17JAN25 200 C, ACME 17 JAN 25 200 CALL
    rf"^\$?{_ROOT} (?P<day>\d\d?) ?(?P<month_name>[A-Z]{{3}}) ?(?:20)?(?P<year>\d\d){_WORDY_END}",
    # ACME 01/17/2025 200.00 C
    rf"^\$?{_ROOT} (?P<month>\d\d?)/(?P<day>\d\d?)/(?:20)?(?P<year>\d\d){_WORDY_END}",
)
_PARTS = (
    "root",
    "year",
    "month",
    "month_name",
    "day",
    "right",
    "letter",
    "strike",
    "thousandths",
    "coin_strike",
)
_MONTHS = {
    name: at
    for at, name in enumerate(
        ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"], start=1
    )
}
_LETTERS = {letter: position for position, letter in enumerate("ABCDEFGHIJKLMNOPQRSTUVWX")}


def _matches(text: pl.Expr, patterns: tuple[str, ...]) -> pl.Expr:
    upper = text.str.strip_chars().str.to_uppercase().str.replace_all(",", "", literal=True)
    # One pattern without groups compiles in a fraction of the time of many.
    return upper.str.contains(_ascii(re.sub(r"\?P<\w+>", "?:", "|".join(patterns))))


def _ascii(pattern: str) -> str:
    """Polars' \\d and \\w are those of every script, which are slow to compile."""
    return pattern.replace(r"[\d", "[0-9").replace(r"\d", "[0-9]").replace(r"\w", "[0-9A-Z_]")


def is_contract(text: pl.Expr) -> pl.Expr:
    return _matches(text, _SPELLINGS)


def is_coin_contract(text: pl.Expr) -> pl.Expr:
    """Whether it is written as crypto venues write them."""
    return _matches(text, _COIN_SPELLINGS)


def is_description(text: pl.Expr) -> pl.Expr:
    return _matches(text, _DESCRIPTIONS)


def read_contracts(cells: pl.Series) -> pl.DataFrame:
    """The `root`, `expiry` (an ISO date), `right` and `strike` in each tidy cell, or nulls."""
    return each_distinct(cells, _read).struct.unnest()


def _read(texts: pl.Series) -> pl.Series:
    left = texts.str.to_uppercase().str.replace_all(",", "", literal=True).to_frame("text").with_row_index()
    found = [pl.DataFrame(schema={"index": pl.UInt32} | dict.fromkeys(_PARTS, pl.String))]
    for pattern in map(_ascii, (*_SPELLINGS, *_DESCRIPTIONS)):
        if left.is_empty():
            break
        matches = left["text"].str.contains(pattern)
        found.append(
            left.filter(matches).select("index", pl.col("text").str.extract_groups(pattern).struct.unnest())
        )
        left = left.filter(~matches)
    parts = pl.concat([*found, left.select("index")], how="diagonal").sort("index")

    letter = pl.col("letter").replace_strict(_LETTERS, default=None, return_dtype=pl.Int32)
    year = pl.col("year").cast(pl.Int32, strict=False)
    named_month = pl.col("month_name").replace_strict(_MONTHS, default=None, return_dtype=pl.Int32)
    month = pl.coalesce(pl.col("month").cast(pl.Int32, strict=False), named_month, letter % 12 + 1)
    coin_strike = pl.col("coin_strike").str.replace("D", ".", literal=True)

    def on(day: pl.Expr) -> pl.Expr:
        return pl.format("{}-{}-{}", (year + 27) % 100 + 1973, month, day).str.to_date(
            "%Y-%m-%d", strict=False
        )

    # With no day, it is the Saturday after the third Friday.
    saturday = 16 + (12 - on(pl.lit(15)).dt.weekday()) % 7
    is_call = pl.coalesce(pl.col("right") == "C", letter < 12)
    return parts.select(
        pl.col("root").str.replace("/USD", "_USD", literal=True),
        expiry=on(pl.coalesce("day", saturday.cast(pl.String))).cast(pl.String),
        right=pl.when(is_call).then(pl.lit("call")).when(~is_call).then(pl.lit("put")),
        strike=pl.coalesce("strike", coin_strike, pl.col("thousandths") + "e-3").cast(
            pl.Float64, strict=False
        ),
    ).to_struct()
