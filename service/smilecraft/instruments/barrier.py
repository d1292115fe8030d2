"""Knock-ins and knock-outs."""

from datetime import timedelta
from typing import Literal

from smilecraft.instruments.knocking import Corridor, KnockingOption
from smilecraft.schema import Level

_DOWN = {"right": "call", "strike": 98, "barrier": 85, "direction": "down", "knock": "out", "rebate": 1}
_UP = {"right": "put", "strike": 102, "barrier": 118, "direction": "up", "knock": "in", "rebate": 1}


class Barrier(KnockingOption):
    """A call or put that ends (out) or starts (in) when the spot touches a level."""

    kind: Literal["barrier"]
    barrier: Level
    """A spot at or past this level has touched it."""
    direction: Literal["up", "down"]
    """Whether the spot must rise or fall to the barrier."""

    examples = [
        _DOWN,
        _UP,
        _DOWN | {"rebate": 0, "observations": [timedelta(days=14), timedelta(days=7)]},
        _UP | {"knock": "out", "exercise": "american"},
    ]

    @property
    def corridor(self) -> Corridor:
        return Corridor(high=self.barrier) if self.direction == "up" else Corridor(low=self.barrier)
