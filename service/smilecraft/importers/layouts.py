"""Vendors' layouts. Each says only what the common headers and spellings do not."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from smilecraft.importers.options import DateOrder
from smilecraft.market.inputs import MarketKind
from smilecraft.market.instants import DEFAULT_TIMEZONE
from smilecraft.schema import Exercise


@dataclass(frozen=True)
class Layout:
    name: str
    # Headers that mark the layout, in lower case and without punctuation. `a|b` is either.
    signature: str = ""
    # Headers with a meaning of their own here, by field. They outrank the common ones.
    headers: Mapping[str, str] = field(default_factory=dict)
    # A header that some downloads have no column for.
    phantom_header: str | None = None
    date_order: DateOrder | None = None
    timezone: str = DEFAULT_TIMEZONE
    # The zone of times written without one, if not the market's.
    clock: str | None = None
    # Whether US trading hours and holidays apply.
    us_listed: bool = True
    exercise: Exercise | None = None
    market_kind: MarketKind | None = None
    strikes_in_thousandths: bool = False
    single_precision: bool = False
    # Morning-settled options are dated by their last trading day, the day before they settle.
    dated_by_last_trade: bool = False
    # Whether rates and forwards in the table are the user's inputs, not a vendor's estimates.
    carries_market: bool = False
    # A choice that reading this layout always makes.
    assumption: str | None = None

    def matches(self, keys: Collection[str]) -> bool:
        return all(any(key in keys for key in either.split("|")) for either in self.signature.split())


PLAIN = Layout("plain", us_listed=False, exercise="european", carries_market=True)
VOL_TABLE = Layout("vol_table", us_listed=False, exercise="european", carries_market=True)
TABLE = Layout("table", us_listed=False, carries_market=True)

VENDORS = (
    Layout("cboe", "calls puts lastsale", date_order="mdy"),
    Layout("cboe_json", "option bid ask theo|prevdayclose", clock="UTC"),
    Layout(
        "cboe_datashop",
        "underlyingsymbol quotedate bideod",
        headers={
            "bid": "bideod",
            "ask": "askeod",
            "spot_bid": "underlyingbideod",
            "spot_ask": "underlyingaskeod",
        },
        date_order="mdy",
        assumption="The closing quotes were read, not those of 15:45. For those, give `as_of` and "
        "`columns=bid:bid_1545,ask:ask_1545,spot:underlying_bid_1545`.",
    ),
    Layout(
        "cboe_datashop",
        "underlyingsymbol quotedatetime|bid1545 root",
        headers={
            "bid": "bid1545",
            "ask": "ask1545",
            "spot_bid": "underlyingbid1545",
            "spot_ask": "underlyingask1545",
        },
        date_order="mdy",
    ),
    Layout("optionsdx", "underlyinglast expiredate cbid pbid", dated_by_last_trade=True),
    Layout("optionmetrics", "exdate cpflag bestbid bestoffer", strikes_in_thousandths=True),
    Layout(
        "ivolatility", "optionsymbol callput stockpriceclose|stockpriceforiv|adjustedclose", date_order="mdy"
    ),
    Layout(
        "historical_option_data",
        "optionroot|optionsymbol underlyinglast|underlyingprice optionext",
        date_order="mdy",
    ),
    Layout("yfinance", "contractsymbol lasttradedate|lastprice|inthemoney", single_precision=True),
    Layout(
        "nse", "ltp chnginoi", timezone="Asia/Kolkata", us_listed=False, exercise="european", date_order="dmy"
    ),
    Layout("barchart_futures", "strike premium openint", date_order="mdy", market_kind="future"),
    Layout(
        "barchart",
        "strike openint midpoint|moneyness",
        phantom_header="volumeopeninterestratio",
        date_order="mdy",
    ),
    Layout("bloomberg_omon", "ticker ivm|volm", single_precision=True),
)
