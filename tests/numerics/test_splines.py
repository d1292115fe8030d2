"""The kernels' splines, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from smilecraft.numerics.maths.splines import places_among
from smilecraft.numerics.pde.slice_vols import log_vols_at

KNOTS = np.array([-2.0, -0.7, -0.1, 0.0, 0.9, 1.5])
RISING = np.union1d(KNOTS, np.linspace(-40, 40, 801))


@pytest.mark.parametrize(
    "points", [RISING, np.random.default_rng(1).permutation(RISING)], ids=["rising", "shuffled"]
)
def test_a_slice_is_a_natural_spline_whose_wings_level_off(points):
    vols, wings = np.array([0.5, 0.3, 0.21, 0.2, 0.15, 0.18]), np.array([0.4, 1.5])
    spline, inside = CubicSpline(KNOTS, np.log(vols), bc_type="natural"), points.clip(KNOTS[0], KNOTS[-1])
    lengths = np.where(points < 0, *wings)
    exact = spline(inside) + spline(inside, 1) * lengths * np.tanh((points - inside) / lengths)
    assert log_vols_at(KNOTS, vols, wings, points) == pytest.approx(exact, abs=1e-14)
    assert (
        places_among(KNOTS, points)[:, 0].tolist()
        == (KNOTS.searchsorted(points, "right") - 1).clip(0, 4).tolist()
    )
