"""A whole series with one peak left in each cluster."""

from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_flag
from .._data.frames import in_pandas
from .._data.labelled import find_time, is_labelled, one_variable
from .._typing import Array, Duration, TableLike
from ._clocks import RowClock
from ._clusters import cluster_peaks, find_exceedances
from ._record import Record
from ._series import Gauges, Series, read_gauges
from ._source import Source
from ._thresholds import ThresholdLike, with_thresholds


class Passes(NamedTuple):
    """One station's rows as they were given and as a record, and which of the latter pass."""

    series: Series
    record: Record
    beyond: Array


def read_passes(
    gauges: Gauges, source: Source, threshold: ThresholdLike, minima: bool
) -> Iterator[Passes]:
    """Of each station in turn. The source's notes are given after the last."""
    check_flag("minima", minima)
    everything = np.arange(gauges.table.n_rows)
    for series in with_thresholds(gauges, threshold):
        rows = everything if gauges.rows_by_site is None else gauges.rows_by_site[series.site]
        series = series._replace(rows=rows)
        (record,) = source.records(gauges, [series])
        yield Passes(series, record, find_exceedances(record, minima, source.notes))
    source.notes.give()


def read_series(
    data: TableLike,
    threshold: ThresholdLike,
    time: Hashable | None,
    value: Hashable | None,
    site: Hashable | None,
    step: Duration | None,
    missing_values: float | Iterable[float] | None,
) -> tuple[Gauges, Source]:
    """Without times, each row is one step."""
    column = threshold if isinstance(threshold, str) else None
    gauges = read_gauges(data, time, value, site, column, needs_times=False)
    by_rows = isinstance(gauges.clock, RowClock)
    return gauges, Source(step, missing_values=missing_values, by_rows=by_rows)


def decluster(
    data: TableLike,
    threshold: ThresholdLike,
    *,
    time: Hashable | None = None,
    value: Hashable | None = None,
    site: Hashable | None = None,
    min_gap: Duration = 1,
    minima: bool = False,
    step: Duration | None = None,
    missing_values: float | Iterable[float] | None = None,
) -> TableLike:
    """The whole series, with all but the peak of each cluster lowered to the threshold.

    A `PointProcessRegressor` at that threshold then counts each event once, and still knows how
    long the record is.

    Parameters
    ----------
    data, threshold, time, value, site, min_gap, minima, step, missing_values
        As in `peaks_over_threshold`. For minima the values are raised. Without times, as in a plain
        array, each row is one step.

    Returns
    -------
    Series, DataFrame, DataArray or ndarray
        A copy of `data`, with every row and column in its place. Missing values stay as they were.
        A frame of another library comes back in pandas.

    Examples
    --------
    >>> from skextremes.preprocessing import decluster
    >>> decluster([1, 6, 8, 2, 7, 1], 5).tolist()
    [1.0, 5.0, 8.0, 2.0, 7.0, 1.0]
    """
    gauges, source = read_series(data, threshold, time, value, site, step, missing_values)
    lowered = np.empty((gauges.table.n_rows, len(gauges.columns)))
    stations = read_passes(gauges, source, threshold, minima)
    for number, (series, record, beyond) in enumerate(stations):
        assert series.beside is not None and series.rows is not None and record.rows is not None
        own, values = lowered[:, number if gauges.rows_by_site is None else 0], series.values
        passes = values < series.beside if minima else values > series.beside
        own[series.rows] = np.where(passes & ~source.codes.missing(values), series.beside, values)
        peaks = cluster_peaks(record, beyond, min_gap, minima)
        own[record.rows[peaks]] = record.values[peaks]
    return _like(data, lowered, gauges.columns, time, value)


def _like(
    data: TableLike,
    values: Array,
    columns: list[int],
    time: Hashable | None,
    value: Hashable | None,
) -> TableLike:
    """A copy of `data` with these values, (rows, columns), in those columns."""
    if is_labelled(data):
        array = one_variable(data, value)
        by_time = array.transpose(find_time(array, time)[0], ...)
        return by_time.copy(data=values.reshape(by_time.shape)).transpose(*array.dims)
    if isinstance(data, np.ndarray | list | tuple):
        return values[:, 0]
    data = in_pandas(data, "data")
    if isinstance(data, pd.Series):
        return pd.Series(values[:, 0], data.index, name=data.name)
    data = data.copy()
    for position, column in zip(columns, values.T, strict=True):
        data.isetitem(position, column)
    return data
