"""Dumas, Fleming and Whaley's polynomials in level and time, shared by `quadratic` and `ad_hoc`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from smilecraft.numerics.arrays import Bools, Floats
from smilecraft.schema import Notice, Schema

Form = Literal["1", "2", "3", "switching"]
Horizon = Annotated[float, Field(strict=True, ge=1e-9, le=512)]

# The paper's floor. The cap keeps the spot a martingale, which a vol that grows for ever would not.
FLOOR, CAP = 0.01, 10.0
NAMES = ("a0", "a1", "a2", "a3", "a4", "a5")
TERMS = {"1": NAMES[:3], "2": (*NAMES[:4], "a5"), "3": NAMES}

_Coefficient = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)] | None


class Coefficients(Schema):
    """σ = a0 + a1·x + a2·x² + a3·t + a4·t² + a5·x·t, as a decimal, with t in years."""

    a0: _Coefficient = None
    """The volatility where x and t are 0."""
    a1: _Coefficient = None
    """Of x."""
    a2: _Coefficient = None
    """Of x²."""
    a3: _Coefficient = None
    """Of t: in forms 2 and 3."""
    a4: _Coefficient = None
    """Of t²: in form 3."""
    a5: _Coefficient = None
    """Of x·t: in forms 2 and 3."""

    @classmethod
    def of(cls, values: Floats, names: tuple[str, ...]) -> "Coefficients":
        """The named ones of all six `values`."""
        return cls.model_construct(None, **{name: float(values[NAMES.index(name)]) for name in names})

    @property
    def held(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)

    @property
    def values(self) -> Floats:
        """All six, with zero for those that are absent."""
        return np.array([getattr(self, name) or 0.0 for name in NAMES])

    def check_within(self, names: tuple[str, ...]) -> None:
        if extra := [name for name in self.held if name not in names]:
            raise ValueError(
                f"this form has no {' or '.join(extra)}: leave it out, or choose a form that has"
            )

    def complete_form(self, form: str) -> str | None:
        """The numbered form that `form` allows and these coefficients fill."""
        allowed = [number for number in TERMS if form in (number, "switching")]
        return next((number for number in allowed if set(TERMS[number]) == self.held.keys()), None)


def switched(form: str, years: Floats, held: Coefficients) -> str:
    """`switching` is form 1, 2 or 3 for quotes of one, two or more expiries, or the least that has what is held."""
    if form != "switching":
        return form
    least = next(number for number, names in TERMS.items() if held.held.keys() <= set(names))
    return max(least, str(min(np.unique(years).size, 3)))


def free_terms(names: tuple[str, ...], held: Coefficients) -> Bools:
    return np.array([name in names and name not in held.held for name in NAMES])


def floor_warnings(typical_vol: float) -> list[Notice]:
    message = f"The quotes' vols, about {typical_vol:.2%}, are near or under this model's floor of 1%. Use local_vol or implied."
    return [Notice(code="floored", message=message)] if typical_vol < 1.5 * FLOOR else []


def terms(x: Floats, t: Floats) -> Floats:
    """What the six coefficients multiply, along a new last axis."""
    return np.stack(np.broadcast_arrays(1.0, x, x * x, t, t * t, x * t), axis=-1)


def polynomial(coefficients: Floats, x: Floats, t: Floats) -> Floats:
    a0, a1, a2, a3, a4, a5 = coefficients
    return np.asarray(a0 + (a3 + a4 * t) * t + (a1 + a5 * t + a2 * x) * x)


def in_paper_units(coefficients: Floats, spot: float) -> Floats:
    """From x = level / spot − 1 and σ as a decimal, to the raw level and σ in percent."""
    a0, a1, a2, a3, a4, a5 = 100.0 * coefficients
    return np.array([a0 - a1 + a2, (a1 - 2.0 * a2) / spot, a2 / spot**2, a3 - a5, a4, a5 / spot])
