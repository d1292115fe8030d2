"""A table's cells to quotes: each field from its column, or else from a symbol or the text around."""

import unicodedata

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions, listing
from smilecraft.importers.fields import MARKET_NUMBERS, NAMES, NUMBERS, PRICES, TEXTS, WORDS, raw
from smilecraft.importers.figures import first_right_by_slope, with_figures
from smilecraft.importers.layouts import PLAIN, TABLE, VOL_TABLE
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.skips import kept, skip
from smilecraft.importers.spellings.cells import MEANINGS, RIGHTS, mapped, read_words, tidy
from smilecraft.importers.spellings.contracts import read_contracts
from smilecraft.importers.surroundings import with_surroundings, with_text_lines_marked
from smilecraft.importers.table import Table
from smilecraft.importers.times import with_terms_apart, with_times
from smilecraft.market.roots import bare_symbol, underlying_of

_RESULT = (
    "line",
    "is_quote",
    "fault",
    *NAMES,
    *WORDS,
    "as_of",
    "expiry",
    "years",
    "strike",
    *PRICES,
    *MARKET_NUMBERS,
)


def read_quotes(
    table: Table, filename: str | None, options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    """One row for each quote or line of text, with null for what the file does not say.

    `listed` marks those with a US option symbol.
    """
    if table.layout.assumption and not options.columns:
        assumptions.add("layout", table.layout.assumption)
    if table.layout in (TABLE, VOL_TABLE):
        found = ", ".join(f"{name} in {header[:40]!r}" for name, header in table.headers.items())
        unread = f" Not read: {listing(table.unread, 12)}." if table.unread else ""
        assumptions.add("columns", f"Found {found}.{unread} Give `columns` to change that.")
    # The absent fields share one column of nulls, which takes as much memory as a column of text.
    absent = pl.Series(dtype=pl.String).clear(table.rows.height)
    rows = table.rows.with_columns(
        _tidied(table, name) if name in table.rows else absent.alias(name) for name in (*NUMBERS, *TEXTS)
    )
    rows = rows.with_columns(read_contracts(rows["contract"]).rename(lambda name: f"contract_{name}"))
    rows = with_surroundings(
        with_text_lines_marked(rows, table.headers), table.titles, filename, options, assumptions
    )
    rows = with_figures(with_terms_apart(rows), table, options.decimal_mark, assumptions)
    rows = _with_rights(_with_words(rows, table, options), table, assumptions)
    rows = with_times(rows, table, options, assumptions)
    return _with_names(_checked_against_contracts(rows), table, assumptions).select(
        *_RESULT,
        # Under the same header, other tables name the exchange.
        market=pl.when(pl.col("market").str.starts_with("{")).then("market"),
        listed=pl.col("contract_root").is_not_null(),
    )


def _tidied(table: Table, name: str) -> pl.Series:
    column = table.rows[name]
    if column.dtype == pl.Float64 and name in NUMBERS:
        return column
    # A plain table's names are kept to the letter: "NA" is a ticker there, and not a blank.
    if name in NAMES and table.layout is PLAIN:
        return column.cast(pl.String).str.strip_chars().replace("", None)
    return tidy(column)


def _with_words(rows: pl.DataFrame, table: Table, options: ImportOptions) -> pl.DataFrame:
    for name in WORDS:
        if not rows[name].count():
            continue
        rows = rows.with_columns(read_words(rows[name], MEANINGS[name]), pl.col(name).alias(raw(name)))
        # A "style" or "settlement" that holds none of the words is about something else.
        is_meant = name != "settlement" and (rows[name].count() or table.layout is PLAIN)
        if is_meant and (name == "right" or not getattr(options, name)):
            unknown = pl.col(raw(name)).is_not_null() & pl.col(name).is_null()
            choices = " or ".join(dict.fromkeys(MEANINGS[name].values()))
            rows = skip(rows, unknown, f"the {name} '{{}}' is not {choices}", raw(name))
    return rows


def _with_rights(rows: pl.DataFrame, table: Table, assumptions: Assumptions) -> pl.DataFrame:
    after_strike = (
        pl.col(raw("strike")).str.extract(r"[0-9] ?([CPcp])$")
        if rows.schema[raw("strike")] == pl.String
        else pl.lit(None, pl.String)
    )
    rows = rows.with_columns(suffix=after_strike)
    # One symbol on a row of two quotes names only one of them.
    if (
        table.two_sided
        and rows.select((pl.col("contract") == pl.col("contract").shift()).mean() > 0.4).item()
    ):
        rows = rows.with_columns(contract_right=pl.lit(None, pl.String))
    rows = rows.with_columns(
        right=pl.coalesce("right", read_words(rows["suffix"], RIGHTS), "contract_right", "side_right")
    )
    if not table.two_sided or rows["right"].count() or kept(rows).is_empty():
        return rows
    first = first_right_by_slope(rows) or table.banner_right
    if first is None:
        raise InvalidInput(
            "ambiguous_columns",
            "Each row has two quotes, and nothing says which is the call. Give `columns`, such as "
            "call_bid:2,call_ask:3,put_bid:5,put_ask:6.",
        )
    if first != table.banner_right:
        half = "left" if first == "call" else "right"
        assumptions.add(
            "sides", f"The calls were taken to be on the {half}, where prices fall as the strike rises."
        )
    is_call = (pl.col("side") == 0) == (first == "call")
    return rows.with_columns(right=pl.when(is_call).then(pl.lit("call")).otherwise(pl.lit("put")))


def _checked_against_contracts(rows: pl.DataFrame) -> pl.DataFrame:
    # A strike shown without its decimals is a spreadsheet's rounding. The symbol has the exact one.
    differs = ((pl.col("strike") - pl.col("contract_strike")).abs() > 0.5) | (
        pl.col("right") != pl.col("contract_right")
    )
    rows = skip(
        rows, differs, "the symbol {} is not that of a {} struck at {}", "contract", "right", "strike"
    )
    rows = rows.with_columns(strike=pl.coalesce("contract_strike", "strike"))
    return skip(rows, pl.col("strike").is_null(), "there is no strike")


def _with_names(rows: pl.DataFrame, table: Table, assumptions: Assumptions) -> pl.DataFrame:
    for name in NAMES:
        malformed = (pl.col(name).str.len_chars() > 100) | pl.col(name).str.contains(r"[\x00-\x1f\x7f]")
        rows = skip(rows, malformed, f"the {name} is over 100 characters long or holds a control character")
    if table.layout is PLAIN:
        # The export puts an apostrophe before text that a spreadsheet would take for a formula.
        rows = rows.with_columns(pl.col(*NAMES).str.replace(r"^'(\s*[=+\-@＝＋－＠]|')", "${1}"))
        return rows.with_columns(_in_one_spelling(rows["underlying"], assumptions))
    symbols = mapped(rows["underlying"], bare_symbol, pl.String())
    underlyings = mapped(symbols, underlying_of, pl.String())
    # Some vendors put a root such as SPXW where the underlying belongs.
    root = pl.coalesce(
        mapped(rows["root"], bare_symbol, pl.String()),
        "contract_root",
        pl.when(symbols != underlyings).then(symbols),
    )
    return rows.with_columns(underlying=underlyings, root=root)


def _in_one_spelling(symbols: pl.Series, assumptions: Assumptions) -> pl.Series:
    """A row typed in another letter case or Unicode form is not another underlying. The commonest spelling wins."""
    counts = dict(symbols.drop_nulls().value_counts().rows())
    usual: dict[str, str] = {}
    alike: dict[str, str] = {}
    chosen = {}
    for symbol in sorted(counts, key=lambda symbol: (-counts[symbol], symbol)):
        letters = unicodedata.normalize("NFKC", symbol).upper()
        chosen[symbol] = usual.setdefault(letters, symbol)
        # A mark may be a slip, but in London BA. is not BA.
        other = alike.setdefault(bare_symbol(letters), symbol)
        if chosen[symbol] != symbol:
            assumptions.add("spelling", f"The underlying {symbol!r} was taken to be {chosen[symbol]!r}.")
        elif other != symbol:
            assumptions.add(
                "spelling",
                f"{symbol!r} and {other!r} were kept as two underlyings. If they are one, spell them alike.",
            )
    return mapped(symbols, chosen.get, pl.String())
