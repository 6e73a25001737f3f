"""Probabilities and draws of a symmetric max-stable pair.

With e = -log u for each uniform value u, the copula is exp(-V(e1, e2)). V grows in proportion to
its arguments, so its partial derivatives V_1 and V_2 depend only on the gap log(e1 / e2), and

    V = V_1 e1 + V_2 e2.

By symmetry V_2 is V_1 at minus that gap. So the one function log V_1 defines the law.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._copula.interface import DRAWN, Tails
from .._families.quadrature import NODES, WEIGHTS
from .._optimize.roots import find_crossings
from .._typing import Array

#: A conditional quantile is sought among Gumbel values of up to this size, short of underflow, and
#: is found to this tolerance.
_REACH, _TOLERANCE = 690.0, 1e-7


def _tails(e: Array) -> Tails:
    """Return the `Tails` of the uniform values exp(-e)."""
    is_lower = e > np.log(2)
    return np.where(is_lower, np.exp(-e), -np.expm1(-e)), is_lower


class MaxStableCopula(NamedTuple):
    """A `Copula` with a coefficient for each row. `log_slope` gives log V_1 at (gap, coef)."""

    log_slope: Callable[[Array, Array], Array]
    coef: Array

    def take(self, rows: Array) -> "MaxStableCopula":
        return self._replace(coef=self.coef[rows])

    def of_pair(self, first: int, second: int) -> "MaxStableCopula":
        return self

    def log_density(self, scores: Array) -> Array:
        raise NotImplementedError("A joint tail has only the density of its CensoredCopula.")

    def probability(self, event: str, scores: Array) -> Array:
        """Every formula here adds positive terms, or nearly so, to keep the digits of a rare event.

        Both pass with the chance (1 - u1)(1 - u2) + C - u1 u2, for the copula C. Kendall's function
        of a max-stable pair is K(C) = C - (1 - tau) C log C, where tau is Kendall's correlation.
        """
        e = -special.log_ndtr(scores.T)
        gap = np.log(e[0]) - np.log(e[1])
        log_slopes = self.log_slope(np.array([gap, -gap]), self.coef)
        v = (np.exp(log_slopes) * e).sum(axis=0)
        if event == "all":
            excess = np.exp(-v) * np.expm1((np.expm1(log_slopes) * e).sum(axis=0))
            return np.expm1(-e[0]) * np.expm1(-e[1]) - excess
        if event == "kendall":
            return -np.expm1(-v) - self._discordance() * v * np.exp(-v)
        return np.exp(-v) if event == "below" else -np.expm1(-v)

    def _discordance(self) -> Array:
        """Return 1 - tau, the integral of V_1 V_2 / V^2 along e1 + e2 = 1, as twice its half."""
        e1, e2 = NODES / 2, 1 - NODES / 2
        gap, coef = np.log(e1 / e2), self.coef[:, None]
        first, second = np.exp(self.log_slope(gap, coef)), np.exp(self.log_slope(-gap, coef))
        return (first * second / (first * e1 + second * e2) ** 2) @ WEIGHTS

    def _given(self, e1: Array, q: Array, coef: Array) -> Array:
        """Return the e2 whose value has the probability q, given e1. The arguments broadcast.

        That probability is V_1 exp(e1 - V), and both it and q are put on the Gumbel scale.
        """
        shape = np.broadcast_shapes(e1.shape, q.shape, coef.shape)
        e1, goal, coef = (np.broadcast_to(a, shape).ravel() for a in (e1, np.log(-np.log(q)), coef))
        x1 = -np.log(e1)

        def surplus(x2: Array, own: Array) -> Array:
            gap = x2 - x1[own]
            first, second = self.log_slope(np.array([gap, -gap]), coef[own])
            return goal[own] - np.log(np.expm1(first) * e1[own] + np.exp(second - x2) - first)

        return np.exp(-find_crossings(surplus, x1, 1.0, _REACH, _TOLERANCE)).reshape(shape)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Tails:
        u, q = np.clip(rng.random((2, *shape)), *DRAWN)
        return _tails(np.stack([e1 := -np.log(u), self._given(e1, q, self.coef)], axis=-1))

    def conditional_quantiles(
        self, target: int, given: list[int], scores: Array, q: Array
    ) -> Tails:
        return _tails(self._given(-special.log_ndtr(scores), q, self.coef[:, None]))
