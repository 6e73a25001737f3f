"""Smooth models, with the choice of smoothing included."""

import numpy as np
import pandas as pd

from skextremes import GAMLSSSpline, Surface

from ..helpers import gev_quantile, read
from .contenders import InPython, InR
from .tools import report


def colorado():
    data = read("colorado_maxima")
    model = GAMLSSSpline([Surface("lon", "lat"), "elev_m"], Surface("lon", "lat"))
    formulas = "list(prcp_mm ~ s(lon, lat) + s(elev_m), ~ s(lon, lat), ~ 1)"
    report(
        "`GAMLSSSpline`, Colorado GEV",
        InPython("skextremes", lambda: model.fit(data, data["prcp_mm"]).log_likelihood_),
        InR("mgcv", data, f"gam({formulas}, data = d, family = gevlss)", "logLik(fit)"),
        InR("evgam", data, f'evgam({formulas}, d, family = "gev")', "logLik(fit)"),
    )


def fort_collins():
    data = read("fort_collins_monthly")
    model = GAMLSSSpline(["tmax_f", "tmin_f", "month"], "month", family="lognormal")
    mgcv = """gam(list(log(prcp_mm) ~ s(tmax_f) + s(tmin_f) + s(month), ~ s(month)),
        data = d, family = gaulss)"""
    gamlss = """gamlss(prcp_mm ~ pb(tmax_f) + pb(tmin_f) + pb(month), ~ pb(month),
        data = d, family = LOGNO, trace = FALSE)"""
    report(
        "`GAMLSSSpline`, Fort Collins lognormal",
        InPython("skextremes", lambda: model.fit(data, data["prcp_mm"]).log_likelihood_),
        InR("mgcv", data, mgcv, "logLik(fit) - sum(log(d$prcp_mm))"),
        InR("gamlss", data, gamlss, "logLik(fit)"),
    )


def many_rows():
    rng, results = np.random.default_rng(0), []
    for n in (20_000, 200_000):
        X = rng.uniform(size=(n, 3))
        y = gev_quantile(rng.uniform(size=n), np.sin(X * [3, 6, 9]).sum(axis=1), 1, 0.1)
        results.append(
            InPython(f"{n:,} rows", lambda X=X, y=y: GAMLSSSpline().fit(X, y).log_likelihood_)
        )
    report("`GAMLSSSpline`, three smooths", *results)


def curves(n_rows, n_columns):
    """A table in which the location follows seven columns in ten, each by a wave of its own."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-2, 2, (n_rows, n_columns))).add_prefix("x")
    waves = np.sin(X * rng.uniform(0.5, 2, n_columns) + rng.uniform(0, 3, n_columns))
    location = waves.to_numpy() @ (rng.uniform(size=n_columns) * (np.arange(n_columns) % 10 < 7))
    return X, gev_quantile(rng.uniform(size=n_rows), location, 1, 0.1)


def many_columns():
    X, y = curves(5000, 20)
    formulas = f"list(y ~ {' + '.join(f's({name})' for name in X)}, ~ 1, ~ 1)"
    call = f"gam({formulas}, data = d, family = gevlss"
    report(
        "`GAMLSSSpline`, 5,000 rows of 20 columns",
        InPython("skextremes", lambda: GAMLSSSpline().fit(X, y).log_likelihood_),
        InR("mgcv", X.assign(y=y), f"{call})", "logLik(fit)"),
        InR("mgcv", X.assign(y=y), f'{call}, optimizer = "efs")', "logLik(fit)", variant="(efs)"),
    )


def a_hundred_columns():
    X, y = curves(20_000, 100)
    fit = InPython("skextremes", lambda: GAMLSSSpline().fit(X, y).log_likelihood_)
    report("`GAMLSSSpline`, 20,000 rows of 100 columns", fit)


BENCHMARKS = [colorado, fort_collins, many_rows, many_columns, a_hundred_columns]
