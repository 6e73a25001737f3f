"""The log density of the Gaussian copula of a pair, in its normal scores.

With the scores a and b, and t = 1 - rho for the correlation rho,

    log c = -log(1 - rho^2) / 2 - (rho^2 (a^2 + b^2) - 2 rho a b) / (2 (1 - rho^2))
          = -log(t (2 - t)) / 2 + (1 - 1 / (2 - t)) (a + b)^2 / 4 + (1 - 1 / t) (a - b)^2 / 4.

The second form keeps its digits as rho nears 1.
"""

import numpy as np
from scipy import special

from .._typing import Array
from .elementary import log_normal_pdf
from .log_copula import LogCopula

#: Beyond this Gumbel value exp(-x) nears underflow, and 1 - F equals exp(-x) to the last digit.
_FAR_UPPER_TAIL = 700.0
#: Stands for a score of 0, by which Owen's formula would divide.
_OFF_ZERO = 1e-30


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


def censored_log_copula(a: Array, b: Array, t: Array, passes: Array) -> LogCopula:
    """Return the log of the copula, differentiated in each value that `passes` its threshold.

    The rows lie along the last axis, and the last of them must be the only one in which neither
    passes. Where both do, this is `log_copula`. Where only the score g does, it is the log of the
    chance that the other stays below its score h, which is log Phi(z) at

        z = (h - rho g) / sqrt(1 - rho^2).

    With s^2 = 1 - rho^2, and suffixes for partial derivatives,

        z_g = -rho / s    z_t = g / s - rho z / s^2    z_gt = 1 / s^3
        z_tt = (z / s^2 - 2 rho z_t) / s^2.

    The derivatives in a value that does not pass are not needed, and are not correct.
    """
    (first, second), rho, variance = passes, 1 - t, t * (2 - t)
    per_root, given = variance**-0.5, np.where(first, a, b)
    z = (a + b - (1 + rho) * given) * per_root
    z_g, z_t = -rho * per_root, given * per_root - z * (rho / variance)
    log_cdf = special.log_ndtr(z)
    slope = np.exp(log_normal_pdf(z) - log_cdf)
    curvature = -slope * (z + slope)
    by_g, by_g_twice = slope * z_g, curvature * z_g**2
    mixed = curvature * z_g * z_t + slope * per_root**3
    twice_in_t = curvature * z_t**2 + slope * (z / variance - 2 * rho * z_t) / variance
    c = LogCopula(
        log_cdf, by_g, by_g, slope * z_t, by_g_twice, 0 * z, mixed, by_g_twice, mixed, twice_in_t
    )
    both = (first * second).astype(bool)
    of_both = log_copula(a, b, t)
    c = LogCopula(*(np.where(both, x.reshape(z.shape), y) for x, y in zip(of_both, c, strict=True)))
    last = ..., slice(-1, None)
    c.value[last], c.t[last], c.t_t[last] = _log_both_below(a[last], b[last], t)
    return c


def _log_both_below(a: Array, b: Array, t: Array) -> tuple[Array, Array, Array]:
    """Return the log of the copula itself, with its two derivatives in t.

    With Owen's T function and s^2 = 1 - rho^2, the copula is

        (Phi(a) + Phi(b) - [a b < 0]) / 2 - T(a, (b / a - rho) / s) - T(b, (a / b - rho) / s).

    Its derivative in rho is the joint normal density, c phi(a) phi(b).
    """
    a, b = (np.where(score == 0, _OFF_ZERO, score) for score in (a, b))
    rho, root = 1 - t, np.sqrt(t * (2 - t))
    owen = special.owens_t(a, (b / a - rho) / root) + special.owens_t(b, (a / b - rho) / root)
    chance = (special.ndtr(a) + special.ndtr(b) - (a * b < 0)) / 2 - owen
    slope = -np.exp(log_copula_value(a, b, t) + log_normal_pdf(a) + log_normal_pdf(b)) / chance
    log_c_t = ((a - b) ** 2 / t**2 - (a + b) ** 2 / (2 - t) ** 2) / 4 - rho / root**2
    return np.log(chance), slope, slope * (log_c_t - slope)
