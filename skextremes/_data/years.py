"""Finding the year of each row, where the user's tables show it, and reading `n_years`."""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_number, show
from .._typing import Array, Column, VectorLike
from .table import Table
from .vectors import as_years

#: The length of the record in years, or a dict of the length of each site's record.
Years = float | dict[Hashable, float]
#: A block column whose numbers all lie in this range holds years, whatever its name.
_CALENDAR = (1500, 2300)
_YEAR_IN_A_NAME = re.compile(r"(?<!n_)(year|\byr\b|_yr\b)(?!s|ly)", re.IGNORECASE)


class RowYears(NamedTuple):
    """The year of every row of the user's table, and where the years were found.

    `values` is NaN where the year is missing. `position` is that of the column of X that holds the
    years. It is None if they come from an index, or from a column of text or categories. `code` is
    then a Python expression that gives them, to show in advice to the user.
    """

    values: Array
    position: int | None
    code: str = ""

    @property
    def span(self) -> float:
        """The last year minus the first."""
        return float(np.fmax.reduce(self.values) - np.fmin.reduce(self.values))

    def of_rows(self, origin: Array | None) -> Array:
        """Return the years of the rows numbered `origin`, or of all rows if that is None."""
        return self.values if origin is None else self.values[origin]


def check_n_years(n_years: float | Mapping[Any, float] | None) -> Years | None:
    """Check the argument `n_years`, and return it as a positive number, a dict of them, or None."""
    if isinstance(n_years, Mapping | pd.Series):
        return {k: check_number(f"n_years[{show(k)}]", v, 0) for k, v in n_years.items()}
    return None if n_years is None else check_number("n_years", n_years, 0)


def find_years(table: Table, y: VectorLike, block: int | None) -> Iterator[RowYears]:
    """Yield the rows' years from each place in X or y that seems to hold them.

    The block column, at the position `block`, is tried first. Then come the other columns that hold
    times or are named for years, and last the indexes of X and y that do.
    """
    others = [] if table.labels is None else [j for j in range(table.n_columns) if j != block]
    for position in others if block is None else [block, *others]:
        kind, is_named = table.kind(position), _names_years(table.name(position))
        if kind == "time":
            yield RowYears(_calendar_years(table.values(position)), position)
        elif is_named or position == block:
            if (years := _as_whole_years(table.values(position), is_named)) is None:
                continue
            if kind == "number":
                yield RowYears(years, position)
            elif table.labels is not None:
                yield RowYears(years, None, f"np.asarray(X[{table.labels[position]!r}], float)")
    for name, index in (("X", table.index), ("y", getattr(y, "index", None))):
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            yield RowYears(np.asarray(index.year, float), None, f"{name}.index.year")
        elif isinstance(index, pd.Index) and _names_years(index.name) and index.dtype.kind in "fiu":
            yield RowYears(np.floor(np.asarray(index, float)), None, f"{name}.index")


def _calendar_years(times: Column) -> Array:
    """Return the calendar year of each time.

    Decimal years are avoided where possible. They drift by a day or two against the calendar, which
    could put 1 January in the wrong year.
    """
    if times.dtype.kind == "M":
        return np.asarray(pd.DatetimeIndex(times).year, float)
    return np.floor(as_years(times))


def _as_whole_years(values: Column, is_named: bool) -> Array | None:
    """Return a column as whole years, or None if it does not seem to hold years.

    Its values must convert to numbers. Unless the column `is_named` for years, they must also lie
    within `_CALENDAR`.
    """
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        return None
    is_in_calendar = ((_CALENDAR[0] <= numbers) & (numbers <= _CALENDAR[1])).all()
    return np.floor(numbers) if is_named or is_in_calendar else None


def _names_years(name: Hashable) -> bool:
    """Return whether a column's name means a year.

    "year" and "water_year" do, while "n_years" and "yearly_total" do not.
    """
    return _YEAR_IN_A_NAME.search(str(name)) is not None
