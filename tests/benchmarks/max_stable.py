"""Max-stable fits."""

from functools import partial

import numpy as np
import pandas as pd

from skextremes import BrownResnick, ExtremalT, GeometricGaussian, MaxStableSmith
from skextremes.datasets import make_max_stable

from ..helpers import read
from .contenders import InPython, InR
from .tools import report

XY = ["x_km", "y_km"]
SETUP = """
    maxima <- tapply(d$rain_mm, list(d$year, d$station), identity)
    places <- as.matrix(d[match(colnames(maxima), d$station), c("x_km", "y_km")])
"""


def fitter(model, data, target):
    return lambda: (model.fit(data, data[target]).log_likelihood_, model.sandwich_cov_)[0]


def swiss():
    data = read("swiss_rainfall")
    for kind, name in ((MaxStableSmith, "gauss"), (GeometricGaussian, "gpowexp")):
        model = kind(XY, XY, coords=XY, block="year", scale_link="identity")
        nugget = ", nugget = 0" * (name != "gauss")
        call = f'fitmaxstab(maxima, places, "{name}", ~ x_km + y_km, ~ x_km + y_km, ~ 1{nugget})'
        report(
            f"`{kind.__name__}`, Swiss rainfall",
            InPython("skextremes", fitter(model, data, "rain_mm")),
            InPython("without `fast`", fitter(model, data, "rain_mm"), fast=False),
            InR("SpatialExtremes", data, call, "fit$logLik", SETUP),
        )


def extremal_t():
    data = read("swiss_rainfall")
    data["rain_mm"] = -1 / np.log(data.groupby("station")["rain_mm"].rank() / 48)
    model = ExtremalT(coords=XY, block="year", margins="frechet")
    call = 'fitmaxstab(maxima, places, "tpowexp", nugget = 0)'
    report(
        "`ExtremalT`, ranks of Swiss rainfall",
        InPython("skextremes", fitter(model, data, "rain_mm")),
        InR("SpatialExtremes", data, call, "fit$logLik", SETUP),
    )


def simulation():
    """The time of one field, when we draw 500 in a call and SpatialExtremes 20."""
    grid = pd.DataFrame(np.indices((30, 30)).reshape(2, -1).T * 100 / 29, columns=XY)
    for dependence in ({"range": 25}, {"range": 25, "smoothness": 0.5}, {"range": 3}):
        X, y = make_max_stable(30, 300, dependence=dependence, random_state=0)
        model = BrownResnick(XY, coords=XY, block="year").fit(X, y)
        range_, smoothness = model.params_[-2:]
        call = f'rmaxstab(20, as.matrix(d), "brown", range = {range_}, smooth = {smoothness})'
        report(
            f"A field of 900 places in 100 km; range {range_:.0f} km, smoothness {smoothness:.1f}",
            InPython("skextremes", partial(_draw, model, grid, 500), per=500),
            InR("SpatialExtremes", grid, call, "NaN", per=20),
        )


def _draw(model, places, count):
    model.sample(places, count)
    return np.nan


def united_states():
    data, place, contenders = read("us_summer_tmax"), ["lon", "lat"], []
    options = {"coords": place, "block": "year", "metric": "haversine"}
    for who, reach in (("pairs within 500 km", 500), ("all pairs", None)):
        model = BrownResnick([*place, "elev_m"], place, max_distance=reach, **options)
        contenders.append(InPython(who, fitter(model, data, "tmax_f")))
    report("`BrownResnick`, US temperature, 1.0 and 8.9 million pair terms", *contenders)


BENCHMARKS = [swiss, extremal_t, simulation, united_states]
