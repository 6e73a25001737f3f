"""The log-Pearson III distribution, the standard for floods in the United States.

log10(y) is Pearson III. The location, scale and shape are its mean, standard deviation and
skewness, as agencies tabulate them. The density of y is that of log10(y) divided by y log(10).
"""

from collections.abc import Sequence

import numpy as np

from .._typing import Array, Frozen
from .base import FullFamily, Information, on_positive
from .derivatives import Derivatives
from .pearson import NEAR_THE_END, PearsonIII
from .standard_gamma import deviance_ratio, quantile, tail

_LOG_10 = float(np.log(10))
#: At this skew the logarithms are exponential, so that y is Pareto. No heavier tail is plausible.
_HEAVIEST = 2.0


def _log10(y: Array) -> Array:
    return np.log10(np.maximum(y, 0))


class LogPearsonIII(FullFamily):
    """The family of y whose log10 follows `of_logs`, a `PearsonIII` with the same arguments."""

    name = "log-pearson3"
    positive = True
    relative_cost = PearsonIII.relative_cost

    def __init__(
        self,
        scale_link: str = "log",
        fixed_shape: float | None = None,
        hidden: tuple[bool, bool] = (False, False),
    ) -> None:
        self.of_logs = of_logs = PearsonIII(scale_link, fixed_shape, hidden)
        self.parameters, self.links = of_logs.parameters, of_logs.links
        self.shapes = of_logs.shapes._replace(plausible=(of_logs.shapes.plausible[0], _HEAVIEST))
        self.units = ("log10-size", "pure", "pure")[: len(self.parameters)]

    def options(self) -> dict[str, object]:
        return self.of_logs.options()

    def constants(self) -> dict[str, float]:
        return self.of_logs.constants()

    def with_hidden_ends(self, lower: bool, upper: bool) -> FullFamily:
        return LogPearsonIII(self.links[1], self.of_logs.fixed_shape, (lower, upper))

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        density = self.of_logs.derivatives(np.log10(y), predictors)
        density.value -= np.log(y * _LOG_10)
        return density

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        level = self.of_logs.level(exceedance, predictors)
        return level.with_stack(_LOG_10 * level.stack)

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self.of_logs.normal_scores(np.log10(y), predictors)

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self.of_logs.probability(np.log10(y), predictors)

    def one_sided(self, y: Array, side: Array, predictors: Sequence[Array]) -> Derivatives:
        d = self.of_logs.one_sided(np.log10(y), side, predictors)
        d.value -= (side == 0) * np.log(y * _LOG_10)
        return d

    def fisher(self, predictors: Sequence[Array]) -> Information:
        return self.of_logs.fisher(predictors)

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        return self.of_logs.start(np.log10(y), weight, shape, heaviest)

    def for_lmoments(self, y: Array) -> Array:
        return np.log10(y)

    def from_lmoments(self, moments: Array) -> Array:
        return self.of_logs.from_lmoments(moments)

    def match_records(self, moments: Array, uniform: Array) -> Array:
        return self.of_logs.match_records(moments, uniform)

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        return on_positive(y, params, self.of_logs.logpdf(_log10(y), params) - np.log(y * _LOG_10))

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.of_logs.cdf(_log10(y), params)

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.of_logs.sf(_log10(y), params)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return 10 ** self.of_logs.ppf(p, params)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return 10 ** self.of_logs.isf(p, params)

    def _with_shape(self, params: Sequence[Array]) -> list[Array]:
        return [*params, *map(np.asarray, self.constants().values())]

    def mean(self, params: Sequence[Array]) -> Array:
        """Return 10^location exp(t^2 D(-t shape / 2)), where t = scale log(10).

        D is the `deviance_ratio`. This is the moment-generating function of the Pearson III
        distribution at log(10), which is finite while t shape < 2.
        """
        location, scale, shape = self._with_shape(params)
        t = scale * _LOG_10
        finite = 10**location * np.exp(t * t * deviance_ratio(-t * shape / 2)[0])
        return np.where(t * shape >= 2, np.inf, finite)

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return mean P(Z > z (1 - t s) - t) / p, where s = shape / 2 and t is as in `mean`.

        Z is the standardised logarithm, and z its level. The formula holds because the density of Z
        times exp(t Z) is proportional to another Pearson III density of the same shape.
        """
        _, scale, shape = self._with_shape(params)
        z, t = -quantile(p, -shape), scale * _LOG_10
        tilted = tail(t - z * (1 - t * shape / 2), -shape)
        return np.where(1 + z * shape / 2 > NEAR_THE_END, self.mean(params) * tilted / p, np.nan)

    def tail_index(self, params: Sequence[Array]) -> Array:
        _, scale, shape = self._with_shape(params)
        return scale * _LOG_10 * shape / 2

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from .scipy_laws import log_pearson3

        location, scale, shape = self._with_shape(params)
        return log_pearson3(shape, scale, scale=10**location)
