"""The times of a field's extremes, in a form that NetCDF can hold in every calendar."""

import numpy as np
import pandas as pd

from .._data.calendars import ModelDate, first_model_date
from .._data.labelled import Labelled, xarray
from ._clocks import clock_for
from ._timeline import Timeline
from ._times import DAY, HOUR, MINUTE, SECOND, YEAR, in_microseconds

#: xarray cannot write a missing cftime date, so 1 January of a year outside the record stands for
#: one. The early year is preferred, since xarray warns on reading any date beyond 2261.
_EARLY_YEAR, _LATE_YEAR = 1700, 9999
_PARTS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
#: The units in which times may be saved, from the longest, with their lengths on a clock.
_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": SECOND, "microseconds": 1}


def times_of_rows(rows: Labelled, timeline: Timeline, given: pd.Index) -> Labelled:
    """Return a Variable with the start of each of these rows of the timeline, and no time for -1.

    `given` holds the user's times. Those with a zone come back in UTC, since NetCDF has no zones.
    """
    times, attrs = timeline.clock.times(timeline.starts), {}
    if isinstance(times, pd.DatetimeIndex):
        times = _holdable(times if times.tz is None else times.tz_convert(None), given)
    if (first := first_model_date(times)) is None:
        labels = pd.Series(times).reindex(range(len(times) + 1)).to_numpy()
    else:
        year = _EARLY_YEAR if first.year > _EARLY_YEAR else _LATE_YEAR
        labels = np.array([*times, _date_like(first, year, 1, 1)], object)
        attrs["comment"] = f"{year}-01-01 stands for a block without a value"
    result = xarray().apply_ufunc(
        labels.take, rows.variable, dask="parallelized", output_dtypes=[labels.dtype]
    )
    result.attrs, result.encoding = attrs, _encoding(times)
    return result


def _holdable(times: pd.DatetimeIndex, given: pd.Index) -> pd.Index:
    """Return the times in a form that xarray can hold: in nanoseconds, where those reach them.

    A model's control run may begin in the year 1. An old xarray then needs cftime dates.
    """
    if _fit_nanoseconds(times):
        return times.as_unit("ns")
    # The module `coders` came with xarray's support for other units of time.
    if hasattr(xarray(), "coders") or (first := first_model_date(given)) is None:
        return times
    columns = (getattr(times, part).tolist() for part in _PARTS)
    return pd.Index([_date_like(first, *row) for row in zip(*columns, strict=True)], dtype=object)


def _fit_nanoseconds(times: pd.DatetimeIndex) -> bool:
    """Return whether the times lie from 1678 to 2261, which is as far as nanoseconds reach."""
    return bool(
        pd.Timestamp.min.year < times.min().year <= times.max().year < pd.Timestamp.max.year
    )


def _date_like(date: ModelDate, *parts: int) -> ModelDate:
    """Return the date with this year, month, day and perhaps time, in the calendar of `date`."""
    return date.replace(**dict.fromkeys(_PARTS, 0) | dict(zip(_PARTS, parts, strict=False)))


def _encoding(times: pd.Index) -> dict[str, object]:
    """Return how to save the times: as counts of the longest unit that divides them all.

    Without it, xarray would choose nanoseconds for a lazy array, which NetCDF 3 cannot hold. Its
    integers have 32 bits, so larger counts are floats. Those are not the rule, because older
    releases of xarray fail to read a missing time among floats.
    """
    is_civil = isinstance(times, pd.DatetimeIndex)
    if not is_civil and first_model_date(times) is None:  # The rows had no times, and are numbered.
        return {}
    counts = clock_for(in_microseconds(times) if is_civil else times, "times")[1]
    unit = next(name for name, length in _UNITS.items() if not (counts % length).any())
    if is_civil and not _fit_nanoseconds(times):
        # By default xarray reads these as cftime dates, and a missing one as the date counted from.
        return {"units": f"{unit} since {_LATE_YEAR}-01-01", "dtype": "float64"}
    units = f"{unit} since {times[0].year:04}-01-01"
    if is_civil and (np.ptp(counts) + 2 * YEAR) // _UNITS[unit] <= np.iinfo("int32").max:
        return {"units": units, "dtype": "int64", "_FillValue": -1}
    return {"units": units, "dtype": "float64"}
