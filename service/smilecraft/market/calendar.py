"""The days on which US options trade and expire."""

import functools
from calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY, THURSDAY
from datetime import date, timedelta

_DAY = timedelta(days=1)


def _on_or_after(day: date, weekday: int) -> date:
    return day + (weekday - day.weekday()) % 7 * _DAY


def _easter(year: int) -> date:
    """The Sunday after the Gregorian calendar's paschal full moon."""
    cycle, century = year % 19, year // 100
    to_full_moon = (19 * cycle + 15 + century - century // 4 - (8 * century + 13) // 25) % 30
    to_full_moon -= to_full_moon == 29 or (to_full_moon == 28 and cycle > 10)
    return _on_or_after(date(year, 3, 22) + to_full_moon * _DAY, SUNDAY)


@functools.cache
def _holidays(year: int) -> frozenset[date]:
    """The regular ones. Closures for storms and funerals are not known."""
    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 12, 25), *([date(year, 6, 19)] * (year >= 2022))]
    # A New Year's Day on a Saturday falls into the year before, and is rightly never found.
    observed = [day + {SATURDAY: -1, SUNDAY: 1}.get(day.weekday(), 0) * _DAY for day in fixed]
    earliest_mondays = [(2, 15), (5, 25), (9, 1), *([(1, 15)] * (year >= 1998))]
    mondays = [_on_or_after(date(year, month, day), MONDAY) for month, day in earliest_mondays]
    return frozenset(
        [*observed, *mondays, _on_or_after(date(year, 11, 22), THURSDAY), _easter(year) - 2 * _DAY]
    )


def is_trading_day(day: date) -> bool:
    return day.weekday() < SATURDAY and day not in _holidays(day.year)


def previous_trading_day(day: date) -> date:
    day -= _DAY
    while not is_trading_day(day):
        day -= _DAY
    return day


def saturday_expiry(day: date) -> date:
    """The day after the third Friday of that month, which monthly options were dated until 2015."""
    return _on_or_after(day.replace(day=15), FRIDAY) + _DAY


def monthly_expiry(day: date) -> date:
    """The third Friday of that month, or the day before if that is a holiday."""
    return previous_trading_day(saturday_expiry(day))
