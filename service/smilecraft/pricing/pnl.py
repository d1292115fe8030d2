"""Why a book made or lost what it did between two surfaces.

The book is carried from the first surface to the second one cause at a time: the clock, the spot, the
rates, the dividends, and last the volatility. Each step is a full revaluation, so the steps add up.
"""

from dataclasses import replace
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field
from typing_extensions import TypedDict

from smilecraft.engines.values import PRICE_ONLY, Accuracy
from smilecraft.errors import InvalidInput
from smilecraft.market.curves import Curve
from smilecraft.market.instants import to_text, years_between
from smilecraft.market.market import Market
from smilecraft.models.base import AnyModel
from smilecraft.models.surface import Surface
from smilecraft.numerics.arrays import Bools, Floats, Indices
from smilecraft.pricing.book import Book, Position, Positions, incomplete
from smilecraft.pricing.contracts import Contracts, Form
from smilecraft.pricing.instruments import Barrier, Expiring, Instrument
from smilecraft.pricing.valuation import value_contracts, value_instruments
from smilecraft.schema import Level, Name, Notice, Schema, described, nullable


class Settlement(Expiring):
    """The price that options of one expiry were settled at."""

    spot: Level


class PnlRequest(Schema):
    start_surface_id: Name
    end_surface_id: Name
    """Of the same underlying, and no earlier."""
    positions: Positions
    """As they stood at the start, and held throughout."""
    settlements: Annotated[list[Settlement], Field(max_length=1000)] = Field(default_factory=list)
    """For expiries between the two surfaces. One that is missing is settled at the end surface's spot."""
    accuracy: Accuracy = "standard"
    """A price error under 1e-4, 1e-5 and 1e-6 of spot."""


@described
class PnlParts(TypedDict):
    """In cash. The seven parts from `time` to `residual` add up to `pnl`."""

    start_value: float | None
    end_value: float | None
    """For what expired or was knocked out, the cash that it paid."""
    pnl: float | None
    """`end_value` less `start_value`."""
    time: float | None
    """The clock moves on, with the spot and the first surface held fixed."""
    delta: float | None
    """The first surface's model delta × the change in spot."""
    gamma: float | None
    """½ × its gamma × the change in spot, squared. For what expired, all of the spot's effect beyond delta."""
    volatility: float | None
    """The second surface takes the place of the first, in the second one's market."""
    rates: float | None
    """The rate curve becomes the second surface's."""
    dividends: float | None
    """The yield and the dividends to come become the second surface's."""
    residual: float | None
    """What the spot's move did beyond `delta` and `gamma`."""


@described
class PositionPnl(PnlParts):
    """One position, with its quantity and multiplier."""

    event: Literal["expired", "knocked_in", "knocked_out"] | None
    """What happened to it between the two surfaces."""
    error: Notice | None
    """Why the position has no numbers."""


@described
class PnlExplanation(TypedDict):
    """A book's change in value, by cause and by position."""

    start_spot: float
    end_spot: float
    years: float
    """The time between the two surfaces."""
    total: PnlParts | None
    """Null if any position cannot be valued."""
    residual_share: float | None
    """The total's residual over the sum of the sizes of its seven parts."""
    positions: list[PositionPnl]
    """In the request's order."""
    warnings: list[Notice]


def explain_pnl(start: Surface, end: Surface, request: PnlRequest) -> PnlExplanation:
    _check_comparable(start, end)
    first, second = start.model.market, end.model.market
    elapsed, book = years_between(first.as_of, second.as_of), Book.of(first, request.positions)
    contracts, errors = book.contracts, dict[int, Notice]()
    opening = value_contracts(start.model, first, contracts, frozenset({"delta", "gamma"}), request.accuracy)
    errors |= opening.errors
    expired = (contracts.years <= elapsed) & (contracts.form != Form.HELD)
    final_spots, warnings = _final_spots(
        first, second, contracts, np.flatnonzero(expired), request.settlements
    )
    # Prices after each step: time, spot, rates, dividends, volatility.
    steps = np.empty((5, len(contracts)))
    for spot in np.unique(final_spots).tolist():
        rows = np.flatnonzero(final_spots == spot)
        steps[:, rows] = contracts[rows].settlement(np.array([first.spot, *[spot] * 4]))[0]
    live = np.flatnonzero(contracts.years > elapsed)
    live = live[contracts.form[live] != Form.HELD]
    if live.size:
        steps[:, live] = _revalued(start.model, end.model, request, live, errors)
    table = _parts(opening.values.table[:3], steps, final_spots - first.spot, expired) * book.sizes
    table[:, list(errors)] = np.nan
    names, totals = list(PositionPnl.__annotations__), table.sum(axis=1)
    events = [_event(*each, first.spot) for each in zip(request.positions, final_spots, expired, strict=True)]
    positions = [
        dict(zip(names, [*row, None if index in errors else events[index], errors.get(index)], strict=True))
        for index, row in enumerate(nullable(table.T))
    ]
    return PnlExplanation(
        start_spot=first.spot,
        end_spot=second.spot,
        years=elapsed,
        total=None
        if errors
        else cast(PnlParts, dict(zip(PnlParts.__annotations__, nullable(totals), strict=True))),
        residual_share=None if errors else float(abs(totals[-1]) / max(np.abs(totals[3:]).sum(), 1e-300)),
        positions=cast(list[PositionPnl], positions),
        warnings=[*([incomplete(errors)] if errors else []), *warnings, *_cautions(start, end, elapsed)],
    )


def _revalued(
    start: AnyModel, end: AnyModel, request: PnlRequest, rows: Indices, errors: dict[int, Notice]
) -> Floats:
    """Prices of the positions at `rows` after each step. Failures are added to `errors`."""
    first, second = start.market, end.market
    elapsed = years_between(first.as_of, second.as_of)
    later = first.moved(now=elapsed)
    moved = later.moved(second.spot)
    rates, yields = _delayed(second.rates, elapsed), _delayed(second.yields, elapsed)
    with_rates = replace(moved, rates=rates, yields=yields if first.kind == "future" else first.yields)
    with_dividends = replace(
        with_rates,
        yields=yields,
        dividend_years=second.dividend_years + elapsed,
        dividend_amounts=second.dividend_amounts,
    )
    if moved.dividends_exceed_spot:
        detail = (
            "The start surface's dividends are worth about all of the end surface's spot. Check both markets."
        )
        raise InvalidInput("dividends_exceed_spot", detail, "/end_surface_id")
    instruments = [_as_it_stands(request.positions[row], first.spot) for row in rows.tolist()]
    prices = []
    for model, market in [
        *((start, each) for each in (later, moved, with_rates, with_dividends)),
        (end, second),
    ]:
        valued = value_instruments(model, market, instruments, PRICE_ONLY, request.accuracy)
        for row, error in valued.errors.items():
            errors.setdefault(int(rows[row]), error)
        prices.append(valued.values.price)
    return np.array(prices)


def _as_it_stands(position: Position, spot: float) -> Instrument:
    """A barrier that was touched at the start stays so, wherever the spot goes."""
    option = position.instrument
    if isinstance(option, Barrier) and option.is_touched(spot):
        return option.model_copy(update={"breached": True})
    return option


def _delayed(curve: Curve, years: float) -> Curve:
    """A later market's curve, on the clock of a market that many years earlier."""
    return Curve(np.append(0.0, curve.years + years), np.append(0.0, curve.integrals)) if years else curve


def _parts(opening: Floats, steps: Floats, spot_changes: Floats, expired: Bools) -> Floats:
    """The rows of `PnlParts`, for one unit."""
    price, delta, gamma = opening
    time, spot, rates, dividends, volatility = np.diff(steps, axis=0, prepend=price[None])
    by_delta = delta * spot_changes
    by_gamma = np.where(expired, spot - by_delta, 0.5 * gamma * spot_changes**2)
    parts = [time, by_delta, by_gamma, volatility, rates, dividends, spot - by_delta - by_gamma]
    return np.array([price, steps[-1], steps[-1] - price, *parts])


def _final_spots(
    first: Market, second: Market, contracts: Contracts, expired: Indices, settlements: list[Settlement]
) -> tuple[Floats, list[Notice]]:
    """The spot at which each contract ends the period."""
    given: dict[float, float] = {}
    elapsed, expiries = years_between(first.as_of, second.as_of), contracts.years[expired].tolist()
    for index, settlement in enumerate(settlements):
        years = settlement.years(first)
        if years in given or years not in expiries:
            detail = (
                f"/settlements/{index} repeats an expiry, or no position expires then between the two surfaces. "
                "Give the expiry and root as the position does."
            )
            raise InvalidInput("unused_settlement", detail, f"/settlements/{index}")
        given[years] = settlement.spot
    spots = np.full(len(contracts), second.spot)
    # What expires at the very start is already worth its payoff there.
    spots[expired] = [given.get(years, second.spot if years > 0.0 else first.spot) for years in expiries]
    assumed = sum(years not in given and 0.0 < years < elapsed for years in expiries)
    message = (
        f"{assumed} of the positions expired between the surfaces, and were settled at the end surface's spot. "
        "Give the real prices in settlements."
    )
    return spots, [Notice(code="settlement_assumed", message=message)] if assumed else []


def _event(position: Position, final_spot: float, expired: bool, first_spot: float) -> str | None:
    option = position.instrument
    if isinstance(option, Barrier) and option.is_touched(final_spot) and not option.is_touched(first_spot):
        return f"knocked_{option.knock}"
    return "expired" if expired else None


def _check_comparable(start: Surface, end: Surface) -> None:
    first, second = start.model.market, end.model.market
    pairs = {
        "underlying": (start.summary.underlying, end.summary.underlying),
        "market kind": (first.kind, second.kind),
        "timezone": (first.timezone, second.timezone),
    }
    for name, (one, other) in pairs.items():
        if one != other:
            detail = (
                f"The start surface's {name} is {one} and the end surface's is {other}. Name two that agree."
            )
            raise InvalidInput("surfaces_differ", detail, "/end_surface_id")
    if second.as_of < first.as_of:
        detail = f"The end surface, of {to_text(second.as_of)}, is before the start, {to_text(first.as_of)}. Swap them."
        raise InvalidInput("surfaces_out_of_order", detail, "/end_surface_id")


def _cautions(start: Surface, end: Surface, elapsed: float) -> list[Notice]:
    cautions = []
    if start.model.kind() != end.model.kind():
        message = "The surfaces are of different models, so volatility also holds the change of model."
        cautions.append(Notice(code="models_differ", message=message))
    if start.model.market.first_ex_date <= elapsed:
        message = "A cash dividend went ex between the surfaces. The cash that holders of the underlying get is not included."
        cautions.append(Notice(code="dividend_paid", message=message))
    return cautions
