"""The bandwidth search, large networks, and the joint tail of two variables."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from skextremes import JointTail, KernelWeightedCopula
from skextremes._base.trials import Training
from skextremes.datasets import make_storms

from ..helpers import read
from .contenders import InPython, InR
from .tools import report

MARGINS = ["lognormal", "gamma", "lognormal"]
BANDWIDTHS = [0, 0.5, 4]


def log_density(p, y):
    """The same likelihood, as one would write it with SciPy."""
    order, R = np.exp(-2 * p[3]), np.eye(3)
    R[np.triu_indices(3, 1)] = R.T[np.triu_indices(3, 1)] = np.tanh(p[6:])
    gamma = {"a": order, "scale": np.exp(p[2]) / order}
    scores = (np.log(y) - p[[0, 2, 4]]) / np.exp(p[[1, 3, 5]])
    scores[:, 1] = stats.norm.ppf(stats.gamma.cdf(y[:, 1], **gamma).clip(1e-15, 1 - 1e-15))
    margins = stats.gamma.logpdf(y[:, 1], **gamma) - np.log(y[:, 0] * y[:, 2]) - p[1] - p[5]
    margins -= (scores[:, 0] ** 2 + scores[:, 2] ** 2) / 2 + np.log(2 * np.pi)
    square = np.sum(scores @ (np.linalg.inv(R) - np.eye(3)) * scores, axis=1)
    return margins - (square + np.log(np.linalg.det(R))) / 2


def scipy_search(places, y, folds):
    def loss(p, weight, values):
        return np.nan_to_num(-weight @ log_density(p, values), nan=1e10)

    scores = np.zeros((len(BANDWIDTHS), 5))
    for (k, fold), _ in np.ndenumerate(scores):
        for place in np.unique(places, axis=0):
            distance = np.hypot(*(places - place).T)
            weight = np.exp(-((distance / max(BANDWIDTHS[k], 1e-9)) ** 2) / 2) * (folds != fold)
            values, weight = y[weight > 0], weight[weight > 0]
            mean = np.average(np.log(values), axis=0, weights=weight)
            start = np.r_[
                np.column_stack([mean, np.log(np.log(values).std(axis=0))]).ravel(), 0, 0, 0
            ]
            best = optimize.minimize(loss, start, (weight, values)).x
            held_out = y[(distance == 0) & (folds == fold)]
            scores[k, fold] += log_density(best, held_out).sum() / np.sum(folds == fold)
    return scores.mean(axis=1).max()


def bandwidth_search():
    data = read("indiana_events")
    y, folds = data[["volume_mm", "duration_h", "peak_mm_h"]], data["year"].to_numpy() % 5
    model = KernelWeightedCopula(["lon", "lat"], site="station", block="year", margins=MARGINS)
    search = GridSearchCV(model, {"bandwidth": BANDWIDTHS}, cv=PredefinedSplit(folds))
    arrays = data[["lon", "lat"]].to_numpy(), y.to_numpy(), folds
    report(
        "`KernelWeightedCopula`, Indiana bandwidth search",
        InPython("skextremes", lambda: search.fit(data, y).best_score_),
        InPython("SciPy `minimize`", lambda: scipy_search(*arrays), memory=False),
    )


def networks():
    results = []
    for n_sites in (200, 2000):
        X, y = make_storms(n_sites, random_state=0)
        model = KernelWeightedCopula(
            bandwidth=2.5 / n_sites**0.5, kernel="biweight", margins=MARGINS, block="year"
        )
        results.append(
            InPython(f"{n_sites:,} stations", lambda m=model, X=X, y=y: m.fit(X, y).log_likelihood_)
        )
    report("`KernelWeightedCopula`, compact kernel, 10 neighbours", *results)


def joint_tails():
    short, thresholds = read("wave_surge"), [6.08, 0.322]
    for law, name in (("logistic", "log"), ("husler-reiss", "hr")):
        for y in (short, pd.concat([short] * 10, ignore_index=True)):
            model = JointTail(law, thresholds=thresholds)
            report(
                f"`JointTail`, {law}, {len(y):,} rows of wave and surge",
                InPython("skextremes", lambda m=model, y=y: m.fit(None, y).log_likelihood_),
                InPython("without its checks", lambda m=model, y=y: unchecked(m, y), memory=False),
                InR("evd", y, f'fbvpot(d, c(6.08, 0.322), "{name}")', "-fit$deviance / 2"),
            )


def unchecked(model, y):
    """Reading, the search and the covariances: what `fbvpot` does."""
    return model._maximize(model._read(Training(None, y))).fit.estimate.log_likelihood


BENCHMARKS = [bandwidth_search, networks, joint_tails]
