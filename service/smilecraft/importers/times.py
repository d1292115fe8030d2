"""A table's quote dates and expiries, as ISO text or as years."""

import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from smilecraft.errors import InvalidInput, TooLarge
from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.fields import TIMES_TO_EXPIRY, raw
from smilecraft.importers.headers import header_key
from smilecraft.importers.layouts import PLAIN, Layout
from smilecraft.importers.options import DateOrder, ImportOptions, TimeUnit
from smilecraft.importers.skips import skip
from smilecraft.importers.spellings.cells import mapped, tidy
from smilecraft.importers.spellings.dates import (
    FIRST_SERIAL_DAY,
    TENOR,
    orders_that_fit,
    read_moment,
    read_month,
)
from smilecraft.importers.table import Table
from smilecraft.importers.venues import CRYPTO, Venue
from smilecraft.market.calendar import is_trading_day, monthly_expiry
from smilecraft.market.instants import DAYS_PER_YEAR, is_date, resolve, to_text
from smilecraft.market.roots import is_future

_SMALL_NUMBER = r"^-?([0-9]{0,4}|[1-9][,. ][0-9]{3})([.,][0-9]+)?$"
_POINT_ZERO = r"\.0{1,2}$"
_TIME_OF_DAY = r"^[0-9]{1,2}:[0-9]{2}"
_PER_YEAR = {"d": DAYS_PER_YEAR, "w": DAYS_PER_YEAR / 7, "m": 12.0, "y": 1.0}
# No listed option runs longer, so a larger bare number is in days.
_MOST_YEARS = 30
_ORDER_NAMES = {"mdy": "month first", "dmy": "day first"}
_OPTION = ("underlying", "contract", "expiry", "strike", "right")
_MOST_TIMES = 100_000
# In one download, a quote that is older than the newest by this much is of an earlier session.
_STALE = timedelta(hours=12)
# A column's date may be the last trading day or the Saturday, where the symbol has the day of settlement.
_NEAR_DAYS = 3


def with_terms_apart(rows: pl.DataFrame) -> pl.DataFrame:
    """Small numbers under "Expiry" are times to go, not dates."""
    cells = rows["expiry"].drop_nulls().unique()
    is_term = cells.str.contains(_SMALL_NUMBER) | (cells.cast(pl.Float64, strict=False) < FIRST_SERIAL_DAY)
    if is_term.sum() <= len(cells) / 2:
        return rows
    return rows.with_columns(term="expiry", expiry=pl.lit(None, pl.String))


def with_times(
    rows: pl.DataFrame,
    table: Table,
    options: ImportOptions,
    assumptions: Assumptions,
    venue: Venue | None = None,
) -> pl.DataFrame:
    """Sets `as_of`, and either `expiry` or `years`."""
    layout, zone = table.layout, table.layout.zone(venue, options)
    clock = options.clock or layout.clock or zone
    rows = _with_whole_stamps(rows, layout)
    has_updates = not options.as_of and not rows["as_of"].count() and _holds_instants(rows)
    if has_updates:
        assumptions.add("as_of_from_text", f"The quote time is the latest under {table.headers['time']!r}.")
        rows = rows.with_columns(as_of=tidy(rows["time"]))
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
        as_of=_read_times(rows["as_of"], order, clock, layout, keeps_midnight=venue == CRYPTO),
        expiry=_read_expiries(rows, order, zone, layout, venue, options, assumptions),
        stated_term=pl.coalesce("days", "years", "term"),
    )
    rows = _with_dates_of_symbols(rows, zone, venue, assumptions)
    if not layout.clock and not options.clock and _is_zoneless(rows["raw_as_of"], order):
        rows = rows.with_columns(zoneless=True)
        if not layout.us_listed and not layout.venue and not options.timezone and not options.as_of:
            assumptions.add(
                "clock",
                f"The quote times name no zone, and were read as {zone} time. Give `clock` to change that.",
            )
    if not options.as_of:
        _doubt_foreign_midnight(rows, order, zone, assumptions)
    rows = _with_one_time(rows, table, zone, assumptions, has_updates)
    # A time to expiry stands in for a column of dates, never for one bad cell in it.
    is_dated = rows["expiry"].count() or "expiry" in replaced
    rows = rows.with_columns(
        years=pl.lit(None, pl.Float64) if is_dated else _years(rows, table, options.time_unit, assumptions)
    )
    if not is_dated or not rows["stated_term"].count():
        rows = rows.drop("stated_term")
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


def _with_whole_stamps(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """Joins a date to its time of day, and drops the 0 that stands for no time."""
    if "milliseconds" in rows:
        digits = (
            rows["milliseconds"].cast(pl.String).str.replace(_POINT_ZERO, "").str.replace_all(r"[\s,.']", "")
        )
        since_midnight = digits.cast(pl.Int64, strict=False).clip(-1, 10**8) * 1_000_000
        clock = since_midnight.cast(pl.Time, strict=False).dt.to_string(" %H:%M:%S%.3f").fill_null("")
        rows = rows.with_columns(pl.col("as_of").str.replace(_POINT_ZERO, "") + clock)
    if "time" in rows and layout is not PLAIN and rows["as_of"].count():
        clocks = tidy(rows["time"])
        if (
            clocks.count()
            and clocks.str.contains(_TIME_OF_DAY).all()
            and not rows["as_of"].str.contains(":").any()
        ):
            joined = mapped(
                rows["as_of"] + " " + clocks, lambda text: text if _is_moment(text) else None, pl.String()
            )
            rows = rows.with_columns(as_of=joined.fill_null(rows["as_of"]))
    if layout.times_are_updates:
        rows = rows.with_columns(pl.col("as_of").replace(["0", "0.0"], None))
    if rows.height > _MOST_TIMES and rows["as_of"].n_unique() > _MOST_TIMES:
        raise TooLarge(
            "too_many_times",
            f"The file has more than the limit of {_MOST_TIMES:,} different quote times, as a file of ticks does. "
            "Cut it down to the minutes that you need.",
        )
    return rows


def _is_moment(text: str) -> bool:
    return bool(read_moment(text, "mdy") or read_moment(text, "dmy"))


def _holds_instants(rows: pl.DataFrame) -> bool:
    if "time" not in rows:
        return False
    cells = tidy(rows["time"].filter(rows["is_quote"]).head(20)).drop_nulls()
    return len(cells) > 0 and all(len(cell) > 7 and _is_moment(cell) for cell in cells)


def _is_zoneless(stamps: pl.Series, order: DateOrder) -> bool:
    moment = read_moment(stamps.drop_nulls()[0], order) if stamps.count() else None
    return isinstance(moment, datetime) and moment.tzinfo is None and moment.time() != time()


def _doubt_foreign_midnight(
    rows: pl.DataFrame, order: DateOrder, zone: str, assumptions: Assumptions
) -> None:
    """Midnight in another zone than UTC or the market's may be a date in a data frame, or a true time."""
    for written, read in rows.select("raw_as_of", "as_of").head(100).drop_nulls().head(1).rows():
        moment = read_moment(written, order)
        if (
            is_date(read)
            and isinstance(moment, datetime)
            and moment.utcoffset()
            and moment.astimezone(ZoneInfo(zone)).time() != time()
        ):
            assumptions.warn(
                "clock",
                f"The quote time {written[:40]} was read as the date {read}. If it is that instant, give it as `as_of`.",
            )


def _with_one_time(
    rows: pl.DataFrame, table: Table, zone: str, assumptions: Assumptions, has_updates: bool
) -> pl.DataFrame:
    """One download of a chain may stamp each option with its last change. The chain is as of the latest."""
    stamps = rows["as_of"].drop_nulls().unique()
    are_updates = has_updates or table.layout.times_are_updates
    # The strikes of a table of vols may move with the spot, so that none repeats from day to day.
    may_scatter = len(stamps) > 1 and table.layout is not PLAIN and not rows["implied_vol"].count()
    if stamps.is_empty() or not (are_updates or may_scatter):
        return rows
    quotes = rows.select("is_quote", "as_of", *_OPTION).filter("is_quote")
    if quotes.select(_OPTION).hash_rows().n_unique() < 0.9 * quotes.height:
        return rows
    instants = {stamp: resolve(stamp, zone) for stamp in stamps}
    latest = max(instants, key=lambda stamp: instants[stamp])
    stale = [stamp for stamp, instant in instants.items() if instants[latest] - instant > _STALE]
    header = table.headers.get("time" if has_updates else "as_of", "")
    if not table.layout.times_are_updates:
        ages = quotes.group_by("underlying", "expiry").agg(ages=pl.col("as_of").is_in(stale).n_unique())
        if (ages["ages"] > 1).any():
            assumptions.warn(
                "scattered_times",
                f"Each option is in the file once, yet the times under {header!r} span several days, as those of "
                "last trades do. If this is one chain, give its `as_of`"
                + ("." if has_updates else ", with `columns=as_of:none`."),
            )
        return rows.with_columns(as_of=pl.lit(latest)) if has_updates else rows
    if stale and header_key(header) == table.layout.listing_header:
        assumptions.add(
            "listing_times", f"{header!r} holds the times of listing, so it was not read as the quote time."
        )
        return rows.with_columns(pl.lit(None, pl.String).alias(name) for name in ("as_of", "raw_as_of"))
    rows = skip(rows, pl.col("as_of").is_in(stale), "its quote, of {}, is of an earlier session", "as_of")
    return rows.with_columns(
        as_of=pl.when(pl.col("as_of").is_not_null() | pl.col("raw_as_of").is_null()).then(pl.lit(latest))
    )


def _read_expiries(
    rows: pl.DataFrame,
    order: DateOrder,
    zone: str,
    layout: Layout,
    venue: Venue | None,
    options: ImportOptions,
    assumptions: Assumptions,
) -> pl.Series:
    def without_nominal_time(text: str) -> str:
        local = resolve(text, zone).astimezone(ZoneInfo(zone))
        is_nominal = layout.expiry_time_is_nominal or local.time() == time()
        return local.date().isoformat() if is_nominal and not is_date(text) and layout is not PLAIN else text

    def day_in_month(text: str) -> str | None:
        if (found := read_month(text)) is None:
            return None
        if venue is not None:
            day = venue.expiry_in(*found)
        else:
            names = [options.underlying] if options.underlying else rows["underlying"].drop_nulls().unique()
            on_a_future = "future" in (options.market_kind, layout.market_kind) or any(map(is_future, names))
            day = None if on_a_future or found[1] else monthly_expiry(found[0])
        if day is None:
            raise InvalidInput(
                "ambiguous_expiry",
                f"The expiry {text!r} is a contract month, and the day on which these options expire is not known. "
                "Write dates in that column, or give `expiry` for a file of one month.",
            )
        (assumptions.add if venue else assumptions.warn)(
            "contract_month",
            f"The expiries are contract months, so {text} was taken to expire on {day:%A %Y-%m-%d}."
            + (
                ""
                if venue
                else " That is the US rule. For another market, give its `calendar` or write dates."
            ),
        )
        return day.isoformat()

    dates = mapped(_read_times(rows["expiry"], order, zone, layout), without_nominal_time, pl.String())
    if dates.count() == rows["expiry"].count():
        return dates
    unread = rows["expiry"].zip_with(
        dates.is_null() & rows["contract_expiry"].is_null(), dates.clear(len(dates))
    )
    return dates.fill_null(mapped(unread, day_in_month, pl.String()))


def _with_dates_of_symbols(
    rows: pl.DataFrame, zone: str, venue: Venue | None, assumptions: Assumptions
) -> pl.DataFrame:
    """A symbol gives the expiry where no column does, and checks the column where one does."""
    if not rows["contract_expiry"].count():
        return rows
    moved, contradicted = [], []
    for written, in_symbol in sorted(rows.select("expiry", "contract_expiry").drop_nulls().unique().rows()):
        day, named = resolve(written, zone).astimezone(ZoneInfo(zone)).date(), date.fromisoformat(in_symbol)
        if abs((day - named).days) > _NEAR_DAYS:
            contradicted.append(f"{written} {in_symbol}")
        elif day != named and (venue == CRYPTO or is_trading_day(named)):
            moved.append(f"{written} {in_symbol}")
            assumptions.add(
                "expiry_moved", f"The expiry {written} was moved to {in_symbol}, the day in the symbols."
            )
    pair = pl.concat_str("expiry", "contract_expiry", separator=" ")
    if contradicted:
        rows = skip(
            rows, pair.is_in(contradicted), "the symbol {} does not expire on {}", "contract", "expiry"
        )
    if moved:
        rows = rows.with_columns(
            expiry=pl.when(pair.is_in(moved)).then("contract_expiry").otherwise("expiry")
        )
    return rows.with_columns(pl.col("expiry").fill_null(pl.col("contract_expiry")))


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
    # What starts with its year, or is one long number, reads only one way.
    texts = texts.filter(~texts.str.contains(r"^[0-9]{4}"))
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


def _read_times(
    cells: pl.Series, order: DateOrder, clock: str, layout: Layout, keeps_midnight: bool = False
) -> pl.Series:
    """Each as a date or a UTC instant, in the API's spelling. `clock` is the zone of a time that names none."""

    def read(text: str) -> str | None:
        moment = read_moment(text, order)
        if not isinstance(moment, datetime):
            return moment.isoformat() if moment else None
        # Spreadsheets and data frames hold a date as its midnight. Only the plain layout may mean that instant.
        if moment.time() == time() and not ((layout is PLAIN or keeps_midnight) and moment.tzinfo):
            return moment.date().isoformat()
        # So is the Unix time of the market's own midnight.
        if (
            moment.tzinfo
            and not (layout is PLAIN or keeps_midnight)
            and (local := moment.astimezone(ZoneInfo(clock))).time() == time()
        ):
            return local.date().isoformat()
        return to_text(moment.replace(tzinfo=moment.tzinfo or ZoneInfo(clock)).astimezone(UTC))

    return mapped(cells, read, pl.String())


def _read_tenors(cells: pl.Series) -> pl.Series:
    """30d, 6M or 2 years, in years."""

    def read(text: str) -> float | None:
        match = TENOR.fullmatch(text)
        if match and not match[1]:
            # Overnight.
            return 1 / DAYS_PER_YEAR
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
