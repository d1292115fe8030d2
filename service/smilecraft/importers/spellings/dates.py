"""Dates and times as vendors, programs and spreadsheets write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from smilecraft.importers.options import DateOrder

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january januar janvier enero janeiro gennaio januari",
            "february februar février febrero fevereiro febbraio februari",
            "march märz mrz mars marzo março maart",
            "april avril abril aprile",
            "may mai mayo maio maggio mei",
            "june juni juin junio junho giugno",
            "july juli juillet julio julho luglio",
            "august août agosto augustus",
            "september septembre septiembre setembro settembre",
            "october oktober octobre octubre outubro ottobre",
            "november novembre noviembre novembro",
            "december dezember décembre diciembre dezembro dicembre",
        ),
        start=1,
    )
    for whole in names.split()
    for name in (whole, whole[:3], whole[:4])
    if name != "jui"
}
_FIXED_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_FIXED_HOURS |= {"pst": -8, "pdt": -7, "cet": 1, "cest": 2, "bst": 1}
_ZONES: dict[str, tzinfo] = {name: timezone(timedelta(hours=hours)) for name, hours in _FIXED_HOURS.items()}
_ZONES |= {
    "et": ZoneInfo("America/New_York"),
    "ct": ZoneInfo("America/Chicago"),
    "ist": ZoneInfo("Asia/Kolkata"),
}

_CLOCK = re.compile(
    r"(?:(?<=\d)t|\b)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap])?(?(half)\.? ?m\.?) ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[+−-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
# Cboe dates a download in the browser's language, and Chinese puts the zone first.
_ZONE_BEFORE_CLOCK = re.compile(r"((?:gmt|utc)[+−-]\d\d?) (\d\d?:[\d:]+)$")
_FILLER = re.compile(
    r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\b(of|at|um|om|de|à|às|a las|alle ore)\b|[年月日]"
)
# A date as 20,250,102, or Unix time.
_GROUPED = r"\d\d([, .]\d{3}){2}|\d([, .]\d{3}){3,6}"
_NUMBER = re.compile(rf"\d+(\.\d+)?(e\+?\d\d?)?|{_GROUPED}|\d+,0+")
# 2018-03, 201803, 201803W2, Mar 2018 or MAR18. "Mar 18" may as well be a day.
_CONTRACT_MONTH = re.compile(
    r"(?P<year>(?:19|20)\d\d)[-/]?(?P<month>\d\d)(?: ?(?P<week>[wf][1-5])|\.0)?"
    r"|(?P<name>[a-z]{3,9})(?:[- ]?(?P<long_year>20\d\d)|(?P<short_year>\d\d))",
    re.ASCII,
)
TENOR = re.compile(
    r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mo|months?|y|yrs?|years?)|o/?n", re.IGNORECASE
)
_EXCEL_EPOCH = date(1899, 12, 30)
# Excel's day numbers from 1954 on. A smaller number is a time to expiry.
FIRST_SERIAL_DAY = 20_000

_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# For finding a date, and any time after it, in a title or footer.
DATE_IN_TEXT = (
    rf"(?:\d{{1,4}}[-/._]\d\d?[-/._]\d{{2,4}}|{_NAME} \d\d?,?\s+\d{{4}}|\d\d?[- ]{_NAME}[- ]\d{{2,4}})"
    r"(?:(?:,?\s+(?:at |@ ?)?|T)\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
    r"(?: ?(?-i:[A-Z]{1,4})\b)?(?:[+−-]\d\d?(?::?\d\d)?)?)?"
)


def read_moment(text: str, order: DateOrder) -> date | datetime | None:
    """A date, or a time that has a zone only if the text gives one. `order` matters only to the likes of 03/04/25."""
    text = " ".join(text[:100].lower().lstrip("'").split())
    try:
        moment = _from_number(text) if _NUMBER.fullmatch(text) else _from_words(text, order)
    except (ValueError, OverflowError, KeyError, OSError):
        return None
    return moment if 1900 < moment.year < 2200 else None


def read_month(text: str) -> tuple[date, str | None] | None:
    """The first day of a contract month, and any week that it names: w2 is the second Wednesday, and f2 the Friday."""
    match = _CONTRACT_MONTH.fullmatch(text.strip().lower())
    if match is None:
        return None
    month = int(match["month"]) if match["month"] else _MONTHS.get(match["name"], 0)
    year = int(match["year"] or match["long_year"] or "20" + match["short_year"])
    return (date(year, month, 1), match["week"]) if 1 <= month <= 12 else None


def orders_that_fit(texts: Iterable[str]) -> tuple[list[DateOrder], list[str]]:
    """The orders under which most of the texts are dates, and the texts that depend on the order."""
    readings = {text: (read_moment(text, "mdy"), read_moment(text, "dmy")) for text in texts}
    dependent = {text: pair for text, pair in readings.items() if pair[0] != pair[1]}
    failures: dict[DateOrder, int] = {
        "mdy": sum(month_first is None for month_first, _ in dependent.values()),
        "dmy": sum(day_first is None for _, day_first in dependent.values()),
    }
    return [order for order, count in failures.items() if not count], list(dependent)


def _from_number(text: str) -> date | datetime:
    number = float(re.sub(r"[, .]", "", text) if re.fullmatch(_GROUPED, text) else text.replace(",", "."))
    if FIRST_SERIAL_DAY <= number < 100_000:
        day = _EXCEL_EPOCH + timedelta(days=int(number))
        return datetime.combine(day, time()) + timedelta(seconds=round(number % 1 * 86_400))
    if number.is_integer() and 19e6 < number < 22e6:
        return date.fromisoformat(str(int(number)))
    # Unix time, in seconds or any finer unit.
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < number / per_second < 5e9:
            return datetime.fromtimestamp(number / per_second, UTC)
    raise ValueError(text)


def _from_words(text: str, order: DateOrder) -> date | datetime:
    text = _ZONE_BEFORE_CLOCK.sub(r"\2 \1", text)
    clock = _CLOCK.search(text)
    day = _day(text[: clock.start()] if clock else text, order)
    if clock is None:
        return day
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    zone = _ZONES[clock["zone"]] if clock["zone"] else None
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        zone = timezone(offset if clock["sign"] == "+" else -offset)
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    return datetime.combine(
        day, time(hour, int(clock["minute"]), int(clock["second"] or 0), microsecond), zone
    )


def _day(text: str, order: DateOrder) -> date:
    parts = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text))
    if len(parts) == 1 and len(parts[0]) == len("20250102"):
        return date.fromisoformat(parts[0])
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first in _MONTHS:
        month, day, year = first, second, third
    elif order == "ymd" and len(third) <= 2:
        year, month, day = first, second, third
    elif second in _MONTHS or order == "dmy":
        day, month, year = first, second, third
    elif order == "mdy":
        month, day, year = first, second, third
    else:
        raise ValueError(text)
    if len(year) == 2:
        # Listed options began in 1973.
        year = ("19" if year >= "73" else "20") + year
    return date(int(year), _MONTHS.get(month) or int(month), int(day))
