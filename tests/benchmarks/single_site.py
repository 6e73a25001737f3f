"""One record: a small fit, its profile intervals, a million rows, and the import."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from skextremes import GEVRegressor

from ..helpers import gev_quantile
from .contenders import Absent, InPython, InR
from .tools import report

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
    return InPython(who, lambda: np.mean([function(y) for y in RECORDS]), per=len(RECORDS))


def small_fit():
    installed = importlib.util.find_spec("pyextremes")
    value = "mean(sapply(fit, logLik))"
    report(
        "One fit of 50 values, with covariance (mean of 20)",
        mean_over_records("skextremes", lambda y: fit(y)[0]),
        InR("evd", pd.DataFrame(RECORDS.T), "lapply(d, fgev)", value, per=len(RECORDS)),
        mean_over_records("SciPy", scipy_fit),
        mean_over_records("pyextremes", pyextremes_fit) if installed else Absent("pyextremes"),
    )


def intervals():
    periods, models = np.geomspace(2, 1000, 10), [GEVRegressor().fit(None, y) for y in RECORDS]

    def profiles():
        return [model.return_level(None, periods) for model in models]

    def bootstrap():
        return models[0].return_level(None, 100, method="bootstrap", n_resamples=9999)

    report(
        "Intervals from 50 values",
        InPython("one fit", lambda: [fit(y) for y in RECORDS], len(RECORDS), memory=False),
        InPython("each of 10 profiles", profiles, len(RECORDS) * len(periods), memory=False),
        InPython("9,999 resamples", bootstrap),
        InPython("those without `fast`", bootstrap, fast=False),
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
            InPython("a plug-in fit", lambda: run("plug-in"), per=len(RECORDS)),
            InPython("integrated, with its levels", lambda: run("integrated"), per=len(RECORDS)),
        )
    model = GEVRegressor(predictive="integrated").fit(years, RECORDS[0])
    rows = np.linspace(0, 50, 100_000)[:, None]
    report(
        "Integrated levels of 100,000 rows",
        InPython("skextremes", lambda: model.predict(rows, 100)),
        InPython("without `fast`", lambda: model.predict(rows, 100), fast=False, memory=False),
    )


def million_rows():
    rng, contenders = np.random.default_rng(0), []
    for n in (100_000, 1_000_000):
        X = rng.normal(size=(n, 10))
        y = gev_quantile(rng.uniform(size=n), X.sum(axis=1), 2, 0.1)
        contenders.append(
            InPython(f"{n:,} rows", lambda X=X, y=y: GEVRegressor().fit(X, y).log_likelihood_)
        )
    report("`GEVRegressor`, 10 covariates", *contenders)


def importing():
    """From bytecode, as after an install, whether or not this checkout may keep any."""

    def load(module, folder):
        command = [sys.executable, "-c", f"import {module}"]
        settings = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, command, check=True, env=os.environ | settings)
        run()
        return InPython(module, run, memory=False, wall=True)

    with tempfile.TemporaryDirectory() as folder:
        modules = ("sklearn.linear_model", "skextremes")
        report("Import, by the clock", *(load(module, folder) for module in modules))


BENCHMARKS = [small_fit, intervals, integrated, million_rows, importing]
