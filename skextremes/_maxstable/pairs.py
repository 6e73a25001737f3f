"""The pairs of places in a pairwise likelihood, and the pairwise score of held-out rows."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse, spatial

from .._compiled.switch import PAIRS, should_compile
from .._memory import expect_temporaries
from .._parallel import map_threads
from .._typing import Array
from .._work import TERMS_PER_UNIT, spend
from .dependence import Dependence
from .pair_sums import PairBatch, PairSums, PairTerms, split_pairs

#: Limits that give a clear error before memory runs out. At them, the list of pairs takes 480 MB,
#: and each grid of places by blocks 400 MB.
_MOST_PAIRS, _MOST_GRID_CELLS = 30_000_000, 50_000_000
#: Keeps a pair that is exactly at the greatest distance, whichever way that distance is rounded.
_REACH_SLACK = 1 + 1e-12
#: Standardised distances that agree to this many decimals are ties, and differ only by rounding.
_DISTANCE_DECIMALS = 9
#: One pair in one block takes at least as long as this many terms of a GEV likelihood.
_WORK_OF_A_TERM = 2


def find_pairs(points: Array, reach: float | None) -> Array:
    """Return the pairs i < j of points within `reach` of each other, (2, pairs), sorted by i, j.

    A `reach` of None gives all pairs.
    """
    n_points = len(points)
    if reach is None:
        _check_number_of_pairs(n_points, n_points * (n_points - 1) // 2)
        return np.array(np.triu_indices(n_points, 1))
    tree, reach = spatial.KDTree(points), reach * _REACH_SLACK
    # The tree counts each pair both ways round, and each point with itself.
    _check_number_of_pairs(n_points, (tree.count_neighbors(tree, reach) - n_points) // 2)
    ends = tree.query_pairs(reach, output_type="ndarray").T
    first, second = ends
    return ends[:, np.lexsort((second, first))]


def _check_number_of_pairs(n_places: int, n_pairs: int) -> None:
    if n_pairs > _MOST_PAIRS:
        raise MemoryError(
            f"{n_places:,} places make {n_pairs:,} pairs, and at most {_MOST_PAIRS:,} can be "
            "held. Fit with a shorter max_distance, and score a sample of the places."
        )


def nearest_first(lags: Array) -> Array:
    """Return the order of the lags by length. Ties keep their order, however the axes turn."""
    return np.argsort(np.linalg.norm(lags, axis=1).round(_DISTANCE_DECIMALS), kind="stable")


def near_and_spread(lags: Array, budget: int) -> tuple[Array, Array]:
    """Return the numbers of up to `budget` pairs, nearest first, and how many each stands for.

    Weak dependence shows in the nearest pairs alone, so half the budget goes to those. The other
    half is spread evenly over the rest, each pair standing for its neighbours in distance.
    """
    count, order, near = len(lags), nearest_first(lags), budget // 2
    if count <= budget:
        return order, np.ones(count)
    far = np.linspace(near, count, 2 * near + 1)[1::2].astype(int)
    return order[np.r_[:near, far]], np.repeat([1.0, (count - near) / near], near)


class Pairs:
    """Rows laid on a grid of places by blocks, and the pairs of places in the likelihood.

    The grid `present` is 1 where a place was observed in a block, and 0 where not.

    Parameters
    ----------
    points : (places, dimensions)
        Where the places are.
    place, block : (rows,)
        The number of each row's place and block.
    ends : (2, pairs)
        The numbers of each pair's first and second place.
    """

    def __init__(self, points: Array, place: Array, block: Array, ends: Array) -> None:
        self.points, self.place, self.block, self.ends = points, place, block, ends
        self.n_places, self.n_blocks = len(points), int(block.max()) + 1
        self.shape = self.n_places, self.n_blocks
        self.n_pairs = ends.shape[1]
        if self.n_places * self.n_blocks > _MOST_GRID_CELLS:
            raise MemoryError(
                f"{self.n_places:,} places by {self.n_blocks:,} blocks are too many to hold. Check "
                "that coords repeat exactly from block to block."
            )
        self.present = self.to_grid(np.ones(len(place)))
        self.batches = split_pairs(points, ends, self.n_blocks)
        expect_temporaries(self.n_pairs * self.n_blocks)

    def to_grid(self, values: Array) -> Array:
        """Lay values (..., rows) out as (..., places, blocks), with zero where there is no row."""
        grid = np.zeros((*values.shape[:-1], *self.shape))
        grid[..., self.place, self.block] = values
        return grid

    def both_present(self, first: Array, second: Array) -> Array:
        """Return 1 where both places of a pair were observed, and otherwise 0, (pairs, blocks)."""
        return self.present[first] * self.present[second]

    def lags(self) -> Array:
        """Return the vector from each pair's first place to its second, (pairs, dimensions)."""
        first, second = self.ends
        return self.points[second] - self.points[first]

    @cached_property
    def partners(self) -> Array:
        """How many pairs each row is in."""
        first, second = self.ends
        links = sparse.csr_array(
            (np.ones(self.n_pairs), (first, second)), shape=(self.n_places, self.n_places)
        )
        as_first, as_second = links @ self.present, links.T @ self.present
        return (as_first + as_second)[self.place, self.block]

    def thinned(self, count: int) -> "Pairs":
        """Keep from `count` to twice that many pairs, evenly spaced in the order of distance.

        If there are fewer than twice `count`, all are kept.
        """
        stride = self.n_pairs // count
        if stride < 2:
            return self
        kept = nearest_first(self.lags())[stride // 2 :: stride]
        return Pairs(self.points, self.place, self.block, self.ends[:, kept])

    @cached_property
    def _compiled_batches(self) -> list[PairBatch]:
        return split_pairs(self.points, self.ends, self.n_blocks, compiled=True)

    @property
    def work(self) -> int:
        """The cost of one pass over the pairs, as a number of terms of a GEV likelihood."""
        return self.n_pairs * self.n_blocks * _WORK_OF_A_TERM

    def should_compile(self, dependence: Dependence) -> bool:
        """Return whether a pass over these pairs should use the compiled loops."""
        return dependence.bivariate.has_compiled_loops and should_compile(PAIRS, self.work)

    def sums(
        self,
        dependence: Dependence,
        coef: Array,
        x: Array,
        jacobian: Array | None,
        weight: Array | None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> PairSums:
        """Return the sum of the log copula density with its derivatives; see `pair_sums.py`.

        `coef` holds the dependence coefficients. `x` is each row's Gumbel value, and `jacobian` its
        derivatives in the marginal coefficients, (m, rows), or None if those are fixed. `weight` is
        the weight of each block.
        """
        spend(self.work / TERMS_PER_UNIT)
        kind, batches = PairTerms, self.batches
        if self.should_compile(dependence):
            from .compiled import CompiledPairTerms

            kind, batches = CompiledPairTerms, self._compiled_batches
        own, slope, bend = dependence.bivariate.own_scale(x)
        terms = kind(
            dependence,
            coef,
            x=self.to_grid(own),
            x_by_beta=self.to_grid(np.empty((0, len(x))) if jacobian is None else jacobian * slope),
            present=None if self.present.all() else self.present,
            weight=weight,
        )
        batch_sums = map_threads(terms.sum_over, batches, n_jobs, progress)
        sums = terms.total(batch_sums, self.place, self.block)
        # The chain rule, from the law's own scale back to x.
        twice = sums.by_x_twice * slope**2 + sums.by_x * bend
        return sums._replace(by_x=sums.by_x * slope, by_x_twice=twice, mixed=sums.mixed * slope)


def pairwise_scores(
    pairs: Pairs,
    dependence: Dependence,
    coef: Array,
    x: Array,
    marginal: Array,
    reference: Array,
    floored: Callable[[Array, Array], Array],
) -> Array:
    """Return each row's score: half its mean pair log density over its partners in the block.

    With the marginal density f and the copula density c, row i with n partners j scores

        sum over j of  floored(log f_i + log f_j + log c_ij,  log g_i + log g_j) / (2 n),

    and a row without partners scores floored(log f_i, log g_i). This definition is our own. The
    half makes the mean score under independence that of the margins alone, so the two compare.

    `x`, `marginal` and `reference` are each row's Gumbel value, log f and log g, where g is the
    Cauchy density from which `floored` makes its lower limit.
    """
    # Outside the support x is infinite. Any number serves there, since log f is already -inf.
    with np.errstate(all="ignore"):
        own = pairs.to_grid(dependence.bivariate.own_scale(np.where(np.isfinite(x), x, 0.0))[0])
    log_f, log_g = pairs.to_grid(marginal), pairs.to_grid(reference)
    totals = np.zeros(pairs.shape)
    for batch in pairs.batches:
        i, j = batch.first, batch.second
        t = [each[:, None] for each in dependence.values(batch.lags(), coef)]
        with np.errstate(all="ignore"):
            log_c = dependence.bivariate.log_copula(own[i], own[j], t).value
            scores = floored(log_f[i] + log_f[j] + log_c, log_g[i] + log_g[j])
        scores *= pairs.both_present(i, j)
        totals[batch.places] += batch.sum_by_place(scores, scores)
    half_means = totals[pairs.place, pairs.block] / (2 * np.maximum(pairs.partners, 1))
    return np.where(pairs.partners > 0, half_means, floored(marginal, reference))
