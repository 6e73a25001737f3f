"""Storms in a rainfall series, and each year's most extreme one."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._typing import Duration, TableLike
from ._blocks import Months
from ._completeness import Completeness
from ._joint_rank import most_extreme
from ._record import Record
from ._series import join_sites, read_gauges
from ._source import Source
from ._times import HOUR, as_duration


def storm_events(
    data: TableLike,
    *,
    time: Hashable | None = None,
    value: Hashable | None = None,
    site: Hashable | None = None,
    min_dry: Duration = "6h",
    step: Duration | None = None,
    stamp: str = "start",
    dry_omitted: bool = False,
    missing_values: float | Iterable[float] | None = None,
    missing_spans: TableLike = None,
) -> pd.DataFrame:
    """Split rainfall into storms: runs of wet steps that end after `min_dry` without recorded rain.

    Parameters
    ----------
    data : Series, DataFrame or DataArray
        A Series on a time index; a DataFrame with a column per gauge; or a long DataFrame described
        by `time`, `value` and `site`. Rows may be in any order, and identical repeats are left out
        with a warning. Times may have a zone, or a climate model's calendar. A DataArray has a
        dimension of time, and may have one of gauges.
    time : label, optional
        The column of times; by default the index.
    value : label, optional
        The column of values, if there are other columns to ignore.
    site : label, optional
        The column that labels the gauges of a long table.
    min_dry : duration, default="6h"
    step : duration, optional
        The length of a step, such as "15min". By default it is found from the time stamps, and
        may change within the record. Stamps may be a little early or late.
    stamp : {"start", "end"}, default="start"
        Which end of its step a time stamp marks.
    dry_omitted : bool, default=False
        Whether a step without a row was dry. Otherwise it is missing, as NaN always is, and as is
        a year or more without any row.
    missing_values : number or sequence of numbers, optional
        Codes that mean missing, such as -9999.
    missing_spans : table of (start, end) or (site, start, end), optional
        The steps stamped from start to end, both included, are missing, whatever their values. An
        end such as "2001-06-10" includes that whole day.

    Returns
    -------
    DataFrame
        A row per storm: its site, if there are several; ``year`` and ``start`` of its first wet
        step, and ``end`` of its last; ``volume``, in the data's units; ``duration`` in hours;
        ``peak``, the greatest intensity of a step, per hour; and ``touches_gap``, whether anything
        within `min_dry` of the storm was not observed.

    Examples
    --------
    >>> import pandas as pd
    >>> from skextremes.preprocessing import storm_events
    >>> hours = pd.date_range("2020-06-01", periods=8, freq="h")
    >>> rain = pd.Series([0, 2, 0, 5, 0, 0, 1, 0], hours)
    >>> storm_events(rain, min_dry="2h")[["volume", "duration", "peak"]]
       volume  duration  peak
    0     7.0       3.0   5.0
    1     1.0       1.0   1.0
    """
    source = Source(step, stamp, dry_omitted, missing_values, missing_spans)
    dry, gauges = as_duration("min_dry", min_dry), read_gauges(data, time, value, site)
    tables = {record.site: _storms(record, dry) for record in source.records(gauges)}
    source.notes.give()
    return join_sites(tables, gauges.site_name)


def annual_extreme_events(
    data: TableLike,
    *,
    time: Hashable | None = None,
    value: Hashable | None = None,
    site: Hashable | None = None,
    min_dry: Duration = "6h",
    min_completeness: float = 0.9,
    step: Duration | None = None,
    stamp: str = "start",
    dry_omitted: bool = False,
    missing_values: float | Iterable[float] | None = None,
    missing_spans: TableLike = None,
) -> pd.DataFrame:
    """Each calendar year's storm with the highest joint probability of volume and peak.

    That probability is the share of all the gauge's storms that are no greater in both. Ties go to
    the larger volume, then to the earlier storm.

    Parameters
    ----------
    data, time, value, site, min_dry, step, stamp, dry_omitted, missing_values, missing_spans
        As in `storm_events`.
    min_completeness : float, default=0.9
        Years observed for less than this share of the time are left out, with a warning.

    Returns
    -------
    DataFrame
        The columns of `storm_events`, and the year's ``completeness``.
    """
    source = Source(step, stamp, dry_omitted, missing_values, missing_spans)
    dry, gauges = as_duration("min_dry", min_dry), read_gauges(data, time, value, site)
    tables, rule = {}, Completeness(min_completeness, source.notes, has_months=False)
    for record in source.records(gauges):
        storms, years = _storms(record, dry), Months().of(record)
        sizes = (storms[name].to_numpy() for name in ("year", "volume", "peak"))
        extreme = storms.iloc[most_extreme(*sizes)]
        block = np.searchsorted(years.labels["year"], extreme["year"])
        volumes = np.full(len(years.starts), np.nan)
        volumes[block] = extreme["volume"]
        kept = rule.keep(record, years.labels, volumes, years.completeness)
        tables[record.site] = extreme.assign(completeness=years.completeness[block])[kept[block]]
    rule.warn()
    return join_sites(tables, gauges.site_name)


def _storms(record: Record, min_dry: int) -> pd.DataFrame:
    record.require_steps("Storms")
    if (negative := np.flatnonzero(record.values < 0)).size:
        raise ValueError(
            f"Rain must not be negative; got {record.values[negative[0]]:g} at "
            f"{record.show_stamp(negative[0])}{record.where()}. If that is a code, list it in "
            "missing_values."
        )
    clock, wet = record.clock, np.flatnonzero(record.values > 0)
    rain, first = record.values[wet], np.flatnonzero(record.apart(wet, min_dry))
    last = np.r_[first[1:] - 1, -1][: len(first)]
    starts, ends = record.starts[wet[first]], record.ends[wet[last]]
    intensity = rain * (HOUR / record.steps.at(record.starts[wet]))
    # A storm is clear if no gap, nor an end of the record, has an edge within reach of it.
    edges = record.corners()
    reach = (
        np.searchsorted(edges, starts - min_dry, "right"),
        np.searchsorted(edges, ends + min_dry),
    )
    return pd.DataFrame(
        {
            "year": clock.months(starts) // 12,
            "start": clock.times(starts),
            "end": clock.times(ends),
            "volume": np.add.reduceat(rain, first),
            "duration": (ends - starts) / HOUR,
            "peak": np.maximum.reduceat(intensity, first),
            "touches_gap": reach[0] != reach[1],
        }
    )
