"""Taking some of the rows that two numbers describe, wherever the predictors broadcast."""

from collections.abc import Sequence
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from .._typing import Array


class Selection(NamedTuple):
    """Some of the rows of one series or many, with their limits and predictors."""

    #: Where they lie in any array over all the rows.
    place: tuple[EllipsisType | Array, ...]
    lower: Array
    upper: Array
    predictors: list[Array]

    @classmethod
    def of(cls, y: Array, predictors: Sequence[Array]) -> "Selection":
        return cls((...,), y[..., 0, :], y[..., 1, :], list(predictors))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(self.lower, *self.predictors).shape

    def where(self, marked: Array) -> "Selection":
        """If one record serves every series, a constant predictor stays one number a series."""
        arrays = [self.lower, self.upper, *self.predictors]
        index: tuple[EllipsisType | Array, ...] = (...,)
        if marked.size == marked.shape[-1] and not marked.all():
            index = (..., np.flatnonzero(marked))
            arrays = [a if a.shape[-1] == 1 else a[index] for a in arrays]
        elif not marked.all():
            index, shape = (..., *np.nonzero(marked)), self.shape
            arrays = [np.broadcast_to(a, shape)[index] for a in arrays]
        return Selection(index, arrays[0], arrays[1], arrays[2:])
