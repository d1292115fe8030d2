"""Vendors' layouts. Each says only what the common headers and spellings do not."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from smilecraft.importers.options import DateOrder, ImportOptions, RateUnit
from smilecraft.importers.venues import CRYPTO, NSE, TAIFEX, Venue, zone_given
from smilecraft.market.inputs import MarketKind
from smilecraft.market.instants import DEFAULT_TIMEZONE
from smilecraft.schema import Exercise


@dataclass(frozen=True)
class Layout:
    name: str
    # Headers that mark the layout, in lower case and without punctuation. `a|b` is either.
    signature: str = ""
    # Headers with a meaning of their own here, by field and best first. They outrank the common ones.
    headers: Mapping[str, str] = field(default_factory=dict)
    # A header that some downloads have no column for.
    phantom_header: str | None = None
    date_order: DateOrder | None = None
    # The market's, where no venue gives it.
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
    # Where the options trade. Without one, the symbols tell.
    venue: Venue | None = None
    # Whether the table must also hold symbols such as BTC-5MAR21-57500-C.
    coin_symbols: bool = False
    # Prices may be whole numbers of billionths.
    prices_in_billionths: bool = False
    rate_unit: RateUnit | None = None
    # A row's time is that of its last change, in one download of the whole chain.
    times_are_updates: bool = False
    # A header for the quote time that other downloads use for the time of listing.
    listing_header: str | None = None
    # The time written with an expiry is the same for all, whenever they settle.
    expiry_time_is_nominal: bool = False
    # The names of the `session` whose quotes are read, where a file has several.
    sessions: tuple[str, ...] = ()
    # Whether the vendor's implied vols are good enough to check the prices against.
    sound_vols: bool = True

    def zone(self, venue: Venue | None, options: ImportOptions) -> str:
        """The market's time zone."""
        return zone_given(options) or (venue.hours.timezone if venue else self.timezone)

    def matches(self, keys: Collection[str], has_coin_symbols: bool = False) -> bool:
        if self.coin_symbols and not has_coin_symbols:
            return False
        return all(any(key in keys for key in either.split("|")) for either in self.signature.split())


PLAIN = Layout("plain", us_listed=False, exercise="european", carries_market=True)
VOL_TABLE = Layout("vol_table", us_listed=False, exercise="european", carries_market=True)
TABLE = Layout("table", us_listed=False, carries_market=True)

_CRYPTO = Layout(
    "crypto",
    coin_symbols=True,
    headers={
        "bid": "bid1price bestbidprice infobidprice infobestbidprice",
        "ask": "ask1price bestaskprice infoaskprice infobestaskprice",
        "price": "markprice infomarkprice",
        "implied_vol": "markiv infomarkiv markvol",
        "forward": "underlyingprice infounderlyingprice forwardprice futuresprice fwdpx forward",
        "spot": "indexprice infoindexprice estimateddeliveryprice infoestimateddeliveryprice",
        "as_of": "asof snapshottime timestamp datetime time ts creationtimestamp",
        "expiry": "expirationtimestamp expirydatetime",
    },
    venue=CRYPTO,
    us_listed=False,
    times_are_updates=True,
    listing_header="creationtimestamp",
)
_NSE = Layout("nse", "ltp chnginoi", venue=NSE, us_listed=False, date_order="dmy")
_SETTLED = (
    "Settlement prices were read, not closes. The exchange works out those of options that did not trade."
)
_THETADATA = {
    "underlying": "contractsymbol",
    "root": "contractroot",
    "expiry": "contractexpiration",
    "strike": "contractstrike",
    "right": "contractright",
}

VENDORS = (
    replace(_CRYPTO, name="tardis", signature="exchange localtimestamp strikeprice", times_are_updates=False),
    replace(_CRYPTO, name="bybit", signature="bid1price ask1price"),
    replace(_CRYPTO, name="deribit", signature="instrumentname|infoinstrumentname"),
    _CRYPTO,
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
    Layout(
        "yahoo_json",
        "quoteregularmarkettime strike",
        headers={"as_of": "quoteregularmarkettime"},
        sound_vols=False,
    ),
    Layout(
        "yfinance",
        "contractsymbol lasttradedate|lastprice|inthemoney",
        single_precision=True,
        sound_vols=False,
    ),
    _NSE,
    replace(
        _NSE,
        name="nse_json",
        signature="changeinopeninterest underlyingvalue",
        headers={"bid": "buyprice1", "ask": "sellprice1"},
    ),
    # The same, flattened with a call and a put on each row.
    replace(
        _NSE,
        name="nse_json",
        signature="ceunderlyingvalue peunderlyingvalue",
        headers={
            "underlying": "ceunderlying",
            "spot": "ceunderlyingvalue",
            "call_bid": "cebuyprice1",
            "call_ask": "cesellprice1",
            "put_bid": "pebuyprice1",
            "put_ask": "pesellprice1",
        },
    ),
    replace(
        _NSE,
        name="nse_bhavcopy",
        signature="expirydt strikepr optiontyp",
        headers={"underlying": "symbol", "expiry": "expirydt", "strike": "strikepr", "right": "optiontyp"},
        assumption=_SETTLED,
    ),
    replace(
        _NSE,
        name="nse_bhavcopy",
        signature="tckrsymb xprydt strkpric",
        headers={
            "underlying": "tckrsymb",
            "as_of": "traddt",
            "expiry": "fininstrmactlxprydt xprydt",
            "strike": "strkpric",
            "right": "optntp",
            "price": "sttlmpric",
            "spot": "undrlygpric",
        },
        assumption=_SETTLED,
    ),
    Layout(
        "taifex",
        "ltd|到期月份|tradingsession finalp|結算價|contractmonth",
        headers={
            "underlying": "契約 contract",
            "as_of": "交易日期",
            "expiry": "ltd 到期月份",
            "strike": "履約價",
            "right": "買賣權",
            "price": "finalp 結算價",
            "bid": "最後最佳買價",
            "ask": "最後最佳賣價",
            "session": "交易時段 tradingsession",
        },
        venue=TAIFEX,
        us_listed=False,
        sessions=("一般", "Regular"),
    ),
    Layout(
        "schwab",
        "putcall quotetimeinlong",
        headers={
            "as_of": "quotetimeinlong",
            "settlement": "settlementtype",
            "rate": "interestrate",
            "dividend_yield": "dividendyield",
        },
        rate_unit="percent",
        times_are_updates=True,
        expiry_time_is_nominal=True,
    ),
    Layout(
        "thinkorswim",
        "exp strike bx ax",
        date_order="mdy",
        assumption="thinkorswim writes the time of the computer that saved the file. If that is not New York's, give `clock`.",
    ),
    Layout(
        "polygon",
        "detailsstrikeprice detailsexpirationdate",
        headers={
            "underlying": "underlyingassetticker",
            "as_of": "lastquotelastupdated daylastupdated",
            "spot": "underlyingassetprice underlyingassetvalue",
            "expiry": "detailsexpirationdate",
            "strike": "detailsstrikeprice",
            "right": "detailscontracttype",
            "exercise": "detailsexercisestyle",
            "bid": "lastquotebid",
            "ask": "lastquoteask",
            "price": "dayclose",
        },
        times_are_updates=True,
    ),
    Layout(
        "interactive_brokers",
        "mstrike|lasttradedateorcontractmonth mright|right",
        headers={
            "underlying": "msymbol",
            "as_of": "time",
            "expiry": "mexpiry lasttradedateorcontractmonth",
            "strike": "mstrike",
            "right": "mright",
            "spot": "undprice modelundprice askundprice bidundprice",
            "implied_vol": "modelimpliedvolatility",
        },
        # It trades on many exchanges, so only a US symbol makes an option a US one.
        us_listed=False,
    ),
    Layout("tradier", "biddate askdate rootsymbol", headers={"as_of": "askdate"}, times_are_updates=True),
    Layout(
        "alpaca",
        "latestquotebp|latestquotebidprice",
        headers={
            "as_of": "latestquotet latestquotetimestamp",
            "bid": "latestquotebp latestquotebidprice",
            "ask": "latestquoteap latestquoteaskprice",
        },
        times_are_updates=True,
    ),
    Layout(
        "thetadata",
        "msofday|quotemsofday bidcondition strike|contractstrike",
        headers=_THETADATA | {"milliseconds": "intervalmsofday msofday quotemsofday"},
        strikes_in_thousandths=True,
    ),
    Layout(
        "thetadata",
        "bidexchange bidcondition expiration|contractexpiration",
        headers=_THETADATA | {"as_of": "timestamp created"},
    ),
    Layout(
        "orats",
        "expirdate cbidpx|callbidprice",
        headers={"expiry": "expirdate", "spot": "spotpx spotprice stkpx", "settlement": "expirytod"},
        date_order="mdy",
    ),
    Layout(
        "databento",
        "bidpx00 askpx00",
        headers={"as_of": "tsrecv tsevent", "bid": "bidpx00", "ask": "askpx00"},
        clock="UTC",
        prices_in_billionths=True,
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
