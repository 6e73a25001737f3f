"""Taking the series of an array in chunks, and setting aside those that cannot be fitted.

A *series* holds the values of one cell, with one value or NaN at each *step* of time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.vectors import as_floats
from .._memory import expect_temporaries
from .._parallel import slices
from .._review.codes import isolated_code
from .._review.records import Records
from .._terms.linear import CONSTANT_SHARE
from .._typing import Array
from .settings import GridSettings

#: The number of values in a chunk, which one thread fits at once. It bounds the memory, and is
#: large enough that little time goes to Python's interpreter, for which threads must queue.
_CHUNK_VALUES = 1_000_000
#: What can become of a series, as words that follow a count in the warning: "12 too short".
STATUSES = (
    "fitted",
    "empty",
    "too short",
    "constant",
    "with a constant covariate",
    "with values of both signs, though scaling needs a true zero",
    "with no interior maximum",
    "with no interior maximum in sight after max_iter={max_iter} iterations",
    "that ran out of iterations at max_iter={max_iter}",
    "whose location overflows at a scaling of 0 (subtract a typical value from scaling)",
)
#: The number of each status. `NO_MAXIMUM` and those after it mean that a fit was tried and failed.
FITTED, EMPTY, SHORT, CONSTANT, NO_SLOPE, BOTH_SIGNS = range(6)
NO_MAXIMUM, RUNAWAY, EXHAUSTED, OVERFLOW = range(6, len(STATUSES))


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
    def of(cls, x: Array, present: Array, name: str) -> "CellCovariate":
        """Standardise x, (cells, steps), over the steps at which each cell has a value.

        `present` marks those steps. At the other steps z is 0. `name` is what an error calls x.
        """
        if (lacking := np.isnan(x) & present).any():
            raise ValueError(
                f"{name} must be finite wherever values has a value; got NaN at step "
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


class Grid(NamedTuple):
    """All the series of an array, with their covariate.

    - `values`: (*cells, steps), in the user's type and order in memory.
    - `covariate`: numbers, either one for each step or an array that broadcasts against `values`;
      or None.
    - `common`: the standardised covariate if all cells have the same one, and otherwise None.
    - `code`: a value of the covariate that looks like a missing-value code, such as -9999; or None.
    """

    values: Array
    covariate: Array | None = None
    common: CellCovariate | None = None
    code: float | None = None

    @classmethod
    def of(cls, values: Array, covariate: Array | None) -> "Grid":
        """Return the grid of values whose last axis is time, and of any covariate in numbers."""
        if covariate is None:
            return cls(values)
        known, common = covariate[~np.isnan(covariate)], None
        if len(known) == covariate.size == values.shape[-1]:
            common = CellCovariate.of(known[None], np.ones((1, len(known)), dtype=bool), "")
        return cls(values, covariate, common, isolated_code(known) if len(known) else None)

    @property
    def n_series(self) -> int:
        return math.prod(self.values.shape[:-1])

    def parts(self) -> list[slice]:
        """Return the numbers of the series in each chunk."""
        return slices(self.n_series, _CHUNK_VALUES // max(self.values.shape[-1], 1))

    def by_series(self, field: Array) -> Array:
        """Return a field that broadcasts against the cells, with an entry for each series."""
        return np.broadcast_to(field, self.values.shape[:-1]).ravel()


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
    sorted, with its gaps last. `uses_code` is as in `Screening`.
    """

    rows: Array | slice
    records: Records
    covariate: CellCovariate | None
    uses_code: Array

    def without_covariate(self) -> "Chunk":
        """Return the chunk as it would be read if there were no covariate."""
        ordered = self.records.ordered
        return self._replace(
            records=replace(self.records, y=ordered, presorted=ordered), covariate=None
        )


def read_chunk(grid: Grid, part: slice, settings: GridSettings) -> tuple[Screening, Chunk | None]:
    """Screen the series numbered `part`, and return those worth fitting as a chunk, if any."""
    y = series_in(grid.values, part)
    if type(y) is not np.ndarray or y.dtype != float:
        y = as_floats(y, "values")
    x, covariate = grid.covariate, grid.common
    if x is not None and covariate is None:
        x = series_in(np.broadcast_to(x, grid.values.shape), part)
        covariate = CellCovariate.of(x, ~np.isnan(y), str(settings.trend))
    uses_code = np.zeros(len(y), dtype=bool)
    if grid.code is not None:
        uses_code[:] = ((x == grid.code) & ~np.isnan(y)).any(axis=1)

    expect_temporaries(y.size)
    y = np.ascontiguousarray(-y if settings.minima else y)
    ordered = np.sort(y)
    counts = _count_values(ordered)
    status = _screen(ordered, counts, covariate, settings)
    screening, passed = Screening(counts, status, uses_code), np.flatnonzero(status == FITTED)
    if not len(passed):
        return screening, None

    # In the usual case that every series has passed, slices avoid copying them.
    kept, rows = (slice(None), part) if len(passed) == len(y) else (passed, part.start + passed)
    ordered = ordered[kept]
    y, covariate = (ordered, None) if covariate is None else (y[kept], covariate.take(kept))
    records = Records(y, None, counts[kept], settings.sign, presorted=ordered)
    return screening, Chunk(rows, records, covariate, uses_code[kept])


def series_in(array: Array, part: slice) -> Array:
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


def _screen(
    ordered: Array, counts: Array, covariate: CellCovariate | None, settings: GridSettings
) -> Array:
    """Return the status of each sorted series: `FITTED` if it is worth fitting, or else why not.

    A series is too short if it has fewer values than `min_values`, or than there are parameters.
    """
    status = np.where(counts == 0, EMPTY, SHORT)
    if not ordered.size:
        return status
    least, largest = ordered[:, 0], ordered[np.arange(len(ordered)), counts - 1]
    if np.isinf(least).any() or np.isinf(largest).any():
        raise ValueError("values must be finite, or NaN or masked where missing; got infinity.")
    of_long = np.where(least == largest, CONSTANT, FITTED)
    if covariate is not None:
        of_long = np.where(covariate.is_constant, NO_SLOPE, of_long)
    if settings.is_scaled:
        of_long = np.where((least < 0) & (largest > 0), BOTH_SIGNS, of_long)
    return np.where(counts < max(settings.min_values, len(settings.param_names)), status, of_long)
