"""A table's quote dates and expiries, as ISO text or as years."""

import re
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import polars as pl

from smilecraft.errors import InvalidInput
from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.headers import header_key
from smilecraft.importers.layouts import PLAIN, Layout
from smilecraft.importers.options import DateOrder, TimeUnit
from smilecraft.importers.spellings.cells import mapped
from smilecraft.importers.spellings.dates import orders_that_fit, read_moment
from smilecraft.market.instants import DAYS_PER_YEAR, to_text

_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)", re.IGNORECASE)
_PER_YEAR = {"d": DAYS_PER_YEAR, "w": DAYS_PER_YEAR / 7, "m": 12.0, "y": 1.0}
# No listed option runs longer, so a larger bare number is in days.
_MOST_YEARS = 30
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first"}


def settle_date_order(rows: pl.DataFrame, layout: Layout, assumptions: Assumptions) -> DateOrder:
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


def read_times(cells: pl.Series, order: DateOrder, clock: str, layout: Layout) -> pl.Series:
    """Each as a date or a UTC instant, in the API's spelling. `clock` is the zone of a time that names none."""

    def read(text: str) -> str | None:
        moment = read_moment(text, order)
        if not isinstance(moment, datetime):
            return moment and moment.isoformat()
        # Spreadsheets and data frames hold a date as its midnight. Only the plain layout may mean that instant.
        if moment.time() == time() and not (layout is PLAIN and moment.tzinfo):
            return moment.date().isoformat()
        return to_text(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(clock)).astimezone(UTC))

    return mapped(cells, read, pl.String())


def read_tenors(cells: pl.Series) -> pl.Series:
    """30d, 6M or 2 years, in years."""

    def read(text: str) -> float | None:
        match = _TENOR.fullmatch(text)
        return float(match[1].replace(",", ".")) / _PER_YEAR[match[2][0].lower()] if match else None

    return mapped(cells, read, pl.Float64())


def settle_time_unit(terms: pl.Series, header: str, assumptions: Assumptions) -> TimeUnit:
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
