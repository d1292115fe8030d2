"""A table's cells to quotes: each field from its column, or else from a symbol, a heading, a title or the file's name."""

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.headers import PRICE_FIELDS
from smilecraft.importers.layouts import PLAIN, TABLE, VOL_TABLE
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.prices import raw, rights_by_slope, with_one_kind_of_quote, with_whole_strikes
from smilecraft.importers.roots import bare_symbol, underlying_of
from smilecraft.importers.skips import skip
from smilecraft.importers.spellings.cells import (
    EXERCISES,
    MARKET_KINDS,
    RIGHTS,
    SETTLEMENTS,
    mapped,
    read_words,
    tidy,
)
from smilecraft.importers.spellings.contracts import read_contracts
from smilecraft.importers.spellings.dates import FIRST_SERIAL_DAY, read_moment
from smilecraft.importers.spellings.numbers import read_numbers, without_float32_noise
from smilecraft.importers.table import Table
from smilecraft.importers.times import read_tenors, read_times, settle_date_order, settle_time_unit
from smilecraft.importers.titles import Fact, joined_downloads, read_facts, section_expiry
from smilecraft.market.instants import DAYS_PER_YEAR

MARKET_NUMBERS = ("spot", "rate", "dividend_yield", "forward", "discount")
_NUMBERS = ("strike", *PRICE_FIELDS, *MARKET_NUMBERS, "spot_bid", "spot_ask", "years", "days", "term")
_NAMES = ("underlying", "root")
_WORDS = {"right": RIGHTS, "exercise": EXERCISES, "settlement": SETTLEMENTS, "market_kind": MARKET_KINDS}
_TEXTS = (*_NAMES, *_WORDS, "as_of", "expiry", "contract", "spot_source", "market")
_RESULT = ("line", "is_quote", "fault", *_NAMES, *_WORDS, "as_of", "expiry", "years", "strike", *PRICE_FIELDS)
_FACT_NAMES = {"as_of": "quote date", "exercise": "exercise style"}


def read_quotes(
    table: Table, filename: str | None, options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    """One row for each quote or line of text, with null for what the file does not say."""
    if table.layout.assumption and not options.columns:
        assumptions.add("layout", table.layout.assumption)
    if table.layout in (TABLE, VOL_TABLE):
        read = ", ".join(f"{name} from {header[:40]!r}" for name, header in table.headers.items())
        assumptions.add("columns", f"Read {read}. Give `columns` to change that.")
    rows = _with_contracts(_tidied(table))
    rows = _with_text_lines(rows)
    lines_of_text = rows.filter(~pl.col("is_quote"))["text"].drop_nulls().unique(maintain_order=True)
    rows = _with_headings(rows)
    rows = _with_facts(rows, read_facts([*table.titles, *lines_of_text], filename), options, assumptions)
    rows = _with_numbers(rows, table, options, assumptions)
    rows = with_one_kind_of_quote(rows, table, assumptions)
    rows = _with_words(rows, table, options, assumptions)
    rows = _with_times(rows, table, options, assumptions)
    rows = _checked_against_contracts(rows)
    return _with_names(rows, table).select(
        *_RESULT, *MARKET_NUMBERS, "market", listed=pl.col("contract_root").is_not_null()
    )


def _tidied(table: Table) -> pl.DataFrame:
    def cells(name: str) -> pl.Series:
        if name not in table.rows.columns:
            return pl.Series(name, dtype=pl.String).clear(table.rows.height)
        column = table.rows[name]
        if column.dtype == pl.Float64 and name in _NUMBERS:
            return column.fill_nan(None)
        # A plain table's names are kept to the letter: "NA" is a ticker there, and not a blank.
        if name in _NAMES and table.layout is PLAIN:
            return column.cast(pl.String).str.strip_chars().replace("", None)
        return tidy(column)

    return table.rows.with_columns(cells(name) for name in (*_NUMBERS, *_TEXTS))


def _with_contracts(rows: pl.DataFrame) -> pl.DataFrame:
    contracts = read_contracts(rows["contract"]).rename(lambda name: f"contract_{name}")
    return rows.with_columns(contracts).with_columns(pl.col(name).alias(raw(name)) for name in _NUMBERS)


def _with_text_lines(rows: pl.DataFrame) -> pl.DataFrame:
    """Headings, footers, totals and repeated headers are no quotes, and are not counted as such."""
    figures = [name for name in ("strike", *PRICE_FIELDS) if rows[name].count()]
    has_figure = pl.any_horizontal(
        pl.lit(False),
        *(
            pl.col(name).str.contains(r"^\D{0,4}\d[^:/]*$") & ~pl.col(name).str.contains("[[:alpha:]]{4}")
            if rows.schema[name] == pl.String
            else pl.col(name).is_not_null()
            for name in figures
        ),
    )
    evident = (has_figure | pl.col("contract_root").is_not_null()).fill_null(False) & (pl.col("filled") > 1)
    rows = rows.with_columns(is_quote=evident)
    # The empty half of a row is a quote with no market if it has a strike, and nothing if it has none.
    rows = rows.filter(
        pl.col("is_quote")
        | (pl.col("side") == 0) & ~pl.col("line").is_in(rows.filter("is_quote")["line"].implode())
    )
    rows = rows.with_columns(fault=pl.when("is_quote").then("fault"))
    words = pl.coalesce(pl.col("text").str.replace_all("\t+", " "), pl.col("strike").cast(pl.String))
    return skip(rows, ~pl.col("is_quote"), "not a quote: '{}'", words)


def _with_headings(rows: pl.DataFrame) -> pl.DataFrame:
    """A line of text may give the expiry or the right of the quotes below it."""
    headings = rows.select(pl.when(~pl.col("is_quote")).then("text")).to_series()
    below = {
        "expiry": mapped(headings, section_expiry, pl.String()),
        "right": read_words(headings, RIGHTS),
    }
    return rows.with_columns(
        values.forward_fill().alias(name) for name, values in below.items() if not _is_stated(rows, name)
    )


def _is_stated(rows: pl.DataFrame, name: str) -> bool:
    others = {
        "expiry": ("contract_expiry", "years", "days", "term"),
        "right": ("contract_right", "side_right"),
        "spot": ("spot_bid",),
    }
    stated = pl.any_horizontal(pl.col(name, *others.get(name, ())).is_not_null())
    return bool(rows.select((stated & pl.col("is_quote")).any()).item())


def _with_facts(
    rows: pl.DataFrame, facts: dict[str, Fact], options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    # What stands in these columns on a line of text is no value of theirs.
    rows = rows.with_columns(pl.when("is_quote").then(pl.col(*_NUMBERS, *_TEXTS)).name.keep())
    if options.as_of is None and not _is_stated(rows, "as_of"):
        if "conflicting_dates" in facts:
            raise joined_downloads(facts["conflicting_dates"])
        if "some_date" in facts and _could_be_quote_date(rows, facts["some_date"].text, options):
            facts = {"as_of": facts["some_date"]} | facts
    for name in ("underlying", "as_of", "expiry", "exercise", "spot"):
        if name in facts and getattr(options, name) is None and not _is_stated(rows, name):
            fact = facts[name]
            rows = rows.with_columns(
                pl.when("is_quote").then(pl.lit(" ".join(fact.text.split()))).alias(name)
            )
            if not (name == "underlying" and rows["contract_root"].count()):
                assumptions.add(
                    f"{name}_from_text",
                    f"The {_FACT_NAMES.get(name, name)}, {fact.text}, is from {fact.source}.",
                )
    return rows


def _could_be_quote_date(rows: pl.DataFrame, text: str, options: ImportOptions) -> bool:
    """A date in a file's name is as often the expiry of all that is in it."""
    written = {
        *rows["expiry"].drop_nulls().unique(),
        *rows["contract_expiry"].drop_nulls().unique(),
        options.expiry,
    }
    expiries = {
        str(read_moment(expiry, order))[:10] for expiry in written if expiry for order in ("mdy", "dmy")
    }
    day = read_moment(text, "ymd")
    dated = expiries - {"None"}
    return (
        day is not None
        and _is_stated(rows, "expiry")
        and (not dated or (max(dated) > str(day) and (len(written) > 2 or str(day) not in dated)))
    )


def _with_numbers(
    rows: pl.DataFrame, table: Table, options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    # A small number under "Expiry" is a time to go.
    is_term = pl.col("expiry").str.contains(
        r"^-?(\d{1,4}|[1-9][,. ]\d{3})([.,]\d+)?([eE][+-]?0*[0-3]|[eE]-\d+)?$|^[.,]\d+$"
    )
    is_term |= pl.col("expiry").cast(pl.Float64, strict=False) < FIRST_SERIAL_DAY
    if rows.select(is_term.mean() > 0.5).item() and not (rows["years"].count() or rows["days"].count()):
        rows = rows.with_columns(pl.col("expiry").alias(name) for name in ("term", raw("term")))
    if rows.select(is_term.mean() > 0.5).item():
        rows = rows.with_columns(expiry=pl.lit(None, pl.String))
    # Barchart writes the right after the strike, and an s after a settlement price.
    for name, suffix in (("strike", "[CPcp]"), ("price", "[sS]")):
        if rows.schema[name] == pl.String:
            rows = rows.with_columns(pl.col(name).str.replace(rf"(\d) ?{suffix}$", "${1}"))
    numbers = read_numbers({name: rows[name] for name in _NUMBERS}, options.decimal_mark)
    if table.layout.single_precision:
        numbers = {
            name: without_float32_noise(values) if values.count() else values
            for name, values in numbers.items()
        }
    rows = rows.with_columns(**numbers)
    if table.layout.strikes_in_thousandths:
        rows = with_whole_strikes(rows, assumptions)

    for name in MARKET_NUMBERS:
        unreadable = rows.filter("is_quote", pl.col(raw(name)).is_not_null(), pl.col(name).is_null())
        if unreadable.height:
            line, cell = unreadable.select("line", raw(name)).row(0)
            assumptions.add(
                "cell_ignored",
                f"The {name} {str(cell)[:40]!r} on line {line} is not a number and was left out.",
            )
    for name in ("rate", "dividend_yield"):
        unmarked = ~pl.col(raw(name)).cast(pl.String).str.contains("%", literal=True)
        beyond_decimals = (pl.col(name).abs() > 1) | ("%" in table.headers.get(name, ""))
        if rows.select((unmarked & beyond_decimals).any()).item():
            assumptions.add("percent", f"The numbers under {table.headers[name]!r} were read as percentages.")
            rows = rows.with_columns(pl.when(unmarked).then(pl.col(name) / 100).otherwise(name))
    quoted_spot = pl.when(pl.col("spot_bid") > 0, pl.col("spot_ask") > 0).then(
        (pl.col("spot_bid") + pl.col("spot_ask")) / 2
    )
    spot = pl.coalesce(pl.when(pl.col("spot") > 0).then("spot"), quoted_spot)
    return rows.with_columns(spot=pl.when(pl.col("spot_source").ne_missing("implied")).then(spot))


def _with_words(
    rows: pl.DataFrame, table: Table, options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    for name, meanings in _WORDS.items():
        rows = rows.with_columns(read_words(rows[name], meanings), pl.col(name).alias(raw(name)))
        # A column such as "type" or "style" that holds none of the words is about something else.
        is_meant = rows[name].count() or (name in table.headers and table.layout is PLAIN)
        if name != "settlement" and is_meant and not (name != "right" and getattr(options, name)):
            unknown = pl.col(raw(name)).is_not_null() & pl.col(name).is_null()
            rows = skip(
                rows,
                unknown,
                f"the {name} '{{}}' is not {' or '.join(dict.fromkeys(meanings.values()))}",
                raw(name),
            )
    suffix = read_words(rows[raw("strike")].cast(pl.String).str.extract(r"\d ?([CPcp])$"), RIGHTS)
    # One symbol on a row of two quotes names only one of them.
    symbol_is_shared = (
        table.two_sided and rows.select(pl.col("contract").eq(pl.col("contract").shift()).mean() > 0.4).item()
    )
    if symbol_is_shared:
        rows = rows.with_columns(contract_right=pl.lit(None, pl.String))
    rows = rows.with_columns(right=pl.coalesce("right", suffix, "contract_right", "side_right"))
    if table.two_sided and not rows.filter("is_quote")["right"].count():
        by_slope = rights_by_slope(rows)
        if by_slope is None:
            raise InvalidInput(
                "ambiguous_columns",
                "Each row has two quotes, and nothing says which is the call. Give `columns`, such as "
                "call_bid:2,call_ask:3,put_bid:5,put_ask:6.",
            )
        rows = rows.with_columns(right=by_slope)
        half = "left" if rows.filter(side=0)["right"][0] == "call" else "right"
        assumptions.add(
            "sides", f"The calls were taken to be on the {half}, where prices fall as the strike rises."
        )
    return rows


def _with_times(
    rows: pl.DataFrame, table: Table, options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    layout = table.layout
    # A value that a parameter replaces need not be understood.
    replaced = [
        name
        for name in ("as_of", "expiry")
        if getattr(options, name) and rows[name].drop_nulls().n_unique() == 1
    ]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in replaced)
    order = options.date_order or settle_date_order(rows, layout, assumptions)
    zone = options.timezone or layout.timezone
    rows = rows.with_columns(
        pl.col("as_of").alias(raw("as_of")),
        pl.col("expiry").alias(raw("expiry")),
        as_of=read_times(rows["as_of"], order, layout.clock or zone, layout),
        expiry=read_times(rows["expiry"], order, zone, layout),
    )
    written = pl.coalesce(pl.col(raw(name)).cast(pl.String) for name in ("expiry", "years", "days", "term"))
    rows = rows.with_columns(written_expiry=written, expiry=pl.coalesce("expiry", "contract_expiry"))

    # A time to expiry stands in for a column of dates, never for one bad cell in it.
    years = pl.lit(None, pl.Float64)
    if not rows["expiry"].count():
        years = pl.coalesce("years", pl.col("days") / DAYS_PER_YEAR, read_tenors(rows["written_expiry"]))
        terms = rows["term"].drop_nulls()
        if len(terms) and not rows.select(years.count()).item():
            header = table.headers.get("term") or table.headers["expiry"]
            unit = options.time_unit or settle_time_unit(terms, header, assumptions)
            years = pl.col("term") / (DAYS_PER_YEAR if unit == "days" else 1.0)
    rows = rows.with_columns(years=years)
    if not replaced.count("expiry"):
        unread = (
            pl.col("written_expiry").is_not_null() & pl.col("expiry").is_null() & pl.col("years").is_null()
        )
        rows = skip(rows, unread, "the expiry '{}' is not a date", "written_expiry")
    rows = skip(
        rows, pl.col("years").abs() > 100, "the expiry '{}' is more than 100 years away", "written_expiry"
    )
    if options.as_of and not rows["as_of"].count():
        return rows
    unread = pl.col(raw("as_of")).is_not_null() & pl.col("as_of").is_null()
    return skip(rows, unread, "the quote date '{}' is not a date", raw("as_of"))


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


def _with_names(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    for name in _NAMES:
        malformed = (pl.col(name).str.len_chars() > 100) | pl.col(name).str.contains(r"[\x00-\x1f\x7f]")
        rows = skip(rows, malformed, f"the {name} is over 100 characters long or holds a control character")
    if table.layout is PLAIN:
        # The export puts an apostrophe before text that a spreadsheet would take for a formula.
        return rows.with_columns(pl.col(*_NAMES).str.replace(r"^'([=+\-@'])", "${1}"))
    symbols = mapped(rows["underlying"], bare_symbol, pl.String())
    underlyings = mapped(symbols, underlying_of, pl.String())
    # Some vendors put a root such as SPXW where the underlying belongs.
    root = pl.coalesce(
        mapped(rows["root"], bare_symbol, pl.String()),
        "contract_root",
        pl.when(symbols != underlyings).then(symbols),
    )
    return rows.with_columns(underlying=underlyings, root=root)
