"""Vectors of four numbers and 4 by 4 matrices, as tuples that stay in the processor's registers.

Arrays would be several times slower to use, and their loops several times slower to compile.
"""

from typing import NamedTuple

from .._typing import Array
from .jit import inlined


class Vector(NamedTuple):
    """A number for each coefficient of a GEV, where `scale` stands for the log scale.

    `slope` is that of the location or of the scaling, and is 0 without a covariate.
    """

    location: float
    slope: float
    scale: float
    shape: float


class Matrix(NamedTuple):
    """A 4 by 4 matrix, as its rows."""

    location: Vector
    slope: Vector
    scale: Vector
    shape: Vector


class Places(NamedTuple):
    """The position of each entry of a `Vector` among a model's coefficients, or else `ABSENT`."""

    location: int
    slope: int
    scale: int
    shape: int


class SmallInverse(NamedTuple):
    """An inverse, and whether the matrix that was inverted is positive definite."""

    matrix: Matrix
    is_definite: bool


ABSENT = -1
IN_ORDER = Places(0, 1, 2, 3)
ZERO = Vector(0.0, 0.0, 0.0, 0.0)
ZEROS = Matrix(ZERO, ZERO, ZERO, ZERO)
UNIT = Matrix(*(Vector(*(float(i == j) for j in range(4))) for i in range(4)))


@inlined
def plus(a: Vector, t: float, b: Vector) -> Vector:
    """Return a + t b."""
    return Vector(a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2], a[3] + t * b[3])


@inlined
def dot(a: Vector, b: Vector) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@inlined
def times(m: Matrix, v: Vector) -> Vector:
    """Return the matrix m times the vector v."""
    return Vector(dot(m[0], v), dot(m[1], v), dot(m[2], v), dot(m[3], v))


@inlined
def matrix_plus(m: Matrix, t: float, n: Matrix) -> Matrix:
    """Return m + t n."""
    return Matrix(
        plus(m[0], t, n[0]), plus(m[1], t, n[1]), plus(m[2], t, n[2]), plus(m[3], t, n[3])
    )


@inlined
def plus_outer(m: Matrix, t: float, v: Vector) -> Matrix:
    """Return m + t v v'."""
    return Matrix(
        plus(m[0], t * v[0], v),
        plus(m[1], t * v[1], v),
        plus(m[2], t * v[2], v),
        plus(m[3], t * v[3], v),
    )


@inlined
def product(m: Matrix, n: Matrix) -> Matrix:
    """Return m n', which is m n if n is symmetric."""
    return Matrix(times(n, m[0]), times(n, m[1]), times(n, m[2]), times(n, m[3]))


@inlined
def invert(m: Matrix, free: Vector) -> SmallInverse:
    """Invert a symmetric m over the rows and columns where `free` is 1, with zeros in the rest."""
    inverse = _border(SmallInverse(ZEROS, True), m.location, UNIT.location, free.location)
    inverse = _border(inverse, m.slope, UNIT.slope, free.slope)
    inverse = _border(inverse, m.scale, UNIT.scale, free.scale)
    return _border(inverse, m.shape, UNIT.shape, free.shape)


@inlined
def _border(inverse: SmallInverse, row: Vector, unit: Vector, is_free: float) -> SmallInverse:
    """Extend an inverse by one more row and column, if that coefficient is free.

    With C the inverse so far, r the next row, e its unit vector and q = e - C r, the new inverse is
    C + q q' / (r' q).

    If the pivot r' q is not positive, its absolute value is used. The result is then not the
    inverse, but it is positive definite, and so still gives an uphill direction.
    """
    if not is_free:
        return inverse
    q = plus(unit, -1.0, times(inverse.matrix, row))
    pivot = dot(row, q)
    return SmallInverse(
        plus_outer(inverse.matrix, 1 / abs(pivot), q), inverse.is_definite and pivot > 0
    )


@inlined
def read(row: Array, places: Places) -> Vector:
    """Return the `Vector` of an array of a model's coefficients, with 0 for any that it lacks."""
    slope = row[places.slope] if places.slope != ABSENT else 0.0
    shape = row[places.shape] if places.shape != ABSENT else 0.0
    return Vector(row[places.location], slope, row[places.scale], shape)


@inlined
def read_matrix(rows: Array, places: Places) -> Matrix:
    """Return the `Matrix` of a square array that has a row for each of a model's coefficients."""
    slope = read(rows[places.slope], places) if places.slope != ABSENT else ZERO
    shape = read(rows[places.shape], places) if places.shape != ABSENT else ZERO
    return Matrix(
        read(rows[places.location], places), slope, read(rows[places.scale], places), shape
    )


@inlined
def write(row: Array, places: Places, v: Vector) -> None:
    """Write v into an array of a model's coefficients, without any that the model lacks."""
    row[places.location], row[places.scale] = v.location, v.scale
    if places.slope != ABSENT:
        row[places.slope] = v.slope
    if places.shape != ABSENT:
        row[places.shape] = v.shape


@inlined
def write_matrix(rows: Array, places: Places, m: Matrix) -> None:
    """Write m into a square array that has a row for each of a model's coefficients."""
    write(rows[places.location], places, m.location)
    write(rows[places.scale], places, m.scale)
    if places.slope != ABSENT:
        write(rows[places.slope], places, m.slope)
    if places.shape != ABSENT:
        write(rows[places.shape], places, m.shape)
