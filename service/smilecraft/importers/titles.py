"""What titles, footers and file names say about the quotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import PurePosixPath

from smilecraft.importers.assumptions import listing
from smilecraft.importers.spellings.dates import DATE_IN_TEXT, read_moment

_LABEL_END = r"\s*[:=\t ]\s*"
_SYMBOL = r"[\^$_.]?[A-Z][A-Z0-9.]{0,11}"
_PRICE = r"\$?\d(?:[\d.,]| (?=\d{3}))*"
_IN_TEXT = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:(?:^|\t)(?:date|timestamp)|(?:quote|trade|valuation) date|\bas[ _]o[fn]){_LABEL_END}"
        rf"(?:[a-z]+day,? )?(?P<as_of>{DATE_IN_TEXT})",
        # Cboe's own line, in whatever language.
        r"^date: (?P<as_of>[^\t]+)\tbid:",
        rf"^(?=[^\t]*@)(?P<as_of>{DATE_IN_TEXT})",
        rf"\bexpir(?:y|es|ation)(?: date)?{_LABEL_END}(?P<expiry>{DATE_IN_TEXT})",
        rf"(?:^|\t)(?:underlying|symbol|ticker)\s*[:\t]\s*(?P<underlying>(?-i:{_SYMBOL}))(?:\t|$)",
        rf"(?:^|\t)(?:last|spot(?: price)?|underlying price)\s*[:\t]\s*(?P<spot>{_PRICE})(?:\t|$)",
        # thinkorswim: Stock quote and option quote for AIG on 4/6/19 19:55:08
        rf"\bquotes? for (?P<underlying>[/$]?{_SYMBOL})(?::\w+)? on (?P<as_of>{DATE_IN_TEXT})",
        # NSE's page: Underlying Index: NIFTY 22,466.10 As on 17-May-2024 15:30:00 IST
        rf"^underlying (?:index|stock)\s*:\s*(?P<underlying>{_SYMBOL}) (?P<spot>{_PRICE}) ",
        # Cboe until 2020: ^SPX (Standard & Poors 500 Index),2881.4,+1.5
        rf"^(?P<underlying>{_SYMBOL}) \(.*\)\t(?P<spot>{_PRICE})\t",
    )
]
_IN_NAME = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # Barchart: esu22-options-american-options-exp-09_16_22-show-all-intraday-06-13-2022
        r"^(?P<underlying>\$?[a-z0-9.]+)-(?:options|volatility-greeks)-(?:.*-)?exp-",
        r"-exp-(?P<expiry>\d{4}-\d\d-\d\d|\d\d_\d\d_\d\d)-(?:.*-(?P<as_of>\d\d-\d\d-\d{4}))?",
        r"-(?P<exercise>american|european)-",
        # NSE: option-chain-ED-NIFTY-30-May-2024
        r"^option-chain-[a-z]+-(?P<underlying>[a-z0-9&-]+?)-(?P<expiry>\d\d?-[a-z]{3}-\d{4})",
        # OptionsDX and Cboe: spx_eod_201301, spx_quotedata
        r"^(?P<underlying>[a-z]{1,5})_(?:eod_\d{4}|quotedata)",
    )
]
_ANY_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d\d([-_]?)[01]\d\1[0-3]\d(?!\d)")
# deribit_options_20260822T153351Z
_INSTANT_IN_NAME = re.compile(r"(?<!\d)(20\d\d)-?(\d\d)-?(\d\d)T(\d\d)[-_:]?(\d\d)[-_:]?(\d\d)Z")
# A heading inside the table: "19-Dec-25 (27d); CSize 100", or "Puts".
_SECTION_EXPIRY = re.compile(rf"^(?:expir\w+(?: date)?{_LABEL_END})?({DATE_IN_TEXT})(?: \(|$)", re.IGNORECASE)
_COUNTED_EXPIRY = re.compile(rf"({DATE_IN_TEXT}) \((\d{{1,4}})d\)", re.IGNORECASE)
IN_TEXT = "the title or footer"


@dataclass(frozen=True)
class Fact:
    text: str
    in_name: bool = False
    # Where it stands, if not in the file's name.
    place: str = IN_TEXT

    @property
    def source(self) -> str:
        return "the file's name" if self.in_name else self.place


@dataclass(frozen=True)
class Around:
    """What a workbook says beyond the table's own sheet."""

    tab: str | None = None
    # The rows of a label and a value on a workbook's other sheets.
    notes: Sequence[str] = ()


ALONE = Around()


def read_facts(titles: Sequence[str], filename: str | None, around: Around = ALONE) -> dict[str, Fact]:
    """By field. The file's own text outranks its name, which anyone may have changed."""
    facts: dict[str, Fact] = {}
    name = PurePosixPath((filename or "").replace("\\", "/")).name
    for pattern in _IN_NAME:
        if match := pattern.search(name):
            facts |= {field: Fact(text, in_name=True) for field, text in match.groupdict().items() if text}
    if instant := _INSTANT_IN_NAME.search(name):
        facts["as_of"] = Fact("{}-{}-{}T{}:{}:{}Z".format(*instant.groups()), in_name=True)
    if not facts.keys() & {"as_of", "expiry"} and len(dates := list(_ANY_DATE_IN_NAME.finditer(name))) == 1:
        facts["some_date"] = Fact(dates[0][0], in_name=True)

    if (
        around.tab
        and (day := read_moment(around.tab, "mdy"))
        and day == read_moment(around.tab, "dmy")
        and len(around.tab) > 5
    ):
        facts["tab_date"] = Fact(day.isoformat(), place="the sheet's name")
    noted = _stated(around.notes, "another sheet")
    facts |= {
        field: fact for field, fact in noted.items() if field in ("underlying", "as_of", "expiry", "spot")
    }
    return facts | _stated(titles, IN_TEXT)


def _stated(titles: Sequence[str], source: str) -> dict[str, Fact]:
    facts: dict[str, Fact] = {}
    stated: dict[str, dict[str, None]] = {}
    for title in titles:
        matches = filter(None, (pattern.search(_plainly_spaced(title[:1000])) for pattern in _IN_TEXT))
        for field, text in {
            field: text for match in matches for field, text in match.groupdict().items()
        }.items():
            stated.setdefault(field, {})[text] = None
    # thinkorswim puts the underlying's quote in a small table of its own.
    if match := re.search(r"^UNDERLYING\nLAST\t.*\n([\d.,]+)\t", "\n".join(titles[:10]), re.MULTILINE):
        facts["spot"] = Fact(match[1])
    for field, texts in stated.items():
        if len(texts) == 1:
            facts[field] = Fact(next(iter(texts)), place=source)
        elif field == "as_of":
            facts["conflicting_dates"] = Fact(listing(texts))
    return facts


def delta_convention(titles: Sequence[str]) -> str | None:
    """The kind of delta that the text round a table of vols names."""
    text = " ".join(titles).lower()
    basis = re.search(
        r"\b(spot|forward)[ -]delta|delta\W+(?:(?:convention|type)\W+)?(spot|forward)(?!\W+\d)", text
    )
    adjusted = re.search(r"(?<!not )(?<!non-)premium[ -](adjusted|included)", text)
    if not basis and not adjusted:
        return None
    return ((basis[1] or basis[2]) if basis else "forward") + ("_premium_adjusted" if adjusted else "")


def counted_back(headings: Sequence[str]) -> str | None:
    """The quote date, where every heading such as "19-Dec-25 (27d)" counts its days from the same one."""
    days = set()
    for match in filter(None, (_COUNTED_EXPIRY.match(_plainly_spaced(text)) for text in headings)):
        if (expiry := read_moment(match[1], "dmy")) and expiry == read_moment(match[1], "mdy"):
            days.add(expiry - timedelta(days=int(match[2])))
    return days.pop().isoformat() if len(days) == 1 else None


def section_expiry(text: str) -> str | None:
    match = _SECTION_EXPIRY.match(_plainly_spaced(text))
    return match[1] if match else None


def _plainly_spaced(text: str) -> str:
    """Browsers put a no-break space before PM, and pages put them anywhere. Tabs part the cells."""
    return re.sub(r"[^\S\t]", " ", text)
