import polars as pl
import pytest

from tests.importers.real_chains import REAL_CHAINS, at_the_money, field_files
from tests.importers.samples import only_chain, read
from tests.support.needs import market_data


@pytest.mark.parametrize("real", REAL_CHAINS, ids=lambda real: real.name)
def test_a_real_chain_gives_all_its_quotes_and_its_level(real):
    reading = read(market_data(f"chains/{real.name}").read_bytes(), **real.parameters)
    assert reading.quotes_read == sum(len(chain.quotes) for chain in reading.chains) == real.quotes
    if real.spot:
        assert reading.chains[0].inputs.spot == pytest.approx(real.spot, rel=1e-5)
    if real.forward:
        assert reading.chains[0].snapshot().summary.expiries[0].forward == pytest.approx(
            real.forward, rel=0.005
        )


@pytest.mark.parametrize(
    ("folder", "underlying", "days"),
    [
        ("spx_optionsdx_2013", "SPX", 252),
        ("spy_optionsdx_2013h1", "SPY", 124),
        ("spx_cboe_json_2026aug", "SPX", 10),
        ("spx_hod_2018_janfeb", "SPX", 40),
        ("es_futures_barchart_2022", "ESU22", 36),
    ],
)
def test_a_real_panel_gives_a_chain_a_day_from_its_files_and_their_names(folder, underlying, days):
    found = []
    for path in market_data(f"panels/{folder}").iterdir():
        reading = read(path.read_bytes(), filename=path.name)
        assert reading.quotes_read == sum(len(chain.quotes) for chain in reading.chains)
        found += [(chain.underlying, chain.as_of.date()) for chain in reading.chains]
    assert len(found) == len(set(found)) == days
    assert {name for name, _ in found} == {underlying}


def test_the_files_of_brokers_and_other_markets_give_their_count_expiry_forward_and_vol():
    folder = market_data("field")
    for real in field_files(folder):
        if not real["quotes"]:
            continue
        reading = read((folder / real["file"]).read_bytes(), **real["parameters"])
        assert reading.quotes_read == int(real["quotes"]), real["file"]
        forward, vol = at_the_money(reading.chains[0].snapshot(), real["expiry"])
        if real["forward"]:
            assert forward == pytest.approx(float(real["forward"]), rel=0.0015), real["file"]
        if real["file"].startswith("deribit_ticker"):
            # Its figure is that of the venue's marks, which a test network's bids and asks are far from.
            assert "wrong_columns" in {warning.code for warning in reading.chains[0].warnings}
            marks = only_chain((folder / real["file"]).read_bytes(), columns="price:mark_price")
            _, vol = at_the_money(marks.snapshot(), real["expiry"])
        if real["atm_vol"]:
            assert vol == pytest.approx(float(real["atm_vol"]), rel=0.04), real["file"]


def test_published_vol_tables_keep_their_times_and_vols():
    for path in market_data("tables").iterdir():
        table, chain = (
            pl.read_csv(path, infer_schema_length=None),
            only_chain(path.read_bytes(), underlying="X", as_of="2020-01-02"),
        )
        years = table["days"] / 365 if "days" in table.columns else table["T"]
        assert chain.quotes.options(chain.as_of).years == pytest.approx(years.to_numpy(), abs=1e-13)
        assert chain.quotes.implied_vol.tolist() == table["implied_vol"].to_list()
