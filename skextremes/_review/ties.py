"""The checks for crowds of equal values and for coarse rounding, which a density takes as exact."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .doubt import DoubtKind, Finding, Index, found, is_any
from .records import Records

#: A crowd is at least `FEWEST_TIED` equal values. It must also be a tenth of the record at either
#: end, where the likelihood can chase it with the end of the support, and a fifth elsewhere.
FEWEST_TIED = 3
_SHARE_AT_END, _SHARE_INSIDE = 0.1, 0.2
#: Rounding alone puts a share of step * density on one value. The density of a GEV or GPD is at
#: most this number divided by the interquartile range, even when that range is itself rounded.
_PEAK_DENSITY = 1.5
#: Rounding is coarse if its step is over this share of the scale. Intervals for the 100-year level
#: keep their coverage up to steps of half a scale, and cover 85% at three quarters.
_COARSE = 0.6


class Ties(NamedTuple):
    """The ties in each record of a batch. All are 0 for a record with too few ties to matter.

    Attributes
    ----------
    value : ndarray
        The most frequent value.
    frequency : ndarray
        How often that value occurs, counted with weights.
    step : ndarray
        The least gap between distinct values, which is taken as the step of rounding.
    """

    value: Array
    frequency: Array
    step: Array


def count_ties(records: Records) -> Ties | None:
    """Return the `Ties` among each record's exact values; None if too few are tied to matter."""
    if records.censoring is not None:
        records = records.censoring.exact
    if records.weight is None and not is_any(records.gaps == 0):
        return None
    repeats = records.total - 1 - (records.gaps > 0).sum(axis=-1)
    tied = repeats >= FEWEST_TIED - 1
    if not is_any(tied):
        return None
    value, frequency, step = (np.zeros(tied.shape) for _ in range(3))
    ordered, gaps = records.ordered[tied], records.gaps[tied][:, :-1]
    if records.weight is None:
        weight = ~np.isnan(ordered)
    else:
        weight = np.take_along_axis(records.weight[tied], np.argsort(records.y[tied]), axis=1)
    # The weight so far in each run of equal values: the running total, less that before the run.
    running = np.cumsum(weight, axis=1, dtype=float)
    running[:, 1:] -= np.maximum.accumulate(running[:, :-1] * (gaps > 0), axis=1)
    top = np.arange(len(ordered)), running.argmax(axis=1)
    value[tied], frequency[tied] = ordered[top], running[top]
    step[tied] = gaps.min(axis=1, where=gaps > 0, initial=np.inf)
    return Ties(value, frequency, np.where(step < np.inf, step, 0.0))


def find_crowds(records: Records, ties: Ties) -> Finding | None:
    """Find the records with far more of one value than their rounding explains."""
    at_end = (ties.value == records.least) | (ties.value == records.largest)
    share = np.where(at_end, _SHARE_AT_END, _SHARE_INSIDE)
    mask = ties.frequency >= np.maximum(share * records.total, FEWEST_TIED)
    if not is_any(mask):
        return None
    last = records.count - 1
    low, high = records.ranked(last // 4), records.ranked(last - last // 4)
    # Where the quartiles are equal half the record is tied, and that is a crowd at any step.
    by_rounding = (
        records.total * _PEAK_DENSITY * ties.step / np.where(high > low, high - low, np.inf)
    )
    # Three Poisson deviations, and more where many sites could tie by chance.
    allowance = (3 + np.log(records.n_compared)) * np.sqrt(by_rounding)
    mask &= ties.frequency > by_rounding + allowance + 1

    def cause(i: Index) -> str:
        what = "zeros" if ties.value[i] == 0 else f"tied at {records.text(ties.value[i])}"
        return (
            f"{ties.frequency[i]:g} of {records.total[i]:g} values are {what}, which no continuous "
            "distribution allows, and the fit can follow them at the cost of the tail"
        )

    return found(DoubtKind.CROWD, mask, cause, records.sign * ties.value)


def find_rounding(ties: Ties, scale: Array) -> Finding | None:
    """Find the records whose step of rounding is coarse beside the fitted scale."""
    typical = scale.mean(axis=-1)
    # Ties are required, since a few distinct values lie far apart whether rounded or not.
    mask = (ties.step > _COARSE * typical) & (ties.frequency >= FEWEST_TIED)

    def cause(i: Index) -> str:
        return (
            f"the values are rounded to steps of {ties.step[i]:.3g}, which is coarse beside a "
            f"scale of about {typical[i]:.2g}. They are taken as exact, so the shape is biased and "
            "intervals cover too little"
        )

    return found(DoubtKind.ROUNDING, mask, cause, ties.step)


def allow_for_rounding(step: float) -> str:
    """Return the advice to fit values as intervals of this width."""
    return f"To allow for the rounding, fit censor(y, resolution={step:.3g}) by likelihood."
