"""A random clean chain under headers that no layout knows, and the ways in which a file gets it wrong."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from scipy.special import ndtr

from smilecraft.errors import InvalidInput
from smilecraft.snapshots.export import quote_table
from tests.importers.samples import read

NEW_YORK = ZoneInfo("America/New_York")
# For each field: two headers that are understood, and one that has to be named in `columns`.
HEADERS = {
    "underlying": ("Ticker", "underlier", "Wert"),
    "as_of": ("Quote Time", "snapshot_time", "Stand"),
    "expiry": ("Exp Date", "maturity", "Verfall"),
    "strike": ("K", "Strike Price", "Basis"),
    "right": ("C/P", "option_type", "Art"),
    "bid": ("Best Bid", "bid_px", "Geld"),
    "ask": ("Offer", "ask_px", "Brief"),
    "spot": ("Und Price", "spot_price", "Kurs"),
    "rate": ("r", "Interest Rate", "Zins"),
    "dividend_yield": ("q", "div_yield", "Rendite"),
    "forward": ("Fwd", "forward_price", "Termin"),
    "implied_vol": ("IV", "sigma", "Vola"),
    "years": ("year_fraction", "Years to Expiry", "Laufzeit"),
}


def black(forward, strike, total_vol, sign):
    d1 = np.log(forward / strike) / total_vol + total_vol / 2
    return sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - total_vol)))


class Sample:
    """`truth` has every field. `table` is what the file holds, and a corruption changes it."""

    def __init__(self, seed, only_vols=False):
        rng = self.rng = np.random.default_rng(seed)
        spot = round(rng.choice([18, 245, 1600, 4500, 64000]) * rng.uniform(0.8, 1.2), 2)
        rate, paid = rng.choice([0.001, 0.004, 0.009, 0.025, 0.053]), rng.choice([0.003, 0.008, 0.02, 0.04])
        level, skew = rng.choice([0.09, 0.2, 0.45, 0.9]), rng.uniform(-0.15, 0.03)
        self.as_of = datetime(2025, 1, 7, rng.integers(10, 16), 17, tzinfo=NEW_YORK)
        days = sorted(
            rng.choice([1, 3, 10, 38, 73, 164, 346, 710], rng.integers(1, 5), replace=False).tolist()
        )
        smiles = []
        for day in (self.as_of.date() + timedelta(days=count) for count in days):
            close = datetime.combine(day, time(16), NEW_YORK).astimezone(UTC)
            years = (close - self.as_of) / timedelta(days=365)
            forward, deviation = spot * np.exp((rate - paid) * years), level * np.sqrt(years)
            step = 2 ** np.floor(np.log2(0.3 * spot * min(deviation, 0.3)))
            strikes = np.unique(
                (forward * np.exp(deviation * np.linspace(-2, 2, 15)) / step).round().clip(1) * step
            )
            strike, sign = np.repeat(strikes, 2), np.tile([1, -1], strikes.size)
            vol = level * (1 + skew * np.tanh(np.log(strike / forward) / deviation))
            price = np.exp(-rate * years) * black(forward, strike, vol * np.sqrt(years), sign)
            half = price * rng.uniform(0.002, 0.02) + 1e-3 * spot * deviation
            mid = price + half * rng.uniform(-0.1, 0.1, price.size)
            columns = {
                "expiry": day.isoformat(), "strike": strike, "right": np.where(sign > 0, "C", "P"),
                "bid": (mid - half).clip(0).round(4), "ask": (mid + half).round(4), "implied_vol": vol.round(4),
                "forward": round(forward, 4), "years": round(years, 7), "size": rng.integers(1, 400, price.size) * 1.0,
            }  # fmt: skip
            smiles.append(pl.DataFrame(columns))
        self.truth = pl.concat(smiles).with_columns(
            underlying=pl.lit("ACME"),
            as_of=pl.lit(self.as_of.isoformat()),
            spot=spot,
            rate=rate,
            dividend_yield=paid,
        )
        absent = [
            name
            for name in ("spot", "rate", "dividend_yield", "forward", "implied_vol", "years")
            if rng.random() < 0.5
        ]
        if only_vols:
            absent = ["bid", "ask", *{"forward", "years"}.intersection(absent)]
        self.table = self.truth.drop("size", *absent)

    def put(self, **columns):
        """Expressions of the truth, whether or not the file had those columns."""
        self.table = self.table.with_columns(self.truth.select(**columns))

    def some_rows(self):
        return pl.Series(self.rng.random(self.truth.height) < self.rng.uniform(0.08, 0.25))

    def imported(self):
        headers = {
            name: HEADERS[name][self.rng.integers(3 if name in ("strike", "bid", "ask", "spot") else 2)]
            for name in self.table.columns
        }
        columns = ",".join(
            f"{name}:{header}" for name, header in headers.items() if header == HEADERS[name][2]
        )
        order = self.rng.permutation(self.table.columns).tolist()
        text = self.table.select(order).rename(headers).write_csv()
        return read(text, columns=columns or None, exercise="european")

    def is_right(self, snapshot):
        """Whether each expiry has its forward to 0.15%, its discount factor to 1%, and its vols to 3% of themselves."""
        found = quote_table(snapshot).filter(pl.col("flag").is_null())
        found = found.with_columns(
            pl.col("expiry").dt.date().cast(pl.String),
            pl.col("strike").round(6),
            pl.col("right").str.head(1).str.to_uppercase(),
        )
        near = pl.col("strike").log() - pl.col("forward").log()
        outside = (pl.col("right") == "C") == (near > 0)
        truth = self.truth.filter(outside, near.abs() < 1.2 * pl.col("implied_vol") * pl.col("years").sqrt())
        both = found.join(
            truth.with_columns(pl.col("strike").round(6)), on=["expiry", "strike", "right"], suffix="_true"
        )
        errors = both.select(
            (pl.col("forward") / pl.col("forward_true") - 1) / 0.0015,
            (pl.col("discount").log() + pl.col("rate") * pl.col("years")) / 0.01,
            (pl.col("mid_vol") / pl.col("implied_vol_true") - 1) / 0.03,
        )
        has_spot = (
            abs(snapshot.market.spot / self.truth["spot"][0] - 1) < 0.002
            or snapshot.summary.spot_source == "implied"
        )
        return has_spot and both.height >= truth.height / 3 and bool((np.abs(errors.to_numpy()) < 1).all())


@dataclass(frozen=True)
class Corruption:
    change: object
    # A refusal or a warning names the cause if it holds one of these.
    causes: str
    only_vols: bool = False


def _times(*names, by):
    return lambda sample: sample.put(**{name: (pl.col(name) * by).round(10) for name in names})


def _zone(sample):
    zone = sample.rng.choice(["UTC", "America/Chicago", "America/Los_Angeles", "Europe/Berlin", "Asia/Tokyo"])
    sample.put(as_of=pl.repeat(f"{sample.as_of.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}", pl.len()))


def _sentinel_in_some(*names):
    def change(sample):
        mark = sample.rng.choice([-1.0, -999.0, -99.99, 999999.0, 9999999.99, 2.0**31 - 1, -7.0, 1e10])
        chosen = names if sample.rng.random() < 0.5 else [sample.rng.choice(names)]
        rows = sample.some_rows()
        sample.put(**{name: pl.when(rows).then(mark).otherwise(name) for name in chosen})

    return change


def _sentinel_in_all(sample):
    name = sample.rng.choice(["spot", "rate", "dividend_yield", "forward", "implied_vol", "years"])
    sample.put(**{name: pl.col(name) * 0 + sample.rng.choice([-1.0, -999.0, 999999.0, 2.0**31 - 1])})


def _from(**sources):
    return lambda sample: sample.put(**sources)


_OTHER_RIGHT = pl.int_range(pl.len()) ^ 1
_COLUMNS = "`columns`"
CORRUPTIONS = {
    "rate in percent": Corruption(_times("rate", by=100), "rate_unit"),
    "yield in percent": Corruption(_times("dividend_yield", by=100), "rate_unit"),
    "both in percent": Corruption(_times("rate", "dividend_yield", by=100), "rate_unit"),
    "vendor's vols in percent": Corruption(_times("implied_vol", by=100), "vol_unit"),
    "only vols, in percent": Corruption(_times("implied_vol", by=100), "vol_unit", only_vols=True),
    "only vols, rates in percent": Corruption(
        _times("rate", "dividend_yield", by=100), "rate_unit", only_vols=True
    ),
    "only vols, strikes in percent": Corruption(
        _from(strike=pl.col("strike") / pl.col("spot") * 100), "strike_unit", only_vols=True
    ),
    "coins": Corruption(
        _from(bid=pl.col("bid") / pl.col("forward"), ask=pl.col("ask") / pl.col("forward")), "premium_unit"
    ),
    "premiums in cents": Corruption(_times("bid", "ask", by=100), "premium_unit"),
    "strikes in cents": Corruption(_times("strike", by=100), "strike_unit"),
    "strikes in thousandths": Corruption(_times("strike", by=1000), "strike_unit"),
    "spot in cents": Corruption(_times("spot", by=100), "`spot`"),
    "shifted zone": Corruption(_zone, "`clock`"),
    "sentinel in quotes": Corruption(_sentinel_in_some("bid", "ask"), "sentinel"),
    "sentinel in vols": Corruption(_sentinel_in_some("implied_vol"), "sentinel", only_vols=True),
    "sentinel in a whole column": Corruption(_sentinel_in_all, "sentinel"),
    "bid and ask swapped": Corruption(_from(bid="ask", ask="bid"), _COLUMNS),
    "size for bid": Corruption(_from(bid="size"), _COLUMNS),
    "size for ask": Corruption(_from(ask="size"), _COLUMNS),
    "sizes for both": Corruption(_from(bid="size", ask=pl.col("size").reverse()), _COLUMNS),
    "vols for both": Corruption(
        _from(bid=pl.col("implied_vol") - 0.005, ask=pl.col("implied_vol") + 0.005), _COLUMNS
    ),
    "strike for ask": Corruption(_from(bid="ask", ask="strike"), _COLUMNS),
    "the other right's ask": Corruption(_from(ask=pl.col("ask").gather(_OTHER_RIGHT)), _COLUMNS),
    "the other right's quotes": Corruption(
        _from(bid=pl.col("bid").gather(_OTHER_RIGHT), ask=pl.col("ask").gather(_OTHER_RIGHT)), _COLUMNS
    ),
}


def outcome(name, seed):
    """`right`, `refused` or `warned`, or else what went unsaid. With no name, the chain is clean and must be right unwarned."""
    corruption = CORRUPTIONS.get(name, Corruption(lambda sample: None, ""))
    sample = Sample(seed, corruption.only_vols)
    corruption.change(sample)
    try:
        (chain,) = sample.imported().chains
        snapshot = chain.snapshot()
    except InvalidInput as refusal:
        return (
            "refused"
            if name and corruption.causes in refusal.detail
            else f"refused for another cause: {refusal}"
        )
    said = " ".join(f"{each.code}: {each.message}" for each in snapshot.summary.warnings)
    if sample.is_right(snapshot):
        return "right" if name or not chain.warnings else f"a false alarm: {said}"
    return "warned" if name and corruption.causes in said else f"wrong, with only: {said}"
