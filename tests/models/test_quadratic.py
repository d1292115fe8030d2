import numpy as np
import pytest

from tests.models.chains import MARKET, priced_quotes, refusal, snapshot_of
from tests.support.api import codes

COEFFICIENTS = {"a0": 0.2, "a1": -0.4, "a2": 0.6, "a3": 0.04, "a4": -0.02, "a5": 0.15}
TERMS = {"1": ["a0", "a1", "a2"], "2": ["a0", "a1", "a2", "a3", "a5"], "3": list(COEFFICIENTS)}


def known(form):
    return {
        "kind": "quadratic",
        "form": form,
        "coefficients": {name: COEFFICIENTS[name] for name in TERMS[form]},
    }


def present(coefficients):
    return {name: value for name, value in coefficients.items() if value is not None}


@pytest.mark.parametrize("form", TERMS)
def test_each_form_recovers_its_coefficients(api, form):
    fitted = api.fit(snapshot_of(api, known(form)), {"kind": "quadratic", "form": form})["parameters"]
    assert present(fitted["coefficients"]) == pytest.approx(known(form)["coefficients"], abs=2e-3)


def test_the_papers_units_describe_the_same_function(api):
    surface = api.given(known("3"), spot=370.0)
    a0, a1, a2, a3, a4, a5 = surface["parameters"]["paper_coefficients"].values()
    x, t = np.array([320.0, 400.0]), np.array([[0.1], [0.27]])
    grid = api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=x.tolist(), years=t.ravel().tolist())
    assert 100 * np.array(grid["local_vols"]) == pytest.approx(
        a0 + a1 * x + a2 * x**2 + a3 * t + a4 * t**2 + a5 * x * t
    )


def test_it_is_floored_at_one_percent(api):
    surface = api.given({"kind": "quadratic", "coefficients": {"a0": 0.2, "a1": -2, "a2": 0}})
    grid = api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=[105, 120], years=[0.5])
    assert grid["local_vols"][0] == pytest.approx([0.1, 0.01])


@pytest.mark.parametrize(
    "truth", [None, known("1"), {"kind": "constant", "sigma": 0.3}], ids=["skew", "form 1", "flat"]
)
def test_a_higher_form_never_fits_worse(api, truth):
    snapshot = snapshot_of(api, truth) if truth else api.snapshot()
    first, second, third = (
        api.fit(snapshot, {"kind": "quadratic", "form": form})["fit"]["rmse"] for form in TERMS
    )
    assert first >= second >= third


@pytest.mark.parametrize("kind", ["quadratic", "ad_hoc"])
def test_switching_counts_the_expiries(api, kind):
    snapshot = api.snapshot()
    forms = [
        api.fit(snapshot, {"kind": kind}, filters={"max_days": days})["parameters"]["form"]
        for days in (30, 91, 182, 365)
    ]
    assert forms == ["1", "2", "3", "3"]


@pytest.mark.parametrize("kind", ["quadratic", "ad_hoc"])
def test_a_market_quieter_than_the_floor_is_warned_of(api, kind):
    snapshot = snapshot_of(
        api, {"kind": "constant", "sigma": 0.005}, strikes=[101, 101.2, 101.4, 101.6], years=[0.5]
    )
    assert "floored" in codes(api.fit(snapshot, {"kind": kind}))


def test_time_terms_on_one_expiry_are_warned_of(api):
    assert "too_few_expiries" in codes(
        api.fit(api.snapshot(), {"kind": "quadratic", "form": "2"}, filters={"max_days": 30})
    )


def test_a_stale_index_level_is_implied_in_the_same_fit(api):
    calls = priced_quotes(api, api.given(known("2"), **MARKET), rights=["call"])
    snapshot = api.snapshot(calls, market=MARKET | {"spot": 99.2})
    surface = api.fit(snapshot, {"kind": "quadratic", "form": "2", "imply_spot": True})
    assert surface["parameters"]["spot"] == pytest.approx(100, abs=2e-3)
    assert present(surface["parameters"]["coefficients"]) == pytest.approx(
        known("2")["coefficients"], abs=3e-3
    )
    assert (
        surface["fit"]["rmse"]
        < 1e-3
        < 0.02
        < api.fit(snapshot, {"kind": "quadratic", "form": "2"})["fit"]["rmse"]
    )


def test_a_given_coefficient_is_held(api):
    surface = api.fit(api.snapshot(), {"kind": "quadratic", "form": "1", "coefficients": {"a2": 0.5}})
    assert surface["parameters"]["coefficients"]["a2"] == 0.5


def test_a_coefficient_outside_the_form_is_refused(api):
    assert "no a4" in refusal(api, known("3") | {"form": "2"})
