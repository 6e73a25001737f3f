"""Whether the compiled loops and NumPy give one answer, on series that are hard for either."""

import os
from typing import NamedTuple
from unittest import mock

import numpy as np

from skextremes import fit_gev

from ..helpers import gev_quantile, quiet

#: Shapes at and about zero, where the formulas change; and then a spread.
SHAPES = [0, 1e-12, -1e-8, 1e-5, -1e-3, 3e-3, -0.4, -0.3, -0.2, -0.1, 0.1, 0.2, 0.3, 0.5, 0.8]


def without_fast():
    return mock.patch.dict(os.environ, {"SKEXTREMES_FAST": "0"})


def messy_series(seed, count, length):
    """A third have gaps and a third are rounded. Units run from 1e-100 to 1e100, some offset."""
    rng = np.random.default_rng(seed)

    def some(share):
        return rng.uniform(size=(count, 1)) < share

    y = gev_quantile(rng.uniform(size=(count, length)), shape=rng.choice(SHAPES, (count, 1)))
    step = rng.choice([0.05, 0.2, 0.5], (count, 1))
    y = np.where(some(1 / 3), np.round(y / step) * step, y)
    y[some(1 / 3) & (rng.uniform(size=y.shape) < rng.uniform(0, 0.6, (count, 1)))] = np.nan
    offset = some(0.2) * 10 ** rng.uniform(0, 6, (count, 1))
    return (y + offset) * 10 ** (some(0.3) * rng.uniform(-100, 100, (count, 1)))


class Differences(NamedTuple):
    """Counts of series, and then the greatest differences among those that both paths fitted."""

    converged: int
    doubtful: int
    log_likelihood: float
    #: As shares of the standard errors.
    params: float
    errors: float


def both_paths(values, **options):
    with quiet():
        fast = fit_gev(values, **options)
        with without_fast():
            return fast, fit_gev(values, **options)


def differences(fast, plain):
    both, errors = fast.converged & plain.converged, plain.standard_errors
    moves = [(getattr(fast, name) - getattr(plain, name)) / errors[name] for name in errors]
    ratios = [
        np.sqrt(np.einsum("sii->si", getattr(fast, kind)[both] / getattr(plain, kind)[both]))
        for kind in ("naive_cov", "sandwich_cov")
    ]
    return Differences(
        converged=np.count_nonzero(fast.converged != plain.converged),
        doubtful=np.count_nonzero(fast.doubtful != plain.doubtful),
        log_likelihood=np.abs(fast.log_likelihood - plain.log_likelihood)[both].max(),
        params=np.abs(moves)[:, both].max(),
        errors=np.abs(np.subtract(ratios, 1)).max(),
    )


def limit_differences(fast, plain):
    """Of each limit, as a share of its distance from the level; infinite if only one has it."""
    ours, theirs = (np.array([fit.lower, fit.upper])[:, fit.converged] for fit in (fast, plain))
    with np.errstate(invalid="ignore"):
        shares = np.abs((ours - theirs) / (theirs - plain.level[plain.converged]))
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(same, 0.0, np.nan_to_num(shares, nan=np.inf, posinf=np.inf))
