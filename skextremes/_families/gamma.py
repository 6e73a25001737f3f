"""The gamma distribution: the location is its mean, and the scale its coefficient of variation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Array
from .base import Family, on_positive, stack_of
from .jet import differences
from .normal import LOG_ROOT_2PI

_STEP = 2e-4


def _normal_score(order: Array, ratio: Array) -> Array:
    order, x = np.broadcast_arrays(order, order * ratio)
    below = special.gammainc(order, x)
    score, far = special.ndtri(below), below > 0.999
    score[far] = -special.ndtri(special.gammaincc(order[far], x[far]))
    return score


class Gamma(Family):
    name = "gamma"
    parameters = ("location", "scale")
    links = ("log", "log")
    units = ("log-size", "pure")
    positive = True

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Array:
        log_y, log_order = np.log(y), -2 * predictors[1]
        order, log_ratio = np.exp(log_order), log_y - predictors[0]
        excess = order * np.expm1(log_ratio)
        deviance = order * log_ratio - excess
        value = deviance - log_y + (order * (log_order - 1) - special.gammaln(order))
        by_order = deviance + order * (log_order - special.digamma(order))
        bend = 4 * (by_order + order * (1 - order * special.zeta(2, order)))
        return stack_of(value, excess, -2 * by_order, -excess - order, -2 * excess, bend)

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Array:
        def log_ratio(log_scale: Array) -> Array:
            return np.log(self.isf(exceedance, [np.ones(1), np.exp(log_scale)]))

        value, slope, bend = differences(log_ratio, predictors[1], 3e-3)
        return stack_of(predictors[0] + value, 1.0, slope, 0.0, 0.0, bend)

    def fisher(self, predictors: Sequence[Array]) -> list[Array | float]:
        order = np.exp(-2 * predictors[1])
        return [order, 0.0, 4 * order * (order * special.zeta(2, order) - 1)]

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Array:
        if y.ndim == 2 and predictors[0].shape[-1] == 1:
            # Gauge records repeat a few values, and the incomplete gamma function is slow.
            codes, values = pd.factorize(y.ravel(), use_na_sentinel=False)
            if 2 * len(values) < y.shape[1]:
                stack = self._normal_scores(values, predictors).reshape(6, -1)
                return stack.take(
                    codes.reshape(y.shape) + len(values) * np.arange(len(y))[:, None], 1
                )
        return self._normal_scores(y, predictors)

    def _normal_scores(self, y: Array, predictors: Sequence[Array]) -> Array:
        # The incomplete gamma function has no closed derivative in its order.
        ratio, (value, by_location, by_scale, *_) = (
            y * np.exp(-predictors[0]),
            self.derivatives(y, predictors),
        )
        below, q, above = (
            _normal_score(np.exp(-2 * (predictors[1] + k * _STEP)), ratio) for k in (-1, 0, 1)
        )
        q_s, q_ss = (above - below) / (2 * _STEP), (above + below - 2 * q) / _STEP**2
        q_l = -y * np.exp(value + q * q / 2 + LOG_ROOT_2PI)
        return stack_of(
            q, q_l, q_s, q_l * (by_location + q * q_l), q_l * (by_scale + q * q_s), q_ss
        )

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        return on_positive(y, params, self.derivatives(y, [np.log(p) for p in params])[0])

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return special.gammainc(params[1] ** -2, np.maximum(y, 0) / params[0] / params[1] ** 2)

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return special.gammaincc(params[1] ** -2, np.maximum(y, 0) / params[0] / params[1] ** 2)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] * params[1] ** 2 * special.gammaincinv(params[1] ** -2, p)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] * params[1] ** 2 * special.gammainccinv(params[1] ** -2, p)

    def mean(self, params: Sequence[Array]) -> Array:
        return params[0].copy()

    def to_scipy(self, params: Sequence[Array]) -> Any:
        from scipy import stats

        return stats.gamma(params[1] ** -2, scale=params[0] * params[1] ** 2)
