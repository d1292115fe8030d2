"""Every model on real chains. `benchmarks/models.py` gives the figures."""

import functools

import pytest

from benchmarks.models import DUMAS, SPECS
from smilecraft.surfaces.surface import SurfaceRequest, build_surface
from tests.support.panels import SPY_2013, panel_days, spx_2013_06_20


@functools.cache
def snapshot(name):
    return (spx_2013_06_20() if name == "SPX" else next(panel_days(SPY_2013))).snapshot()


@functools.cache
def report(chain, name):
    request = SurfaceRequest(
        snapshot_id="real",
        model=SPECS[name],
        filters=DUMAS | {"nearest_strikes": 12 if chain == "SPY" else None},
    )
    return build_surface(request, snapshot(chain)).summary.fit


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize("chain", ["SPX", "SPY"])
def test_it_converges_and_does_no_worse_than_one_vol(chain, name):
    assert report(chain, name).converged
    assert report(chain, name).rmse < 1.05 * report(chain, "constant").rmse


def test_a_two_factor_report_on_an_american_chain_is_a_fair_sample_and_says_so():
    request = SurfaceRequest(
        snapshot_id="real", model={"kind": "stochastic_local_vol"}, filters={"max_days": 200}
    )
    summary = build_surface(request, snapshot("SPY")).summary
    whole = build_surface(
        SurfaceRequest(snapshot_id="real", filters=request.filters), snapshot("SPY")
    ).summary
    assert "report_sampled" in [each.code for each in summary.warnings]
    assert summary.fit.quotes_used == whole.fit.quotes_used
    assert summary.fit.inside_spread == pytest.approx(whole.fit.inside_spread, abs=0.15)


def test_dumass_forms_rank_as_in_the_paper():
    errors = [report("SPX", name).rmse for name in ("constant", "quadratic 1", "quadratic 2", "quadratic 3")]
    assert errors == sorted(errors, reverse=True) and errors[1] < 0.5 * errors[0]
