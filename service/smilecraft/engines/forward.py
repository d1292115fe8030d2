"""Europeans of every strike and expiry from one solve of the forward equation."""

import functools
import math
import threading
from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from smilecraft.engines.diffusion import Diffusion
from smilecraft.engines.values import RATE_BUMP, Accuracy, Values
from smilecraft.market.columns import Vanillas
from smilecraft.market.instants import HOUR
from smilecraft.market.market import Market
from smilecraft.numerics import forward
from smilecraft.numerics.arrays import Floats
from smilecraft.numerics.europeans import Terms, european_values
from smilecraft.numerics.grids import stretched_grid
from smilecraft.numerics.lanes import WIDTH

# Grid spacing, and time steps for each doubling of the time to expiry.
_RESOLUTIONS: dict[Accuracy, tuple[float, int]] = {
    "fast": (0.08, 4),
    "standard": (0.05, 6),
    "high": (0.025, 12),
}
# The grid spans this far in ln(strike / forward); stopping the spot there costs under 1e-6 of it.
_REACH_BELOW, _REACH_ABOVE = 12.0, 14.0
# One grid serves every expiry from an hour out. Each nearer tier is 256 times shorter.
_SHORTEST_YEARS = HOUR
_TIER_RATIO = 256.0
_LONGEST_YEARS = 512.0


@dataclass(frozen=True, eq=False)
class Schedule:
    """Steps for the forward kernels: their `rows`, and when each one `starts`."""

    rows: Floats
    starts: Floats

    @property
    def lengths(self) -> Floats:
        return self.rows[:, 0]


def schedule_between(market: Market, start: float, end: float, steps: int) -> Schedule:
    """About `steps` even steps from `start` to `end`, with the dividends that go ex in (start, end]."""
    rows: list[tuple[float, float]] = []
    starts: list[float] = []
    dividends = zip(market.ex_dates.tolist(), market.drops.tolist(), strict=True)
    stops = [*((ex_date, drop) for ex_date, drop in dividends if start < ex_date <= end), (end, 0.0)]
    time = start
    for stop, drop in stops:
        if stop > time:
            count = max(2, math.ceil(steps * ((stop - time) / (end - start))))
            length = (stop - time) / count
            rows += [(length, 0.0)] * count
            starts += [time + length * step for step in range(count)]
        if drop:
            rows.append((0.0, drop))
            starts.append(stop)
        time = stop
    return Schedule(np.array(rows), np.array(starts))


class ForwardSolution:
    """The solution from one market, worked out as far as it is asked for and then remembered.

    It passes through fixed pillars and reaches an expiry from the pillar before it. So a price never
    depends on which other expiries were asked for, and is continuous in the expiry.
    """

    def __init__(self, diffusion: Diffusion, market: Market, accuracy: Accuracy, tier: int) -> None:
        self.diffusion, self.market = diffusion, market
        self._accuracy, self._tier = accuracy, tier
        spacing, steps = _RESOLUTIONS[accuracy]
        self._steps = round(steps * math.sqrt(diffusion.detail))
        shortest = _SHORTEST_YEARS / _TIER_RATIO**tier
        self.variance_now = diffusion.variance_now(market)
        core = min(max(math.sqrt(self.variance_now * shortest), 1e-9), 0.1)
        self.nodes, self._centre = stretched_grid(
            core, spacing / diffusion.detail, _REACH_BELOW, _REACH_ABOVE
        )
        self._shape = forward.geometry(self.nodes)
        doublings = shortest * 2.0 ** np.arange(math.ceil(math.log2(_LONGEST_YEARS / shortest)) + 1)
        events = np.concatenate([diffusion.breaks, market.ex_dates])
        self.pillars = np.union1d(market.now + np.append(0.0, doublings), events[events > market.now])
        self._tables = [self._to_table(forward.start_with_greeks(self.nodes, self._centre))]
        self._lock = threading.Lock()
        self._recent: dict[float, tuple[Floats, Terms]] = {}

    def read(self, expiry: float, moneyness: Floats, derivative: int = 0) -> Floats:
        """Rows `PRICE`, `DELTA` and `GAMMA` at strikes over the forward, or a derivative by that ratio.

        They are the time value and a call's two derivatives by (spot ÷ today's spot), all over the
        discounted forward.
        """
        return forward.read_table(self.nodes, self._at(expiry)[0], moneyness, derivative)

    def values(self, expiry: float, options: Vanillas, with_vols: bool) -> Values:
        """Europeans of that expiry: price, delta and gamma and, `with_vols`, what Black's formula makes of them."""
        return Values(
            european_values(self.nodes, *self._at(expiry), options.strike, options.is_call, with_vols)
        )

    def has_reached(self, expiry: float, with_rate_bump: bool = False) -> bool:
        """Whether at most the last stretch to that expiry is left to solve."""
        if with_rate_bump and not (
            "with_rate_bump" in vars(self) and self.with_rate_bump.has_reached(expiry)
        ):
            return False
        return len(self._tables) >= int(self.pillars.searchsorted(expiry, side="right"))

    @functools.cached_property
    def with_rate_bump(self) -> "ForwardSolution":
        return ForwardSolution(
            self.diffusion, self.market.with_rate_shift(RATE_BUMP), self._accuracy, self._tier
        )

    def _at(self, expiry: float) -> tuple[Floats, Terms]:
        if (known := self._recent.get(expiry)) is not None:
            return known
        segment = int(self.pillars.searchsorted(expiry, side="right")) - 1
        # The tables only grow, so a near expiry need not wait for a thread that is solving a far one.
        while len(self._tables) <= segment:
            with self._lock:
                if (reached := len(self._tables) - 1) < segment:
                    self._tables.append(self._advance(reached, float(self.pillars[reached + 1])))
        table = self._tables[segment] if expiry == self.pillars[segment] else self._advance(segment, expiry)
        if len(self._recent) >= 128:
            self._recent = {}
        market = self.market
        level, growth, discount = (
            float(of(expiry)) for of in (market.forward, market.growth, market.discount)
        )
        self._recent[expiry] = known = table, (market.spot, level, growth, discount, expiry - market.now)
        return known

    def _advance(self, segment: int, end: float) -> Floats:
        start, next_pillar = self.pillars[segment : segment + 2].tolist()
        now = self.market.now
        doublings = math.log2((next_pillar - now) / (start - now)) if start > now else 2.0
        # Over a long step even a steady σ drifts against the forward.
        steps = max(
            self._steps // 2, math.ceil(self._steps * max(doublings, min(next_pillar - start, 8.0)) - 1e-6)
        )
        schedule = schedule_between(self.market, start, end, steps)
        rows, when = schedule.rows, (self.market, self.nodes, schedule.starts, schedule.lengths)
        if self.diffusion.steady:
            variances = self.diffusion.step_variances(*when)
        else:
            # The second half of a dividend's row pays nothing.
            rows = np.stack([rows * (0.5, 1.0), rows * (0.5, 0.0)], axis=1).reshape(-1, 2)
            variances = self.diffusion.half_step_variances(*when)
        values = np.zeros((self.nodes.size, WIDTH))
        values[:, :3] = self._tables[segment][0].T
        forward.march(self.nodes, self._centre, self._shape, rows, variances, values)
        return self._to_table(values)

    def _to_table(self, values: Floats) -> Floats:
        return forward.spline_table(self.nodes, self._centre, self._shape, values)


_Key = tuple[Diffusion, Market, Accuracy, int]
# Every shared solution that is still in memory. `_shared_solution` cannot be asked without filling it.
_known: WeakValueDictionary[_Key, ForwardSolution] = WeakValueDictionary()


def solution_for(diffusion: Diffusion, market: Market, expiry: float, accuracy: Accuracy) -> ForwardSolution:
    """The shared solution whose grid suits that expiry."""
    return _shared_solution((diffusion, market, accuracy, _tier(expiry - market.now)))


def known_solution(
    diffusion: Diffusion, market: Market, expiry: float, accuracy: Accuracy
) -> ForwardSolution | None:
    """`solution_for`, if it is there already."""
    return _known.get((diffusion, market, accuracy, _tier(expiry - market.now)))


def _tier(life: float) -> int:
    return 0 if life >= _SHORTEST_YEARS else min(math.ceil(math.log(_SHORTEST_YEARS / life, _TIER_RATIO)), 3)


# A solution of a 60-expiry surface takes a few megabytes.
@functools.lru_cache(maxsize=16)
def _shared_solution(key: _Key) -> ForwardSolution:
    solution = _known[key] = _known.get(key) or ForwardSolution(*key)
    return solution
