"""What is missing, ambiguous or wrong in a file is said, never guessed."""

import pytest

from tests.importers.samples import (
    CONTEXT,
    FIXTURES,
    PLAIN,
    QUOTES,
    assumed,
    expiries_of,
    only_chain,
    quotes_of,
    read,
    refusal,
    skipped,
)

AMBIGUOUS = PLAIN.replace("2023-03-14", "03/04/2025").replace("2023-05-19", "06/05/2025")
TWO_DAYS = PLAIN + PLAIN.replace("03-14", "03-15").split("\n", 1)[1]
YFINANCE = (FIXTURES / "yfinance.csv").read_text()


def test_a_date_that_reads_two_ways_needs_date_order():
    detail = refusal(AMBIGUOUS).detail
    assert all(part in detail for part in ("'03/04/2025'", "04 March 2025", "03 April 2025", "`date_order`"))
    assert [only_chain(AMBIGUOUS, date_order=order).as_of.month for order in ("mdy", "dmy")] == [3, 4]


def test_another_date_or_a_symbol_settles_the_order():
    assert only_chain(AMBIGUOUS.replace("06/05", "16/05")).as_of.month == 4
    resaved = (
        (FIXTURES / "ivolatility.csv").read_text().replace("03/04/", "04/03/").replace("05/02/", "02/05/")
    )
    assert str(only_chain(resaved).as_of.date()) == "2014-03-04"


def test_dates_in_both_orders_are_refused():
    assert (
        "mix month first"
        in refusal(PLAIN.replace("2023-03-14", "03/14/2023").replace("2023-05-19", "19/05/2023")).detail
    )


def test_all_that_is_missing_is_named_at_once():
    detail = refusal("Strike,Bid,Ask\n100,1,2").detail
    assert all(f"`{name}`" in detail for name in ("underlying", "as_of", "expiry", "right"))


def test_neither_a_trades_date_nor_an_expiry_in_the_name_is_the_quote_date():
    assert refusal(YFINANCE).code == refusal(YFINANCE, filename="ACME_2023-05-19.csv").code == "missing_as_of"
    reading = read(YFINANCE, filename="ACME_20230314.csv")
    assert str(reading.chains[0].as_of.date()) == "2023-03-14"
    assert "file's name" in assumed(reading)["as_of_from_text"]


def test_downloads_of_two_days_joined_into_one_file_are_refused():
    text = (FIXTURES / "cboe.csv").read_text()
    assert refusal(text + text.replace("March 18", "March 21")).code == "ambiguous_as_of"


def test_what_is_no_chain_gets_the_headers_found_and_those_needed():
    detail = refusal("Prices\nDate,Open,High,Low,Close\n2023-03-14,1,2,3,4").detail
    assert all(
        part in detail for part in ("Date, Open, High, Low, Close", "strike", "bid and ask", "`columns`")
    )


@pytest.mark.parametrize(
    ("columns", "cause"), [("strik:K", "The fields are"), ("strike:Basis", "`columns` names Basis")]
)
def test_wrongly_named_columns_are_refused(columns, cause):
    assert cause in refusal(PLAIN, columns=columns).detail


def test_every_bad_row_has_its_line_and_reason_and_still_counts():
    bad = {
        "2023-05-19,100,call,x,2": "the bid 'x' is not a number",
        "2023-05-19,100,call,-1,2": "the bid -1.0 is not between 0 and 1e+12",
        "2023-05-19,0,call,1,2": "the strike 0.0 is not between 1e-09 and 1e+12",
        "2023-05-19,,call,1,2": "there is no strike",
        "2023-05-32,100,call,1,2": "the expiry '2023-05-32' is not a date",
        ",100,call,1,2": "there is no expiry",
        "2023-05-19,100,both,1,2": "the right 'both' is not call or put",
        "2023-05-19,1,000,call,1,2": "the row has 6 fields and the header 5",
        "2023-05-19,100,call,1": "the row has only 4 of the header's 5 fields",
    }
    good = ["2023-05-19,100,call,1,2", "2023-05-19,100,put,,-"]
    lines = ["expiry,strike,right,bid,ask", *bad, *good, "Total,900,,9,18"]
    reading = read("\n".join(lines), underlying="X", as_of="2023-03-14")
    assert list(skipped(reading).items())[:-1] == list(enumerate(bad.values(), start=2))
    assert skipped(reading)[len(lines)].startswith("not a quote")
    assert reading.quotes_read == len(bad) + len(good)
    assert quotes_of(reading.chains[0]) == [(100, "call", 1, 2), (100, "put", 0, 0)]


def test_a_row_that_contradicts_its_symbol_is_skipped():
    reading = read(YFINANCE.replace("3900.0", "39.0", 1), as_of="2023-03-14")
    assert "is not that of a call struck at 39.0" in skipped(reading)[2]


def test_a_chain_of_mostly_zeros_says_so():
    reading = read("strike,bid,ask\n90,0,0\n100,0,0\n110,0,0\n120,1,2", right="put", **CONTEXT)
    assert assumed(reading)["no_market"].startswith("75% of the quotes")


def test_parameters_win_over_the_file():
    given = {
        "underlying": "X",
        "as_of": "2023-03-15",
        "expiry": "2023-06-01T10:00:00Z",
        "exercise": "american",
    }
    chain = only_chain(AMBIGUOUS, spot=4000, rate=0.05, market_kind="future", **given)
    assert (chain.underlying, chain.as_of.day, expiries_of(chain)) == ("X", 15, [given["expiry"]])
    assert (chain.inputs.spot, chain.inputs.rate, chain.inputs.kind) == (4000, 0.05, "future")
    assert chain.quotes.is_american.all()


def test_a_parameter_picks_among_several_values_and_never_merges_them():
    reading = read(TWO_DAYS, as_of="2023-03-15", right="put")
    assert (reading.quotes_read, reading.skipped_count, quotes_of(reading.chains[0])) == (12, 9, QUOTES[1::2])
    assert "2023-03-14, 2023-03-15" in refusal(TWO_DAYS, as_of="2023-03-16").detail
    assert "One `spot`" in refusal(TWO_DAYS, spot=4000).detail


def test_a_chain_that_is_both_on_a_spot_and_on_a_future_needs_market_kind():
    text = "strike,bid,ask,market_kind\n100,1,2,spot\n105,3,4,future"
    assert "`market_kind`" in refusal(text, right="put", **CONTEXT).detail
    assert only_chain(text, right="put", market_kind="future", **CONTEXT).inputs.kind == "future"


@pytest.mark.parametrize(
    ("slip", "underlyings", "said"),
    [
        ("spx", ["SPX"], "taken to be"),
        ("ＳＰＸ", ["SPX"], "taken to be"),
        ("SPX.", ["SPX", "SPX."], "kept as two"),
    ],
)
def test_an_underlying_that_is_spelled_two_ways_is_reported(slip, underlyings, said):
    reading = read(PLAIN.replace("SPX", slip, 1))
    assert [chain.underlying for chain in reading.chains] == underlyings
    assert said in assumed(reading)["spelling"]


@pytest.mark.parametrize("footer", ["As\xa0of\xa02023-03-14\xa03:30\xa0PM", "As of 2023-03-14 3:30\u202fPM"])
def test_a_no_break_space_hides_neither_a_date_nor_its_afternoon(footer):
    chain = only_chain(f"strike,bid,ask\n100,1,2\n{footer}", underlying="X", expiry="2023-05-19", right="put")
    assert chain.as_of.isoformat() == "2023-03-14T19:30:00+00:00"


def test_a_second_table_with_other_columns_is_refused():
    text = "strike,right,bid,ask\n100,call,1,2\nstrike,right,ask,bid\n100,put,2,1"
    assert "Line 3 starts another table" in refusal(text, **CONTEXT).detail


def test_a_strike_with_nothing_beside_it_is_a_quote_with_no_market():
    chain = only_chain("strike,bid,ask\n100,1,2\n105,,", right="put", **CONTEXT)
    assert quotes_of(chain) == [(100, "put", 1, 2), (105, "put", 0, 0)]


def test_named_columns_are_never_passed_over_for_recognised_ones():
    text = "strike,call_bid,call_ask,put_bid,put_ask,x,y\n100,1,2,3,4,5,6"
    assert quotes_of(only_chain(text, columns="bid:x,ask:y", right="put", **CONTEXT)) == [(100, "put", 5, 6)]


def test_dots_beside_whole_hundreds_need_decimal_mark():
    text = "Expiry;Strike;Type;Bid;Ask\n20.06.2025;19.500;C;1.250;1.260\n20.06.2025;20.000;C;920;930\n"
    context = {"underlying": "DAX", "as_of": "2025-01-02"}
    assert "`decimal_mark`" in refusal(text, **context).detail
    assert only_chain(text, decimal_mark="comma", **context).quotes.strike.tolist() == [19_500, 20_000]


def test_a_two_digit_year_that_could_come_first_is_said_to_be_taken_last():
    text = "Expiry,Strike,Type,Bid,Ask\n25/06/20,100,C,5.1,5.2\n25/09/19,100,C,7.1,7.2\n"
    context = {"underlying": "X", "as_of": "2025-01-02"}
    assert "year_last" in assumed(read(text, **context))
    assert "year_last" not in assumed(read(text, date_order="ymd", **context))
