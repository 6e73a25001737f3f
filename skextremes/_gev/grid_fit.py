"""`fit_gev`: fitting the GEV to every series of an array at once."""

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    as_generator,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_periods,
    show,
)
from .._data.labelled import is_labelled
from .._model.priors import check_prior
from .._typing import Array, Seed, VectorLike
from .grid import GEVGrid, read_by_cell
from .grid_arrays import GridSettings, fit_arrays
from .grid_labelled_fit import fit_labelled, warn_unless_time_is_last


def fit_gev(
    values: ArrayLike,
    axis: int = -1,
    *,
    dim: Hashable | None = None,
    method: str = "mle",
    penalty: str | None = None,
    penalty_params: tuple[float, float] | None = None,
    covariate: VectorLike = None,
    periods: VectorLike = None,
    at: VectorLike = None,
    confidence: float = 0.95,
    minima: bool = False,
    min_values: int = 5,
    max_iter: int = 100,
    tol: float = 1e-6,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: Seed = None,
) -> GEVGrid:
    """Fit the GEV to each series along one axis of an array.

    Parameters
    ----------
    values : array-like
        NaN and masked values are missing.
    axis : int, default=-1
        The axis of time.
    dim : str, optional
        Its name instead, if `values` is a DataArray. The results are then labelled, and lazy if
        `values` is on Dask.
    method : {"mle", "lmoments"}, default="mle"
    penalty : {None, "coles-dixon", "martins-stedinger"}, default=None
    penalty_params : pair of float, optional
        As in `PenalizedGEV`.
    covariate : array-like, optional
        The location is linear in it. It is one series for all cells, such as the year; or it
        differs by cell, and has the shape of `values`. With `dim` it may be the name of a
        coordinate, or a DataArray, which is matched to `values` by its labels.
    periods : float or sequence of float, optional
        Return periods whose levels, with their profile limits, are wanted in every cell. They are
        the intervals of `GEVRegressor.return_level`, and need ``method="mle"``.
    at : float or array-like, optional
        With `periods` and a `covariate`, its value at which the levels hold: one for all cells, or
        one for each.
    confidence : float, default=0.95
        Of those limits.
    minima : bool, default=False
    min_values : int, default=5
        Series with fewer values are not fitted.
    max_iter : int, default=100
    tol : float, default=1e-6
        As in `GEVRegressor`.
    n_jobs : int, optional
        Threads.
    progress : bool, default=False
        Show a progress bar, on standard error or in the notebook.
    random_state : int, Generator or None
        For the bootstrap covariance of L-moment fits.

    Returns
    -------
    GEVGrid or LabelledGEVGrid
        Arrays ``location, scale, shape, log_likelihood, converged, doubtful``, covariances, and
        ``return_level(periods)``; with `periods`, also ``level, lower, upper``. A series that is
        empty, short, constant or without a maximum has NaN and ``converged=False``. One warning
        counts those, and the doubtful ones by cause.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import fit_gev
    >>> maxima = np.random.default_rng(0).gumbel(30, 8, size=(60, 4, 5))
    >>> fit_gev(maxima, axis=0).return_level([10, 100]).shape
    (4, 5, 2)
    >>> fit = fit_gev(maxima, axis=0, periods=100)
    >>> print(f"{fit.level[0, 0]:.0f}, from {fit.lower[0, 0]:.0f} to {fit.upper[0, 0]:.0f}")
    88, from 65 to 160
    """
    check_choice("method", method, ("mle", "lmoments"))
    check_flag("minima", minima)
    prior = check_prior(penalty, penalty_params)
    if method == "lmoments" and (prior is not None or covariate is not None):
        raise ValueError("method='lmoments' takes neither a penalty nor a covariate.")
    settings = GridSettings(
        method,
        prior,
        minima,
        check_count("min_values", min_values, 3),
        check_count("max_iter", max_iter),
        check_number("tol", tol, 0),
        int(as_generator(random_state).integers(2**62)) if method != "mle" else 0,
        n_jobs,
        progress,
        _check_levels(periods, at, method, covariate is not None),
        check_number("confidence", confidence, 0, 1),
    )
    at = 0.0 if at is None else at
    if dim is not None:
        if axis != -1:
            raise ValueError(f"dim names the axis of time, so axis must be left unset; got {axis}.")
        return fit_labelled(values, dim, covariate, at, settings)
    if is_labelled(values) and axis == -1:
        warn_unless_time_is_last(values)
    array = _series_last(values, axis)
    if np.ndim(covariate) > 1:
        if is_labelled(values) and is_labelled(covariate):
            raise ValueError(
                "With a DataArray as covariate, pass dim, so that its labels are used."
            )
        covariate = _like_values(covariate, axis, array)
    at = read_by_cell(at, "at", array.shape[:-1])
    return fit_arrays(array, covariate, at, settings.for_values(array.size))


def _check_levels(
    periods: VectorLike, at: VectorLike, method: str, has_covariate: bool
) -> Array | None:
    """The periods, as one number or a vector."""
    if at is not None and (periods is None or not has_covariate):
        raise ValueError(
            "at is the covariate's value for the levels of periods, and needs both; got "
            f"{show(at)}."
        )
    if periods is None:
        return None
    if method != "mle":
        raise ValueError(
            f"periods gives profile limits, which need method='mle'; got {method!r}. Use the "
            "result's return_level and return_level_se."
        )
    if has_covariate and at is None:
        raise ValueError(
            "With a covariate, periods needs at: the covariate's value at which the levels hold, "
            "such as its last; got None."
        )
    return check_periods("periods", periods).reshape(np.shape(periods))


def _series_last(values: ArrayLike, axis: int) -> Array:
    parts = values if isinstance(values, list | tuple) else [values]
    masked = any(map(np.ma.isMaskedArray, parts))
    try:
        array = np.ma.asanyarray(values) if masked else np.asarray(values)
    except ValueError:
        raise ValueError("values must be rectangular; pad shorter series with NaN.") from None
    if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
        raise ValueError(
            f"axis must be an axis of values, which has shape {array.shape}; got {show(axis)}."
        )
    return np.moveaxis(array, axis, -1)


def _like_values(covariate: VectorLike, axis: int, array: Array) -> Array:
    """A covariate that differs by cell, with its time last as in `array`."""
    given, shape = np.asanyarray(covariate), np.moveaxis(array, -1, axis).shape
    fits = given.ndim == len(shape) and all(
        a in (1, b) for a, b in zip(given.shape, shape, strict=True)
    )
    if not fits or given.shape[axis] != shape[axis]:
        raise ValueError(
            f"covariate must be one-dimensional, or have the shape of values, {shape}; got "
            f"{given.shape}."
        )
    return np.moveaxis(given, axis, -1)
