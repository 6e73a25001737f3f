"""Does any multi-start search find an interior maximum above a fit that did not warn?"""

import warnings

import numpy as np
from scipy import optimize

from skextremes import GEVRegressor

from ..helpers import gev_quantile
from .runner import repeat


def loss(x, y):
    u = x[2] * (y - x[0]) / np.exp(x[1])
    if u.min() <= -1 or x[2] == 0 or not -1 < x[2] < 3:
        return 1e10
    log_t = np.log1p(u)
    return len(y) * x[1] + (1 + 1 / x[2]) * log_t.sum() + np.exp(-log_t / x[2]).sum()


def examine(seed):
    """Whether the fit warned, and how far the best interior maximum found lies above it."""
    rng = np.random.default_rng(seed)
    unit, n = 10 ** rng.uniform(-6, 9), rng.integers(20, 101)
    z = gev_quantile(rng.uniform(size=n), shape=rng.uniform(-0.4, 0.5))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = GEVRegressor().fit(None, unit * (z + rng.choice([0, 5, -50, 1e4])))
    best, options = -np.inf, {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 2000}
    for shape in (-0.8, -0.4, 0.05, 0.4, 1.0):
        start = [0, np.log(max(1, 1.3 * np.max(-shape * z))), shape]
        with np.errstate(all="ignore"):
            found = optimize.minimize(loss, start, (z,), method="Nelder-Mead", options=options)
        if -0.98 < found.x[2] < 2.9:
            best = max(best, -found.fun)
    return bool(caught), best - model.log_likelihood_ - n * np.log(unit)


def run(fraction):
    warned, shortfall = repeat(examine, 2000 * fraction).T
    silent = shortfall[warned == 0]
    print(f"{len(warned)} records: {warned.sum():.0f} fits warned; {(silent > 1e-6).sum()} of the")
    print(f"others were beaten, and their largest shortfall was {silent.max():.1e}.")
    print(f"{((shortfall > 1e-6) & (warned == 1)).sum()} fits that warned were beaten.")
