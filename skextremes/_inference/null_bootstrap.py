"""The null distribution of the likelihood ratio, by simulation from the reduced model."""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from .._checks import warn
from .._fitting.covariance import Sandwich
from .._fitting.problem import Problem
from .._parallel import map_threads, slices
from .._typing import Array
from .nesting import Fitted, Nesting


class Copula:
    """Gaussian scores with the dependence that the residuals show within blocks.

    Where sites label the rows of a block, two sites have the correlation of their residuals.
    Otherwise all rows of a block have one correlation, the average.
    """

    def __init__(self, problem: Problem, residuals: Array) -> None:
        self.sample = sample = problem.sample
        self.loadings, self.correlation = None, 0.0
        if sample.block is None:
            return
        block, site = sample.block, sample.site_codes()
        residuals = residuals - (np.bincount(site, residuals) / np.bincount(site))[site]
        if sample.site is None:
            sizes = np.bincount(block)
            products = np.sum(np.bincount(block, residuals) ** 2) - residuals @ residuals
            mean = products / max(sizes @ (sizes - 1), 1) / np.mean(residuals**2)
            self.correlation = float(np.clip(mean, 0, 1))
            return
        cells, self.cell = np.unique(block * sample.n_sites + site, return_inverse=True)
        blocks, sites = np.divmod(cells, sample.n_sites)
        counts = np.bincount(self.cell)
        means = np.bincount(self.cell, residuals) / counts
        total = np.bincount(site, residuals**2)
        #: The share of each site's variance that lies between the rows of a repeated cell.
        self.own = np.bincount(site, (residuals - means[self.cell]) ** 2) / total
        norms = np.sqrt(np.bincount(sites, means**2))
        self.loadings = sparse.csr_array(
            (means / np.maximum(norms, 1e-300)[sites], (sites, blocks))
        )

    def draw(self, rng: np.random.Generator) -> Array:
        sample = self.sample
        noise = rng.normal(size=len(sample.y))
        if sample.block is None:
            return noise
        n_blocks = sample.block.max() + 1
        if self.loadings is None:
            common, own = rng.normal(size=n_blocks)[sample.block], np.array(1 - self.correlation)
        else:
            mixed = self.loadings @ rng.normal(size=(n_blocks, n_blocks))
            common, own = mixed[sample.site, sample.block], self.own[sample.site]
        return np.sqrt(1 - own) * common + np.sqrt(own) * noise


def expected_ratio(full: Problem, nesting: Nesting, information: Array, scores: Array) -> float:
    """The likelihood ratio's mean under the null to first order: its part of tr(H^-1 J)."""
    sample, matrix = full.sample, nesting.matrix
    projected = (
        matrix.transpose(0, 2, 1) @ information @ matrix,
        np.einsum("nij,in->jn", matrix[sample.site_codes()], scores),
    )
    shared = nesting.shared if nesting.shared.any() else None
    sandwiches = (
        Sandwich(information, scores, sample.weight, sample.site, full.model.shared),
        Sandwich(*projected, sample.weight, sample.site, shared),
    )
    large, small = (sandwich.by_site(sample.block)[1] for sandwich in sandwiches)
    return large - small


def _one_row_per_observation(problem: Problem) -> Problem:
    """Without blocks, a row of weight 2 is two independent observations."""
    sample = problem.sample
    if sample.weight is None or sample.block is not None:
        return problem
    if (sample.weight % 1).any():
        raise ValueError("method='bootstrap' needs whole numbers in sample_weight, or block set.")
    rows = np.repeat(np.arange(len(sample.y)), sample.weight.astype(int))
    return Problem(problem.model, replace(sample.select(rows), weight=None))


def _parameters(problem: Problem, coef: Array) -> list[Array]:
    layout = problem.layout
    return layout.family.natural(layout.predictors(coef, problem.sample.site, problem.designs))


def bootstrap_pvalue(
    reduced: Fitted,
    full: Fitted,
    nesting: Nesting,
    n_resamples: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[float, float]:
    """The ratio divided by its estimated inflation, and the p-value of that statistic.

    Dividing each simulated ratio by its own estimate too makes the test insensitive to the
    copula, which leaves out the tail dependence that real storms have.
    """
    small, large = (_one_row_per_observation(side.problem) for side in (reduced, full))
    family, weight = large.layout.family, large.sample.weights()
    n_sites, null = large.sample.n_sites, nesting.embed(reduced.estimate.coef)
    with np.errstate(all="ignore"):
        uniforms = family.cdf(large.y, _parameters(large, full.estimate.coef))
    copula = Copula(large, special.ndtri(np.clip(uniforms, 1e-8, 1 - 1e-8)))
    site = large.sample.site_codes()

    def inflation(coef: Array, y: Array, information: Array) -> float:
        if large.sample.block is None:
            return 1.0
        scores = large.row_scores(coef, y)
        # A site on the bound of the shape has no usable scores; it counts as an average one.
        regular = ~large.penalty.at_bound(coef).any(axis=1) & ~np.isnan(coef[:, 0])
        scores[:, ~regular[site]] = 0.0
        information = np.where(regular[:, None, None], information, 1e-6 * np.eye(coef.shape[1]))
        with np.errstate(all="ignore"):
            return expected_ratio(large, nesting, information, scores) / nesting.df / regular.mean()

    def run(piece: tuple[slice, np.random.Generator]) -> Array:
        count = piece[0].stop - piece[0].start
        tails = special.ndtr([copula.draw(piece[1]) for _ in range(count)])
        y = family.isf(tails, _parameters(large, null))
        raw = large.model.center[site] + large.model.unit[site] * y
        heights = []
        for problem, start in ((small, reduced.estimate.coef), (large, null)):
            series = problem.replicates(np.tile(weight, (count, 1)), problem.standardize(raw))
            coef = problem.solve(series, np.repeat(start[None], count, axis=0)).coef
            flat = coef.reshape(-1, coef.shape[2])
            heights.append(problem.heights(flat, series).reshape(count, -1))
        if heights[0].shape != heights[1].shape:
            heights = [part.sum(axis=1, keepdims=True) for part in heights]
        gains = heights[1] - heights[0]
        ratios = np.where(np.isnan(gains).all(axis=1), np.nan, 2 * np.nansum(gains, axis=1))
        with np.errstate(all="ignore"):
            information = large.penalty.add(flat, *series.likelihood(flat, np.arange(len(flat))))[2]
        parts = zip(
            coef, y, information.reshape(count, n_sites, *information.shape[1:]), strict=True
        )
        return ratios / [inflation(*part) for part in parts]

    coef = full.estimate.coef
    scale = inflation(coef, large.y, large.penalty.add(coef, *large.evaluate(coef))[2])
    observed = max(2 * (full.heights.sum() - reduced.heights.sum()), 0.0) / scale
    parts = slices(n_resamples, 100_000 // len(weight))
    pieces = list(zip(parts, rng.spawn(len(parts)), strict=True))
    simulated = np.concatenate(list(map_threads(run, pieces, n_jobs)))
    simulated = simulated[~np.isnan(simulated)]
    if len(simulated) < 0.95 * n_resamples:
        warn(
            f"{n_resamples - len(simulated)} of {n_resamples} simulated data sets had no maximum "
            "and were left out of the p-value. The records are short for these models."
        )
    return observed, (1 + np.count_nonzero(simulated >= observed)) / (1 + len(simulated))
