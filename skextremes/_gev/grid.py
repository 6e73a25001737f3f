"""The GEV fits of every series of an array. Saved grids name this module."""

from dataclasses import dataclass, field

import numpy as np

from .._checks import check_periods, show
from .._data.vectors import as_covariate
from .._families.gev import GEV
from .._optimize.linalg import quadratic_form
from .._parallel import slices
from .._saving.versioned import Versioned
from .._typing import Array, VectorLike

#: Levels that are worked out at once. Each has ten derivatives.
_CHUNK_LEVELS = 125_000


@dataclass(eq=False)
class GEVGrid(Versioned):
    """The result of `fit_gev`. Every array has the shape of the input without its time axis.

    With ``dim``, it is a `LabelledGEVGrid`.

    Attributes
    ----------
    location, scale, shape : ndarray
        NaN where there is no fit. With a covariate, `location` is its value at covariate 0.
    slope : ndarray or None
        Change in the location per unit of the covariate.
    log_likelihood : ndarray
        Without the penalty.
    converged : ndarray of bool
    n_values : ndarray of int
        Values that are not missing.
    param_names : tuple of str
        The order of the last two axes of the covariances.
    naive_cov, sandwich_cov : ndarray
        As the estimators' ``naive_cov_`` and ``sandwich_cov_``; for L-moments, both by bootstrap.
    minima : bool
    doubtful : ndarray of bool
        Where an estimator fitted to that series alone would have ``doubts_``, as it does without
        a maximum. Series that are empty, short or constant are not fitted, and are False.
    """

    location: Array
    slope: Array | None
    scale: Array
    shape: Array
    log_likelihood: Array
    converged: Array
    n_values: Array
    param_names: tuple[str, ...]
    naive_cov: Array = field(repr=False)
    sandwich_cov: Array = field(repr=False)
    minima: bool = False
    doubtful: Array = field(default_factory=lambda: np.zeros(0, dtype=bool), repr=False)

    def __repr__(self) -> str:
        return f"<GEVGrid of shape {self.shape.shape}, {self.converged.sum():,} series fitted>"

    @property
    def standard_errors(self) -> dict[str, Array]:
        """Each parameter's standard error, from ``naive_cov``."""
        return {name: np.sqrt(self.naive_cov[..., j, j]) for j, name in enumerate(self.param_names)}

    def return_level(self, periods: VectorLike, covariate: VectorLike = None) -> Array:
        """Return levels, with a last axis of periods if `periods` is a sequence.

        A fit with a covariate needs its value: a number, or an array over the cells.
        """
        return self._levels(periods, covariate, error=False)

    def return_level_se(self, periods: VectorLike, covariate: VectorLike = None) -> Array:
        """Delta-method standard errors of `return_level`.

        The error of a long-period level is skewed, so two standard errors either way cover only
        80-88% in records of 30 to 50 years. `PenalizedGEV` gives profile intervals.
        """
        return self._levels(periods, covariate, error=True)

    def _levels(self, periods: VectorLike, covariate: VectorLike, error: bool) -> Array:
        if (covariate is None) != (self.slope is None):
            rule = "has no covariate" if self.slope is None else "needs the covariate's value"
            raise ValueError(f"This fit {rule}; got covariate={show(covariate)}.")
        checked = check_periods("periods", periods).reshape(np.shape(periods))
        return self._cell_levels(checked, 0.0 if covariate is None else covariate, error)

    def _cell_levels(self, periods: Array, covariate: VectorLike, error: bool) -> Array:
        at = as_covariate(covariate, missing=np.ndim(covariate) > 0)
        try:
            at = np.broadcast_to(at, self.shape.shape)
        except ValueError:
            raise ValueError(
                f"covariate must be one value, or one per cell {self.shape.shape}; got shape "
                f"{at.shape}."
            ) from None
        location = self.location if self.slope is None else self.location + self.slope * at
        return cell_levels(
            location,
            self.scale,
            self.shape,
            at,
            self.naive_cov if error else None,
            exceedance=1 / periods,
            minima=self.minima,
        )


def cell_levels(
    location: Array,
    scale: Array,
    shape: Array,
    at: Array,
    covariance: Array | None = None,
    *,
    exceedance: Array,
    minima: bool,
) -> Array:
    """The return levels, or given the covariance their errors, with the axes of `exceedance` last.

    The arrays broadcast. `location` is that where the covariate is `at`.
    """
    family, sign = GEV("identity"), -1.0 if minima else 1.0
    cells = np.broadcast_shapes(*map(np.shape, (location, scale, shape, at)))
    at, *params = (np.broadcast_to(v, cells).ravel() for v in (at, sign * location, scale, shape))
    if covariance is not None:
        square = covariance.shape[-2:]
        covariance = np.broadcast_to(covariance, cells + square).reshape(len(at), *square)
    result = np.empty((len(at), exceedance.size))
    for part in slices(len(at), _CHUNK_LEVELS // exceedance.size):
        columns = [values[part, None] for values in params]
        if covariance is None:
            result[part] = sign * family.isf(exceedance.ravel(), columns)
            continue
        level = family.level(exceedance.ravel(), columns)
        by_location = sign * level["location"]
        has_slope = covariance.shape[-1] > len(params)
        by_slope = [by_location * at[part, None]] if has_slope else []
        gradient = np.stack([by_location, *by_slope, level["scale"], level["shape"]], axis=-1)
        result[part] = np.sqrt(quadratic_form(covariance[part, None], gradient))
    return result.reshape(cells + exceedance.shape)
