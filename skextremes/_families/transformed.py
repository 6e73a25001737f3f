"""A model of z = g(y), seen in the units of y, for a monotone g that only scikit-learn can apply.

With h the inverse of g, a quantile of y is h of that of z, and the density is f(g(y)) / |h'(g(y))|.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._saving.plain import saved_as
from .._typing import Array, Frozen, Seed, VectorLike
from .distribution import Distribution, plug_in

#: Of the central difference for h', as a share of the range of z. Its error is then about 1e-10.
_STEP = 1e-5
#: A value has come back through g and h if it is within this share of itself and of the range.
_ROUND_TRIP = 1e-6
#: So many halvings, on an arcsinh scale, find the end of the range of g to rounding.
_BISECTIONS = 64
#: An end of y that lies so many ranges of the data away stands for infinity.
_FAR = 1e6


@saved_as("transform")
@dataclass(frozen=True, eq=False)
class Transform:
    #: The fitted transformers that make up g, in the order in which they apply.
    steps: list[Any]
    #: z at the least training value of y, and at the largest; and those two values.
    z_ends: Array
    y_ends: Array

    @classmethod
    def of(cls, steps: list[Any], z: Array) -> "Transform":
        """Given the training values as the model saw them."""
        z = np.unique(z)
        y = _apply(steps[::-1], "inverse_transform", z)
        order = 1 if y[-1] > y[0] else -1
        transform = cls(steps, z[[0, -1]][::order], y[[0, -1]][::order])
        if not ((order * np.diff(y) >= 0).all() and transform.holds(z).all()):
            raise ValueError(
                "The transform of y must be monotone, and undone by its inverse, over the training "
                f"values; {' then '.join(map(repr, steps))} is not."
            )
        return transform

    @property
    def increasing(self) -> bool:
        return bool(self.z_ends[1] > self.z_ends[0])

    def _g(self, y: Array) -> Array:
        return _apply(self.steps, "transform", y)

    def _h(self, z: Array) -> Array:
        return _apply(self.steps[::-1], "inverse_transform", z)

    def holds(self, z: Array) -> Array:
        """Whether each z is g of some y. A square root is never negative, for one."""
        return _comes_back(z, self._g(self._h(z)), self.z_ends)

    def forward(self, y: VectorLike) -> Array:
        """g, which is taken as infinite beyond the y that it is defined for."""
        y = np.asarray(y, dtype=float)
        z = self._g(y)
        upward = (y > self.y_ends.mean()) == self.increasing
        inside = _comes_back(y, self._h(z), self.y_ends) | np.isnan(y)
        return np.where(inside, z, np.where(upward, np.inf, -np.inf))

    def inverse(self, z: VectorLike) -> Array:
        """h. Beyond the range of g, it is the end of the y that g is defined for."""
        z = np.asarray(z, dtype=float)
        y = self._h(z)
        beyond = ~_comes_back(z, self._g(y), self.z_ends) & ~np.isnan(z)
        for side in (0, 1):
            own = beyond & ((z > self.z_ends.mean()) == (self.increasing == bool(side)))
            if own.any():
                y[own] = self.ends[side]
        return y

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The least y that g is defined for, and the largest."""
        return self._end(0), self._end(1)

    def _end(self, side: int) -> float:
        start, span = self.z_ends[side], self.z_ends[side] - self.z_ends[1 - side]
        inside, outside = 0.0, float(np.arcsinh(np.finfo(float).max ** 0.5))
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            holds = self.holds(np.array([start + span * np.sinh(middle)]))[0]
            inside, outside = (middle, outside) if holds else (inside, middle)
        y, width = self._h(np.array([start + span * np.sinh(inside)]))[0], np.ptp(self.y_ends)
        if abs(y - self.y_ends[side]) > _FAR * width:
            return np.inf if side else -np.inf
        return 0.0 if abs(y) < _ROUND_TRIP * width else float(y)

    def slope(self, z: Array) -> Array:
        """|h'|."""
        step = _STEP * np.ptp(self.z_ends)
        with np.errstate(invalid="ignore"):
            return np.abs(self.inverse(z + step) - self.inverse(z - step)) / (2 * step)


def _comes_back(values: Array, again: Array, ends: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.abs(again - values) <= _ROUND_TRIP * (np.abs(values) + np.ptp(ends))


def _apply(steps: list[Any], method: str, values: Array) -> Array:
    """To values of any shape. The result is NaN where a transformer would refuse them."""
    flat = np.array(values, dtype=float).ravel()
    for step in steps:
        function, usable = getattr(step, method), np.isfinite(flat)
        try:
            results = _of_column(function, flat[usable])
        except ValueError:  # as Box-Cox raises for what is not positive
            usable &= flat > 0
            results = _of_column(function, flat[usable])
        flat[usable], flat[~usable] = results, np.nan
    return flat.reshape(np.shape(values))


def _of_column(function: Callable[[Array], Array], values: Array) -> Array:
    if not len(values):
        return values
    with np.errstate(all="ignore"):
        return np.asarray(function(values[:, None]), dtype=float).ravel()


class TransformedDistribution(Distribution):
    """Its ``params`` are those of the distribution of z."""

    def __init__(self, of_z: Distribution, transform: Transform) -> None:
        self.family, self.minima = of_z.family, of_z.minima == transform.increasing
        self._of_z, self._transform = of_z, transform

    @property
    def params(self) -> dict[str, Array]:
        return self._of_z.params

    def __len__(self) -> int:
        return len(self._of_z)

    def __repr__(self) -> str:
        return f"<transformed {repr(self._of_z)[1:]}"

    def __skextremes_plug_in__(self) -> Distribution:
        inner = plug_in(self._of_z)
        return self if inner is self._of_z else TransformedDistribution(inner, self._transform)

    def logpdf(self, y: VectorLike) -> Array:
        z = self._transform.forward(y)
        finite = np.where(np.isinf(z), self._transform.z_ends[0], z)
        with np.errstate(divide="ignore", invalid="ignore"):
            density = self._of_z.logpdf(finite) - np.log(self._transform.slope(finite))
        return np.where(np.isinf(z) & ~np.isnan(self.params["scale"]), -np.inf, density)

    def cdf(self, y: VectorLike) -> Array:
        of_z = self._of_z.cdf if self._transform.increasing else self._of_z.sf
        return of_z(self._transform.forward(y))

    def sf(self, y: VectorLike) -> Array:
        of_z = self._of_z.sf if self._transform.increasing else self._of_z.cdf
        return of_z(self._transform.forward(y))

    def ppf(self, q: VectorLike) -> Array:
        of_z = self._of_z.ppf if self._transform.increasing else self._of_z.isf
        return self._transform.inverse(of_z(q))

    def isf(self, q: VectorLike) -> Array:
        of_z = self._of_z.isf if self._transform.increasing else self._of_z.ppf
        return self._transform.inverse(of_z(q))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        return self._transform.inverse(self._of_z.rvs(size, random_state))

    def mean(self) -> Array:
        """It may be infinite where that of z is not, so this raises a ValueError."""
        raise ValueError(
            "The mean of a transformed distribution has no formula, and is often infinite. Use "
            "the median, ppf(0.5)."
        )

    def to_scipy(self) -> Frozen:
        """SciPy has no such distribution, so this raises a ValueError."""
        raise ValueError(
            "A transformed distribution is no frozen SciPy law. Use its own logpdf, cdf, sf, ppf, "
            "isf and rvs."
        )
