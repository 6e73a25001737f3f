"""The normal and lognormal distributions.

With z = (y - location) / scale, the normal has log f = -z^2 / 2 - log(scale) - log(2 pi) / 2. The
location and scale of the lognormal are the mean and standard deviation of log y.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._typing import Array, Frozen
from .base import (
    LOG_ROOT_2PI,
    FullFamily,
    Information,
    location_scale_level,
    mean_and_log_spread,
    on_positive,
)
from .derivatives import Derivatives
from .lmoments import NO_SPREAD, sample_lmoments


class Normal(FullFamily):
    name = "normal"
    parameters = ("location", "scale")
    links = ("identity", "log")
    units = ("position", "log-size")

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        location, log_scale = predictors
        rate = np.exp(-log_scale)
        z = (y - location) * rate
        square, slope = z * z, z * rate
        return Derivatives.of(
            self.parameters,
            -0.5 * square - (log_scale + LOG_ROOT_2PI),
            {
                "location": slope,
                "scale": square - 1,
                ("location", "location"): -rate * rate,
                ("location", "scale"): -2 * slope,
                ("scale", "scale"): -2 * square,
            },
        )

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        return location_scale_level(predictors, -special.ndtri(exceedance))

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        location, log_scale = predictors
        rate = np.exp(-log_scale)
        z = (y - location) * rate
        return Derivatives.of(
            self.parameters,
            z,
            {"location": -rate, "scale": -z, ("location", "scale"): rate, ("scale", "scale"): z},
        )

    def fisher(self, predictors: Sequence[Array]) -> Information:
        return {("location", "location"): np.exp(-2 * predictors[1]), ("scale", "scale"): 2.0}

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        return mean_and_log_spread(y, weight)

    def from_lmoments(self, moments: Array) -> Array:
        """Solve l1 = location and l2 = scale / sqrt(pi)."""
        l_scale = np.where(moments[1] > NO_SPREAD, moments[1], np.nan)
        return np.stack([moments[0], np.sqrt(np.pi) * l_scale], axis=-1)

    def match_records(self, moments: Array, uniform: Array) -> Array:
        m1, m2, _ = sample_lmoments(special.ndtri(uniform))
        scale = moments[1] / m2
        return np.column_stack([moments[0] - scale * m1, scale])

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

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return location + scale phi(Phi^-1(p)) / p."""
        return params[0] + params[1] * np.exp(-(special.ndtri(p) ** 2) / 2 - LOG_ROOT_2PI) / p

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.norm(*params)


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

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return mean Phi(scale + Phi^-1(p)) / p."""
        return self.mean(params) * special.ndtr(params[1] + special.ndtri(p)) / p

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.lognorm(params[1], scale=np.exp(params[0]))
