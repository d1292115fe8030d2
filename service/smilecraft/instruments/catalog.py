"""The list of instruments. Everything else finds them here."""

import pkgutil
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from smilecraft.instruments.base import Contract, Expiring
from smilecraft.schema import kind_of, tagged_union

# As module:class, so that a new instrument is one line here.
_NAMES = [
    "vanilla:Vanilla",
    "digital:Digital",
    "barrier:Barrier",
    "double_barrier:DoubleBarrier",
    "touch:Touch",
    "asian:Asian",
    "forward_start:ForwardStart",
    "variance_swap:VarianceSwap",
    "payoff:Payoff",
    "underlying:Underlying",
    "listed:Listed",
    "linear:Future",
    "linear:Cash",
]
_CONTRACTS: list[type[Contract]] = [pkgutil.resolve_name(f"smilecraft.instruments.{name}") for name in _NAMES]

INSTRUMENTS = {kind_of(contract): contract for contract in _CONTRACTS}

if TYPE_CHECKING:
    Instrument = Contract
else:
    Instrument = tagged_union(_CONTRACTS)


def examples(expiry: str) -> list[Instrument]:
    """One of each form of each instrument, for a spot near 100."""
    return [
        contract.model_validate(
            {"kind": kind, **{name: _dated(term, expiry) for name, term in terms.items()}}
            | ({"expiry": expiry} if issubclass(contract, Expiring) else {})
        )
        for kind, contract in INSTRUMENTS.items()
        for terms in contract.examples
    ]


def _dated(term: Any, expiry: str) -> Any:
    if isinstance(term, timedelta):
        return f"{date.fromisoformat(expiry[:10]) - term}{expiry[10:]}"
    return [_dated(each, expiry) for each in term] if isinstance(term, list) else term
