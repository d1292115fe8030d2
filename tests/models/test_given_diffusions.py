"""`cev`, `shifted_lognormal` and `table`, and the accuracy of every freely shaped local volatility."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import solve_banded

from tests.models.chains import MARKET, column, refusal, snapshot_of
from tests.support.api import vanilla
from tests.support.closed_forms import absolute_diffusion_call, black_scholes

TABLE = {
    "kind": "table",
    "spots": [80, 100, 120],
    "years": [0.25, 1],
    "vols": [[0.35, 0.2, 0.15], [0.3, 0.25, 0.2]],
}


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        ("cev", {"sigma": 0.25, "beta": -0.5}),
        ("shifted_lognormal", {"sigma": 0.15, "shift": 60.0}),
        ("shifted_lognormal", {"sigma": 0.4, "shift": -40.0}),
    ],
)
def test_parameters_are_recovered_with_either_held_or_none(api, kind, truth):
    snapshot = snapshot_of(api, {"kind": kind, **truth})
    for held in ({}, *({name: value} for name, value in truth.items())):
        parameters = api.fit(snapshot, {"kind": kind, **held})["parameters"]
        assert parameters == pytest.approx(truth, rel=2e-3) and parameters.items() >= held.items()


@pytest.mark.parametrize(("sigma", "shift"), [(0.12, 50), (0.5, -50)])
@pytest.mark.parametrize("spot", [100, 90])
def test_shifted_lognormal_gives_its_smile_back_at_any_spot(api, sigma, shift, spot):
    surface = api.given(
        {"kind": "shifted_lognormal", "sigma": sigma, "shift": shift}, kind="future", rate=0.03
    )
    strikes = np.array([70.0, 90, 100, 130])
    vols = api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=strikes.tolist(), years=[1], spot=spot)[
        "implied_vols"
    ][0]
    expected = black_scholes(spot + shift, strikes + shift, 1, 0, 0, sigma)
    assert black_scholes(spot, strikes, 1, 0, 0, np.array(vols)) == pytest.approx(expected, abs=1e-3)


def test_a_shift_below_minus_the_spot_is_refused(api):
    assert "above -100" in refusal(api, {"kind": "shifted_lognormal", "sigma": 0.2, "shift": -100})


def test_a_table_is_linear_between_its_points_and_flat_outside(api):
    grid = api.read(
        f"/v1/surfaces/{api.given(TABLE)['id']}/grid", strikes=[50, 90, 200], years=[0.1, 0.625, 3]
    )
    assert grid["local_vols"] == pytest.approx(
        np.array([[0.35, 0.275, 0.15], [0.325, 0.275, 0.175], [0.3, 0.275, 0.2]])
    )


def test_a_table_of_the_absolute_diffusion_gives_its_prices_at_a_moved_spot(api):
    spots, strikes = np.geomspace(4, 400, 900), np.array([80.0, 100, 120])
    surface = api.given(
        {"kind": "table", "spots": spots.tolist(), "years": [1], "vols": [(40 / spots).tolist()]}, rate=0.06
    )
    results = api.prices(surface, [vanilla("call", strike, 0.5) for strike in strikes], spot=108.0)
    assert column(results) == pytest.approx(absolute_diffusion_call(108, strikes, 0.5), abs=1e-3)


def test_a_table_in_time_alone_gives_its_mean_variance(api):
    surface = api.given({"kind": "table", "spots": [100], "years": [0, 1], "vols": [[0.1], [0.4]]})
    assert api.price(surface, vanilla("call", 110))["implied_vol"] == pytest.approx(np.sqrt(0.07), abs=1e-5)


@pytest.mark.parametrize(
    ("fields", "cure"),
    [
        ({"vols": [[0.3, None, 0.2], [0.3, 0.2, 0.2]]}, "vols[0][1] is a hole: fill it in"),
        ({"vols": [[0.3, 0.2, 0.2], [0.3, 0.2]]}, "one for each of the 3 spots"),
        ({"vols": [[0.3, 0.2], [0.3, 0.2], [0.3, 0.2]]}, "one for each of the 2 years"),
        ({"vols": [[0.3, 0.2, 0.2], [0.3, -0.2, 0.2]]}, "/model/vols/1/1"),
        ({"spots": [80, 120, 100]}, "sort them"),
    ],
)
def test_a_bad_table_says_what_to_change(api, fields, cure):
    assert cure in refusal(api, TABLE | fields)


def plain_puts(model, strikes, years, size=1500):
    """Crank-Nicolson on an even grid of the spot, with a strike on a node, then Richardson's extrapolation."""

    def solve(nodes, steps):
        spots = np.linspace(0, 300, nodes + 1)
        values, index = np.maximum(strikes - spots[:, None], 0), np.arange(nodes + 1)
        times = years * (1 - np.linspace(0, 1, steps + 1) ** 2)
        for step, (end, start) in enumerate(pairwise(times)):
            variance = (
                model.vols(np.maximum(spots, 1e-9)[None], np.array([(start + end) / 2]))[0] * index
            ) ** 2
            down, up = (variance - 0.025 * index) / 2, (variance + 0.025 * index) / 2
            down[-1] = up[-1] = 0
            implicit = (end - start) * (1.0 if step < 4 else 0.5)
            bands = np.array(
                [np.roll(-implicit * up, 1), 1 + implicit * (up + down + 0.04), np.roll(-implicit * down, -1)]
            )
            solved = solve_banded((1, 1), bands, values)
            values = solved if step < 4 else 2 * solved - values
        return values[nodes // 3]

    return (4 * solve(2 * size, 400) - solve(size, 200)) / 3


@pytest.mark.parametrize(
    "spec",
    [
        TABLE,
        {
            "kind": "table",
            "spots": [70, 90, 93, 96, 110, 130],
            "years": [0.25, 1],
            "vols": [[0.5, 0.3, 0.15, 0.3, 0.1, 0.3], [0.4, 0.3, 0.3, 0.2, 0.2, 0.4]],
        },
        {
            "kind": "spline",
            "spot_knots": [0.7, 0.9, 1, 1.1, 1.3],
            "time_knots": [0, 1],
            "horizon": 1,
            "vols": [[0.6, 0.3, 0.18, 0.1, 0.2], [0.4, 0.27, 0.22, 0.17, 0.15]],
        },
        {"kind": "quadratic", "coefficients": {"a0": 0.19, "a1": -1.5, "a2": -1}},
        {"kind": "quadratic", "coefficients": {"a0": 0.2, "a1": -1.2, "a2": 1, "a3": 0.03, "a5": 0.5}},
    ],
    ids=["table", "jagged table", "spline", "quadratic on its floor", "quadratic in time"],
)
def test_each_accuracy_holds_against_an_independent_solver(api, spec):
    surface, strikes = api.given(spec, **MARKET), np.array([80.0, 92, 100, 106, 112])
    expected = plain_puts(api.app.state.service.surface(surface["id"]).model, strikes, 1.0)
    for accuracy, tolerance in (("fast", 1e-2), ("standard", 1e-3), ("high", 1e-4)):
        results = api.prices(
            surface, [vanilla("put", strike) for strike in strikes], greeks=[], accuracy=accuracy
        )
        assert column(results) == pytest.approx(expected, abs=tolerance), accuracy
