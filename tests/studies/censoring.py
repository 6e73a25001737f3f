"""Coverage, tests and false doubts where values are censored, historical or rounded."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

import skextremes as sx
from skextremes._families.registry import make_family
from skextremes.diagnostics import goodness_of_fit
from skextremes.preprocessing import censor

from ..helpers import region
from .runner import covers, rate, repeat, row

N_YEARS, N_HISTORICAL, PERIOD = 60, 150, 100
#: Each family at a location, scale and shape that floods have; and its scale in the units of y.
LAWS = {
    "gev, shape -0.15": ("gev", (100, 30, -0.15), 30),
    "gev, shape 0": ("gev", (100, 30, 0.0), 30),
    "gev, shape 0.2": ("gev", (100, 30, 0.2), 30),
    "generalized-logistic": ("generalized-logistic", (120, 20, 0.2), 20),
    "generalized-normal": ("generalized-normal", (120, 40, 0.4), 40),
    "pearson3": ("pearson3", (120, 40, 0.8), 40),
    "log-pearson3": ("log-pearson3", (2, 0.2, -0.2), 45),
}


def exact(law, scale, rng):
    return law.rvs(N_YEARS, random_state=rng)


def lower_half(law, scale, rng):
    return censor(exact(law, scale, rng), below="median")


def historical(law, scale, rng):
    """Earlier floods are known if they passed the true 50-year level."""
    earlier = censor(law.rvs(N_HISTORICAL, random_state=rng), below=law.isf(1 / 50))
    return pd.concat([earlier, censor(exact(law, scale, rng))])


def rounded(law, scale, rng):
    step = 0.4 * scale
    return censor(np.round(exact(law, scale, rng) / step) * step, resolution=step)


RECORDS = {"Exact": exact, "Lower half": lower_half, "Historical": historical, "Rounded": rounded}


def draw(seed, name, record):
    family, params, scale = LAWS[name]
    law = make_family(family).to_scipy(np.array(params, dtype=float))
    y = RECORDS[record](law, scale, np.random.default_rng([14, seed]))
    return sx.DistributionRegressor(family=family), y, law.isf(1 / PERIOD)


def one_site(seed, name, record):
    """Coverage, which a fit without a maximum misses; the same unless in doubt; and that doubt."""
    model, y, truth = draw(seed, name, record)
    model.fit(None, y)
    covered = covers(model.return_level(None, PERIOD), truth)[0]
    return covered, np.nan if model.doubts_ else covered, bool(model.doubts_)


def peaks(seed, shape):
    """600 peaks in 40 years, in whole units at a scale of 2.5; taken as exact, and as rounded."""
    law = stats.genpareto(shape, 25, 2.5)
    y, model = law.rvs(600, random_state=seed).round(), sx.GPDRegressor(threshold=27, n_years=40)
    fits = [clone(model).fit(None, given) for given in (y[y > 27], censor(y[y > 27], resolution=1))]
    return [covers(fit.return_level(None, PERIOD), law.isf(40 / 600 / PERIOD))[0] for fit in fits]


def pooled(seed):
    X, y = region(seed, 10, 40)
    model = sx.PooledShapeGEV(None, site="station", block="year")
    model.fit(X, censor(y, "median", site=X["station"]))
    truth = stats.genextreme.isf(1 / PERIOD, -0.1, 30, 6)
    return covers(model.return_level(X[:1], PERIOD), truth)[0], bool(model.doubts_)


def smooth(seed):
    x, grid = np.linspace(0, 1, 300)[:, None], np.linspace(0.05, 0.95, 10)[:, None]
    y = stats.genextreme.rvs(-0.1, 10 + 2 * np.sin(6 * x[:, 0]), 2, random_state=seed)
    model = sx.GAMLSSSpline().fit(x, censor(y, "median"))
    truth = stats.genextreme.isf(1 / PERIOD, -0.1, 10 + 2 * np.sin(6 * grid[:, 0]), 2)
    return covers(model.return_level(grid, PERIOD), truth).mean(), bool(model.doubts_)


def tests(seed, record):
    """Whether goodness of fit, and the two tests of a trend, reject a true model at 5%."""
    model, y, _ = draw(seed, "gev, shape 0", record)
    X = np.random.default_rng(seed).normal(size=(len(y), 1))
    steady, trend = clone(model).fit(None, y), model.fit(X, y)
    if not (steady.converged_ and trend.converged_):
        return [np.nan] * 3
    results = [goodness_of_fit(steady, 99, seed)]
    results += [sx.likelihood_ratio_test(steady, trend, m, 99, seed) for m in ("chi2", "bootstrap")]
    return [result.pvalue <= 0.05 for result in results]


def run(fraction):
    row("Covered / where there is no doubt / in doubt, %", *RECORDS)
    for name in LAWS:
        results = (repeat(one_site, 1000 * fraction, name, record) for record in RECORDS)
        row(name, *("{:.1f} / {:.1f} / {:.1f}".format(*100 * np.nanmean(r, 0)) for r in results))
    row("Rounded peaks", "Taken as exact", "Censored")
    for shape in (-0.1, 0.1):
        row(f"shape {shape}", *map(rate, repeat(peaks, 1000 * fraction, shape).T))
    row("Lower half censored", "Covered", "In doubt")
    row("10 dependent sites", *map(rate, repeat(pooled, 1000 * fraction).T))
    row("A smooth", *map(rate, repeat(smooth, 200 * fraction).T))
    row("Rejected at 5%", "Goodness of fit", "Trend, chi-squared", "Trend, bootstrap")
    for record in list(RECORDS)[1:]:
        row(record, *map(rate, repeat(tests, 1000 * fraction, record).T))
