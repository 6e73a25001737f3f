"""The Weibull distribution, F(y) = 1 - exp(-(y / location)^(1 / scale)).

Then -log y is Gumbel, with the location -log(location) and the same scale.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._typing import Array, Frozen
from .base import FullFamily, Information, location_scale_level, mean_and_log_spread, on_positive
from .derivatives import Derivatives
from .gev import Gumbel
from .lmoments import NO_SPREAD, match_by_variation


def _of_minus_log(
    method: Callable[[Array, Sequence[Array]], Derivatives], y: Array, predictors: Sequence[Array]
) -> Derivatives:
    """Call a method of the Gumbel at -log y, with derivatives in the Weibull's predictors."""
    log_location, log_scale = predictors
    d = method(-np.log(y), [-log_location, log_scale])
    d["location"] *= -1
    d["location", "scale"] *= -1
    return d


class Weibull(FullFamily):
    name = "weibull"
    parameters = ("location", "scale")
    links = ("log", "log")
    units = ("log-size", "pure")
    positive = True

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        density = _of_minus_log(Gumbel().derivatives, y, predictors)
        density.value -= np.log(y)
        return density

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        return location_scale_level(predictors, np.log(-np.log(exceedance)))

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        scores = _of_minus_log(Gumbel().normal_scores, y, predictors)
        return scores.with_stack(-scores.stack)

    def fisher(self, predictors: Sequence[Array]) -> Information:
        information = Gumbel().fisher(predictors)
        information["location", "scale"] *= -1
        return information

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        return mean_and_log_spread(np.log(y), weight)

    def from_lmoments(self, moments: Array) -> Array:
        """Solve l1 = location Gamma(1 + scale) and l2 / l1 = 1 - 2^-scale."""
        l_cv = np.where(moments[1] > NO_SPREAD, moments[1] / moments[0], np.nan)
        scale = -np.log1p(-l_cv) / np.log(2)
        return np.stack([moments[0] / special.gamma(1 + scale), scale], axis=-1)

    def match_records(self, moments: Array, uniform: Array) -> Array:
        hazard = -np.log1p(-uniform)
        return match_by_variation(moments, lambda scale: hazard**scale, len(uniform))

    def _hazard(self, y: Array, params: Sequence[Array]) -> Array:
        """Return the cumulative hazard -log(1 - F(y))."""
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

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return mean Q(1 + scale, -log p) / p, where Q is the upper gamma ratio."""
        return self.mean(params) * special.gammaincc(1 + params[1], -np.log(p)) / p

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.weibull_min(1 / params[1], scale=params[0])
