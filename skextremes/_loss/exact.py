"""A value that was observed exactly."""

from collections.abc import Sequence

import numpy as np

from .._families.base import Family, Information
from .._families.derivatives import Derivatives
from .._typing import Array


class ExactValue:
    """The `Contribution` log f(y), where f is a family's density."""

    def __init__(self, family: Family) -> None:
        self.family, self.names = family, family.parameters
        self.relative_cost = family.relative_cost

    def value(self, y: Array, predictors: Sequence[Array]) -> Array:
        return self.family.logpdf(y, self.family.natural(predictors))

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self.family.derivatives(y, predictors)

    def expected_information(self, y: Array, predictors: Sequence[Array]) -> Information:
        return self.family.fisher(predictors)

    def admits(self, predictors: Sequence[Array]) -> Array:
        """Not where some row's shape makes the density, and so the likelihood, unbounded."""
        if "shape" not in self.names:
            return np.ones(len(predictors[0]), dtype=bool)
        shape, (lower, upper) = predictors[self.names.index("shape")], self.family.shapes.bounded
        is_inside = (lower < shape) & (shape < upper)
        return is_inside[:, 0] if is_inside.shape[1:] == (1,) else is_inside.min(axis=-1)

    def typical_values(self, y: Array, weight: Array | None) -> tuple[Array, Array | None]:
        return y, weight
