"""The penalised part of a smooth: its basis, its penalty, and the number of its knots.

A smooth is a P-spline (Eilers and Marx 1996). Its B-splines are rotated to the eigenvectors of
their roughness penalty, which makes the penalty diagonal. The directions without roughness, the
constant and the straight line, are left to the intercept and to a `LinearTerm`. The other
directions are made orthogonal to those two over the training rows, so that the straight part of a
smooth is its least-squares line.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import BSpline

from .._checks import check_count, check_number
from .._data.geometry import distinct_places
from .._data.observations import Observations
from .._data.table import MOST_CELLS
from .._saving import saved_as
from .._typing import Array
from .._warnings import warn
from .redundant import are_collinear
from .specs import Smooth, Surface
from .term import CURVE_POINTS, Band, Columns, Roughness, Term

_DEGREE = 3
#: Singular values of the straight parts' Gram matrix below this share of the largest are zero.
_RANK_TOLERANCE = 1e-12
#: A curve's knots by default: 40 intervals leave the smoothing to the penalty (Ruppert 2002).
USUAL_KNOTS = 41
#: The fewest knots of a spline: the four that one cubic needs.
FEWEST_KNOTS = 4
#: A surface's defaults: the distinct points for each knot, and the most knots along a side.
_POINTS_PER_KNOT, _MOST_SURFACE_KNOTS = 8, 7
#: The most knots of a curve, and of a side of a surface. Each limit makes about 500 coefficients,
#: whose smoothing takes some seconds. The time grows with the cube of their number.
CURVE_LIMIT, SURFACE_LIMIT = 500, 20
#: A column is crowded if half its distinct values, numbering at least `_FEWEST_CROWDED`, lie within
#: `_CROWDED_SHARE` of its range, which is little more than one default interval between knots.
_FEWEST_CROWDED, _CROWDED_SHARE = 10, 1 / 30
#: By default, the curves of a parameter together have at most one knot for this many rows.
_ROWS_PER_KNOT = 2


@saved_as("axis")
class Axis(NamedTuple):
    """The evenly spaced knots along one column, which divide `low` to `high` into `intervals`.

    If the axis is `cyclic`, its two ends meet.
    """

    low: float
    high: float
    intervals: int
    cyclic: bool

    def coordinate(self, values: Array) -> Array:
        """Return the values on the scale that puts the knots at the integers from 0."""
        return (values - self.low) / (self.high - self.low) * self.intervals


class Spectrum(NamedTuple):
    """The eigenvalues of a penalty in rising order, and its eigenvectors as columns."""

    values: Array
    vectors: Array


def _axis_basis(axis: Axis, values: Array) -> Array:
    """Return the cubic B-splines of an axis at these values, (B-splines, rows).

    Beyond the ends of an axis that is not cyclic,
    each B-spline continues as a straight line.
    """
    u = axis.coordinate(values)
    size = axis.intervals + _DEGREE
    splines = BSpline(np.arange(-_DEGREE, size + 1.0), np.eye(size), _DEGREE)
    if axis.cyclic:
        # The last three B-splines are the first three, one cycle later.
        basis = splines(u % axis.intervals).T
        basis[:_DEGREE] += basis[-_DEGREE:]
        return basis[:-_DEGREE]
    inside = np.clip(u, 0, axis.intervals)
    basis, beyond = splines(inside), np.flatnonzero(u != inside)
    basis[beyond] += (u - inside)[beyond, None] * splines(inside[beyond], nu=1)
    return basis.T


def spline_basis(axes: Sequence[Axis], columns: Sequence[Array]) -> Array:
    """Return the tensor product of the axes' B-splines, (functions, rows), last axis fastest."""
    basis, *others = (_axis_basis(*pair) for pair in zip(axes, columns, strict=True))
    for other in others:
        basis = (basis[:, None] * other).reshape(-1, basis.shape[1])
    return basis


def roughness_spectrum(axis: Axis) -> Spectrum:
    """Return the eigenvalues and eigenvectors of an axis's second-difference penalty.

    The constant comes first, and then the straight line unless the axis is cyclic. With m intervals
    on (0, 1), f'' is about m^2 times a second difference of the coefficients. So m^3 times the sum
    of their squares approximates the integral of f''^2.
    """
    size = axis.intervals if axis.cyclic else axis.intervals + _DEGREE
    identity = np.eye(size)
    second = np.diff(np.vstack([identity, identity[:2]]) if axis.cyclic else identity, 2, axis=0)
    values, vectors = np.linalg.eigh(second.T @ second * axis.intervals**3)
    # Rounding mixes the directions that have no roughness, so they are written down exactly.
    n_free = 1 if axis.cyclic else 2
    values[:n_free] = 0.0
    vectors[:, :n_free], _ = np.linalg.qr(np.vander(np.arange(size), n_free, increasing=True))
    return Spectrum(values, vectors)


@saved_as("spline term")
@dataclass(frozen=True, eq=False)
class SplineTerm(Term):
    """The penalised part of a curve in one column, or of a tensor-product surface in two.

    Attributes
    ----------
    axes : list of Axis
        The knots along each column.
    transform : (size, B-splines)
        The matrix that takes the B-splines to the term's design rows.
    roughness : (axes, size)
        The diagonal of the penalty along each axis.
    df : float or None
        The degrees of freedom that the user fixed, including the one of the straight part.
    """

    axes: list[Axis]
    transform: Array
    roughness: Array
    df: float | None

    @classmethod
    def of(
        cls, label: str, columns: Columns, axes: list[Axis], weight: Array, df: float | None
    ) -> Self:
        """Make the term from its training `columns`, with one of `axes` for each."""
        spectra = [roughness_spectrum(axis) for axis in axes]
        vectors = reduce(np.kron, [spectrum.vectors for spectrum in spectra])
        roughness = np.array(np.meshgrid(*(spectrum.values for spectrum in spectra), indexing="ij"))
        if len(axes) == 2:
            # Our own choices: the product of the two lines is penalised like the gentlest curve, so
            # a surface shrinks to a plane; and a sum over the other axis's knots is an integral.
            roughness[:, 1, 1] = roughness[0, 2, 0]
            roughness /= axes[0].intervals
        roughness = roughness.reshape(len(axes), -1)
        rough, straight = roughness.any(axis=0), ~roughness.any(axis=0)

        basis = spline_basis(axes, list(columns.values()))
        gram = (vectors.T @ ((basis * weight) @ basis.T) @ vectors)[straight]
        overlap = np.linalg.lstsq(gram[:, straight], gram[:, rough], rcond=_RANK_TOLERANCE)[0]
        transform = (vectors[:, rough] - vectors[:, straight] @ overlap).T
        names = [f"{label}.{k + 1}" for k in range(len(transform))]
        unscaled = np.zeros(len(names)), np.ones(len(names))
        return cls(
            label, tuple(columns), names, *unscaled, axes, transform, roughness[:, rough], df
        )

    @property
    def cyclic(self) -> bool:
        return self.axes[0].cyclic

    @property
    def unbounded_columns(self) -> tuple[int, ...]:
        return () if self.cyclic else self.columns

    def matrix(self, columns: Columns) -> Array:
        return self.transform @ spline_basis(self.axes, [columns[j] for j in self.columns])

    def band(self, columns: Columns) -> Band | None:
        if len(self.axes) > 1:
            return None
        (axis,), transform = self.axes, self.transform
        u = axis.coordinate(columns[self.columns[0]])
        if axis.cyclic:
            u, transform = u % axis.intervals, np.hstack([transform, transform[:, :_DEGREE]])
        knots = np.arange(-_DEGREE, axis.intervals + _DEGREE + 1.0)
        basis = BSpline.design_matrix(np.clip(u, 0, axis.intervals), knots, _DEGREE)
        first = basis.indices[:: _DEGREE + 1, None].astype(np.int32).repeat(_DEGREE + 1, axis=1)
        return Band(first, basis.data.reshape(first.shape), transform)

    def penalties(self) -> list[Roughness]:
        target = np.nan if self.df is None else self.df - (0 if self.cyclic else 1)
        return [Roughness(diagonal, target, axis) for axis, diagonal in enumerate(self.roughness)]

    def repeats(self, other: Self, columns: Columns) -> bool:
        """Two splines repeat each other if their columns are the same but for their units."""
        if len(self.axes) != len(other.axes) or self.cyclic != other.cyclic:
            return False
        if self.cyclic:
            return self.keys == other.keys and self.axes[0].high == other.axes[0].high
        return all(
            any(are_collinear(columns[j], columns[k]) for k in other.keys) for j in self.keys
        )

    def grid(self, columns: Columns) -> Columns:
        """Return points over the range of the data, or over the last cycle if they span several."""
        values, period = columns[self.columns[0]], self.axes[0].high
        if self.cyclic and np.ptp(values) > period:
            return {self.columns[0]: values.max() - np.linspace(period, 0, CURVE_POINTS)}
        return super().grid(columns)


def knot_budget(data: Observations, n_terms: int) -> int:
    """Return the most knots that a curve has by default, in a parameter with `n_terms` terms."""
    return int(data.known_totals().sum()) // (_ROWS_PER_KNOT * n_terms)


def make_spline(
    spec: Smooth | Surface, parts: Sequence[Term], data: Observations, budget: int, asked: bool
) -> SplineTerm | None:
    """Return the penalised part of a smooth, or None if the data allow only a straight line.

    `parts` are the straight terms of its columns, and `budget` is the most knots that a curve has
    by default. A None comes with a warning only if the user `asked` for a smooth, and did not just
    name a column.
    """
    columns = {part.columns[0]: data.columns[part.columns[0]] for part in parts}
    if len(columns) < len(parts):
        raise ValueError(f"{spec!r} needs two different columns; got {parts[0].label!r} twice.")
    df, period = (spec.df, spec.period) if isinstance(spec, Smooth) else (None, None)
    if period is not None:
        check_number(f"period of {spec!r}", period, 0)
    if df is not None:
        check_number(f"df of {spec!r}", df, 0 if period else 1, ends="()" if period else "[)")
    n_distinct = min(len(np.unique(x % period if period else x)) for x in columns.values())
    n_knots = _count_knots(spec, columns, min(n_distinct + 1, budget))
    _check_size(spec, n_knots, len(data.y))
    intervals = n_knots - 1
    if n_distinct < (2 if period else 3):
        if asked:
            warn(f"{spec!r} is fitted as linear: a column has only {n_distinct} distinct value(s).")
        return None
    if period:
        axes = [Axis(0.0, float(period), intervals, cyclic=True)]
    else:
        axes = [Axis(float(x.min()), float(x.max()), intervals, False) for x in columns.values()]
        for part, values in zip(parts, columns.values(), strict=True):
            _warn_if_crowded(part.label, values)
    label = f"{'cyclic' if period else 's'}({', '.join(part.label for part in parts)})"
    spline = SplineTerm.of(label, columns, axes, data.weights(), df)
    if df is not None and df >= (most := min(spline.size + (not period), n_distinct - 1)):
        raise ValueError(
            f"df of {spec!r} must be below {most}, given its knots and distinct values."
        )
    return spline


def _count_knots(spec: Smooth | Surface, columns: Columns, most: int) -> int:
    """Return the number of knots along each axis of a smooth.

    By default a curve has no more than `most`, unless its df or `FEWEST_KNOTS` needs more.
    """
    if spec.n_knots is not None:
        return check_count(f"n_knots of {spec!r}", spec.n_knots, FEWEST_KNOTS)
    if isinstance(spec, Surface):
        points, _ = distinct_places(np.column_stack(list(columns.values())))
        side = np.sqrt(len(points) / _POINTS_PER_KNOT)
        return int(np.clip(side, FEWEST_KNOTS, _MOST_SURFACE_KNOTS))
    return max(min(USUAL_KNOTS, most), FEWEST_KNOTS, int(spec.df or 0) + FEWEST_KNOTS - 1)


def _check_size(spec: Smooth | Surface, n_knots: int, n_rows: int) -> None:
    """Raise a MemoryError if a smooth has too many knots. The default numbers always pass."""
    is_surface = isinstance(spec, Surface)
    most, usual = (SURFACE_LIMIT, _MOST_SURFACE_KNOTS) if is_surface else (CURVE_LIMIT, USUAL_KNOTS)
    affordable = MOST_CELLS / n_rows
    most = max(min(most, int(np.sqrt(affordable) if is_surface else affordable)), usual)
    if n_knots > most:
        argument = "n_knots" if spec.n_knots else "df, and so n_knots,"
        raise MemoryError(
            f"{argument} of {spec!r} must be at most {most} for {n_rows:,} rows; got {n_knots:,}. "
            "Knots only limit how wiggly it can be, so leave n_knots unset, or raise it until edf_ "
            "stops growing."
        )


def _warn_if_crowded(name: str, column: Array) -> None:
    """Warn if half a column's values lie too close together for evenly spaced knots to follow."""
    values = np.unique(column)
    half = len(values) // 2
    if half < _FEWEST_CROWDED:
        return
    if (values[half:] - values[:-half]).min() < _CROWDED_SHARE * np.ptp(values):
        warn(
            f"Half the values of {name!r} lie in under a thirtieth of its range ({values[0]:g} to "
            f"{values[-1]:g}), where a smooth cannot follow them. Use its logarithm, or remove "
            "its outliers."
        )
