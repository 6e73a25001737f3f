"""Declustered peaks over a threshold."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._checks import check_flag
from .._typing import Array, Duration, TableLike
from ._clusters import cluster_peaks, find_exceedances
from ._completeness import advice_on_nans
from ._notes import Notes
from ._record import Record
from ._schedule import days_off, season_of, step_between_nans
from ._series import join_sites, read_gauges
from ._source import Source
from ._thresholds import ThresholdLike, with_thresholds

#: A record that misses more than a fifth of its span may be of one season, whose peaks are rarer by
#: the year than by the time observed.
_LEAST_OBSERVED = 0.8


def peaks_over_threshold(
    data: TableLike,
    threshold: ThresholdLike,
    *,
    time: Hashable | None = None,
    value: Hashable | None = None,
    site: Hashable | None = None,
    min_gap: Duration = 1,
    minima: bool = False,
    step: Duration | None = None,
    stamp: str = "start",
    dry_omitted: bool = False,
    missing_values: float | Iterable[float] | None = None,
    missing_spans: TableLike = None,
) -> pd.DataFrame:
    """The largest value of each cluster of values above a threshold.

    Parameters
    ----------
    data, time, value, site, step, stamp, dry_omitted, missing_values, missing_spans
        As in `storm_events`, but the stamps need keep to no step.
    threshold : float, Series, dict, DataFrame, array or str
        One number; or a Series indexed by time, each of whose values holds until the next; or a
        dict, Series or DataFrame of either for each site; or a value for each row of `data`, or the
        name of a column that holds those.
    min_gap : duration, int or "auto", default=1
        A cluster ends after this time ("3D"), or this many steps, without an exceedance. Make it
        longer than one event lasts. 0 keeps every exceedance. Where the step changes, a number
        counts the commonest step. "auto" is the gap that leaves as many clusters as the
        `diagnostics.extremal_index` implies.
    minima : bool, default=False
        Take the smallest value of each cluster below the threshold.

    Returns
    -------
    DataFrame
        A row per cluster: its site, if there are several; the ``year`` and ``time`` at which the
        peak's step began; and the peak, named as in `data` (or ``value``). A ``threshold`` that
        varies in time follows it. ``attrs["n_years"]`` is the time observed, gaps excluded, to pass
        to `GPDRegressor`; for several sites it is a dict.

    Examples
    --------
    >>> import pandas as pd
    >>> from skextremes.preprocessing import peaks_over_threshold
    >>> flow = pd.Series([1, 6, 8, 2, 7, 1], pd.date_range("2020", periods=6), name="flow")
    >>> peaks_over_threshold(flow, 5)["flow"].tolist()
    [8.0, 7.0]
    """
    check_flag("minima", minima)
    source = Source(step, stamp, dry_omitted, missing_values, missing_spans)
    if minima and dry_omitted:
        raise ValueError(
            "With minima=True, dry_omitted must be False: the low peaks would be the omitted steps."
        )
    column = threshold if isinstance(threshold, str) else None
    gauges, tables, n_years = read_gauges(data, time, value, site, column), {}, {}
    for record in source.records(gauges, with_thresholds(gauges, threshold)):
        if record.beside is not None and record.beside.ndim:
            gauges.check_value_name(["threshold"])
        beyond = find_exceedances(record, minima, source.notes)
        peaks = cluster_peaks(record, beyond, min_gap, minima)
        tables[record.site] = _table_of(record, peaks, gauges.value_name)
        n_years[record.site] = record.time_observed() / record.clock.year
        _note_short_cover(record, source.notes)
    source.notes.give()
    table = join_sites(tables, gauges.site_name)
    table.attrs["n_years"] = n_years[None] if gauges.site_name is None else n_years
    return table


def _table_of(record: Record, peaks: Array, value_name: Hashable) -> pd.DataFrame:
    starts, clock = record.starts[peaks], record.clock
    columns = {
        "year": clock.months(starts) // 12,
        "time": clock.times(starts),
        value_name: record.values[peaks],
    }
    if record.beside is not None and record.beside.ndim:
        columns["threshold"] = record.beside[peaks]
    return pd.DataFrame(columns)


def _note_short_cover(record: Record, notes: Notes) -> None:
    """The time observed is the right `n_years` only if peaks would have come in the gaps too."""
    observed, span = (t / record.clock.year for t in (record.time_observed(), np.ptp(record.span)))
    if observed >= _LEAST_OBSERVED * span:
        return
    advice = "That is the right n_years if the gaps are like the rest."
    if (season := season_of(record)) is not None:
        advice += (
            f" It reports only in the months {season.months}; if the peaks belong to that season, "
            f"use n_years={season.times}, the number of seasons."
        )
    elif off := days_off(record):
        advice += (
            f" It does not report on {' or '.join(off)}; if no peak can come then, as in a market, "
            f"use n_years={observed / (1 - len(off) / 7):.4g}."
        )
    elif (step := step_between_nans(record)) is not None:
        advice += f" The series {advice_on_nans(step)}"
    shortfall = f"Only {observed:.3g} of {span:.4g} years were observed{record.where()}."
    notes.add("cover", f"{shortfall} {advice}")
