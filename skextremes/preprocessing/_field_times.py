"""The times of a field's extremes, in a form that NetCDF can hold in every calendar."""

import numpy as np
import pandas as pd

from .._data.calendars import ModelDate, first_model_date
from .._data.labelled import Labelled, xarray
from ._clocks import clock_for
from ._timeline import Timeline
from ._times import DAY, HOUR, MINUTE, SECOND, YEAR, in_microseconds

#: The year, month and day that stand for no time among cftime dates. xarray cannot write a missing
#: one, and reads one back as a real date. This date is in every calendar, and hardly in any record.
_NO_DATE = (9999, 1, 1)
_PARTS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
#: The units in which times may be saved, from the longest, with their lengths on a clock.
_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": SECOND, "microseconds": 1}


def times_of_rows(rows: Labelled, timeline: Timeline, given: pd.Index) -> Labelled:
    """Return a Variable with the start of each of these rows of the timeline, and no time for -1.

    `given` holds the user's times. Those with a zone come back in UTC, since NetCDF has no zones.
    """
    times, attrs = timeline.clock.times(timeline.starts), {}
    if isinstance(times, pd.DatetimeIndex):
        times = _readable(times if times.tz is None else times.tz_convert(None), given)
    if (first := first_model_date(times)) is None:
        labels = pd.Series(times).reindex(range(len(times) + 1)).to_numpy()
    else:
        labels = np.array([*times, _date_like(first, *_NO_DATE)], object)
        attrs["comment"] = f"{labels[-1].strftime('%Y-%m-%d')} stands for a block without a value"
    result = xarray().apply_ufunc(
        labels.take, rows.variable, dask="parallelized", output_dtypes=[labels.dtype]
    )
    result.attrs, result.encoding = attrs, _encoding(times)
    return result


def _readable(times: pd.DatetimeIndex, given: pd.Index) -> pd.Index:
    """Return the times as xarray reads them from a file: in nanoseconds, or else as cftime dates.

    Nanoseconds reach only from 1678 to 2261, and a model's control run may begin in the year 1.
    """
    if pd.Timestamp.min.year < times.min().year and times.max().year < pd.Timestamp.max.year:
        return times.as_unit("ns")
    if (first := first_model_date(given)) is None:
        return times
    columns = (getattr(times, part).tolist() for part in _PARTS)
    return pd.Index([_date_like(first, *row) for row in zip(*columns, strict=True)], dtype=object)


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
    units = f"{unit} since {times[0].year:04}-01-01"
    if is_civil and (np.ptp(counts) + 2 * YEAR) // _UNITS[unit] <= np.iinfo("int32").max:
        return {"units": units, "dtype": "int64", "_FillValue": -1}
    return {"units": units, "dtype": "float64"}
