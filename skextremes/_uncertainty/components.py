"""A weighted average of laws of one family: F(y) = sum_k w_k F(y | draw k)."""

from typing import NamedTuple

import numpy as np

from .._compiled.switch import TAILS, should_compile
from .._families.base import Family
from .._families.gev import GEV
from .._model.layout import Layout
from .._optimize.roots import find_crossings
from .._typing import Array

#: A quantile is sought on a logarithmic scale, where no double lies beyond this.
FARTHEST = 709.0
#: Its search ends on a step this short. The secant method's next would be under 1e-10.
TOLERANCE = 1e-7
#: The loop gains less here than in a likelihood, so it takes ten times the work to repay loading
#: it.
_WORK_OF_A_DRAW = 0.1


def is_compiled(family: Family, whole_work: float) -> bool:
    """Whether the compiled loop takes the tails, in work of so many pairs of a row and a draw."""
    is_plain_gev = isinstance(family, GEV) and family.fixed_shape is None
    return is_plain_gev and should_compile(TAILS, whole_work * _WORK_OF_A_DRAW)


class Components(NamedTuple):
    """The laws that some rows average over, for standardised y. Arrays are (rows, draws)."""

    family: Family
    params: list[Array]
    weights: Array
    #: Whether its tails are taken by the compiled loop.
    is_compiled: bool = False

    @classmethod
    def of(
        cls, layout: Layout, linear: list[Array], weights: Array, is_compiled: bool
    ) -> "Components":
        """Under an identity link, a draw is left out of any row where its scale is not positive."""
        family = layout.family
        params, k = family.natural(layout.of_family(linear)), family.parameters.index("scale")
        if family.links[k] == "identity":
            possible = params[k] > 0
            params[k], weights = np.where(possible, params[k], 1.0), weights * possible
            weights /= weights.sum(axis=-1, keepdims=True)
        return cls(family, params, weights, is_compiled)

    def take(self, rows: Array) -> "Components":
        if len(rows) == len(self.weights):
            return self
        return self._replace(params=[p[rows] for p in self.params], weights=self.weights[rows])

    def average(self, values: Array) -> Array:
        return np.einsum("rk,rk->r", self.weights, values)

    def logpdf(self, y: Array) -> Array:
        terms = np.where(self.weights == 0, -np.inf, self.family.logpdf(y[:, None], self.params))
        top = terms.max(axis=1, keepdims=True)
        top[np.isinf(top)] = 0.0
        return top[:, 0] + np.log(self.average(np.exp(terms - top)))

    def cdf(self, y: Array) -> Array:
        return self._tail(y, is_upper=False)

    def sf(self, y: Array) -> Array:
        return self._tail(y, is_upper=True)

    def _tail(self, y: Array, is_upper: bool) -> Array:
        if self.is_compiled:
            from .._compiled.mixtures import average_tails

            location, scale, shape = map(np.ascontiguousarray, self.params)
            weights, tails = np.ascontiguousarray(self.weights), np.empty(len(y))
            average_tails(np.array(y), location, scale, shape, weights, is_upper, tails)
        else:
            of_each = self.family.sf if is_upper else self.family.cdf
            tails = self.average(of_each(y[:, None], self.params))
        return np.minimum(tails, 1.0)

    def ppf(self, p: Array) -> Array:
        return self._quantile(p, 1 - p)

    def isf(self, p: Array) -> Array:
        return self._quantile(1 - p, p)

    def mean(self) -> Array:
        return self.average(np.where(self.weights == 0, 0.0, self.family.mean(self.params)))

    def draw(self, pick: Array, tail: Array) -> Array:
        """From two arrays of uniform numbers (count, rows), which choose a law and its quantile."""
        rows = np.arange(len(self.weights))
        # Each row's cumulative weights are moved up by its number, so that one search serves all.
        ends = np.cumsum(self.weights, axis=1)
        ends = (ends / ends[:, -1:] + rows[:, None]).ravel()
        chosen = np.searchsorted(ends, np.maximum(pick + rows, np.nextafter(rows, np.inf)))
        return self.family.isf(tail, [values.take(chosen) for values in self.params])

    def _quantile(self, below: Array, above: Array) -> Array:
        """Each is sought from the nearer tail, whose probability keeps its digits."""
        y = np.full(len(below), np.nan)
        for sign, tail, nearer in ((-1.0, below, below < above), (1.0, above, above <= below)):
            if len(rows := np.flatnonzero(nearer & (tail > 0))):
                y[rows] = self.take(rows).beyond(tail[rows], sign)
            if len(rows := np.flatnonzero(tail == 0)):
                y[rows] = self.take(rows).end(sign)
        return y

    def end(self, sign: float) -> Array:
        """The upper end of the support, or the lower if `sign` is -1."""
        ends = sign * self.family.ppf(np.array(float(sign > 0)), self.params)
        return sign * np.where(self.weights == 0, -np.inf, ends).max(axis=1)

    def beyond(self, tail: Array, sign: float) -> Array:
        """The value that has this probability above it, or below it if `sign` is -1.

        The search starts from the law with the mean parameters. It is for the logarithm of the
        probability, which is nearly straight in t = arcsinh((y - median) / width), or in log|y| for
        a family of one sign.
        """
        family, typical = self.family, [self.average(p) for p in self.params]
        quantile = family.isf if sign > 0 else family.ppf
        median = family.ppf(np.array(0.5), typical)
        width = family.isf(np.array(0.25), typical) - median

        def to_t(y: Array) -> Array:
            return family.unbounded(y) if family.sign else np.arcsinh((y - median) / width)

        def to_y(t: Array, rows: Array | slice) -> Array:
            if family.sign:
                return family.from_unbounded(t)
            return median[rows] + width[rows] * np.sinh(t)

        def excess(t: Array, rows: Array) -> Array:
            own, y = self.take(rows), to_y(t, rows)
            return sign * np.log(tail[rows] / (own.sf(y) if sign > 0 else own.cdf(y)))

        guesses = np.array([quantile(tail, typical), quantile(tail / np.e, typical)])
        start, rarer = to_t(guesses)
        slope = 1 / np.abs(rarer - start)
        t = find_crossings(excess, start, slope, FARTHEST, TOLERANCE)
        return to_y(t, slice(None))
