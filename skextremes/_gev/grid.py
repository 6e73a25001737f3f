"""The GEV fits of every series of an array. Saved grids name this module."""

from dataclasses import dataclass, field

import numpy as np

from .._checks import check_periods, show
from .._data.vectors import as_covariate, as_floats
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
    periods : ndarray or None
        Those given to `fit_gev`. Without them, the next three are None too.
    level, lower, upper : ndarray or None
        The return levels and their profile limits, with a last axis of periods if those are a
        sequence. A limit is infinite if the record cannot bound it, and NaN if it cannot be found.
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
    periods: Array | None = None
    level: Array | None = None
    lower: Array | None = None
    upper: Array | None = None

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
        78-88% in records of 20 to 50 years. ``fit_gev(periods=...)`` gives limits that cover.
        """
        return self._levels(periods, covariate, error=True)

    def return_period(self, values: VectorLike, covariate: VectorLike = None) -> Array:
        """How rare each of a field of values is in its cell: the inverse of `return_level`.

        Parameters
        ----------
        values : float or array-like
            One for all cells, or one for each. Further axes in front, as of several events, are
            kept. For minima a value is undercut.
        covariate : float or array-like, optional
            As in `return_level`.

        Returns
        -------
        ndarray
            Infinite beyond the end of the support, and NaN without a value or a fit.
        """
        return self._cell_periods(values, self._covariate(covariate))

    def _covariate(self, covariate: VectorLike) -> VectorLike:
        if (covariate is None) != (self.slope is None):
            rule = "has no covariate" if self.slope is None else "needs the covariate's value"
            raise ValueError(f"This fit {rule}; got covariate={show(covariate)}.")
        return 0.0 if covariate is None else covariate

    def _location(self, at: Array) -> Array:
        return self.location if self.slope is None else self.location + self.slope * at

    def _levels(self, periods: VectorLike, covariate: VectorLike, error: bool) -> Array:
        at = self._covariate(covariate)
        checked = check_periods("periods", periods).reshape(np.shape(periods))
        return self._cell_levels(checked, at, error)

    def _cell_levels(self, periods: Array, covariate: VectorLike, error: bool) -> Array:
        at = read_by_cell(covariate, "covariate", self.shape.shape)
        return cell_levels(
            self._location(at),
            self.scale,
            self.shape,
            at,
            self.naive_cov if error else None,
            exceedance=1 / periods,
            minima=self.minima,
        )

    def _cell_periods(self, values: VectorLike, covariate: VectorLike) -> Array:
        cells, numbers = self.shape.shape, read_field(values)
        try:
            np.broadcast_to(numbers, numbers.shape[: max(numbers.ndim - len(cells), 0)] + cells)
        except ValueError:
            raise ValueError(
                f"values must be one value, or end in the axes of the cells {cells}; got shape "
                f"{numbers.shape}."
            ) from None
        location = self._location(read_by_cell(covariate, "covariate", cells))
        return cell_periods(numbers, location, self.scale, self.shape, minima=self.minima)


def read_field(values: VectorLike) -> Array:
    """Values of any shape as floats, with NaN for what is missing."""
    return as_floats(np.atleast_1d(values), "values").reshape(np.shape(values))


def read_by_cell(covariate: VectorLike, name: str, cells: tuple[int, ...]) -> Array:
    """The covariate's value in each cell, from one for all or an array."""
    at = as_covariate(covariate, missing=np.ndim(covariate) > 0, name=name)
    try:
        return np.broadcast_to(at, cells)
    except ValueError:
        raise ValueError(
            f"{name} must be one value, or one per cell {cells}; got shape {at.shape}."
        ) from None


def cell_periods(
    values: Array, location: Array, scale: Array, shape: Array, *, minima: bool
) -> Array:
    """One over the chance of a value beyond each of these. The arrays broadcast."""
    sign = -1.0 if minima else 1.0
    with np.errstate(all="ignore"):
        return 1 / GEV("identity").sf(sign * values, [sign * location, scale, shape])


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
