"""The normal distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array
from .base import Family, stack_of

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))


class Normal(Family):
    name = "normal"
    parameters = ("location", "scale")
    links = ("identity", "log")
    units = ("position", "log-size")

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Array:
        rate = np.exp(-predictors[1])
        z = (y - predictors[0]) * rate
        square, slope = z * z, z * rate
        value = -0.5 * square - (predictors[1] + LOG_ROOT_2PI)
        return stack_of(value, slope, square - 1, -rate * rate, -2 * slope, -2 * square)

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Array:
        excess = -np.exp(predictors[1]) * special.ndtri(exceedance)
        return stack_of(predictors[0] + excess, 1.0, excess, 0.0, 0.0, excess)

    def fisher(self, predictors: Sequence[Array]) -> list[Array | float]:
        return [np.exp(-2 * predictors[1]), 0.0, 2.0]

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Array:
        rate = np.exp(-predictors[1])
        z = (y - predictors[0]) * rate
        return stack_of(z, -rate, -z, 0.0, rate, z)

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        return -0.5 * ((y - params[0]) / params[1]) ** 2 - np.log(params[1]) - LOG_ROOT_2PI

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return special.ndtr((y - params[0]) / params[1])

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return special.ndtr((params[0] - y) / params[1])

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] + params[1] * special.ndtri(p)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] - params[1] * special.ndtri(p)

    def mean(self, params: Sequence[Array]) -> Array:
        return params[0].copy()

    def to_scipy(self, params: Sequence[Array]) -> Any:
        from scipy import stats

        return stats.norm(*params)
