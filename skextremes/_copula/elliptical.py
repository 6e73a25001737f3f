"""The Gaussian and Student laws behind the copulas. Infinite degrees of freedom are Gaussian.

A latent vector s has the correlation matrix R, and margins with this law.
"""

from functools import cache

import numpy as np
from scipy import special

from .._typing import Array


def correlation_matrices(rho: Array, size: int) -> Array:
    """(..., size, size) from the entries above the diagonal, row by row."""
    matrices = np.ones((*rho.shape[:-1], size, size))
    a, b = np.triu_indices(size, 1)
    matrices[..., a, b] = matrices[..., b, a] = rho
    return matrices


def latent_cdf(s: Array, df: Array) -> Array:
    return special.ndtr(s) if np.isinf(df).all() else special.stdtr(df, s)


def latent_ppf(p: Array, df: Array) -> Array:
    if np.isinf(df).all():
        return special.ndtri(p)
    lower = special.stdtrit(df, np.maximum(np.minimum(p, 1 - p), 1e-100))
    return np.where(p < 0.5, lower, -lower)


def to_latent(score: Array, df: Array) -> Array:
    """From standard normal scores, keeping both tails accurate."""
    if np.isinf(df).all():
        return score
    return -np.sign(score) * latent_ppf(special.ndtr(-np.abs(score)), df)


def generator(square: Array, df: Array, size: int) -> tuple[Array, Array, Array]:
    """The log density at s' R^-1 s = square, for |R| = 1, and its two derivatives in that."""
    if np.isinf(df).all():
        return -0.5 * (square + size * np.log(2 * np.pi)), np.array(-0.5), np.array(0.0)
    power = (df + size) / 2
    constant = special.gammaln(power) - special.gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    slope = -power / (df + square)
    return constant - power * np.log1p(square / df), slope, -slope / (df + square)


def log_copula(latent: Array, correlation: Array, df: Array) -> Array:
    """The log copula density of rows (..., size)."""
    square = (latent * np.linalg.solve(correlation, latent[..., None])[..., 0]).sum(axis=-1)
    joint = generator(square, df, latent.shape[-1])[0] - np.linalg.slogdet(correlation)[1] / 2
    return joint - generator(latent**2, df[..., None], 1)[0].sum(axis=-1)


@cache
def _points(count: int, size: int) -> Array:
    from scipy.stats import qmc

    return qmc.Sobol(size, seed=0).random(count)


def sample_orthant(
    upper: Array, correlation: Array, df: Array, count: int, last: bool = False
) -> tuple[Array, Array]:
    """Points below `upper` (rows, size), and weights whose mean is the probability of that region.

    Each variable is drawn below its limit given those before it (Genz 1992), on a fixed
    quasi-random grid, so the relative error stays small in the tails. The last variable is drawn
    only if `last`.
    """
    size, root, df = upper.shape[1], np.linalg.cholesky(correlation), df[:, None]
    draws, weight = np.zeros((len(upper), count, size)), np.ones((len(upper), count))
    for k in range(size):
        mean = (draws[:, :, :k] @ root[:, k, :k, None])[:, :, 0]
        stretch: Array | float = 1.0
        if not np.isinf(df).all():
            stretch = np.sqrt((df + (draws**2).sum(axis=2)) / (df + k))
        mass = latent_cdf((upper[:, k, None] - mean) / (root[:, k, k, None] * stretch), df + k)
        weight *= mass
        if last or k < size - 1:
            fraction = np.clip(mass * _points(count, size)[:, k], 1e-300, 1 - 1e-16)
            draws[:, :, k] = stretch * latent_ppf(fraction, df + k)
    return draws @ root.transpose(0, 2, 1), weight


def all_below(upper: Array, correlation: Array, df: Array, count: int = 4096) -> Array:
    """P(s < upper in every variable). The tightest limit goes first."""
    order, rows = np.argsort(upper, axis=1), np.arange(len(upper))[:, None]
    ordered = correlation[rows[:, :, None], order[:, :, None], order[:, None, :]]
    probability = np.empty(len(upper))
    for first in range(0, len(upper), stride := 500_000 // count):
        part = slice(first, first + stride)
        weight = sample_orthant(upper[rows, order][part], ordered[part], df[part], count)[1]
        probability[part] = weight.mean(axis=1)
    return probability


def any_above(limit: Array, correlation: Array, df: Array, count: int = 4096) -> Array:
    """P(s > limit in some variable), summed over which variable is the first to be."""
    total = np.zeros(len(limit))
    for k in range(limit.shape[1]):
        sign = np.r_[np.ones(k), -1.0]
        flipped = correlation[:, : k + 1, : k + 1] * np.outer(sign, sign)
        total += all_below(limit[:, : k + 1] * sign, flipped, df, count)
    return np.minimum(total, 1.0)


def kendall_exceedance(limit: Array, correlation: Array, df: Array) -> Array:
    """The probability of an event whose joint distribution function is higher than at `limit`."""
    level, result = any_above(limit, correlation, df), np.zeros(len(limit))
    for i in np.flatnonzero(level > 0):
        # Such an event is above, in every variable, the value that alone has that probability.
        least = np.full((1, limit.shape[1]), latent_ppf(np.minimum(level[i], 1 - 1e-15), df[i]))
        draws, weight = sample_orthant(least, correlation[i, None], df[i, None], 2048, last=True)
        repeated = np.repeat(correlation[i, None], 2048, axis=0), np.full(2048, df[i])
        result[i] = np.mean(weight[0] * (any_above(-draws[0], *repeated, 64) < level[i]))
    return result


def conditional_latent(p: Array, given: Array, correlation: Array, df: Array) -> Array:
    """Quantiles (rows, len(p)) of the last variable, given the others (rows, size - 1)."""
    known, link = correlation[:, :-1, :-1], correlation[:, :-1, -1]
    solved = np.linalg.solve(known, np.stack([link, given], axis=-1))
    variance = 1 - (link * solved[..., 0]).sum(axis=1)
    if not np.isinf(df).all():
        variance *= (df + (given * solved[..., 1]).sum(axis=1)) / (df + given.shape[1])
    noise = latent_ppf(p, df[:, None] + given.shape[1])
    return (given * solved[..., 0]).sum(axis=1)[:, None] + np.sqrt(variance)[:, None] * noise
