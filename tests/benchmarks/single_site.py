"""One record: a small fit, its profile intervals, a million rows, and the import."""

import importlib.util
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from skextremes import GEVRegressor

from ..helpers import gev_quantile
from .tools import Result, measure, measure_r, report, seconds

RECORDS = gev_quantile(np.random.default_rng(0).uniform(size=(20, 50)), 30, 8, 0.1)


def fit(y):
    model = GEVRegressor().fit(None, y)
    return model.log_likelihood_, model.sandwich_cov_


def scipy_fit(y):
    return -stats.genextreme.nnlf(stats.genextreme.fit(y), y)


def pyextremes_fit(y):
    from pyextremes.models import MLE

    series = pd.Series(y, pd.date_range("1970", periods=len(y), freq="YS"), name="y")
    return MLE(series, "genextreme").loglikelihood


def mean_over_records(who, function):
    return measure(who, lambda: np.mean([function(y) for y in RECORDS]), per=len(RECORDS))


def small_fit():
    installed = importlib.util.find_spec("pyextremes")
    value = "mean(sapply(fit, logLik))"
    report(
        "One fit of 50 values, with covariance (mean of 20)",
        mean_over_records("skextremes", lambda y: fit(y)[0]),
        measure_r("evd", pd.DataFrame(RECORDS.T), "lapply(d, fgev)", value, per=len(RECORDS)),
        mean_over_records("SciPy", scipy_fit),
        mean_over_records("pyextremes", pyextremes_fit) if installed else "pyextremes",
    )


def profiles():
    periods, models = np.geomspace(2, 1000, 10), [GEVRegressor().fit(None, y) for y in RECORDS]
    one = seconds(lambda: [fit(y) for y in RECORDS])[0] / 20
    each = seconds(lambda: [model.return_level(None, periods) for model in models])[0] / 200
    report(
        "Profile intervals for 10 periods", Result("one fit", one), Result("each interval", each)
    )


def integrated():
    years = np.arange(50.0)[:, None]
    for name, X in (("no covariates", None), ("a trend", years)):

        def run(predictive, X=X):
            for y in RECORDS:
                model = GEVRegressor(predictive=predictive).fit(X, y)
                if predictive == "integrated":
                    model.predict(X, 100)

        report(
            f"50 values, {name}",
            measure("a plug-in fit", lambda: run("plug-in"), per=len(RECORDS)),
            measure("integrated, with its levels", lambda: run("integrated"), per=len(RECORDS)),
        )
    model = GEVRegressor(predictive="integrated").fit(years, RECORDS[0])
    rows = np.linspace(0, 50, 100_000)[:, None]
    levels = measure("skextremes", lambda: model.predict(rows, 100).mean())
    report("Integrated levels of 100,000 rows", replace(levels, value=np.nan))


def million_rows():
    rng = np.random.default_rng(0)
    for n in (100_000, 1_000_000):
        X = rng.normal(size=(n, 10))
        y = gev_quantile(rng.uniform(size=n), X.sum(axis=1), 2, 0.1)
        result = measure("skextremes", lambda X=X, y=y: GEVRegressor().fit(X, y).log_likelihood_)
        report(f"{n:,} rows, 10 covariates", result)


def importing():
    def load(module):
        command = [sys.executable, "-c", f"import {module}"]
        return Result(module, seconds(lambda: subprocess.run(command, check=True), 6)[0])

    report("Import", load("sklearn.linear_model"), load("skextremes"))


BENCHMARKS = [small_fit, profiles, integrated, million_rows, importing]
