"""The fitted distribution of each cell: its return levels, their errors, and return periods."""

from typing import NamedTuple

import numpy as np

from .._families.gev import GEV
from .._optimize.linalg import quadratic_form
from .._parallel import slices
from .._typing import Array

#: The most return levels that are computed at once, since each comes with ten derivatives.
_CHUNK_LEVELS = 125_000


class CellForm(NamedTuple):
    """What the formulas need to know of a grid, beyond the numbers in each cell.

    Each method takes the cells' `location`, `slope`, `scale` and `shape`, and `at`, the covariate's
    value, as arrays that broadcast against each other. Without a covariate the slope and `at` are
    0.
    """

    param_names: tuple[str, ...]
    is_scaled: bool
    minima: bool

    @property
    def sign(self) -> float:
        return -1.0 if self.minima else 1.0

    def _gev(
        self, location: Array, slope: Array, scale: Array, shape: Array, at: Array
    ) -> list[Array]:
        """Return the GEV's parameters where the covariate is `at`, for negated minima."""
        if not self.is_scaled:
            return [self.sign * (location + slope * at), scale, shape]
        factor = np.exp(slope * at)
        return [self.sign * location * factor, scale * factor, shape]

    def periods(self, values: Array, *cells: Array) -> Array:
        """Return the return period of each value: one over the chance of a more extreme one."""
        with np.errstate(all="ignore"):
            return 1 / GEV("identity").sf(self.sign * values, self._gev(*cells))

    def levels(self, *cells: Array, exceedance: Array) -> Array:
        """Return the levels. `exceedance` is one over each period, and its axes come last."""
        columns = [np.expand_dims(v, tuple(range(-exceedance.ndim, 0))) for v in cells]
        return self.sign * GEV("identity").isf(exceedance, self._gev(*columns))

    def level_errors(self, covariance: Array, *cells: Array, exceedance: Array) -> Array:
        """Return the delta-method standard errors of `levels`.

        The `covariance` of each cell's parameters has two more axes than the other arrays.
        """
        shape, square = np.broadcast_shapes(*map(np.shape, cells)), covariance.shape[-2:]
        columns = [np.broadcast_to(v, shape).reshape(-1, 1) for v in cells]
        covariance = np.broadcast_to(covariance, shape + square).reshape(-1, 1, *square)
        errors = np.empty((len(covariance), exceedance.size))
        for part in slices(len(errors), _CHUNK_LEVELS // exceedance.size):
            gradient = self._level_gradient([v[part] for v in columns], exceedance.ravel())
            errors[part] = np.sqrt(quadratic_form(covariance[part], gradient))
        return errors.reshape(shape + exceedance.shape)

    def _level_gradient(self, cells: list[Array], exceedance: Array) -> Array:
        """Return the derivatives of the GEV's levels in each of `param_names`, on a last axis."""
        level, slope, at = GEV("identity").level(exceedance, self._gev(*cells)), cells[1], cells[-1]
        factor = np.exp(slope * at) if self.is_scaled else 1.0
        by_location = self.sign * factor * level["location"]
        by_name = {
            "location": by_location,
            "slope": at * (level.value if self.is_scaled else by_location),
            "scale": factor * level["scale"],
            "shape": level["shape"],
        }
        return np.stack([by_name[name] for name in self.param_names], axis=-1)
