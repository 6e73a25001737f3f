"""Maximising the weighted likelihood at each of many places.

At one place the log-likelihood is sum_i frequency_i K_i log h(y_i), where K_i is the kernel's
weight on row i's station (Wang, Gebremichael and Yan, Eq. 4). In the sandwich covariance, the score
of row i is K_i times the gradient of log h(y_i).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.observations import Observations
from .._memory import expect_temporaries
from .._model.likelihood import Panel, build_panels
from .._model.model import Estimate
from .._model.objective import Objective
from .._model.sandwich import Sandwich
from .._model.search import panel_starts
from .._optimize.maximand import Evaluation, Maximand
from .._optimize.newton import Solution, maximize
from .._parallel import map_threads
from .._typing import Array
from .._work import TERMS_PER_UNIT, spend
from .density import panel_terms
from .interface import weighted_sum
from .kernels import Neighbours
from .structure import Network, Structure

#: The rows in a batch. Each has about a hundred derivatives, which then just fit in the cache.
_CHUNK_VALUES = 15_000
#: Keeps the spread of a constant column from being zero.
_LEAST_SPREAD = 1e-12


class Local(NamedTuple):
    """Some places, each with the rows that have weight there, padded to one length.

    `places` holds the places' numbers, and `y` is (places, columns, rows). The others are (places,
    rows): each row's number in the data, its `kernel` weight, and its `weight`, which is the kernel
    times the frequency, or zero in the padding.
    """

    places: Array
    y: Array
    rows: Array
    kernel: Array
    weight: Array


class LocalSolutions(NamedTuple):
    """The result of the search at each place.

    `coef`, (places, size), is NaN where a place has too little weight or no maximum. `n_iter` is
    the most iterations at any fitted place, and `exhausted` marks the places whose search ran out
    of iterations.
    """

    coef: Array
    n_iter: int
    exhausted: Array


class LocalObjective(Objective):
    """The weighted likelihoods at `places`. The interval methods treat each place as a site."""

    def __init__(
        self, network: Network, data: Observations, places: Array, n_jobs: int | None
    ) -> None:
        self.data, self.places, self.n_jobs = data, places, n_jobs
        self.structure, self.neighbours = Structure(network), Neighbours(network)
        self.penalty, self.y = self.structure.penalty(), self.structure.standardize(data.y)
        self.limits = network.margins[0].max_iter, network.margins[0].tol
        self.order = np.argsort(data.site_codes(), kind="stable")
        self.lengths = np.bincount(data.site_codes())

    def _batches(self, which: Array) -> list[Array]:
        """Split the places numbered `which` into runs whose rows fit in the cache together."""
        sizes = np.cumsum(self.neighbours.counts(self.places[which]) * self.lengths.mean())
        expect_temporaries(int(sizes.max(initial=0)))
        return np.split(which, np.flatnonzero(np.diff(sizes // _CHUNK_VALUES)) + 1)

    def _locals(self, which: Array, frequency: Array) -> Iterator[Local]:
        """Yield the data of those places, among `which`, that have enough weight to fit.

        With the frequencies w, the effective number of rows is (sum w K)^2 / sum w K^2 (Kish 1965).
        It must exceed the number of columns plus one, and the number of any margin's parameters.
        """
        place, station, kernel = self.neighbours.weights(self.places[which])
        lengths = self.lengths[station]
        firsts = (np.cumsum(self.lengths) - self.lengths)[station] - (np.cumsum(lengths) - lengths)
        rows = self.order[np.repeat(firsts, lengths) + np.arange(lengths.sum())]
        place, kernel = np.repeat(place, lengths), np.repeat(kernel, lengths)
        weight = kernel * frequency[rows]
        total, square = (np.bincount(place, w, len(which)) for w in (weight, weight * kernel))
        effective = np.divide(total**2, square, out=np.zeros(len(which)), where=square > 0)
        least = max(self.structure.width + 1, *(layout.size for layout in self.structure.layouts))
        # With equal weights the effective number is whole, and the half absorbs its rounding.
        kept = (effective > least + 0.5)[place] & (weight > 0)
        counts = np.bincount(place[kept], minlength=len(which))
        rows, kernel = rows[kept], kernel[kept]
        panels, where = build_panels(np.arange(len(rows)), weight[kept], [self.y], rows, counts)
        for number, (cells, padded, (y,), _) in enumerate(panels):
            members = which if where is None else which[where.panel == number]
            assert y is not None and padded is not None
            yield Local(members, y, rows[cells], kernel[cells], padded)

    def _maximand(self, local: Local) -> Maximand:
        """Return the weighted log-likelihood of these places, as a function for the solver."""
        # Far from any station all weights are tiny. Rescaling them keeps the tolerance meaningful.
        weights = local.weight / local.kernel.max(axis=1, keepdims=True)

        def maximand(coef: Array, series: Array) -> Evaluation:
            weight = weights[series]
            spend(coef.shape[1] * (1 + weight.size / TERMS_PER_UNIT))
            terms = panel_terms(self.structure, coef, local.y[series], weight)
            value = (terms.value * weight).sum(axis=1)
            return Evaluation(value, weighted_sum(terms.gradient, weight), terms.information)

        return maximand

    def _starts(self, local: Local) -> Array:
        """Return starts: from moments for the margins, and from correlations for the copula."""
        structure = self.structure
        start, linked = np.zeros((len(local.y), structure.size)), local.y.copy()
        share = local.weight / local.weight.sum(axis=1, keepdims=True)
        for k, (span, layout) in enumerate(zip(structure.spans, structure.layouts, strict=True)):
            values = np.log(local.y[:, k]) if layout.family.positive else local.y[:, k]
            mean = (share * values).sum(axis=1)
            spread = np.sqrt((share * (values - mean[:, None]) ** 2).sum(axis=1)) + _LEAST_SPREAD
            linked[:, k] = (values - mean[:, None]) / spread[:, None]
            panel = Panel(local.y[:, k], local.weight, [None])
            start[:, span] = panel_starts(layout, panel, None, regress=False)
        if structure.copula.coefficients:
            a, b = np.triu_indices(structure.width, 1)
            rho = np.einsum("bn,bpn->bp", share, linked[:, a] * linked[:, b])
            start[:, structure.extra] = structure.copula.start(rho)
        return start

    def _maximize(self, local: Local, start: Array | None) -> tuple[Solution, Array]:
        """Return the solution, and whether each place reached a maximum that can be used.

        The only bounds on which it may end are those of a copula coefficient with a
        `bound_warning`.
        """
        start = self._starts(local) if start is None else start[local.places]
        fit = maximize(self._maximand(local), self.penalty, start, *self.limits)
        may_rest = self.structure.mask(lambda c: c.bound_warning is not None)
        stuck = (self.penalty.at_bound(fit.coef) & ~may_rest).any(axis=1)
        return fit, fit.converged & ~stuck

    def solve(self, frequency: Array | None = None, start: Array | None = None) -> LocalSolutions:
        """Return the estimate at each place, with other frequencies or starts if given."""
        count = len(self.places)
        coef = np.full((count, self.structure.size), np.nan)
        n_iter, exhausted = np.ones(count, dtype=int), np.zeros(count, dtype=bool)
        weights = self.data.weights() if frequency is None else frequency

        def run(which: Array) -> None:
            for local in self._locals(which, weights):
                fit, good = self._maximize(local, start)
                coef[local.places[good]] = fit.coef[good]
                n_iter[local.places[good]] = fit.n_iter[good]
                exhausted[local.places] = fit.exhausted

        list(map_threads(run, self._batches(np.arange(count)), self.n_jobs))
        return LocalSolutions(coef, int(n_iter.max(initial=1)), exhausted)

    def refit(self, coef: Array, weights: Array) -> Array:
        return np.array([self.solve(row, coef).coef for row in weights])

    def site_maximand(self, coef: Array, sites: Array, inflation: float) -> Maximand:
        maximands = {}
        for site in np.unique(sites):
            local = next(self._locals(np.array([site]), self.data.weights()))
            # A profile must be in the units of the covariances, so the weights are not rescaled.
            maximands[site] = self._maximand(local._replace(kernel=np.ones((1, 1))))

        def maximand(trial: Array, problems: Array) -> Evaluation:
            parts = [
                maximands[s](row[None], np.arange(1))
                for row, s in zip(trial, sites[problems], strict=True)
            ]
            return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))

        return maximand

    def estimate(self, coef: Array, owner: Array | None = None) -> Estimate:
        """Return the estimate at each place with its covariances.

        `owner` may give the number of each row's own place. The log-likelihood is then the sum over
        the rows under the fit at that place, and the complexity is its `Sandwich.optimism`.
        """
        data, frequency = self.data, self.data.weights()
        naive, robust = np.full((2, *coef.shape, coef.shape[1]), np.nan)
        log_unit = sum(np.log(layout.model.unit[0]) for layout in self.structure.layouts)

        def run(which: Array) -> Array:
            log_likelihood = optimism = 0.0
            for local in self._locals(which, frequency):
                with np.errstate(all="ignore"):
                    terms = panel_terms(self.structure, coef[local.places], local.y, local.weight)
                real = local.weight > 0
                site, rows = np.nonzero(real)[0], local.rows[real]
                scores = terms.gradient.transpose(1, 0, 2)[:, real]
                block = None if data.block is None else data.block[rows]
                sandwich = Sandwich(
                    terms.information,
                    scores * local.kernel[real],
                    frequency[rows],
                    site,
                    pinned=self.penalty.at_bound(coef[local.places]),
                )
                naive[local.places] = sandwich.naive
                robust[local.places] = sandwich.by_site(block).covariance
                if owner is not None:
                    own = owner[rows] == local.places[site]
                    log_likelihood += (terms.value[real] - log_unit) @ (frequency[rows] * own)
                    optimism += sandwich.optimism(scores * own, block)
            return np.array([log_likelihood, optimism])

        fitted = np.flatnonzero(~np.isnan(coef[:, 0]))
        totals = sum(map_threads(run, self._batches(fitted), self.n_jobs), np.zeros(2))
        return Estimate(coef, naive, robust, naive, *totals.tolist())
