"""Grids of series, and regions."""

import numpy as np
import pandas as pd

from skextremes import PooledShapeGEV, fit_gev

from ..helpers import gev_quantile, read
from .single_site import scipy_fit
from .tools import Result, measure, measure_r, report, seconds


def series(count):
    return gev_quantile(np.random.default_rng(0).uniform(size=(count, 50)), 30, 8, 0.1)


def grid():
    values = series(100_000)
    few, value = values[:50], "mean(sapply(fit, logLik))"
    report(
        "`fit_gev`, 100,000 series of 50, per series (peers: the first 50)",
        measure("skextremes", lambda: fit_gev(values).log_likelihood[:50].mean(), len(values)),
        measure_r("evd", pd.DataFrame(few.T), "lapply(d, fgev)", value, per=len(few)),
        measure("SciPy", lambda: np.mean([scipy_fit(y) for y in few]), len(few), memory=False),
    )
    times = [seconds(lambda n=n: fit_gev(values, n_jobs=n), 4)[0] for n in (2, 1)]
    report("`fit_gev`, threads", Result("two", times[0]), Result("one", times[1]))


def grid_memory():
    values, sizes = series(1_000_000), []

    def fit():
        arrays = vars(fit_gev(values)).values()
        sizes.append(sum(array.nbytes for array in arrays if isinstance(array, np.ndarray)))

    result = measure("skextremes", fit)
    result.megabytes -= sizes[0] / 1e6
    report("`fit_gev`, a million series (memory beyond input and output)", result)


def pooled():
    data, results = read("uk_floods"), []
    model = PooledShapeGEV(site="station", block="year")
    for copies in (1, 10):
        table = pd.concat([data.assign(station=data["station"] * 10 + k) for k in range(copies)])
        X, y = table.drop(columns="flow_m3s"), table["flow_m3s"]
        results.append(
            measure(f"{copies},000 sites", lambda X=X, y=y: model.fit(X, y).log_likelihood_)
        )
    report("`PooledShapeGEV`, UK floods", *results)


BENCHMARKS = [grid, grid_memory, pooled]
