"""Normal scores: the standard normal value that is as rare as y."""

import numpy as np
from scipy import special

from .._typing import Array
from .distribution import Distribution

#: Of the draws below. It is no small number, which may also have seeded a user's simulated data.
_SEED = 19960101


def normal_scores(distribution: Distribution, y: Array) -> Array:
    """The standard normal quantile of ``cdf``, accurate in both tails."""
    below = distribution.cdf(y)
    return np.where(below < 0.5, special.ndtri(below), -special.ndtri(distribution.sf(y)))


def drawn_between(lower: Array, upper: Array) -> Array:
    """For each pair of scores, a standard normal value drawn between them; the same at every call.

    If the model is right these are standard normal, however the values were censored (the
    randomised residuals of Dunn and Smyth 1996).
    """
    if not (lower < upper).any():
        return lower
    share = np.random.default_rng(_SEED).uniform(size=lower.shape)
    # Pairs in the upper tail are mirrored into the lower, where probabilities keep their digits.
    sign = np.where(lower > 0, -1.0, 1.0)
    first, second = special.ndtr(sign * lower), special.ndtr(sign * upper)
    return np.where(lower < upper, sign * special.ndtri(first + share * (second - first)), lower)
