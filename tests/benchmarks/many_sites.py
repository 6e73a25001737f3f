"""Grids of series, and regions."""

import numpy as np
import pandas as pd

from skextremes import PooledShapeGEV, event_attribution, fit_gev

from ..helpers import gev_quantile, quiet, read
from .contenders import InPython, InR
from .single_site import scipy_fit
from .tools import report


def series(count):
    return gev_quantile(np.random.default_rng(0).uniform(size=(count, 50)), 30, 8, 0.1)


def fitting(who, values, fast=True, **options):
    def fit():
        return fit_gev(values, **options).log_likelihood[:50].mean()

    return InPython(who, fit, len(values), fast=fast, wall="n_jobs" in options)


def grid():
    values = series(100_000)
    few, value = values[:50], "mean(sapply(fit, logLik))"
    report(
        "`fit_gev`, 100,000 series of 50, per series (peers: the first 50)",
        fitting("skextremes", values),
        fitting("without `fast`", values[:10_000], fast=False),
        InR("evd", pd.DataFrame(few.T), "lapply(d, fgev)", value, per=len(few)),
    )
    report(
        "The same, beside SciPy",
        fitting("skextremes", values),
        InPython("SciPy", lambda: np.mean([scipy_fit(y) for y in few]), len(few), memory=False),
    )


def grid_options():
    values = series(100_000)
    gappy = np.where(np.random.default_rng(1).uniform(size=values.shape) < 0.1, np.nan, values)
    report(
        "`fit_gev`, per series",
        fitting("plain", values),
        fitting("limits of the 100-year level", values, periods=100),
        fitting("limits of three levels", values, periods=[10, 100, 1000]),
        fitting("one level without `fast`", values[:5000], fast=False, periods=100),
        fitting("a tenth missing", gappy),
        fitting("a trend", values, covariate=np.arange(50)),
        fitting("a scaling", values, scaling=np.arange(50)),
    )


def attributing(who, values, per, fast=True):
    """Each cell's largest value, in its last climate and in its first."""
    with quiet():
        fit, event = fit_gev(values, scaling=np.arange(50)), values.max(axis=1)

    def attribute():
        return event_attribution(fit, event, 49, 0).level_change_lower[:50].mean()

    return InPython(who, attribute, per, fast=fast)


def grid_attribution():
    values = series(100_000)
    report(
        "An attribution map with its limits, per series",
        fitting("the fit of a trend", values, covariate=np.arange(50)),
        attributing("the map", values, len(values)),
        attributing("the map without `fast`", values[:1000], 1000, fast=False),
    )
    report(
        "An attribution map",
        attributing("100,000 series", values, 1),
        attributing("1,000,000 series", series(1_000_000), 1),
    )


def grid_threads():
    values = series(400_000)
    report(
        "`fit_gev`, per series, by the clock",
        fitting("two threads", values, n_jobs=2),
        fitting("one", values, n_jobs=1),
    )


def grid_size():
    def whole(values):
        return InPython(f"{len(values):,} series", lambda: fit_gev(values).log_likelihood.sum())

    report("`fit_gev`", whole(series(100_000)), whole(series(1_000_000)))


def pooled():
    data, results = read("uk_floods"), []
    model = PooledShapeGEV(site="station", block="year")
    for copies in (1, 10):
        table = pd.concat([data.assign(station=data["station"] * 10 + k) for k in range(copies)])
        X, y = table.drop(columns="flow_m3s"), table["flow_m3s"]
        results.append(
            InPython(f"{copies},000 sites", lambda X=X, y=y: model.fit(X, y).log_likelihood_)
        )
    report("`PooledShapeGEV`, UK floods", *results)


BENCHMARKS = [grid, grid_options, grid_attribution, grid_threads, grid_size, pooled]
