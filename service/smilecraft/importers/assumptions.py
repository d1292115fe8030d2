"""The choices made in reading a file, kept so that none is made in silence."""

from collections.abc import Iterable
from typing import Literal

from smilecraft.schema import Notice

# A zip of a year's files would otherwise repeat each choice with 252 different dates.
_MOST_OF_A_KIND = 5
# The codes of the warnings that a reading leaves on its snapshots.
Doubt = Literal[
    "premium_unit",
    "strike_unit",
    "vol_unit",
    "rate_unit",
    "delta_convention",
    "clock",
    "no_close",
    "contract_month",
    "scattered_times",
    "bid_ask_swapped",
    "rights_swapped",
    "wrong_columns",
    "repeated_options",
    "prices_disagree",
    "spot_disagrees",
    "forward_disagrees",
    "carry_disagrees",
    "vols_disagree",
    "time_disagrees",
]


class Assumptions:
    def __init__(self) -> None:
        self._messages: dict[str, dict[str, None]] = {}
        self.warnings: dict[str, Notice] = {}

    def add(self, code: str, message: str) -> None:
        self._messages.setdefault(code, {})[message] = None

    def warn(self, code: Doubt, message: str) -> None:
        """A doubt that nothing in the file settles. Every snapshot of the file carries it as a warning."""
        self.add(code, message)
        self.warnings.setdefault(code, Notice(code=code, message=message))

    def take(self, other: "Assumptions") -> None:
        for code, messages in other._messages.items():
            self._messages.setdefault(code, {}).update(messages)
        self.warnings = other.warnings | self.warnings

    def notices(self) -> list[Notice]:
        notices = []
        for code, messages in self._messages.items():
            shown = list(messages)[:_MOST_OF_A_KIND]
            if len(messages) > len(shown):
                shown[-1] += f" The same goes for {len(messages) - len(shown):,} more."
            notices += [Notice(code=code, message=message) for message in shown]
        return notices


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values for a message, each cut to a readable length."""
    texts = [str(value)[:60] for value in values]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
