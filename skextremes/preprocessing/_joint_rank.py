"""Each year's storm that the most storms are no greater than, in both volume and peak."""

import numpy as np

from .._typing import Array

#: Sums this near, in proportion, are tied: a few units in the last place of single precision.
_SAME_SUM = 5e-7


def _ranks(values: Array) -> Array:
    """Dense ranks, in which values that differ only by rounding are tied."""
    distinct, codes = np.unique(values, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=0) > _SAME_SUM * distinct)[codes]


def most_extreme(year: Array, volume: Array, peak: Array) -> Array:
    """The row of each year's extreme storm, among rows in order of time."""
    if not len(year):
        return np.empty(0, dtype=np.intp)
    volume, peak = _ranks(volume).astype(np.int32), _ranks(peak).astype(np.int32)
    # Only a storm that no other of its year matches in both can win, and there are few of those.
    order = np.lexsort((-peak, -volume, year))
    key = (year * (int(peak.max()) + 1) + peak)[order]
    candidates = order[np.r_[True, key[1:] > np.maximum.accumulate(key)[:-1]]]
    counts = _count_no_greater(volume, peak, candidates)
    best = candidates[np.lexsort((-counts, year[candidates]))]
    return best[np.unique(year[best], return_index=True)[1]]


def _count_no_greater(volume: Array, peak: Array, rows: Array) -> Array:
    """For each of these rows, how many rows are no greater in both ranks.

    In order of volume, those no greater in it are a run. The run's peaks below a bound are counted
    a binary digit at a time, from the highest, as in a wavelet matrix: all rows are sorted by that
    digit, stably, and the run goes with those that share the bound's.
    """
    order = np.argsort(volume, kind="stable")
    peaks, bound, counts = peak[order], peak[rows] + 1, np.zeros(len(rows), dtype=np.intp)
    runs = np.array([np.zeros_like(rows), np.searchsorted(volume[order], volume[rows], "right")])
    for place in reversed(range(int(peak.max() + 1).bit_length())):
        is_zero, bound_is_one = (peaks >> place) % 2 == 0, (bound >> place) % 2 == 1
        zeros_before = np.r_[0, np.cumsum(is_zero)][runs]
        counts += bound_is_one * (zeros_before[1] - zeros_before[0])
        runs = np.where(bound_is_one, is_zero.sum() + runs - zeros_before, zeros_before)
        peaks = np.r_[peaks[is_zero], peaks[~is_zero]]
    return counts
