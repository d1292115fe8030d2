"""What a historical study is asked to do."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from smilecraft.backtests.daily.buckets import edges_of
from smilecraft.backtests.daily.days import MOST_STRATEGIES, DailyRequest, Lag, Selection
from smilecraft.backtests.historical.underlying import HedgeWith
from smilecraft.backtests.strategy import Strategy, check_names
from smilecraft.schema import Count, Schema

_MOST_BUCKETS = 25_000


class HistoricalStrategy(Strategy):
    """The `implied` and `hull_white` deltas rest on each option's own market price, and fit no model."""

    fit_lag: Annotated[int, Field(strict=True, ge=0, le=260)] = 0
    """Hedge with the fit of this many stored days before, moved to today's spot, time and carry. The `implied`
    delta is then Black-Scholes at the vol that this fit gives the option."""

    @model_validator(mode="after")
    def _a_fit_to_lag(self) -> Self:
        if self.fit_lag and not self.needs_fit:
            raise ValueError(
                f"{self.delta_method.kind} uses no fit, so it has none to lag: leave fit_lag out"
            )
        return self

    @property
    def needs_fit(self) -> bool:
        method = self.delta_method
        if method.reads == "prices" or self.fit_lag:
            return method.reads != "prices"
        return method.reads == "smile" or (method.reads == "model" and self.has_own_model)


class Learning(Schema):
    """`minimum_variance` and `hull_white` learn by least squares on the one-day errors seen so far."""

    min_days: Count = 5
    """Hold the `implied` delta until this many days have been learned from."""
    window: Count | None = None
    """Learn from only this many of the latest stored days. By default, from all earlier ones."""

    @model_validator(mode="after")
    def _window_holds_enough(self) -> Self:
        if self.window is not None and self.window < self.min_days:
            raise ValueError(f"window is below min_days ({self.min_days}), so nothing would be learned")
        return self


class HistoricalRequest(DailyRequest):
    """On each stored day, refit, sell every selected option and hedge it."""

    kind: Literal["historical"]
    evaluate_from: date | None = None
    """No book opens before this date: earlier days only teach the learned methods."""
    options: Selection = Selection()
    """Which options are hedged. By default, every usable quote that has an implied vol."""
    strategies: Annotated[list[HistoricalStrategy], Field(min_length=1, max_length=MOST_STRATEGIES)]
    """All of them hedge the same options on the same days."""
    horizons: list[Lag] = Field(default=[1], min_length=1, max_length=60)
    """Stored trading days after which a book is scored."""
    rebalance_every: Lag = 1
    """Stored trading days between a book's trades."""
    hedge_with: HedgeWith = "forward"
    """The `spot`, with its dividends, or a `forward` or `future` that expires with the option."""
    cost_bps: Annotated[float, Field(strict=True, ge=0, le=1000)] = 0.0
    """Basis points of its value that each trade in a hedge costs, the first and the last included."""
    spread_share: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    """For gamma hedges: the share of the half-spread that each trade in a hedge option costs as well."""
    expiring: Literal["settle", "skip"] = "settle"
    """Whether an option that expires inside a horizon is settled and scored, or left out of that horizon."""
    learning: Learning = Learning()
    """How the coefficients that a `delta_method` leaves out are learned."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names([strategy.name for strategy in self.strategies])
        if len(set(self.horizons)) < len(self.horizons):
            raise ValueError("a horizon is listed twice")
        if self.spread_share and not any(strategy.hedges_gamma for strategy in self.strategies):
            raise ValueError("spread_share is a cost of hedge options, but no strategy neutralizes gamma")
        if self.learning != Learning() and not any(strategy.learns for strategy in self.strategies):
            raise ValueError("learning is set, but no strategy has coefficients left to learn")
        buckets = len(self.strategies) * len(self.horizons) * len(edges_of(self.buckets).labels())
        if buckets > _MOST_BUCKETS:
            raise ValueError(
                f"the result would have {buckets} buckets and the limit is {_MOST_BUCKETS}: "
                "ask for fewer strategies, horizons or edges"
            )
        return self
