"""Live underlyings and portfolios in Python give the service's numbers."""

import polars as pl
import pytest

import smilecraft as sc
from tests.desk.markets import SETTINGS, at, listed, quotes, send
from tests.desk.test_history import chain_of, feed
from tests.jobs.driving import result_of
from tests.support.api import succeeded

pytestmark = pytest.mark.filterwarnings("ignore::smilecraft.SmilecraftWarning")
FILE = f"symbol,quantity\n{listed('ACME')['symbol']},-10\nACME,300\n"


def fed():
    acme = sc.LiveUnderlying("^acme", **SETTINGS)
    for day in range(5):
        chain = chain_of("ACME", day)
        assert acme.update(pl.DataFrame(chain.pop("rows")), **chain).published
    return acme


def test_each_method_gives_what_its_route_gives(api):
    acme, _ = fed(), feed(api, "ACME")
    change = {"as_of": at(60, days=4), "spot": 100.5}
    rows = quotes(**change)[8:12]
    assert acme.update(rows, **change).quotes_carried == send(api, rows=rows, **change)["quotes_carried"] > 0
    over_http = succeeded(
        api.post("/v1/underlyings/ACME/prices", json={"instruments": [listed("ACME")], "spot": 99})
    )
    assert acme.price([{"symbol": listed("ACME")["symbol"]}], spot=99).to_dicts() == over_http["results"]
    history = api.read("/v1/underlyings/ACME/vols", days=30, daily=True, start=at(days=1)[:10])["rows"]
    assert acme.vols(30, daily=True, start=at(days=1)[:10])["atm"].to_list() == pytest.approx(
        [row["atm"] for row in history]
    )
    path = api.post("/v1/portfolios", content=FILE).headers["location"]
    for book in (sc.Portfolio(FILE.encode()), sc.Portfolio(pl.read_csv(FILE.encode()))):
        risk = book.risk([acme], spots={"ACME": 101})
        assert (
            risk.to_dict()["total"]
            == succeeded(api.post(f"{path}/risk", json={"spots": {"ACME": 101}}))["total"]
        )
        assert risk.positions["multiplier"].to_list() == [100, 1]
    explained = succeeded(api.post(f"{path}/pnl-explanations", json={"start": at()}))
    assert book.explain_pnl(acme, start=at()).to_dict()["total"] == pytest.approx(explained["total"])
    result = result_of(api, {"confidence": 0.75}, f"{path}/value-at-risk")
    assert book.value_at_risk(acme, confidence=0.75).rows["pnl"].to_list() == pytest.approx(
        [row["pnl"] for row in result["rows"]]
    )


def test_chains_fill_the_history_and_surfaces_stand_in_for_an_underlying():
    chains = sc.simulated_history("SIM", days=4)
    sim = sc.LiveUnderlying("SIM", market={"calendar": chains[0].market.calendar})
    assert sim.update(chains[-1]).published
    sim.fill_history(chains)
    assert (
        sim.vols(30)["as_of"].to_list() == [chain.as_of for chain in chains]
        and sim.published.as_of == chains[-1].as_of
    )
    book = sc.Portfolio(
        [{"underlying": "SIM", "right": "put", "strike": 100, "expiry": "2024-03-15", "quantity": -5}]
    )
    by_surfaces = book.value_at_risk([sc.fit(chain) for chain in chains])
    assert by_surfaces.days == 3 and by_surfaces.value_at_risk == pytest.approx(
        book.value_at_risk(sim).value_at_risk, abs=0.01
    )
    with pytest.raises(sc.InvalidInput, match="SIM's"):
        sc.LiveUnderlying("OTHER").update(chains[0])
