"""A table's strikes, prices and vols."""

import polars as pl

from smilecraft.importers.assumptions import Assumptions
from smilecraft.importers.layouts import PLAIN
from smilecraft.importers.skips import skip
from smilecraft.importers.table import Table

_BOUNDS = {
    "strike": (1e-9, 1e12),
    "bid": (0.0, 1e12),
    "ask": (0.0, 1e12),
    "price": (0.0, 1e12),
    "implied_vol": (1e-8, 10.0),
}
# No table of vols in decimals is typically above this, and none in percent below.
_LOWEST_VOL_IN_PERCENT = 3.0


def raw(name: str) -> str:
    """The column that keeps a field's cells as they were written."""
    return f"raw_{name}"


def with_one_kind_of_quote(rows: pl.DataFrame, table: Table, assumptions: Assumptions) -> pl.DataFrame:
    """Bid and ask come before a price, and a price before a vol.

    The plain layout chooses row by row. Elsewhere the choice is the whole table's: a last trade among
    live quotes would be a stale price that looks exact.
    """
    kinds = [
        kind for kind in (("bid", "ask"), ("price",), ("implied_vol",)) if set(kind) <= table.headers.keys()
    ]
    taken = pl.lit(False)
    for kind in kinds:
        given = pl.any_horizontal(pl.col(raw(name)).is_not_null() for name in kind)
        chosen = (given if table.layout is PLAIN else (given & pl.col("is_quote")).any()) & ~pl.col("taken")
        rows = rows.with_columns(taken=taken).with_columns(
            *(pl.when(chosen).then(column) for name in kind for column in (name, raw(name))),
            taken=pl.col("taken") | chosen,
        )
        taken = pl.col("taken")
    if ("bid", "ask") not in kinds:
        rows = rows.with_columns(
            pl.when(False).then(column) for name in ("bid", "ask") for column in (name, raw(name))
        )
    if rows["price"].count() and table.layout is not PLAIN:
        _note_prices(rows, table.headers["price"], assumptions)
    rows = _with_decimal_vols(rows, table, assumptions)

    for name, (lowest, highest) in _BOUNDS.items():
        unreadable = pl.col(raw(name)).is_not_null() & pl.col(name).is_null()
        rows = skip(rows, unreadable, f"the {name} '{{}}' is not a number", raw(name))
        outside = ~pl.col(name).is_between(lowest, highest)
        rows = skip(rows, outside, f"the {name} {{}} is not between {lowest:g} and {highest:g}", name)
    # A quote with no figure at all is kept, as one with no market.
    two_sided = pl.col("price").is_null() & pl.col("implied_vol").is_null()
    return rows.with_columns(
        pl.when(two_sided).then(pl.col(name).fill_null(0.0).abs()) for name in ("bid", "ask")
    )


def _note_prices(rows: pl.DataFrame, header: str, assumptions: Assumptions) -> None:
    assumptions.add("prices", f"There are no bids and asks, so each price is the one under {header!r}.")
    settled = rows[raw("price")].cast(pl.String).str.contains("[sS]$").sum()
    if 0 < settled < rows["price"].count():
        assumptions.add(
            "settlements_and_trades",
            f"{settled:,} prices are the last settlement and {rows['price'].count() - settled:,} are later trades. "
            "They were made at different levels of the underlying, so expect a loose fit.",
        )


def _with_decimal_vols(rows: pl.DataFrame, table: Table, assumptions: Assumptions) -> pl.DataFrame:
    vol = pl.col("implied_vol")
    unmarked = ~pl.col(raw("implied_vol")).cast(pl.String).str.contains("%", literal=True)
    typical = rows.select(vol.filter(unmarked).median()).item()
    if typical is None:
        return rows
    header = table.headers["implied_vol"]
    threshold = _BOUNDS["implied_vol"][1] if table.layout is PLAIN else _LOWEST_VOL_IN_PERCENT
    if typical <= threshold and "%" not in header:
        return rows
    assumptions.add("percent", f"The vols under {header!r} were read as percentages.")
    return rows.with_columns(pl.when(unmarked).then(vol / 100).otherwise(vol))


def with_whole_strikes(rows: pl.DataFrame, assumptions: Assumptions) -> pl.DataFrame:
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
    # Through text, as 12340 / 1000 must be the same double as 12.34.
    return rows.with_columns((strike.cast(pl.Int64, strict=False).cast(pl.String) + "e-3").cast(pl.Float64))


def rights_by_slope(rows: pl.DataFrame) -> pl.Expr | None:
    """Which half of a row is the call: a call less a put falls as the strike rises."""
    level = pl.coalesce("price", pl.col("bid") + pl.col("ask"))
    signed = level * (1 - 2 * pl.col("side"))
    slope = rows.filter(pl.col("fault").is_null(), level > 0).select(pl.cov("strike", signed)).item()
    if not slope or slope != slope:
        return None
    return pl.when((pl.col("side") == 0) == (slope < 0)).then(pl.lit("call")).otherwise(pl.lit("put"))
