"""A table's strikes, prices, vols and rates."""

import polars as pl

from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.fields import MARKET_NUMBERS, NUMBERS, raw
from smilecraft.importers.layouts import PLAIN
from smilecraft.importers.options import DecimalMark
from smilecraft.importers.skips import kept, skip
from smilecraft.importers.spellings.numbers import read_numbers, without_float32_noise
from smilecraft.importers.table import Table

_BOUNDS = {
    "strike": (1e-9, 1e12),
    "bid": (0.0, 1e12),
    "ask": (0.0, 1e12),
    "price": (0.0, 1e12),
    "implied_vol": (0.0, 10.0),
}
# No table of vols in decimals is typically above this, and none in percent below.
_LOWEST_VOL_IN_PERCENT = 3.0


def with_figures(
    rows: pl.DataFrame, table: Table, mark: DecimalMark | None, assumptions: Assumptions
) -> pl.DataFrame:
    """Turns the fields that are numbers into numbers, and skips the quotes whose own are unusable."""
    rows = _with_one_kind_of_quote(rows, table).with_columns(
        pl.col(name).alias(raw(name)) for name in NUMBERS
    )
    # Barchart writes the right after the strike, and an s after a settlement price.
    for name, suffix in (("strike", "[CPcp]"), ("price", "[sS]")):
        if rows.schema[name] == pl.String:
            rows = rows.with_columns(pl.col(name).str.replace(rf"([0-9]) ?{suffix}$", "${1}"))
    numbers = read_numbers({name: rows[name] for name in NUMBERS}, mark)
    if table.layout.single_precision:
        numbers = {name: without_float32_noise(values) for name, values in numbers.items()}
    rows = rows.with_columns(**numbers)
    if table.layout.strikes_in_thousandths and rows["strike"].count():
        rows = _with_whole_strikes(rows, assumptions)
    if rows["price"].count() and table.layout is not PLAIN:
        _note_prices(rows, table.headers["price"], assumptions)
    rows = _with_market_figures(_without_percentages(rows, table, assumptions), assumptions)

    for name, (lowest, highest) in _BOUNDS.items():
        if rows[raw(name)].count():
            rows = skip(rows, _is_unreadable(name), f"the {name} '{{}}' is not a number", raw(name))
            outside = ~pl.col(name).is_between(lowest, highest)
            rows = skip(rows, outside, f"the {name} {{}} is not between {lowest:g} and {highest:g}", name)
    # A quote with no figure at all is kept, as one with no market.
    two_sided = pl.col("price").is_null() & pl.col("implied_vol").is_null()
    return rows.with_columns(pl.when(two_sided).then(pl.col("bid", "ask").fill_null(0.0).abs()))


def _is_unreadable(name: str) -> pl.Expr:
    return pl.col(raw(name)).is_not_null() & pl.col(name).is_null()


def _with_one_kind_of_quote(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Bid and ask come before a price, and a price before a vol.

    The plain layout chooses row by row. Elsewhere the choice is the whole table's: a last trade among
    live quotes would be a stale price that looks exact.
    """

    def is_given(*names: str) -> pl.Expr:
        given = pl.any_horizontal(pl.col(names).is_not_null())
        return given if table.layout is PLAIN else given.any()

    if not {"bid", "ask"} <= table.headers.keys():
        rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in ("bid", "ask"))
    return rows.with_columns(
        pl.when(~is_given("bid", "ask")).then("price"),
        pl.when(~is_given("bid", "ask", "price")).then("implied_vol"),
    )


def _with_market_figures(rows: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """One bad cell among these costs no quote, since other rows repeat it."""
    for name in MARKET_NUMBERS:
        if rows[raw(name)].count() > rows[name].count():
            line, cell = rows.filter(_is_unreadable(name)).select("line", raw(name)).row(0)
            assumptions.add(
                "cell_ignored",
                f"The {name} {str(cell)[:40]!r} on line {line} is not a number and was left out.",
            )
    bid, ask = pl.col("spot_bid"), pl.col("spot_ask")
    spot = pl.coalesce(
        pl.when(pl.col("spot") != 0).then("spot"), pl.when(bid > 0, ask > 0).then((bid + ask) / 2)
    )
    return rows.with_columns(spot=pl.when(pl.col("spot_source").ne_missing("implied")).then(spot))


def _note_prices(rows: pl.DataFrame, header: str, assumptions: Assumptions) -> None:
    assumptions.add("prices", f"There are no bids and asks, so each price is the one under {header!r}.")
    settled = rows[raw("price")].cast(pl.String).str.contains("[sS]$").sum()
    if 0 < settled < rows["price"].count():
        assumptions.add(
            "settlements_and_trades",
            f"{settled:,} prices are the last settlement and {rows['price'].count() - settled:,} are later trades. "
            "They were made at different levels of the underlying, so expect a loose fit.",
        )


def _without_percentages(rows: pl.DataFrame, table: Table, assumptions: Assumptions) -> pl.DataFrame:
    """For vols and rates in percent whose cells do not say so."""
    largest_vol = _BOUNDS["implied_vol"][1] if table.layout is PLAIN else _LOWEST_VOL_IN_PERCENT
    for name in ("implied_vol", "rate", "dividend_yield"):
        if not rows[name].count():
            continue
        unmarked = ~pl.col(raw(name)).cast(pl.String).str.contains("%", literal=True)
        bare = pl.col(name).filter(unmarked)
        too_large = bare.median() > largest_vol if name == "implied_vol" else bare.abs().max() > 1
        if rows.select(unmarked.any() & (too_large | ("%" in table.headers[name]))).item():
            assumptions.add("percent", f"The numbers under {table.headers[name]!r} were read as percentages.")
            rows = rows.with_columns(
                pl.when(unmarked).then(_shifted(pl.col(name), 2)).otherwise(name).alias(name)
            )
    return rows


def _shifted(values: pl.Expr, places: int) -> pl.Expr:
    """Divided by a power of ten through text, so that 12340 gives the same double as a written 12.34."""
    exact = (values.cast(pl.String) + f"e-{places}").cast(pl.Float64, strict=False)
    return exact.fill_null(values / 10**places)


def _with_whole_strikes(rows: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
    """For a vendor that multiplies strikes by 1000, which many users undo before they save the file."""
    strike, dearest = pl.col("strike"), pl.max_horizontal("ask", "price")
    # Times 1000, a strike ends in 0 and dwarfs the price of all but the deepest calls.
    multiplied = ((strike % 10 == 0).mean() > 0.99) & ((dearest / strike).median().fill_null(0.0) < 0.002)
    if not rows.filter("is_quote").select(multiplied).item():
        assumptions.add(
            "strike_scale", "The strikes were taken as they are: they are not multiplied by 1000."
        )
        return rows
    assumptions.add("strike_scale", "The strikes were divided by 1000.")
    return rows.with_columns(_shifted(strike, 3))


def first_right_by_slope(rows: pl.DataFrame) -> str | None:
    """The right of a row's left half, if the prices show it: calls fall and puts rise with the strike."""
    level = pl.coalesce("price", pl.col("bid") + pl.col("ask"))
    slopes = dict(kept(rows).filter(level > 0).group_by("side").agg(pl.cov("strike", level)).rows())
    left, right = slopes.get(0) or 0.0, slopes.get(1) or 0.0
    return "call" if left < 0 < right else "put" if right < 0 < left else None
