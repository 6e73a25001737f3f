"""Coverage and test size for peaks over a threshold, three a year with a shape of 0.1."""

import numpy as np
from scipy import stats

from skextremes import GEVRegressor, GPDRegressor, likelihood_ratio_test
from skextremes.diagnostics import goodness_of_fit

from ..helpers import gev_quantile
from .runner import covers, rate, repeat, row


def trial(seed, n_years):
    rng = np.random.default_rng(seed)
    y = stats.genpareto.rvs(0.1, size=rng.poisson(3 * n_years), random_state=rng)
    X = np.sort(rng.uniform(size=(len(y), 1)), axis=0)
    steady, trend = (GPDRegressor(scale, n_years=n_years).fit(X, y) for scale in (None, "all"))
    levels = covers(steady.return_level(None, [1, 100]), stats.genpareto.isf([1 / 3, 1 / 300], 0.1))
    maxima = gev_quantile(rng.uniform(size=n_years), shape=0.1)
    fits = [GEVRegressor(c).fit(np.arange(n_years)[:, None], maxima) for c in (None, "all")]
    pvalues = [
        likelihood_ratio_test(steady, trend).pvalue,
        goodness_of_fit(fits[0], 59, seed).pvalue if fits[0].converged_ else np.nan,
        likelihood_ratio_test(*fits, "bootstrap", 59, seed).pvalue,
    ]
    return [*levels, *np.where(np.isnan(pvalues), np.nan, np.array(pvalues) <= 0.05)]


def run(fraction):
    tests = "Trend test", "Anderson-Darling (GEV)", "Bootstrap trend test (GEV)"
    row("Years", "1-year level", "100-year level", *tests)
    for n_years in (20, 50):
        row(n_years, *map(rate, repeat(trial, 500 * fraction, n_years).T))
