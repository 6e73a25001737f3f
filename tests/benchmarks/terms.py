"""The point process, and a surface with an effect for each station."""

import numpy as np
import pandas as pd

from skextremes import GEVRegressor, PointProcessRegressor, Random, Surface

from ..helpers import gev_quantile, read
from ..studies.station_effects import catchments, network
from .contenders import InPython, InR
from .tools import report


def seasonal_point_process():
    data = read("fort_collins_daily")
    angle = 2 * np.pi * pd.to_datetime(data["date"]).dt.day_of_year / 365.25
    data = pd.DataFrame({"s": np.sin(angle), "c": np.cos(angle), "rain": data["prcp_in"]})
    model = PointProcessRegressor(["s", "c"], ["s", "c"], threshold=0.395)
    call = """fevd(rain, d, threshold = 0.395, type = "PP", location.fun = ~ s + c,
        scale.fun = ~ s + c, use.phi = TRUE)"""
    report(
        "`PointProcessRegressor`, seasonal, 100 years of days",
        InPython("skextremes", lambda: model.fit(data, data["rain"]).log_likelihood_),
        InR("extRemes", data, call, "-fit$results$value"),
    )


def station_effects():
    X, y, *_ = network(0, 80, 40, 0.4, 0.0)
    model = GEVRegressor([Surface("x", "y"), Random("station")])
    call = """gam(list(value ~ s(x, y) + s(station, bs = "re"), ~ 1, ~ 1), data = d,
        family = gevlss)"""
    report(
        "`Surface` and `Random`, 80 stations of 40 years",
        InPython("skextremes", lambda: model.fit(X, y).log_likelihood_),
        InR("mgcv", X.assign(value=y), call, "logLik(fit)", "d$station <- factor(d$station)"),
    )


def ungauged():
    X, y, model = catchments()
    report(
        "`Random` in `scaling`, 943 UK rivers",
        InPython("skextremes", lambda: model.fit(X, y).log_likelihood_),
    )


def many_levels():
    rng, results = np.random.default_rng(0), []
    for n_levels in (2_000, 20_000):
        X = pd.DataFrame({"station": np.arange(n_levels).repeat(20)})
        y = gev_quantile(rng.uniform(size=len(X)), rng.normal(size=n_levels).repeat(20), 1, 0.1)
        model = GEVRegressor(Random("station"))
        results.append(
            InPython(f"{n_levels:,} levels", lambda X=X, y=y, m=model: m.fit(X, y).log_likelihood_)
        )
    report("`Random`, 20 rows a level", *results)


BENCHMARKS = [seasonal_point_process, station_effects, ungauged, many_levels]
