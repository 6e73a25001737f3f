"""Simulating from a fitted model, for tests whose null distribution is not known."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._copula.interface import DRAWN, Copula
from .._data.observations import Observations
from .._model.objective import RowObjective
from .._typing import Array
from .._warnings import warn

#: With fewer simulated data sets, no p-value can be as low as 0.05.
FEWEST_SIMULATIONS = 19
#: Probabilities are kept this far from 0 and 1, so that no normal score is beyond 5.6.
_LEAST_TAIL = 1e-8
#: The share of simulated data sets that may have no maximum, without a warning.
_TOLERATED = 0.05


class BlockDependence:
    """A Gaussian copula with the dependence that a fit's residuals show within blocks.

    If the rows have sites, each pair of sites gets the correlation of its residuals. Otherwise all
    pairs of rows in a block get one `correlation`, the average. This is our own device.

    `loadings` is (sites, blocks). A row holds the site's mean residual in each block, scaled to
    unit length. That matrix times white noise has the sites' correlations, so their matrix is never
    formed.

    A *cell* is the rows of one site in one block. `cell` holds each row's cell, and `counts` each
    cell's number of rows. `own` is the share of each site's variance that lies within its cells.
    """

    @classmethod
    def of(cls, objective: RowObjective, coef: Array) -> "BlockDependence":
        """Return the dependence of the rows of a model of one variable, at these coefficients."""
        # A censored value stands at the middle of its range of probability.
        uniform = np.atleast_2d(objective.probabilities(coef, objective.y)).mean(axis=0)
        return cls(objective.data, uniform, objective.has_related_rows())

    def __init__(self, data: Observations, uniform: Array, is_related: bool = True) -> None:
        """`uniform` holds each row's fitted probability."""
        self.data = data
        self.loadings, self.correlation = None, 0.0
        if data.block is None:
            return
        block, site = data.block, data.site_codes()
        residuals = special.ndtri(np.clip(uniform, _LEAST_TAIL, 1 - _LEAST_TAIL))
        residuals = residuals - (np.bincount(site, residuals) / np.bincount(site))[site]
        if data.site is None:
            sizes = np.bincount(block)
            products = np.sum(np.bincount(block, residuals) ** 2) - residuals @ residuals
            mean = products / max(sizes @ (sizes - 1), 1) / np.mean(residuals**2)
            self.correlation = float(np.clip(mean, 0, 1)) * is_related
            return
        cells, self.cell = np.unique(block * data.n_sites + site, return_inverse=True)
        blocks, sites = np.divmod(cells, data.n_sites)
        self.counts = counts = np.bincount(self.cell)
        means = np.bincount(self.cell, residuals) / counts
        within = np.bincount(site, (residuals - means[self.cell]) ** 2)
        freedom = np.maximum(np.bincount(sites, counts - 1), 1)
        total = np.bincount(site, residuals**2) / np.maximum(np.bincount(site) - 1, 1)
        self.own = np.minimum(within / freedom / total, 1)
        norms = np.sqrt(np.bincount(sites, means**2))
        self.loadings = sparse.csr_array(
            (means / np.maximum(norms, np.finfo(float).tiny)[sites], (sites, blocks))
        )

    def uniforms(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` simulated records of dependent uniform numbers, as (count, rows)."""
        return special.ndtr([self._draw(rng) for _ in range(count)])

    def _draw(self, rng: np.random.Generator) -> Array:
        """Return one simulated record of standard normal scores, with one for each row."""
        data = self.data
        noise = rng.normal(size=len(data.y))
        if data.block is None:
            return noise
        n_blocks = data.block.max() + 1
        if self.loadings is None:
            common = rng.normal(size=n_blocks)[data.block]
            return np.sqrt(self.correlation) * common + np.sqrt(1 - self.correlation) * noise
        # The loadings give the mean of a cell's m rows. The rows scatter about it with the variance
        # own (1 - 1/m), and the mean has the rest of the unit variance.
        mixed = self.loadings @ rng.normal(size=(n_blocks, n_blocks))
        own, m = self.own[data.site], self.counts[self.cell]
        scatter = noise - np.bincount(self.cell, noise)[self.cell] / m
        cell_mean = np.sqrt(1 - own * (1 - 1 / m)) * mixed[data.site, data.block]
        return cell_mean + np.sqrt(own) * scatter


def rank_positions(values: Array) -> Array:
    """Return each value's rank within its column, over the number of rows plus one."""
    return pd.DataFrame(values).rank().to_numpy() / (len(values) + 1)


class JointRecords:
    """Simulated records of several columns, with the dependence within blocks that `data` show.

    Each column is drawn from the `copula` of its row, given the columns before it. The chance that
    decides it has the `BlockDependence` of that column's own ranks.
    """

    def __init__(self, data: Observations, copula: Copula) -> None:
        self.copula = copula
        self.columns = [BlockDependence(data, u) for u in rank_positions(data.y).T]

    def draw(self, rng: np.random.Generator) -> Array:
        """Return the normal scores of one record, (rows, columns)."""
        first, *others = (np.clip(c.uniforms(1, rng).T, *DRAWN) for c in self.columns)
        scores = special.ndtri(first)
        for k, q in enumerate(others, 1):
            tail, is_lower = self.copula.conditional_quantiles(k, list(range(k)), scores, q)
            scores = np.hstack([scores, np.where(is_lower, 1, -1) * special.ndtri(tail)])
        return scores


def repeated_rows(data: Observations) -> Observations:
    """Return the rows, each repeated as often as its weight if there are no blocks.

    Without blocks, a row of weight 2 is two independent observations, and each must be simulated.
    """
    if data.weight is None or data.block is not None:
        return data
    if (data.weight % 1).any():
        raise ValueError("A test by simulation needs whole numbers in sample_weight, or block set.")
    rows = np.repeat(np.arange(len(data.y)), data.weight.astype(int))
    return replace(data.select(rows), weight=None)


def one_row_per_observation(objective: RowObjective) -> RowObjective:
    """Return the objective of the `repeated_rows`."""
    data = repeated_rows(objective.data)
    return objective if data is objective.data else type(objective)(objective.model, data)


def warn_of_losses(usable: int, n_resamples: int) -> None:
    """Warn if too few of the `n_resamples` simulated data sets were `usable`."""
    if usable < (1 - _TOLERATED) * n_resamples:
        warn(
            f"{n_resamples - usable} of {n_resamples} simulated data sets had no maximum and were "
            "left out of the p-value. The records are short for the model."
        )


def simulated_pvalue(observed: Array | float, simulated: Array) -> Array:
    """Return the Monte Carlo p-value, from simulated statistics along the first axis.

    It is (1 + the number at least as large as `observed`) / (1 + the number that are not NaN).
    """
    usable = np.count_nonzero(~np.isnan(simulated), axis=0)
    return (1 + np.count_nonzero(simulated >= observed, axis=0)) / (1 + np.asarray(usable))
