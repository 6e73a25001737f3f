"""The log density of the Gaussian copula of a pair, in its normal scores.

With the scores a and b, and t = 1 - rho for the correlation rho,

    log c = -log(1 - rho^2) / 2 - (rho^2 (a^2 + b^2) - 2 rho a b) / (2 (1 - rho^2))
          = -log(t (2 - t)) / 2 + (1 - 1 / (2 - t)) (a + b)^2 / 4 + (1 - 1 / t) (a - b)^2 / 4.

The second form keeps its digits as rho nears 1.
"""

import numpy as np
from scipy import special

from .._families.elementary import log_normal_pdf
from .._families.log_copula import LogCopula
from .._typing import Array

#: Beyond this Gumbel value exp(-x) nears underflow, and 1 - F equals exp(-x) to the last digit.
_FAR_UPPER_TAIL = 700.0


def normal_score(x: Array) -> Array:
    """Return the standard normal value that is as rare as the standard Gumbel value x."""
    near = special.ndtri_exp(-np.exp(-x))
    is_far = x > _FAR_UPPER_TAIL
    return np.where(is_far, -special.ndtri_exp(-x), near) if is_far.any() else near


def gumbel_value(score: Array) -> Array:
    """Undo `normal_score`."""
    return -np.log(-special.log_ndtr(score))


def score_and_slopes(x: Array) -> tuple[Array, Array, Array]:
    """Return the normal score a with its two derivatives in x.

    With the Gumbel density f, a' = f(x) / phi(a), and so a'' = a' (exp(-x) - 1 + a a').
    """
    score, per_z = normal_score(x), np.exp(-x)
    slope = np.exp(-x - per_z - log_normal_pdf(score))
    return score, slope, slope * (per_z - 1 + score * slope)


def log_copula_value(a: Array, b: Array, t: Array) -> Array:
    """Return log c without derivatives."""
    squares = (1 - 1 / (2 - t)) * (a + b) ** 2 + (1 - 1 / t) * (a - b) ** 2
    return squares / 4 - np.log(t * (2 - t)) / 2


def log_copula(a: Array, b: Array, t: Array) -> LogCopula:
    """Return log c with its derivatives in the scores and in t."""
    mean, half_gap, per_sum, per_t = (a + b) / 2, (a - b) / 2, 1 / (2 - t), 1 / t
    together, apart = (1 - per_sum) * mean, (1 - per_t) * half_gap
    together_t, apart_t = -(per_sum**2) * mean, per_t**2 * half_gap
    of_mean, of_gap = together_t * mean, apart_t * half_gap
    twice_in_t = 2 * (per_sum * of_mean - per_t * of_gap) + (per_t**2 + per_sum**2) / 2
    twice_in_one = np.broadcast_to(1 - (per_sum + per_t) / 2, twice_in_t.shape)
    return LogCopula(
        value=together * mean + apart * half_gap - np.log(t * (2 - t)) / 2,
        x1=together + apart,
        x2=together - apart,
        t=(of_mean + of_gap + (per_sum - per_t) / 2)[None],
        x1_x1=twice_in_one,
        x1_x2=np.broadcast_to((per_t - per_sum) / 2, twice_in_t.shape),
        x1_t=(together_t + apart_t)[None],
        x2_x2=twice_in_one,
        x2_t=(together_t - apart_t)[None],
        t_t=twice_in_t[None, None],
    )
