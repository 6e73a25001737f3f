"""Block maxima of a raw series."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from .._checks import check_choice, check_flag
from .._data.labelled import is_labelled
from .._typing import Array, Duration, TableLike
from ._blocks import Blocks, Counts, read_block
from ._completeness import Completeness
from ._extremes import Wanted, highest_between
from ._fields import field_maxima
from ._record import Record
from ._series import join_sites, read_gauges
from ._source import Source
from ._totals import find_windows, read_duration, share_with_totals, with_dry_steps


def block_maxima(
    data: TableLike,
    block: str | int = "year",
    *,
    time: Hashable | None = None,
    value: Hashable | None = None,
    site: Hashable | None = None,
    start_month: int | None = None,
    months: Sequence[int] | None = None,
    duration: Duration | None = None,
    statistic: str = "sum",
    minima: bool = False,
    min_completeness: float = 0.9,
    details: bool = False,
    step: Duration | None = None,
    stamp: str = "start",
    dry_omitted: bool = False,
    missing_values: float | Iterable[float] | None = None,
    missing_spans: TableLike = None,
) -> TableLike:
    """The largest value in each year, season or other block that was observed well enough.

    Parameters
    ----------
    data, time, value, site, step, stamp, dry_omitted, missing_values, missing_spans
        As in `storm_events`, but only totals need a step. A DataArray may have any dimensions
        beside its time, and is reduced lazily on Dask.
    block : {"year", "water-year", "season", "month"}, str or int, default="year"
        A water year starts in October, and the seasons in December, March, June and September.
        Blocks follow the local calendar. "5 years" or "5 water-years" makes longer ones, from the
        first year of `data`. An integer makes blocks of so many rows, which need no times.
    start_month : int, optional
        Start the year, or the first season, in this month instead.
    months : sequence of int, optional
        With ``block="year"``, use only these consecutive months: ``[12, 1, 2]`` for each winter.
    duration : duration or int, optional
        Take running totals over this time ("3D") or this many steps. A total needs all its steps,
        and belongs to the block of the last. Completeness is then the share of totals that exist.
    statistic : {"sum", "mean"}, default="sum"
        Of the values within `duration`: "mean" gives running means, such as 7-day flows.
    minima : bool, default=False
        Take the smallest value.
    min_completeness : float, default=0.9
        Blocks observed for less than this share of the time are left out, with a warning that
        says if they held one of the largest values. Empty ones always are. If a record of weekdays
        could never reach this share, it is applied to those days.
    details : bool, default=False
        Add ``time``, when the (last) step of the extreme began, and ``completeness``.

    Returns
    -------
    DataFrame or DataArray
        A row per block: its site, if there are several; ``year``, in which the block ends, with
        ``season`` or ``month`` where it applies, or else the number of its ``block`` of rows; and
        the extreme, named as in `data` (or ``value``). A DataArray has those labels as dimensions
        in place of its time, and NaN where a cell's block is left out. With `details` it is a
        Dataset.

    Examples
    --------
    >>> import pandas as pd
    >>> from skextremes.preprocessing import block_maxima
    >>> days = pd.date_range("2020-01-01", "2021-12-31")
    >>> block_maxima(pd.Series(days.day_of_year, days, name="flow"))
       year   flow
    0  2020  366.0
    1  2021  365.0
    """
    scheme = read_block(block, start_month, months)
    check_choice("statistic", statistic, ("sum", "mean"))
    check_flag("minima", minima)
    by_rows = isinstance(scheme, Counts)
    source = Source(step, stamp, dry_omitted, missing_values, missing_spans, by_rows)
    wanted = Wanted(scheme, duration, statistic == "mean", minima, details)
    rule = Completeness(min_completeness, source.notes, minima, has_months=block == "year")
    if is_labelled(data):
        return field_maxima(data, time, value, source, wanted, rule)
    gauges, tables = read_gauges(data, time, value, site, needs_times=not by_rows), {}
    for record in source.records(gauges):
        blocks = wanted.blocks(record, gauges)
        gauges.check_value_name(blocks.labels)
        extremes, times, share = _extremes(record, blocks, wanted)
        kept = rule.keep(record, blocks.labels, extremes, share)
        columns = [*blocks.labels.items(), (gauges.value_name, extremes)]
        columns += [("time", times), ("completeness", share)] * bool(details)
        tables[record.site] = pd.DataFrame({name: values[kept] for name, values in columns})
    rule.warn()
    return join_sites(tables, gauges.site_name)


def _extremes(
    record: Record, blocks: Blocks, wanted: Wanted
) -> tuple[Array, pd.Index | None, Array]:
    """Each block's extreme, which is NaN if it has none; its time, if wanted; its completeness."""
    length, share = read_duration(record, wanted.duration), blocks.completeness
    if record.dry_omitted:
        record = with_dry_steps(record, blocks, length)
    values = record.values
    if length is not None and len(values):
        windows = find_windows(record, length)
        values = windows.total(values, wanted.mean)
        share = np.minimum(share, share_with_totals(record, blocks, windows, length))
    extremes, rows = highest_between(values, *blocks.rows(record), wanted)
    times = None if rows is None else record.clock.times(np.r_[record.starts, record.span[0]][rows])
    return extremes, times, share
