"""The fields that a table's columns may hold."""

PRICES = ("bid", "ask", "price", "implied_vol")
MARKET_NUMBERS = ("spot", "rate", "dividend_yield", "forward", "discount")
# A `term` is a time to expiry whose header does not give its unit.
TIMES_TO_EXPIRY = ("years", "days", "term")
NUMBERS = ("strike", *PRICES, *MARKET_NUMBERS, "spot_bid", "spot_ask", *TIMES_TO_EXPIRY)
NAMES = ("underlying", "root")
WORDS = ("right", "exercise", "settlement", "market_kind")
TEXTS = (*NAMES, *WORDS, "as_of", "expiry", "contract", "spot_source", "market")
# How desks give vols, without a strike or with a spread. Rows have these columns only if their table does.
PLACES = ("delta", "moneyness")
VOL_SIDES = ("bid_vol", "ask_vol")
DESK_NUMBERS = (*PLACES, *VOL_SIDES)
# What a file says a second time, kept only to check the rest against.
WITNESSES = ("stated_vol", "stated_term")


def raw(name: str) -> str:
    """The column that keeps a field's cells as they were written."""
    return f"raw_{name}"
