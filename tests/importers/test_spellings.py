from datetime import UTC, date, datetime

import polars as pl
import pytest

from smilecraft.errors import InvalidInput
from smilecraft.importers.spellings.cells import tidy
from smilecraft.importers.spellings.contracts import read_contracts
from smilecraft.importers.spellings.dates import read_moment
from smilecraft.importers.spellings.numbers import read_numbers


def numbers(mark=None, **columns):
    read = read_numbers({name: tidy(pl.Series(cells)) for name, cells in columns.items()}, mark)
    return {name: values.to_list() for name, values in read.items()}


def test_numbers_that_read_only_one_way():
    expected = {
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1\u202f234,5": 1234.5,
        "1'234.5": 1234.5,
        "1,23,456.00": 123456,
        "$1,234.50": 1234.5,
        "12,5 €": 12.5,
        "USD 3": 3,
        "20.86%": 0.2086,
        "7 %": 0.07,
        "(1.5)": -1.5,
        "−1.5": -1.5,
        "1.5-": -1.5,
        "1.2E+03": 1200,
        "1,5e-2": 0.015,
        ".5": 0.5,
        "１２": 12,
    }
    expected |= dict.fromkeys(
        ["-", "N/A", "inf", "1e999", "1.2.3", "12 34", "about 5", "1,2,3", "0x10", "1-32"]
    )
    # Two numbers, or a number and its footnote, are not run together.
    expected |= dict.fromkeys(["1.5 100", "12 3456", "1234 567", "12.5¹", "①"])
    assert numbers(bid=list(expected))["bid"] == list(expected.values())


def test_a_number_that_reads_two_ways_follows_its_column_and_then_the_table():
    assert numbers(strike=["1,250"], bid=["0.5"])["strike"] == [1250]
    assert numbers(strike=["1.250"], bid=["0,5"])["strike"] == [1250]
    assert numbers(strike=["1,250", "2,5"], bid=["0.5"])["strike"] == [1.25, 2.5]
    assert numbers("comma", strike=["1,250"])["strike"] == [1.25]
    with pytest.raises(InvalidInput, match=r"'1,250' could be 1250 or 1\.25.*`decimal_mark`"):
        numbers(strike=["1,250"], bid=["3"])


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2023-05-19",
            "2023/5/19",
            "20230519",
            "20230519.0",
            "2.0230519E+07",
            "20,230,519",
            "5/19/23",
            "05_19_23",
        ),
        *(
            "Fri May 19 2023",
            "Friday, May 19th, 2023",
            "19-May-23",
            "19MAY2023",
            "19. Mai 2023",
            "2023年5月19日",
        ),
    ],
)
def test_dates(text):
    assert read_moment(text, "mdy") == date(2023, 5, 19)


@pytest.mark.parametrize(
    "text",
    [
        *("2023-05-19T20:30:00Z", "2023-05-19 16:30:00.000-04:00", "2023-05-20 02:00 +0530", "1684528200000"),
        *("May 19, 2023 at 4:30 PM EDT", "May 19 2023 @ 16:30 ET", "05-19-2023 03:30pm CDT"),
        *("19 de mayo de 2023, 16:30 GMT-4", "19 mai 2023 à 16:30 UTC−4", "2023年5月19日 GMT-4 16:30"),
    ],
)
def test_instants(text):
    assert read_moment(text, "mdy") == datetime(2023, 5, 19, 20, 30, tzinfo=UTC)


def test_a_spreadsheets_day_number_and_the_orders():
    assert read_moment("45065.5", "mdy").isoformat() == "2023-05-19T12:00:00"
    days = [read_moment("03/04/05", order) for order in ("mdy", "dmy", "ymd")]
    assert days == [date(2005, 3, 4), date(2005, 4, 3), date(2003, 4, 5)]


@pytest.mark.parametrize(
    "text", ["2023-02-30", "May 2023", "19/05", "30", "soon", "2023-05-19 25:00", "2023-05-19 10:00 XYZ"]
)
def test_what_is_no_date(text):
    assert read_moment(text, "dmy") is None


def test_contracts():
    expected = {
        "SPXW  230519P04012500": ("SPXW", "2023-05-19", "put", 4012.5),
        "O:ACME1230519C00012340": ("ACME1", "2023-05-19", "call", 12.34),
        ".spy230519c412.5": ("SPY", "2023-05-19", "call", 412.5),
        "SPX 230519C900000": ("SPX", "2023-05-19", "call", None),
        "SX5E 5/19/23 P4000 Index": ("SX5E", "2023-05-19", "put", 4000),
        "$SPX|20230519|4,000.00WP": (None, "2023-05-19", "put", 4000),
        "12 Dec 12.50 (ACME1222X12.5-4)": ("ACME", "2012-12-22", "put", 12.5),
        "99 Jan 900.00 (SXB AT-E)": ("SXB", "1999-01-16", "call", 900),
        "ACME231345C00012340": ("ACME", None, "call", 12.34),
        "ACME": (None, None, None, None),
    }
    assert read_contracts(pl.Series(list(expected))).rows() == list(expected.values())
