"""
A max-stable model with trend surfaces
======================================

Hakim, Warsito and Yasin (2021), in *Max-stable processes with geometric Gaussian model on ocean
wave height data*, model the extremes at three stations in Central Java together. The GEV's
parameters follow planes in longitude and latitude, and a geometric Gaussian process describes how
the stations depend on each other. They choose the planes by an information criterion, estimate
return levels, and check those on test data. This example takes the same steps, and makes both of
the paper's tables.

The paper's wave heights are not available. A real record stands in: the rain of each year's wettest
month at 28 stations in and around eastern Colorado, from 1895 to 1997.

:doc:`/max-stable` is the guide to these models, and the :doc:`/bibliography` has the references.
"""

# %%
# A GEV at each station (Table 1)
# -------------------------------
# We set the last 20 years aside as test data, and begin by fitting each station on its own. The
# tables show three stations, from the west to the east. Rain is in millimetres.

import textwrap
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone

from skextremes import GeometricGaussian, PenalizedGEV, Random, compare_models
from skextremes.datasets import load_colorado_rain
from skextremes.exceptions import DoubtfulFitWarning
from skextremes.plotting import ExtremalCoefficientDisplay, ReturnLevelMapDisplay

rain = load_colorado_rain().frame
train, test = rain.query("year < 1978"), rain.query("year >= 1978")
place = ["lon", "lat"]
X, y = train[["station", "year", *place]], train["rain_mm"]
stations = X.drop_duplicates("station").set_index("station", drop=False).sort_values("lon")
shown = stations.iloc[[0, 14, 27]]


def parameters(model):
    """The GEV's parameters at the three stations."""
    params = pd.DataFrame(model.predict_distribution(shown).params, index=shown.index)
    return shown[place].join(params).round(2).to_string()


separate = PenalizedGEV(location=None, site="station", block="year", penalty=None).fit(X, y)
print(parameters(separate))
print("Doubts:", separate.doubts_)

# %%
# The location is a typical value for the wettest month, and the scale is its spread from year to
# year. A positive shape is a heavy tail. Each shape has a standard error of about 0.1, so these
# three could well be equal. Separate fits say nothing about a place without a gauge, nor about two
# places having a wet year together.
#
# Choosing the trend surfaces
# ---------------------------
# As in the paper, the location and the scale may each be linear in longitude, in latitude or in
# both, and the shape is constant. A fit maximises the likelihood of all pairs of stations. That
# counts each value many times, so models are ranked by Takeuchi's criterion (TIC) and not by AIC.
# Lower is better, and ``delta`` is the distance from the best.
#
# We depart from the paper in three ways.
#
# - It turns each station's values into unit Fréchet ones before it fits the surfaces. Here that
#   transformation is part of the likelihood, so the surfaces and the levels stay in millimetres.
# - Its Eq. 2.8 for the density of a pair is misprinted. The package uses the derivative of the
#   distribution function in its Eq. 2.7.
# - We hold the variance ``sigma2`` at 4. Real data can seldom tell a larger variance from a longer
#   range, so a free fit determines neither well, and often lets both grow to a bound.
#
# The fits raise doubts. We silence the warning here, and read the chosen model's doubts below.

template = GeometricGaussian(
    coords=place, site="station", block="year", metric="haversine", scale_link="identity", sigma2=4
)


def fit(model, **settings):
    with warnings.catch_warnings(action="ignore", category=DoubtfulFitWarning):
        return clone(model).set_params(**settings).fit(X, y)


surfaces = {"lon": ["lon"], "lat": ["lat"], "lon + lat": place}
models = {
    f"location: {location}; scale: {scale}": fit(
        template, location=surfaces[location], scale=surfaces[scale]
    )
    for location, scale in product(surfaces, repeat=2)
}
ranking = compare_models(models)
print(ranking[["tic", "delta"]].round().astype(int).to_string())
model = models[ranking.index[0]]

# %%
# Longitude matters most: without it in the location, the criterion is worse by over 1,900. Gaps of
# a few tens mean little, since every value is counted in up to 27 pairs. The best model has a plane
# for the location, and a scale that changes with longitude.
#
# The chosen model (Table 2)
# --------------------------
# The first table has the coefficients, with 95% intervals. The second has the GEV that they give to
# each of the three stations.

print(model.summary()[["estimate", "sandwich_se", "lower", "upper"]].round(2).to_string())
print()
print(parameters(model))

# %%
# The location rises by 5.4 mm for each degree to the east, and by 1.5 mm for each to the north. The
# intercepts are the planes' values at longitude and latitude zero, and mean nothing alone. The
# common shape of 0.06 has a standard error of only 0.02, because all the stations inform it.
#
# The ``range``, in kilometres, and the ``smoothness`` describe the dependence, which is easier to
# read as an extremal coefficient. That is 1 for two places whose extremes always come together, and
# 2 for independent ones. The paper has no figures, so this one and the map are our additions.

ExtremalCoefficientDisplay.from_estimator(model, X, y, name="Fitted model")

# %%
# The points are estimates for pairs of stations that use no model. Dependence fades over the first
# 200 km or so, but does not vanish: a wet year tends to be wet across the plains. The fitted curve
# has the same form, but lies a little above the means, so the model slightly understates the
# dependence. With ``sigma2`` at 4 the curve levels off at 1.84.
#
# Return levels
# -------------
# The paper's levels are for a return period of two blocks, which are months there and years here.
# We add longer periods, and 95% intervals. Its printed levels cannot serve as a check, because they
# do not follow from its own Table 2: for the first station that gives 2.13 m and not 1.16 m. The
# surfaces also give a level to every place between the stations.

levels = model.return_level(shown, [2, 10, 100])[["period", "estimate", "lower", "upper"]]
print(levels.round().astype(int).to_string())

lines = np.linspace(-105.5, -101, 40), np.linspace(36.4, 41.6, 40)
area = pd.MultiIndex.from_product(lines, names=place).to_frame(index=False)
# sphinx_gallery_thumbnail_number = 2
display = ReturnLevelMapDisplay.from_estimator(model, area, 100, extrapolate=True)
display.ax_.set_xlabel("Longitude")
display.ax_.set_ylabel("Latitude")

# %%
# The dots are the stations. The 100-year level rises from about 230 mm in the south-west to about
# 270 mm in the north-east.
#
# What the fit doubts
# -------------------
# Every fit is checked against its data, and this one has two doubts.

for doubt in model.doubts_:
    print(textwrap.fill(doubt, 90))

# %%
# The first doubt is that no plane passes through 28 real stations. Each has local quirks, which the
# intervals above leave out, and so those intervals miss the true level too often. We follow the
# advice, and add a `~skextremes.Random` effect for each station to the location. This goes beyond
# the paper.

effects = fit(model, location=[*model.location, Random("station")])
print("Doubts:", len(effects.doubts_))
rows = {"gauged": shown, "as if ungauged": shown.assign(station="new")}
ten_year = {name: effects.return_level(at, 10)[levels.columns[1:]] for name, at in rows.items()}
print(pd.concat(ten_year, axis=1).round().astype(int).to_string())

# %%
# That doubt is gone. The one that is left concerns joint chances, and not each place's level: see
# :doc:`/max-stable` for the model that it names. These 10-year levels now include each station's
# own effect, which moves them by a few millimetres. A label that the fit has not seen stands for a
# place without a gauge. Its effect is unknown, so its interval is wider.
#
# A check on the test years
# -------------------------
# The paper ends with the root mean squared error (RMSE) of its return levels against test data. The
# 2-year level is a median, so we compare it with each station's median over the 20 test years. A
# rarer level is better checked by counting how often it was exceeded, which for the 10-year level
# should be in 10% of the years.

medians = test.groupby("station")["rain_mm"].median()
checks = {}
for name, fitted in {
    "Each alone": separate,
    "Planes": model,
    "Planes and effects": effects,
}.items():
    error = fitted.predict(stations.loc[medians.index], return_period=2) - medians
    exceeded = test["rain_mm"] > fitted.predict(test[X.columns], return_period=10)
    checks[name] = {
        "RMSE of 2-year level (mm)": np.sqrt(np.mean(error**2)),
        "Over 10-year level (%)": 100 * exceeded.mean(),
    }
print(pd.DataFrame(checks).T.round(1).to_string())
plt.show()

# %%
# The three models predict about equally well, and their 10-year levels were exceeded in 8% to 10%
# of the test rows. Twenty years of dependent stations cannot separate them. So at long-standing
# gauges the spatial model predicts no better than separate fits. What it adds is a level between
# the gauges, and a model of their joint extremes.
