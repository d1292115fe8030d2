"""Options with a barrier on each side."""

from typing import Literal

from smilecraft.instruments.knocking import Corridor, KnockingOption
from smilecraft.schema import Level


class DoubleBarrier(KnockingOption):
    """A call or put that ends (out) or starts (in) when the spot touches either of two levels."""

    kind: Literal["double_barrier"]
    lower: Level
    """A spot at or below this has touched it."""
    upper: Level
    """A spot at or above this has touched it."""

    examples = [{"right": "call", "strike": 98, "lower": 80, "upper": 130, "knock": "out"}]

    @property
    def corridor(self) -> Corridor:
        return Corridor(self.lower, self.upper)
