import numpy as np
import pytest

from smilecraft.engines.values import EVERYTHING
from smilecraft.market.columns import Vanillas
from smilecraft.models.catalog import MODELS
from tests.pricing.books import UNDERLYING, barrier, column, held, option, post, straddle
from tests.support.api import after, codes, refused, succeeded, vanilla

SHORT_CALL = held(vanilla("call", 100), quantity=-1.0)
PUT = vanilla("put", 98, 1.1)
METHODS = [
    {"kind": "model"},
    {"kind": "implied"},
    {"kind": "sticky_moneyness"},
    {"kind": "minimum_variance", "weight": 0.3},
    {"kind": "hull_white", "a": -0.2, "b": 0.1, "c": -0.1},
]


@pytest.fixture
def coleman(api):
    """The absolute diffusion of Coleman, Kim, Li and Verma (2000)."""
    return api.given({"kind": "cev", "sigma": 0.4, "beta": 0.0}, rate=0.06)


def asked(api, surface, positions=SHORT_CALL, method=METHODS[0], **fields):
    return post(api, surface, "hedges", positions=positions, delta_method=method, **fields)


def hedge(*arguments, **fields):
    return succeeded(asked(*arguments, **fields))


@pytest.mark.parametrize(("kind", "shares"), [("model", 0.5596), ("implied", 0.6370)])
def test_colemans_short_call(api, coleman, kind, shares):
    result = hedge(api, coleman, method={"kind": kind})
    assert result["underlying_quantity"] == pytest.approx(shares, abs=5e-5)
    assert result["cash"] == pytest.approx(
        api.price(coleman, vanilla("call", 100))["price"] - 100 * result["underlying_quantity"]
    )
    assert result["after"]["value"] == pytest.approx(-result["cash"])
    assert result["after"]["delta"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("neutralize", "using"),
    [
        (["delta", "gamma"], [PUT]),
        (["vega"], [PUT]),
        (["delta", "gamma", "vega"], [PUT, vanilla("call", 105, 0.2)]),
    ],
)
def test_the_hedged_book_is_flat_when_repriced(api, coleman, neutralize, using):
    result = hedge(api, coleman, neutralize=neutralize, using=using)
    results = api.prices(coleman, [vanilla("call", 100), UNDERLYING, *using])
    sizes = [-1, result["underlying_quantity"], *result["quantities"]]
    for name, value in result["after"].items():
        repriced = column(results, name.replace("value", "price")) @ sizes
        assert repriced == pytest.approx(0 if name in neutralize else value, abs=1e-9)
    assert (result["underlying_quantity"] == 0) == ("delta" not in neutralize)


def test_sticky_moneyness_is_the_delta_of_a_surface_that_moves_with_the_spot(api, coleman):
    """A `cev` surface given at another spot is this one, scaled."""
    options = [vanilla("put", 90), vanilla("put", 110, 1, "american"), option("digital", "call", 105, 1.0)]
    options += [
        barrier("call", 100, 85, "down", "out"),
        barrier("put", 100, 80, "down", "in"),
        straddle(100, exercise="american"),
    ]
    low, high = (
        column(api.prices(api.given(coleman["model"], spot=spot, rate=0.06), options, accuracy="high"))
        for spot in (99.8, 100.2)
    )
    deltas = [hedge(api, coleman, held(each), METHODS[2])["before"]["delta"] for each in options]
    assert deltas == pytest.approx((high - low) / 0.4, abs=2e-4)


@pytest.mark.parametrize("method", METHODS[:4], ids=lambda method: method["kind"])
def test_a_barrier_out_of_reach_is_hedged_like_its_vanilla(api, skewed, method):
    far, plain = (
        hedge(api, skewed, held(each), method)["before"]
        for each in (barrier("put", 95, 1e4, "up", "out"), vanilla("put", 95))
    )
    assert far["delta"] == pytest.approx(plain["delta"], abs=2e-4)
    assert far["gamma"] == pytest.approx(plain["gamma"], rel=5e-3)


def test_blended_and_regressed_deltas_follow_their_formulas_for_each_right(api, coleman):
    blend = {"kind": "minimum_variance", "weight": 0.3, "put_weight": 0.6}
    regression = {"kind": "hull_white", "a": -0.2, "b": 0.1, "c": -0.1, "put_a": -0.25}
    for right, weight, a in (("call", 0.3, -0.2), ("put", 0.6, -0.25)):
        plain = vanilla(right, 95, 0.25)
        values = api.price(coleman, plain)
        implied = values["implied_delta"]
        assert hedge(api, coleman, held(plain), blend)["before"]["delta"] == pytest.approx(
            implied + weight * (values["delta"] - implied)
        )
        assert hedge(api, coleman, held(plain), regression)["before"]["delta"] == pytest.approx(
            implied + values["vega"] / (100 * 0.5) * (a + 0.1 * implied - 0.1 * implied**2)
        )


def test_implied_asset_holds_garcias_ratio_and_not_its_derivative(api, surface_of):
    surface, call = surface_of("implied_asset"), vanilla("call", 103, 0.25)
    model = api.app.state.service.surface(surface["id"]).model
    options = Vanillas.of(0.25, 103.0, True)
    ratio = model.hedge_ratios(model.market, options, model.vanillas(model.market, options, EVERYTHING))[0]
    assert hedge(api, surface, held(call, quantity=-1.0))["underlying_quantity"] == pytest.approx(ratio)
    assert abs(ratio - api.price(surface, call)["delta"]) > 1e-5


@pytest.mark.parametrize("kind", MODELS)
def test_every_model_hedges_with_every_method(api, surface_of, kind):
    surface, book = (
        surface_of(kind),
        held(vanilla("call", 100, 0.5), option("digital", "call", 105, 0.5), quantity=-1.0),
    )
    for method in METHODS:
        assert 0.3 < hedge(api, surface, book, method)["underlying_quantity"] < 0.9
        after_hedge = hedge(api, surface, book, method, neutralize=["delta", "gamma"], using=[PUT])["after"]
        assert [after_hedge["delta"], after_hedge["gamma"]] == pytest.approx([0, 0], abs=1e-12)


def test_spare_instruments_give_the_smallest_hedge(api, coleman):
    using = [PUT, vanilla("call", 110, 0.5), vanilla("put", 80, 2)]
    gammas = column(api.prices(coleman, [vanilla("call", 100), *using]), "gamma")
    result = hedge(api, coleman, neutralize=["delta", "gamma"], using=using)
    assert result["quantities"] == pytest.approx(np.linalg.pinv(gammas[None, 1:])[:, 0] * gammas[0])


def test_whole_lots_leave_less_than_half_a_lot(api, coleman):
    book = [{"instrument": vanilla("call", 100), "quantity": -37, "multiplier": 100}]
    lots = {"using_multiplier": 100, "hedge_with": {"kind": "spot", "multiplier": 50}, "whole_lots": True}
    result = hedge(api, coleman, book, neutralize=["delta", "gamma"], using=[PUT], **lots)
    assert result["underlying_quantity"] % 1 == result["quantities"][0] % 1 == 0
    assert 0 < abs(result["after"]["delta"]) <= 25
    assert 0 < abs(result["after"]["gamma"]) <= 50 * api.price(coleman, PUT)["gamma"]


def test_a_future_has_the_forwards_delta_and_costs_nothing(api, coleman):
    result = hedge(api, coleman, hedge_with={"kind": "future", "expiry": after(0.5)})
    assert result["underlying_quantity"] == pytest.approx(0.5596 * np.exp(-0.03), abs=5e-5)
    assert (result["cost"], result["cash"]) == (0, -result["before"]["value"])
    assert result["after"]["value"] + result["cash"] == pytest.approx(0, abs=1e-12)


def test_an_underlying_that_is_a_future_costs_nothing(api):
    result = hedge(api, api.given({"kind": "constant", "sigma": 0.2}, kind="future", rate=0.05))
    assert result["underlying_quantity"] > 0.5
    assert (result["cost"], result["cash"]) == (0, -result["before"]["value"])


@pytest.mark.parametrize(
    ("using", "pointer", "words"),
    [
        ([], "/using", "at least 1"),
        ([PUT, vanilla("put", 98, -0.1)], "/using/1", "expired"),
        ([vanilla("put", 98, 0)], "/using/0", "expired"),
        ([vanilla("call", 400, 0.01)], "/using/0", "no gamma"),
        ([vanilla("put", 300, 1, "american")], "/using/0", "no gamma"),
        ([UNDERLYING], "/using/0", "underlying"),
        ([PUT, vanilla("call", 100), PUT], "/using/2", "copy of /using/0"),
    ],
)
def test_a_singular_hedge_names_its_culprit(api, flat, using, pointer, words):
    problem = refused(asked(api, flat, neutralize=["delta", "gamma"], using=using))
    assert problem["errors"][0]["pointer"] == pointer and words in problem["detail"]


def test_gamma_and_vega_need_different_expiries(api, flat):
    both = ["gamma", "vega"]
    problem = refused(asked(api, flat, neutralize=both, using=[PUT, vanilla("call", 110, 1.1)]))
    assert "/using/0, /using/1" in problem["detail"]
    assert codes(hedge(api, flat, neutralize=both, using=[PUT, vanilla("call", 110, 1.105)])) == [
        "nearly_singular_hedge"
    ]


@pytest.mark.parametrize(
    ("positions", "method", "pointer"),
    [
        (SHORT_CALL, {"kind": "minimum_variance"}, "/delta_method"),
        (held(UNDERLYING), {"kind": "hull_white"}, "/delta_method"),
        (SHORT_CALL, {"kind": "hull_white", "a": 0.1}, "/delta_method"),
        (held(UNDERLYING, barrier("put", 95, 80, "down", "in")), METHODS[4], "/positions/1/instrument"),
        (held(UNDERLYING, vanilla("put", 95, -1)), METHODS[0], "/positions/1/instrument"),
    ],
)
def test_a_hedge_that_cannot_be_whole_is_refused(api, flat, positions, method, pointer):
    assert refused(asked(api, flat, positions, method))["errors"][0]["pointer"] == pointer
