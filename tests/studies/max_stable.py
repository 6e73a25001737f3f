"""Coverage of default 95% intervals, and size of the 5% test, for the max-stable models."""

import numpy as np
import pandas as pd

from skextremes import (
    BrownResnick,
    ExtremalT,
    GeometricGaussian,
    MaxStableSmith,
    Schlather,
    SpatialGaussianCopula,
    likelihood_ratio_test,
)
from skextremes.datasets import make_max_stable

from ..helpers import gev_quantile
from .runner import covers, rate, repeat, row

MARGINS = {"location:intercept": 30, "location:x_km": 0.1, "location:y_km": -0.05, "scale": 8}
MODELS = {
    "smith": (MaxStableSmith, {"cov11": 400, "cov12": 100, "cov22": 250}),
    "brown-resnick": (BrownResnick, {"range": 25, "smoothness": 1}),
    "geometric-gaussian": (GeometricGaussian, {"sigma2": 2, "range": 40, "smoothness": 1}),
    "schlather": (Schlather, {"range": 30, "smoothness": 1}),
    "extremal-t": (ExtremalT, {"df": 4, "range": 100, "smoothness": 1}),
    "gaussian-copula": (SpatialGaussianCopula, {"range": 40, "smoothness": 1}),
}
CENTRE = pd.DataFrame({"x_km": [50], "y_km": [50]})


def trial(seed, name, n_blocks):
    kind, dependence = MODELS[name]
    X, y = make_max_stable(15, n_blocks, model=name, dependence=dependence, random_state=seed)
    model, truth = kind(site="station", block="year").fit(X, y), {**MARGINS, "shape": 0.1}
    table = model.summary()
    truth = pd.Series(truth | dependence)[table.index]
    hits = np.where(table["sandwich_se"].isna(), np.nan, covers(table, truth))
    level = covers(model.return_level(CENTRE, 100), gev_quantile(0.99, 32.5, 8, 0.1))[0]
    trend = kind(["x_km", "y_km", "year"], site="station", block="year").fit(X, y)
    rejected = likelihood_ratio_test(model, trend).pvalue <= 0.05
    return [*hits, *(table["estimate"] / truth), level, rejected]


def run(fraction):
    columns = "Lowest parameter", "Largest median bias", "Without errors", "100-year level"
    row("Model", "Blocks", *columns, "Size of trend test")
    for name, (kind, dependence) in MODELS.items():
        names = [*MARGINS, "shape", *dependence]
        for n_blocks in (100, 20):
            results = repeat(trial, 300 * fraction, name, n_blocks)
            hits, ratios = np.split(results[:, :-2], 2, axis=1)
            worst, bias = np.nanmean(hits, axis=0).argmin(), np.median(ratios, axis=0) - 1
            most = np.abs(bias).argmax()
            cells = f"{rate(hits[:, worst])} ({names[worst]})", f"{bias[most]:+.0%} ({names[most]})"
            lacking = f"{np.isnan(hits).any(axis=1).mean():.0%}"
            row(f"`{kind.__name__}`", n_blocks, *cells, lacking, *map(rate, results[:, -2:].T))
