"""Reading the input of `fit_gev`, down to the chunks of series that are fitted.

A *series* holds the values of one cell, with one value or NaN at each *step* of time. The first
part of this module brings arrays and DataArrays to one form, which has time as its last axis. The
second reads that form as a `Grid`, and takes one `Chunk` of series at a time from it.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import listing, show
from .._data.labelled import OF_MINIMA, Labelled, is_labelled, time_coordinates, xarray
from .._data.observations import Observations
from .._data.table import Schema, Table
from .._data.vectors import as_covariate, as_floats, read_vector
from .._memory import expect_temporaries
from .._review.codes import isolated_code
from .._review.records import Records
from .._terms.linear import CONSTANT_SHARE, LinearTerm
from .._terms.reader import TermReader
from .._typing import Array, VectorLike
from .._warnings import warn
from .labelled import dates_as_years, on_labels_of, over_cells
from .result import read_by_cell

#: A dimension counts as time if its labels are dates, or if its name matches this pattern.
_TIME_NAME = re.compile("time|year|date|block|^t$|^yrs?$", re.IGNORECASE)
#: What can become of a series, as words that follow a count in the warning: "12 too short".
STATUSES = (
    "fitted",
    "empty",
    "too short",
    "constant",
    "with a constant covariate",
    "with no interior maximum",
    "with no interior maximum in sight after max_iter={max_iter} iterations",
    "that ran out of iterations at max_iter={max_iter}",
)
#: The number of each status. `NO_MAXIMUM` and those after it mean that a fit was tried and failed.
FITTED, EMPTY, SHORT, CONSTANT, NO_SLOPE, NO_MAXIMUM, RUNAWAY, EXHAUSTED = range(len(STATUSES))


class GridSettings(NamedTuple):
    """The checked options of `fit_gev`, from which every step of the fit reads what it needs.

    A new option that is the same for all cells is one more field here. Most fields are the
    arguments of the same name. The others are:

    - `prior`: the name and the two constants of the penalty on the shape, or None.
    - `seed`: the seed of the L-moment bootstrap. Every chunk uses the same one, so that no result
      depends on how the array is cut.
    - `periods`: an array with no axis or one, or None if no levels are wanted.
    - `whole_work`: the number of likelihood terms in the whole array, or 0 if they are too few for
      the compiled loops. A small chunk or Dask piece of a large array then still uses those loops.
    """

    method: str
    prior: tuple[str, float, float] | None
    minima: bool
    min_values: int
    max_iter: int
    tol: float
    seed: int
    n_jobs: int | None
    progress: bool
    periods: Array | None
    confidence: float
    whole_work: float = 0


def read_arrays(
    values: ArrayLike, axis: int, covariate: VectorLike, at: VectorLike
) -> tuple[Array, VectorLike, Array]:
    """Return `values` and `covariate` with time as their last axis, and `at` for each cell."""
    if is_labelled(values) and axis == -1:
        _warn_unless_time_is_last(values)
    array = _series_last(values, axis)
    if np.ndim(covariate) > 1:
        if is_labelled(values) and is_labelled(covariate):
            raise ValueError(
                "With a DataArray as covariate, pass dim, so that its labels are used."
            )
        covariate = _like_values(covariate, axis, array)
    return array, covariate, read_by_cell(at, "at", array.shape[:-1])


def _series_last(values: ArrayLike, axis: int) -> Array:
    """Return `values` as an array, masked if they are, with the axis of time moved to the end."""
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
    """Check the shape of a covariate that differs by cell, and move its axis of time to the end.

    `array` holds the values, whose axis of time has already been moved from `axis` to the end.
    """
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


def read_labelled(
    values: Labelled, dim: Hashable, covariate: VectorLike, at: VectorLike
) -> tuple[list[Labelled], Labelled]:
    """Return a list of `values` and any covariate, and then `at`, as DataArrays on the same labels.

    Arrays that are on Dask come back cut into matching pieces, each of which holds whole series.
    """
    if not is_labelled(values) or not isinstance(values, xarray().DataArray):
        raise TypeError(f"With dim, values must be a DataArray; got a {type(values).__name__}.")
    if dim not in values.dims:
        raise ValueError(f"dim must be one of {listing(values.dims)}; got {show(dim)}.")
    cells = values.isel({dim: slice(0)}).count(dim)
    at = over_cells(cells, at, "at")
    if not set(at.dims) <= set(cells.dims):
        raise ValueError(
            f"at must have no dimension but those of the cells; got {listing(at.dims)}."
        )
    series = [values] if covariate is None else [values, _read_covariate(values, dim, covariate)]
    if any(array.chunks is not None for array in (at, *series)):
        series = [a if a.chunks is None else a.chunk({dim: -1}) for a in series]
        *series, at = xarray().unify_chunks(*series, at)
    return series, at


def _read_covariate(values: Labelled, dim: Hashable, covariate: VectorLike) -> Labelled:
    """Return the covariate as a DataArray of numbers on the labels of `values`.

    It may be given as the name of a coordinate, a Series, an array or a DataArray.
    """
    if isinstance(covariate, str):
        if covariate not in values.coords:
            raise ValueError(
                f"covariate must name a coordinate of values, among {listing(values.coords)}; got "
                f"{covariate!r}."
            )
        covariate = values[covariate]
    if _shares_labels(covariate, values.indexes.get(dim)):
        covariate = covariate.rename_axis(dim).to_xarray()
    if not is_labelled(covariate):
        dims = values.dims if np.ndim(covariate) > 1 else (dim,)
        covariate = np.asanyarray(covariate)
        if np.shape(covariate) != (shape := tuple(values.sizes[name] for name in dims)):
            raise ValueError(
                f"covariate must have the shape {shape} of {listing(dims)}, or be a DataArray; got "
                f"shape {np.shape(covariate)}."
            )
        covariate = xarray().DataArray(covariate, dims=dims)
    if dim not in covariate.dims or not set(covariate.dims) <= set(values.dims):
        raise ValueError(
            f"covariate must have the dimension {dim!r}, and none that values lacks; got "
            f"{listing(covariate.dims)}."
        )
    return dates_as_years(on_labels_of(values, covariate, "covariate"))


def _shares_labels(covariate: VectorLike, labels: pd.Index | None) -> bool:
    """Return whether the covariate is a Series whose index holds some of these labels of time.

    Such a Series is matched to the values by its labels. Any other, and one whose index is just 0,
    1, 2, ..., is matched by position.
    """
    if not isinstance(covariate, pd.Series) or labels is None:
        return False
    is_numbered = covariate.index.equals(pd.RangeIndex(len(covariate)))
    return not is_numbered and bool(labels.isin(covariate.index).any())


def warn_if_minima(values: Labelled) -> None:
    """Warn if a DataArray that is about to be fitted as maxima holds block minima."""
    if values.encoding.get(OF_MINIMA):
        warn(
            "values came from block_maxima(minima=True) but are fitted as maxima, so the levels "
            "are those of the mildest blocks. For the severest, pass minima=True here too."
        )


def _warn_unless_time_is_last(values: Labelled) -> None:
    """Warn if a DataArray is to be fitted along a last dimension that does not look like time."""
    if not isinstance(values, xarray().DataArray) or values.ndim < 2:
        return
    times = [values[name].dims[0] for name in time_coordinates(values)]
    times += [name for name in values.dims if _TIME_NAME.search(str(name))]
    last = values.dims[-1]
    if last not in times and (times or not str(last).startswith("dim_")):
        warn(
            f"values is fitted along its last axis, {last!r}, which does not look like its time. "
            f"Pass dim={(times[0] if times else last)!r}{'' if times else ' if it is'}."
        )


class CellCovariate(NamedTuple):
    """A covariate x, standardised as z = (x - center) / spread.

    `standard` holds z, (cells, steps), and `center` and `spread` have an entry for each cell. The
    spread is NaN where x does not vary. If all cells have the same covariate, one row serves them
    all.
    """

    standard: Array
    center: Array
    spread: Array

    @classmethod
    def of(cls, x: Array, present: Array) -> "CellCovariate":
        """Standardise x, (cells, steps), over the steps at which each cell has a value.

        `present` marks those steps. At the other steps z is 0.
        """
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

    def take(self, rows: Array | slice) -> "CellCovariate":
        """Return the covariate of the cells in `rows`."""
        return self if len(self.center) == 1 else CellCovariate(*(values[rows] for values in self))

    def standardize(self, at: Array) -> Array:
        """Return z for one value of x in each cell."""
        return (at - self.center) / self.spread

    def design(self) -> Array:
        """Return the design matrices of the location, (cells, 2, steps): a row of ones, and z."""
        return np.stack([np.ones_like(self.standard), self.standard], axis=1)

    def restore_units(self, params: Array, covariances: list[Array]) -> None:
        """Convert the first two coefficients from those of z to those of x, in place.

        The location a + b z is (a - b center / spread) + (b / spread) x. `params` is (cells, p).
        Each covariance is (cells, p, p), and takes the same linear map in its rows and then in its
        columns.
        """
        by_coefficient = [params.T]
        for covariance in covariances:
            by_coefficient += [covariance.transpose(1, 2, 0), covariance.transpose(2, 1, 0)]
        for values in by_coefficient:
            values[1] /= self.spread
            values[0] -= self.center * values[1]


class Grid(NamedTuple):
    """All the series of an array, with their covariate.

    - `values`: (*cells, steps), in the user's type and order in memory.
    - `covariate`: numbers, either one for each step or an array that broadcasts against `values`;
      or None.
    - `common`: the standardised covariate if all cells have the same one, and otherwise None.
    - `code`: a value of the covariate that looks like a missing-value code, such as -9999; or None.
    - `at`: (series,), the value of the covariate at which the levels of each series hold.
    """

    values: Array
    covariate: Array | None
    common: CellCovariate | None
    code: float | None
    at: Array


def read_grid(values: Array, covariate: VectorLike, at: Array) -> Grid:
    """Return the `Grid` of an array whose last axis is time, after checking its covariate."""
    at_each = np.broadcast_to(at, values.shape[:-1]).ravel()
    if covariate is None:
        return Grid(values, None, None, None, at_each)
    if np.ndim(covariate) > 1:
        numbers, common = as_covariate(covariate, missing=True), None
    else:
        numbers, common = _read_common(covariate, values.shape[-1])
    known = numbers[~np.isnan(numbers)]
    return Grid(values, numbers, common, isolated_code(known) if len(known) else None, at_each)


def _read_common(covariate: VectorLike, length: int) -> tuple[Array, CellCovariate]:
    """Return a covariate that is the same for all cells, both as numbers and standardised."""
    values = read_vector(covariate, "covariate")
    if len(values) != length:
        raise ValueError(
            f"covariate must have one value for each of the {length} steps along axis; "
            f"got {len(values)}."
        )
    table = Table({"covariate": values})
    reader = TermReader(table, Schema(1, table.labels), Observations(np.empty(length)))
    term = reader.straight_term(0, "covariate")
    if not isinstance(term, LinearTerm) or np.isinf(term.spread[0]):
        raise ValueError(
            f"covariate must be numbers or times that vary; got {show(values[0])}, ..."
        )
    columns = reader.data.columns
    return columns[0], CellCovariate(term.matrix(columns), term.center, term.spread)


class Screening(NamedTuple):
    """What is known of some consecutive series before any is fitted, with an entry for each.

    `status` is `FITTED` for a series that is worth fitting, and otherwise says why it is not.
    `uses_code` says whether the series has a value at a step whose covariate is the `Grid.code`.
    """

    n_values: Array
    status: Array
    uses_code: Array


class Chunk(NamedTuple):
    """Series that are fitted together. All of them have passed the screening.

    `rows` holds their numbers among the series of the grid, and `records` their values, negated if
    they are minima. Without a covariate the order in time does not matter, and each record is
    sorted, with its gaps last. `at` is as in `Grid`, and `uses_code` as in `Screening`.
    """

    rows: Array | slice
    records: Records
    covariate: CellCovariate | None
    at: Array
    uses_code: Array


def read_chunk(
    grid: Grid, part: slice, settings: GridSettings, n_coef: int
) -> tuple[Screening, Chunk | None]:
    """Screen the series numbered `part`, and return those worth fitting as a chunk, or else None.

    A series is too short if it has fewer values than `settings.min_values`, or than `n_coef`, the
    number of coefficients to be fitted.
    """
    y = _series_in(grid.values, part)
    if type(y) is not np.ndarray or y.dtype != float:
        y = as_floats(y, "values")
    x, covariate = grid.covariate, grid.common
    if x is not None and covariate is None:
        x = _series_in(np.broadcast_to(x, grid.values.shape), part)
        covariate = CellCovariate.of(x, ~np.isnan(y))
    uses_code = np.zeros(len(y), dtype=bool)
    if grid.code is not None:
        uses_code[:] = ((x == grid.code) & ~np.isnan(y)).any(axis=1)

    expect_temporaries(y.size)
    y = np.ascontiguousarray(-y if settings.minima else y)
    ordered = np.sort(y)
    counts = _count_values(ordered)
    status = _screen(ordered, counts, covariate, max(settings.min_values, n_coef))
    screening, passed = Screening(counts, status, uses_code), np.flatnonzero(status == FITTED)
    if not len(passed):
        return screening, None

    # In the usual case that every series has passed, slices avoid copying them.
    kept, rows = (slice(None), part) if len(passed) == len(y) else (passed, part.start + passed)
    ordered, sign = ordered[kept], -1.0 if settings.minima else 1.0
    y, covariate = (ordered, None) if covariate is None else (y[kept], covariate.take(kept))
    records = Records(y, None, counts[kept], sign, presorted=ordered)
    return screening, Chunk(rows, records, covariate, grid.at[rows], uses_code[kept])


def _series_in(array: Array, part: slice) -> Array:
    """Return the series numbered `part` as rows, without copying the whole array.

    Time is the last axis of `array`. Its cells are numbered in C order, whatever their order in
    memory.
    """
    if array.ndim > 2:
        return array[np.unravel_index(np.arange(part.start, part.stop), array.shape[:-1])]
    return array[part] if array.ndim == 2 else array[None]


def _count_values(ordered: Array) -> Array:
    """Count the values in each sorted series. Only a series that ends in NaN can have gaps."""
    counts, gappy = np.full(len(ordered), ordered.shape[1]), np.isnan(ordered[:, -1:]).any(axis=1)
    counts[gappy] -= np.isnan(ordered[gappy]).sum(axis=1)
    return counts


def _screen(ordered: Array, counts: Array, covariate: CellCovariate | None, fewest: int) -> Array:
    """Return the status of each sorted series: `FITTED` if it is worth fitting, or else why not."""
    status = np.where(counts == 0, EMPTY, SHORT)
    if not ordered.size:
        return status
    least, largest = ordered[:, 0], ordered[np.arange(len(ordered)), counts - 1]
    if np.isinf(least).any() or np.isinf(largest).any():
        raise ValueError("values must be finite, or NaN or masked where missing; got infinity.")
    of_long = np.where(least == largest, CONSTANT, FITTED)
    if covariate is not None:
        of_long = np.where(covariate.is_constant, NO_SLOPE, of_long)
    return np.where(counts < fewest, status, of_long)
