"""Which extremes `block_maxima` is asked for, and finding them among the rows of each block."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Duration
from ._blocks import Blocks, Counts, Months
from ._record import Record
from ._series import Gauges

#: Totals this near, in proportion, are the same values added in another order.
_SAME_TOTAL = 1e-13


class Wanted(NamedTuple):
    scheme: Months | Counts
    duration: Duration | None
    mean: bool
    minima: bool
    details: bool

    def blocks(self, record: Record, gauges: Gauges) -> Blocks:
        """Those of several years begin together at all stations."""
        scheme = self.scheme
        if isinstance(scheme, Months) and scheme.every > 12:
            # A stamp at the end of a step is of the time just before it.
            first = np.array([gauges.first_stamp - record.stamped_at_end])
            scheme = scheme.beginning_at(gauges.clock.months(first)[0])
        return scheme.of(record)


def highest_between(
    values: Array, firsts: Array, stops: Array, wanted: Wanted
) -> tuple[Array, Array | None]:
    """Along the last axis, the extreme of each run of rows; and for details, its first row.

    NaN is passed over. A run without a value has NaN, and the row -1.
    """
    count, filled = values.shape[-1], firsts < stops
    extremes = np.full((*values.shape[:-1], len(firsts)), np.nan)
    rows = np.full(extremes.shape, -1) if wanted.details else None
    if not filled.any():
        return extremes, rows
    # The rows from each edge to the next are a block, or lie between two.
    edges = np.unique(np.r_[0, firsts[filled], stops[filled]])
    edges = edges[edges < count]
    own = np.searchsorted(edges, firsts[filled])
    tops = _reduce_between(np.fmin if wanted.minima else np.fmax, values, edges)
    extremes[..., filled] = tops[..., own]
    if rows is not None:
        slack = 0.0 if wanted.duration is None else _SAME_TOTAL * np.abs(tops)
        near = tops + slack if wanted.minima else tops - slack
        near = np.repeat(near, np.diff(edges, append=count), axis=-1)
        is_top = values <= near if wanted.minima else values >= near
        first = np.minimum.reduceat(np.where(is_top, np.arange(count), count), edges, axis=-1)
        rows[..., filled] = np.where(first < count, first, -1)[..., own]
    return extremes, rows


def _reduce_between(function: np.ufunc, values: Array, edges: Array) -> Array:
    """A field from a file has its cells side by side in memory, where `reduceat` is slow."""
    if values.flags.c_contiguous:
        return function.reduceat(values, edges, axis=-1)
    runs = np.split(values, edges[1:], axis=-1)
    return np.stack([function.reduce(run, axis=-1) for run in runs], axis=-1)
