"""Choosing the bandwidth, and coverage where 12 gauges share their storms."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from skextremes import KernelWeightedCopula
from skextremes.datasets import make_storms
from skextremes.model_selection import BlockKFold

from .runner import covers, rate, repeat, row

MODEL = KernelWeightedCopula(
    site="station", block="year", margins=["lognormal", "gamma", "lognormal"]
)
TRUTH = np.array([4.2, 0.41, 13.4, 0.73, 2.3, 0.52, 0.54, -0.12, -0.5])


def bandwidth(seed):
    X, y = make_storms(12, 225, variation=0.3, random_state=seed)
    past = X["year"] < 2006
    grid = {"bandwidth": [0, 0.15, 0.3, 0.6, 1.2, np.inf]}
    search = GridSearchCV(MODEL, grid, cv=BlockKFold("year")).fit(X[past], y[past])
    extremes = [MODEL.set_params(bandwidth=h).fit(X[past], y[past]) for h in (0, np.inf)]
    return [search.score(X[~past], y[~past]) - fit.score(X[~past], y[~past]) for fit in extremes]


def coverage(seed, n_years):
    X, y = make_storms(12, n_years, variation=0, random_state=seed)
    model = MODEL.set_params(bandwidth=None).fit(X, y)
    table = model.summary().loc["G01"]
    plain = np.abs(table["estimate"] - TRUTH) < 1.96 * table["sandwich_se"]
    level = covers(model.return_level(X[:1], 100), np.exp(4.2 + 0.41 * 2.326348))[0]
    return [*covers(table, TRUTH), *plain, level]


def run(fraction):
    row("Chosen bandwidth against", "Gain per fresh storm", "Wins")
    for name, gains in zip(("0", "infinity"), repeat(bandwidth, 50 * fraction).T, strict=True):
        row(
            name,
            f"{gains.mean():.3f} ± {gains.std() / len(gains) ** 0.5:.3f}",
            rate(1.0 * (gains > 0)),
        )
    row("Years", "Lowest parameter", "Same, by 1.96 sandwich errors", "100-year volume")
    for n_years in (20, 40):
        hits = repeat(coverage, 500 * fraction, n_years)
        lowest = [part[:, part.mean(axis=0).argmin()] for part in (hits[:, :9], hits[:, 9:18])]
        row(n_years, *map(rate, lowest), rate(hits[:, -1]))
