"""From the argument `threshold` to the rows of a point process."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import check_number
from .._data.observations import Observations, weighted_quantiles
from .._data.table import Table
from .._typing import Array
from .._warnings import warn

#: The default threshold is passed by this share of the rows.
_DEFAULT_SHARE = 0.05
#: One for each parameter.
_FEWEST_PEAKS = 3


class Thresholded(NamedTuple):
    data: Observations
    #: The position of the column of thresholds; None if there is one for all rows.
    column: int | None


def apply_threshold(
    threshold: float | str | None, table: Table, data: Observations, sign: float
) -> Thresholded:
    """The rows with their thresholds. `sign` is -1 for minima."""
    column, level = None, np.empty(len(data.y))
    if isinstance(threshold, str):
        level = table.numbers(column := table.position(threshold, "threshold"))
    elif threshold is None:
        level[:] = sign * _default_threshold(sign * data.y, data.weights())
    elif np.ndim(threshold) or isinstance(threshold, dict):
        raise ValueError(
            f"threshold must be a number or the name of a column of X; got a "
            f"{type(threshold).__name__}. Put a threshold that varies in X, where it stays with "
            "its rows."
        )
    else:
        level[:] = check_number("threshold", threshold)
    is_peak = sign * data.y > sign * level
    count = max(float(is_peak.sum()), float(data.weights() @ is_peak))
    if count < _FEWEST_PEAKS and threshold is not None:
        raise ValueError(
            f"y must {'exceed' if sign > 0 else 'be below'} threshold={threshold!r} in at least "
            f"{_FEWEST_PEAKS} rows, but does in {count:g}; it runs from {data.y.min():g} to "
            f"{data.y.max():g}."
        )
    return Thresholded(replace(data, y=np.where(is_peak, data.y, level), threshold=level), column)


def _default_threshold(y: Array, weight: Array) -> float:
    """The 95% quantile; or if that leaves too few peaks, the highest value that leaves enough."""
    (quantile,) = weighted_quantiles(y, weight, np.array([1 - _DEFAULT_SHARE]))
    weight = weight / min(weight.mean(), 1.0)
    if weight @ (y > quantile) >= _FEWEST_PEAKS:
        return float(quantile)
    values, number = np.unique(y, return_inverse=True)
    beyond = weight.sum() - np.cumsum(np.bincount(number, weight))
    warn(
        f"Under {_FEWEST_PEAKS} values of y pass its {1 - _DEFAULT_SHARE:.0%} quantile, so a "
        "milder threshold was taken; see threshold_. y must hold every observation of a series."
    )
    return float(values[max(int(np.sum(beyond >= _FEWEST_PEAKS)) - 1, 0)])
