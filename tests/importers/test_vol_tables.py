import math

import pytest

from tests.importers.samples import assumed, only_chain, read, refusal

GIVEN = {"underlying": "X", "as_of": "2023-03-14"}


@pytest.mark.parametrize(
    ("header", "cells", "years"),
    [
        ("T", ("0.175", "5.07222222222222"), (0.175, 5.07222222222222)),
        ("T", ("1", "2"), (1, 2)),
        ("days", ("13", "703"), (13 / 365, 703 / 365)),
        ("Maturity (days)", ("7", "14"), (7 / 365, 14 / 365)),
        ("Expiry", ("1", "378"), (1 / 365, 378 / 365)),
        ("Maturity", ("0,5", "2"), (0.5, 2)),
        ("tenor", ("1W", "6M"), (7 / 365, 0.5)),
        ("expiry", ("2023-03-15", "2023-04-13"), (1 / 365, 30 / 365)),
    ],
)
def test_time_comes_back_as_that_many_years(header, cells, years):
    text = "\n".join([f"{header};strike;implied_vol", *(f"{cell};100;20%" for cell in cells)])
    chain = only_chain(text, **GIVEN)
    assert chain.quotes.options(chain.as_of).years == pytest.approx(years, abs=1e-13)


def test_small_whole_numbers_need_their_unit():
    text = "Maturity,strike,iv\n1,100,0.2\n5,100,0.2"
    assert "`time_unit`" in refusal(text, **GIVEN).detail
    chain = only_chain(text, time_unit="years", **GIVEN)
    assert chain.quotes.options(chain.as_of).years.tolist() == [1, 5]


@pytest.mark.parametrize("yields", [(0.01, 0.01), (0.01, 0.03)])
def test_rates_and_yields_by_expiry_give_their_forwards_and_discounts(yields):
    terms = list(zip((0.5, 2.0), (0.03, 0.04), yields, strict=True))
    rows = [f"{years},{strike},0.2,100,{r},{q}" for years, r, q in terms for strike in (90, 110)]
    chain = only_chain("\n".join(["T,strike,implied_vol,spot,r,q", *rows]), **GIVEN)
    expiries = chain.snapshot().summary.expiries
    assert [each.forward for each in expiries] == pytest.approx(
        [100 * math.exp((r - q) * t) for t, r, q in terms], rel=1e-12
    )
    assert [each.discount for each in expiries] == pytest.approx(
        [math.exp(-r * t) for t, r, _ in terms], rel=1e-12
    )
    assert chain.quotes.is_call.tolist() == [False, True] * 2


def test_forwards_and_discounts_are_kept_as_given():
    text = "T,strike,implied_vol,forward,discount\n1,100,0.2,105,0.97\n2,100,0.2,108,0.93"
    expiries = only_chain(text, **GIVEN).snapshot().summary.expiries
    assert [number for each in expiries for number in (each.forward, each.discount)] == pytest.approx(
        [105, 0.97, 108, 0.93]
    )


def test_percentages_without_their_sign_are_recognised_and_reported():
    reading = read("T,K,Vol,S,Rate (%)\n1,100,20.7,100,0.5", **GIVEN)
    (chain,) = reading.chains
    assert (chain.quotes.implied_vol[0], chain.inputs.rate) == (0.207, 0.005)
    assert "percent" in assumed(reading)


def test_an_impossible_rate_is_refused():
    assert refusal("T,strike,implied_vol,spot,r\n1,100,0.2,100,500", **GIVEN).code == "invalid_market"
