"""The days on which US options trade and expire."""

from calendar import FRIDAY
from datetime import date, timedelta

from smilecraft.market.exchanges import EXCHANGES

_DAY = timedelta(days=1)


def _on_or_after(day: date, weekday: int) -> date:
    return day + (weekday - day.weekday()) % 7 * _DAY


def is_trading_day(day: date) -> bool:
    return EXCHANGES["XNYS"].session(day) is not None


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
