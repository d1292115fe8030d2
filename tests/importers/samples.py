"""One small chain, which every file in `fixtures` holds in its own layout."""

from pathlib import Path

import pytest

from smilecraft.errors import InvalidInput
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from smilecraft.market.instants import from_numpy, to_text

FIXTURES = Path(__file__).parent / "fixtures"
QUOTES = [
    (3900, "call", 160.1, 161.1),
    (3900, "put", 50.6, 51.6),
    (4000, "call", 95.2, 96.2),
    (4000, "put", 85.2, 86.2),
    (4100, "call", 48.3, 49.3),
    (4100, "put", 137.8, 138.8),
]
PLAIN = (FIXTURES / "plain.csv").read_text()
# For a table that has only strikes and prices.
CONTEXT = {"underlying": "SPX", "as_of": "2023-03-14", "expiry": "2023-05-19"}


def read(data, limits=None, **options):
    return read_chains(data.encode() if isinstance(data, str) else data, ImportOptions(**options), limits)


def only_chain(data, **options):
    (chain,) = read(data, **options).chains
    return chain


def refusal(data, **options):
    with pytest.raises(InvalidInput) as caught:
        read(data, **options)
    return caught.value


def quotes_of(chain):
    quotes = chain.quotes
    rights = ["call" if is_call else "put" for is_call in quotes.is_call]
    return sorted(zip(quotes.strike.tolist(), rights, quotes.bid.tolist(), quotes.ask.tolist(), strict=True))


def expiries_of(chain):
    return list(dict.fromkeys(to_text(from_numpy(expiry)) for expiry in chain.quotes.expiry))


def assumed(reading):
    return {notice.code: notice.message for notice in reading.assumptions}


def skipped(reading):
    return {entry.line: entry.reason for entry in reading.skipped}
