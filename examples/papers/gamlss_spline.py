"""
Smooth effects on extreme rain
==============================

Sezer, Kan Kilinc and Yazici (2016), in *Modelling extreme rainfalls using generalized additive
models for location, scale and shape parameters*, let the location of a distribution follow smooth
curves in its covariates. They first check by simulation that a spline recovers a known curve. Then
they fit the lognormal and the Gumbel distribution to extreme rain at Trabzon, in Turkey, and choose
between the two by AIC and by their residuals. This example takes the same steps.

The paper's data, whose covariates are humidity, pressure, wind and temperature, are not available.
A real record stands in: the rain of each year's wettest month at 28 stations in and around
eastern Colorado, with longitude, latitude and elevation as the covariates.

:doc:`/splines` is the guide to these models, and the :doc:`/bibliography` has the references.
"""

# %%
# The simulation (Tables 1 to 4)
# ------------------------------
# Each sample has a covariate that is uniform between 0 and 1, a location that depends on it, and a
# scale of 1. A spline is fitted, and its mean squared error (MISE) is measured against the true
# location. For the lognormal, both parameters are those of the logarithm.
#
# The paper says that its true locations are a bump and a wave, but its tables cannot have come from
# those, as the figure below shows. They do follow from a *straight* true line, fitted by a spline
# with 4 degrees of freedom besides the intercept, so that is what we simulate. To be quick, we take
# 20 samples of each size and not 1,000, and redo only Tables 1 and 3, without their rows for 75
# values. Tables 2 and 4 are the same with a scale of 4.

import textwrap
import warnings
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skextremes import GAMLSSSpline, Linear, Random, Smooth, compare_models
from skextremes.datasets import load_colorado_rain
from skextremes.diagnostics import quantile_residuals
from skextremes.exceptions import DoubtfulFitWarning
from skextremes.plotting import QQDisplay, ResidualDisplay, TermEffectDisplay

rng = np.random.default_rng(0)
draw = {"gumbel": rng.gumbel, "lognormal": rng.lognormal}
doubts = []


def fit(terms, family, X, y, **options):
    """Fit without a warning of doubts. We read them from ``doubts_`` instead."""
    with warnings.catch_warnings(action="ignore", category=DoubtfulFitWarning):
        return GAMLSSSpline(terms, family=family, **options).fit(X, y)


def simulate(family, n):
    x = rng.uniform(size=n)
    model = fit(Smooth("x", df=4), family, {"x": x}, draw[family](2 * x))
    params = model.predict_distribution({"x": x}).params
    doubts.extend(model.doubts_)
    return {
        "MISE": np.mean((params["location"] - 2 * x) ** 2),
        "scale": np.mean(params["scale"]),
        "AIC": model.aic_,
        "deviance": model.deviance_,
        "doubted": bool(model.doubts_),
    }


table = pd.DataFrame(
    {
        (family, n): pd.DataFrame([simulate(family, n) for _ in range(20)]).mean()
        for family, n in product(draw, (20, 50, 100))
    }
).T
table["paper's MISE"] = 0.268, 0.094, 0.043, 0.212, 0.082, 0.040
table["paper's scale"] = 0.805, 0.921, 0.964, 0.833, 0.931, 0.966
print(table.round(3).round({"AIC": 1, "deviance": 1}).to_string())
for doubt in doubts[:1]:
    print(f"\nThe first doubt:\n{textwrap.fill(doubt, 90)}")

# %%
# The results follow the paper's, within the noise of so few samples. The error falls as the sample
# grows. The fitted scale is too small in small samples, because the spline absorbs some of the
# noise. The column ``doubted`` is the share of fits with a doubt. A few samples of 20 have one,
# like that printed, since so few values can give a 100-year level far beyond their largest.
#
# Now for the paper's stated curves, on one sample of 100 each. By default `~skextremes.Smooth`
# chooses its own degrees of freedom, by marginal likelihood.

curves = {
    "gumbel": lambda x: 1 / (0.1 + x) + 8 * np.exp(-400 * (x - 0.5) ** 2),
    "lognormal": lambda x: np.cos(4 * np.pi * x) + 2 * x,
}
splines = {"4 degrees of freedom": Smooth("x", df=4), "Automatic": Smooth("x")}
grid = np.linspace(0, 1, 300)

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (family, curve) in zip(axes, curves.items(), strict=True):
    x = rng.uniform(size=100)
    values = draw[family](curve(x))
    ax.scatter(x, values if family == "gumbel" else np.log(values), s=8, color="0.7")
    ax.plot(grid, curve(grid), "k--", label="True location")
    for name, term in splines.items():
        model = fit(term, family, {"x": x}, values)
        location = model.predict_distribution({"x": grid}).params["location"]
        ax.plot(grid, location, label=name)
        error = np.mean((location - curve(grid)) ** 2)
        print(f"{family}, {name.lower()}: MISE {error:.2f}; doubts: {model.doubts_}")
axes[0].set(title="Gumbel: the bump", xlabel="x", ylabel="y")
axes[1].set(title="Lognormal: the wave", xlabel="x", ylabel="log y")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)

# %%
# Four degrees of freedom cannot follow the bump, and leave an error many times the paper's 0.043.
# The automatic spline finds it, at the price of some wiggles elsewhere. So fix ``df`` only if you
# know how smooth the truth is.
#
# The rain (Figures 1 and 2)
# --------------------------
# The paper begins with a histogram. Like its rain, ours has a long right tail, which calls for a
# skewed distribution.

X, y = load_colorado_rain(return_X_y=True)
covariates = {"lon": "Longitude (°E)", "lat": "Latitude (°N)", "elev_m": "Elevation (m)"}

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.hist(y, bins=np.arange(0, 500, 10), edgecolor="white")
ax.set_xlabel("Rain in the wettest month (mm)")
ax.set_ylabel("Number of station-years")

# %%
# Next it plots the rain against each covariate. Each column of grey points is one station. The
# stations' means differ far less than the years do, and are a little higher in the east.

figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")
means = X.assign(rain=y).groupby("station").mean()
for ax, (column, label) in zip(axes, covariates.items(), strict=True):
    ax.scatter(X[column], y, s=5, color="0.75", label="One year")
    ax.scatter(means[column], means["rain"], s=16, label="A station's mean")
    ax.set_xlabel(label)
axes[0].set_ylabel("Rain in the wettest month (mm)")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)

# %%
# Lognormal or Gumbel? (Table 5)
# ------------------------------
# Each covariate may enter the location as a straight line or as a smooth, written ``s(...)``. For
# each family we keep the combination with the lowest AIC. That is the deviance, which measures
# misfit, plus twice the effective degrees of freedom, ``df``. Like the paper, we take the rows as
# independent for now.

choices = [(Linear(column), Smooth(column, n_knots=8)) for column in covariates]
best = {}
for family in ("lognormal", "gumbel"):
    fits = [fit(list(terms), family, X, y) for terms in product(*choices)]
    best[family] = min(fits, key=lambda model: model.aic_)
    print(f"{family}:", *(term for term in best[family].edf_ if "intercept" not in term))

ranking = compare_models(best)
ranking["deviance"] = [best[family].deviance_ for family in ranking.index]
print(ranking[["deviance", "df", "aic", "delta"]].round(1).to_string())

# %%
# Both families choose a smooth in all three covariates. As in the paper, the lognormal has the
# lower AIC, here by about 15.
#
# The residuals (Figure 3)
# ------------------------
# If a model is right, its quantile residuals are standard normal. Their histogram then follows the
# dashed curve, they show no pattern against the fitted values, and their quantiles lie on the line
# of the bottom plot.

figure, axes = plt.subplots(3, 2, figsize=(9, 10), sharey="row", layout="constrained")
scores = np.linspace(-4, 4, 200)
for (top, middle, bottom), (family, model) in zip(axes.T, best.items(), strict=True):
    residuals = quantile_residuals(model, X, y)
    top.hist(residuals, bins=np.arange(-5, 5.1, 0.25), density=True, edgecolor="white")
    top.plot(scores, stats.norm.pdf(scores), "k--")
    top.set(title=family.capitalize(), xlabel="Quantile residual", ylabel="Density")
    ResidualDisplay.from_estimator(model, X, y, ax=middle)
    QQDisplay.from_estimator(model, X, y, ax=bottom)
    skewness, kurtosis = stats.skew(residuals), stats.kurtosis(residuals)
    print(f"{family}: skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}")

# %%
# Both families describe the bulk of the data well, with skewness and excess kurtosis near zero.
# Both find the wettest month of all more extreme than they expect. Unlike the paper's residuals,
# these give no clear reason to prefer either family.
#
# The fitted curves, and a doubt
# ------------------------------
# The paper stops there. We go on to draw the lognormal model's curves, with 95% bands, and to read
# its ``doubts_``. An effect of 0.1 on the location multiplies the rain by about 1.1.

model = best[ranking.index[0]]
TermEffectDisplay.from_estimator(model)
for doubt in model.doubts_:
    print(textwrap.fill(doubt, 90))

# %%
# The doubt says that the stations differ from the curves by more than chance. There are 2,500 rows,
# but only 28 places, and the curves bend to follow the quirks of single stations. We follow the
# advice, and give each station a `~skextremes.Random` effect. We also set ``block="year"``, since
# the stations share their wet years.

mended = fit([*model.location, Random("station")], model.family, X, y, block="year")
print("Doubts:", mended.doubts_)
print(pd.DataFrame({"before": model.edf_, "after": mended.edf_}).dropna().round(1).to_string())
TermEffectDisplay.from_estimator(mended, [name for name in mended.edf_ if ":s(" in name])
plt.show()

# %%
# The doubt is gone, and so are the bends: each smooth is left with about one degree of freedom,
# which is a straight line. Only longitude has a band that excludes zero. The wiggles that AIC
# chose belonged to the stations, and should not be carried over to a place without a gauge.
