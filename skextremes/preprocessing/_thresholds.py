"""The threshold of each row, from any of the forms in which it may be given."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import check_number, listing
from .._data.frames import in_pandas
from .._data.labelled import as_frame, is_labelled, time_coordinates
from .._data.vectors import as_floats
from .._typing import Array
from ._series import Gauges, Series, at_site
from ._times import DAY, holds_times

#: A number, a column's name, a value for each row, a Series in time, or some of these by site.
ThresholdLike: TypeAlias = Any


def with_thresholds(gauges: Gauges, threshold: ThresholdLike) -> Iterator[Series]:
    """Each series with its threshold beside it: for each row, if any site's varies in time."""
    if is_labelled(threshold):
        in_time = time_coordinates(threshold)
        threshold = as_frame(threshold, None, None) if in_time else threshold.to_pandas()
    threshold = in_pandas(threshold, "threshold")
    if (of_rows := _of_rows(gauges, threshold)) is not None:
        yield from gauges.series(of_rows)
        return
    some_vary = isinstance(threshold, Mapping) and any(map(_is_in_time, threshold.values()))
    for series in gauges.series():
        own, name = _of_site(threshold, series.site), f"threshold{at_site(series.site)}"
        if _is_in_time(own):
            yield series._replace(beside=_in_time(own, series, name))
        else:
            level = check_number(name, own[()] if isinstance(own, np.ndarray) else own)
            yield series._replace(beside=np.full(series.values.shape if some_vary else (), level))


def _is_in_time(threshold: ThresholdLike) -> bool:
    return isinstance(threshold, pd.Series) and holds_times(threshold.index)


def _of_rows(gauges: Gauges, threshold: ThresholdLike) -> Array | None:
    """A column of the table, by its name or as itself; None for any other form."""
    table = gauges.table
    if isinstance(threshold, str):
        return as_floats(table.values(table.position(threshold, "threshold")), "threshold")
    if isinstance(threshold, pd.Series):
        is_column = len(threshold) == table.n_rows and threshold.index.equals(table.index)
        return as_floats(threshold, "threshold") if is_column else None
    if isinstance(threshold, Mapping | pd.DataFrame) or not np.ndim(threshold):
        return None
    values = as_floats(threshold, "threshold")
    if values.shape != (table.n_rows,):
        raise ValueError(
            f"threshold must have a value for each of the {table.n_rows} rows of data; got shape "
            f"{values.shape}. For one per site, pass a dict."
        )
    return values


def _of_site(threshold: ThresholdLike, site: Hashable | None) -> ThresholdLike:
    if _is_in_time(threshold) or not isinstance(threshold, Mapping | pd.Series | pd.DataFrame):
        return threshold
    if site in threshold:
        return threshold[site]
    got = f"got one for {listing(threshold.keys())}"
    if site is None:
        raise ValueError(
            f"For a single series, threshold must be a number or be indexed by time; {got}."
        )
    raise ValueError(
        f"threshold must have a value for each site, but has none{at_site(site)}; {got}."
    )


def _in_time(threshold: pd.Series, series: Series, name: str) -> Array:
    """Each value holds from its own stamp to the next, and the last for as long as any other."""
    times, values = series.clock.read(threshold.index, name), as_floats(threshold, name)
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    spacings = np.diff(times)
    if len(clashes := np.flatnonzero((spacings == 0) & (np.diff(values) != 0))):
        time = series.clock.show(times[clashes[0]])
        raise ValueError(f"{name} must have one value at each time; got two at {time}.")
    longest = spacings.max(initial=1)
    end = times[-1] + longest + DAY * (longest == 365 * DAY)  # the last year may be a leap year
    place = np.searchsorted(times, series.stamps, side="right") - 1
    return np.where((place >= 0) & (series.stamps < end), values[place], np.nan)
