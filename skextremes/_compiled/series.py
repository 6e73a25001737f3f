"""Work space for one series of a panel, laid out so that a loop handles several values at once."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .jit import inlined
from .small_matrices import UNIT, Places, Vector, plus, read

#: The work array has `N_COLUMNS` columns of length `RUN`, the number of values handled at a time.
RUN, N_COLUMNS = 128, 13
#: The bytes that one vector instruction of the processor handles. A series is padded to fill whole
#: vectors, since each value that is left over would cost as much as a whole vector.
_VECTOR_BYTES = 32
#: The bytes in one line of the cache.
_LINE_BYTES = 64


class Form(NamedTuple):
    """Which of the GEV models that the loops know is fitted.

    `fixed_shape` is the shape if the model has no coefficient for it, and otherwise 0. If
    `is_scaled`, the covariate c multiplies y by exp(slope c), and otherwise it adds slope c.
    """

    places: Places
    fixed_shape: float
    is_scaled: bool


class Rectangle(NamedTuple):
    """The arrays of a `Panel`, as Numba can take them, with the `form` of their model.

    Each array has a row for each series, or one row that serves them all. `weight` and `covariate`
    have no rows if the panel has no weights or no covariate.
    """

    y: Array
    weight: Array
    covariate: Array
    form: Form


class PaddedSeries(NamedTuple):
    """A copy of one series, padded at zero weight, in single or double precision.

    `covariate` is empty if there is none. `work` holds the intermediate results, in columns that
    start `RUN` apart. They stay in the processor's fastest cache, and the compiler can see that
    they do not overlap. Unless `products` is empty, each evaluation leaves in it the sum of the
    outer products of the scores.
    """

    y: Array
    weight: Array
    covariate: Array
    is_scaled: bool
    work: Array
    products: Array


def whole_vectors(n: int, precision: type) -> int:
    """Round n up to a number of values that fills a whole number of the processor's vectors."""
    lanes = _VECTOR_BYTES // np.dtype(precision).itemsize
    return -(-n // lanes) * lanes


def aligned_zeros(shape: tuple[int, ...], precision: type) -> Array:
    """Return an array of zeros that starts on a line of the processor's cache.

    A vector that straddles two lines takes twice as long to read or write.
    """
    n_bytes = math.prod(shape) * np.dtype(precision).itemsize
    memory = np.zeros(n_bytes + _LINE_BYTES, np.uint8)
    first = -memory.ctypes.data % _LINE_BYTES
    return memory[first : first + n_bytes].view(precision).reshape(shape)


def make_room(panel: Rectangle, precision: type, with_products: bool = False) -> PaddedSeries:
    """Allocate the work space for one series of the panel. Threads must not share it."""
    n = panel.y.shape[1]
    rows: Array = np.zeros((3, whole_vectors(n, precision)), precision)
    y, weight, covariate = rows
    weight[:n] = 1.0
    work = aligned_zeros((N_COLUMNS * RUN,), precision)
    products = np.empty((4 if with_products else 0, 4))
    covariate = covariate if len(panel.covariate) else covariate[:0]
    return PaddedSeries(y, weight, covariate, panel.form.is_scaled, work, products)


@inlined
def read_coef(row: Array, form: Form) -> Vector:
    """Return the `Vector` of an array of the model's coefficients, with any fixed shape."""
    return plus(read(row, form.places), form.fixed_shape, UNIT.shape)


@inlined
def _fill(target: Array, rows: Array, place: int, padding: float) -> None:
    """Copy row `place` of `rows`, or its only row, into `target`. Do nothing if it has no rows.

    The rest of `target` is filled with the row's first value times `padding`.
    """
    if len(rows):
        source = rows[min(place, len(rows) - 1)]
        for i in range(len(source)):
            target[i] = source[i]
        for i in range(len(source), len(target)):
            target[i] = source[0] * padding


@inlined
def load(series: PaddedSeries, panel: Rectangle, place: int) -> None:
    """Copy the series in row `place` of the panel into the work space `series`."""
    _fill(series.y, panel.y, place, 1.0)
    _fill(series.weight, panel.weight, place, 0.0)
    _fill(series.covariate, panel.covariate, place, 1.0)
