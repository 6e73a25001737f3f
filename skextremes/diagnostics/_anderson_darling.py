"""The Anderson-Darling statistic, of exact values and of censored ones.

If the model is right, the n fitted probabilities of the values are uniform. With H their empirical
distribution function, the statistic is

    A^2 = n int_0^1 (H(t) - t)^2 / (t (1 - t)) dt.                                          (1)
"""

import numpy as np

from .._typing import Array

#: A value at or beyond an end of the support counts as this rare, which keeps the statistic finite.
LEAST_TAIL = 1e-15
#: A narrower range of probability counts as a point, or its slope in H would swamp the others.
_POINT = 1e-6


def statistic_of_values(uniform: Array, weight: Array) -> Array:
    """Return the statistic (1) of each replicate of the probabilities, (replicates, rows).

    With the probabilities u in ascending order, it is

        -n - sum_i ((2i - 1) log u_i + (2n + 1 - 2i) log(1 - u_i)) / n.

    A value of weight w stands for w equal values, and takes their mean rank.
    """
    order = np.argsort(uniform, axis=1)
    uniform, weights = np.take_along_axis(uniform, order, axis=1), weight[order]
    twice_rank = (2 * np.cumsum(weights, axis=1) - weights) / weight.sum()
    logs = twice_rank * np.log(uniform) + (2 - twice_rank) * np.log1p(-uniform)
    return -weight.sum() - (weights * logs).sum(axis=1)


def statistic_of_limits(limits: Array, weight: Array) -> Array:
    """Return the statistic (1) of each replicate of censored values. This is our own extension.

    `limits` is (replicates, 2, rows), and holds the fitted probabilities at both limits of each
    value. Each value is spread evenly over that range. H is then the model's expectation, given the
    censored record, of the uncensored H, and its mean is still t. Between consecutive ends of
    ranges H(t) - t = a + b t, so the integrand is

        a^2 / t + (a + b)^2 / (1 - t) - b^2.
    """
    lower, upper, share = limits[:, 0], limits[:, 1], weight / weight.sum()
    is_range = upper - lower > _POINT
    slope = np.where(is_range, share / np.where(is_range, upper - lower, 1.0), 0.0)
    # A range adds slope (t - lower) to H for t above its lower end, and subtracts slope (t - upper)
    # for t above its upper end.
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
