"""Ten times the columns, sites and places."""

import numpy as np
import pandas as pd

from skextremes import BrownResnick, GEVRegressor, PooledShapeGEV

from ..helpers import gev_quantile
from .contenders import InPython
from .tools import report

RNG = np.random.default_rng(0)


def noise(n):
    return gev_quantile(RNG.uniform(size=n), shape=0.1)


def fitting(label, model, X, y):
    return InPython(label, lambda: model.fit(X, y).log_likelihood_)


def columns():
    tables = [RNG.normal(size=(50_000, p)) for p in (10, 100)]
    results = [fitting(f"{X.shape[1]} columns", GEVRegressor(), X, noise(len(X))) for X in tables]
    report("`GEVRegressor`, 50,000 rows", *results)


def sites():
    model, results = PooledShapeGEV(site="station", block="year"), []
    for n in (10_000, 100_000):
        X = pd.DataFrame(
            np.column_stack(np.divmod(np.arange(30 * n), 30)), columns=["station", "year"]
        )
        results.append(fitting(f"{n:,} sites", model, X, noise(len(X))))
    report("`PooledShapeGEV`, 30 years", *results)


def places():
    model, results = BrownResnick(None, block=2, max_distance=2, smoothness=1), []
    for side in (20, 63):
        X = np.indices((side, side, 30)).reshape(3, -1).T
        fields = RNG.gumbel(size=(side + 2, side + 2, 30))
        y = np.max([fields[i : side + i, j : side + j] for i in range(3) for j in range(3)], axis=0)
        results.append(fitting(f"{side**2:,} places", model, X, y.ravel()))
    report("`BrownResnick` with `max_distance`, 30 years", *results)


BENCHMARKS = [columns, sites, places]
