"""The terms that users list among a parameter's covariates. Saved models name this module."""

from collections.abc import Hashable
from dataclasses import MISSING, dataclass, field, fields


def _repr(term: "Spec") -> str:
    parts = [
        f"{value!r}" if each.default is MISSING else f"{each.name}={value!r}"
        for each in fields(term)
        if (value := getattr(term, each.name)) is not None or each.default is MISSING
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
    by : label or position, optional
        A column of labels, each of which gets a curve of its own, and its own height unless the
        column is listed too. Up to 10 curves are smoothed apart; more, up to 100, share a
        smoothing.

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
    by: Hashable | None = field(default=None, kw_only=True)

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


@dataclass(frozen=True, repr=False)
class Random:
    """An effect for each label of a column, drawn from a normal law whose variance is fitted.

    A level with few rows is shrunk toward the other terms. One that `fit` did not see, such as an
    ungauged site, has the effect 0, and its intervals include that variance. ``params_`` holds the
    standard deviation, as ``location:sd(station)``, and `term_effect` each level's own effect.

    Parameters
    ----------
    col : label or position
        Numbers count as labels here, and "all" skips the column.

    Examples
    --------
    >>> from skextremes import GEVRegressor, Random
    >>> from skextremes.datasets import load_colorado_rain
    >>> model = GEVRegressor(None, scaling=Random("station"))
    >>> model.fit(*load_colorado_rain(return_X_y=True)).param_names_.tolist()
    ['location', 'scale', 'shape', 'log_scaling:sd(station)']
    """

    col: Hashable

    __repr__ = _repr


Spec = Linear | Smooth | Surface | Random
