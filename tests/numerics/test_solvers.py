"""Both solvers against closed forms: the order of convergence, and the forward equation's Jacobian."""

import numpy as np
import pytest

from smilecraft.numerics.compiler.lanes import WIDTH, from_blocks, to_blocks
from smilecraft.numerics.pde import backward, forward
from smilecraft.numerics.pde.grids import stretched_grid
from tests.support.closed_forms import absolute_diffusion_call, black_scholes

STRIKES = np.linspace(0.6, 1.6, 41)
# Without a rate, the absolute diffusion is σ(x) = 0.4 / x.
EXACT_CALLS = absolute_diffusion_call(1.0, STRIKES, 1.0, rate=1e-14, diffusion=0.4)


def orders(errors):
    return np.log2(np.array(errors[:-1]) / errors[1:])


def forward_error(spacing, steps):
    nodes, centre = stretched_grid(0.02, spacing, 12.0, 2.0)
    shape, values = forward.geometry(nodes), forward.start_with_greeks(nodes, centre)
    variances = np.tile((0.4 / np.maximum(nodes, nodes[1])) ** 2, (steps, 1))
    forward.march(nodes, centre, shape, np.tile([1 / steps, 0.0], (steps, 1)), variances, values)
    table = forward.spline_table(nodes, centre, shape, values)
    return np.abs(
        forward.read_table(nodes, table, STRIKES, 0)[forward.PRICE] + np.maximum(1 - STRIKES, 0) - EXACT_CALLS
    ).max()


def test_forward_equation_is_fourth_order_in_space():
    assert orders([forward_error(spacing, 64) for spacing in (0.32, 0.16, 0.08)]).min() > 3.6


def test_forward_equation_is_fourth_order_in_time():
    assert orders([forward_error(0.01, steps) for steps in (3, 6, 12)]).min() > 3.6


def test_forward_jacobian_matches_bumps_across_a_dividend():
    nodes, centre = stretched_grid(0.05, 0.1, 3.0, 2.0)
    shape, schedule = forward.geometry(nodes), np.array([[0.1, 0]] * 3 + [[0, 0.05]] + [[0.2, 0]] * 2)
    # More parameters than one block holds.
    loadings = np.cos(np.outer(np.log(np.maximum(nodes, nodes[1])), np.arange(WIDTH + 3)))
    blocks = to_blocks(loadings)

    def solve(parameters):
        values, tangents = forward.start_time_values(nodes, centre), np.zeros_like(blocks)
        variances = 0.06 * np.exp(loadings @ parameters)[None]
        forward.march_with_tangents(nodes, centre, shape, schedule, variances, blocks[None], values, tangents)
        return values, from_blocks(tangents, WIDTH + 3)

    at = np.full(WIDTH + 3, 0.02)
    bumps = [(solve(at + step)[0] - solve(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(WIDTH + 3)]
    assert np.abs(bumps).max() > 0.01
    assert solve(at)[1] == pytest.approx(np.transpose(bumps), abs=1e-9)


def roll_back(spacing, steps, exercise, rate=0.0, scales=None):
    """Puts on a spot of 1 with one year and a vol of 30%."""
    nodes, centre = stretched_grid(0.2, spacing, 2.0, 2.0)
    left = np.linspace(0, 1, steps + 1) ** 2
    schedule = np.zeros((steps, backward.SCHEDULE_COLUMNS))
    schedule[:, backward.YEARS] = np.diff(left)
    times = 1 - np.column_stack([left[:-1] + backward.FIRST_STAGE * np.diff(left), left[1:]])
    schedule[:, backward.LEVEL : backward.LEVEL + 2] = np.exp(rate * times)
    schedule[:, backward.DISCOUNT : backward.DISCOUNT + 2] = np.exp(-rate * times)
    payoffs = to_blocks(np.array([STRIKES, -np.ones(41), STRIKES, np.ones(41)]))
    values = backward.terminal_values(nodes, np.exp(rate), np.exp(-rate), payoffs)
    scales = np.empty((0, WIDTH)) if scales is None else to_blocks(scales[None])[:, 0].copy()
    backward.roll_back(nodes, schedule, np.full((1, nodes.size), 0.09), scales, payoffs, exercise, values)
    return from_blocks(values, 41)[centre]


@pytest.mark.parametrize(
    "grids",
    [[(0.08, 200), (0.04, 200), (0.02, 200)], [(0.001, 6), (0.001, 12), (0.001, 24)]],
    ids=["space", "time"],
)
def test_backward_equation_is_second_order(grids):
    exact = black_scholes(1.0, STRIKES, 1.0, 0.0, 0.0, 0.3, False)
    errors = [np.abs(roll_back(*grid, backward.AT_EXPIRY) - exact).max() for grid in grids]
    assert orders(errors) == pytest.approx(2.0, abs=0.25)


def test_early_exercise_keeps_second_order():
    prices = [roll_back(0.08 / 2**level, 12 * 2**level, backward.AT_LOW_SPOTS, 0.06) for level in range(4)]
    assert orders([np.abs(change).mean() for change in np.diff(prices, axis=0)]) == pytest.approx(
        2.0, abs=0.3
    )


def test_one_pass_agrees_with_policy_iteration():
    one_pass, iterated = (
        roll_back(0.04, 30, mode, 0.06) for mode in (backward.AT_LOW_SPOTS, backward.ANYWHERE)
    )
    assert one_pass == pytest.approx(iterated, abs=1e-12)


def test_each_lane_can_have_its_own_vol():
    vols = np.linspace(0.2, 0.4, 41)
    prices = roll_back(0.01, 60, backward.AT_EXPIRY, scales=(vols / 0.3) ** 2)
    assert prices == pytest.approx(black_scholes(1.0, STRIKES, 1.0, 0.0, 0.0, vols, False), abs=3e-6)
