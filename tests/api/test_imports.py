import csv
import functools
import gzip
import inspect
import io
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import httpx
import pytest
from typer.testing import CliRunner

from smilecraft.cli import importing
from smilecraft.importers import skips
from smilecraft.importers.options import ImportOptions
from smilecraft.storage import snapshots
from tests.importers.samples import FIXTURES, PLAIN
from tests.support.api import after, refused, simulated_chain, succeeded

NEXT_DAY = PLAIN.replace("03-14", "03-15").split("\n", 1)[1]


def post(api, content, headers=None, **parameters):
    return api.post("/v1/imports", content=content, params=parameters, headers=headers)


def imported(api, content, headers=None, **parameters):
    return succeeded(post(api, content, headers, **parameters), 201)


def stored_ids(api):
    return [snapshot["id"] for snapshot in api.read("/v1/snapshots")["items"]]


def export(api, snapshot):
    return api.get(f"/v1/snapshots/{snapshot['id']}/quotes", params={"format": "csv"}).text


@pytest.mark.parametrize(
    "content_type", ["text/csv", "application/json", "application/x-www-form-urlencoded"]
)
def test_a_file_becomes_a_snapshot_whatever_its_content_type(api, content_type):
    body = imported(api, (FIXTURES / "cboe.csv").read_bytes() + b"The end", {"Content-Type": content_type})
    (snapshot,) = body["snapshots"]
    assert (body["layout"], body["quotes_read"], snapshot["quote_count"]) == ("cboe", 6, 6)
    assert [(entry["line"], entry["reason"]) for entry in body["skipped"]] == [(8, "not a quote: 'The end'")]
    assert {"exercise", "market_closed"} <= {notice["code"] for notice in body["assumptions"]}
    # By parity, from call less put: 109.5, 10 and -89.5.
    assert snapshot["expiries"][0]["forward"] == pytest.approx(4010.05, abs=0.1)
    assert api.read(f"/v1/snapshots/{snapshot['id']}") | {"already_stored": False} == snapshot


def test_only_the_days_not_yet_imported_are_added(start_api, database_url):
    api = start_api(database_url)
    (first,) = imported(api, PLAIN)["snapshots"]
    again = imported(api, gzip.compress((PLAIN + NEXT_DAY).replace(",", ";").encode("utf-16")))
    assert [snapshot["already_stored"] for snapshot in again["snapshots"]] == [True, False]
    assert stored_ids(api) == [first["id"], again["snapshots"][1]["id"]]
    assert "1 of the file's 2 snapshots were already imported" in again["assumptions"][-1]["message"]


def test_simultaneous_imports_of_one_file_store_it_once(start_api, database_url):
    api = start_api(database_url)
    with ThreadPoolExecutor(4) as pool:
        bodies = list(pool.map(lambda _: imported(api, PLAIN + NEXT_DAY), range(4)))
    assert sum(not snapshot["already_stored"] for body in bodies for snapshot in body["snapshots"]) == 2
    assert len(stored_ids(api)) == 2


def test_a_deleted_snapshot_can_be_imported_again(api):
    api.delete(f"/v1/snapshots/{imported(api, PLAIN)['snapshots'][0]['id']}")
    assert not imported(api, PLAIN)["snapshots"][0]["already_stored"]


def test_a_day_that_cannot_be_built_stores_no_day(api):
    problem = refused(post(api, PLAIN + NEXT_DAY.split()[0].replace("4001.5", "")))
    assert "SPX at 2023-03-15" in problem["detail"]
    assert "`spot`" in problem["detail"]
    assert stored_ids(api) == []


def test_a_failure_while_storing_stores_no_day(start_api, database_url, monkeypatch):
    api, insert = start_api(database_url), snapshots.insert_once

    def insert_only_the_first_day(connection, snapshot, fingerprint):
        if snapshot.summary.as_of.day == 15:
            raise OSError("disk full")
        return insert(connection, snapshot, fingerprint)

    monkeypatch.setattr(snapshots, "insert_once", insert_only_the_first_day)
    refused(post(api, PLAIN + NEXT_DAY), 500)
    assert stored_ids(api) == []


def test_an_idempotency_key_repeats_the_first_reply(api):
    key = {"Idempotency-Key": "one"}
    assert imported(api, PLAIN, key) == imported(api, PLAIN, key)
    refused(post(api, PLAIN + NEXT_DAY, key), 409)


@pytest.mark.parametrize(
    "parameters",
    [{"asof": "2023-03-14"}, {"spot": "nan"}, {"rate": 5}, {"date_order": "us"}, {"encoding": "hex"}],
)
def test_a_bad_parameter_is_refused_by_name(api, parameters):
    assert refused(post(api, PLAIN, **parameters))["errors"][0]["pointer"] == f"/{next(iter(parameters))}"


def test_a_form_upload_is_told_how_to_send_the_file(api):
    assert "--data-binary" in refused(api.post("/v1/imports", files={"file": PLAIN}))["detail"]


@pytest.mark.parametrize(
    ("setting", "content"),
    [
        ({"max_upload_bytes": 100}, PLAIN),
        ({"max_upload_bytes": 100}, [PLAIN.encode()]),
        ({"max_unpacked_bytes": 100}, gzip.compress(PLAIN.encode())),
        ({"max_rows": 4}, PLAIN),
        ({"max_columns": 4}, PLAIN),
    ],
    ids=["bytes", "bytes of unstated length", "unpacked bytes", "rows", "columns"],
)
def test_a_file_past_a_limit_gets_413_and_the_limit(start_api, sqlite_url, setting, content):
    problem = refused(post(start_api(sqlite_url, **setting), content), 413)
    assert str(*setting.values()) in problem["detail"]


@pytest.mark.parametrize(
    "market",
    [
        {},
        {"spot": 100, "rate": 0.03, "dividend_yield": 0.01},
        {"spot": 100, "rate_curve": [{"years": 0.1, "rate": 0.02}, {"years": 2, "rate": 0.05}]},
        {"spot": 100, "rate": 0.04, "dividends": [{"ex_date": "2025-02-14", "amount": 0.4}]},
        {"forwards": [{"expiry": after(days=91), "forward": 100.7}], "timezone": "Europe/Zurich"},
        {"spot": 100.6, "kind": "future"},
    ],
)
def test_an_export_imports_again_unchanged(api, market):
    odd = [
        {"expiry": "2025-06-21T00:00:00Z", "strike": 1.125, "right": "put", "price": 1e-7, "root": "NA"},
        {
            "expiry": after(0.123456789),
            "strike": 101 / 3,
            "right": "call",
            "implied_vol": 0.2,
            "exercise": "american",
        },
        {"expiry": "2024-12-20", "strike": 100, "right": "call", "bid": 0, "ask": 0, "root": "SPX"},
    ]
    posted = api.snapshot(simulated_chain(days=(30, 91), strike_step=5)["quotes"] + odd, market=market)
    (again,) = imported(api, export(api, posted))["snapshots"]
    assert {name: again[name] for name in posted} == posted | {
        name: again[name] for name in ("id", "created_at")
    }
    assert export(api, again) == export(api, posted)


@pytest.mark.parametrize("name", ['=HYPERLINK("x","y")', "+1", "-A1", "@SUM(A1)", "'quoted", "a;b,c"])
def test_exported_text_is_no_formula_and_comes_back_as_it_was(api, name):
    quote = {"expiry": after(1), "strike": 100, "right": "call", "price": 8, "root": name}
    text = export(api, api.snapshot([quote], underlying=name, market={"spot": 100}))
    assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(io.StringIO(text)) for cell in row)
    (again,) = imported(api, text)["snapshots"]
    assert again["underlying"] == api.read(f"/v1/snapshots/{again['id']}/quotes")["items"][0]["root"] == name


def test_the_command_imports_what_it_can_and_reports_the_rest(api, monkeypatch, tmp_path):
    monkeypatch.setattr(importing, "connect", lambda url, key: nullcontext(api))
    notes, chain = tmp_path / "[bold]notes.txt", tmp_path / "option-chain-ED-NIFTY-25-May-2023.csv"
    notes.write_text("Buy,Milk")
    chain.write_bytes((FIXTURES / "nse.csv").read_bytes() + b"\x1b[2J")

    result = CliRunner().invoke(importing.app, [str(notes), str(chain), "--as-of", "2023-03-14"])
    assert result.exit_code == 1
    assert "[bold]notes.txt: No option chain was found" in result.stderr
    assert all(
        part in result.stdout for part in ("1 of 1", *stored_ids(api), "line 6", "taken to be European")
    )
    assert "\x1b[2J" not in result.stdout

    result = CliRunner().invoke(importing.app, [str(chain), "--as-of", "2023-03-14"])
    assert result.exit_code == 0
    assert "already imported" in result.stdout


def test_the_command_gives_the_markets_own_date_and_counts_every_skipped_line(api, monkeypatch, tmp_path):
    monkeypatch.setattr(importing, "connect", lambda url, key: nullcontext(api))
    monkeypatch.setattr(skips, "MOST_LISTED", 6)
    (chain := tmp_path / "chain.csv").write_text(PLAIN + "note\n" * 9)
    result = CliRunner().invoke(importing.app, [str(chain), "--as-of", "2023-03-14T21:00:00-04:00"])
    assert result.stdout.splitlines()[1].split()[:5] == ["plain", "SPX", "2023-03-14", "6", "9"]
    assert "and 4 more" in result.stdout


def test_the_command_has_an_option_for_each_parameter():
    options = inspect.signature(importing.import_files).parameters.keys() - {"context", "files", "url", "key"}
    assert options == ImportOptions.model_fields.keys() - {"filename"}


@pytest.mark.parametrize(
    ("key", "cause"), [("good", "is not JSON"), ("secret\n", "Copy it again"), ("“secret”", "Copy it again")]
)
def test_the_command_names_a_wrong_address_or_a_damaged_key(monkeypatch, key, cause):
    page = httpx.MockTransport(lambda request: httpx.Response(200, text="<html>"))
    monkeypatch.setattr(httpx, "Client", functools.partial(httpx.Client, transport=page))
    result = CliRunner().invoke(importing.app, [str(FIXTURES / "plain.csv"), "--key", key])
    assert result.exit_code == 1 and cause in result.stderr and "secret" not in result.stderr
