"""Which hedge worked on each real history: the tables of docs/hedging.md, and how a backtest scales.

python -m benchmarks.hedges [STUDY ...] [--market FOLDER]
"""

import time
import tracemalloc

from benchmarks.studies import example, gain, main, panel, run, spx, table
from smilecraft.backtests.historical import HistoricalRequest, HistoricalStudy
from smilecraft.backtests.study import History

# The 41st stored day of 2013.
FIRST_SCORED = "2013-03-01"
YEARS = (2012, 2013, 2014)
DELTAS = [
    {"name": "Hull-White", "delta_method": {"kind": "hull_white"}},
    {"name": "skew signal", "delta_method": {"kind": "skew_signal"}},
    {"name": "constants learned", "delta_method": {"kind": "skew_signal", "learn_constants": True}},
    {"name": "ratio learned", "dynamics": {"kind": "skew_stickiness"}},
]


def compared(history, **changes):
    """One-day gains by the rules of which_delta.json."""
    result = run("which_delta", history, horizons=[1], **{"strategies": DELTAS} | changes)
    rows = [row for row in result.rows if row.right == "all"]
    table(
        ["Strategy", "Books", "Gain", "By year"],
        [[row.strategy, row.count, gain(row), by_year(result, row.strategy)] for row in rows],
    )
    for row in result.comparisons[:1]:
        print(f"{row.strategy} less {row.against}: {row.difference:+.1%}, from {row.low} to {row.high}")
    for each in result.learned:
        print(each.strategy, (each.dynamics or each.delta_method).model_dump_json(exclude_none=True))


def by_year(result, strategy, horizon=1):
    rows = (row for row in result.years if (row.strategy, row.horizon, row.book) == (strategy, horizon, None))
    return ", ".join(f"{row.gain:+.1%}" for row in rows)


def deltas(panels):
    compared(spx(panels))
    compared(spx(panels, [2013]), strategies=DELTAS[:2], evaluate_from=FIRST_SCORED)


def elsewhere(panels):
    for name in ("spx_hod_2018_janfeb", "spx_cboe_json_2026aug", "es_futures_barchart_2022"):
        print(f"\n{name}:")
        compared(panel(panels / name))


def spy(panels):
    compared(panel(panels / "spy_optionsdx_2013h1", underlying="SPY"), strategies=DELTAS[:3])


def short(panels):
    """Each month alone, as for one who has only just begun to store quotes."""
    whole, totals = spx(panels), {}
    months = [
        History(whole.days[first : first + 21], whole.load) for first in range(0, len(whole.days) - 21, 21)
    ]
    for prior in ({}, {"prior_days": 20}):
        request = example("which_delta") | {"strategies": DELTAS[:2], "horizons": [1], "learning": prior}
        for month in months:
            for row in HistoricalStudy(HistoricalRequest(**request), month).run().rows:
                if row.right == "all":
                    totals.setdefault((row.strategy, str(prior)), []).append(row.gain)
    table(
        ["Strategy", "Learning", "Mean gain", "Worst month", f"Months of {len(months)} that lose"],
        [
            [*key, sum(gains) / len(gains), min(gains), sum(each < 0 for each in gains)]
            for key, gains in totals.items()
        ],
    )


def options(panels):
    for history, changes in (
        (spx(panels), {}),
        (spx(panels, [2013]), {"evaluate_from": FIRST_SCORED, "horizons": [1]}),
    ):
        for costs in ({}, {"spread_share": 0, "horizons": [1], "books": []}):
            result = run("which_hedge", history, **changes | costs)
            table(
                ["Strategy", "Days", "Gain", "By year", "Cost", "Options traded"],
                [
                    [
                        r.strategy,
                        r.horizon,
                        gain(r),
                        by_year(result, r.strategy, r.horizon),
                        r.cost,
                        r.option_turnover,
                    ]
                    for r in result.rows
                    if r.right == "all"
                ],
            )
            rows = [row for row in result.books if row.horizon == 1]
            table(
                ["Book", "Strategy", "Books", "RMS", "Gain"],
                [[r.book, r.strategy, r.count, r.rms, gain(r)] for r in rows],
            )


def scaling(panels):
    """Five strategies. Snapshots are copied as they are loaded, as a worker's are, so that what they cache is freed."""
    request = HistoricalRequest(**example("which_hedge") | {"books": [], "horizons": [1]})

    def study(years):
        whole = spx(panels, years)
        return HistoricalStudy(
            request, History(whole.days, lambda name: whole.load(name).subset(slice(None)))
        )

    seconds = {}
    for years in ([2012], [2013], YEARS, [2014]):
        ready, began = study(years), time.process_time()
        books = ready.run().rows[2].count
        seconds[tuple(years)] = time.process_time() - began
        print(f"{years}: {books:,} books for each strategy, {seconds[tuple(years)]:.1f} s of CPU")
    whole = seconds.pop(YEARS)
    print(
        f"Three years take {3 * whole / sum(seconds.values()):.2f} mean years, and {whole / seconds[2013,]:.2f} of 2013"
    )
    for years in ([2014], YEARS):
        ready = study(years)
        tracemalloc.start()
        ready.run()
        print(f"{years}: {tracemalloc.get_traced_memory()[1] / 2**20:.0f} MiB allocated at the peak")
        tracemalloc.stop()


if __name__ == "__main__":
    main(__doc__, [deltas, elsewhere, options, short, scaling, spy])
