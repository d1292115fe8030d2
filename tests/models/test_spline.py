import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from smilecraft.calibration.forward_pricer import ForwardPricer
from smilecraft.calibration.problem import Problem, Targets
from smilecraft.models.diffusions.spline_mesh import Mesh
from tests.models.chains import MARKET, colemans_calls, column, priced_quotes, refusal, snapshot_of
from tests.support.api import codes, vanilla
from tests.support.closed_forms import absolute_diffusion_call

EIGHT_KNOTS = {"kind": "spline", "spot_knots": [0.4, 0.8, 1.2, 1.6], "time_knots": [0, 1]}
SIX_KNOTS = {"kind": "spline", "spot_knots": [0.8, 1, 1.2], "time_knots": [0, 1]}
VOLS = [[0.32, 0.2, 0.17], [0.28, 0.23, 0.2]]
KNOWN = SIX_KNOTS | {"horizon": 1, "vols": VOLS}
LINE = {"kind": "spline", "spot_knots": [0.8, 1.2]}


@pytest.mark.parametrize("model", [EIGHT_KNOTS, {"kind": "spline"}], ids=["eight knots", "cross-validated"])
def test_colemans_calls_give_the_exact_deltas_and_gammas(api, model):
    strikes = np.arange(90.0, 111.0)
    results = api.prices(api.fit(colemans_calls(api), model), [vanilla("call", strike) for strike in strikes])
    up, middle, down = (absolute_diffusion_call(spot, strikes, 1.0) for spot in (100.1, 100, 99.9))
    assert column(results, "delta") == pytest.approx((up - down) / 0.2, rel=0.005)
    assert column(results, "gamma") == pytest.approx((up - 2 * middle + down) / 0.01, rel=0.03)


def test_it_is_the_natural_bicubic_through_its_knots(api):
    spots, times = [0.7, 0.9, 1.0, 1.3], [0, 0.25, 1]
    vols = [[0.4, 0.25, 0.2, 0.18], [0.35, 0.26, 0.23, 0.2], [0.3, 0.24, 0.22, 0.23]]
    surface = api.given(
        {"kind": "spline", "spot_knots": spots, "time_knots": times, "horizon": 2, "vols": vols}
    )
    grid = api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=[75, 95, 120], years=[0.2, 1.5])
    along_spot = CubicSpline(spots, vols, axis=1, bc_type="natural")([0.75, 0.95, 1.2])
    assert grid["local_vols"] == pytest.approx(CubicSpline(times, along_spot, bc_type="natural")([0.1, 0.75]))


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_it_recovers_its_own_knots(api, exercise):
    # Higher strikes are exercised at once, and say nothing of the volatility.
    snapshot = snapshot_of(api, KNOWN, strikes=range(80, 109, 4), rights=["put"], exercise=exercise)
    surface = api.fit(snapshot, SIX_KNOTS)
    assert surface["parameters"]["vols"] == pytest.approx(np.array(VOLS), abs=1e-3)


def test_the_jacobian_is_the_derivative_of_the_prices(api):
    dividends = [{"ex_date": "2025-05-01", "amount": 2}]
    market = api.app.state.service.surface(api.given(KNOWN, dividends=dividends, **MARKET)["id"]).model.market
    years, strikes = np.array([0.2, 0.6, 1.0]), np.array([95.0, 100.0, 115.0])
    targets = Targets(
        np.arange(3), years, strikes, np.ones(3, dtype=bool), np.array([7.0, 6.0, 4.0]), np.zeros(3)
    )
    pricer = ForwardPricer(Problem(market, targets, targets[:0], len(targets)))
    pricing = pricer.linear(Mesh([0.8, 1, 1.2], [0, 1], 1.0).basis(pricer.spots / 100, pricer.years), 0.01, 5)
    # The last parameter scales the spot.
    point = np.append(VOLS, 1.01)
    bumps = [(pricing(point + step)[0] - pricing(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(7)]
    assert pricing(point)[1] == pytest.approx(np.transpose(bumps), rel=1e-4, abs=1e-6)


def test_cross_validation_shows_every_score_and_takes_the_best(api):
    parameters = api.fit(api.snapshot(), {"kind": "spline"})["parameters"]
    best, *others = sorted(parameters["candidates"], key=lambda candidate: candidate["score"])
    assert best["chosen"] and len(others) > 4 and not any(other["chosen"] for other in others)
    assert (best["spot_knots"], best["time_knots"]) == (parameters["spot_knots"], parameters["time_knots"])


def test_cross_validation_does_not_spend_knots_on_noise(api):
    quotes = priced_quotes(api, api.given({"kind": "constant", "sigma": 0.3}, **MARKET), rights=["call"])
    noise = np.random.default_rng(1).normal(0, 0.02, len(quotes))
    noisy = [quote | {"price": quote["price"] + error} for quote, error in zip(quotes, noise, strict=True)]
    parameters = api.fit(api.snapshot(noisy, market=MARKET), {"kind": "spline"})["parameters"]
    assert np.size(parameters["vols"]) <= 3


@pytest.mark.parametrize(
    "bounds",
    [
        {"upper": 0.25},
        {"upper": [0.25, 1, 1], "lower": 0},
        {"upper": [0.25, 1, 1, 0.25, 1, 1]},
        {"upper": [[0.25, 1, 1], [0.25, 1, 1]]},
    ],
)
def test_bounds_hold_and_are_reported(api, bounds):
    surface = api.fit(snapshot_of(api, KNOWN), SIX_KNOTS | bounds)
    assert [row[0] for row in surface["parameters"]["vols"]] == pytest.approx([0.25, 0.25], abs=1e-4)
    assert "knots_on_bounds" in codes(surface)


def test_bounds_that_meet_hold_their_knots(api):
    surface = api.fit(api.snapshot(), LINE | {"lower": [0.3, 0.1], "upper": [0.3, 0.1]})
    assert surface["parameters"]["vols"] == [[0.3, 0.1]]


def test_a_quote_of_no_weight_has_no_say(api):
    quotes = priced_quotes(api, api.given(KNOWN, **MARKET), rights=["call"])
    quotes[5]["price"] += 1
    snapshot, weights = api.snapshot(quotes, market=MARKET), [float(row != 5) for row in range(len(quotes))]
    assert api.fit(snapshot, SIX_KNOTS | {"weights": weights})["parameters"]["vols"] == pytest.approx(
        np.array(VOLS), abs=1e-3
    )
    assert api.fit(snapshot, SIX_KNOTS)["parameters"]["vols"] != pytest.approx(np.array(VOLS), abs=1e-2)
    assert "one for each" in refusal(api, SIX_KNOTS | {"weights": weights[:-1]}, snapshot)
    assert "no bid-ask spreads" in refusal(api, SIX_KNOTS | {"weights": "spread"}, snapshot)


def test_weights_by_vega_or_spread_favour_the_wings(api):
    snapshot = api.snapshot()
    equal, *weighted = (
        api.fit(snapshot, SIX_KNOTS | {"weights": w}, filters={"rights": ["put"], "max_moneyness": 0.3})[
            "fit"
        ]
        for w in ("equal", "vega", "spread")
    )
    assert all(equal["rmse"] < fit["rmse"] for fit in weighted)
    assert weighted[0]["vol_rmse"] < equal["vol_rmse"]


@pytest.mark.parametrize(
    ("fields", "cure"),
    [
        ({"spot_knots": [1.2, 0.8]}, "sort them"),
        ({"time_knots": [0, 0.5, 0.5]}, "drop repeats"),
        ({"time_knots": [0, 1e-300, 1]}, "drop one"),
        ({"lower": 0.5, "upper": 0.2}, "Reduce lower or raise upper"),
        ({"lower": [0.1, 0.5], "upper": [0.3, 0.4]}, "bounds cross"),
        ({"lower": [0.1, 0.1, 0.1]}, "one for each spot knot"),
        ({"spot_knots": None, "lower": [0.1, 0.1]}, "need spot_knots"),
        ({"time_knots": [0, 1], "vols": [[0.2, 0.2], [0.2, 0.2]]}, "give horizon"),
        ({"spot_knots": list(range(1, 24))}, "use fewer knots"),
    ],
)
def test_bad_requests_say_what_to_change(api, fields, cure):
    assert cure in refusal(api, LINE | fields, colemans_calls(api))
