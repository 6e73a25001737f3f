"""The three laws of a joint tail, each with one coefficient, which may take any real value.

The Hüsler-Reiss and Gaussian laws are those of a pair of places in the spatial models.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from .._copula.elliptical import EllipticalCopula
from .._copula.interface import Copula
from .._families import gaussian_pair, husler_reiss, logistic_pair
from .._families.elementary import log_normal_pdf
from .._families.log_copula import LogCopula
from .._typing import Array
from .max_stable_copula import MaxStableCopula

#: A function's value, with its first and second derivatives.
Expanded = tuple[Array, Array, Array]
#: A search starts from an extremal coefficient within these, away from the flat ends of its range.
_STARTING_COEFFICIENTS = 1.05, 1.98
#: The power of the odds ratio in a starting correlation. 1/2 is exact for a table that is cut at
#: its medians, and this suits one that is cut in its tails.
_POWER_OF_ODDS = 0.4
#: This multiple of the rarer share is added to every cell, so that an empty one gives finite odds.
_ADDED_TO_CELLS = 0.01


class PassingShares(NamedTuple):
    """The shares of the rows that pass the first threshold, the second, and both."""

    first: float
    second: float
    both: float


class TailLaw(ABC):
    """A law of dependence between two values.

    `bounds` limit the coefficient. A fit that reaches one has no maximum: the values are then as
    good as equal at the first, and as far from equal as the law allows at the second.
    """

    title: str
    bounds: tuple[float, float]

    @abstractmethod
    def own_scale(self, chance: Array) -> Expanded:
        """Return the value on the law's own scale that is passed with this chance.

        Its two derivatives are in minus the logarithm of the chance.
        """

    @abstractmethod
    def variable(self, coef: Array) -> Expanded:
        """Return the t of `censored_log_copula`, with its two derivatives in the coefficient."""

    @abstractmethod
    def censored_log_copula(self, x1: Array, x2: Array, t: Array, passes: Array) -> LogCopula:
        """Return the log of the copula, differentiated in each value that passes its threshold.

        The rows lie along the last axis. The last must be the only one in which neither passes.
        """

    @abstractmethod
    def parameter(self, coef: Array) -> Expanded:
        """Return the parameter that users see, with its two derivatives in the coefficient."""

    @abstractmethod
    def start(self, shares: PassingShares) -> float:
        """Return the coefficient that roughly gives these shares."""

    @abstractmethod
    def copula(self, coef: Array) -> Copula:
        """Return the copula of each coefficient, but for its `log_density`."""


class _MaxStableLaw(TailLaw):
    """A law under which the chance of a joint extreme keeps in step with that of a single one."""

    def own_scale(self, chance: Array) -> Expanded:
        """Return the Gumbel value x = -log(e), where e = -log(1 - p) for the chance p.

        Its derivatives are x' = p / ((1 - p) e) and x'' = x' (x' - 1 / (1 - p)).
        """
        e, per_rest = -np.log1p(-chance), 1 / (1 - chance)
        slope = chance * per_rest / e
        return -np.log(e), slope, slope * (slope - per_rest)

    @abstractmethod
    def log_slope(self, gap: Array, coef: Array) -> Array:
        """Return the log of V_1, as `MaxStableCopula` defines it, where x2 - x1 is `gap`."""

    @abstractmethod
    def from_extremal_coefficient(self, theta: float) -> float:
        """Return the coefficient at which the copula is u^theta along its diagonal."""

    def start(self, shares: PassingShares) -> float:
        first, second, both = shares
        neither = max(1 - first - second + both, (1 - first) * (1 - second))
        theta = 2 * math.log(neither) / math.log((1 - first) * (1 - second))
        lowest, highest = _STARTING_COEFFICIENTS
        return self.from_extremal_coefficient(min(max(theta, lowest), highest))

    def copula(self, coef: Array) -> MaxStableCopula:
        return MaxStableCopula(self.log_slope, coef)


class LogisticLaw(_MaxStableLaw):
    """The coefficient is the logit of alpha, which runs from 0.007 to a millionth short of 1."""

    title, bounds = "logistic", (-5.0, 14.0)

    def variable(self, coef: Array) -> Expanded:
        alpha = special.expit(coef)
        slope = alpha * (1 - alpha)
        return alpha, slope, slope * (1 - 2 * alpha)

    def censored_log_copula(self, x1: Array, x2: Array, t: Array, passes: Array) -> LogCopula:
        return logistic_pair.censored_log_copula(x1, x2, t, passes)

    def parameter(self, coef: Array) -> Expanded:
        return self.variable(coef)

    def log_slope(self, gap: Array, coef: Array) -> Array:
        return special.expit(-coef) * special.log_expit(gap / special.expit(coef))

    def from_extremal_coefficient(self, theta: float) -> float:
        return float(special.logit(math.log2(theta)))


class HuslerReissLaw(_MaxStableLaw):
    """The coefficient is log a, and users see 2 / a. The bounds match those of `LogisticLaw`."""

    title, bounds = "Hüsler-Reiss", (-4.4, 2.3)

    def variable(self, coef: Array) -> Expanded:
        return coef, np.ones(coef.shape), np.zeros(coef.shape)

    def censored_log_copula(self, x1: Array, x2: Array, t: Array, passes: Array) -> LogCopula:
        return husler_reiss.censored_log_copula(x1, x2, t, passes)

    def parameter(self, coef: Array) -> Expanded:
        value = 2 * np.exp(-coef)
        return value, -value, value

    def log_slope(self, gap: Array, coef: Array) -> Array:
        return special.log_ndtr(np.exp(coef) / 2 + gap * np.exp(-coef))

    def from_extremal_coefficient(self, theta: float) -> float:
        return math.log(2 * special.ndtri(theta / 2))


class GaussianLaw(TailLaw):
    """The coefficient is minus the inverse tanh of the correlation, which stops at 0.9999.

    So it rises as the dependence weakens, as those of the other laws do.
    """

    title, bounds = "Gaussian", (-5.0, 5.0)

    def own_scale(self, chance: Array) -> Expanded:
        """Return the normal score q, which has q' = chance / phi(q) and q'' = q' (q q' - 1)."""
        score = -special.ndtri(chance)
        slope = chance * np.exp(-log_normal_pdf(score))
        return score, slope, slope * (score * slope - 1)

    def variable(self, coef: Array) -> Expanded:
        rho, slope, curvature = self.parameter(coef)
        return 1 - rho, -slope, -curvature

    def censored_log_copula(self, x1: Array, x2: Array, t: Array, passes: Array) -> LogCopula:
        return gaussian_pair.censored_log_copula(x1, x2, t, passes)

    def parameter(self, coef: Array) -> Expanded:
        rho = -np.tanh(coef)
        slope = rho * rho - 1
        return rho, slope, 2 * rho * slope

    def start(self, shares: PassingShares) -> float:
        """Take the correlation cos(pi / (1 + R^power)), for the odds ratio R of the four cells."""
        first, second, both = shares
        extra = _ADDED_TO_CELLS * min(first, second)
        odds = (both + extra) * (max(1 - first - second + both, 0) + extra)
        odds /= (first - both + extra) * (second - both + extra)
        return -math.atanh(math.cos(math.pi / (1 + odds**_POWER_OF_ODDS)))

    def copula(self, coef: Array) -> EllipticalCopula:
        correlation = np.where(np.eye(2), 1.0, -np.tanh(coef)[:, None, None])
        return EllipticalCopula(correlation, np.full(len(coef), np.inf))


#: The law for each choice of `dependence`.
LAWS: dict[str, TailLaw] = {
    "logistic": LogisticLaw(),
    "husler-reiss": HuslerReissLaw(),
    "gaussian": GaussianLaw(),
}
