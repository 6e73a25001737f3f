"""A covariate that differs by cell, and is standardised in each."""

from typing import NamedTuple

import numpy as np

from .._terms.linear import CONSTANT_SHARE
from .._typing import Array


class CellCovariate(NamedTuple):
    """z = (x - center) / spread, over the steps at which the cell has a value; and 0 elsewhere."""

    standard: Array
    center: Array
    #: NaN where x does not vary.
    spread: Array

    @classmethod
    def of(cls, x: Array, present: Array) -> "CellCovariate":
        if (lacking := np.isnan(x) & present).any():
            raise ValueError(
                "covariate must be finite wherever values has a value; got NaN at step "
                f"{lacking.any(axis=0).argmax()} of a cell. Set the values there to NaN too."
            )
        counts = np.maximum(present.sum(axis=1), 1)
        center = np.where(present, x, 0.0).sum(axis=1) / counts
        deviation = np.where(present, x - center[:, None], 0.0)
        spread = np.sqrt((deviation**2).sum(axis=1) / counts)
        spread = np.where(spread > CONSTANT_SHARE * np.abs(center), spread, np.nan)
        return cls(deviation / spread[:, None], center, spread)

    @property
    def is_constant(self) -> Array:
        return np.isnan(self.spread)

    def design(self, rows: Array) -> Array:
        """(series, 2, steps): the intercept and z."""
        standard = self.standard[rows]
        return np.stack([np.ones_like(standard), standard], axis=1)

    def restore_units(self, params: Array, covariances: list[Array]) -> None:
        """In place, from a + b z to (a - b center / spread) + (b / spread) x. V becomes J V J'."""
        jacobian = np.tile(np.eye(params.shape[1]), (len(params), 1, 1))
        jacobian[:, 0, 1], jacobian[:, 1, 1] = -self.center / self.spread, 1 / self.spread
        params[:] = (jacobian @ params[..., None])[..., 0]
        for covariance in covariances:
            covariance[:] = jacobian @ covariance @ jacobian.transpose(0, 2, 1)
