"""Rare levels from many covariates: with `alpha="auto"`, without a ridge, and on real claims."""

import time

import numpy as np
from scipy import stats
from sklearn.model_selection import KFold, cross_val_score

import skextremes as sx

from ..helpers import quiet, read
from .runner import covers, rate, repeat, row

SIZES = [(200, 10), (200, 30), (200, 100), (700, 30), (700, 100), (2000, 10), (2000, 100)]
KINDS = ("none", "few", "all")


def problem(seed, family, shape, n, p, kind):
    """Training rows, new rows and their true law. Columns are correlated 0.3 with their neighbours.

    Where any matter, they give a GPD's log scale a standard deviation of about 0.5, and a GEV's
    location one of about its scale.
    """
    rng = np.random.default_rng([31, seed, n, p])
    slopes = rng.normal(size=p) * (np.arange(p) < {"none": 0, "few": 3, "all": p}[kind])
    slopes = rng.permutation(slopes) / (np.linalg.norm(slopes) or 1)
    noise = rng.normal(size=(n + 50, p + 1))
    X = (noise[:, 1:] + noise[:, :-1] / 3) / np.hypot(1, 1 / 3)

    def law(X):
        if family == "gpd":
            return stats.genpareto(shape, scale=np.exp(X @ slopes / 2))
        return stats.genextreme(-shape, X @ slopes)

    return X[:n], law(X[:n]).rvs(random_state=rng), X[n:], law(X[n:])


def with_auto(seed, family, *settings):
    X, y, new, truth = problem(seed, family, *settings)
    estimator = sx.GPDRegressor if family == "gpd" else sx.GEVRegressor
    model = estimator("all", alpha="auto", predictive="integrated").fit(X, y)
    covered = covers(model.return_level(new, 1000), truth.isf(1e-3)).mean()
    return 1000 * truth.sf(model.predict(new, 1000)).mean(), covered, is_doubted(model)


def without_ridge(seed, *settings):
    X, y, new, truth = problem(seed, "gpd", *settings)
    model = sx.GPDRegressor("all").fit(X, y)
    return 1000 * truth.sf(model.predict(new, 1000)).mean(), is_doubted(model)


def is_doubted(model):
    return any("too many covariates" in doubt for doubt in model.doubts_)


def claims():
    data = read("injury_claims.csv.gz")
    threshold = data["AggClaim"].quantile(0.9)
    X = data[data["AggClaim"] > threshold].fillna("none")
    y, X = X.pop("AggClaim"), X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    folds = KFold(5, shuffle=True, random_state=0)
    row("scale", "alpha", "held-out score", "seconds")
    for scale, alpha in [(None, 0), *(("all", a) for a in (0, 3, 10, 30, 100, 1000, "auto"))]:
        model = sx.GPDRegressor(scale, threshold=threshold, alpha=alpha)
        with quiet():
            score, start = cross_val_score(model, X, y, cv=folds).mean(), time.process_time()
            model.fit(X, y)
        row(scale, alpha, f"{score:.4f}", f"{time.process_time() - start:.3f}")


def run(fraction):
    claims()
    row(
        "family",
        "shape",
        "rows",
        "columns",
        *(f"{kind}: passed, covered, doubted" for kind in KINDS),
    )
    for family, shape in [("gpd", 0.0), ("gpd", 0.2), ("gpd", 0.5), ("gev", 0.1)]:
        for n, p in SIZES:
            means = (
                repeat(with_auto, 100 * fraction, family, shape, n, p, k).mean(0) for k in KINDS
            )
            row(family, shape, n, p, *(f"{a:.2f} / {b:.0%} / {c:.0%}" for a, b, c in means))
    off, ample = [], []
    for n, p in [*SIZES, (500, 10), (1500, 30)]:
        for shape, kind in zip((0.0, 0.2, 0.5), KINDS, strict=True):
            passed, doubted = repeat(without_ridge, 30 * fraction, shape, n, p, kind).T
            off += list(doubted[(passed > 3) | (passed < 1 / 3)])
            ample += list(doubted) if n >= 50 * p else []
    row("Doubted, of unpenalised fits that are three times off", rate(np.array(off)), len(off))
    row("Doubted, of those with 50 rows a column", rate(np.array(ample)), len(ample))
