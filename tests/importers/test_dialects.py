"""Random chains, written in random dialects, read back exactly."""

import csv
import gzip
import io
from datetime import date, timedelta

from hypothesis import given
from hypothesis import strategies as st

from tests.importers.samples import only_chain

HEADERS = {
    "underlying": ["underlying", "Symbol", "ticker"],
    "as_of": ["as_of", "Quote Date", "[DATE]"],
    "spot": ["spot", "Underlying Price"],
    "expiry": ["expiry", "Expiration Date", "maturity"],
    "strike": ["strike", "Strike Price ($)", "K"],
    "right": ["right", "Type", "put/call"],
    "bid": ["bid", "Best Bid", "bidPrice"],
    "ask": ["ask", "Offer", "ask_price"],
}
DATES = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%d.%m.%Y",
    "%d-%b-%y",
    "%a %b %d %Y",
    "%B %d, %Y",
    "%Y-%m-%d 00:00:00",
]
# The decimal mark, and what groups the thousands.
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]

cents = st.integers(0, 2_000_000)
quotes = st.lists(
    st.tuples(st.integers(1, 700), cents.map(lambda n: n + 1), st.booleans(), cents, cents),
    min_size=1,
    max_size=12,
)
# A quote date past the 12th shows the order of day and month.
days = st.dates(date(2017, 1, 1), date(2035, 1, 1)).filter(lambda day: day.day > 12)


@st.composite
def writers(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    (decimal, group), money, dates = pick(*MARKS), pick("{}", "${}", "{} €"), pick(*DATES)
    rights, case, padding = (
        pick(("put", "call"), ("P", "C"), ("Puts", "Calls")),
        pick(str, str.upper, str.lower),
        pick("", " "),
    )
    fields = draw(st.permutations([*HEADERS, "", "note"]))
    header = [case(pick(*HEADERS.get(field, [field]))) for field in fields]
    dialect = {
        "delimiter": pick(*",;\t|"),
        "lineterminator": pick("\n", "\r\n", "\r"),
        "quoting": pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    }
    title, footer = (
        pick([], [["Optionsübersicht"], []]),
        pick([], [[], ["Source: the desk"]], [[""] * len(fields)]),
    )
    encoding, pack = pick("utf-8", "utf-8-sig", "utf-16", "cp1252"), pick(bytes, gzip.compress)

    def spell(value):
        if isinstance(value, bool):
            return rights[value]
        if isinstance(value, int):
            return money.format(f"{value / 100:,.2f}".translate({ord(","): group, ord("."): decimal}))
        return value.strftime(dates) if isinstance(value, date) else value

    def write(records):
        rows = [[padding + spell(record.get(field, "")) for field in fields] for record in records]
        csv.writer(text := io.StringIO(), **dialect).writerows([*title, header, *rows, *footer])
        return pack(text.getvalue().encode(encoding))

    return write


@given(days, quotes, writers())
def test_a_chain_reads_back_whatever_the_dialect(as_of, rows, write):
    shared = {"underlying": "ACME", "as_of": as_of, "spot": 123_456, "note": 'say "a, b; c"'}
    expected = [(as_of + timedelta(days=life), *rest) for life, *rest in rows]
    names = ("expiry", "strike", "right", "bid", "ask")
    chain = only_chain(write([shared | dict(zip(names, row, strict=True)) for row in expected]))

    assert (chain.underlying, chain.as_of.date(), chain.inputs.spot) == ("ACME", as_of, 1234.56)
    found = chain.quotes
    columns = (found.expiry.astype("datetime64[D]"), found.strike, found.is_call, found.bid, found.ask)
    assert list(zip(*(column.tolist() for column in columns), strict=True)) == [
        (expiry, strike / 100, is_call, bid / 100, ask / 100)
        for expiry, strike, is_call, bid, ask in expected
    ]
