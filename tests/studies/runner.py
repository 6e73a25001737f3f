"""Repeating a seeded trial on all cores, and printing rates."""

import numpy as np
from joblib import Parallel, delayed

from ..helpers import quiet


def _trial(function, seed, arguments):
    with quiet():
        return function(seed, *arguments)


def repeat(function, count, *arguments):
    """The results of function(seed, *arguments) for the first `count` seeds."""
    trials = (delayed(_trial)(function, seed, arguments) for seed in range(max(int(count), 2)))
    return np.array(Parallel(n_jobs=-1)(trials), dtype=float)


def rate(hits):
    """A percentage with its Monte Carlo standard error. NaN marks a trial that does not count."""
    hits = hits[~np.isnan(hits)]
    return f"{100 * hits.mean():.1f} ± {100 * hits.std() / len(hits) ** 0.5:.1f}"


def covers(table, truth):
    """Per row of an interval table, whether it holds the truth. A missing limit is a miss."""
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy(float)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
