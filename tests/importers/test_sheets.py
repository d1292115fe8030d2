"""Workbooks and archives of several sheets."""

from tests.importers.samples import QUOTES, assumed, only_chain, quotes_of, read, refusal
from tests.importers.test_files import workbook

DAY = {"as_of": "2023-03-14"}
NOTES = [["Saved by", "the desk"], ["Quote date", "2023-03-13"]]


def chain(scale=1.0, expiry="2023-05-19", dearer=0.0):
    rows = (
        [expiry, k * scale, right, bid * scale + dearer, ask * scale + dearer]
        for k, right, bid, ask in QUOTES
    )
    return [["Expiry", "Strike", "Type", "Bid", "Ask"], *rows]


STOCKS = workbook(ACME=chain(), notes=NOTES, BOLT=chain(0.125))


def forwards(reading):
    return {
        each.underlying: round(each.snapshot().summary.expiries[0].forward, -2) for each in reading.chains
    }


def test_sheets_of_different_underlyings_are_different_snapshots_and_the_rest_are_listed():
    reading = read(STOCKS)
    assert forwards(reading) == {"ACME": 4000, "BOLT": 500}
    assert assumed(reading)["sheet_ignored"].startswith("notes holds no option chain")
    assert {str(each.as_of.date()) for each in reading.chains} == {"2023-03-13"}


def test_two_underlyings_at_one_level_are_told_apart_by_their_prices():
    assert set(forwards(read(workbook(ACME=chain(), BOLT=chain(dearer=20)), **DAY))) == {"ACME", "BOLT"}


def test_underlying_picks_a_sheet_and_never_merges_them():
    assert forwards(read(STOCKS, underlying="BOLT")) == {"BOLT": 500}
    assert "`sheet`" in refusal(STOCKS, underlying="OTHER").detail


def test_sheet_picks_one_under_any_name():
    assert forwards(read(STOCKS, sheet="bolt", underlying="OTHER")) == {"OTHER": 500}
    assert forwards(read(STOCKS, sheet="ACME")) == {"ACME": 4000}
    assert "Its sheets are ACME, notes, BOLT" in refusal(STOCKS, sheet="Sheet1").detail
    assert "No option chain" in refusal(STOCKS, sheet="notes").detail


def test_sheets_of_one_underlying_stay_one_chain():
    book = workbook(May=chain(), June=chain(expiry="2023-06-16", dearer=20))
    assert len(only_chain(book, underlying="ACME", **DAY).quotes) == 12


def test_a_sheets_name_may_be_its_expiry():
    book = workbook(
        **{"2023-05-19": [row[1:] for row in chain()], "2023-06-16": [row[1:] for row in chain(dearer=20)]}
    )
    found = only_chain(book, underlying="ACME", **DAY)
    assert sorted({str(expiry)[:10] for expiry in found.quotes.expiry}) == ["2023-05-19", "2023-06-16"]
    assert set(QUOTES) < set(quotes_of(found))


def test_a_file_without_sheets_refuses_the_parameter():
    assert "It has no sheets" in refusal("strike,bid,ask\n1,2,3", sheet="A").detail
