"""Estimates, what the engines keep, and stopping. How close an estimate comes is in `benchmarks.estimates`."""

import pkgutil

import numpy as np
import pytest

from smilecraft import memory
from smilecraft.engines.pde import backward
from smilecraft.engines.table import ENGINES, value_parts, values_cost
from smilecraft.engines.values import EVERYTHING, PRICE_ONLY
from smilecraft.market.columns import Vanillas
from smilecraft.market.curves import Curve
from smilecraft.market.market import Market
from smilecraft.processes.diffusion import Diffusion
from smilecraft.work import Stop, Stopped, stoppable
from tests.support.api import AS_OF

MARKET = Market(AS_OF, 100.0, Curve.flat(0.05), Curve.flat(0.0), np.arange(1, 9) / 4, np.full(8, 0.5))
PUTS = Vanillas.of(np.array([[0.6], [1.9]]), np.linspace(80, 120, 40), False, True)


class Skewed(Diffusion):
    def vols(self, spots, years):
        return 0.2 * (spots / 100.0) ** -0.3


class StopAfter(Stop):
    def __init__(self, checks):
        super().__init__()
        self.left = checks

    def check(self):
        self.left -= 1
        if self.left < 0:
            raise Stopped("enough")


@pytest.mark.parametrize("name", sorted({name for each in ENGINES for name in (each.cost, each.cells_cost)}))
def test_each_estimate_that_the_table_names_exists(name):
    assert callable(pkgutil.resolve_name(f"smilecraft.engines.{name}"))


def test_an_estimate_grows_with_the_accuracy_the_measures_and_the_rows():
    asked = [(PUTS[:1], PRICE_ONLY, "fast"), (PUTS, PRICE_ONLY, "fast"), (PUTS, EVERYTHING, "fast")]
    costs = [values_cost(Skewed(), MARKET, *each) for each in [*asked, (PUTS, EVERYTHING, "high")]]
    assert np.all(np.diff([cost.seconds for cost in costs]) > 0) and costs[-1].bytes > costs[0].bytes > 0


def test_values_are_the_same_with_no_room_to_keep_anything_and_in_small_pieces(monkeypatch):
    usual = value_parts(Skewed(), MARKET, PUTS, EVERYTHING).table
    monkeypatch.setattr(memory.kept, "limit", 1)
    monkeypatch.setattr(backward, "_POINTS_AT_ONCE", 1)
    monkeypatch.setattr(backward, "_VARIANCES_AT_ONCE", 5_000)
    np.testing.assert_array_equal(value_parts(Skewed(), MARKET, PUTS, EVERYTHING).table, usual)
    assert memory.kept.total < 2e6


@pytest.mark.parametrize("share", [0, 0.05, 0.3, 0.6, 0.99])
def test_a_valuation_that_is_stopped_leaves_nothing_wrong_for_the_next(share):
    with stoppable(counter := StopAfter(10**6)):
        value_parts(Skewed(), MARKET, PUTS, EVERYTHING)
    process, checks = Skewed(), int(share * (10**6 - counter.left))
    with stoppable(StopAfter(checks)), pytest.raises(Stopped):
        value_parts(process, MARKET, PUTS, EVERYTHING)
    again, fresh = (value_parts(each, MARKET, PUTS, EVERYTHING).table for each in (process, Skewed()))
    np.testing.assert_array_equal(again, fresh)
