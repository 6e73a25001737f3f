"""The gamma distribution: the location is its mean, and the scale its coefficient of variation.

With the order a = 1 / scale^2 and r = y / location,

    log f = a (log r - r + 1) + a (log a - 1) - log Gamma(a) - log y.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Array, Frozen
from .base import LOG_ROOT_2PI, FullFamily, Information, mean_and_log_spread, on_positive
from .derivatives import Derivatives, differences
from .lmoments import NO_SPREAD, match_by_variation, solve_ratio

#: The incomplete gamma function has no closed derivative in its order, so derivatives in the log
#: scale are differences: of three points for a score, and five for a level. These steps balance
#: rounding and truncation.
_SCORE_STEP, _LEVEL_STEP = 2e-4, 3e-3
#: Above this probability the complement is the more accurate, and is worth a second evaluation.
_UPPER_TAIL = 0.999


def _normal_score(order: Array, ratio: Array) -> Array:
    """Return Phi^-1(F(y)), given the order a and the ratio r of y to its mean."""
    order, x = np.broadcast_arrays(order, order * ratio)
    below = special.gammainc(order, x)
    score, far = special.ndtri(below), below > _UPPER_TAIL
    score[far] = -special.ndtri(special.gammaincc(order[far], x[far]))
    return score


def _trigamma(x: Array) -> Array:
    return special.zeta(2, x)


class Gamma(FullFamily):
    name = "gamma"
    parameters = ("location", "scale")
    links = ("log", "log")
    units = ("log-size", "pure")
    positive = True
    relative_cost = 1.5

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Differentiate in log a, which is -2 times the log scale, and convert to the latter."""
        log_y, log_order = np.log(y), -2 * predictors[1]
        order, log_ratio = np.exp(log_order), log_y - predictors[0]
        excess = order * np.expm1(log_ratio)  # a (r - 1)
        deviance = order * log_ratio - excess
        by_log_order = deviance + order * (log_order - special.digamma(order))
        by_log_order_twice = by_log_order + order * (1 - order * _trigamma(order))
        return Derivatives.of(
            self.parameters,
            deviance - log_y + (order * (log_order - 1) - special.gammaln(order)),
            {
                "location": excess,
                "scale": -2 * by_log_order,
                ("location", "location"): -excess - order,
                ("location", "scale"): -2 * excess,
                ("scale", "scale"): 4 * by_log_order_twice,
            },
        )

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        """Differentiate the log level, by differences in the log scale."""

        def log_ratio(log_scale: Array) -> Array:
            return np.log(self.isf(exceedance, [np.ones(1), np.exp(log_scale)]))

        value, slope, curvature = differences(log_ratio, predictors[1], _LEVEL_STEP)
        return Derivatives.of(
            self.parameters,
            predictors[0] + value,
            {"location": 1.0, "scale": slope, ("scale", "scale"): curvature},
        )

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Work out each distinct value of y only once, if the series have no covariates.

        Gauge records repeat a few values, and the incomplete gamma function is slow.
        """
        if y.ndim == 2 and all(eta.shape[-1] == 1 for eta in predictors):
            codes, values = pd.factorize(y.ravel(), use_na_sentinel=False)
            if 2 * len(values) < y.shape[1]:
                distinct = self._normal_scores(values[None], predictors)
                stack = np.take_along_axis(distinct.stack, codes.reshape(1, *y.shape), axis=2)
                return distinct.with_stack(stack)
        return self._normal_scores(y, predictors)

    def _normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return the normal score q, for which Phi(q) = F(y), with its derivatives.

        Its slope in the log location is q_l = -y f(y) / phi(q). The slope of q_l in any predictor p
        is q_l ((log f)_p + q q_p).
        """
        ratio, density = y * np.exp(-predictors[0]), self.derivatives(y, predictors)
        below, q, above = (
            _normal_score(np.exp(-2 * (predictors[1] + k * _SCORE_STEP)), ratio) for k in (-1, 0, 1)
        )
        by_scale = (above - below) / (2 * _SCORE_STEP)
        by_location = -y * np.exp(density.value + q * q / 2 + LOG_ROOT_2PI)
        return Derivatives.of(
            self.parameters,
            q,
            {
                "location": by_location,
                "scale": by_scale,
                ("location", "location"): by_location * (density["location"] + q * by_location),
                ("location", "scale"): by_location * (density["scale"] + q * by_scale),
                ("scale", "scale"): (above + below - 2 * q) / _SCORE_STEP**2,
            },
        )

    def fisher(self, predictors: Sequence[Array]) -> Information:
        order = np.exp(-2 * predictors[1])
        return {
            ("location", "location"): order,
            ("scale", "scale"): 4 * order * (order * _trigamma(order) - 1),
        }

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        """Start the coefficient of variation at the standard deviation of log y, which is close."""
        log_scale = mean_and_log_spread(np.log(y), weight)[1]
        return [np.log(np.average(y, axis=1, weights=weight)), log_scale]

    def from_lmoments(self, moments: Array) -> Array:
        """Solve l1 = location and l2 / l1 = Gamma(a + 1/2) / (sqrt(pi) Gamma(a + 1)).

        The formulas are from Hosking (1990).
        """

        def log_l_cv(log_scale: Array) -> Array:
            order = np.exp(-2 * log_scale)
            return np.log(special.poch(order, 0.5) / (order * np.sqrt(np.pi)))

        l_cv = np.where(moments[1] > NO_SPREAD, moments[1] / moments[0], np.nan)
        # The search starts from scale = sqrt(pi) l2 / l1, which holds for a small scale.
        log_scale = solve_ratio(log_l_cv, np.log(l_cv), np.log(np.sqrt(np.pi) * l_cv))
        return np.stack([moments[0], np.exp(log_scale)], axis=-1)

    def match_records(self, moments: Array, uniform: Array) -> Array:
        return match_by_variation(
            moments, lambda scale: self.ppf(uniform, [np.ones(1), scale]), len(uniform)
        )

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        return on_positive(y, params, self.derivatives(y, [np.log(p) for p in params]).value)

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

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return mean Q(a + 1, x) / p, where Q(a, x) = p and Q is the upper gamma ratio."""
        order = params[1] ** -2
        return params[0] * special.gammaincc(order + 1, special.gammainccinv(order, p)) / p

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.gamma(params[1] ** -2, scale=params[0] * params[1] ** 2)
