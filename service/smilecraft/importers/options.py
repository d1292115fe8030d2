"""What the user may say about a file, and how large it may be."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from smilecraft.errors import TooLarge
from smilecraft.market.exchanges import CalendarCode
from smilecraft.market.inputs import Event, MarketKind
from smilecraft.market.instants import InstantText, TimezoneName
from smilecraft.schema import Exercise, Name, Right, Schema

DateOrder = Literal["mdy", "dmy", "ymd"]
DecimalMark = Literal["point", "comma"]
TimeUnit = Literal["days", "years"]


def _checked_encoding(name: str) -> str:
    try:
        readable = b"\xff1,2".decode(name, errors="replace")
    except (LookupError, ValueError):
        readable = ""
    if not readable or "escape" in name.lower():
        raise ValueError("give a text encoding such as utf-8, cp1252 or shift_jis")
    return name


def events_in(text: str) -> list[Event]:
    pairs = (each.strip().partition("=") for each in text.split(","))
    try:
        return [Event(at=at, move=float(move) if move else None) for at, _, move in pairs]
    except ValueError:
        raise ValueError(
            "give dates or instants between commas, each with any move after `=`: 2025-05-01=0.06"
        ) from None


def _checked_events(text: str) -> str:
    events_in(text)
    return text


class ImportOptions(Schema):
    """These supply what a file lacks, and win over it.

    Where a file holds several underlyings, quote dates, expiries or rights, the parameter picks one.
    """

    underlying: Name | None = None
    """The symbol to store the snapshots under."""
    as_of: InstantText | None = None
    """When the quotes were taken. A date means the close."""
    spot: Annotated[float, Field(ge=1e-9, le=1e12)] | None = None
    """Price of the underlying, for a file of one day and one underlying."""
    rate: Annotated[float, Field(ge=-1, le=1)] | None = None
    """Continuously compounded, as a decimal. Without one, put-call pairs imply it."""
    expiry: InstantText | None = None
    """A date, or an instant to settle whether it is the open or the close."""
    right: Right | None = None
    """For a file of only calls or only puts."""
    exercise: Exercise | None = None
    """Without it, the file's own column decides, or else the root."""
    market_kind: MarketKind | None = None
    """`future` for options on a future."""
    filename: Annotated[str, Field(min_length=1, max_length=255, pattern=r"^[^\x00-\x1f]+$")] | None = None
    """The file's name, in which some vendors put the underlying and the dates."""
    date_order: DateOrder | None = None
    """How to read 03/04/25: `mdy` is 4 March and `dmy` is 3 April."""
    decimal_mark: DecimalMark | None = None
    """How to read 1,250: as 1250 under `point` and as 1.25 under `comma`."""
    time_unit: TimeUnit | None = None
    """The unit of a time to expiry that is a bare number."""
    timezone: TimezoneName | None = None
    """The market's time zone. America/New_York unless the layout has its own."""
    calendar: Literal["none"] | CalendarCode | None = None
    """The exchange, such as `XNYS` or `24/7`, whose trading time variance runs on. `none` keeps calendar time."""
    events: Annotated[str, Field(max_length=4000), AfterValidator(_checked_events)] | None = None
    """Earnings and the like, each a time with its move or without: `2025-01-30T21:30:00Z,2025-05-01=0.06`."""
    encoding: Annotated[str, Field(pattern=r"^[\w-]{1,40}$"), AfterValidator(_checked_encoding)] | None = None
    """For text that is not UTF-8 and has no byte-order mark, such as `cp1251`."""
    columns: Annotated[str, Field(min_length=1, max_length=2000)] | None = None
    """Columns that are not recognised, each by its header or its position from 1:
    `strike:Basis,call_bid:Geld,call_ask:4`."""


@dataclass(frozen=True)
class Limits:
    """Each holds for a whole upload, however many files or sheets are in it."""

    unpacked_bytes: int = 2**30
    rows: int = 5_000_000
    columns: int = 500
    sheets: int = 1000
    snapshots: int = 5000

    def check(
        self, what: Literal["unpacked_bytes", "rows", "columns", "sheets", "snapshots"], count: int
    ) -> None:
        limit = getattr(self, what)
        if count > limit:
            cure = "Delete those that are not needed" if what == "columns" else "Import it in parts"
            raise TooLarge(
                f"too_many_{what}",
                f"The file has more than the limit of {limit:,} {what.replace('_', ' ')}. {cure}.",
            )
