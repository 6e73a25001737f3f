"""`fit_gev`, and the steps by which it fits the GEV to every series of an array.

`_fit_array` holds the steps in order, and is the place to start reading. Each step takes what the
earlier ones returned:

1. Read the input (`inputs`), and take one chunk of series at a time from it (`chunks`).
2. Fit the chunk (`estimates`), and test any slope (`trend`).
3. Review its values and fits (`review`).
4. Find the profile limits of its return levels (`limits`).
5. Gather all the chunks, in the user's units (`units`), in one result (`result`, or `labelled` for
   a DataArray).

A new option is checked in `fit_gev`, and reaches every step as a field of `GridSettings`. For a new
field of the result, see `fields`.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    as_generator,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_periods,
    listing,
    show,
)
from .._data.labelled import is_labelled
from .._families.gev import GEV
from .._families.priors import check_prior
from .._parallel import map_threads
from .._review.doubt import DoubtKind
from .._typing import Array, Seed, VectorLike
from .chunks import FITTED, Grid, read_chunk
from .estimates import match_moments, maximize_each, standardize
from .fields import LEVELS, SQUARE, result_fields
from .inputs import LabelledSeries, read_arrays, read_labelled, warn_if_minima
from .labelled import LabelledGEVGrid, as_dataset, free_name, over_pieces, stated
from .limits import FITS_PER_LEVEL, FittedChunk, level_limits
from .per_cell import over_cells, read_by_cell
from .result import GEVGrid, GridSource, range_of
from .review import REVIEW_FIELDS, review_chunk, warn_of_copies, warn_of_grid
from .settings import GridSettings
from .trend import slope_pvalues
from .units import as_fields, without_overflows


def fit_gev(
    values: ArrayLike,
    axis: int = -1,
    *,
    dim: Hashable | Sequence[Hashable] | None = None,
    method: str = "mle",
    penalty: str | None = None,
    penalty_params: tuple[float, float] | None = None,
    covariate: VectorLike = None,
    scaling: VectorLike = None,
    fixed_shape: float | None = None,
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
    """Fit the GEV distribution to every series along one axis of an array.

    Use it for gridded data, such as the annual maxima of a climate model. Each cell is fitted on
    its own, with the mathematics of `GEVRegressor` and `PenalizedGEV`, but far faster than by a
    loop over the cells. A positive shape is a heavy tail.

    A series that is empty, short, constant or without a maximum gets NaN. One warning counts those
    cells, and the cells whose fits are in doubt.

    Read more in the :doc:`user guide </grids>`.

    Parameters
    ----------
    values : array-like or DataArray
        The block maxima, with an axis of time and any number of axes of cells. NaN and masked
        values are missing. A DataArray's packing and fill values are read as its attributes say.
    axis : int, default=-1
        The axis of time. Leave it unset if ``dim`` is given.
    dim : str or list of str, default=None
        The name of the dimension of time, if ``values`` is a DataArray. Several names, such as
        ``["member", "year"]``, pool those dimensions into one sample of independent values. The
        results are DataArrays too, and are lazy if ``values`` is on Dask. None uses ``axis``, and
        gives plain arrays.
    method : {"mle", "lmoments"}, default="mle"
        Whether to fit by maximum likelihood or by matching L-moments. L-moments take no
        ``penalty``, ``covariate``, ``scaling`` or ``periods``, and their covariances come from the
        bootstrap.
    penalty : {"coles-dixon", "martins-stedinger", None}, default=None
        A penalty on the shape of each cell, which steadies a short record.

        - ``"coles-dixon"`` leaves shapes up to 0 alone, penalises positive shapes the more the
          larger they are, and rules out shapes of 1 or more. The estimate is often exactly 0.
        - ``"martins-stedinger"`` is a beta prior on shapes from -0.5 to 0.5, with a mean of 0.1. It
          suits floods and rain, but not temperatures or winds, whose shapes are negative.
        - None gives plain maximum likelihood.
    penalty_params : tuple of two floats, default=None
        The constants of the penalty. For ``"coles-dixon"`` they are its power and its rate, and
        None means ``(1, 1)``. For ``"martins-stedinger"`` they are the two parameters of the beta
        distribution, and None means ``(9, 6)``.
    covariate : array-like, DataArray or str, default=None
        A variable on which the location depends linearly, as a temperature's does on warming. It is
        one series for all cells, such as the year, or it has the shape of ``values`` and differs by
        cell. With ``dim`` it may also be the name of a coordinate, or a DataArray, which is matched
        to ``values`` by its labels. None gives a stationary fit.
    scaling : array-like, DataArray or str, default=None
        A variable x that multiplies the values by ``exp(slope * x)``, as warming does rain. It
        takes the place of ``covariate``, in any of the same forms, and is the covariate of ``at``
        and of the result's methods. The values must have a true zero and one sign.
    fixed_shape : float, default=None
        A value above -1 at which to hold the shape of every cell; 0 gives the Gumbel distribution.
        ``penalty`` must then be None. None estimates the shapes.
    periods : float or array-like of float, default=None
        Return periods for which every cell gets a return level and its profile-likelihood interval,
        as the fields ``level``, ``lower`` and ``upper``. None computes no intervals; the result's
        ``return_level`` method still gives levels.
    at : float, array-like or DataArray, default=None
        The value of the covariate at which those levels hold: one for all cells, or one for each.
        It is required if ``periods`` is given with ``covariate`` or ``scaling``, and must otherwise
        be None.
    confidence : float, default=0.95
        The confidence level of the intervals for ``periods``, between 0 and 1.
    minima : bool, default=False
        Whether the values are minima rather than maxima. If True, their negatives follow the GEV
        distribution, the location is still reported with the sign of the values, and a return level
        is undercut once per return period.
    min_values : int, default=5
        The fewest values, not counting missing ones, that a series needs in order to be fitted. It
        must be at least 3.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-6
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for fitting chunks of cells. None means one, and -1 means one for each
        processor.
    progress : bool, default=False
        Whether to show a progress bar, in the terminal or the notebook.
    random_state : int, Generator or RandomState, default=None
        The seed for the bootstrap covariances of L-moment fits. Pass an int for the same result at
        every call.

    Returns
    -------
    grid : `~skextremes.results.GEVGrid` or `~skextremes.results.LabelledGEVGrid`
        The parameters, covariances and flags of every cell, with methods for return levels and
        return periods. It is labelled if ``dim`` is given. It keeps a reference to ``values``,
        from which it finds the limits of return periods and of `event_attribution`.

    See Also
    --------
    GEVRegressor : One series, with more kinds of covariate, tests and plots.
    event_attribution : Map how much the covariate changed an event.
    skextremes.preprocessing.block_maxima : Reduce a daily field to its annual maxima.

    Examples
    --------
    Sixty years of simulated maxima on a grid of 4 by 5 cells:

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
    trend, covariate = _check_trend(covariate, scaling)
    if method == "lmoments" and (prior is not None or trend is not None):
        raise ValueError("method='lmoments' takes neither a penalty nor a covariate or scaling.")
    settings = GridSettings(
        method=method,
        trend=trend,
        fixed_shape=_check_fixed_shape(fixed_shape, penalty, method),
        prior=prior,
        minima=minima,
        min_values=check_count("min_values", min_values, 3),
        max_iter=check_count("max_iter", max_iter),
        tol=check_number("tol", tol, 0),
        seed=int(as_generator(random_state).integers(2**62)) if method != "mle" else 0,
        n_jobs=n_jobs,
        progress=progress,
        periods=_check_levels(periods, at, method, trend is not None),
        confidence=check_number("confidence", confidence, 0, 1),
    )
    at = 0.0 if at is None else at
    passes = 1 + FITS_PER_LEVEL * (0 if periods is None else np.size(periods))
    if is_labelled(values) and not minima:
        warn_if_minima(values)
    if dim is None:
        array, covariate = read_arrays(values, axis, covariate, str(trend))
        at = read_by_cell(at, "at", array.shape[:-1])
        return _fit_array(array, covariate, at, settings.for_work(passes * array.size))
    if axis != -1:
        raise ValueError(f"dim names the axis of time, so axis must be left unset; got {axis}.")
    series = read_labelled(values, dim, covariate, str(trend))
    return _fit_labelled(series, at, settings.for_work(passes * series.values.size))


def _check_trend(covariate: VectorLike, scaling: VectorLike) -> tuple[str | None, VectorLike]:
    """Return the name and the value of whichever of the two arguments is given, if either is."""
    if scaling is None:
        return None if covariate is None else "covariate", covariate
    if covariate is not None:
        raise ValueError(
            "A grid has one covariate, so covariate must be None when scaling is given; got both. "
            "Use covariate for what shifts, such as a temperature, and scaling for what grows in "
            "proportion, such as rain. GEVRegressor takes both."
        )
    return "scaling", scaling


def _check_fixed_shape(fixed_shape: float | None, penalty: str | None, method: str) -> float | None:
    """Return `fixed_shape` as a float or None, after checking that it suits the other arguments."""
    if fixed_shape is None:
        return None
    if penalty is not None:
        raise ValueError(
            f"penalty acts on the shape, so it must be None when fixed_shape is set; got "
            f"{penalty!r}."
        )
    least, most = GEV.shapes.bounded
    # Where there is no mean, there are no L-moments.
    most = GEV.shapes.infinite_mean if method == "lmoments" else most
    return check_number("fixed_shape", fixed_shape, least, most)


def _check_levels(
    periods: VectorLike, at: VectorLike, method: str, has_covariate: bool
) -> Array | None:
    """Check that `periods` and `at` suit the other arguments, and return the periods as an array.

    The array has no axis if `periods` is one number. The result is None if `periods` is None.
    """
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


def _fit_array(
    values: Array, covariate: Array | None, at: Array, settings: GridSettings
) -> GEVGrid:
    """Fit every series of `values`, whose last axis is time.

    `covariate` is None, a vector over time, or an array that broadcasts against `values`. `at` is
    the covariate's value for the levels, and broadcasts against the cells.

    The results are gathered in `columns`, which holds an array for each field, with a row for each
    series. A chunk writes only its own rows, so threads can fit several chunks at once.
    """
    grid, layout, fields = Grid.of(values, covariate), settings.layout(), result_fields(settings)
    columns = {name: field.zeros(grid.n_series) for name, field in (fields | REVIEW_FIELDS).items()}
    blanks = {name: np.nan for name, field in fields.items() if field.dtype is float}
    at_each = grid.by_series(at)

    def fit_chunk(part: slice) -> dict[DoubtKind, float]:
        """Fill the rows `part` of the columns, and return the examples for the warning."""
        # 1. Read the series. Those that are not worth fitting get NaN.
        screening, chunk = read_chunk(grid, part, settings)
        _store(columns, part, screening._asdict())
        _store(columns, part.start + np.flatnonzero(screening.status != FITTED), blanks)
        if chunk is None:
            return {}
        with np.errstate(all="ignore"):
            # 2. Fit the others, and test their slopes.
            standard = standardize(chunk, layout, settings)
            if settings.method == "mle":
                found = without_overflows(maximize_each(standard.batch), standard)
            else:
                found = match_moments(standard.batch, settings)
            tests = slope_pvalues(chunk, standard, found, settings)
            # 3. Review the values and the fits.
            review = review_chunk(chunk, standard, found, settings)
            # 4. Find the limits of the return levels.
            fitted = FittedChunk(standard, found.coef, found.naive, settings.confidence)
            limits = level_limits(fitted, at_each[chunk.rows], settings)
            estimates = as_fields(found, standard, settings)
            _store(columns, chunk.rows, estimates | tests | review.fields | limits)
        return review.examples

    examples: dict[DoubtKind, float] = {}
    for more in map_threads(fit_chunk, grid.parts(), settings.n_jobs, settings.progress):
        examples = more | examples

    # 5. Warn, and make the result, which computes its own levels.
    warn_of_copies(grid, columns["converged"])
    warn_of_grid(columns, examples, grid, at_each, settings.max_iter)
    arrays: dict[str, Any] = {"slope": None}
    for name in fields:
        arrays[name] = columns[name].reshape(values.shape[:-1] + columns[name].shape[1:])
    result = GEVGrid(
        **arrays,
        param_names=settings.param_names,
        minima=settings.minima,
        periods=settings.periods,
        _covariate_range=None if covariate is None else range_of(covariate),
        _is_scaled=settings.is_scaled,
        _source=GridSource(values, covariate, settings),
    )
    if settings.periods is not None:
        result.level = result.return_level(settings.periods, None if covariate is None else at)
        # The limits of one series for one period are plain numbers, and not arrays without axes.
        result.lower, result.upper = arrays["lower"][()], arrays["upper"][()]
    return result


def _store(columns: dict[str, Array], rows: Array | slice, new: dict[str, Any]) -> None:
    """Write each of the `new` values into these rows of the column of the same name."""
    for name, values in new.items():
        columns[name][rows] = values


def _fit_labelled(
    series: LabelledSeries, at: VectorLike, settings: GridSettings
) -> LabelledGEVGrid:
    """Apply `_fit_array` to a DataArray, or lazily to each of its pieces on Dask."""
    values, covariate = series
    at = over_cells(cells := series.cells, at, "at")
    if not set(at.dims) <= set(cells.dims):
        raise ValueError(
            f"at must have no dimension but those of the cells; got {listing(at.dims)}."
        )
    period = free_name("period", values)
    fields = result_fields(settings, period)
    function = partial(_fit_piece, names=list(fields), settings=settings)
    arrays = dict(zip(fields, over_pieces(function, series, [at], fields.values()), strict=True))
    units = {"units": values.attrs["units"]} if "units" in values.attrs else {}
    for name in arrays.keys() & {"location", "scale", *LEVELS}:
        arrays[name].attrs = dict(units)
    labels: dict[str, Array] = dict.fromkeys(SQUARE, np.array(settings.param_names))
    if settings.periods is not None:
        labels[period] = settings.periods
    attrs: dict[str, Any] = {"minima": int(settings.minima)}
    if settings.is_scaled:
        attrs["scaling"] = 1
    if covariate is not None and covariate.chunks is None:
        attrs["covariate_range"] = list(range_of(covariate.to_numpy().astype(float, copy=False)))
    if settings.periods is not None:
        attrs |= stated(settings.confidence, {} if covariate is None else {"at": at})
    dataset = as_dataset(arrays, attrs).assign_coords(labels)
    return LabelledGEVGrid(dataset, _source=GridSource(values, covariate, settings))


def _fit_piece(
    values: Array, covariate: Array | None, at: Array, *, names: list[str], settings: GridSettings
) -> tuple[Array, ...]:
    """Fit one piece of a DataArray, and return the fields called `names` as plain arrays."""
    result = _fit_array(values, covariate, at, settings)
    return tuple(getattr(result, name) for name in names)
