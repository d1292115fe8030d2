"""A table's quote dates and expiries, as ISO text or as years."""

import re
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.fields import TIMES_TO_EXPIRY, raw
from smilecraft.importers.headers import header_key
from smilecraft.importers.layouts import PLAIN, Layout
from smilecraft.importers.options import DateOrder, ImportOptions, TimeUnit
from smilecraft.importers.skips import skip
from smilecraft.importers.spellings.cells import mapped
from smilecraft.importers.spellings.dates import FIRST_SERIAL_DAY, orders_that_fit, read_moment
from smilecraft.importers.table import Table
from smilecraft.market.instants import DAYS_PER_YEAR, to_text

_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)", re.IGNORECASE)
_SMALL_NUMBER = r"^-?([0-9]{0,4}|[1-9][,. ][0-9]{3})([.,][0-9]+)?$"
_PER_YEAR = {"d": DAYS_PER_YEAR, "w": DAYS_PER_YEAR / 7, "m": 12.0, "y": 1.0}
# No listed option runs longer, so a larger bare number is in days.
_MOST_YEARS = 30
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first"}


def with_terms_apart(rows: pl.DataFrame) -> pl.DataFrame:
    """Small numbers under "Expiry" are times to go, not dates."""
    cells = rows["expiry"].drop_nulls().unique()
    is_term = cells.str.contains(_SMALL_NUMBER) | (cells.cast(pl.Float64, strict=False) < FIRST_SERIAL_DAY)
    if is_term.sum() <= len(cells) / 2:
        return rows
    return rows.with_columns(term="expiry", expiry=pl.lit(None, pl.String))


def with_times(
    rows: pl.DataFrame, table: Table, options: ImportOptions, assumptions: Assumptions
) -> pl.DataFrame:
    """Sets `as_of`, and either `expiry` or `years`."""
    layout, zone = table.layout, options.timezone or table.layout.timezone
    # A value that a parameter replaces need not be understood.
    replaced = [
        name
        for name in ("as_of", "expiry")
        if getattr(options, name) and rows[name].drop_nulls().n_unique() == 1
    ]
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in replaced)
    order = options.date_order or _settle_date_order(rows, layout, assumptions)
    if not options.date_order and layout.date_order is None:
        _note_year_last(rows, order, assumptions)
    rows = rows.with_columns(
        raw_as_of="as_of",
        raw_expiry=pl.coalesce("expiry", *(pl.col(raw(name)).cast(pl.String) for name in TIMES_TO_EXPIRY)),
        as_of=_read_times(rows["as_of"], order, layout.clock or zone, layout),
        expiry=_read_times(rows["expiry"], order, zone, layout).fill_null(rows["contract_expiry"]),
    )
    # A time to expiry stands in for a column of dates, never for one bad cell in it.
    is_dated = rows["expiry"].count() or "expiry" in replaced
    rows = rows.with_columns(
        years=pl.lit(None, pl.Float64) if is_dated else _years(rows, table, options.time_unit, assumptions)
    )
    if "expiry" not in replaced:
        unread = pl.col("raw_expiry").is_not_null() & pl.col("expiry").is_null() & pl.col("years").is_null()
        rows = skip(rows, unread, "the expiry '{}' is not a date", "raw_expiry")
        rows = skip(rows, pl.col("years").abs() > 100, "the expiry '{}' is over 100 years away", "raw_expiry")
    if rows["raw_as_of"].count() and not rows["as_of"].count():
        if options.as_of:
            return rows
        example = rows["raw_as_of"].drop_nulls()[0][:60]
        raise InvalidInput(
            "missing_as_of", f"The quote date {example!r} cannot be read. Give `as_of`, or `date_order`."
        )
    unread = pl.col("raw_as_of").is_not_null() & pl.col("as_of").is_null()
    return skip(rows, unread, "the quote date '{}' is not a date", "raw_as_of")


def _years(rows: pl.DataFrame, table: Table, unit: TimeUnit | None, assumptions: Assumptions) -> pl.Expr:
    years = pl.coalesce("years", pl.col("days") / DAYS_PER_YEAR, _read_tenors(rows["raw_expiry"]))
    terms = rows.filter(years.is_null())["term"].drop_nulls()
    if terms.is_empty():
        return years
    unit = unit or _settle_time_unit(terms, table.headers.get("term") or table.headers["expiry"], assumptions)
    return years.fill_null(pl.col("term") / (DAYS_PER_YEAR if unit == "days" else 1.0))


def _settle_date_order(rows: pl.DataFrame, layout: Layout, assumptions: Assumptions) -> DateOrder:
    """One order for `as_of` and `expiry` together: by their values, then the symbols, then the vendor's habit."""
    texts = pl.concat([rows["as_of"], rows["expiry"]]).drop_nulls().unique(maintain_order=True)
    orders, dependent = orders_that_fit(texts)
    if not dependent or len(orders) == 1:
        return orders[0]
    if not orders:
        month_first, day_first = (
            next(text for text in dependent if read_moment(text, order) is None) for order in ("dmy", "mdy")
        )
        raise InvalidInput(
            "ambiguous_date",
            f"The dates mix month first ({month_first!r}) with day first ({day_first!r}). Correct the file, or "
            "give `date_order` as mdy or dmy to skip the rows that do not fit.",
        )
    pairs = rows.select("expiry", "contract_expiry").drop_nulls().unique().rows()
    agreeing = [
        order for order in orders if all(str(read_moment(text, order))[:10] == day for text, day in pairs)
    ]
    if len(agreeing) == 1:
        return agreeing[0]
    # Nobody writes the month first with points.
    habit = "dmy" if all(re.match(r"\d+\.\d+\.", text) for text in dependent) else layout.date_order
    if habit is None:
        month_day, day_month = (f"{read_moment(dependent[0], order):%d %B %Y}" for order in orders)
        raise InvalidInput(
            "ambiguous_date",
            f"The date {dependent[0]!r} could be {month_day} or {day_month}, and nothing in the file settles it. "
            "Give `date_order` as mdy or dmy.",
        )
    assumptions.add(
        "date_order",
        f"Dates such as {dependent[0]} were read {_ORDER_NAMES[habit]}, as is usual in such files. "
        "Give `date_order` to change that.",
    )
    return habit


def _note_year_last(rows: pl.DataFrame, order: DateOrder, assumptions: Assumptions) -> None:
    """25/06/20 may also have its year first, which is rare enough to need no refusal but must be said."""
    texts = pl.concat([rows["as_of"], rows["expiry"]]).drop_nulls().unique(maintain_order=True)
    short = texts.filter(texts.str.contains(r"^\d\d[-/.]\d\d[-/.]\d\d\b"))
    if short.len() and all(read_moment(text, "ymd") for text in short):
        assumptions.add(
            "year_last",
            f"Dates such as {short[0]} were read with the year last. If it comes first, give `date_order` as ymd.",
        )


def _read_times(cells: pl.Series, order: DateOrder, clock: str, layout: Layout) -> pl.Series:
    """Each as a date or a UTC instant, in the API's spelling. `clock` is the zone of a time that names none."""

    def read(text: str) -> str | None:
        moment = read_moment(text, order)
        if not isinstance(moment, datetime):
            return moment.isoformat() if moment else None
        # Spreadsheets and data frames hold a date as its midnight. Only the plain layout may mean that instant.
        if moment.time() == time() and not (layout is PLAIN and moment.tzinfo):
            return moment.date().isoformat()
        return to_text(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(clock)).astimezone(UTC))

    return mapped(cells, read, pl.String())


def _read_tenors(cells: pl.Series) -> pl.Series:
    """30d, 6M or 2 years, in years."""

    def read(text: str) -> float | None:
        match = _TENOR.fullmatch(text)
        return float(match[1].replace(",", ".")) / _PER_YEAR[match[2][0].lower()] if match else None

    return mapped(cells, read, pl.Float64())


def _settle_time_unit(terms: pl.Series, header: str, assumptions: Assumptions) -> TimeUnit:
    """The unit of bare numbers under a header such as Expiry or T."""
    unit: TimeUnit
    if (terms > _MOST_YEARS).any():
        unit = "days"
    elif (terms % 1 != 0).any() or header_key(header) in ("t", "tau"):
        unit = "years"
    else:
        raise InvalidInput(
            "ambiguous_time",
            f"The numbers under {header!r}, such as {terms[0]:g}, could be days or years. "
            "Give `time_unit` as days or years.",
        )
    assumptions.add(
        "time_unit",
        f"The numbers under {header!r} were read as {unit} to expiry. Give `time_unit` to change that.",
    )
    return unit
