"""A warning's cure, applied to a stored snapshot, gives what an import with that parameter gives."""

from contextlib import nullcontext

import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

import smilecraft as sc
from smilecraft.cli import amending as command
from smilecraft.importers import amending
from smilecraft.storage.tables import source_files
from tests.api.test_imports import export, imported
from tests.importers.samples import FIXTURES, QUOTES
from tests.support.api import codes, refused, simulated_chain, succeeded

pytestmark = pytest.mark.filterwarnings("ignore::smilecraft.SmilecraftWarning")

CBOE = (FIXTURES / "cboe.csv").read_bytes()


def table(*days, scale=1):
    """Its "Bid" is a size. The true one is under Geld."""
    rows = [
        f"SPX,{day},4001.5,2023-05-19,{strike},{right},{900 + strike % 7},{ask * scale:g},{bid * scale:g}"
        for day in days
        for strike, right, bid, ask in QUOTES
    ]
    return "\n".join(["Ticker,Date,Spot,Expiry,Strike,Type,Bid,Ask,Geld", *rows]).encode()


def amend(api, snapshot, **body):
    return api.post(f"/v1/snapshots/{snapshot['id']}/amendments", json=body)


def amended(api, snapshot, **body):
    return succeeded(amend(api, snapshot, **body), 201)


def files_kept(api):
    with api.app.state.service.database.reading() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(source_files))


@pytest.mark.parametrize(
    "cure",
    [
        {"rate": 0.03, "spot": "implied"},
        {"spot": 4005, "dividends": "2023-04-14=9.5", "events": "2023-04-20=0.02", "exercise": "american"},
        {"as_of": "2023-03-16", "expiry_time": "09:30", "calendar": "none"},
        {"premium_unit": "cents", "strike_unit": "cents", "spot": 40.015},
    ],
    ids=" ".join,
)
def test_an_amendment_is_the_import_with_those_parameters(api, cure):
    (first,) = imported(api, CBOE)["snapshots"]
    changed = amended(api, first, **cure)
    (direct,) = imported(api, CBOE, **cure)["snapshots"]
    assert export(api, changed) == export(api, direct) != export(api, first)
    assert api.read(f"/v1/snapshots/{first['id']}") | {"already_stored": False} == first
    twin = sc.read_chain(CBOE).amend(**cure)
    assert twin.expiries["forward"].to_list() == [each["forward"] for each in changed["expiries"]]
    assert files_kept(api) == 0


def test_a_stale_spot_of_posted_quotes_is_cured_and_any_field_of_the_market_set(api):
    posted = api.snapshot(simulated_chain(days=(30, 91))["quotes"], market={"spot": 103, "rate": 0.04})
    assert codes(posted) == ["stale_spot"]
    curve = [{"years": 0.1, "rate": 0.04}, {"years": 1, "rate": 0.041}]
    response = amend(api, posted, market={"spot": None, "rate_curve": curve})
    cured = succeeded(response, 201)
    assert (cured["warnings"], cured["spot_source"], cured["market"]["rate_curve"]) == ([], "implied", curve)
    assert cured["market"]["spot"] == pytest.approx(100, rel=1e-3)
    assert response.headers["location"] == f"/v1/snapshots/{cured['id']}"
    again = amended(api, posted, market={"spot": None, "rate_curve": curve})
    assert (again["id"], again["already_stored"]) == (cured["id"], True)


def test_given_forwards_follow_their_expiries_to_another_time_of_day(api):
    (first,) = imported(api, (FIXTURES / "deribit.json").read_bytes())["snapshots"]
    (expiry,) = amended(api, first, expiry_time="12:00")["expiries"]
    assert (expiry["expiry"], expiry["forward_source"]) == ("2023-05-19T12:00:00Z", "given")


def test_one_day_of_a_doubtful_file_is_read_again_and_its_cures_add_up(start_api, database_url):
    api = start_api(database_url)
    days = imported(api, table("2023-03-14", "2023-03-15", scale=100))["snapshots"]
    assert all(day["warnings"] for day in days) and files_kept(api) == 1
    mended = amended(api, days[1], columns="bid:Geld", market={"rate": 0.01})
    assert (mended["as_of"], codes(mended)) == (days[1]["as_of"], ["premium_unit"])
    cured = amended(api, mended, premium_unit="cents", rate=0.028, spot=4002)
    assert (cured["warnings"], cured["market"]["rate"], cured["market"]["spot"]) == ([], 0.028, 4002)
    assert cured["expiries"][0]["forward"] == pytest.approx(4010, abs=0.1)

    for snapshot in (days[0], mended, cured):
        assert api.delete(f"/v1/snapshots/{snapshot['id']}").status_code == 204
    assert files_kept(api) == 1
    api.delete(f"/v1/snapshots/{days[1]['id']}")
    assert files_kept(api) == 0


def test_python_reads_a_doubtful_file_again_too():
    chain = sc.read_chain(table("2023-03-14", scale=100), market={"rate": 0.028})
    cured = chain.amend(columns={"bid": "Geld"}, premium_unit="cents")
    assert chain.warnings and not cured.warnings and cured.market.rate == 0.028
    assert cured.quotes["bid"].to_list() == [bid for _, _, bid, _ in QUOTES]


def test_the_doubts_of_a_file_too_large_to_keep_outlast_other_cures(api, monkeypatch):
    monkeypatch.setattr(amending, "MOST_KEPT_BYTES", 10)
    (first,) = imported(api, table("2023-03-14", scale=100), columns="bid:Geld")["snapshots"]
    assert codes(amended(api, first, rate=0.028)) == codes(first) == ["premium_unit"]
    assert "keeps none" in refused(amend(api, first, columns="bid:Bid"))["detail"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({}, "something to change"),
        ({"rate": 0.01, "market": {"rate_curve": [{"years": 1, "rate": 0.02}]}}, "give it once"),
        ({"clock": "UTC"}, "Import the file again"),
        ({"vol_unit": "percent"}, "Leave it out"),
        ({"market": {"kind": "future"}, "dividends": "2023-04-14=1"}, "a future has no carry"),
    ],
)
def test_what_cannot_be_applied_is_refused_and_nothing_stored(api, body, cause):
    (first,) = imported(api, CBOE)["snapshots"]
    assert cause in refused(amend(api, first, **body))["detail"]
    assert len(api.read("/v1/snapshots")["items"]) == 1


def test_the_command_amends(api, monkeypatch):
    monkeypatch.setattr(command, "connect", lambda url, key: nullcontext(api))
    (first,) = imported(api, CBOE)["snapshots"]
    result = CliRunner().invoke(command.app, [first["id"], "--spot", "4003", "--rate", "0.03"])
    market = api.read(f"/v1/snapshots/{result.stdout.split()[0]}")["market"]
    assert (market["spot"], market["rate"]) == (4003, 0.03)
    assert "No snapshot has the id" in CliRunner().invoke(command.app, ["x", "--rate", "0.03"]).stderr
