"""The mean of a tail from its quantiles alone, and whether that mean is finite.

Write Q(q) for the value that is exceeded with probability q. The mean beyond Q(p) is the mean of
Q(q) over q from 0 to p (Acerbi and Tasche 2002). With q = p exp(-t), it is

    the integral of Q(p exp(-t)) exp(-t) over t from 0 to infinity.                         (1)

A heavy tail has Q growing as exp(index t), so no finite range of t holds all of (1). The integral
is therefore taken down to some rarest probability, and the tail beyond that is continued as the
generalised Pareto distribution (GPD) that passes through the last three quantiles. The shape of
that GPD is the *local index*. If it is 1 or more, (1) diverges.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._typing import Array

#: Q, for probabilities with one more leading axis than the distributions have.
Quantile = Callable[[Array], Array]

#: The probability down to which a tail is followed. While the index is under 1, the quantiles there
#: stay below 1e100, the farthest that a transform of y is inverted.
RAREST = 1e-90
#: A local index within this of 1 counts as 1. Where the probabilities are 1 - cdf, rounding moves
#: the index by about 1e-6.
_INDEX_ERROR = 1e-5
#: Quantiles that differ by less than this share of their size have reached the end of the support.
_RESOLVED = 1e-9

# The tanh-sinh rule of the module `quadrature`, with half its step. It takes (1) to about 1e-12,
# and to 1e-8 for a lognormal whose logarithm has a standard deviation of 4. Its end nodes are
# 2e-14 from 0 and 1, so that no probability is rounded to 1.
_GRID = np.linspace(-3.0, 3.0, 97)
_NODES = special.expit(np.pi * np.sinh(_GRID))
_WEIGHTS = (_GRID[1] - _GRID[0]) * np.pi * np.cosh(_GRID) * _NODES * _NODES[::-1]


def _leading(values: Array, like: Array) -> Array:
    """Return a vector as the leading axis of an array that broadcasts against `like`."""
    return values.reshape(-1, *[1] * like.ndim)


def capped_mean(quantile: Quantile, p: Array, rarest: Array | float) -> Array:
    """Return the mean beyond Q(p) of values that are capped at Q(rarest).

    It is finite for any tail, and never above the true mean. The nodes are spread over log(1 + t),
    so that they resolve both the first few units of t and the last hundred.
    """
    p, rarest = np.broadcast_arrays(p, np.minimum(rarest, p))
    span = np.log1p(np.log(p / rarest))
    t = np.expm1(span * _leading(_NODES, p))
    weights = span * _leading(_WEIGHTS, p) * (1 + t) * np.exp(-t)
    return (weights * quantile(p * np.exp(-t))).sum(axis=0) + rarest / p * quantile(rarest[None])[0]


def local_gpd(quantile: Quantile, rarest: Array) -> tuple[Array, Array]:
    """Return the shape and the scale of the GPD that continues the tail beyond Q(rarest).

    For a GPD, the gaps between quantiles that are a unit of t apart grow by the factor exp(shape)
    (Pickands 1975). Both results are NaN where the support has ended, and the shape is infinite
    where the quantiles are.
    """
    first, second, last = quantile(rarest * np.exp(_leading(np.array([2.0, 1.0, 0.0]), rarest)))
    gap = np.where(last - second > _RESOLVED * np.abs(last), last - second, np.nan)
    shape = np.where(last == np.inf, np.inf, np.log(gap / (second - first)))
    return shape, gap / special.exprel(-shape)


def tail_mean(quantile: Quantile, p: Array, rarest: Array | float) -> Array:
    """Return (1), the mean beyond Q(p). `p` has the shape of the distributions.

    The GPD adds its mean excess, scale / (1 - shape), to the share of values that were capped.
    """
    rarest = np.minimum(rarest, p)
    shape, scale = local_gpd(quantile, rarest)
    mean = capped_mean(quantile, p, rarest) + np.nan_to_num(rarest / p * scale / (1 - shape))
    return np.where(shape >= 1 - _INDEX_ERROR, np.inf, mean)
