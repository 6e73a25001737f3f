"""How strongly the extremes of a series come in clusters."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Duration, TableLike
from .._warnings import warn
from ..preprocessing._clusters import intervals_between, intervals_estimate
from ..preprocessing._decluster import read_passes, read_series
from ..preprocessing._record import Record
from ..preprocessing._thresholds import ThresholdLike

#: Gaps that take more than this share of the span lower the index by about a fifth, or more.
_MOST_UNOBSERVED = 0.2


def extremal_index(
    data: TableLike,
    threshold: ThresholdLike,
    *,
    time: Hashable | None = None,
    value: Hashable | None = None,
    site: Hashable | None = None,
    minima: bool = False,
    step: Duration | None = None,
    missing_values: float | Iterable[float] | None = None,
) -> float | pd.Series:
    """The reciprocal of the mean number of exceedances in a cluster: 1 if they come alone.

    It is the intervals estimate of Ferro and Segers (2003), which needs no choice of a gap.
    Intervals are measured in time, so an absent step counts as one without an exceedance. **A fixed
    threshold makes each season one cluster**, and the index far too low; pass one that varies.

    Parameters
    ----------
    data, threshold, time, value, site, minima, step, missing_values
        As in `preprocessing.decluster`.

    Returns
    -------
    float, or Series by site
        NaN, with a warning, at a site that has under two exceedances.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes.diagnostics import extremal_index
    >>> twice = np.random.default_rng(0).exponential(size=10_000).repeat(2)
    >>> round(extremal_index(twice, 3), 1)
    0.5
    """
    gauges, source = read_series(data, threshold, time, value, site, step, missing_values)
    index = {}
    for _, record, beyond in read_passes(gauges, source, threshold, minima):
        intervals = intervals_between(record, beyond)
        index[record.site] = intervals_estimate(intervals) if len(intervals) else np.nan
        if gauges.site_name is None and not len(intervals):
            raise ValueError(
                f"threshold must be passed by at least 2 values; got {len(beyond)}. The values run "
                f"from {record.values.min(initial=np.inf):g} to "
                f"{record.values.max(initial=-np.inf):g}."
            )
        if (share := _unobserved(record)) > _MOST_UNOBSERVED:
            source.notes.add(
                "unobserved",
                f"{share:.0%} of the record{record.where()} was not observed. Long gaps pass for "
                "quiet times, and lower the index; to close them, pass the values without times.",
            )
    if gauges.site_name is None:
        return index[None]
    if lacking := [label for label, estimate in index.items() if np.isnan(estimate)]:
        warn(f"The index is NaN at {listing(lacking)}, where under 2 values pass the threshold.")
    sites = pd.Index(list(index), name=gauges.site_name, tupleize_cols=False)
    return pd.Series(list(index.values()), sites, name="extremal_index")


def _unobserved(record: Record) -> float:
    return 1 - record.time_observed() / np.ptp(record.span)
