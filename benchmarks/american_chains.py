"""How many of all the two-sided quotes of real American chains are priced inside their spread, as imported with no
hints, and how steady the dividend that they imply is.

python -m benchmarks.american_chains [release_1]
"""

import json
import sys

import numpy as np

from benchmarks.measuring import caller, print_table, release_1_server, scratch_server
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from tests.support.api import quotes_json, succeeded, vanilla
from tests.support.needs import MARKET_DATA
from tests.support.panels import SPY_2013

FILES = {
    "chains/optionmetrics__3.csv": {"underlying": "SPY"},
    "chains/ivolatility__1.csv": {},
    "chains/yfinance__3.csv.gz": {},
    "field/cboe_stock__1.csv": {},
}
# What SPY paid, by ex-date.
PAID = {"2013-03-15": 0.694, "2013-06-21": 0.839, "2013-09-20": 0.838}


def imported(server, path, **parameters):
    """Each snapshot, with its quotes."""
    data = path.read_bytes()
    reply = succeeded(server.client.post("/v1/imports", params=parameters, content=data, timeout=900), 201)
    chains = read_chains(data, ImportOptions(**parameters)).chains
    return list(zip(reply["snapshots"], chains, strict=True))


def share_of_all(server, snapshot, chain):
    """By the prices route, so that the first release can be asked the same."""
    surface = json.loads(caller(server, "/v1/surfaces", {"snapshot_id": snapshot["id"]})())
    expiries = {each["expiry"][:10]: each["expiry"] for each in snapshot["expiries"]}
    quotes = [
        each
        for each in quotes_json(chain.quotes)
        if each["expiry"][:10] in expiries and 0 < each["bid"] < each["ask"]
    ]
    options = [
        vanilla(each["right"], each["strike"], exercise=each["exercise"])
        | {"expiry": expiries[each["expiry"][:10]]}
        for each in quotes
    ]
    body = {"instruments": options, "greeks": [], "implied": False}
    rows = json.loads(caller(server, f"/v1/surfaces/{surface['id']}/prices", body)())["results"]
    return np.mean(
        [each["bid"] <= row["price"] <= each["ask"] for each, row in zip(quotes, rows, strict=True)]
    )


def dividend_rows(days):
    for ex_date, paid in PAID.items():
        own = [day for day in days if min(each for each in PAID if each > day["as_of"][:10]) == ex_date]
        found = [day["implied_dividends"][0] for day in own if day["implied_dividends"]]
        amounts = np.array([each["amount"] for each in found])
        early = [(np.datetime64(ex_date) - np.datetime64(each["ex_date"][:10])).astype(int) for each in found]
        yield (
            ex_date,
            f"{paid:.3f}",
            f"{len(found)} of {len(own)}",
            f"{np.median(amounts):.3f}",
            f"{amounts.std():.3f}",
            f"{np.median(np.abs(np.diff(amounts))):.3f}",
            f"{np.mean(np.abs(amounts / paid - 1) < 0.1):.0%}",
            f"{np.median(early):.0f}",
        )


def main(is_earlier):
    with release_1_server() if is_earlier else scratch_server() as server:
        rows = [
            (name, f"{share_of_all(server, *imported(server, MARKET_DATA / name, **parameters)[0]):.1%}", "")
            for name, parameters in FILES.items()
        ]
        paths = sorted((MARKET_DATA / "panels" / SPY_2013).iterdir())
        days = [day for path in paths for day in imported(server, path, underlying="SPY")]
        shares = [share_of_all(server, *day) for day in days]
    rows.append((f"{SPY_2013}, {len(days)} days", f"{np.mean(shares):.1%}", f"{min(shares):.1%}"))
    print_table(["Chain", "Inside", "On the worst day"], rows)
    if not is_earlier:
        header = [
            "Ex-date",
            "Paid",
            "Days found",
            "Median",
            "Deviation",
            "Median daily change",
            "Within 10%",
            "Days early",
        ]
        print_table(header, list(dividend_rows([snapshot for snapshot, _ in days])))


if __name__ == "__main__":
    main("release_1" in sys.argv[1:])
