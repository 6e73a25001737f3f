"""Finding the time step of a record from its time stamps.

A "spacing" is the time from one stamp to the next. The step may change within a record, and an
"era" is a period with one step. To find the eras, the spacings are examined in "stretches" of 64.

These rules are our own. A spacing is the step where most spacings around it are about as long, and
a spacing of more than 1.5 steps is a gap. In an irregular era, where the stamps have no step, a gap
is a spacing far longer than the others.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from ._times import DAY, HOUR, MINUTE, SECOND

#: Spacings within this share of each other are "alike", and count as the same step. Months differ
#: by 8%, and so do the spacings of daily readings that are an hour early or late.
_ALIKE = 0.1
#: A spacing of more than this many steps is nearer to two steps than to one, so a row is absent.
_GAP_FROM = 1.5
#: A spacing of less than this share of a step is too short to be explained by jitter.
OUT_OF_STEP = 0.75
#: The number of spacings in a stretch. If rows are lost at random, fewer than one stretch in 50,000
#: has mostly double spacings, which would be mistaken for a longer step.
_STRETCH = 64
#: A stretch fits a step, with some rows lost, if this share of its spacings are near multiples of
#: the step. For stamps at random times, the share is a fifth.
_WHOLE_SHARE = 0.8
#: If this share of the alike spacings are equal, that length is the step. Otherwise their mean is:
#: stamps that were rounded to a coarse unit also favour one spacing, but less strongly.
_EXACT_SHARE = 0.8
#: The commonest spacing is taken as the step if at least this share of all spacings equal it, which
#: holds even for the wet days of a desert. A smaller share may be chance.
_LEAST_SHARE = 0.05
#: In an irregular era, a gap exceeds the upper quartile of the spacings by this many interquartile
#: ranges. Stamps at random times have under 1% of their span in such spacings.
_FAR_OUT = 5
#: A mean spacing within this share of whole days, hours, minutes or seconds is rounded to them.
_NEARLY_WHOLE = 0.01
#: The size of the sample that gives typical spacings. Sorting them all would be the main cost.
_SAMPLED = 100_000
#: Stands in for the step of a stretch whose stamps are irregular.
_NO_STEP = 0


class Steps(NamedTuple):
    """The time steps of a record. Each array has one element per era.

    - `since`: the time at which the era begins.
    - `lengths`: the era's step, or its median spacing if it is irregular.
    - `reach`: the longest spacing in the era that is not a gap.
    - `usual`: the step of the era with the most rows.
    - `jitter`: the most by which a spacing of one step differs from that step.
    """

    since: Array
    lengths: Array
    reach: Array
    usual: int
    jitter: int = 0

    @classmethod
    def constant(cls, step: int, jitter: int = 0) -> "Steps":
        """Return the steps of a record with only one era."""
        return cls(np.zeros(1, int), np.array([step]), _reach(np.array([step])), step, jitter)

    @classmethod
    def by_row(cls, stamps: Array, lengths: Array, usual: int) -> "Steps":
        """Return the steps of a record in which the step `lengths[i]` begins at `stamps[i]`."""
        firsts = np.flatnonzero(np.diff(lengths, prepend=0))
        return cls(stamps[firsts], lengths[firsts], _reach(lengths[firsts]), usual)

    @property
    def regular(self) -> Array:
        """A mask of the eras that have a step, as opposed to irregular stamps."""
        return self.reach == _reach(self.lengths)

    def era(self, times: Array) -> Array:
        """Return the index of each time's era. With only one era, return [0], which broadcasts."""
        if len(self.since) == 1:
            return np.zeros(1, dtype=np.intp)
        return np.searchsorted(self.since[1:], times, side="right")

    def at(self, times: Array) -> Array:
        """Return the step at each time. With only one era, the result has a single element."""
        return self.lengths[self.era(times)]


def _reach(steps: Array) -> Array:
    """Return, for each step, the longest spacing that is not a gap."""
    return (_GAP_FROM * steps).astype(np.int64)


def _alike(spacings: Array, step: Array | int) -> Array:
    return np.abs(spacings - step) <= _ALIKE * step


def sample_of(values: Array) -> Array:
    """Return at most `_SAMPLED` of the values, taken from all over the array.

    The positions follow the golden ratio, since an even stride could coincide with a weekly cycle.
    """
    if len(values) <= _SAMPLED:
        return values
    return values[(np.arange(_SAMPLED) * (np.sqrt(5) - 1) / 2 % 1 * len(values)).astype(np.intp)]


def given_step(spacings: Array, step: int) -> Steps:
    """Return one era with a known step, and with the jitter that the spacings show around it."""
    return Steps.constant(step, _jitter(sample_of(spacings), step))


def find_steps(stamps: Array, spacings: Array) -> Steps:
    """Return the eras and their steps, from sorted stamps and the spacings between them.

    Each stretch is given a step. A new era begins where the steps of two neighbouring stretches are
    not alike, at the row within those stretches that best separates the two steps.
    """
    if spacings.min() == spacings.max():
        return Steps.constant(int(spacings[0]))
    usual = _usual_spacing(sample_of(spacings))
    size = min(_STRETCH, len(spacings))
    firsts = np.minimum(np.arange(0, len(spacings), size), len(spacings) - size)
    steps = _steps_of_stretches(spacings, firsts, size, usual)
    if (steps == usual).all():
        return given_step(spacings, usual)
    changes = 1 + np.flatnonzero(~_alike(steps[1:], steps[:-1]))
    edges, of_eras = [0], steps[np.r_[0, changes]]
    for k, (old, new) in zip(changes, pairwise(of_eras), strict=True):
        first = max(firsts[k - 1], edges[-1] + 1)
        edges.append(first + _place_of_change(spacings[first : firsts[k] + size], old, new))
    eras = np.split(spacings, edges[1:])
    lengths, reach, jitter = np.array(list(map(_describe_era, eras, of_eras))).T
    usual = int(lengths[np.argmax(list(map(len, eras)))])
    return Steps(stamps[edges], lengths, reach, usual, int(jitter.max()))


def _usual_spacing(spacings: Array) -> int:
    """Return the typical spacing, without jitter.

    It is found from the commonest spacing or, if no exact length is common, from the middle of the
    largest group of spacings that are alike.
    """
    lengths, counts = np.unique(spacings, return_counts=True)
    if counts.max() >= _LEAST_SHARE * len(spacings):
        return _without_jitter(spacings, lengths[counts.argmax()])
    ordered = np.sort(spacings)
    alike = np.searchsorted(ordered, (1 + 2 * _ALIKE) * ordered) - np.arange(len(ordered))
    return _without_jitter(spacings, ordered[alike.argmax() + alike.max() // 2])


def _without_jitter(spacings: Array, rough: int) -> int:
    """Return the step that was intended, judging by the spacings within 10% of `rough`."""
    alike = spacings[_alike(spacings, rough)]
    if not len(alike):
        return int(rough)
    middle, mean = int(_middle(alike)), round(alike.mean())
    if np.mean(alike == middle) >= _EXACT_SHARE:
        return middle
    wholes = (round(mean / unit) * unit for unit in (DAY, HOUR, MINUTE, SECOND))
    return next((whole for whole in wholes if abs(whole - mean) <= _NEARLY_WHOLE * mean), mean)


def _middle(values: Array) -> Array:
    """Return the median along the last axis. Of two middle values, return the smaller."""
    place = (values.shape[-1] - 1) // 2
    return np.partition(values, place, axis=-1)[..., place]


def _jitter(spacings: Array, step: int) -> int:
    """Return the largest difference between the step and a spacing within 10% of it."""
    return int(np.abs(spacings[_alike(spacings, step)] - step).max(initial=0))


def _steps_of_stretches(spacings: Array, firsts: Array, size: int, usual: int) -> Array:
    """Return the step of each stretch, or `_NO_STEP`. Stretch i is `size` spacings from firsts[i].

    The first of these rules that applies gives the step:

    - If most spacings are alike to the `usual` step, it is that step.
    - If most are alike to their own median, it is that median.
    - If the spacings are multiples of the usual step, or of the nearest clear step before or after,
      rows were lost. It is the longest of those three candidates that fits.
    - If the spacings fit only a mixture of the candidates, the step changes within the stretch. It
      is the step before.
    """
    slack = int(_ALIKE * usual)
    odd = (spacings < usual - slack) | (spacings > usual + slack)
    doubtful = np.flatnonzero(2 * sliding_window_view(odd, size)[firsts].sum(axis=1) >= size)
    steps, stretches = np.full(len(firsts), usual), sliding_window_view(spacings, size)
    if not len(doubtful):
        return steps
    own = stretches[firsts[doubtful]]
    middle = _middle(own)
    has_step = 2 * _alike(own, middle[:, None]).sum(axis=1) > size
    steps[doubtful] = np.where(has_step, middle, _NO_STEP)

    # The remaining stretches may have lost rows of the usual step, or of a neighbouring one.
    unclear, clear, own = doubtful[~has_step], np.flatnonzero(steps), own[~has_step]
    place = np.searchsorted(clear, unclear)
    beside = np.r_[usual, steps[clear], usual][np.array([place, place + 1])]
    candidates = np.vstack([np.full(len(unclear), usual), beside])
    # The candidates are nearly always the usual step, which is therefore tested once for all.
    whole = _whole_steps(own, usual)[None].repeat(len(candidates), axis=0)
    for k, candidate in enumerate(candidates):
        other = candidate != usual
        whole[k, other] = _whole_steps(own[other], candidate[other, None])
    longest = np.where(whole.mean(axis=2) >= _WHOLE_SHARE, candidates, _NO_STEP).max(axis=0)
    holds_change = whole.any(axis=0).mean(axis=1) >= _WHOLE_SHARE
    steps[unclear] = np.where((longest == _NO_STEP) & holds_change, beside[0], longest)
    return steps


def _whole_steps(spacings: Array, step: Array | int) -> Array:
    """Return a mask of the spacings that are within a tenth of a step of 1, 2, 3, ... steps."""
    count = spacings / step
    return np.abs(count - np.maximum(np.rint(count), 1)) <= _ALIKE


def _place_of_change(spacings: Array, old: int, new: int) -> int:
    """Return how many of the spacings come before the change from the step `old` to `new`.

    The split is the one that best matches the spacings on each side to their step. Of equally good
    splits, the last is taken.
    """
    suits_old, suits_new = (
        np.zeros(len(spacings)) if step == _NO_STEP else _alike(spacings, step) - 0.5
        for step in (old, new)
    )
    gain = np.r_[0, np.cumsum(suits_old - suits_new)[:-1]]
    return int(np.flatnonzero(gain == gain.max())[-1])


def _describe_era(spacings: Array, rough: int) -> tuple[int, int, int]:
    """Return an era's step, reach and jitter (see `Steps`), from its approximate step `rough`."""
    sample = sample_of(spacings)
    if rough != _NO_STEP:
        step = _without_jitter(sample, rough)
        return step, int(_reach(np.array(step))), _jitter(sample, step)
    lower, middle, upper = np.quantile(sample, [0.25, 0.5, 0.75])
    return int(middle), int(max(upper + _FAR_OUT * (upper - lower), 2 * middle)), 0
