"""Intervals and the common-shape test at 10 dependent sites with a shape of 0.1."""

import numpy as np

from skextremes import PenalizedGEV, PooledShapeGEV, likelihood_ratio_test

from ..helpers import gev_quantile, region
from .runner import covers, rate, repeat, row

ROLES = {"site": "station", "block": "year"}
CASES = {
    "Gaussian 0.8, 40 years": {"copula": "gaussian", "strength": 0.8},
    "logistic 0.5, 40 years": {"copula": "logistic", "strength": 0.5},
    "Gaussian 0.8, 20 years": {"copula": "gaussian", "strength": 0.8, "n_years": 20},
}
INTERVALS = ("default", "sandwich", "unadjusted")
TESTS = ("auto", "moment", "chandler-bate", "chi2")


def intervals(seed, case):
    X, y = region(seed, 10, **case)
    robust, naive = (
        PooledShapeGEV(None, site="station", block=b).fit(X, y) for b in ("year", None)
    )
    shape, level = [], []
    for model, method in ((robust, "auto"), (robust, "delta"), (naive, "delta")):
        shape.append(covers(model.summary(method=method), 0.1)[-1])
        table = model.return_level(X[:1], 100, method=method)
        level.append(covers(table, gev_quantile(0.99, 30, 6, 0.1))[0])
    return shape + level


def tests(seed, case, spread):
    X, y = region(seed, 10, shape=0.1 + spread * np.linspace(-1, 1, 10), **case)
    fits = PooledShapeGEV(**ROLES).fit(X, y), PenalizedGEV(penalty=None, **ROLES).fit(X, y)
    return [likelihood_ratio_test(*fits, method, 59, seed).pvalue <= 0.05 for method in TESTS]


def run(fraction):
    row("Quantity", "Method", *CASES)
    results = [repeat(intervals, 500 * fraction, case) for case in CASES.values()]
    labels = [(what, how) for what in ("common shape", "100-year level") for how in INTERVALS]
    for k, label in enumerate(labels):
        row(*label, *(rate(hits[:, k]) for hits in results))
    for what, spread, count in (("size", 0, 500), ("power, shapes -0.05 to 0.25", 0.15, 200)):
        results = [repeat(tests, count * fraction, case, spread) for case in CASES.values()]
        for k, method in enumerate(TESTS):
            row(what, method, *(rate(hits[:, k]) for hits in results))
