"""Coverage of a point process with a trend, at both ends of 50 years of days."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skextremes import GPDRegressor, PointProcessRegressor, design_life_level

from ..helpers import gev_quantile
from .runner import covers, rate, repeat, row

N_YEARS, DAYS, PERIODS = 50, 365, np.array([10, 100])
ENDS = pd.DataFrame({"year": [0, N_YEARS - 1]})
#: The shape, the rise of the location in scales, the share of days that are peaks, and the number
#: of days for which each value lasts.
CASES = {
    "shape 0.1": (0.1, 1.0, 0.02, 1),
    "shape -0.2": (-0.2, 1.0, 0.02, 1),
    "shape 0.3, 3 peaks a year": (0.3, 0.5, 3 / DAYS, 1),
    "shape 0.1, each value twice, `block`": (0.1, 1.0, 0.02, 2),
}


def row_quantile(uniform, location, shape):
    """G^(1 / DAYS), in closed form."""
    return location + np.expm1(-shape * np.log(-DAYS * np.log(uniform))) / shape


def trend(seed, shape, rise, share, lasting):
    X = pd.DataFrame({"year": np.arange(N_YEARS).repeat(DAYS)})
    uniform = np.random.default_rng(seed).uniform(size=len(X) // lasting).repeat(lasting)
    y = row_quantile(uniform, rise * X["year"] / (N_YEARS - 1), shape)
    threshold, block = np.quantile(y, 1 - share), "year" if lasting > 1 else None
    model = PointProcessRegressor("year", threshold=threshold, rows_per_year=DAYS, block=block)
    truth = np.add.outer([0, rise], gev_quantile(1 - 1 / PERIODS, shape=shape)).ravel()
    peaks = GPDRegressor("year", threshold=threshold, n_years=N_YEARS, block=block)
    levels = (each.fit(X, y).return_level(ENDS, PERIODS) for each in (model, peaks))
    return [*np.concatenate([covers(table, truth) for table in levels]), bool(model.doubts_)]


def seasonal(seed):
    """The annual level, where the location swings by a scale either way."""
    season = pd.DataFrame({"cos": np.cos(2 * np.pi * np.arange(DAYS) / DAYS)})
    X = pd.concat([season] * N_YEARS, ignore_index=True)
    y = row_quantile(np.random.default_rng(seed).uniform(size=len(X)), X["cos"], 0.1)
    model = PointProcessRegressor(threshold="high", rows_per_year=DAYS)
    model.fit(X.assign(high=row_quantile(0.98, X["cos"], 0.1)), y)

    def excess(level, period):
        return stats.genextreme.logcdf(level, -0.1, season["cos"]).mean() - np.log1p(-1 / period)

    truth = [optimize.brentq(excess, 0, 50, (period,)) for period in PERIODS]
    return [*covers(design_life_level(model, season, 1 / PERIODS), truth), bool(model.doubts_)]


def run(fraction):
    levels = [f"{period}-year, {end}" for end in ("first", "last") for period in PERIODS]
    row("Record", *levels, *(f"GPD {level}" for level in levels), "Doubts")
    for name, case in CASES.items():
        row(name, *map(rate, repeat(trend, 500 * fraction, *case).T))
    row("Seasonal", "10-year", "100-year", "Doubts")
    row("annual level", *map(rate, repeat(seasonal, 300 * fraction).T))
