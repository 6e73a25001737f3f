"""A cheap stand-in for the likelihood of the dependence, at fixed margins.

That likelihood is the sum over pairs k of g_k(t_k), where g_k is the pair's log copula density
summed over its blocks. It is 0 at independence. t is the law's first dependence variable, and any
others are held at their starting values, so g_k is a smooth function of one variable. Once each g_k
is tabulated, a trial of the dependence costs one look-up per pair, whatever the number of blocks.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from .._compiled.switch import FEWEST_TERMS
from .._families.derivatives import Jet
from .._optimize.linalg import group_sum
from .._optimize.maximand import Evaluation
from .._parallel import slices
from .._typing import Array
from .dependence import Dependence, log_distance
from .pair_sums import TERMS_PER_BATCH
from .pairs import Pairs, near_and_spread

#: Up to this many pair terms are tabulated, or this share of all terms if that is more. Tabulating
#: a sixth of them costs about one pass of the exact likelihood.
_MOST_TERMS, _LEAST_SHARE = 300_000, 1 / 6
#: The fewest pairs that are tabulated, enough to tell near from far; and the most, since every
#: trial looks up each pair. Neither depends on the number of blocks.
_FEWEST_PAIRS, _MOST_PAIRS = 100, 20_000
#: An isotropic model pools its pairs into this many classes of distance.
_DISTANCE_CLASSES = 128
#: Added to the range of the log distances, so that the furthest pair falls in the last class and
#: pairs that are all at one distance fall in the first.
_CLASS_SLACK = 1e-9
#: Values at the very ends of the support can overflow. They count as this unlikely, which loses to
#: any real fit and leaves the spline finite.
_LARGEST_LOG_DENSITY = 1e12


@cache
def _cardinal_splines(knots: tuple[float, ...]) -> CubicSpline:
    """Return the splines that are 1 at one knot and 0 at the others, which span all splines."""
    return CubicSpline(knots, np.eye(len(knots)))


@dataclass
class Surrogate:
    """The tabulated likelihood of a dependence model.

    `table`, (pairs, knots), holds each g at the `knots` of the model's law, and `lags` holds each
    pair's lag. `is_compiled` says whether the table came from the compiled loop, in which case the
    scan uses compiled loops too.
    """

    dependence: Dependence
    lags: Array
    table: Array
    is_compiled: bool = False

    @cached_property
    def _pieces(self) -> Array:
        """The four coefficients of each pair's cubic spline between each two knots."""
        return _cardinal_splines(tuple(self.dependence.bivariate.knots)).c @ self.table.T

    def _look_up(self, s: Array) -> tuple[Array, Array, Array]:
        """Return g and its two derivatives at s (..., pairs), which is t on the knots' scale.

        g is constant above the last knot, and continues as a straight line below the first.
        """
        knots = self.dependence.bivariate.knots
        inside = np.clip(np.nan_to_num(s), knots[0], knots[-1])
        piece = np.minimum(np.searchsorted(knots, inside, side="right"), len(knots) - 1) - 1
        index = piece * len(self.lags) + np.arange(len(self.lags))
        cubic, square, linear, constant = self._pieces.reshape(4, -1).take(index, axis=1)
        h = inside - knots[piece]
        slope = (linear + h * (2 * square + 3 * h * cubic)) * (s <= knots[-1])
        value = constant + h * (linear + h * (square + h * cubic))
        value += slope * np.minimum(s - inside, 0)
        return value, slope, (2 * square + 6 * h * cubic) * (s == inside)

    def pooled(self) -> "Surrogate":
        """Add together the pairs at about the same distance, if the model is isotropic."""
        if self.dependence.directional or len(self.lags) <= _DISTANCE_CLASSES:
            return self
        log_h = log_distance(self.lags)
        share = (log_h - log_h.min()) / (np.ptp(log_h) + _CLASS_SLACK)
        number = np.unique(np.floor(share * _DISTANCE_CLASSES), return_inverse=True)[1]
        typical = np.exp(np.bincount(number, log_h) / np.bincount(number))
        table = group_sum(self.table, number, len(typical))
        return Surrogate(self.dependence, typical[:, None], table)

    def resampled(self, s: Array) -> Array:
        """Return every pair's g at the same points s, (pairs, points), in single precision."""
        knots = self.dependence.bivariate.knots
        cardinal = _cardinal_splines(tuple(knots))(np.clip(s, knots[0], knots[-1]))
        return self.table.astype(np.float32) @ cardinal.T.astype(np.float32)

    def values(self, coef: Array) -> Array:
        """Return the likelihood at each row of coefficients, or -inf where they are not valid."""
        totals = np.empty(len(coef))
        for part in slices(len(coef), TERMS_PER_BATCH // len(self.lags)):
            t = Jet.constant(self.dependence.values(self.lags, coef[part])[0])
            totals[part] = self._look_up(self.dependence.bivariate.to_knots(t).value)[0].sum(axis=1)
        return np.where(np.isnan(totals), -np.inf, totals)

    def __call__(self, coef: Array, problems: Array) -> Evaluation:
        """Return the likelihood with its gradient and information, for the solver.

        With s each pair's t on the scale of the knots, the gradient is sum g' ds, and the Hessian
        is sum (g'' ds ds' + g' d2s).
        """
        t = self.dependence.formula(self.lags, self.dependence.jets(coef.T[:, :, None]))[0]
        s = self.dependence.bivariate.to_knots(t)
        value, slope, bend = self._look_up(s.value)
        ds = np.broadcast_to(s.gradient, (coef.shape[1], *slope.shape)).transpose(1, 0, 2)
        hessian = (ds * bend[:, None]) @ ds.transpose(0, 2, 1)
        hessian += np.einsum("ij...k,...k->...ij", s.hessian, slope)
        return Evaluation(value.sum(axis=1), (ds @ slope[:, :, None])[:, :, 0], -hessian)


def tabulate(pairs: Pairs, dependence: Dependence, x: Array, weight: Array | None) -> Surrogate:
    """Build the surrogate at the rows' Gumbel values x, with these weights on the blocks."""
    lags, knots = pairs.lags(), dependence.bivariate.knots
    grid = pairs.to_grid(dependence.bivariate.own_scale(x)[0])
    chosen, multiplier = _choose_pairs(dependence.turned(lags), pairs.n_blocks)
    lags, ends = lags[chosen], pairs.ends[:, chosen]
    if is_compiled := pairs.should_compile(dependence):
        from .compiled import table_at_knots

        table = table_at_knots(grid, pairs.present, weight, ends, knots)
    else:
        table = _table_at_knots(pairs, dependence, grid, weight, ends)
    table = np.clip(np.nan_to_num(table, nan=-np.inf), -_LARGEST_LOG_DENSITY, _LARGEST_LOG_DENSITY)
    return Surrogate(dependence, lags, table * multiplier[:, None], is_compiled).pooled()


def _table_at_knots(
    pairs: Pairs, dependence: Dependence, x: Array, weight: Array | None, ends: Array
) -> Array:
    """Return g at the knots for the pairs `ends`, from the law's own values x, (places, blocks).

    Dependence variables after the first are computed from each coefficient's first `scan` value.
    """
    law, start = dependence.bivariate, np.array([c.scan[0] for c in dependence.free])
    if law.has_compiled_loops and pairs.work >= FEWEST_TERMS:
        # The compiled loop would do this work in single precision, and both paths should agree.
        x = x.astype(np.float32)
    table = np.empty((ends.shape[1], len(law.knots)))
    for part in slices(len(table), TERMS_PER_BATCH // pairs.n_blocks):
        i, j = ends[:, part]
        counted = pairs.both_present(i, j) * (1.0 if weight is None else weight)
        _, *further = dependence.values(pairs.points[j] - pairs.points[i], start)
        for k, log_density in enumerate(law.at_knots(x[i], x[j], *(t[:, None] for t in further))):
            table[part, k] = np.einsum("pb,pb->p", log_density, counted)
    return table


def _choose_pairs(lags: Array, n_blocks: int) -> tuple[Array, Array]:
    """Return the numbers of the pairs to tabulate, and how many pairs each stands for."""
    count = len(lags)
    budget = min(int(max(_MOST_TERMS / n_blocks, _LEAST_SHARE * count, _FEWEST_PAIRS)), _MOST_PAIRS)
    if count <= budget:
        return np.arange(count), np.ones(count)
    return near_and_spread(lags, budget)
