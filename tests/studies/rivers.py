"""Choosing a family for real rivers from 25 years, judged on the years that were held out."""

import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import GridSearchCV

from skextremes import DistributionRegressor
from skextremes.preprocessing import censor

from ..helpers import SHARED, quiet, read
from .runner import row

PERIOD, N_FITTED, LONG, N_SPLITS = 50, 25, 50, 2
FAMILIES = ["gev", "generalized-logistic", "generalized-normal", "pearson3", "log-pearson3"]


def search(**grid):
    return GridSearchCV(DistributionRegressor(None), grid)


#: Each model, and whether it is given the record censored at its median.
MODELS = {
    "GEV by L-moments": (DistributionRegressor(None, method="lmoments", random_state=0), False),
    "GEV by likelihood": (DistributionRegressor(None), False),
    **{f"{name}, censored": (DistributionRegressor(None, family=name), True) for name in FAMILIES},
    "Search over those five, censored": (search(family=FAMILIES), True),
    "Search over gev and log-pearson3, censored": (search(family=["gev", "log-pearson3"]), True),
}


def trial(record, seed):
    """By model: the pinball loss in mean floods, the level in records, and if it is in doubt."""
    shuffled = np.random.default_rng(seed).permutation(record)
    fitted, held_out = shuffled[:N_FITTED], shuffled[N_FITTED:]
    X, results = np.zeros((N_FITTED, 1)), []
    for model, is_censored in MODELS.values():
        try:
            with quiet():
                model.fit(X, censor(fitted, "median") if is_censored else fitted)
                best = getattr(model, "best_estimator_", model)
                level = best.predict(X[:1], PERIOD)[0]
        except ValueError:
            results.append([np.nan] * 3)
            continue
        loss = np.mean((held_out - level) * (1 - 1 / PERIOD - (held_out < level)))
        results.append([loss / record.mean(), level / record.max(), bool(best.doubts_)])
    return results


def results(fraction, first_seed=0):
    records = [y.to_numpy() for _, y in read("plains_floods").groupby("site")["peak_cfs"]]
    records = [y for y in records if len(y) >= LONG] * N_SPLITS
    records = records[: max(int(fraction * len(records)), 2)]
    trials = (delayed(trial)(y, seed) for seed, y in enumerate(records, first_seed))
    return np.array(Parallel(n_jobs=-1)(trials))


def run(fraction):
    if not SHARED.exists():
        return
    by_model = results(fraction).transpose(1, 2, 0)
    row(
        "Fit",
        "Fits",
        "Refused",
        "Pinball loss",
        "Over 10 times the record",
        "in silence",
        "In doubt",
    )
    for name, (loss, size, doubted) in zip(MODELS, by_model, strict=True):
        absurd = size > 10
        counts = absurd.sum(), (absurd & (doubted == 0)).sum(), int(np.nansum(doubted))
        row(name, len(loss), np.isnan(loss).sum(), f"{np.nanmean(loss):.3g}", *counts)
