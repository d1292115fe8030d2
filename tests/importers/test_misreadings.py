"""Kinds of fault that real files had, each in a small file of our own."""

import json
from datetime import date

import pytest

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
    skipped,
)

DAY = {"as_of": "2023-03-14"}


def table(header, row):
    """`row` is formatted with each quote's k, right, R (its letter), bid, ask and n (its number)."""
    rows = (
        row.format(k=k, right=right, R=right[0].upper(), bid=bid, ask=ask, n=n)
        for n, (k, right, bid, ask) in enumerate(QUOTES)
    )
    return "\n".join([header, *rows])


def doubts(chain):
    return [warning.code for warning in chain.warnings]


@pytest.mark.parametrize(
    ("header", "row", "as_of"),
    [
        ("Date,Time", "2023-03-14,14:30:05", "2023-03-14T18:30:05Z"),
        ("updated,x", "167881860{n},", "2023-03-14T18:30:05Z"),
        ("timestamp,x", "1 678 818 600 000,", "2023-03-14T18:30:00Z"),
        # Midnight in New York stands for that day, not for the close before it.
        ("timestamp,x", "1678766400000,", "2023-03-14T20:00:00Z"),
    ],
)
def test_a_quote_time_is_found_wherever_the_file_has_it(header, row, as_of):
    text = table(f"{header},Symbol,Bid,Ask", row + ",ACME230519{R}0{k}000,{bid},{ask}")
    assert to_text(only_chain(text).as_of) == as_of


def test_a_closed_days_repeat_does_not_replace_the_close_before_it():
    friday = table("Date,Symbol,Bid,Ask", "2023-03-17,ACME230519{R}0{k}000,{bid},{ask}")
    reading = read(friday + table("", "2023-03-18,ACME230519{R}0{k}000,1,{ask}"))
    assert [quotes_of(chain) for chain in reading.chains] == [QUOTES]
    assert "the market was shut" in skipped(reading)[8]


def test_a_rate_of_minus_one_and_a_round_ceiling_are_none():
    text = (
        table("Strike,Type,Bid,Ask,Rate", "{k},{R},{bid},{ask},-1") + "\n5000,C,0,1e10,-1\n5100,C,0,1e10,-1"
    )
    chain = only_chain(text, **CONTEXT)
    assert (chain.inputs.rate, chain.quotes.ask.max()) == (None, 161.1)


def test_whole_numbers_may_have_been_saved_as_floats():
    for name, old in (
        ("thetadata_2.csv", "20230314"),
        ("thetadata_2.csv", "52200000"),
        ("schwab.json", 'InLong": 0'),
        ("taifex.csv", "202305"),
    ):
        text = (FIXTURES / name).read_text()
        assert only_chain(text.replace(old, old + ".0")).fingerprint() == only_chain(text).fingerprint()


def test_another_zones_midnight_is_read_as_a_date_and_doubted():
    text = table("Date,Symbol,Bid,Ask", "2023-03-15T00:00:00+05:30,ACME230519{R}0{k}000,{bid},{ask}")
    assert (to_text(only_chain(text).as_of), doubts(only_chain(text))) == ("2023-03-15T20:00:00Z", ["clock"])


def test_the_dates_of_last_trades_do_not_split_a_chain_in_silence():
    text = table("Trade Date,Symbol,Bid,Ask", "2023-03-1{n},ACME230519{R}0{k}000,{bid},{ask}")
    assert {code for chain in read(text).chains for code in doubts(chain)} == {"scattered_times"}
    assert quotes_of(only_chain(text, columns="as_of:none", **DAY)) == QUOTES


@pytest.mark.parametrize(
    "name",
    [
        "ACME May19'23 {k} {right}",
        "ACME May 19 2023 ${k}.00 {right}",
        "ACME 19 MAY 23 {k} {R}",
        "ACME 05/19/2023 {k}.00 {R}",
    ],
)
def test_a_description_names_the_option_where_nothing_else_does(name):
    chain = only_chain(table("Instrument,Bid,Ask", name + ",{bid},{ask}"), **DAY)
    assert (chain.underlying, expiries_of(chain), quotes_of(chain)) == (
        "ACME",
        ["2023-05-19T20:00:00Z"],
        QUOTES,
    )


def test_wrapped_records_are_read_by_the_ends_of_their_names():
    def side(bid, ask):
        return {"market_data": {"bid_price": bid, "ask_price": ask}, "greeks": {"delta": 0.5}}

    pairs = zip(QUOTES[::2], QUOTES[1::2], strict=True)
    rows = [
        {"strike": call[0], "call_options": side(*call[2:]), "put_options": side(*put[2:])}
        for call, put in pairs
    ]
    assert quotes_of(only_chain(json.dumps({"data": rows}), **CONTEXT)) == QUOTES


@pytest.mark.parametrize(
    "text",
    [
        '```json\n{"strike": 1}\n```',
        'Here it is:\n[{"strike": 1}]',
        '{"data": [{"strike": 1},',
        "{'strike': 1}",
        'load({"data": []})',
    ],
)
def test_fenced_or_broken_json_is_called_so(text):
    assert refusal(text).detail.startswith("The JSON is broken")


def test_minus_one_beside_a_real_ask_is_no_bid():
    reading = read(
        table("Strike,Type,Bid,Ask", "{k},{R},{bid},{ask}") + "\n5000,C,-1,0.4\n5000,P,-1,-1", **CONTEXT
    )
    assert quotes_of(reading.chains[0])[-2:] == [(5000, "call", 0, 0.4), (5000, "put", 0, 0)]
    assert "sentinel" in assumed(reading)


def test_a_brokers_rate_is_in_percent_and_its_unknown_yield_is_none():
    inputs = only_chain((FIXTURES / "schwab.json").read_bytes()).inputs
    assert (inputs.rate, inputs.dividend_yield) == (0.0275, None)


@pytest.mark.parametrize("name", ["4001.{n}", "X{n}9{n}.CB"])
def test_prices_or_codes_are_never_underlyings(name):
    reading = read(table("Underlying,Strike,Type,Bid,Ask", name + ",{k},{R},{bid},{ask}"), **CONTEXT)
    assert quotes_of(reading.chains[0]) == QUOTES
    assert (
        "`underlying`"
        in refusal(
            table("Underlying,Expiry,Strike,Type,Bid,Ask", name + ",2023-05-19,{k},{R},{bid},{ask}"), **DAY
        ).detail
    )


@pytest.mark.parametrize(
    ("underlying", "month", "expiry", "warned"),
    [
        ("TXO", "202305", "2023-05-17T05:30:00Z", []),
        ("TXO", "202305W2", "2023-05-10T05:30:00Z", []),
        ("TXO", "202305F2", "2023-05-12T05:30:00Z", []),
        ("DAX", "May 2023", "2023-05-19T11:00:00Z", []),
        ("ACME", "2023-05", "2023-05-19T20:00:00Z", ["contract_month"]),
    ],
)
def test_a_contract_month_expires_by_its_markets_rule(underlying, month, expiry, warned):
    chain = only_chain(
        table("Expiry,Strike,Type,Bid,Ask", month + ",{k},{R},{bid},{ask}"), underlying=underlying, **DAY
    )
    assert (expiries_of(chain), doubts(chain)) == ([expiry], warned)


def test_the_contract_month_of_a_future_is_refused():
    text = table("Expiry,Strike,Type,Bid,Ask", "2023-05,{k},{R},{bid},{ask}")
    assert "contract month" in refusal(text, underlying="CLK23", **DAY).detail


def test_the_symbol_settles_a_saturday_and_contradicts_another_month():
    text = table("Symbol,Expiry,Bid,Ask", "ACME230519{R}0{k}000,2023-05-20,{bid},{ask}")
    reading = read(text + "\nACME230519C04200000,2023-06-16,1,2", **DAY)
    assert expiries_of(reading.chains[0]) == ["2023-05-19T20:00:00Z"]
    assert "does not expire on 2023-06-16" in skipped(reading)[8]


@pytest.mark.parametrize(("style", "is_american"), [("E", False), ("A", True)])
def test_indias_rights_bring_its_hours_and_their_exercise(style, is_american):
    text = table("Expiry,Strike,Type,Settle Price", "25-May-2023,{k},{R}" + style + ",{bid}")
    chain = only_chain(text, underlying="RELIANCE", **DAY)
    assert (chain.inputs.calendar, expiries_of(chain), chain.quotes.is_american.all()) == (
        "XNSE",
        ["2023-05-25T10:00:00Z"],
        is_american,
    )


@pytest.mark.parametrize(
    ("root", "stamp", "as_of"),
    [
        ("SPXW", "2023-03-14T20:14", "2023-03-14T20:00"),
        ("SPXW", "2023-03-14T20:16", "2023-03-15T00:16"),
        ("SPXW", "2023-03-17T21:00", "2023-03-17T20:00"),
        ("SPXW", "2023-03-19T21:00", "2023-03-20T01:00"),
        ("SPXW", "2021-03-16T21:00", "2021-03-16T20:00"),
        ("ACME", "2023-03-14T21:00", "2023-03-14T20:00"),
    ],
)
def test_cboes_night_session_opens_at_a_quarter_past_eight(root, stamp, as_of):
    text = table("Quote Time,Symbol,Bid,Ask", f"{stamp}:00-04:00,{root}" + "230519{R}0{k}000,{bid},{ask}")
    assert to_text(only_chain(text).as_of)[:16] == as_of


@pytest.mark.parametrize(
    ("given", "expiry"), [("09:30", "13:30"), ("08:00 UTC", "08:00"), ("15:00 Europe/Berlin", "13:00")]
)
def test_expiry_time_sets_when_on_its_day_an_option_expires(given, expiry):
    chain = only_chain(table("Strike,Type,Bid,Ask", "{k},{R},{bid},{ask}"), expiry_time=given, **CONTEXT)
    assert expiries_of(chain) == [f"2023-05-19T{expiry}:00Z"]


def test_spot_implied_and_dividends_reach_the_market():
    data = (FIXTURES / "ivolatility.csv").read_bytes()
    summary = only_chain(data, spot="implied", dividends="2014-04-01=9.5", rate=0.028).snapshot().summary
    assert (summary.spot_source, summary.market.dividends[0].amount) == ("implied", 9.5)
    assert summary.market.spot != 4001.5


def test_calls_from_the_money_upwards_show_their_unit_without_any_pair():
    prices = {4005: 92.9, 4050: 70.1, 4100: 48.8, 4150: 32.2, 4200: 20.0}

    def calls(divisor):
        rows = [f"{strike},{price / divisor}" for strike, price in prices.items()]
        return only_chain("\n".join(["Strike,Mark", *rows]), spot=4001.5, right="call", **CONTEXT)

    assert (doubts(calls(1)), doubts(calls(4001.5))) == ([], ["premium_unit"])
    assert calls(4001.5).quotes.price == pytest.approx(list(prices.values()))


def test_the_vendors_vols_show_a_wrong_quote_date():
    text = table("Strike,Type,Bid,Ask,IV", "{k},{R},{bid},{ask},13.4")
    assert not only_chain(text, **CONTEXT).warnings
    (warning,) = only_chain(text, **CONTEXT | {"as_of": "2023-04-24"}).warnings
    days = int(warning.message.split(" days earlier")[0].split()[-1])
    assert days == pytest.approx((date(2023, 4, 24) - date(2023, 3, 14)).days, abs=3)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Basis,Art,Geld,Brief,Umsatz", "{k},{R},{bid},{ask},{n}"),
        ("strk,kind of option,the_bid_quote,the_ask_quote,bid_size", "{k},{R},{bid},{ask},{n}"),
    ],
)
def test_a_refusal_shows_the_headers_and_columns_that_read_the_table(header, row):
    detail = refusal(table(header, row), **CONTEXT).detail
    assert header.replace(",", ", ") in detail
    columns = detail.split("`columns=")[1].split("`")[0]
    assert quotes_of(only_chain(table(header, row), columns=columns, **CONTEXT)) == QUOTES
