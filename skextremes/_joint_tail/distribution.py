"""The margins and the copula that a fitted joint tail predicts with."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._copula.interface import Tails
from .._families.distribution import Distribution, ShortfallRule, check_probabilities
from .._saving import saved_as
from .._typing import Array, Frozen, VectorLike
from .laws import LAWS

#: The density below a threshold is that of a histogram with this many bins, of equal mass. It is
#: the same under every law, so it need only be good enough for thresholds to compare.
_BINS = 10
#: Two probabilities or normal scores within this of each other are equal but for rounding.
_ROUNDING = 1e-10


@saved_as("recorded values")
class Recorded(NamedTuple):
    """The distinct values at or below a threshold, in rising order, and the chance up to each.

    `below` has one more entry than `values`: it begins with 0, and ends with the chance of not
    passing the threshold.
    """

    values: Array
    below: Array

    @classmethod
    def of(cls, y: Array, weight: Array, threshold: float, share: float) -> "Recorded":
        """Gather the values that do not pass. If there are none, the threshold stands for them."""
        if not (is_short := y <= threshold).any():
            return cls(np.array([threshold]), np.array([0.0, 1 - share]))
        values, number = np.unique(y[is_short], return_inverse=True)
        below = np.r_[0.0, np.cumsum(np.bincount(number, weight[is_short]))]
        return cls(values, below / below[-1] * (1 - share))

    def cdf(self, y: Array) -> Array:
        return self.below[np.searchsorted(self.values, y, side="right")]

    def ppf(self, p: Array) -> Array:
        return self.values.take(np.searchsorted(self.below, p - _ROUNDING) - 1, mode="clip")

    def logpdf(self, y: Array, threshold: float) -> Array:
        """Return the log density of the histogram; or the log chance, if it has no width at all."""
        edges = np.unique(np.r_[self.ppf(np.arange(_BINS) / _BINS * self.below[-1]), threshold])
        if len(edges) == 1:
            return np.where(y == threshold, np.log(self.below[-1]), -np.inf)
        mass = np.diff(np.r_[self.below[np.searchsorted(self.values, edges[:-1])], self.below[-1]])
        by_bin = np.r_[-np.inf, np.log(mass / np.diff(edges))]
        return by_bin[np.searchsorted(edges[:-1], y, side="right")]

    def total_above(self, p: Array) -> Array:
        """Return the integral of the quantile function from the probability p to the threshold."""
        integral = np.r_[0.0, np.cumsum(self.values * np.diff(self.below))]
        return integral[-1] - np.interp(p, self.below, integral)


class SplicedDistribution(Distribution):
    """The record's own values up to a threshold, and a GPD for the `share` of rows that pass it."""

    def __init__(
        self, tail: Distribution, threshold: float, share: float, recorded: Recorded
    ) -> None:
        self.family, self.minima = tail.family, False
        self._tail, self._threshold, self._share, self._recorded = tail, threshold, share, recorded

    @property
    def params(self) -> dict[str, Array]:
        return {**self._tail.params, "share": np.full(len(self), self._share)}

    def __len__(self) -> int:
        return len(self._tail)

    def __repr__(self) -> str:
        return f"<recorded values with a gpd tail, {len(self)} rows>"

    def logpdf(self, y: VectorLike) -> Array:
        y = np.asarray(y, dtype=float)
        short = self._recorded.logpdf(y, self._threshold)
        return np.where(y <= self._threshold, short, np.log(self._share) + self._tail.logpdf(y))

    def cdf(self, y: VectorLike) -> Array:
        y = np.asarray(y, dtype=float)
        beyond = 1 - self._share * self._tail.sf(y)
        return np.where(y <= self._threshold, self._recorded.cdf(y), beyond)

    def sf(self, y: VectorLike) -> Array:
        y = np.asarray(y, dtype=float)
        beyond = self._share * self._tail.sf(y)
        return np.where(y <= self._threshold, 1 - self._recorded.cdf(y), beyond)

    def ppf(self, q: VectorLike) -> Array:
        return self.isf(1 - check_probabilities(q))

    def isf(self, q: VectorLike) -> Array:
        q = check_probabilities(q)
        beyond = self._tail.isf(np.minimum(q / self._share, 1.0))
        return np.where(q >= self._share * (1 - _ROUNDING), self._recorded.ppf(1 - q), beyond)

    def mean(self) -> Array:
        return self.expected_shortfall(1.0)

    def __skextremes_shortfall__(self, p: Array, rule: ShortfallRule) -> Array:
        in_tail = np.minimum(p, self._share)
        of_tail = self._tail.__skextremes_shortfall__(in_tail / self._share, rule)
        return (in_tail * of_tail + self._recorded.total_above(1 - p)) / p

    def to_scipy(self) -> Frozen:
        """Raise a ValueError, since SciPy has no such distribution."""
        raise ValueError(
            "A margin of a JointTail is no frozen SciPy law. Use its own logpdf, cdf, sf, ppf, isf "
            "and rvs."
        )


@saved_as("censored copula")
class CensoredCopula(NamedTuple):
    """The `Copula` of the law named `dependence`, with a coefficient for each row.

    `shares` holds the chance that each column passes its threshold. Only the density depends on
    them, since it is averaged over all the values that a censored one may have.
    """

    dependence: str
    coef: Array
    shares: Array

    def take(self, rows: Array) -> "CensoredCopula":
        return self._replace(coef=self.coef[rows])

    def of_pair(self, first: int, second: int) -> "CensoredCopula":
        return self

    def log_density(self, scores: Array) -> Array:
        """Return each row's censored term, less the log chance of each value that is censored."""
        law, passes = LAWS[self.dependence], scores > _ROUNDING - special.ndtri(self.shares)
        # Each row is followed by one in which neither value passes, as the laws require.
        paired = np.moveaxis(np.stack([passes, np.zeros_like(passes)], axis=-1), -2, 0)
        chance = np.where(passes, special.ndtr(-scores), self.shares)
        chances = np.stack(np.broadcast_arrays(chance, self.shares), axis=-1)
        x1, x2 = np.moveaxis(law.own_scale(chances)[0], -2, 0)
        t = law.variable(self.coef[:, None])[0]
        value = law.censored_log_copula(x1, x2, t, paired.astype(float)).value
        own = np.where(passes.any(axis=-1), value[..., 0], value[..., 1])
        return own - ~passes @ np.log1p(-self.shares)

    def probability(self, event: str, scores: Array) -> Array:
        return LAWS[self.dependence].copula(self.coef).probability(event, scores)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Tails:
        return LAWS[self.dependence].copula(self.coef).draw(shape, rng)

    def conditional_quantiles(
        self, target: int, given: list[int], scores: Array, q: Array
    ) -> Tails:
        copula = LAWS[self.dependence].copula(self.coef)
        return copula.conditional_quantiles(target, given, scores, q)
