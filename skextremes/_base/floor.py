"""The floor that keeps `score` finite: a millionth of a Cauchy density fitted to training y."""

import numpy as np

from .._typing import Array

LOG_SHARE = float(np.log(1e-6))
_QUARTILES = np.array([0.25, 0.5, 0.75])


def fit_cauchy(y: Array, weight: Array | None) -> tuple[float, float]:
    """The median and half the interquartile range, as if rows were repeated by their weights."""
    if weight is None:
        ordered = np.sort(y)
        quartiles = np.interp((len(y) - 1) * _QUARTILES, np.arange(len(y)), ordered)
    else:
        order = np.argsort(y)
        ordered = y[order]
        ends = np.cumsum(weight[order] / min(weight.mean(), 1.0))
        below, fraction = np.divmod((ends[-1] - 1) * _QUARTILES, 1)
        ranks = np.searchsorted(ends, [below, below + 1], side="right")
        low, high = ordered[np.minimum(ranks, len(y) - 1)]
        quartiles = low + fraction * (high - low)
    width = (quartiles[2] - quartiles[0]) / 2 or (ordered[-1] - ordered[0]) / 2 or 1.0
    return float(quartiles[1]), float(width)


def cauchy_logpdf(y: Array, center: Array | float, width: Array | float) -> Array:
    return np.log(width / np.pi) - 2 * np.log(np.hypot(y - center, width))


def cauchy_ppf(p: Array, center: float, width: float) -> Array:
    return center + width * np.tan(np.pi * (p - 0.5))


def floored(log_density: Array, log_reference: Array) -> Array:
    """max(log f, log 1e-6 + log g); a missing log f takes the floor."""
    return np.fmax(log_density, LOG_SHARE + log_reference)
