"""The list of instruments. Everything else finds them here."""

import pkgutil
from typing import TYPE_CHECKING

from smilecraft.instruments.base import Contract, Expiring
from smilecraft.schema import kind_of, tagged_union

# As module:class, so that a new instrument is one line here.
_NAMES = [
    "vanilla:Vanilla",
    "digital:Digital",
    "barrier:Barrier",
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
            {"kind": kind, **terms} | ({"expiry": expiry} if issubclass(contract, Expiring) else {})
        )
        for kind, contract in INSTRUMENTS.items()
        for terms in contract.examples
    ]
