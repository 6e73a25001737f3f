"""Which rows of y are peaks over the threshold."""

import numpy as np

from .._data.censoring import ON_A_STEP
from .._data.limits import limits_as_floats
from .._data.vectors import read_weights
from .._typing import VectorLike
from .._warnings import warn

#: One interval, such as a storm from the archives, is no grid. Rounding gives most rows one width.
_SHARE_ROUNDED = 0.5


def exceedance_weights(
    y: VectorLike, sample_weight: VectorLike, threshold: float, purpose: str
) -> VectorLike:
    """The weights, made zero where y is known to be at or below the threshold."""
    lower, upper = limits_as_floats(y)
    width = np.subtract(upper, lower, out=np.zeros(len(lower)), where=np.isfinite(lower))
    slack = ON_A_STEP * np.where(np.isfinite(width), width, 0.0)
    below = (upper - slack <= threshold) & np.isfinite(upper) & (lower <= upper)
    if not below.any():
        return sample_weight
    if below.all():
        raise ValueError(
            f"y must exceed threshold={threshold:g}; its largest value is {upper.max():g}."
        )
    warn(
        f"{below.sum()} of {len(below)} values of y are at or below threshold={threshold:g}, and "
        f"are left out of {purpose}."
    )
    weight = read_weights(sample_weight, len(below))
    return ~below * (1.0 if weight is None else weight)


def threshold_on_an_edge(y: VectorLike, threshold: float) -> float:
    """The threshold; or, if y is rounded, the first edge of a step at or above it.

    Of the values within a step that holds the threshold, the record cannot say which are peaks. To
    take all of them, or none, as the peaks over that threshold would bias the shape.
    """
    lower, upper = limits_as_floats(y)
    closed = np.flatnonzero(np.isfinite(lower) & np.isfinite(upper) & (upper > threshold))
    if not len(closed):
        return threshold
    first = closed[upper[closed].argmin()]
    widths, step = upper[closed] - lower[closed], upper[first] - lower[first]
    if step <= 0 or np.mean(np.abs(widths - step) < ON_A_STEP * step) < _SHARE_ROUNDED:
        return threshold
    edge = float(upper[first] - step * np.floor((upper[first] - threshold) / step + ON_A_STEP))
    if abs(edge - threshold) < ON_A_STEP * step:
        return threshold
    warn(
        f"y is rounded to steps of {step:.3g}, and threshold={threshold:g} falls within one. So "
        f"the fit is of the peaks over {edge:.7g}, where the next step begins. Pass "
        f"threshold={edge:.7g} to say so."
    )
    return edge
