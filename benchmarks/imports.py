"""Imports of the real files in SMILECRAFT_MARKET_DATA, and how their cost grows.

    python -m benchmarks.imports [chains] [field] [corruptions] [panels] [growth] [limits]

Every import runs as the route does, from bytes to rows committed in SQLite.
"""

import gzip
import io
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import polars as pl
import psutil

from smilecraft.errors import TooLarge
from smilecraft.importers.options import ImportOptions
from smilecraft.importers.reading import read_chains
from smilecraft.operations.imports import prepare_import, store_import
from smilecraft.operations.service import Service
from smilecraft.settings import Settings
from smilecraft.storage.migrate import migrate
from smilecraft.surfaces.surface import SurfaceRequest
from tests.importers.corruptions import CORRUPTIONS, outcome
from tests.importers.real_chains import REAL_CHAINS, at_the_money, field_files
from tests.support.needs import MARKET_DATA


@contextmanager
def scratch_service():
    """With the kernels already loaded, by a European and an American import."""
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Settings(database_url=f"sqlite:///{folder}/imports.db"))
        migrate(service.database)
        for name in ("optionmetrics__1.csv", "optionmetrics__3.csv"):
            run_import(service, (MARKET_DATA / "chains" / name).read_bytes(), underlying="WARM")
        yield service
        service.database.close()


def run_import(service, data, **parameters):
    prepared = prepare_import(service, data, ImportOptions(**parameters))
    with service.database.writing() as connection:
        return store_import(connection, prepared)


def timed(work, *arguments):
    """The result, and the seconds on the clock and on all cores."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*arguments)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def chains():
    """A file of several days is judged by its first."""
    heading(
        "File",
        "quotes_read",
        "Spot",
        "First forward",
        "Off the known level",
        "Fitted",
        "Inside spread",
        "Warnings",
    )
    with scratch_service() as service:
        for real in REAL_CHAINS:
            result = run_import(service, (MARKET_DATA / "chains" / real.name).read_bytes(), **real.parameters)
            snapshot = result.snapshots[0]
            spot, forward = snapshot.market.spot, snapshot.expiries[0].forward
            ratio = spot / real.spot if real.spot else forward / real.forward if real.forward else None
            fit = service.fit(SurfaceRequest(snapshot_id=snapshot.id)).summary.fit
            row(
                real.name,
                f"{result.quotes_read:,}"
                + ("" if result.quotes_read == real.quotes else f", not {real.quotes:,}"),
                f"{spot:.2f}",
                f"{forward:.2f}",
                "" if ratio is None else f"{ratio - 1:+.2%}",
                f"{fit.quotes_used:,}",
                f"{fit.inside_spread:.1%}",
                " ".join(warning.code for warning in snapshot.warnings),
            )


def field():
    """Against the figures of a separate reader. A file of several chains is judged by its first."""

    def off(found, expected):
        return f"{found / float(expected) - 1:+.2%}" if expected else ""

    heading(
        "File", "Layout", "quotes_read", "Forward off by", "Vol off by", "Fitted", "Inside spread", "Warnings"
    )
    with scratch_service() as service:
        for real in field_files(MARKET_DATA / "field"):
            result = run_import(
                service, (MARKET_DATA / "field" / real["file"]).read_bytes(), **real["parameters"]
            )
            snapshot = result.snapshots[0]
            forward, vol = at_the_money(service.snapshot(snapshot.id), real["expiry"])
            fit = service.fit(SurfaceRequest(snapshot_id=snapshot.id)).summary.fit
            row(
                real["file"],
                result.layout,
                f"{result.quotes_read:,}"
                + ("" if real["quotes"] in ("", str(result.quotes_read)) else f", not {real['quotes']}"),
                off(forward, real["forward"]),
                off(vol, real["atm_vol"]),
                f"{fit.quotes_used:,}",
                "no spreads" if fit.inside_spread is None else f"{fit.inside_spread:.1%}",
                " ".join(warning.code for warning in snapshot.warnings),
            )


def corruptions(seeds=100):
    """Random chains under unknown headers, each with one thing wrong. The seeds are not those of the tests."""
    kinds = ("right", "warned", "refused")
    heading("Corruption", *map(str.title, kinds), "Otherwise")
    for place, name in enumerate([None, *CORRUPTIONS]):
        counts = Counter(outcome(name, 10**6 + 1000 * place + seed) for seed in range(seeds))
        row(name or "none", *(counts.pop(kind, 0) for kind in kinds), "; ".join(counts) or 0)


def panels():
    """Reading stops at the chains. Importing also implies forwards, flags quotes and stores them."""

    def with_polars(files):
        for name, data in files.items():
            if name.endswith(".parquet"):
                pl.read_parquet(data)
            else:
                pl.read_csv(data, infer_schema_length=1000, ignore_errors=True, has_header=".gz" in name)

    def reading(files):
        for name, data in files.items():
            read_chains(data, ImportOptions(filename=name))

    def importing(files):
        return [run_import(service, data, filename=name) for name, data in files.items()]

    heading(
        "Panel",
        "Quotes",
        "Days",
        "Import, s",
        "Import, CPU s",
        "Reading, CPU s",
        "Polars, CPU s",
        "Import / polars",
    )
    with scratch_service() as service:
        for folder in sorted((MARKET_DATA / "panels").iterdir()):
            files = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
            polars_cpu = min(timed(with_polars, files)[2] for _ in range(3))
            reading_cpu = timed(reading, files)[2]
            results, wall, cpu = timed(importing, files)
            quotes, days = (
                sum(each.quotes_read for each in results),
                sum(len(each.snapshots) for each in results),
            )
            seconds = (f"{figure:.2f}" for figure in (wall, cpu, reading_cpu, polars_cpu))
            row(folder.name, f"{quotes:,}", days, *seconds, f"{cpu / polars_cpu:.0f}")


def _import_alone(path):
    """Memory is sampled, since the peak that the system keeps includes the parent's and the start-up's."""
    process = psutil.Process()
    with scratch_service() as service, ThreadPoolExecutor(1) as pool:
        before = peak = process.memory_info().rss
        running = pool.submit(timed, run_import, service, path.read_bytes())
        while wait([running], timeout=0.01).not_done:
            peak = max(peak, process.memory_info().rss)
        result, _, cpu = running.result()
        return result.quotes_read, cpu, (peak - before) / 2**20


def _write_days(path, count):
    """That many days of modern SPX in one file. Past the ten there are, they repeat under other symbols."""
    days = sorted((MARKET_DATA / "panels" / "spx_cboe_json_2026aug").iterdir())
    with path.open("wb") as file:
        for number in range(count):
            header, body = gzip.decompress(days[number % len(days)].read_bytes()).split(b"\n", 1)
            file.write(b"" if number else header + b"\n")
            file.write(body.replace(b",_SPX,", b",COPY%d," % (number // len(days))).rstrip() + b"\n")


def growth():
    heading("Days of SPX in one CSV", "MiB", "Quotes", "CPU s", "CPU µs a quote", "Added peak MiB")
    with tempfile.TemporaryDirectory() as folder:
        for count in (1, 10, 30):
            _write_days(path := Path(folder, "days.csv"), count)
            # A process of its own, which has no freed memory to use again.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                quotes, cpu, peak = pool.submit(_import_alone, path).result()
            size = path.stat().st_size / 2**20
            row(count, f"{size:.0f}", f"{quotes:,}", f"{cpu:.2f}", f"{cpu / quotes * 1e6:.1f}", f"{peak:.0f}")


def limits():
    settings = Settings()
    tall = pl.select(strike=pl.repeat(1.0, settings.max_rows + 1))
    tall.write_parquet(parquet := io.BytesIO())
    files = {
        "gzip past the unpacked bytes": gzip.compress(bytes(2**24))
        * (settings.max_unpacked_bytes // 2**24 + 1),
        "CSV past the rows": b"strike,bid,ask\n" + b"100,1,2\n" * settings.max_rows,
        "Parquet past the rows": parquet.getvalue(),
        "CSV past the columns": (b"1," * settings.max_columns + b"1\n") * 10_000,
    }

    def refusal(data):
        try:
            run_import(service, data)
        except TooLarge as error:
            return error.code

    heading("File", "Refused as", "CPU s")
    with scratch_service() as service:
        for name, data in files.items():
            code, _, cpu = timed(refusal, data)
            row(name, code, f"{cpu:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (chains, field, corruptions, panels, growth, limits)}
    for name in sys.argv[1:] or parts:
        parts[name]()
