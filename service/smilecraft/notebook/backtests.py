"""The studies, run in this process."""

import json
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from smilecraft.backtests.catalog import STUDIES
from smilecraft.backtests.daily.days import DailyRequest, trading_days
from smilecraft.backtests.histories import DEMO_HISTORY, SimulatedHistoryRequest, simulate_days
from smilecraft.backtests.study import Day, History
from smilecraft.hedging.skew import Skew, remembered
from smilecraft.importers.assumptions import listing
from smilecraft.market.market import Market
from smilecraft.notebook.chains import Chain, Source, read_chains
from smilecraft.notebook.examples import example_path
from smilecraft.notebook.progress import working
from smilecraft.notebook.replies import Reply, reply_of
from smilecraft.notebook.requests import request_of
from smilecraft.notebook.values import refusal


def backtest(chains: Sequence[Chain] | Source = None, *, example: str | None = None, **fields: Any) -> Reply:
    """Run a study. Its `rows` and other tables are frames.

    The keywords are those of POST /v1/backtests. `kind` is "historical" (the default) or "prediction" over
    `chains`, and "simulation" without them. `chains` may be anything that `read_chains` reads.
    `example` names a shipped request, such as "which_delta", for the keywords to amend. Without chains it
    runs on the demo's simulated history.
    """
    body = {} if example is None else json.loads(example_path(example).read_bytes())
    kind = (body | fields).get("kind", "simulation" if chains is None else "historical")
    if not isinstance(kind, str) or kind not in STUDIES:
        raise refusal(("kind",), f"Give one of: {', '.join(STUDIES)}.")
    request_schema, result_schema = STUDIES[kind].schemas()
    days: list[Chain] = []
    if issubclass(request_schema, DailyRequest):
        if chains is None and example is None:
            raise refusal(
                ("chains",),
                f"A {kind} study needs some. Give sc.read_chains(...) or sc.simulated_history(...).",
            )
        days = _simulated(DEMO_HISTORY) if chains is None else _chains(chains)
        body["underlying"] = _underlying(days, fields.get("underlying"))
    elif chains is not None:
        raise refusal(("chains",), f"A {kind} study draws its own paths. Leave the chains out.")
    request = request_of(request_schema, body | fields | {"kind": kind})
    span = (request.underlying, request.start, request.end) if days else ("", None, None)
    study = STUDIES[kind](request, _history(days, *span))
    with working("Backtesting", sum(study.block_counts)) as progress:
        result = study.run(progress.advance)
    return reply_of(result, result_schema)


def simulated_history(underlying: str = "SIMULATED", **fields: Any) -> list[Chain]:
    """Daily chains drawn from a model. The keywords are those of POST /v1/simulated-histories: `days`, `process`, ..."""
    return _simulated(request_of(SimulatedHistoryRequest, fields, underlying=underlying))


def earlier_skews(given: Sequence[Chain] | Source, underlying: str, market: Market) -> list[Skew]:
    """As the service reads stored days for a hedge in that market."""
    chains = _chains(given)
    first, last = remembered(market.quote_date)
    history = _history(chains, _underlying(chains, underlying), first, last)
    with working("Reading the history"):
        return [Skew.quoted(history.load(day.snapshot_id)) for day in trading_days(market, history.days)]


def _simulated(request: SimulatedHistoryRequest) -> list[Chain]:
    chains = []
    with working("Simulating days", request.days) as progress:
        for snapshot in simulate_days(request, 0, request.days):
            chains.append(Chain(snapshot))
            progress.advance()
    return chains


def _chains(given: Any) -> list[Chain]:
    given = [given] if isinstance(given, Chain) else given
    given = list(given) if isinstance(given, Iterator) and not hasattr(given, "read") else given
    if isinstance(given, list | tuple) and given and all(isinstance(each, Chain) for each in given):
        return list(given)
    return read_chains(given)


def _underlying(chains: list[Chain], asked: Any) -> str:
    names: list[str] = sorted({chain.underlying for chain in chains})
    if asked in names or (asked is None and len(names) == 1):
        return str(asked or names[0])
    raise refusal(("underlying",), f"The chains are of {listing(names)}. Give one of those.")


def _history(chains: list[Chain], underlying: str, start: date | None, end: date | None) -> History:
    """As the service picks stored days: the last chain of each date in the range."""
    last = {
        chain.quote_date: chain
        for chain in sorted(chains, key=lambda chain: chain.as_of)
        if chain.underlying == underlying
        and (start or chain.quote_date) <= chain.quote_date <= (end or chain.quote_date)
    }
    snapshots = {str(day): chain._snapshot for day, chain in last.items()}
    return History([Day(str(day), chain.as_of, day) for day, chain in last.items()], snapshots.__getitem__)
