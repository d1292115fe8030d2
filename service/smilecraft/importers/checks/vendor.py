"""The vendor's own implied vols and times to expiry, against those that follow from our reading."""

from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from smilecraft.importers.checks.evidence import Case, Evidence, median
from smilecraft.market.instants import DAYS_PER_YEAR, HOUR, is_date, resolve, to_text, years_between
from smilecraft.numerics.arrays import Floats, Indices
from smilecraft.numerics.maths.black import black
from smilecraft.numerics.maths.implied_vols import implied_total_vols

_NEAREST = 6
# Vendors differ in their rates, dividends and day counts, and that moves a vol by up to this share.
_VOL_SLACK = 0.2
# An expiry within this many years shows a clock that is hours off, if its vols differ by this share.
_SHORT, _SHORT_VOL_SLACK = 14 / DAYS_PER_YEAR, 0.02
_LEAST_SHIFT = 0.75 * HOUR
# Whole days may count today, the Saturday after the expiry, or neither.
_DAYS_SLACK = 2.1
_TIME_CURE = "Give `clock` for the zone of the quote times, or `as_of`, or `expiry_time`."


class NearTheMoney(NamedTuple):
    rows: Indices
    forward: float
    years: float
    # The vendor's, as decimals.
    vols: Floats


def near_the_money(chain: Evidence) -> list[NearTheMoney]:
    """For each sampled expiry, the options whose vols are surest: those just out of the money, if it has any."""
    if not chain.has("stated_vol"):
        return []
    stated, found = chain["stated_vol"], []
    for rows in chain.sample:
        forward = chain.forward_of(rows)
        rows = rows[(stated[rows] > 1e-3) & (stated[rows] < 1e3)]
        if forward > 0 and rows.size:
            inside = chain.is_call[rows] == (chain.strike[rows] < forward)
            distance = np.abs(np.log(chain.strike[rows] / forward)) * np.where(inside, 3.0, 1.0)
            rows = rows[np.argsort(distance)[:_NEAREST]]
            found.append(NearTheMoney(rows, forward, float(chain.years[rows[0]]), stated[rows]))
    in_percent = bool(found) and min(median(each.vols) for each in found) > 3.0
    return [each._replace(vols=each.vols / 100) for each in found] if in_percent else found


def price_ratio(chain: Evidence) -> float:
    """Our premiums over the prices at the vendor's vols, or NaN."""
    ratios = [np.empty(0)]
    for rows, forward, years, vols in near_the_money(chain):
        prices = black(
            np.full(rows.size, forward), chain.strike[rows], vols * np.sqrt(years), chain.is_call[rows]
        )[0]
        sure = prices > 1e-3 * forward
        ratios.append(chain.mid[rows][sure] / prices[sure])
    return median(np.concatenate(ratios))


def forwards_of_vols(chain: Evidence) -> dict[float, float]:
    """By years: the forwards at which the vendor's vols give the premiums."""
    found = {}
    for rows, forward, years, vols in near_the_money(chain):
        forwards = np.full(rows.size, forward)
        with np.errstate(all="ignore"):
            for _ in range(6):
                price, delta, *_ = black(
                    forwards, chain.strike[rows], vols * np.sqrt(years), chain.is_call[rows]
                )
                forwards = (forwards + (chain.mid[rows] - price) / delta).clip(0.5 * forward, 2.0 * forward)
        found[years] = median(forwards)
    return found


def check_stated_vols(chain: Evidence, case: Case) -> None:
    ratios = {}
    for rows, forward, years, vols in near_the_money(chain):
        strikes = chain.strike[rows]
        intrinsic = np.maximum((forward - strikes) * np.where(chain.is_call[rows], 1.0, -1.0), 0.0)
        ours = implied_total_vols(
            np.full(rows.size, forward), strikes, chain.mid[rows] - intrinsic
        ) / np.sqrt(years)
        # Without pairs, only a near expiry's forward is close enough to the spot.
        if (years in chain.parities or chain.has("forward") or years < 0.25) and (
            ratio := median(ours / vols)
        ) > 0:
            ratios[years] = ratio
    if not ratios:
        return
    # A vendor that counts whole days has its own vols for the last few.
    lasting = [ratio for years, ratio in ratios.items() if years > _SHORT / 2 or not case.layout.us_listed]
    usual = median(np.array(lasting))
    # Percent or decimal is only a guess where vols are very high or very low.
    if min(abs(np.log(usual * unit)) for unit in (1.0, 100.0, 0.01)) > _VOL_SLACK:
        case.warn(
            "vols_disagree",
            f"At the money, the premiums give vols {usual:.2g} times the file's own. Check the quote time (`as_of`, "
            "`clock`), the expiries (`expiry_time`, `date_order`), `premium_unit`, and the bid and ask in `columns`.",
        )
        return
    (first, front), (last, back) = min(ratios.items()), max(ratios.items())
    # A known vendor's clock is known. Only an unknown one's is judged by so small a gap.
    gap = front / (back if last > _SHORT else 1.0)
    shift = first * (gap**2 - 1.0)
    if (
        not case.layout.signature
        and first < _SHORT
        and abs(gap - 1) > _SHORT_VOL_SLACK
        and _LEAST_SHIFT < abs(shift) < 30 * HOUR
    ):
        case.warn(
            "time_disagrees",
            f"The file's own vols point to about {abs(shift) / HOUR:.0f} hours {'more' if shift > 0 else 'less'} "
            f"until the first expiry than was read, as a wrong time zone would. {_TIME_CURE}",
        )


def with_time_checked(chain: Evidence, case: Case) -> Evidence:
    """A column of days or years to expiry, beside the dates."""
    if not chain.has("stated_term"):
        return chain
    stated = chain["stated_term"]
    rows = np.flatnonzero((stated > 0) & (chain.years > 0))
    _, firsts = np.unique(chain.years[rows], return_index=True)
    stated, years = stated[rows[firsts]], chain.years[rows[firsts]]
    if not stated.size:
        return chain
    # The vendor counted from the time that it wrote, even if the market was shut by then.
    stamp = chain.rows["stamp"][0]
    written = chain.as_of if stamp is None or case.options.as_of else resolve(stamp, case.timezone)
    years = years - years_between(chain.as_of, written)
    shift, unit = _shift(stated, years)
    days = stated / unit * DAYS_PER_YEAR
    is_rough = (
        case.layout.us_listed
        or stamp is None
        or any(_are_whole(stated * per, 0.03) for per in (1, 252, 360, 365, 365.25) if per == 1 or unit < 2)
    )
    # What is rounded to a few decimals is known no better.
    rounding = (
        next((10.0**-digits for digits in range(6) if _are_whole(stated * 10**digits, 1e-6)), 0.0) / unit
    )
    slack = (_DAYS_SLACK / DAYS_PER_YEAR if is_rough else _LEAST_SHIFT) + rounding / 2
    in_trading_days = is_rough and abs(median(days - years * 252)) < 3 + 0.02 * median(days)
    if abs(shift) <= slack or in_trading_days:
        return chain
    offset = written.astimezone(ZoneInfo(case.timezone)).utcoffset() or timedelta()
    in_utc = written + offset
    is_open = "zoneless" in chain.rows and not (case.options.as_of or is_rough or is_date(stamp))
    if is_open and abs(shift - years_between(in_utc, written)) < slack / 2:
        case.warn(
            "clock",
            f"The file's times to expiry agree with its quote times only if those are in UTC, so they were read so: "
            f"{to_text(in_utc)}. Give `clock` to change that.",
        )
        return Evidence(chain.rows.with_columns(as_of=pl.lit(in_utc).cast(chain.rows.schema["as_of"])))
    amount = (
        f"{abs(shift) / HOUR:.1f} hours"
        if abs(shift) < 48 * HOUR
        else f"{abs(shift) * DAYS_PER_YEAR:.0f} days"
    )
    case.warn(
        "time_disagrees",
        f"The file's own times to expiry are {amount} {'longer' if shift > 0 else 'shorter'} than its dates give. "
        f"The time zone, the quote date or `date_order` may be wrong. {_TIME_CURE}",
    )
    return chain


def _shift(stated: Floats, years: Floats) -> tuple[float, float]:
    """How many years longer the stated times are, and their units to the year, under the count that fits best."""
    units = (1.0, 365 / 365.25, 365 / 360, DAYS_PER_YEAR, 24 * DAYS_PER_YEAR)
    gaps = [stated / unit - years for unit in units]
    # A wrong clock moves every expiry alike, and a wrong count does not.
    misfits = [10 * float(np.abs(gap - gap[0]).mean()) + abs(gap[0]) for gap in gaps]
    best = int(np.argmin(misfits))
    return float(gaps[best][0]), units[best]


def _are_whole(values: Floats, slack: float) -> bool:
    return bool(np.all(np.abs(values - values.round()) < slack))
