"""The Anderson-Darling statistic of probabilities that should be uniform.

With H their empirical distribution function, it is

    A^2 = n int_0^1 (H(t) - t)^2 / (t (1 - t)) dt.                                          (1)
"""

import numpy as np

from .._typing import Array

#: A narrower range of probability is taken as a point, since its slope would swamp the others'.
_POINT = 1e-6


def of_values(uniform: Array, weight: Array) -> Array:
    """-n - sum_i ((2i - 1) log u_i + (2n + 1 - 2i) log(1 - u_i)) / n, for each row of sorted u.

    A value of weight w stands for w equal ones, and takes their mean rank.
    """
    order = np.argsort(uniform, axis=1)
    uniform, weights = np.take_along_axis(uniform, order, axis=1), weight[order]
    twice_rank = (2 * np.cumsum(weights, axis=1) - weights) / weight.sum()
    logs = twice_rank * np.log(uniform) + (2 - twice_rank) * np.log1p(-uniform)
    return -weight.sum() - (weights * logs).sum(axis=1)


def of_limits(limits: Array, weight: Array) -> Array:
    """(1) for ranges of probability (replicates, 2, rows), each spread evenly over its range.

    That is our own extension. H is then what the model expects it to be given the record, and its
    mean is still t. Between the ends of the ranges H(t) - t = a + b t, and the integrand is

        a^2 / t + (a + b)^2 / (1 - t) - b^2.
    """
    lower, upper, share = limits[:, 0], limits[:, 1], weight / weight.sum()
    is_range = upper - lower > _POINT
    slope = np.where(is_range, share / np.where(is_range, upper - lower, 1.0), 0.0)
    # A range adds slope (t - lower) to H from its lower end, and takes off slope (t - upper) from
    # its upper.
    ends = np.hstack([lower, upper])
    order = np.argsort(ends, axis=1)
    t, to_a, to_b = (
        np.take_along_axis(part, order, axis=1)
        for part in (
            ends,
            np.hstack([np.where(is_range, -slope * lower, share), slope * upper]),
            np.hstack([slope, -slope]),
        )
    )
    a, b = np.cumsum(to_a, axis=1)[:, :-1], np.cumsum(to_b, axis=1)[:, :-1] - 1
    between = a**2 * np.diff(np.log(t)) - (a + b) ** 2 * np.diff(np.log1p(-t)) - b**2 * np.diff(t)
    # Before the first end H is 0, and after the last it is 1.
    outside = -np.log1p(-t[:, 0]) - t[:, 0] - np.log(t[:, -1]) - (1 - t[:, -1])
    return weight.sum() * (between.sum(axis=1) + outside)
