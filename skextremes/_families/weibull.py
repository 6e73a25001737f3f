"""The Weibull distribution, 1 - exp(-(y / location)^(1 / scale)); -log y is Gumbel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array
from .base import Family, on_positive, stack_of
from .gumbel import Gumbel


def _mirror(stack: Array) -> Array:
    """Derivatives in minus the first predictor."""
    stack[[1, 4]] *= -1
    return stack


class Weibull(Family):
    name = "weibull"
    parameters = ("location", "scale")
    links = ("log", "log")
    units = ("log-size", "pure")
    positive = True

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Array:
        log_y = np.log(y)
        stack = _mirror(Gumbel().derivatives(-log_y, [-predictors[0], predictors[1]]))
        stack[0] -= log_y
        return stack

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Array:
        excess = np.exp(predictors[1]) * np.log(-np.log(exceedance))
        return stack_of(predictors[0] + excess, 1.0, excess, 0.0, 0.0, excess)

    def fisher(self, predictors: Sequence[Array]) -> list[Array | float]:
        location, mixed, scale = Gumbel().fisher(predictors)
        return [location, -mixed, scale]

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Array:
        return -_mirror(Gumbel().normal_scores(-np.log(y), [-predictors[0], predictors[1]]))

    def _hazard(self, y: Array, params: Sequence[Array]) -> Array:
        return (np.maximum(y, 0) / params[0]) ** (1 / params[1])

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        value = np.log(y / params[0]) / params[1] - self._hazard(y, params) - np.log(y * params[1])
        return on_positive(y, params, value)

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return -np.expm1(-self._hazard(y, params))

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return np.exp(-self._hazard(y, params))

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] * (-np.log1p(-p)) ** params[1]

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] * (-np.log(p)) ** params[1]

    def mean(self, params: Sequence[Array]) -> Array:
        return params[0] * special.gamma(1 + params[1])

    def to_scipy(self, params: Sequence[Array]) -> Any:
        from scipy import stats

        return stats.weibull_min(1 / params[1], scale=params[0])
