"""How many of all the two-sided quotes of real American chains are priced inside their spread, as imported with no
hints, and how steady the dividend that they imply is.

python -m benchmarks.american_chains [release_1]
"""

import json
import sys
from urllib.parse import urlencode

import numpy as np
import polars as pl

from benchmarks.measuring import caller, print_table, release_1_server, scratch_server
from tests.support.api import succeeded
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
    reply = server.client.post(f"/v1/imports?{urlencode(parameters)}", content=path.read_bytes())
    return succeeded(reply, 201)["snapshots"]


def share_of_all(server, snapshot):
    """By the prices route, so that the first release can be asked the same."""
    surface = json.loads(caller(server, "/v1/surfaces", {"snapshot_id": snapshot["id"]})())
    table = server.client.get(f"/v1/snapshots/{snapshot['id']}/quotes?format=csv").content
    quotes = pl.read_csv(table, infer_schema_length=None)
    quotes = quotes.filter(pl.col("forward") > 0, pl.col("bid") > 0, pl.col("ask") > pl.col("bid")).to_dicts()
    names = "right", "strike", "expiry", "exercise"
    options = [{"kind": "vanilla", **{name: each[name] for name in names}} for each in quotes]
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
            (name, f"{share_of_all(server, imported(server, MARKET_DATA / name, **parameters)[0]):.1%}", "")
            for name, parameters in FILES.items()
        ]
        paths = sorted((MARKET_DATA / "panels" / SPY_2013).iterdir())
        days = [day for path in paths for day in imported(server, path, underlying="SPY")]
        shares = [share_of_all(server, day) for day in days]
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
        print_table(header, list(dividend_rows(days)))


if __name__ == "__main__":
    main("release_1" in sys.argv[1:])
