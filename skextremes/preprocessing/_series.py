"""Finding each station's times and values in a table of any layout, and gathering warnings."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing, show
from .._data.bounds import TimeBounds
from .._data.labelled import as_frame, find_bounds, is_labelled
from .._data.roles import role_position
from .._data.table import Table
from .._data.vectors import as_floats, in_pandas
from .._typing import Array, TableLike
from .._warnings import warn
from ._clocks import Clock, RowClock, clock_for
from ._times import holds_times, read_times

#: Names that a result may give to its other columns, and that the values therefore may not have.
RESERVED = ("year", "month", "season", "time", "completeness")


class Notes:
    """Gathers warnings over all stations, so that each kind of warning is issued only once."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, message: str) -> None:
        """Count one more warning of this kind. Only the first message of each kind is kept."""
        self._first.setdefault(kind, message)
        self._counts[kind] += 1

    def give(self) -> None:
        """Issue the first warning of each kind, with the number of other sites that had one."""
        for kind, message in self._first.items():
            others = self._counts[kind] - 1
            warn(message + f" The like holds at {others:,} more site(s)." * (others > 0))


class StationRows(NamedTuple):
    """One station's rows as the user gave them: perhaps unsorted, repeated or missing.

    `site` is None for a single series, and `stamps` are the time stamps as counts on `clock`. Two
    optional arrays follow the rows when those are sorted or dropped:

    - `beside` holds an extra number, such as the threshold: one per row, or one for all (0-d).
    - `rows` holds each row's position in the user's table, for writing results back there.
    """

    site: Hashable | None
    clock: Clock
    stamps: Array
    values: Array
    beside: Array | None = None
    rows: Array | None = None

    def take(self, rows: Array | slice) -> "StationRows":
        """Return a copy with only the rows that an index array, mask or slice selects."""
        beside = self.beside[rows] if self.beside is not None and self.beside.ndim else self.beside
        numbers = None if self.rows is None else self.rows[rows]
        return StationRows(
            self.site, self.clock, self.stamps[rows], self.values[rows], beside, numbers
        )


def at_site(site: Hashable | None) -> str:
    """Return " at site 'name'" for use in a message, or "" for a single series."""
    return "" if site is None else f" at site {show(site)}"


@dataclass(frozen=True)
class Gauges:
    """The user's table, with where to find each station's series in it.

    The table holds a single series, or a column for each station, or all stations in one column (a
    long table).

    - `stamps` holds the time of every row of the table, as a count on `clock`.
    - `columns` holds the position of each column of values.
    - `value_name` and `site_name` name those columns in a result. `site_name` is None for a single
      series.
    - `rows_by_site` gives each station's rows in a long table, and is None for any other.
    - `bounds` holds the time bounds of a DataArray or Dataset, if it names any.
    """

    table: Table
    clock: Clock
    stamps: Array
    columns: list[int]
    value_name: Hashable
    site_name: Hashable | None = None
    rows_by_site: dict[Hashable, Array] | None = None
    bounds: TimeBounds | None = None

    def stations(self, beside: Array | None = None) -> Iterator[StationRows]:
        """Yield the rows of each station. `beside` has one number for each row of the table."""
        table, labels = self.table, self.table.labels or []
        for j in self.columns:
            values = np.asarray(table.values(j))  # which is never written to, so needs no copy
            if values.dtype != float:
                values = as_floats(values, f"Column {table.name(j)!r}")
            label = labels[j] if len(self.columns) > 1 else None
            whole = StationRows(label, self.clock, self.stamps, values, beside)
            if self.rows_by_site is None:
                yield whole
                continue
            for site, rows in self.rows_by_site.items():
                yield whole.take(rows)._replace(site=site)

    def check_value_name(self, taken: Collection[str]) -> None:
        """Raise an error if the values' name is among `taken`, the result's other columns."""
        if self.value_name in taken:
            raise ValueError(f"The values must not be named {self.value_name!r}, as a result is.")

    @cached_property
    def first_stamp(self) -> int:
        return int(self.stamps.min())

    def longest_stamps(self) -> Array:
        """Return the time stamps of the station with the most rows."""
        if self.rows_by_site is None:
            return self.stamps
        return self.stamps[max(self.rows_by_site.values(), key=len)]


def read_gauges(
    data: TableLike,
    time: Hashable | None,
    value: Hashable | None,
    site: Hashable | None,
    other: Hashable | None = None,
    needs_times: bool = True,
) -> Gauges:
    """Find the times, values and sites in `data`, as the public functions' arguments name them.

    `other` names a column of thresholds, which must not be taken for a station. Unless
    `needs_times` is set, data without times are accepted, and their rows are counted on a
    `RowClock`.
    """
    if is_labelled(data):
        gauges = read_gauges(as_frame(data, time, value), None, None, None, other, needs_times)
        bounds = find_bounds(data, time, value)
        # Lost bounds do no harm to a function that could do without times.
        is_moot = bounds is not None and bounds.edges is None and not needs_times
        return gauges if is_moot else replace(gauges, bounds=bounds)
    if not needs_times and isinstance(data, np.ndarray | list | tuple) and np.ndim(data) == 1:
        data = pd.Series(as_floats(data, "data"))
    data = in_pandas(data, "data")
    index_is = "Without time=<column>, the index of data"
    if isinstance(data, pd.Series):
        if (time, value, site) != (None, None, None):
            raise ValueError("time, value and site name columns, but data is a Series.")
        data = data.to_frame("value" if data.name is None else data.name)
        index_is = "The index of data"
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a Series, a DataFrame or a DataArray; got {type(data).__name__}."
        )
    if not len(data):
        raise ValueError("data must have a time in every row; got no rows.")
    table, named = Table(data), {"time": time, "site": site, "value": value, "threshold": other}
    at = {k: role_position(table, column, k) for k, column in named.items() if column is not None}
    if "time" in at:
        what = f"Column {table.name(at['time'])!r}"
        clock, stamps = clock_for(read_times(table.values(at["time"]), what), what)
    elif needs_times or holds_times(table.index):
        clock, stamps = clock_for(read_times(table.index, index_is), index_is)
    else:
        clock, stamps = RowClock(), np.arange(table.n_rows)

    unnamed = [j for j in range(table.n_columns) if j not in at.values()]
    columns = [at["value"]] if "value" in at else unnamed
    if not columns or ("site" in at and len(columns) > 1):
        raise ValueError(
            f"value must name the column of values among {listing(map(table.name, columns))}."
        )
    if len(columns) > 1:
        return Gauges(table, clock, stamps, columns, "value", "site")
    gauges = Gauges(table, clock, stamps, columns, data.columns[columns[0]])
    gauges.check_value_name(RESERVED)
    if "site" not in at:
        return gauges
    codes, sites = table.factorize(at["site"])
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    rows_by_site = dict(zip(sites.tolist(), groups, strict=True))
    return replace(gauges, site_name=data.columns[at["site"]], rows_by_site=rows_by_site)


def join_sites(tables: dict[Hashable, pd.DataFrame], site_name: Hashable | None) -> pd.DataFrame:
    """Concatenate the stations' tables, with a first column of sites unless `site_name` is None."""
    table = pd.concat(tables.values(), ignore_index=True)
    if site_name is not None:
        labels = pd.Index(list(tables), tupleize_cols=False)
        table.insert(0, site_name, labels.repeat([len(part) for part in tables.values()]))
    return table
