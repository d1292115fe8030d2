"""What quotes imply with no surface."""

from typing import Any

from smilecraft.notebook.progress import working
from smilecraft.notebook.replies import Table, table_of
from smilecraft.notebook.requests import request_of
from smilecraft.notebook.rows import Rows
from smilecraft.valuation.implied import ImpliedVolRequest, ImpliedVols, imply_vols
from smilecraft.valuation.implied_pairs import ImpliedPairRequest, ImpliedPairs, imply_pairs


def implied_vols(quotes: Rows, **fields: Any) -> Table:
    """A row of `price`, `implied_vol`, `bid_vol` and `ask_vol` for each quote, in order.

    A quote has `expiry`, `strike` and `right`, with `bid` and `ask`, or `price`, or `implied_vol`.

    >>> implied_vols(quotes, as_of="2025-01-02", market={"spot": 100, "rate": 0.04})
    """
    request = request_of(ImpliedVolRequest, fields, quotes=quotes)
    with working("Implying vols"):
        reply = imply_vols(request)
    return table_of(reply, ImpliedVols, "results")


def implied_pairs(quotes: Rows, **fields: Any) -> Table:
    """The spot and the vol at which Black-Scholes gives both prices of neighbouring strikes. Arguments as `implied_vols`."""
    request = request_of(ImpliedPairRequest, fields, quotes=quotes)
    with working("Implying pairs"):
        reply = imply_pairs(request)
    return table_of(reply, ImpliedPairs, "results")
