"""The distribution of y, where a model describes z = g(y) for a monotone transform g.

g is made of scikit-learn transformers, so it can be evaluated but has no known formula. With h the
inverse of g, a quantile of y is h at the quantile of z, and the density of y is
f(g(y)) / |h'(g(y))|. "The range" of y or z below is that of the training values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._saving import saved_as
from .._typing import Array, Frozen, Seed, VectorLike
from .base import FullFamily, fill_tails
from .distribution import Distribution, ShortfallRule, has_fit, plug_in
from .tail_mean import Quantile, tail_mean

#: The step of the central difference for h', as a share of the range of z. It errs by about 1e-10.
_STEP = 1e-5
#: g(h(z)) counts as equal to z if it is within this share of the range of z.
_ROUND_TRIP = 1e-6
#: The ends of g are sought up to `_FARTHEST` ranges of y away, by bisection on an arcsinh scale.
_FARTHEST, _BISECTIONS = 1e100, 64
#: g is not yet flat at y if it moves by `_LEAST_MOVE` |z| in the last `_LAST_STRETCH` of the way.
_LAST_STRETCH, _LEAST_MOVE = 1e-6, 1e-13
#: An end of g counts as y = 0 if it is within this share of the range of y from zero.
_NEGLIGIBLE = 1e-6
#: h outgrows every power of z if its power rises by this factor when z doubles. The factor is 1 for
#: a power, and 2 for the exponential.
_OUTGROWS = 1.5
#: A tail index counts as positive from here up. One that is found numerically errs by nearly this.
_LEAST_INDEX = 1e-6


class _End(NamedTuple):
    """The farthest y, on one side, up to which g is defined and monotone; and its z.

    y is infinite if g has no end there, even if it levels off.
    """

    y: float
    z: float


@saved_as("transform")
@dataclass(frozen=True, eq=False)
class Transform:
    """A monotone transform g from y to z, with its inverse h.

    Attributes
    ----------
    steps : list
        The fitted transformers that make up g, in the order in which they apply.
    z_ends, y_ends : (2,)
        `y_ends` holds the least and the largest training value of y, and `z_ends` holds g of each.
    """

    steps: list[Any]
    z_ends: Array
    y_ends: Array

    @classmethod
    def of(cls, steps: list[Any], z: Array) -> "Transform":
        """Make the transform from its `steps`, given the training values z that the model saw.

        Raise a ValueError if g is not monotone and invertible over them, or is flat beyond them.
        """
        z, name = np.unique(z), " then ".join(map(repr, steps))
        y = _apply(steps[::-1], "inverse_transform", z)
        order = 1 if y[-1] > y[0] else -1
        comes_back = np.abs(_apply(steps, "transform", y) - z) <= _ROUND_TRIP * np.ptp(z)
        if not ((order * np.diff(y) >= 0).all() and comes_back.all()):
            raise ValueError(
                "The transform of y must be monotone, and undone by its inverse, over the training "
                f"values; {name} is not."
            )
        transform = cls(steps, z[[0, -1]][::order], y[[0, -1]][::order])
        beyond = transform.y_ends + np.array([-1, 1]) * np.ptp(y)
        if (
            np.abs(_apply(steps, "transform", beyond) - transform.z_ends) <= _ROUND_TRIP * np.ptp(z)
        ).all():
            raise ValueError(
                f"The transform of y must go on beyond the training values, where the rare levels "
                f"are; {name} is flat there. Use a formula, such as the logarithm."
            )
        return transform

    @property
    def increasing(self) -> bool:
        return bool(self.z_ends[1] > self.z_ends[0])

    def forward(self, y: VectorLike) -> Array:
        """Return z = g(y), which is taken as infinite where y is beyond the domain of g."""
        y, (low, high) = np.asarray(y, dtype=float), self._ends
        z = _apply(self.steps, "transform", np.where((y >= low.y) & (y <= high.y), y, np.nan))
        upward = (y > self.y_ends.mean()) == self.increasing
        return np.where(np.isfinite(z) | np.isnan(y), z, np.where(upward, np.inf, -np.inf))

    def inverse(self, z: VectorLike) -> Array:
        """Return y = h(z), or the end of the domain of g where no y gives that z."""
        z, (low, high) = np.asarray(z, dtype=float), self._ends
        beyond = self.is_beyond(z)
        y = _apply(self.steps[::-1], "inverse_transform", np.where(beyond, np.nan, z))
        upward = (z > self.z_ends.mean()) == self.increasing
        return np.where(beyond, np.where(upward, high.y, low.y), y)

    def is_beyond(self, z: Array) -> Array:
        """Mark each z that no y gives, such as a negative z if g is the square root."""
        least, most = sorted(end.z for end in self._ends)
        return (z < least) | (z > most)

    def slope(self, z: Array) -> Array:
        """Return |h'(z)|, by a central difference."""
        step = _STEP * np.ptp(self.z_ends)
        with np.errstate(invalid="ignore"):
            return np.abs(self.inverse(z + step) - self.inverse(z - step)) / (2 * step)

    def critical_index(self, upward: bool) -> float:
        """Return the least tail index of z at which y has no mean, in the upper or lower tail of z.

        If h grows as z^k, it multiplies the index by k, and so the result is 1 / k. It is just
        above 0 if h outgrows every power, and infinite if y is bounded.
        """
        end, middle = self._ends[upward == self.increasing], self.z_ends.mean()
        if np.isfinite(end.y):
            return np.inf
        far = self.inverse(middle + (end.z - middle) / np.array([8.0, 4.0, 2.0]))
        with np.errstate(all="ignore"):
            nearer, power = np.diff(np.log2(np.abs(far - self.inverse(middle))))
            return _LEAST_INDEX if power > _OUTGROWS * nearer else float(1 / power)

    def tail_quantile(
        self, family: FullFamily, params: Sequence[Array], center: Array, unit: Array
    ) -> Quantile:
        """Return the upper quantiles of y, or of -y if its low values are the rare ones.

        z is center + unit * Z, where Z follows the family.
        """
        sign = self._sign(unit)
        return lambda q: sign * self.inverse(center + unit * family.isf(q, params))

    def _sign(self, unit: Array) -> Array:
        return np.sign(unit) * (1 if self.increasing else -1)

    def shortfall(
        self, family: FullFamily, p: Array, params: Sequence[Array], center: Array, unit: Array
    ) -> Array:
        """Return the shortfall of y, by quadrature. This is a `ShortfallRule`.

        The exponential of a tail with a small positive index diverges only beyond any probability
        that a float can hold. So the index is first compared with the `critical_index`.
        """

        def integrate(p: Array, arrays: Sequence[Array]) -> Array:
            center, unit, *params = arrays
            quantile = self.tail_quantile(family, params, center, unit)
            return tail_mean(quantile, p, family.rarest(params))

        is_heavy = family.tail_index(params) >= self.critical_index(bool((unit > 0).all()))
        p, *arrays = np.broadcast_arrays(p, center, unit, *params)
        means = np.where(is_heavy & ~np.isnan(p), np.inf, np.nan)
        return self._sign(unit) * fill_tails(means, integrate, p, arrays)

    @cached_property
    def _ends(self) -> tuple[_End, _End]:
        """The lower and upper end of the domain of g.

        They are found from g alone, since a transformer may warn if h is called beyond them.
        """
        outward, width = np.array([-1.0, 1.0]), np.ptp(self.y_ends)
        rising = outward if self.increasing else -outward

        def g(t: Array, share: float = 1.0) -> Array:
            return _apply(
                self.steps, "transform", self.y_ends + outward * width * np.sinh(t) * share
            )

        inside, outside = np.zeros(2), np.full(2, np.arcsinh(_FARTHEST))
        with np.errstate(invalid="ignore"):
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                z, before = g(middle), g(middle, 1 - _LAST_STRETCH)
                moves = rising * (z - before) > _LEAST_MOVE * np.abs(z)
                goes_on = moves & np.isfinite(z) & (rising * (z - self.z_ends) > 0)
                inside, outside = np.where(goes_on, [middle, outside], [inside, middle])
            z = g(inside)
            is_endless = rising * (g(inside + 1) - z) >= -_ROUND_TRIP * np.abs(z)
        y = self.y_ends + outward * width * np.sinh(inside)
        y = np.where(
            is_endless, outward * np.inf, np.where(np.abs(y) < _NEGLIGIBLE * width, 0.0, y)
        )
        return _End(y[0], z[0]), _End(y[1], z[1])


def _apply(steps: list[Any], method: str, values: Array) -> Array:
    """Apply the named method of each transformer in turn, to values of any shape.

    The result is NaN where a transformer would refuse a value.
    """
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
    """The distribution of y, given that of z = g(y). Its ``params`` are those of z."""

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
        return np.where(np.isinf(z) & has_fit(self), -np.inf, density)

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

    def __skextremes_shortfall__(self, p: Array, rule: ShortfallRule) -> Array:
        return self._of_z.__skextremes_shortfall__(p, self._transform.shortfall)

    def mean(self) -> Array:
        """Raise a ValueError, since the mean of y may be infinite even where that of z is not."""
        raise ValueError(
            "The mean of a transformed distribution has no formula, and is often infinite. Use "
            "the median, ppf(0.5)."
        )

    def to_scipy(self) -> Frozen:
        """Raise a ValueError, since SciPy has no such distribution."""
        raise ValueError(
            "A transformed distribution is no frozen SciPy law. Use its own logpdf, cdf, sf, ppf, "
            "isf and rvs."
        )
