"""How fine each solver's grid is, and why.

A mesh's cells measure spacing × core at the money, and about spacing × |ln moneyness| further out. `sweep` is
the carry to expiry over σ√T. The figures were tuned until random markets met each `accuracy`.
"""

from typing import ClassVar, Literal

from smilecraft.engines.values import Accuracy

# A `sketch` serves measures that need three digits: bumps, buckets and scenarios.
Resolution = Accuracy | Literal["sketch"]

# A backward mesh reaches this many standard deviations from the forward.
DEVIATIONS = 5.2
# The widest spacing that follows a local volatility whose `detail` is 1.
WIDEST_SPACING = 0.08
# The σ√T that spacings and steps are stated for. Errors grow with it.
USUAL_TOTAL_VOL = 0.25


class Forward:
    SPACING: ClassVar[dict[Accuracy, float]] = {"fast": 0.08, "standard": 0.05, "high": 0.025}
    STEPS_PER_DOUBLING: ClassVar[dict[Accuracy, int]] = {"fast": 4, "standard": 6, "high": 12}
    # In ln(strike / forward). Stopping the spot there costs under 1e-6 of it.
    REACH_BELOW, REACH_ABOVE = 12.0, 14.0
    # Nodes × pillars, each of which keeps 48 bytes.
    MOST_POINTS = 4e6


class Backward:
    # Against `standard`. The error falls with its square.
    REFINEMENT: ClassVar[dict[Accuracy, float]] = {"fast": 0.4, "standard": 1.0, "high": 3.4}
    # A fitted surface's skew and its jumps in time about double the error of one vol.
    FITTED_REFINEMENT = 1.2
    # The σ√T that sets the refinement is kept in this range. The floor keeps gamma good where the price is easy.
    TOTAL_VOLS = 0.08, 3.0
    SPACING, CORE = 0.024, 0.55
    # Where carry outruns diffusion, the exercise boundary is a thin layer that sweeps the grid.
    STEPS, STEPS_PER_SWEEP, MOST_SWEEP, FEWEST_STEPS = 28.0, 55.0, 6.0, 8.0
    # For a σ that changes between its breaks.
    UNSTEADY_STEPS = 1.5
    # Nodes × steps. It bounds memory, and the time for which a kernel cannot be stopped. Ten years of quarterly
    # dividends at `high` take about a third of it. Policy iteration is several times slower for each point.
    MOST_POINTS, MOST_POINTS_ANYWHERE = 16e6, 4e6


class Spot:
    REFINEMENT: ClassVar[dict[Resolution, float]] = {
        "sketch": 0.6,
        "fast": 0.55,
        "standard": 1.0,
        "high": 2.8,
    }
    # An American payoff has no jump, and does with this share of a barrier's cells.
    AMERICAN_SHARE = 0.5
    # A surface with many expiries is the one that large books are valued on, and its own noise is the larger.
    MERGED_SHARE = 0.65
    # Its core is narrowed by this factor, since no break tells how far the spot explores.
    MERGED_CORE = 0.4
    # Refinement grows as this power of σ√T over the usual, up to that many times the usual.
    GROWTH, MOST_GROWTH = 0.4, 12.0
    SPACING, CORE = 0.025, 1.2
    # Where carry outruns diffusion, the value climbs from a barrier in a thin layer: the core narrows by this
    # for each unit of sweep, and past `EVEN_SWEEP` the cells are even along the forward's whole path.
    NARROWING, SKETCH_NARROWING, EVEN_SWEEP = 1.2, 0.5, 0.5
    # A price's error is about cell² ÷ σ√T, so a short expiry's scenarios do with cells up to this much wider.
    MOST_WIDENING = 4.0
    # A valley of local volatility narrows those cells by up to this factor.
    VALLEY_CORE = 0.35
    # At `standard`. Steps are those of the coarser of the two grids.
    MOST_EVEN_CELLS, MOST_STEPS = 1200, 180
    STEPS, STEPS_PER_SWEEP, MOST_SWEEP, EXTRA_STEPS = 15.0, 13.0, 12.0, 3.0
    # Gamma follows σ as it is now, and a fitted smile drifts within one step: the first is split at these shares.
    FIRST_STEP_SHARES = 0.04, 0.25
    # Nodes × steps. Each case holds an array of that size, and an adjoint pass 48 of them.
    MOST_POINTS, MOST_ADJOINT_POINTS, CASES_AT_ONCE = 6e6, 1e6, 8
