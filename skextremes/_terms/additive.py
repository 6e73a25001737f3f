"""From the smooths that users list to terms: each is a straight part and a `SplineTerm`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from .._checks import check_count, check_number
from .._data.geometry import distinct_places
from .._data.observations import Observations
from .._data.roles import all_covariates, covariate_items, role_position
from .._data.table import MOST_CELLS
from .._typing import Array, Covariates
from .._warnings import warn
from .aliasing import drop_aliased
from .bsplines import Axis
from .linear import LinearTerm
from .reader import TermReader
from .specs import Linear, Smooth, Surface
from .spline import SplineTerm
from .term import Columns, Term

#: A curve's knots by default: 40 intervals leave the smoothing to the penalty (Ruppert 2002).
_KNOTS = 41
#: One cubic needs no fewer.
_FEWEST_KNOTS = 4
#: A surface has by default about so many distinct points for each knot, and no more knots a side.
_POINTS_PER_KNOT, _MOST_SURFACE_KNOTS = 8, 7
#: The most knots that a curve may be given, and a side of a surface. Both make about 500
#: coefficients, whose smoothing takes some seconds, and grows with their cube.
_CURVE_LIMIT, _SURFACE_LIMIT = 500, 20
#: All the curves of a parameter together have by default no more than a knot to so many rows.
_ROWS_PER_KNOT = 2
#: Values crowd if half of them, and at least so many, lie in this share of their range: little
#: more than one of the default intervals.
_FEWEST_CROWDED, _CROWDED_SHARE = 10, 1 / 30


def additive_terms(reader: TermReader, argument: str, spec: Covariates) -> list[Term]:
    """The terms that one argument asks for: the unpenalised ones, and then the splines."""
    table, items = reader.table, covariate_items(spec, argument)
    if items is None:
        positions = all_covariates(table, reader.schema, argument)
        items = [j if table.labels is None else table.labels[j] for j in positions]
    budget = int(reader.data.known_totals().sum()) // (_ROWS_PER_KNOT * max(len(items), 1))
    straight: list[Term] = []
    splines: list[Term] = []
    for item in items:
        parts = [reader.straight_term(role_position(table, k, argument)) for k in _columns(item)]
        numeric = all(isinstance(part, LinearTerm) for part in parts)
        spline = None
        if isinstance(item, Smooth | Surface):
            if not numeric:
                raise ValueError(f"{item!r} in {argument} needs numbers or times; got categories.")
            spline = _spline(item, parts, reader.data, budget, asked=True)
        elif numeric and not isinstance(item, Linear) and budget >= _FEWEST_KNOTS:
            spline = _spline(Smooth(item), parts, reader.data, budget, asked=False)
        if spline is None:
            straight += parts
            continue
        splines.append(spline)
        if not spline.cyclic:
            straight += [replace(part, label=spline.label) for part in parts]
    if len({spline.label for spline in splines}) < len(splines):
        raise ValueError(f"{argument} must list each smooth once; got {items!r}.")
    return drop_aliased(straight, reader.data, argument) + splines


def _columns(item: Hashable) -> list[Hashable]:
    if isinstance(item, Surface):
        return [item.col1, item.col2]
    return [item.col if isinstance(item, Linear | Smooth) else item]


def _spline(
    spec: Smooth | Surface, parts: Sequence[Term], data: Observations, budget: int, asked: bool
) -> SplineTerm | None:
    """The penalised part, or None if the data allow no more than a straight line.

    That is worth a warning only if the user `asked` for a smooth, and did not just name a column.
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
        return check_count(f"n_knots of {spec!r}", spec.n_knots, _FEWEST_KNOTS)
    if isinstance(spec, Surface):
        points, _ = distinct_places(np.column_stack(list(columns.values())))
        side = np.sqrt(len(points) / _POINTS_PER_KNOT)
        return int(np.clip(side, _FEWEST_KNOTS, _MOST_SURFACE_KNOTS))
    return max(min(_KNOTS, most), _FEWEST_KNOTS, int(spec.df or 0) + _FEWEST_KNOTS - 1)


def _check_size(spec: Smooth | Surface, n_knots: int, n_rows: int) -> None:
    """The default numbers of knots are never refused."""
    is_surface = isinstance(spec, Surface)
    most, usual = (_SURFACE_LIMIT, _MOST_SURFACE_KNOTS) if is_surface else (_CURVE_LIMIT, _KNOTS)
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
