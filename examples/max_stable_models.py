"""
Do many places flood in one year?
=================================

Spatial models can agree on each station's 100-year level, and differ widely on how often
several stations pass theirs together. This example compares four of them on real data: the
wettest month of each year at 28 stations in and around eastern Colorado.
:doc:`/max-stable` is the guide.
"""

# %%
# Four models of dependence
# -------------------------
# Each station gets its own GEV, so that the models differ in their dependence alone.

import textwrap
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from skextremes import (
    BrownResnick,
    MaxStableSmith,
    Schlather,
    SpatialGaussianCopula,
    compare_models,
)
from skextremes.datasets import load_colorado_rain
from skextremes.plotting import ExtremalCoefficientDisplay, TailDependenceDisplay

# The three max-stable fits raise a doubt, and we print one of them below.
warnings.filterwarnings("ignore", "The fitted dependence does not match")

X, y = load_colorado_rain(return_X_y=True)
options = {
    "coords": ["lon", "lat"],
    "site": "station",
    "block": "year",
    "metric": "haversine",
    "margins": "sitewise",
}
models = {
    "Brown-Resnick": BrownResnick(None, **options).fit(X, y),
    "Schlather": Schlather(None, **options).fit(X, y),
    "Gaussian copula": SpatialGaussianCopula(None, **options).fit(X, y),
    "Smith": MaxStableSmith(None, **options).fit(X, y),
}
print(compare_models(models)[["log_likelihood", "tic", "delta"]].round())

figure, ax = plt.subplots(layout="constrained")
for name, model in models.items():
    ExtremalCoefficientDisplay.from_estimator(model, X, y, name=name, ax=ax)
plt.show()

# %%
# A lower TIC is better, and the figure shows why Brown-Resnick is the best of the max-stable
# models. Smith's stations are independent beyond a few hundred kilometres, and the real ones are
# not. Schlather's can never pass a coefficient of 1.71, and the real ones do. Why the Gaussian
# copula does better still shows only when the levels are taken apart.

print(textwrap.fill(models["Brown-Resnick"].doubts_[0], 88))
figure, ax = plt.subplots(layout="constrained")
for name in ("Brown-Resnick", "Gaussian copula"):
    TailDependenceDisplay.from_estimator(models[name], X, y, distances=200, name=name, ax=ax)
plt.show()

# %%
# What it means for the risk
# --------------------------
# How many years go by, on average, until a given number of stations pass their own 100-year levels
# in the same year?

counts = [1, 3, 5, 10]
chances = {
    name: model.exceedance_probability(X, 100, counts, random_state=0)
    for name, model in models.items()
}
print((1 / pd.DataFrame(chances, [f"at least {count}" for count in counts])).round())

# %%
# Some station or other has its 100-year month every decade or two, or more often. The models
# disagree about a widespread disaster, which the Gaussian copula makes over ten times rarer than
# Brown-Resnick does. Choose the model with care if that is your question.
