"""Calendars, closed days and events: when variance passes."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import pytest
import QuantLib as ql

from smilecraft.market.exchanges import EXCHANGES, Hours
from tests.pricing.books import barrier, column, option, post
from tests.support.api import after, codes, refused, vanilla
from tests.support.closed_forms import black_scholes

NEW_YORK = ql.UnitedStates(ql.UnitedStates.NYSE)
STRIKE = {"kind": "sticky_strike"}
EVENT = after(days=20.5)


def chain(api, variances, **market):
    """Flat smiles. `variances` maps each expiry's days to its total variance."""
    quotes = [
        {"expiry": after(days=days), "strike": strike, "right": "call", "implied_vol": vol}
        for days, variance in variances.items()
        for vol in [math.sqrt(variance * 365 / days)]
        for strike in (100 * np.exp(math.sqrt(variance) * np.linspace(-2.5, 2.5, 11))).tolist()
    ]
    return api.snapshot(quotes, market={"spot": 100, "rate": 0.0, **market})


def with_event(days, move=0.08):
    return 0.3**2 * days / 365 + move**2 * (days > 20.5)


def trading_days(days, closed_weight):
    """From Thursday's close of 2025-01-02, by QuantLib's calendar."""
    is_open = [NEW_YORK.isBusinessDay(ql.Date(2, 1, 2025) + day) for day in range(1, days + 1)]
    return sum(1.0 if each else closed_weight for each in is_open)


def test_new_yorks_days_are_quantlibs():
    days = [date(2000, 1, 1) + timedelta(days=day) for day in range(27 * 365)]
    hours = Hours(calendar="XNYS")
    assert [
        day for day in days if hours.is_open_on(day) != NEW_YORK.isBusinessDay(ql.Date.from_date(day))
    ] == []


@pytest.mark.parametrize(
    ("calendar", "day", "close"),
    [
        ("XNYS", "2025-11-28", "2025-11-28T13:00-05:00"),
        ("XNYS", "2025-11-26", "2025-11-26T16:00-05:00"),
        ("XNSE", "2024-05-30", "2024-05-30T15:30+05:30"),
        ("XLON", "2025-12-24", "2025-12-24T12:30+00:00"),
        (None, "2025-11-28", "2025-11-28T16:00-05:00"),
    ],
)
def test_a_date_is_its_exchanges_close(calendar, day, close):
    assert Hours(calendar=calendar).close(day) == datetime.fromisoformat(close)


@pytest.mark.parametrize("calendar", EXCHANGES)
def test_every_exchange_has_holidays_and_about_250_days(calendar):
    days = [date(2025, 1, 1) + timedelta(days=day) for day in range(365)]
    assert 235 < sum(map(Hours(calendar=calendar).is_open_on, days)) < 258


def test_an_unknown_calendar_is_named(api):
    body = {"underlying": "X", "as_of": after(), "model": {"kind": "constant", "sigma": 0.2}}
    detail = refused(api.post("/v1/surfaces", json=body | {"market": {"spot": 1, "calendar": "NYSE"}}))[
        "detail"
    ]
    assert "'NYSE'" in detail and "XNYS" in detail


@pytest.mark.parametrize("kind", ["local_vol", "svi", "constant"])
def test_a_closed_days_weight_is_implied_and_prices_a_missing_monday(api, kind):
    listed = [day for day in range(1, 30) if day != 11 and NEW_YORK.isBusinessDay(ql.Date(2, 1, 2025) + day)]
    variances = {day: 1e-4 * trading_days(day, 0.35) for day in listed}
    surface = api.fit(chain(api, variances, calendar="XNYS"), {"kind": kind})
    assert surface["closed_day_weight"] == pytest.approx(0.35, abs=0.011)
    vol = api.price(surface, vanilla("call", 100, 11 / 365))["implied_vol"]
    assert vol == pytest.approx(math.sqrt(1e-4 * trading_days(11, 0.35) * 365 / 11), abs=3e-4)


def test_the_local_volatility_has_no_weekend_stripes(api):
    listed = [day for day in range(1, 30) if NEW_YORK.isBusinessDay(ql.Date(2, 1, 2025) + day)]
    variances = {day: 1e-4 * trading_days(day, 0.2) for day in listed}

    def spread(**market):
        surface = api.fit(chain(api, variances, **market))
        vols = np.ravel(api.read(f"/v1/surfaces/{surface['id']}/grid", strikes=[100])["local_vols"])
        return vols.max() / vols.min()

    assert spread(calendar="XNYS") < 1.03 and spread() > 1.4


@pytest.mark.parametrize("dynamics", [None, STRIKE])
def test_a_weekend_takes_its_weight_of_variance(api, dynamics):
    variances = {day: 1e-4 * trading_days(day, 0.2) for day in (15, 29, 57)}
    surface = api.fit(chain(api, variances, calendar="XNYS", closed_day_weight=0.2))
    monday = api.price(
        surface, vanilla("call", 100, 29 / 365), valuation_time="2025-01-06", dynamics=dynamics
    )
    left = 1e-4 * (trading_days(29, 0.2) - 2.4)
    assert monday["price"] == pytest.approx(black_scholes(100, 100, 1, 0, 0, math.sqrt(left)), abs=1e-3)
    assert monday["implied_vol"] == pytest.approx(math.sqrt(left * 365 / 25), abs=1e-4)


@pytest.mark.parametrize("kind", ["local_vol", "svi", "constant"])
@pytest.mark.parametrize("move", [None, 0.08])
def test_an_event_is_recovered_and_prices_unlisted_expiries_on_either_side(api, kind, move):
    variances = {days: with_event(days) for days in (7, 14, 35, 63, 91)}
    surface = api.fit(chain(api, variances, events=[{"at": EVENT, "move": move}]), {"kind": kind})
    assert [each["move"] for each in surface["events"]] == pytest.approx([0.08], abs=1e-4)
    vols = column(api.prices(surface, [vanilla("call", 100, days / 365) for days in (19, 22)]), "implied_vol")
    assert vols == pytest.approx([math.sqrt(with_event(days) * 365 / days) for days in (19, 22)], abs=5e-4)
    for dynamics in (None, STRIKE):
        passed = api.price(
            surface, vanilla("call", 100, 35 / 365), valuation_time=after(days=21), dynamics=dynamics
        )
        assert passed["implied_vol"] == pytest.approx(0.3, abs=1e-3)


def test_a_barrier_and_an_american_feel_an_event_as_they_would_its_variance(api):
    """With no carry, only the total variance counts."""
    book = [barrier("call", 100, 85, "down", "out", 35 / 365), vanilla("put", 105, 35 / 365, "american")]
    with_it = api.given({"kind": "constant", "sigma": 0.3}, rate=0.0, events=[{"at": EVENT, "move": 0.08}])
    spread = api.given({"kind": "constant", "sigma": math.sqrt(with_event(35) * 365 / 35)}, rate=0.0)
    assert column(api.prices(with_it, book)) == pytest.approx(column(api.prices(spread, book)), abs=2e-3)


@pytest.mark.parametrize(
    "events",
    [[{"at": after(days=200)}], [{"at": EVENT}, {"at": after(days=25)}], [{"at": EVENT, "move": 0.5}]],
    ids=["past the last expiry", "two between the same expiries", "larger than the quotes allow"],
)
def test_an_event_that_the_quotes_cannot_settle_is_named_on_every_price(api, events):
    surface = api.fit(chain(api, {days: with_event(days) for days in (7, 14, 35, 63)}, events=events))
    reply = post(api, surface, "prices", instruments=[option("vanilla", "call", 100, 0.05)], greeks=[]).json()
    assert "event_unsettled" in codes(surface) and "event_unsettled" in codes(reply)
    assert events[0]["at"] in next(w["message"] for w in reply["warnings"] if w["code"] == "event_unsettled")
