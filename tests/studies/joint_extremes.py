"""The review of spatial dependence, the search among the six models, and joint events."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skextremes as sx
from skextremes._review.doubt import DoubtKind
from skextremes.datasets import make_max_stable
from skextremes.model_selection import BlockKFold

from ..fields import ESTIMATORS, ROLES, XY, field, in_units
from .runner import covers, rate, repeat, row

KINDS = {
    "smith": sx.MaxStableSmith,
    "geometric-gaussian": sx.GeometricGaussian,
    "schlather": sx.Schlather,
    **ESTIMATORS,
}
#: The seeds below this served to choose the constants of the review and of the limits.
FIRST_SEED = 1000


def is_doubted(seed, truth, dependence, fitted, n_sites, n_blocks, margins="joint", missing=0.0):
    seed += FIRST_SEED
    X, y = make_max_stable(n_sites, n_blocks, model=truth, dependence=dependence, random_state=seed)
    kept = np.random.default_rng(seed).random(len(y)) >= missing
    model = KINDS[fitted](XY, margins=margins, **ROLES)
    # This way of fitting tries no remedies, which would take most of the time.
    found = model.__skextremes_fit_as_part__(X[kept], y[kept], None)
    return any(doubt.kind is DoubtKind.DEPENDENCE for doubt in found)


def review(fraction):
    row("Field", "Fitted", "Sites", "Doubted at 150 blocks", "50 blocks", "20 blocks")
    gaussian, storms = "gaussian-copula", "brown-resnick"
    wrong = [
        (gaussian, {"range": 40}, storms, 30),
        (gaussian, {"range": 150}, storms, 30),
        (gaussian, {"range": 40}, "extremal-t", 30),
        (storms, {"range": 25}, gaussian, 30),
        (storms, {"range": 110}, gaussian, 30),
        ("extremal-t", {}, gaussian, 30),
        (storms, {"range": 25}, "smith", 30),
        (storms, {"range": 25}, "schlather", 30),
    ]
    true = [(name, {}, name, 30) for name in KINDS]
    for name in (storms, gaussian):
        true += [(name, {"range": 5}, name, 30), (name, {"range": 200}, name, 8)]
        true += [(name, {}, name, 30, "sitewise", 0.2)]
    for truth, dependence, fitted, n_sites, *more in wrong + true:
        arguments = truth, dependence, fitted, n_sites
        rates = [
            rate(repeat(is_doubted, 200 * fraction, *arguments, n, *more)) for n in (150, 50, 20)
        ]
        notes = [f"range {value}" for value in dependence.values()] + ["site-wise, gaps"] * bool(
            more
        )
        row(", ".join([truth, *notes]), f"`{KINDS[fitted].__name__}`", n_sites, *rates)


def chosen(seed, truth):
    X, y = make_max_stable(15, 50, model=truth, random_state=seed)
    candidates = [kind(XY, **ROLES) for kind in KINDS.values()]
    search = GridSearchCV(
        Pipeline([("m", candidates[0])]), {"m": candidates}, cv=BlockKFold("year")
    )
    return search.set_params(refit=False).fit(X, y).best_index_


def choice(fraction):
    row("Field", *(f"`{kind.__name__}`" for kind in KINDS.values()))
    for truth in ESTIMATORS:
        best = repeat(chosen, 40 * fraction, truth).astype(int)
        row(truth, *np.bincount(best, minlength=len(KINDS)))


RANGES = {"brown-resnick": 25, "extremal-t": 100, "gaussian-copula": 40}
AT_LEAST, PERIODS = np.array([1, 3, 6]), np.array([10, 100])


def event_is_covered(seed, kind, margins):
    """For each answer, whether its interval holds the truth, and then whether it lies below it.

    Six of the sites have levels of 20 to 200 years. The truth is simulated from the true law.
    """
    seed += FIRST_SEED
    X, y = make_max_stable(15, 50, model=kind, random_state=seed)
    sites, rng = X.drop_duplicates("station")[:6], np.random.default_rng(seed)
    points = sites[XY].to_numpy()
    law, x = field(kind, points, RANGES[kind]), -np.log(-np.log1p(-1 / np.geomspace(20, 200, 6)))
    means = in_units(points, law.draw(50_000, rng)).mean(axis=1)
    model = KINDS[kind](XY, margins=margins, **ROLES).fit(X, y)
    options = {"n_samples": 10_000, "random_state": seed}
    joint = sx.joint_exceedance(model, sites, in_units(points, x), AT_LEAST, **options)
    areal = sx.areal_level(model, sites, PERIODS, **options)
    chances, levels = law.chances(x, AT_LEAST, 50_000, rng), np.quantile(means, 1 - 1 / PERIODS)
    table, truth = pd.concat([joint, areal]), np.r_[chances, levels]
    return [covers(table, truth), table["upper"] < truth]


def coverage(fraction):
    row(
        "Model",
        "Margins",
        *(f"At least {k}" for k in AT_LEAST),
        *(f"{T}-year mean" for T in PERIODS),
    )
    for kind in ESTIMATORS:
        for margins in ("joint", "sitewise"):
            results = repeat(event_is_covered, 300 * fraction, kind, margins)
            cells = (f"{rate(hits)} ({100 * low.mean():.1f})" for hits, low in results.T)
            row(f"`{KINDS[kind].__name__}`", margins, *cells)


def conditional_ranks(seed, kind, n_given, smoothness):
    """The rank of the truth among 99 draws: at one hidden place, and for the highest of three."""
    rng = np.random.default_rng(seed)
    law = field(kind, rng.uniform(0, 100, (n_given + 3, 2)), RANGES[kind], smoothness)
    (truth,) = law.draw_plainly(1, rng)
    draws, hidden = law.draw_given(truth[:n_given], 99, rng), truth[n_given:]
    ranks = np.sum(draws[:, 0] < hidden[0]), np.sum(draws.max(axis=1) < hidden.max())
    return (np.array(ranks) + rng.random(2)) / 100


def conditional(fraction):
    row(
        "Field",
        "Smoothness",
        "Places given",
        "90% range covers",
        "Of the highest",
        "p, uniform ranks",
    )
    settings = [("brown-resnick", s, k) for s in (1.0, 1.7) for k in (4, 15, 50)]
    for kind, smoothness, n_given in [*settings, ("gaussian-copula", 1.0, 15)]:
        ranks = repeat(conditional_ranks, 300 * fraction, kind, n_given, smoothness)
        within = (np.abs(ranks - 0.5) < 0.45).astype(float)
        pvalue = stats.kstest(ranks[:, 0], "uniform").pvalue
        row(kind, smoothness, n_given, *map(rate, within.T), f"{pvalue:.2f}")


def run(fraction):
    for study in (review, choice, coverage, conditional):
        study(fraction)
