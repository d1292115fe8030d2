"""Functions of a row of lanes, to thirteen digits or more. The maths library takes one number at a time."""

import math
from typing import Any

from numpy.polynomial import chebyshev

from smilecraft.numerics.compiler.compiling import kernel
from smilecraft.numerics.compiler.lanes import if_above, split

# `scaled_erfc` is a polynomial in t = (x − _MIDDLE) / (x + _POLE), which runs from −1 to 1 over its domain.
LEAST_ERFC_ARGUMENT, _MIDDLE, _POLE = -0.75, 3.0, 4.5
_DEGREE = 23

# Horner's order for atanh(z) / z in z², where |z| < 0.172.
_ATANH_SERIES = tuple(1.0 / power for power in range(21, 0, -2))
_LN_2 = math.log(2.0)
# Horner's order for exp(x / 256), which eight squarings turn into exp(x).
_EXP_SERIES = tuple(256.0**-power / math.factorial(power) for power in range(13, -1, -1))
_WIDEST_EXPONENT = 120.0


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


@kernel
def between(value: Any, low: Any, high: Any) -> Any:
    """NaN becomes `low`."""
    raised = if_above(value, low, value, low)
    return if_above(high, raised, raised, high)


@kernel
def exponential(x: Any) -> Any:
    """It is 0 below −120, and levels off above 120."""
    inside = between(x, -_WIDEST_EXPONENT, _WIDEST_EXPONENT)
    total = inside * 0.0
    for coefficient in _EXP_SERIES:
        total = total * inside + coefficient
    for _ in range(8):
        total = total * total
    return if_above(-_WIDEST_EXPONENT, x, 0.0, total)


@kernel
def normal(x: Any) -> tuple[Any, Any]:
    """The standard normal distribution function and density, at a finite x."""
    bell = exponential(-0.5 * x * x)
    tail = 0.5 * bell * scaled_erfc(if_above(x, 0.0, x, 0.0 - x) * math.sqrt(0.5))
    return if_above(x, 0.0, 1.0 - tail, tail), bell * (1.0 / math.sqrt(2.0 * math.pi))
