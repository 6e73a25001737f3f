"""Making limits of exact values: cutting off one side of a record, or allowing for its rounding."""

import numpy as np

from .._typing import Array

#: In steps. A threshold this near a recordable value is that value, but for floating-point error.
ON_A_STEP = 1e-6


def median_threshold(values: Array) -> float:
    """The median; or, where that is the least value and so has none below it, the next value up."""
    median, higher = float(np.median(values)), values[values > values.min()]
    return median if median > values.min() or not len(higher) else float(higher.min())


def cut_limits(values: Array, below: float, above: float, step: float = 0.0) -> Array:
    """The limits (2, rows) of values that are censored under `below`, and from `above` up.

    A value that is rounded to a `step` stands for all within half a step. A threshold then falls on
    the edge between the last recordable value on one side of it and the first on the other.
    """
    lower, upper = values - step / 2, values + step / 2
    if (low := values < below).any():
        lower[low], upper[low] = -np.inf, _edge(below, values[low].max(), step)
    if (high := values >= above).any():
        lower[high], upper[high] = _edge(above, values[high].min(), step), np.inf
    return np.array([lower, upper])


def _edge(threshold: float, recorded: float, step: float) -> float:
    """Half a step under the first recordable value at or above the threshold."""
    if not step:
        return threshold
    steps = np.ceil((threshold - recorded) / step - ON_A_STEP)
    return recorded + step * (max(steps, 1) if recorded < threshold else steps) - step / 2
