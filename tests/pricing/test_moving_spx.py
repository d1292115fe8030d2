"""A modern index chain, whose first expiries are days apart, once the spot or the clock has moved."""

import functools

import numpy as np
import pytest

import smilecraft as sc
from smilecraft.valuation.prices import PriceRequest, price
from tests.pricing.books import GREEKS_ONLY, barrier, option
from tests.support.needs import market_data
from tests.support.panels import SPX_2026

pytestmark = pytest.mark.filterwarnings("ignore::smilecraft.SmilecraftWarning")

SPOT, DECEMBER = 7753.11, "2026-12-18"
RULES = ["sticky_strike", "sticky_moneyness", {"kind": "skew_stickiness", "ratio": 1.3}]
CALL, AMERICAN = (
    option("vanilla", "call", 7750, DECEMBER),
    option("vanilla", "put", 7750, DECEMBER, exercise="american"),
)
BARRIERS = [
    barrier("call", 7700, 8900, "up", "out", DECEMBER),
    barrier("put", 7700, 6800, "down", "out", DECEMBER),
]


@functools.cache
def chain():
    return sc.read_chain(market_data(f"panels/{SPX_2026}/2026-08-10.csv.gz"), underlying="SPX", spot=SPOT)


@functools.cache
def fitted(**filters):
    return sc.fit(chain(), filters=filters)


def prices(instruments, move, **fields):
    return (
        fitted()
        .price(instruments, spot=SPOT * (1 + move), greeks=[], implied=False, **fields)["price"]
        .to_numpy()
    )


@pytest.mark.parametrize("dynamics", RULES, ids=str)
def test_greeks_do_not_hang_on_the_first_expiries(dynamics):
    whole, without = (
        surface.price(
            [CALL, AMERICAN, *BARRIERS], dynamics=dynamics, greeks=["delta", "gamma"], implied=False
        )
        for surface in (fitted(), fitted(min_days=20))
    )
    for name in ("delta", "gamma"):
        assert without[name].to_numpy() == pytest.approx(whole[name].to_numpy(), abs=0.02 * whole[name][0])


def test_only_the_default_of_the_routes_is_warned_of():
    def warned(**fields):
        reply = price(fitted()._surface.model, PriceRequest(instruments=[CALL], **fields))
        return [each.code for each in reply["warnings"]]

    assert warned() == warned(greeks=[], spot=7800.0) == ["model_dynamics"]
    assert warned(greeks=["vega"]) == warned(dynamics={"kind": "model"}) == []


@pytest.mark.parametrize("dynamics", ["model", "sticky_strike"])
def test_moved_prices_converge_and_cells_are_those_prices(dynamics):
    moves, book = [-0.03, 0.01, 0.03], [AMERICAN, *BARRIERS]
    usual, fine = (
        np.array([prices(book, move, dynamics=dynamics, accuracy=accuracy) for move in moves])
        for accuracy in ("standard", "high")
    )
    assert usual == pytest.approx(fine, abs=(1e-5 if dynamics == "model" else 2e-5) * SPOT)
    # Cells have the accuracy `fast`.
    axes = GREEKS_ONLY | {"scenarios": {"spot_shifts": moves, "vol_shifts": [0]}}
    cells = [np.ravel(fitted().risk([each], dynamics=dynamics, **axes).scenarios.values) for each in book]
    assert np.transpose(cells) == pytest.approx(fine, abs=1e-4 * SPOT)


def test_a_move_too_large_for_its_rule_is_named():
    ladder = [option("vanilla", "call", strike, "2026-08-12") for strike in range(2000, 14000, 25)]

    def moved(move, dynamics):
        table = fitted().price(ladder, spot=SPOT * (1 + move), dynamics=dynamics, greeks=[])
        negative_probability = -np.diff(table["price"].to_numpy(), 2).clip(max=0).sum() / 25
        return [each.code for each in table.warnings], negative_probability > 1e-3

    assert moved(-0.5, RULES[2]) == moved(0.4, RULES[2]) == (["move_too_large"], True)
    assert moved(-0.1, RULES[2]) == moved(0.4, "sticky_moneyness") == ([], False)


def test_the_hours_between_two_last_expiries_do_not_go_on_for_ever():
    far = [option("vanilla", "call", 7750, "2027-08-20")]
    cut, whole = (surface.price(far).row(0, named=True) for surface in (fitted(max_days=131), fitted()))
    assert cut["price"] == pytest.approx(whole["price"], rel=0.02)
    assert cut["extrapolated"] and not whole["extrapolated"]


@pytest.mark.parametrize("dynamics", ["model", "sticky_strike"])
def test_time_does_not_close_the_gap_between_a_spot_and_its_forwards(dynamics):
    surface = sc.fit(market_data("chains/cboe_new__1.csv"))
    pair = [option("vanilla", right, 4500, "2022-06-17") for right in ("call", "put")]
    now, later = (
        surface.price(pair, dynamics=dynamics, valuation_time=day)["price"].to_numpy()
        for day in (None, "2022-02-07")
    )
    assert later - now == pytest.approx([-1.3, -1.5], abs=0.15)
