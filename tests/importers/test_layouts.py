import pytest

from smilecraft.importers.layouts import VENDORS
from smilecraft.market.instants import to_text
from tests.importers.samples import (
    CONTEXT,
    FIXTURES,
    QUOTES,
    assumed,
    expiries_of,
    only_chain,
    quotes_of,
    read,
    refusal,
)

_DAY = {"as_of": "2023-03-14"}
_BARCHART = {"filename": "$spx-options-exp-2023-05-19-monthly-near-the-money-stacked-03-14-2023.csv"}
_FUTURES = {
    "filename": "esm23-options-american-options-exp-06_16_23-show-all-stacked-intraday-03-13-2023.csv"
}
_NSE = {"filename": "option-chain-ED-NIFTY-25-May-2023.csv"} | _DAY
# The file, its parameters, and then: layout, underlying, as_of, expiry, spot, exercise.
CASES = [
    ("plain.csv", {}, "plain SPX 2023-03-14T20:00 2023-05-19T13:30 4001.5 european"),
    ("cboe.csv", {}, "cboe SPX 2023-03-17T20:00 2023-05-19T20:00 4001.5 european"),
    ("cboe_2019.dat", {}, "cboe SPX 2019-03-12T09:10 2019-05-03T20:00 4001.5 european"),
    ("cboe_2012.csv", {}, "cboe SPX 2012-03-13T15:20 2012-05-18T13:30 4001.5 european"),
    # 21 March 2008 was Good Friday.
    ("cboe_2008.csv", {}, "cboe SPX 2008-01-15T21:00 2008-03-20T13:30 4001.5 european"),
    ("cboe.json", {}, "cboe_json RUT 2023-03-14T20:00 2023-05-19T13:30 4001.5 european"),
    ("cboe_datashop.csv", {}, "cboe_datashop SPX 2005-03-15T21:00 2005-05-20T13:30 4001.5 european"),
    (
        "optionsdx.csv",
        {"underlying": "SPX"},
        "optionsdx SPX 2014-02-11T21:00 2014-04-17T13:30 4001.5 european",
    ),
    (
        "optionsdx.csv",
        {"filename": "spy_eod_201402.txt"},
        "optionsdx SPY 2014-02-11T21:00 2014-04-16T20:00 4001.5 american",
    ),
    ("optionmetrics.csv", {}, "optionmetrics SPX 2023-03-14T20:00 2023-05-19T20:00 None european"),
    ("ivolatility.csv", {}, "ivolatility ACME 2014-03-04T21:00 2014-05-02T20:00 4001.5 american"),
    (
        "historical_option_data.csv",
        {},
        "historical_option_data SPX 2023-03-14T20:00 2023-05-31T20:00 4001.5 european",
    ),
    ("yfinance.csv", _DAY, "yfinance ACME 2023-03-14T20:00 2023-05-19T20:00 None american"),
    ("nse.csv", _NSE, "nse NIFTY 2023-03-14T10:00 2023-05-25T10:00 None european"),
    ("barchart.csv", _BARCHART, "barchart SPX 2023-03-14T15:05 2023-05-19T13:30 None european"),
    (
        "barchart_futures.csv",
        _FUTURES,
        "barchart_futures ESM23 2023-03-13T02:05 2023-06-16T20:00 None american",
    ),
    ("bloomberg_omon.csv", _DAY, "bloomberg_omon SPX 2023-03-14T20:00 2023-05-19T13:30 None european"),
    ("bloomberg_omon.csv", {}, "bloomberg_omon SPX 2023-03-14T20:00 2023-05-19T13:30 None european"),
    ("schwab.json", {}, "schwab SPX 2023-03-14T18:30 2023-05-19T13:30 4001.5 european"),
    ("thinkorswim.csv", {}, "thinkorswim ACME 2023-03-14T18:30 2023-05-19T20:00 4001.5 american"),
    ("yahoo.json", {}, "yahoo_json ACME 2023-03-14T18:30 2023-05-19T20:00 4001.5 american"),
    ("polygon.json", {}, "polygon ACME 2023-03-14T18:30 2023-05-19T20:00 4001.5 american"),
    (
        "interactive_brokers.csv",
        {},
        "interactive_brokers ACME 2023-03-14T18:30 2023-05-19T20:00 4001.5 american",
    ),
    ("tradier.json", {}, "tradier ACME 2023-03-14T18:30 2023-05-19T20:00 None american"),
    ("alpaca.json", {}, "alpaca ACME 2023-03-14T18:30 2023-05-19T20:00 None american"),
    ("thetadata_2.csv", {}, "thetadata SPX 2023-03-14T18:30 2023-05-19T20:00 None european"),
    ("thetadata_2.json", {}, "thetadata SPX 2023-03-14T18:30 2023-05-19T20:00 None european"),
    ("thetadata_3.csv", {}, "thetadata SPX 2023-03-14T18:30 2023-05-19T20:00 None european"),
    ("thetadata_3.json", {}, "thetadata SPX 2023-03-14T18:30 2023-05-19T20:00 None european"),
    ("orats.csv", {}, "orats SPX 2023-03-14T20:00 2023-05-19T13:30 4001.5 european"),
    ("orats.json", {}, "orats SPX 2023-03-14T18:30 2023-05-19T20:00 4001.5 european"),
    ("databento.csv", {}, "databento SPX 2023-03-14T18:30 2023-05-19T20:00 None european"),
    ("nse.json", {}, "nse_json NIFTY 2023-03-14T08:30 2023-05-25T10:00 4001.5 european"),
    ("taifex.csv", {}, "taifex TXO 2023-03-14T05:45 2023-05-17T05:30 None european"),
    ("crypto.csv", {}, "crypto ETH 2023-03-14T18:30 2023-05-19T08:00 None european"),
]
# Those with a forward for each expiry, or with settlement prices: layout, as_of, expiry, spot, calendar.
OTHER_CASES = [
    ("deribit.json", "deribit 2023-03-14T18:30 2023-05-19T08:00 4001.5 24/7"),
    ("bybit.json", "bybit 2023-03-14T18:30 2023-05-19T08:00 4001.5 24/7"),
    ("tardis.csv", "tardis 2023-03-14T18:30 2023-05-19T08:00 None 24/7"),
    ("nse_bhavcopy.csv", "nse_bhavcopy 2023-03-14T10:00 2023-05-25T10:00 None XNSE"),
    ("nse_udiff.csv", "nse_bhavcopy 2023-03-14T10:00 2023-05-25T10:00 4001.5 XNSE"),
]


@pytest.mark.parametrize(("name", "options", "expected"), CASES, ids=[case[0] for case in CASES])
def test_each_layout_gives_the_same_quotes_at_its_own_times(name, options, expected):
    reading = read((FIXTURES / name).read_bytes(), **options)
    (chain,) = reading.chains
    (expiry,) = expiries_of(chain)
    exercise = "american" if chain.quotes.is_american.all() else "european"
    found = [
        reading.layout,
        chain.underlying,
        to_text(chain.as_of)[:16],
        expiry[:16],
        chain.inputs.spot,
        exercise,
    ]
    assert " ".join(map(str, found)) == expected
    assert (reading.quotes_read, quotes_of(chain)) == (6, QUOTES)
    assert chain.inputs.kind == ("future" if "futures" in name else "spot")
    assert chain.inputs.forwards is None
    assert chain.warnings == ()


@pytest.mark.parametrize(("name", "expected"), OTHER_CASES, ids=[case[0] for case in OTHER_CASES])
def test_coin_premiums_and_settlement_prices_give_the_same_mids_and_forward(name, expected):
    reading = read((FIXTURES / name).read_bytes())
    (chain,) = reading.chains
    times = to_text(chain.as_of)[:16], expiries_of(chain)[0][:16]
    assert " ".join(map(str, [reading.layout, *times, chain.inputs.spot, chain.inputs.calendar])) == expected
    snapshot = chain.snapshot()
    assert snapshot.mids == pytest.approx([(bid + ask) / 2 for *_, bid, ask in QUOTES], abs=1e-4)
    assert snapshot.summary.expiries[0].forward == pytest.approx(4010, abs=0.1)
    assert (reading.quotes_read, chain.quotes.is_american.any(), chain.warnings) == (6, False, ())


def test_every_layout_has_a_fixture():
    assert {vendor.name for vendor in VENDORS} <= {case[-1].split()[0] for case in CASES + OTHER_CASES}


def test_datashop_gives_its_earlier_quotes_when_they_are_named():
    columns = "bid:bid_1545,ask:ask_1545,spot:underlying_bid_1545"
    chain = only_chain(
        (FIXTURES / "cboe_datashop.csv").read_bytes(), columns=columns, as_of="2005-03-15T15:45:00-05:00"
    )
    assert (quotes_of(chain)[0], chain.inputs.spot) == ((3900, "call", 162.1, 163.1), 3999)


def test_optionmetrics_strikes_that_were_already_divided_are_left_alone():
    text = (FIXTURES / "optionmetrics.csv").read_text().replace("00000,", "00,")
    assert quotes_of(only_chain(text)) == QUOTES


def test_settlements_and_trades_are_both_kept_and_the_mix_is_reported():
    text = 'Type,Last,"Open Int",Premium,Strike,Type,Last,"Open Int",Premium\nCall,"1,010.50s",N/A,1,"3,000.00",Put,2.25,5,1\n'
    reading = read(text, **CONTEXT)
    assert reading.chains[0].quotes.price.tolist() == [1010.5, 2.25]
    assert "settlements_and_trades" in assumed(reading)


def _side_by_side(header, puts_first=False):
    pairs = [(QUOTES[i], QUOTES[i + 1])[:: -1 if puts_first else 1] for i in (0, 2, 4)]
    return "\n".join([header, *(f"{a[2]},{a[3]},{a[0]},{b[2]},{b[3]}" for a, b in pairs)])


@pytest.mark.parametrize(
    ("header", "puts_first"),
    [
        ("Call Bid,Call Ask,Strike,Put Bid,Put Ask", False),
        ("bid_put,ask_put,K,bid_call,ask_call", True),
        ("Bid,Ask,Strike,Bid.1,Ask.1", False),
        ("Bid,Ask,Strike,Bid,Ask", True),
        ("Calls,,Strike,Puts,\nBid,Ask,,Bid,Ask", False),
        ("Calls,,,Puts,\nBid,Ask,Strike,Bid,Ask", True),
    ],
)
def test_the_halves_of_a_row_are_told_by_their_headers_or_their_prices(header, puts_first):
    assert quotes_of(only_chain(_side_by_side(header, puts_first), **CONTEXT)) == QUOTES


def test_halves_that_nothing_tells_apart_are_refused():
    assert "`columns`" in refusal("Bid,Ask,Strike,Bid,Ask\n1,2,100,3,4", **CONTEXT).detail


def test_headings_give_the_right_and_the_expiry_of_the_rows_below():
    text = "Calls\nStrike,Bid,Ask\n2023-05-05\n100,1,2\n2023-05-12\n100,3,4\nPuts\nStrike,Bid,Ask\n100,5,6"
    reading = read(text, underlying="X", **_DAY)
    quotes = reading.chains[0].quotes
    assert (reading.quotes_read, quotes.is_call.tolist()) == (3, [True, True, False])
    assert [str(expiry)[:10] for expiry in quotes.expiry] == ["2023-05-05", "2023-05-12", "2023-05-12"]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Basis,Art,Geld,Brief\n", "strike:Basis,right:art,bid:Geld,ask:Brief"),
        ("Basis,Art,Geld,Brief\n", "strike:1,right:2,bid:3,ask:4"),
        ("Strike,Type,Geld,Brief\n", "bid:3,ask=Brief"),
        ("", "strike:1,right:2,bid:3,ask:4"),
    ],
)
def test_the_request_can_name_the_columns(header, columns):
    text = header + "\n".join(",".join(map(str, quote)) for quote in QUOTES)
    assert quotes_of(only_chain(text, columns=columns, **CONTEXT)) == QUOTES


def test_a_named_price_wins_over_bid_and_ask():
    chain = only_chain((FIXTURES / "yfinance.csv").read_bytes(), columns="price:lastPrice", **_DAY)
    assert chain.quotes.price.tolist() == [7.0] * 6


def test_symbols_that_cannot_be_read_are_not_taken_for_underlyings():
    rows = [f"IDX23MAY{strike}CE,option,CE,{strike},1,2" for strike in range(100, 130)]
    assert len(only_chain("\n".join(["Symbol,Type,Side,Strike,Bid,Ask", *rows]), **CONTEXT).quotes) == 30
