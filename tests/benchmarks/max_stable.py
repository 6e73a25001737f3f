"""Max-stable fits."""

from skextremes import BrownResnick, GeometricGaussian, MaxStableSmith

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


def united_states():
    data, place, contenders = read("us_summer_tmax"), ["lon", "lat"], []
    options = {"coords": place, "block": "year", "metric": "haversine"}
    for who, reach in (("pairs within 500 km", 500), ("all pairs", None)):
        model = BrownResnick([*place, "elev_m"], place, max_distance=reach, **options)
        contenders.append(InPython(who, fitter(model, data, "tmax_f")))
    report("`BrownResnick`, US temperature, 1.0 and 8.9 million pair terms", *contenders)


BENCHMARKS = [swiss, united_states]
