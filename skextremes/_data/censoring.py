"""Making limits of exact values: cutting off one side of a record, or allowing for its rounding."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

#: In steps. A threshold this near a recordable value is that value, but for floating-point error.
ON_A_STEP = 1e-6


class Cut(NamedTuple):
    """A level that parts a record's low values from its high ones."""

    level: float
    #: Whether a value that equals it is among the low ones.
    takes_equal: bool = False

    @classmethod
    def at_median(cls, values: Array, side: str) -> "Cut":
        """For censoring "below" or "above" it.

        A value at the median is censored too. Left exact, it would let the support end at the
        threshold, with a spike on that value. But where most values are tied at an end of the
        record, the cut only parts them from the rest.
        """
        median, higher = float(np.median(values)), values[values > values.min()]
        if median == values.min() and len(higher):
            return cls(float(higher.min()))
        return cls(median, side == "below" and median < values.max())

    def is_low(self, values: Array) -> Array:
        return values <= self.level if self.takes_equal else values < self.level

    def edge(self, recorded: float, step: float) -> float:
        """Midway between the recordable values on its two sides; `recorded` is any such value."""
        if not step:
            return self.level
        steps = (self.level - recorded) / step + (ON_A_STEP if self.takes_equal else -ON_A_STEP)
        return float(recorded + step * (np.ceil(steps) - 0.5))


def cut_limits(
    values: Array, below: Cut | None = None, above: Cut | None = None, step: float = 0.0
) -> Array:
    """The limits (2, rows) of values that are censored under one cut, and over the other.

    A value that is rounded to a `step` stands for all within half a step.
    """
    lower, upper = values - step / 2, values + step / 2
    if below is not None and (low := below.is_low(values)).any():
        last = values[low].max()
        lower[low], upper[low] = -np.inf, max(below.edge(last, step), last + step / 2)
    if above is not None and (high := ~above.is_low(values)).any():
        lower[high], upper[high] = above.edge(values[high].min(), step), np.inf
    return np.array([lower, upper])
