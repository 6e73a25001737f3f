"""Years between true exceedances of the predicted 100-year level, as plug-in / integrated."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from skextremes import GAMLSSSpline, GEVRegressor, GPDRegressor, PenalizedGEV, PooledShapeGEV

from ..helpers import SHARED, gev_quantile, read, region
from .runner import repeat, row

SHAPES = (-0.2, 0.0, 0.2)


def both(model, X, y):
    return [
        clone(model).set_params(predictive=kind).fit(X, y) for kind in ("plug-in", "integrated")
    ]


def standard(seed, n, shape):
    return gev_quantile(np.random.default_rng(seed).uniform(size=n), shape=shape)


def steady(seed, n, shape, model):
    fits = both(model, None, standard(seed, n, shape))
    return [stats.genextreme.sf(fit.predict(None, 100)[0], -shape) for fit in fits]


def trend(seed, n, shape):
    """The location rises by one scale over the record, and the level is that of the next year."""
    time = np.arange(n) / n
    fits = both(GEVRegressor(), time[:, None], time + standard(seed, n, shape))
    return [stats.genextreme.sf(fit.predict([[1]], 100)[0] - 1, -shape) for fit in fits]


def curve(seed, n, shape):
    time = np.arange(n)[:, None] / n
    location = np.sin(4 * time[:, 0])
    fits = both(GAMLSSSpline(), time, location + standard(seed, n, shape))
    levels = [fit.predict(time[2::5], 100) - location[2::5] for fit in fits]
    return stats.genextreme.sf(levels, -shape).mean(axis=1)


def peaks(seed, n, shape):
    rng = np.random.default_rng(seed)
    y = stats.genpareto.rvs(shape, size=rng.poisson(3 * n), random_state=rng)
    fits = both(GPDRegressor(n_years=n), None, y)
    return [3 * stats.genpareto.sf(fit.predict(None, 100)[0], shape) for fit in fits]


def pooled(seed, n, shape, n_sites, copula, strength):
    X, y = region(seed, n_sites, n, shape, copula=copula, strength=strength)
    fits, j = both(PooledShapeGEV(site="station", block="year"), X, y), np.arange(n_sites)
    levels = [fit.predict(X[::n], 100) for fit in fits]
    return stats.genextreme.sf(levels, -shape, 30 + 5 * j, 6 + j).mean(axis=1)


#: The trial, its repetitions, the lengths of record, and its further arguments.
SETTINGS = {
    "`GEVRegressor`": (steady, 3000, (20, 50), GEVRegressor()),
    "with a trend": (trend, 2000, (20, 50)),
    "with L-moments": (steady, 1000, (20, 50), GEVRegressor(method="lmoments")),
    "`PenalizedGEV`, Coles-Dixon": (steady, 1000, (20,), PenalizedGEV()),
    "Martins-Stedinger": (steady, 1000, (20,), PenalizedGEV(penalty="martins-stedinger")),
    "`GPDRegressor`, 3 peaks a year": (peaks, 2000, (20, 50)),
    "`GAMLSSSpline`, a curve": (curve, 300, (50,)),
    "`PooledShapeGEV`, 10 sites, Gaussian copula 0.8": (pooled, 600, (20, 50), 10, "gaussian", 0.8),
    "logistic copula 0.5": (pooled, 600, (20, 50), 10, "logistic", 0.5),
    "4 sites, logistic copula 0.7": (pooled, 600, (30,), 4, "logistic", 0.7),
    "30 sites, Gaussian copula 0.5": (pooled, 200, (30,), 30, "gaussian", 0.5),
}


def periods(chances):
    """Every record counts, with or without a maximum."""
    mean = chances.mean(axis=0)
    error = chances[:, 1].std() / np.sqrt(len(chances)) / mean[1] ** 2
    return f"{1 / mean[0]:.0f} / {1 / mean[1]:.0f} ± {error:.0f}"


def held_out(seed, records):
    """Of a site fitted to 20 random years: the years left, their exceedances and total scores."""
    y = np.random.default_rng(seed).permutation(records[seed % len(records)])
    fits = both(GEVRegressor(), None, y[:20])
    exceeded = [np.sum(y[20:] > fit.predict(None, 100)) for fit in fits]
    return [len(y) - 20, *exceeded, *(fit.score(None, y[20:]) * (len(y) - 20) for fit in fits)]


def real_records(name, column, fraction):
    by_station = read(name).drop_duplicates(["station", "year"]).groupby("station")[column]
    records = [values.to_numpy(float) for _, values in by_station if len(values) >= 40]
    results = pd.DataFrame(repeat(held_out, 5 * len(records) * fraction, records)).sum()
    years, (plain, integrated), scores = results[0], results[1:3], results[3:] / results[0]
    gain = scores.iloc[1] - scores.iloc[0]
    row(name, len(records), f"{years / plain:.0f} / {years / integrated:.0f}", f"{gain:.2f}")


def run(fraction):
    row("Model", "Years", *(f"shape {shape}" for shape in SHAPES))
    for name, (trial, count, lengths, *rest) in SETTINGS.items():
        for n in lengths:
            results = (repeat(trial, count * fraction, n, shape, *rest) for shape in SHAPES)
            row(name, n, *map(periods, results))
    if SHARED.exists():
        row("Records of 40 years or more", "Sites", "Years between exceedances", "Gain in score")
        real_records("us_summer_tmax", "tmax_f", fraction)
        real_records("uk_floods", "flow_m3s", fraction)
