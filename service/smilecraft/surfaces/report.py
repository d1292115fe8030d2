"""How well a model reprices a snapshot."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from smilecraft.engines.implied_vols import implied_vols
from smilecraft.engines.values import PRICE_ONLY
from smilecraft.models.base import AnyModel
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.schema import Notice, Schema
from smilecraft.snapshots.export import quote_table
from smilecraft.snapshots.filters import Filters, exclusions
from smilecraft.snapshots.snapshot import Snapshot
from smilecraft.surfaces.fitting import Fitted

_POOR_SHARE_INSIDE, _POOR_VOL_RMSE = 0.9, 0.01
_MOST_CHECKED = 300


class FitReport(Schema):
    """The quotes that took part, repriced as the prices route does at `standard` accuracy."""

    quotes_used: int
    quotes_excluded: dict[str, int]
    """By flag, by filter, or `in_the_money` where the out-of-the-money quote of that strike was used."""
    inside_spread: float | None
    """Share of those with a bid below their ask that are priced between the two."""
    rmse: float | None
    """Root mean square of model less mid, in price."""
    mean_outside_spread: float | None
    """Mean distance in price beyond the bid or ask, with 0 for a quote inside."""
    vol_rmse: float | None
    """Root mean square of model less mid, in implied vol."""
    max_vol_error: float | None
    converged: bool
    iterations: int
    seconds: float
    """Time spent fitting."""


@dataclass(frozen=True, eq=False)
class _Repricing:
    prices: Floats
    vols: Floats
    errors: Floats
    # Distance beyond the bid or ask; NaN without a spread.
    outside: Floats


def _reprice(model: AnyModel, snapshot: Snapshot, rows: Indices) -> _Repricing:
    quotes, options = snapshot.quotes[rows], snapshot.options[rows]
    prices = model.vanillas(model.market, options, PRICE_ONLY).price
    outside = np.maximum(np.maximum(quotes.bid - prices, prices - quotes.ask), 0.0)
    vols = implied_vols(model.market, options, prices)
    return _Repricing(
        prices, vols, prices - snapshot.mids[rows], np.where(quotes.ask > quotes.bid, outside, np.nan)
    )


def fit_report(fitted: Fitted, snapshot: Snapshot, seconds: float) -> FitReport:
    rows = np.flatnonzero(fitted.exclusions == "")
    repriced = _reprice(fitted.model, snapshot, rows)
    vol_errors = _known(
        repriced.vols - implied_vols(fitted.model.market, snapshot.options[rows], snapshot.mids[rows])
    )
    errors, outside = _known(repriced.errors), _known(repriced.outside)
    spreads = np.count_nonzero(snapshot.half_spreads[rows])
    reasons, counts = np.unique(fitted.exclusions[fitted.exclusions != ""], return_counts=True)
    return FitReport(
        quotes_used=rows.size,
        quotes_excluded=dict(zip(reasons.tolist(), counts.tolist(), strict=True)),
        inside_spread=np.count_nonzero(outside == 0) / spreads if spreads else None,
        rmse=np.sqrt(np.mean(errors**2)) if errors.size else None,
        mean_outside_spread=outside.mean() if outside.size else None,
        vol_rmse=np.sqrt(np.mean(vol_errors**2)) if vol_errors.size else None,
        max_vol_error=np.abs(vol_errors).max() if vol_errors.size else None,
        converged=fitted.fit.converged,
        iterations=fitted.fit.iterations,
        seconds=seconds,
    )


def quality_warnings(report: FitReport) -> list[Notice]:
    warnings = []
    if not report.converged:
        message = "The fit stopped before it converged. Look at its residuals before relying on it."
        warnings.append(Notice(code="not_converged", message=message))
    cure = "Look at the residuals; stale quotes, a wrong market or too stiff a model are the usual causes."
    if report.inside_spread is not None and report.inside_spread < _POOR_SHARE_INSIDE:
        message = f"Only {report.inside_spread:.1%} of the quotes are repriced inside their spread. {cure}"
        warnings.append(Notice(code="poor_fit", message=message))
    elif report.inside_spread is None and report.vol_rmse is not None and report.vol_rmse > _POOR_VOL_RMSE:
        message = (
            f"The quotes are missed by {100 * report.vol_rmse:.1f} vol points in root mean square. {cure}"
        )
        warnings.append(Notice(code="poor_fit", message=message))
    return warnings


def early_exercise_warnings(fitted: Fitted, snapshot: Snapshot) -> list[Notice]:
    """Parity vouches for a European that was left out as in the money, but not for an American."""
    rows = np.flatnonzero(
        (fitted.exclusions == "in_the_money") & snapshot.options.is_american & (snapshot.half_spreads > 0)
    )
    rows = rows[:: rows.size // _MOST_CHECKED + 1]
    if not rows.size:
        return []
    prices = fitted.model.vanillas(fitted.model.market, snapshot.options[rows], PRICE_ONLY).price
    missed = np.mean(np.abs(prices - snapshot.mids[rows]) > snapshot.half_spreads[rows])
    if missed <= 1.0 - _POOR_SHARE_INSIDE:
        return []
    message = (
        f"About {missed:.0%} of the in-the-money Americans, which take no part in the fit, are repriced outside their spread. "
        "Their early exercise turns on the rate and on when dividends are paid: give market.rate and market.dividends."
    )
    return [Notice(code="early_exercise_misfit", message=message)]


def residual_table(model: AnyModel, snapshot: Snapshot, filters: Filters) -> pl.DataFrame:
    """The quotes that took part, by expiry and strike, each beside the model's price."""
    rows = np.flatnonzero(exclusions(snapshot, filters, model.fits_out_of_the_money) == "")
    repriced, half_spreads = _reprice(model, snapshot, rows), snapshot.half_spreads[rows]
    # A model may imply its own spot, and all the vols of a row must be in one market.
    table = quote_table(replace(snapshot.subset(rows), market=model.market)).drop(
        "price", "implied_vol", "flag", "discount"
    )
    return (
        table.with_columns(
            years=snapshot.options.years[rows],
            mid=snapshot.mids[rows],
            model_price=repriced.prices,
            model_vol=repriced.vols,
            error=repriced.errors,
            half_spreads=repriced.errors / np.where(half_spreads > 0, half_spreads, np.nan),
            inside_spread=pl.Series(repriced.outside, nan_to_null=True) == 0,
        )
        .fill_nan(None)
        .sort("expiry", "strike", maintain_order=True)
    )


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]
