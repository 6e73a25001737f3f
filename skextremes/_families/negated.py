"""A family of positive values reflected about zero, so that its low values become the high ones.

Every model works on a variable whose upper tail matters, which for minima is -y. A family on the
whole line is simply fitted to -y. A family of positive values cannot be, so it describes y itself,
and `Negated` gives the distribution of -y that follows.
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array, Frozen
from .base import FullFamily, Information
from .derivatives import Derivatives
from .tail_mean import capped_mean

#: Negating a variable negates its L-moments of odd order.
_SIGNS = np.array([-1.0, 1.0, -1.0])
#: So small a share of a tail that ends at zero changes no digit of its mean.
_NEGLIGIBLE = 1e-16


def _negated_moments(moments: Array) -> Array:
    return (moments.T * _SIGNS).T


class Negated(FullFamily):
    """The distribution of -v, where v follows the family `inner`. The parameters are those of v."""

    negative = True

    def __init__(self, inner: FullFamily) -> None:
        self.inner, self.name, self.shapes = inner, inner.name, inner.shapes
        self.parameters, self.links, self.units = inner.parameters, inner.links, inner.units
        self.relative_cost = inner.relative_cost
        self.longest_identity_step = inner.longest_identity_step

    @property
    def scale_index(self) -> int | None:
        return self.inner.scale_index

    @property
    def shape_index(self) -> int | None:
        return self.inner.shape_index

    def to_units(self, center: Array, unit: Array) -> list[tuple[Array | float, Array | float]]:
        return self.inner.to_units(center, unit)

    def in_user_units(self) -> FullFamily:
        return Negated(self.inner.in_user_units())

    def options(self) -> dict[str, object]:
        return {**self.inner.options(), "negated": True}

    def constants(self) -> dict[str, float]:
        return self.inner.constants()

    def with_hidden_ends(self, lower: bool, upper: bool) -> FullFamily:
        return Negated(self.inner.with_hidden_ends(upper, lower))

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self.inner.derivatives(-y, predictors)

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        return self.inner.level(1 - exceedance, predictors)

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        scores = self.inner.normal_scores(-y, predictors)
        return scores.with_stack(-scores.stack)

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        below = self.inner.probability(-y, predictors)
        above = below.with_stack(-below.stack)
        above.value += 1.0
        return above

    def one_sided(self, y: Array, side: Array, predictors: Sequence[Array]) -> Derivatives | None:
        return self.inner.one_sided(-y, -side, predictors)

    def fisher(self, predictors: Sequence[Array]) -> Information:
        return self.inner.fisher(predictors)

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        return self.inner.start(-y, weight, shape, heaviest)

    def for_lmoments(self, y: Array) -> Array:
        return -self.inner.for_lmoments(-y)

    def from_lmoments(self, moments: Array) -> Array:
        return self.inner.from_lmoments(_negated_moments(moments))

    def match_records(self, moments: Array, uniform: Array) -> Array:
        return self.inner.match_records(_negated_moments(moments), 1 - uniform[:, ::-1])

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.inner.logpdf(-y, params)

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.inner.sf(-y, params)

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.inner.cdf(-y, params)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return -self.inner.isf(p, params)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return -self.inner.ppf(p, params)

    def mean(self, params: Sequence[Array]) -> Array:
        return -self.inner.mean(params)

    def integrate_tail(self, p: Array, params: Sequence[Array]) -> Array:
        """The tail ends at zero, so that nothing of its mean lies beyond the rarest quantile."""
        return capped_mean(lambda q: self.isf(q, params), p, _NEGLIGIBLE * p)

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        raise NotImplementedError("Users see only the distribution of minima, which is positive.")

    def negative_to_scipy(self, params: Sequence[Array]) -> Frozen:
        return self.inner.to_scipy(params)
