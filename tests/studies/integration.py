"""Percentage error in the chance of exceeding an integrated level, against a fine grid."""

import numpy as np

from skextremes import GEVRegressor

from ..helpers import gev_quantile
from ..quadrature import exceedance, grid_posterior
from .runner import repeat, row

PERIODS = (10, 100, 1000, 10_000)


def trial(seed, n):
    shape = (-0.2, 0.0, 0.2)[seed % 3]
    y = gev_quantile(np.random.default_rng([n, seed]).uniform(size=n), shape=shape)
    model, posterior = (
        GEVRegressor(predictive="integrated").fit(None, y),
        grid_posterior(y, count=70),
    )
    return [100 * (T * exceedance(model.predict(None, T)[0], posterior) - 1) for T in PERIODS]


def run(fraction):
    row("Years", *(f"Mean / root mean square, {period:,} years" for period in PERIODS))
    for n in (20, 50):
        errors = repeat(trial, 90 * fraction, n).T
        row(n, *(f"{e.mean():+.0f} / {np.sqrt(np.mean(e**2)):.0f}" for e in errors))
