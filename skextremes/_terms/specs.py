"""The terms that users list in `location`, `scale` and `shape`. Saved models name this module."""

from collections.abc import Hashable
from dataclasses import MISSING, dataclass, fields


def _repr(term: "Linear | Smooth | Surface") -> str:
    parts = [
        f"{value!r}" if field.default is MISSING else f"{field.name}={value!r}"
        for field in fields(term)
        if (value := getattr(term, field.name)) is not None or field.default is MISSING
    ]
    return f"{type(term).__name__}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class Linear:
    """A straight-line effect of a column, or one effect per level of a categorical one.

    Parameters
    ----------
    col : label or position
    """

    col: Hashable

    __repr__ = _repr


@dataclass(frozen=True, repr=False)
class Smooth:
    """A penalised cubic spline of a column, continued linearly beyond the data.

    Parameters
    ----------
    col : label or position
    n_knots : int, optional
        Evenly spaced knots, the ends included; from 4 to 500. By default 41, or fewer where rows or
        distinct values are few. They only limit how wiggly the curve can be.
    df : float, optional
        Fix the term's effective degrees of freedom, in place of the estimator's `smoothing`. The
        intercept is not counted, so 1 is a straight line.
    period : float, optional
        Make the effect cyclic: 12 for months, 365.25 for the day of the year, 1 for datetimes.

    Examples
    --------
    >>> from skextremes import Smooth
    >>> Smooth("month", period=12)
    Smooth('month', period=12)
    """

    col: Hashable
    n_knots: int | None = None
    df: float | None = None
    period: float | None = None

    __repr__ = _repr


@dataclass(frozen=True, repr=False)
class Surface:
    """A smooth function of two columns, with its own smoothing along each. It shrinks to a plane.

    Parameters
    ----------
    col1, col2 : label or position
    n_knots : int, optional
        Evenly spaced knots along each column, the ends included; from 4 to 20, and by default 4 to
        7 as the number of distinct points allows.
    """

    col1: Hashable
    col2: Hashable
    n_knots: int | None = None

    __repr__ = _repr
