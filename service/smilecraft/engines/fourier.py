"""Calls from the transform of ln(spot / forward), by Lewis's formula.

With k = ln(strike / forward) and ψ(v) = E[exp((½ + iv)·ln(spot / forward))], a call over its forward is
1 − e^(k/2)/π · ∫ Re[e^(−ivk)·ψ(v)] / (v² + ¼) dv. On each panel of v the smooth part is replaced by a
polynomial, whose product with e^(−ivk) has an exact integral (Filon's method). So the nodes do not depend
on the strikes, and a strike far from the money or an expiry minutes away costs nothing more.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from smilecraft.engines.call_formula import formula_values
from smilecraft.engines.values import Accuracy, Measures, Values
from smilecraft.market.columns import Vanillas, groups
from smilecraft.market.market import Market
from smilecraft.numerics.arrays import Complex, Floats
from smilecraft.processes.bates import BatesProcess
from smilecraft.processes.smiles import Calls

# From v to ψ(v) and ∂ ln ψ / ∂ years.
Transform = Callable[[Floats], tuple[Complex, Complex]]

_ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER)
# From values at the nodes to Legendre coefficients.
_TO_SERIES = legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (_DEGREES + 0.5)
# The recurrence for Bessel functions is stable past this frequency; below it, a finer rule is exact.
_FAST = 12.0
_FINE_NODES, _FINE_WEIGHTS = (column[14:] for column in legendre.leggauss(28))
_FINE_SERIES = (
    legendre.legvander(_FINE_NODES, _ORDER - 1) * _FINE_WEIGHTS[:, None] * (-1.0) ** (_DEGREES // 2)
)

_LAST_EDGE = 2.0**36
_MOST_PANELS = 1500
# A panel is split while ψ is less well known than this; a result that is still far off is withheld.
_RESOLVED, _WORST_PRICE_ERROR, _WORST_CURVATURE_SHARE = 1e-9, 1e-7, 1e-3
_PAIRS_AT_ONCE = 20_000


def doubling_panels(reach: float) -> Floats:
    """Rows: the centres and half-widths of panels from 0 to at least `reach`, each as wide as all before it."""
    edges = np.append(0.0, 2.0 ** np.arange(-1, np.ceil(np.log2(max(reach, 8.0))) + 1))
    return np.array([0.5 * (edges[1:] + edges[:-1]), 0.5 * np.diff(edges)])


def nodes_of(panels: Floats) -> Floats:
    """v as `[panel, node]`."""
    return np.asarray(panels[0, :, None] + panels[1, :, None] * _NODES)


def lewis_weights(panels: Floats, log_moneyness: Floats) -> Complex:
    """`[strike, panel × node]`: times a function's values at `nodes_of`, e^(k/2)/π · ∫ e^(−ivk)·function."""
    centres, halves = panels
    bessels = _spherical_bessels(np.outer(log_moneyness, halves).ravel())
    # A Legendre polynomial of degree n integrates to 2·(−i)ⁿ times the nth spherical Bessel function.
    turned = (_TO_SERIES * (-1j) ** _DEGREES).T
    weights = (bessels @ np.ascontiguousarray(turned).view(np.float64)).view(np.complex128)
    phases = np.exp(np.outer(log_moneyness, 0.5 - 1j * centres)) * (2.0 * halves / np.pi)
    return np.asarray(weights * phases.reshape(-1, 1)).reshape(log_moneyness.size, -1)


def _spherical_bessels(points: Floats) -> Floats:
    """`[point, degree]`. SciPy's are twenty times slower where the degree exceeds the point."""
    result, slow = np.empty((points.size, _ORDER)), np.abs(points) < _FAST
    angles = np.outer(points[slow], _FINE_NODES)
    result[slow, ::2], result[slow, 1::2] = (
        np.cos(angles) @ _FINE_SERIES[:, ::2],
        np.sin(angles) @ _FINE_SERIES[:, 1::2],
    )
    if (fast := points[~slow]).size:
        rows = [np.cos(fast) / fast, np.sin(fast) / fast]
        for degree in range(_ORDER - 1):
            rows.append((2 * degree + 1) / fast * rows[-1] - rows[-2])
        result[~slow] = np.transpose(rows[1:])
    return result


def fourier_values(
    process: BatesProcess, market: Market, options: Vanillas, measures: Measures, accuracy: Accuracy
) -> Values:
    """Of options that meet no cash dividend, and are never exercised early."""
    calls = Calls(*np.empty((4, len(options))))
    for expiry, rows in groups(options.years):
        transform = partial(process.transform, float(process.clock.between(market.now, expiry)))
        calls[rows] = fourier_calls(transform, float(market.forward(expiry)), options.strike[rows])
    calls.by_tenor[:] *= process.clock.rate_after(market.now)
    return formula_values(market, options.as_european(), calls, measures, accuracy)


def fourier_calls(transform: Transform, forward: float, strikes: Floats) -> Calls:
    """Calls of one expiry. NaN where the transform is too rough to integrate."""
    panels, values, growths, uncertainties = _resolve(transform)
    nodes = nodes_of(panels)
    damped = values / (nodes**2 + 0.25)
    integrands = np.stack([damped, damped * (0.5 + 1j * nodes), values, damped * growths], axis=-1).reshape(
        -1, 4
    )
    log_moneyness = np.log(strikes / forward)
    parts = np.array_split(
        log_moneyness, min(1 + strikes.size * panels.shape[1] // _PAIRS_AT_ONCE, strikes.size)
    )
    covered, slope, convexity, by_tenor = np.vstack(
        [(lewis_weights(panels, k) @ integrands).real for k in parts]
    ).T
    ceiling = np.minimum(forward, strikes)
    time_value = (ceiling - forward * covered).clip(0.0, ceiling)
    if np.sum(uncertainties * panels[1] / (panels[0] ** 2 + 0.25)) > _WORST_PRICE_ERROR:
        time_value[:] = np.nan
    if uncertainties @ panels[1] > _WORST_CURVATURE_SHARE * (np.abs(values).mean(axis=1) @ panels[1]):
        convexity[:] = np.nan
    return Calls(
        time_value, (1.0 - slope).clip(0.0, 1.0), np.maximum(convexity, 0.0) / forward, -forward * by_tenor
    )


def _resolve(transform: Transform) -> tuple[Floats, Complex, Complex, Floats]:
    """Panels on which ψ is a polynomial, the transform on them, and how far each may still be off."""
    pending, room = doubling_panels(_LAST_EDGE), _MOST_PANELS
    done = []
    while pending.size:
        values, growths = transform(nodes_of(pending))
        uncertainties = np.abs(values @ _TO_SERIES[:, -2:]).sum(axis=1)
        rough = uncertainties > _RESOLVED
        room -= int(rough.sum())
        rough &= room >= 0
        kept = ~rough & ~(np.abs(values).max(axis=1) < 1e-15)
        done.append((pending[:, kept].T, values[kept], growths[kept], uncertainties[kept]))
        centres, halves = pending[0, rough], 0.5 * pending[1, rough]
        pending = np.array([np.append(centres - halves, centres + halves), np.append(halves, halves)])
    panels, values, growths, uncertainties = (np.concatenate(column) for column in zip(*done, strict=True))
    return panels.T, values, growths, uncertainties
