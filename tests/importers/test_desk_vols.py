"""Vols as desks keep them. Strikes by delta are checked against QuantLib's."""

import numpy as np
import pytest
import QuantLib as ql

from smilecraft.snapshots.export import quote_table
from tests.importers.samples import assumed, only_chain, read, refusal

DAY = {"underlying": "X", "as_of": "2025-01-02"}
VOLS = {(30, 180): 0.26, (30, 200): 0.21, (30, 220): 0.19, (91, 180): 0.25, (91, 200): 0.22, (91, 220): 0.2}


def vols_of(chain):
    days = (chain.quotes.options(chain.as_of).years * 365).round()
    points = zip(days.tolist(), chain.quotes.strike.round(9).tolist(), strict=True)
    return dict(zip(points, chain.quotes.implied_vol.round(9).tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "Strike,2025-02-01,2025-04-03\n180,0.26,0.25\n200,0.21,0.22\n220,0.19,0.2",
        "Strike;01.02.2025;03.04.2025\n180;26;25\n200;21;22\n220;19;20",
        "Vols of the desk\n\n,30d,13W\n180,26%,25%\n200,21%,22%\n220,19%,20%\nSource: the desk",
        "Expiry\\Strike;180;200;220\n01.02.2025;26,0;21,0;19,0\n03.04.2025;25,0;22,0;20,0",
        "Tenor,90%,ATM,110%\n30D,26,21,19\n91D,25,22,20",
        "days,90,100,110\n30,26,21,19\n91,25,22,20",
        "Moneyness,30d,91d\n0.9,0.26,0.25\n1.0,0.21,0.22\n1.1,0.19,0.2",
        "days,moneyness,vol\n30,90,26\n30,100,21\n30,110,19\n91,90,25\n91,100,22\n91,110,20",
    ],
)
def test_a_matrix_by_strike_or_by_percent_of_the_spot_gives_the_same_vols(text):
    assert vols_of(only_chain(text, spot=200, **DAY)) == VOLS


def test_a_gap_in_a_matrix_costs_one_vol():
    chain = only_chain("Strike,30d,91d\n180,0.26,\n200,0.21,0.22\n220,#N/A,0.2", spot=200, **DAY)
    assert vols_of(chain) == {key: vol for key, vol in VOLS.items() if vol not in (0.25, 0.19)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Strike,30d,91d\n180,21.5,24\n200,4.8,8.7\n220,0.3,2.1", "as prices do"),
        ("Tenor,ATM,25RR,25BF\n1M,8.1,,0.2\n3M,8.3,-0.5,0.3", "risk reversal"),
        ("Verfall,Basis,Geld,Brief\n2025-02-01,200,4.7,4.9\n2025-04-03,210,8.6,8.8", "expiry:Verfall"),
    ],
)
def test_what_is_no_matrix_of_vols_is_not_read_as_one(text, cause):
    assert cause in refusal(text, spot=200, **DAY).detail


@pytest.mark.parametrize(
    ("convention", "kind"),
    [
        ("forward", ql.DeltaVolQuote.Fwd),
        ("spot", ql.DeltaVolQuote.Spot),
        ("forward_premium_adjusted", ql.DeltaVolQuote.PaFwd),
        ("spot_premium_adjusted", ql.DeltaVolQuote.PaSpot),
    ],
)
@pytest.mark.parametrize(
    "text",
    [
        "Tenor,ATM,25D RR,25D BF,10D RR,10D BF,r,q\n2Y,11,-2,0.5,-4,1.5,5%,3%",
        "Tenor,10P,25P,ATM,25C,10C,r,q\n2Y,14.5,12.5,11,10.5,10.5,5%,3%",
        "T,delta,vol,r,q\n2,-0.1,14.5,5%,3%\n2,-0.25,12.5,5%,3%\n2,ATM,11,5%,3%\n2,0.25,10.5,5%,3%\n2,0.1,10.5,5%,3%",
    ],
    ids=["reversals", "wings", "rows"],
)
def test_vols_by_delta_have_quantlibs_strikes_under_each_convention(text, convention, kind):
    def calculator(right, vol):
        return ql.BlackDeltaCalculator(right, kind, 1.1, np.exp(-0.1), np.exp(-0.06), vol * 2**0.5)

    wings = [
        (ql.Option.Put, 0.145, -0.1),
        (ql.Option.Put, 0.125, -0.25),
        (ql.Option.Call, 0.105, 0.25),
        (ql.Option.Call, 0.105, 0.1),
    ]
    expected = [calculator(right, vol).strikeFromDelta(delta) for right, vol, delta in wings]
    expected.insert(2, calculator(ql.Option.Call, 0.11).atmStrike(ql.DeltaVolQuote.AtmDeltaNeutral))
    chain = only_chain(text, spot=1.1, delta_convention=convention, **DAY)
    order = np.argsort(chain.quotes.strike)
    assert chain.quotes.strike[order] == pytest.approx(expected, rel=1e-7)
    assert chain.quotes.implied_vol[order] == pytest.approx([0.145, 0.125, 0.11, 0.105, 0.105])
    assert chain.warnings == ()


def test_a_delta_convention_comes_from_a_title_or_is_warned_of():
    text = "Tenor,25P,ATM,25C,r,q\n1Y,12.5,11,10.5,5%,3%"
    stated = only_chain(text, spot=1.1, delta_convention="spot_premium_adjusted", **DAY)
    titled = only_chain(f"Spot delta and premium-adjusted\n{text}", spot=1.1, **DAY)
    assert titled.quotes.strike.tolist() == stated.quotes.strike.tolist() and not titled.warnings
    (warning,) = only_chain(text, spot=1.1, **DAY).warnings
    assert "forward deltas" in warning.message and "`delta_convention`" in warning.message
    at_forward = only_chain(text, spot=1.1, atm_convention="forward", **DAY)
    assert at_forward.quotes.strike[1] == pytest.approx(1.1 * np.exp(0.02))


@pytest.mark.parametrize(
    "text",
    [
        "T,strike,bid_vol,ask_vol\n0.5,180,0.25,0.27\n0.5,220,0.18,0.19",
        "T,strike,quote,vol\n0.5,180,bid,0.25\n0.5,180,mid,0.26\n0.5,180,ask,0.27\n0.5,220,ask,0.19\n0.5,220,mid,0.185\n0.5,220,bid,0.18",
        "Tenor,Side,180,220\n6M,Bid,25,18\n6M,Ask,27,19",
    ],
    ids=["columns", "rows", "matrix"],
)
def test_bid_and_ask_vols_become_one_quote_with_that_spread(text):
    reading = read(text, spot=200, rate=0.03, **DAY)
    quotes = quote_table(reading.chains[0].snapshot()).sort("strike")
    assert quotes.select("bid_vol", "ask_vol").to_numpy() == pytest.approx(
        np.array([[0.25, 0.27], [0.18, 0.19]])
    )
    assert "vol_sides" in assumed(reading)
