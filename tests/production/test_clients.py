"""The generated clients, each running the same flow against a live server."""

import gzip
import json
import math
import shutil
from pathlib import Path

import polars as pl
import pytest

from smilecraft.api.app import openapi_document
from tests.production.tools import need, need_package_index, run, succeeds
from tests.support.api import simulated_chain, succeeded
from tests.support.docs import blocks_of
from tests.support.needs import ROOT, unavailable
from tests.support.server import Server

FLOWS = Path(__file__).with_name("flows")
CHAIN = simulated_chain()
# What the manual's examples price. With no rate, an American put is worth its European.
DEMO = {
    "underlying": "DEMO",
    "as_of": "2025-01-02",
    "market": {"spot": 100},
    "model": {"kind": "constant", "sigma": 0.2},
}
DEMO_PUT = 5.519541


def write_example(fence, path, url):
    (text,) = [text for name, text in blocks_of(ROOT / "docs/clients.md") if name == fence]
    path.write_text(text.replace("http://127.0.0.1:8000", url))
    return path


def generate(language, folder):
    (folder / "openapi.json").write_text(openapi_document(), encoding="utf-8")
    run(need("make"), f"{language}-sdk", f"SDKS={folder}", f"OPENAPI={folder}/openapi.json")
    return folder / language


def python_client(folder, url):
    """The commands that run the flow and the manual's example."""
    need_package_index()
    # The generator's environment has what the client needs, and nothing of the service.
    python = "env", f"PYTHONPATH={generate('python', folder)}", ROOT / ".venv/generator/bin/python"
    return (*python, FLOWS / "flow.py"), (*python, write_example("python client", folder / "example.py", url))


def typescript_client(folder, url):
    if not succeeds(
        need("npm"), "view", "openapi-fetch", "name", "--fetch-retries=0", "--fetch-timeout=15000"
    ):
        unavailable("npm cannot reach its registry")
    package = generate("typescript", folder)
    # A project of its own, which imports the package by name.
    (folder / "package.json").write_text('{"type": "module"}')
    (folder / "node_modules").mkdir()
    (folder / "node_modules/smilecraft-client").symlink_to(package)
    (folder / "node_modules/@types").symlink_to(package / "node_modules/@types")
    shutil.copy(FLOWS / "flow.ts", folder)
    write_example("ts client", folder / "example.ts", url)
    shutil.copy(package / "tsconfig.json", folder)
    run(package / "node_modules/.bin/tsc", cwd=folder)
    return [(need("node"), folder / f"dist/{name}.js") for name in ("flow", "example")]


@pytest.mark.parametrize("client", [python_client, typescript_client])
def test_a_generated_client_prices_hedges_imports_and_backtests(client, sqlite_url, tmp_path):
    table = pl.DataFrame(CHAIN["quotes"]).drop("root").with_columns(as_of=pl.lit(CHAIN["as_of"]), spot=100)
    (file := tmp_path / "chain.csv.gz").write_bytes(gzip.compress(table.write_csv().encode()))
    with Server(sqlite_url, key="KEY") as server:
        flow, example = client(tmp_path, server.url)
        figures = json.loads(run(*flow, server.url, "KEY", file, NO_PROXY="*"))
        succeeded(server.client.post("/v1/surfaces", json=DEMO), 201)
        assert float(run(*example, NO_PROXY="*")) == pytest.approx(DEMO_PUT, abs=1e-3)
    assert 2.05 < figures["american"] < 4.6 < figures["price"] < 4.7
    assert figures["underlying_quantity"] == pytest.approx(10 * figures["delta"], rel=1e-3)
    assert figures["quotes_read"] == len(CHAIN["quotes"])
    # Kamal and Derman's √(π/4)·σ·vega/√n, for 25 hedges of an option with a vega of 39.7.
    assert figures["std"] == pytest.approx(math.sqrt(math.pi / 4) * 0.2 * 39.7 / 5, rel=0.1)
    assert figures["refusal"] == 404
