"""Error of the 100-year level at one of 10 independent sites with a common shape, in percent."""

import numpy as np

from skextremes import GEVRegressor, PenalizedGEV, PooledShapeGEV

from ..helpers import gev_quantile, region
from .runner import repeat, row

MODELS = {
    "Maximum likelihood": GEVRegressor(),
    "Coles-Dixon": PenalizedGEV(),
    "Martins-Stedinger": PenalizedGEV(penalty="martins-stedinger"),
    "L-moments": GEVRegressor(method="lmoments", random_state=0),
}
CASES = [(n, shape) for n in (20, 50) for shape in (-0.2, 0.0, 0.2)]


def trial(seed, n, shape):
    X, y = region(seed, 10, n, shape, strength=0)
    fits = [model.fit(None, y[:n]) for model in MODELS.values()]
    levels = [fit.predict(None, 100)[0] if fit.converged_ else np.nan for fit in fits]
    levels.append(PooledShapeGEV(None, site="station").fit(X, y).predict(X[:1], 100)[0])
    return 100 * (np.array(levels) / gev_quantile(0.99, 30, 6, shape) - 1)


def run(fraction):
    row("Median error / RMSE", *(f"{n} years, shape {shape}" for n, shape in CASES))
    results = [repeat(trial, 1000 * fraction, *case) for case in CASES]
    for k, name in enumerate([*MODELS, "Pooled shape"]):
        errors = [result[:, k] for result in results]
        row(name, *(f"{np.nanmedian(e):+.0f} / {np.nanmean(e**2) ** 0.5:.0f}" for e in errors))
