"""A made-up listed market, priced by a Black formula of its own, and the requests that feed it to the service."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import ndtr

from smilecraft.market.instants import to_text
from tests.support.api import succeeded

NOW = datetime(2025, 1, 6, 15, tzinfo=UTC)
EXPIRIES = (date(2025, 2, 7), date(2025, 4, 4), date(2025, 7, 11), date(2026, 1, 9))
RATE = 0.03
# Without a calendar's weekends, so that the formula's time is the service's.
SETTINGS = {"exercise": "european", "market": {"calendar": "24/7"}}


def at(seconds=0.0, days=0.0):
    return to_text(NOW + timedelta(days, seconds))


def symbol(root, expiry, right, strike):
    return f"{root}{expiry:%y%m%d}{right[0].upper()}{round(1000 * strike):08d}"


def listed(root, strike=100, right="call", expiry=EXPIRIES[1]):
    return {"kind": "listed", "symbol": symbol(root, expiry, right, strike)}


def years_to(expiry, as_of):
    close = datetime.combine(expiry, time(16), ZoneInfo("America/New_York"))
    return (close - datetime.fromisoformat(as_of)) / timedelta(365)


def black(spot, strike, years, vol, right):
    sign, width = 1 if right == "call" else -1, vol * np.sqrt(years)
    high = (np.log(spot / strike) + RATE * years) / width + width / 2
    return float(
        sign * (spot * ndtr(sign * high) - strike * np.exp(-RATE * years) * ndtr(sign * (high - width)))
    )


def smile(strike, level=0.2, centre=100.0):
    return level * (1 - 0.5 * np.tanh(np.log(strike / centre)))


def quotes(root="ACME", as_of=None, spot=100.0, level=0.2, centre=100.0, expiries=EXPIRIES, half_spread=0.03):
    rows = []
    for expiry in expiries:
        for strike in range(80, 121, 4):
            for right in ("put", "call"):
                price = black(
                    spot, strike, years_to(expiry, as_of or at()), smile(strike, level, centre), right
                )
                sides = {"bid": max(price - half_spread, 0.0), "ask": price + half_spread}
                rows.append({"symbol": symbol(root, expiry, right, strike), **sides})
    return rows


def send(client, root="ACME", rows=None, as_of=None, spot=100.0, **fields):
    rows = quotes(root, as_of, spot) if rows is None else rows
    body = {"as_of": as_of or at(), "spot": spot, "quotes": rows, **fields}
    return succeeded(client.post(f"/v1/underlyings/{root}/quotes", json=body))


def live(client, root="ACME", **settings):
    """Sets an underlying up, and returns its first update."""
    succeeded(client.put(f"/v1/underlyings/{root}", json=SETTINGS | settings))
    first = send(client, root)
    assert first["published"], first
    return first


def stored_quotes(client, snapshot_id):
    """By expiry date, right and strike."""
    rows = succeeded(client.get(f"/v1/snapshots/{snapshot_id}/quotes"))["items"]
    return {(date.fromisoformat(row["expiry"][:10]), row["right"], row["strike"]): row for row in rows}


def portfolio(client, *positions, **fields):
    """The path of a new one."""
    reply = client.post("/v1/portfolios", json={"positions": list(positions), **fields})
    assert reply.headers.get("location") == f"/v1/portfolios/{succeeded(reply, 201)['id']}"
    return reply.headers["location"]


def held(instrument, quantity=1, **fields):
    return {"instrument": instrument, "quantity": quantity, **fields}
