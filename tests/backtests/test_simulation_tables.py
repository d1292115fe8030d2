"""What a path reads from the tables is what the engines give for that spot, time and variance."""

import numpy as np
import pytest

from smilecraft.backtests.simulation import SimulationRequest
from smilecraft.backtests.simulation.books import Quote
from smilecraft.backtests.simulation.models import Models
from smilecraft.backtests.simulation.tabulation import Tabulation
from smilecraft.backtests.strategy import Strategy
from smilecraft.engines.values import EVERYTHING
from smilecraft.errors import InvalidInput
from smilecraft.hedging.sensitivities import PartSensitivities
from smilecraft.hedging.skew import Skew
from smilecraft.market.columns import Vanillas
from smilecraft.models.catalog import MODELS
from smilecraft.models.stochastic_vol.bates import Bates
from smilecraft.processes.base import Moment
from smilecraft.valuation.value import Pricer

CEV = {"kind": "cev", "sigma": 0.3, "beta": 0.2}
BATES = {
    "kind": "bates",
    "variance": 0.05,
    "reversion": 2,
    "long_variance": 0.06,
    "vol_of_variance": 0.6,
    "correlation": -0.6,
    "jump_rate": 0.4,
    "jump_log_mean": -0.1,
    "jump_log_std": 0.12,
}
# Every other kind is fitted with its defaults.
SPECS = {
    "bates": BATES,
    "spline": {"kind": "spline", "spot_knots": [0.6, 1, 1.4], "time_knots": [0, 1]},
    "table": {
        "kind": "table",
        "spots": [60, 100, 140],
        "years": [0, 0.5],
        "vols": [[0.4, 0.3, 0.25], [0.3, 0.2, 0.2]],
    },
}
STRIKE, YEARS = 104.0, 0.75
SPOTS = np.array([70.0, 93.0, 101.0, 104.5, 112.0, 140.0])
TIMES = (0.0, 0.31, 0.72)


def tabulated(process, model, right="put"):
    """The market, the option, the process, the model, and their tables."""
    request = SimulationRequest(
        kind="simulation",
        market={"spot": 100, "rate": 0.05, "dividend_yield": 0.02},
        process=process,
        option={"right": right, "strike": STRIKE, "years": YEARS},
        calibration_quotes={"strikes": list(range(70, 140, 5)), "years": [0.2, 0.5, 1]},
        strategies=[{"name": "a", "model": model}],
    )
    models = Models(request)
    built = [models.build(place)[0] for place in range(len(models.specs))]
    tabulation = Tabulation(models.market, request.option, YEARS / 250, models.vol)
    return (
        models.market,
        request.option,
        built,
        dict(enumerate(tabulation.table(each, built[0]) for each in built)),
    )


def by_engine(model, market, years, right="put"):
    """For each spot: the market there, the option, and its values."""
    option = Vanillas.of(YEARS, STRIKE, right == "call")
    markets = [market.moved(spot, years) for spot in SPOTS.tolist()]
    return [(moved, option, model.vanillas(moved, option, EVERYTHING)) for moved in markets]


def strategy(**method):
    return Strategy(name="a", delta_method=method)


def assert_own_greeks(quote, place, model, cases, delta_error, gamma_error):
    delta, gamma = quote.greeks(strategy(kind="model"), place)
    assert delta == pytest.approx([model.hedge_ratios(*case)[0] for case in cases], abs=delta_error)
    gammas = SPOTS * [values.gamma[0] for *_, values in cases]
    assert gamma == pytest.approx(gammas, abs=gamma_error * np.abs(gammas).max())


@pytest.mark.parametrize(
    "model",
    [SPECS.get(kind, {"kind": kind}) for kind in MODELS if kind not in ("implied", "stochastic_local_vol")]
    + [{"kind": "ad_hoc", "form": "moneyness"}],
    ids=lambda model: model["kind"],
)
def test_every_model_has_its_own_greeks_along_paths(model):
    market, option, models, tables = tabulated(CEV, model)
    for years in TIMES:
        quote = Quote(market, option, tables, Moment(years, SPOTS, None))
        assert_own_greeks(quote, 1, models[1], by_engine(models[1], market, years), 3e-4, 3e-3)


def test_a_model_with_a_second_factor_and_a_leverage_is_refused_along_paths():
    with pytest.raises(InvalidInput, match="cannot be valued along paths"):
        tabulated(CEV, {"kind": "stochastic_local_vol"})


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize(
    "method",
    [
        {"kind": "implied"},
        {"kind": "sticky_moneyness"},
        {"kind": "minimum_variance", "weight": 0.3, "put_weight": 0.6},
        {"kind": "hull_white", "a": -0.2, "b": 0.1, "c": -0.3, "put_a": -0.1},
    ],
    ids=lambda method: method["kind"],
)
def test_prices_and_every_delta_method_agree_with_the_pricing_routes(method, right):
    market, option, (process,), tables = tabulated(CEV, CEV, right)
    for years in TIMES:
        quote, cases = (
            Quote(market, option, tables, Moment(years, SPOTS, None)),
            by_engine(process, market, years, right),
        )
        assert quote.price == pytest.approx([values.price[0] for *_, values in cases], abs=1e-3)
        seen = [PartSensitivities(Pricer.of(process, moved, "standard"), one) for moved, one, _ in cases]
        deltas, gammas = np.hstack([strategy(**method).delta_method.greeks(each)[:2] for each in seen])
        if method["kind"] == "sticky_moneyness":
            # In a backtest this method moves delta alone, and its gamma is the implied one.
            gammas = np.hstack([each.implied[1] for each in seen])
        delta, gamma = quote.greeks(strategy(**method), 0)
        assert delta == pytest.approx(deltas, abs=2e-4)
        assert gamma == pytest.approx(gammas * SPOTS, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("ratio", [0.0, 1.0, 1.6])
def test_the_model_delta_follows_its_dynamics_from_the_smile_at_each_trade(ratio):
    market, option, (process,), tables = tabulated(CEV, CEV)
    sticky = Strategy(name="a", dynamics={"kind": "skew_stickiness", "ratio": ratio})
    for years in TIMES:
        delta, _ = Quote(market, option, tables, Moment(years, SPOTS, None)).greeks(sticky, 0)
        pricers = [
            (Pricer.of(process, moved, "standard"), one)
            for moved, one, _ in by_engine(process, market, years)
        ]
        assert delta == pytest.approx(
            [p.sticking(ratio).parts(one, EVERYTHING).delta[0] for p, one in pricers], abs=2e-4
        )


def test_the_skew_signal_along_paths_is_that_of_a_hedge_with_the_first_smile():
    market, option, (process,), tables = tabulated(CEV, CEV)
    signal, skews = strategy(kind="skew_signal"), [Skew.modelled(process)]
    delta, _ = Quote(market, option, tables, Moment(0.31, SPOTS, None), skews).greeks(signal, None)
    cases = by_engine(process, market, 0.31)
    seen = [PartSensitivities(Pricer.of(process, moved, "standard"), one, skews) for moved, one, _ in cases]
    assert delta == pytest.approx([signal.delta_method.greeks(each)[0, 0] for each in seen], abs=2e-4)


def test_under_bates_values_follow_the_paths_variance():
    market, option, (process,), tables = tabulated(BATES, BATES)
    for variance in (0.0, 0.004, 0.05, 0.11, 0.6):
        parameters = process.parameters.model_copy(update={"variance": variance})
        model = Bates(process.spec, parameters, market)
        for years in TIMES:
            quote = Quote(market, option, tables, Moment(years, SPOTS, np.full(SPOTS.size, variance)))
            cases = by_engine(model, market, years)
            assert quote.price == pytest.approx([values.price[0] for *_, values in cases], abs=1e-2)
            assert_own_greeks(quote, 0, model, cases, 3e-3, 2e-2)


def test_the_noise_of_a_transform_far_from_the_money_does_not_reach_the_prices():
    heston = {name: value for name, value in BATES.items() if not name.startswith("jump")}
    market, option, (process,), tables = tabulated(heston, heston)
    spots = np.geomspace(20, 500, 150)
    for years in (0.4, 0.6, 0.7, 0.745):
        quote = Quote(market, option, tables, Moment(years, spots, np.full(spots.size, BATES["variance"])))
        # Under this model a price scales with the spot and the strike together.
        scaled = Vanillas.of(YEARS, STRIKE * market.spot / spots, False)
        prices = process.vanillas(market.moved(now=years), scaled, EVERYTHING).price * spots / market.spot
        assert quote.price == pytest.approx(prices, abs=1e-2)


def test_an_absorbed_spot_leaves_the_put_its_discounted_strike():
    market, option, _, tables = tabulated(CEV | {"beta": 0}, {"kind": "implied"})
    quote = Quote(market, option, tables, Moment(0.25, np.array([0.0, 1e-9, 1e8]), None))
    assert quote.price == pytest.approx(np.array([1, 1, 0]) * STRIKE * np.exp(-0.05 * 0.5))
    assert np.isfinite([quote.greeks(strategy(kind="model"), place) for place in (0, None)]).all()
