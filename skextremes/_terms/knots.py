"""From a `Smooth` or a `Surface` to its `SplineTerm`: the checks, and the number of knots."""

from collections.abc import Sequence

import numpy as np

from .._checks import check_count, check_number
from .._data.geometry import distinct_places
from .._data.observations import Observations
from .._data.table import MOST_CELLS
from .._typing import Array
from .._warnings import warn
from .bsplines import Axis
from .specs import Smooth, Surface
from .spline import SplineTerm
from .term import Columns, Term

#: A curve's knots by default: 40 intervals leave the smoothing to the penalty (Ruppert 2002).
USUAL_KNOTS = 41
#: One cubic needs no fewer.
FEWEST_KNOTS = 4
#: A surface has by default about so many distinct points for each knot, and no more knots a side.
_POINTS_PER_KNOT, _MOST_SURFACE_KNOTS = 8, 7
#: The most knots that a curve may be given, and a side of a surface. Both make about 500
#: coefficients, whose smoothing takes some seconds, and grows with their cube.
CURVE_LIMIT, SURFACE_LIMIT = 500, 20
#: Values crowd if half of them, and at least so many, lie in this share of their range: little
#: more than one of the default intervals.
_FEWEST_CROWDED, _CROWDED_SHARE = 10, 1 / 30
#: All the curves of a parameter together have by default no more than a knot to so many rows.
_ROWS_PER_KNOT = 2


def knot_budget(data: Observations, n_terms: int) -> int:
    """The most knots that each curve has by default, in a parameter with so many terms."""
    return int(data.known_totals().sum()) // (_ROWS_PER_KNOT * n_terms)


def make_spline(
    spec: Smooth | Surface, parts: Sequence[Term], data: Observations, budget: int, asked: bool
) -> SplineTerm | None:
    """The penalised part, or None if the data allow no more than a straight line.

    `parts` are its columns' straight terms, and a curve has by default no more knots than `budget`.
    A line is worth a warning only if the user `asked` for a smooth, and did not just name a column.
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
    """Along each axis. A curve has by default no more than `most`, unless its df needs them."""
    if spec.n_knots is not None:
        return check_count(f"n_knots of {spec!r}", spec.n_knots, FEWEST_KNOTS)
    if isinstance(spec, Surface):
        points, _ = distinct_places(np.column_stack(list(columns.values())))
        side = np.sqrt(len(points) / _POINTS_PER_KNOT)
        return int(np.clip(side, FEWEST_KNOTS, _MOST_SURFACE_KNOTS))
    return max(min(USUAL_KNOTS, most), FEWEST_KNOTS, int(spec.df or 0) + FEWEST_KNOTS - 1)


def _check_size(spec: Smooth | Surface, n_knots: int, n_rows: int) -> None:
    """The default numbers of knots are never refused."""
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
    """Evenly spaced knots cannot follow a curve where most values crowd between two of them."""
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
