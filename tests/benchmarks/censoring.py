"""Censored fits against exact ones."""

import numpy as np
import pandas as pd

from skextremes import DistributionRegressor
from skextremes.preprocessing import censor

from ..helpers import gev_quantile, read
from .contenders import InPython
from .tools import report

#: The step of rounding, 0.4 of the scale.
STEP = 8


def fitting(label, family, X, records, weight=None):
    model = DistributionRegressor(family=family)

    def fit_all():
        for y in records:
            model.fit(X, y, weight)

    return InPython(label, fit_all, per=len(records), memory=False)


def against_exact():
    rng = np.random.default_rng(0)
    for family in ("gev", "log-pearson3", "gamma"):
        for n, X in ((60, None), (5000, rng.normal(size=(5000, 1)))):
            shape = -0.1 if family == "gamma" else 0.1
            exact = list(
                gev_quantile(rng.uniform(size=(10 if X is None else 2, n)), 100, 20, shape)
            )
            kinds = {
                "exact": exact,
                "lower half censored": [censor(y, "median") for y in exact],
                "rounded": [censor(np.round(y / STEP) * STEP, resolution=STEP) for y in exact],
            }
            work = f"{family}, {n:,} values" + ("" if X is None else " and a trend")
            report(work, *(fitting(label, family, X, own) for label, own in kinds.items()))


def two_thousand_years():
    record = read("floods_censored").query("site == 'american'")
    y = pd.DataFrame({"lower": record["lower"].replace(0, -np.inf), "upper": record["upper"]})
    counts = y.value_counts().reset_index()
    for family in ("gev", "log-pearson3"):
        report(
            f"{family}, American River",
            fitting("its 77 exact floods", family, None, [y[y["lower"] == y["upper"]]]),
            fitting("each distinct row once", family, None, [counts[y.columns]]),
            fitting("2,000 years as weights", family, None, [counts[y.columns]], counts["count"]),
            fitting("2,000 rows", family, None, [y]),
        )


BENCHMARKS = [against_exact, two_thousand_years]
