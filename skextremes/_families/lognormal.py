"""The lognormal distribution: the location and scale are those of log y."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array, Frozen
from .base import mean_and_log_spread, on_positive
from .derivatives import Derivatives
from .normal import Normal


class Lognormal(Normal):
    name = "lognormal"
    units = ("log-size", "pure")
    positive = True

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        log_y = np.log(y)
        density = super().derivatives(log_y, predictors)
        density.value -= log_y
        return density

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return super().normal_scores(np.log(y), predictors)

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        return mean_and_log_spread(np.log(y), weight)

    def for_lmoments(self, y: Array) -> Array:
        return np.log(y)

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        return on_positive(y, params, super().logpdf(np.log(y), params) - np.log(y))

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return super().cdf(np.log(np.maximum(y, 0)), params)

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return super().sf(np.log(np.maximum(y, 0)), params)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return np.exp(super().ppf(p, params))

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return np.exp(super().isf(p, params))

    def mean(self, params: Sequence[Array]) -> Array:
        return np.exp(params[0] + params[1] ** 2 / 2)

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.lognorm(params[1], scale=np.exp(params[0]))
