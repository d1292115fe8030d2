"""Functions of a row of lanes, to fourteen digits or more. The maths library takes one number at a time."""

import math
from typing import Any

from numpy.polynomial import chebyshev

from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import split

# `scaled_erfc` is a polynomial in t = (x − _MIDDLE) / (x + _POLE), which runs from −1 to 1 over its domain.
LEAST_ERFC_ARGUMENT, _MIDDLE, _POLE = -0.75, 3.0, 4.5
_DEGREE = 23

# Horner's order for atanh(z) / z in z², where |z| < 0.172.
_ATANH_SERIES = tuple(1.0 / power for power in range(21, 0, -2))
_LN_2 = math.log(2.0)


def _scaled_erfc_at(t: float) -> float:
    """What the polynomial stands for: (x + _POLE)·exp(x²)·erfc(x)."""
    x = (_MIDDLE + _POLE * t) / (1.0 - t)
    if x < 1.5:
        return (x + _POLE) * math.exp(x * x) * math.erfc(x)
    # Laplace's continued fraction, where the product above loses digits.
    fraction = x
    for depth in range(150, 0, -1):
        fraction = x + 0.5 * depth / fraction
    return (x + _POLE) / (fraction * math.sqrt(math.pi))


_ERFC_SERIES = tuple(
    chebyshev.cheb2poly(
        chebyshev.chebfit(
            points := chebyshev.chebpts1(64), [_scaled_erfc_at(t) for t in points.tolist()], _DEGREE
        )
    )[::-1].tolist()
)


@kernel
def scaled_erfc(x: Any) -> Any:
    """exp(x²)·erfc(x), for a finite x of at least `LEAST_ERFC_ARGUMENT`."""
    inverse = 1.0 / (x + _POLE)
    t, total = (x - _MIDDLE) * inverse, inverse * 0.0
    for coefficient in _ERFC_SERIES:
        total = total * t + coefficient
    return total * inverse


@kernel
def logarithm(x: Any) -> Any:
    """For a positive x below 1e290."""
    # The factor lifts subnormal numbers, whose bits do not split.
    mantissa, exponent = split(x * 2.0**54)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    square, total = z * z, z * 0.0
    for coefficient in _ATANH_SERIES:
        total = total * square + coefficient
    return (exponent - 54.0) * _LN_2 + 2.0 * z * total
