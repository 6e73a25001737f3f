"""The tables of Sezer, Kan Kilinc and Yazici (2016), and automatic smoothing on their curves."""

import numpy as np
import pandas as pd

from skextremes import GAMLSSSpline, Smooth

from ..helpers import gev_quantile
from .runner import covers, rate, repeat, row

CURVES = {
    "gumbel": lambda x: 1 / (0.1 + x) + 8 * np.exp(-400 * (x - 0.5) ** 2),
    "lognormal": lambda x: np.cos(4 * np.pi * x) + 2 * x,
}
# MISE, estimated scale and deviance, as printed.
PAPER = {
    ("gumbel", 1): [
        (0.268, 0.805, 54.59),
        (0.094, 0.921, 149.88),
        (0.060, 0.946, 228.79),
        (0.043, 0.964, 308.66),
    ],
    ("gumbel", 4): [
        (4.096, 3.226, 110.19),
        (1.486, 3.699, 288.83),
        (0.971, 3.778, 436.52),
        (0.682, 3.849, 585.41),
    ],
    ("lognormal", 1): [
        (0.212, 0.833, 89.28),
        (0.082, 0.931, 234.20),
        (0.054, 0.956, 354.79),
        (0.040, 0.966, 477.49),
    ],
    ("lognormal", 4): [
        (3.240, 3.330, 144.26),
        (1.331, 3.715, 373.84),
        (0.889, 3.812, 561.27),
        (0.644, 3.879, 754.00),
    ],
}
# The better of R's gamlss and mgcv, at 50 and 100 rows.
PEERS = {
    ("gumbel", 1): {50: 1.058, 100: 0.277},
    ("gumbel", 4): {50: 4.033, 100: 3.11},
    ("lognormal", 1): {50: 0.153, 100: 0.077},
    ("lognormal", 4): {50: 1.31, 100: 0.789},
}


def simulate(seed, family, sigma, n, curve):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n)})
    truth = curve(X["x"].to_numpy())
    y = rng.gumbel(truth, sigma) if family == "gumbel" else rng.lognormal(truth, sigma)
    return X, y, truth


def straight(seed, family, sigma, n):
    # The lognormal's deviance depends on the line's mean, which is taken from the paper's curve.
    X, y, truth = simulate(seed, family, sigma, n, lambda x: 2 * x)
    model = GAMLSSSpline(Smooth("x", df=4), family=family).fit(X, y)
    fitted = model.predict_distribution(X).params
    error = np.mean((fitted["location"] - truth) ** 2)
    return error, fitted["scale"][0], model.deviance_, model.converged_


def automatic(seed, family, sigma, n):
    X, y, truth = simulate(seed, family, sigma, n, CURVES[family])
    model = GAMLSSSpline(family=family).fit(X, y)
    error = np.mean((model.predict_distribution(X).params["location"] - truth) ** 2)
    name = next(name for name in model.edf_ if name.endswith(("x", "x)")))
    band = covers(model.term_effect(name, X), truth - truth.mean()).mean()
    return error, band, model.converged_


def levels(seed, n):
    X, y, truth = simulate(seed, "gumbel", 1, n, CURVES["lognormal"])
    model = GAMLSSSpline().fit(X, y)
    hits = covers(model.return_level(X, 100), gev_quantile(0.99, truth))
    return hits.mean() if model.converged_ else np.nan


def run(fraction):
    row("Family", "Scale", "Rows", "MISE (paper)", "Scale (paper)", "Deviance (paper)", "Failed")
    for (family, sigma), printed in PAPER.items():
        for n, expected in zip((20, 50, 75, 100), printed, strict=True):
            results = repeat(straight, 500 * fraction, family, sigma, n)
            cells = [f"{a:.4g} ({b})" for a, b in zip(results.mean(axis=0), expected, strict=False)]
            row(family, sigma, n, *cells, int((results[:, 3] == 0).sum()))
    row("Family", "Scale", "Rows", "MISE", "R's MISE", "Band coverage", "Failed")
    for (family, sigma), peers in PEERS.items():
        for n in (20, 50, 100):
            error, band, converged = repeat(automatic, 300 * fraction, family, sigma, n).T
            cells = f"{error.mean():.3f}", peers.get(n, ""), rate(band), int((converged == 0).sum())
            row(family, sigma, n, *cells)
    row("GEV, rows", "100-year level", "No maximum (warned)")
    for n in (20, 50, 200):
        hits = repeat(levels, 300 * fraction, n)
        row(n, rate(hits), rate(1.0 * np.isnan(hits)))
