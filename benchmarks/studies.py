"""Run the papers' studies in examples/ on real and simulated histories, and print the tables of docs/papers.md.

    python -m benchmarks.studies [STUDY ...] [--market FOLDER]

Each study runs in this one process, and its CPU time leaves out reading the files.
"""

import argparse
import csv
import functools
import io
import json
import time
from pathlib import Path

from smilecraft.backtests.historical import HistoricalStudy
from smilecraft.backtests.histories import SimulatedHistoryRequest, simulate_days
from smilecraft.backtests.prediction import PredictionStudy
from smilecraft.backtests.study import Day, History
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from smilecraft.operations.warm_up import warm_up
from tests.support.needs import MARKET_DATA, ROOT


def history_of(snapshots):
    by_date = {each.market.quote_date: each for each in sorted(snapshots, key=lambda s: s.market.as_of)}
    by_id = {day.isoformat(): each for day, each in by_date.items()}
    return History(
        [Day(day.isoformat(), s.market.as_of, day) for day, s in by_date.items()], by_id.__getitem__
    )


@functools.cache
def panel(folder, edit=bytes, **options):
    files = sorted(folder.iterdir())
    readings = (
        read_chains(edit(file.read_bytes()), ImportOptions(filename=file.name, **options)) for file in files
    )
    return history_of(chain.snapshot() for reading in readings for chain in reading.chains)


def spx(panels, years=(2012, 2013, 2014)):
    each_year = [panel(panels / f"spx_optionsdx_{year}", underlying="SPX") for year in years]
    return history_of(year.load(day.snapshot_id) for year in each_year for day in year.days)


def example(name):
    return json.loads((ROOT / "examples" / f"{name}.json").read_text())


def run(name, history, **changes):
    body = example(name) | changes
    study = HistoricalStudy if body["kind"] == "historical" else PredictionStudy
    began = time.process_time()
    result = study(study.schemas()[0](**body), history).run()
    print(
        f"\n{name} on {result.days} days, {time.process_time() - began:.1f} s of CPU, {changes or 'as it is'}"
    )
    for notice in [*result.warnings, *result.skipped_days[:3]]:
        print(f"  {notice.code}: {notice.message}", flush=True)
    return result


def table(head, rows):
    print()
    for row in [head, ["---"] * len(head), *rows]:
        cells = (
            f"{cell:.3f}" if isinstance(cell, float) else "" if cell is None else str(cell) for cell in row
        )
        print("| " + " | ".join(cells) + " |")


def gain(row):
    interval = "" if row.gain_low is None else f" ({row.gain_low:+.0%} to {row.gain_high:+.0%})"
    return f"{row.gain:+.1%}{interval}"


def by_horizon(result, title, measure, horizons=None):
    rows = [row for row in result.rows if row.right == "all" and row.horizon in (horizons or [row.horizon])]
    names, columns = dict.fromkeys(row.strategy for row in rows), dict.fromkeys(row.horizon for row in rows)
    table(
        [title, *columns], [[name, *(measure(row) for row in rows if row.strategy == name)] for name in names]
    )


def coverage(result):
    chosen = [result.coverage[0], result.coverage[-1]][: len(result.coverage)]
    table(list(vars(chosen[0])), [vars(row).values() for row in chosen])


def errors_by_horizon(result, horizons):
    by_horizon(result, "Mean absolute error", lambda row: row.mean_abs, horizons)
    by_horizon(result, "Mean error", lambda row: row.mean, horizons)
    by_horizon(result, "Gain", gain, horizons)
    sizes = {(row.strategy, row.horizon): row.mean_abs for row in result.rows if row.right == "all"}
    for name in dict.fromkeys(name for name, _ in sizes):
        ahead = [h for (other, h), size in sizes.items() if other == name and size < sizes["implied", h]]
        print(f"{name} has a lower mean absolute error than implied at horizons {ahead}")
    coverage(result)


def deltas(panels):
    result = run("which_delta", spx(panels))
    table(
        ["Delta", "Right", "Books", "One-day gain"],
        [[row.strategy, row.right, row.count, gain(row)] for row in result.rows if row.horizon == 1],
    )
    by_horizon(result, "Gain", gain)
    table(
        ["Delta", "Year", "One-day gain"],
        [[r.strategy, r.year, gain(r)] for r in result.years if r.horizon == 1],
    )
    for learned in result.learned:
        print(learned.delta_method.model_dump_json())
    coverage(result)


def coleman(panels):
    result = run("coleman_index", spx(panels))
    errors_by_horizon(result, [1, 5, 10, 17, 30])
    differences = [row for row in result.delta_differences if row.strategy == "SP 2"]
    table(list(vars(differences[0])), [vars(row).values() for row in differences])


def settlements_only(data):
    """Blank the prices that are trades of the morning after, and keep those marked `s` for settlement."""
    header, *rows, footer = csv.reader(io.StringIO(data.decode("utf-8-sig")))
    for row in rows:
        for column in (index for index, name in enumerate(header) if name == "Last"):
            row[column] = row[column] if row[column].endswith("s") else "N/A"
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows, footer])
    return text.getvalue().encode()


def futures(panels):
    for title, edit in (("Every price in the files", bytes), ("Settlement prices only", settlements_only)):
        print(f"\n{title}:")
        history = panel(panels / "es_futures_barchart_2022", edit)
        errors_by_horizon(run("coleman_futures", history), [1, 3, 6, 10, 20])
        weekly = [row for row in run("coleman_weekly", history).rows if row.right == "all"]
        table(
            ["Strategy", "Books", "Mean absolute error"], [[r.strategy, r.count, r.mean_abs] for r in weekly]
        )


def dumas(panels):
    result = run("dumas_prediction", spx(panels))
    rows = [row for row in result.rows if row.right == "all"]
    table(
        [
            "Model",
            "RMSVE in sample",
            "AVERR",
            "RMSVE a week later",
            "AVERR",
            "FREQ",
            "RMSHE",
            "FREQ",
            "Options",
        ],
        [
            [a.strategy, a.rmsve, a.averr, b.rmsve, b.averr, b.freq, b.rmshe, b.hedge_freq, b.count]
            for a, b in zip(rows[::2], rows[1::2], strict=True)
        ],
    )
    for row in result.parameters:
        if row.strategy == "Model 3" and row.parameter.startswith("paper"):
            with_a2 = row.correlations.get("paper_coefficients.a2")
            print(f"{row.parameter}: mean {row.mean:.4g}, std {row.std:.4g}, correlation with a2 {with_a2}")


def garcia(panels):
    for preset in ("SVJ0", "SV", "SV0", "SVJ"):
        garcia_simulated(preset)
    garcia_real(panels)


def garcia_simulated(preset):
    request = SimulatedHistoryRequest(**example("histories/garcia") | {"preset": preset})
    garcia_tables(preset, history_of(simulate_days(request, 0, request.days)))


def garcia_real(panels):
    """The paper's real calls are those that traded, so few lie far from the money."""
    garcia_tables("SPX", spx(panels), "garcia_index")


def garcia_tables(name, history, examples="garcia"):
    pricing = [row for row in run(f"{examples}_prediction", history).buckets if row.lag]
    hedging = run(f"{examples}_hedging", history).buckets
    table(
        [f"{name}: GBS / HW / BS", "Up to 60 days", "61 to 180", "Over 180"],
        [["Pricing", *by_maturity(pricing)], ["Hedging", *by_maturity(hedging)]],
    )


def by_maturity(buckets):
    def pooled(strategy, days_to):
        rows = [row for row in buckets if (row.strategy, row.days_to) == (strategy, days_to)]
        return sum(row.mean_abs * row.count for row in rows) / sum(row.count for row in rows)

    return [" / ".join(f"{pooled(s, days):.2f}" for s in ("GBS", "HW", "BS")) for days in (61, 181, None)]


def spike(panels):
    result = run("which_delta", panel(panels / "spx_hod_2018_janfeb"))
    by_horizon(result, "Gain", gain)
    by_horizon(result, "RMS error", lambda row: row.rms)
    worst = max(result.daily, key=lambda row: row.rms).date
    table(
        ["Opened", "Strategy", "Books", "RMS error"],
        [[row.date, row.strategy, row.count, row.rms] for row in result.daily if row.date == worst],
    )
    coverage(result)


def main(description, studies):
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(by_name)}; all by default"
    )
    parser.add_argument("--market", type=Path, default=MARKET_DATA, help="holds panels/")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(by_name):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    warm_up()
    for name in arguments.studies or by_name:
        by_name[name](arguments.market / "panels")


if __name__ == "__main__":
    main(__doc__, [deltas, coleman, futures, dumas, garcia, spike])
