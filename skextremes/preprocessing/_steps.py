"""The step of a record, told from the spacings of its stamps. It may change from era to era.

These rules are our own. A spacing is the step where most spacings around it are about as long, and
what is longer by half is a gap. Where the stamps keep to no step, a gap is a spacing that is far
longer than the others.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from ._times import DAY, HOUR, MINUTE, SECOND

#: Spacings within this share of each other are one step: months differ by 8%, and so do daily
#: readings that are an hour early or late.
_ALIKE = 0.1
#: From this many steps a spacing is nearer to two steps than to one, so a row is absent.
_GAP_FROM = 1.5
#: Steps are judged in stretches of so many spacings. If rows are lost at random, most spacings of a
#: stretch are of two steps in under one stretch in 50,000.
_STRETCH = 64
#: A stretch has lost rows of a step if this share of its spacings are whole steps. Of random
#: times, a fifth are.
_WHOLE_SHARE = 0.8
#: A step is exact if this share of its spacings are equal. Stamps that were rounded to a coarse
#: unit favour one spacing too, but more weakly, and their step is the mean.
_EXACT_SHARE = 0.8
#: The commonest exact spacing is the step if it has this share, as it has even in the wet days of a
#: desert. A rarer one is chance.
_LEAST_SHARE = 0.05
#: Without a step, a gap passes the upper quartile by so many interquartile ranges. Times that come
#: at random spend under 1% of their span in such spacings.
_FAR_OUT = 5
#: A step that jitters is taken as a whole day, hour, minute or second if it is this near to one.
_NEARLY_WHOLE = 0.01
#: Typical spacings are taken from about this many, as sorting them all would be the main cost.
_SAMPLED = 100_000
#: What a stretch has for a step if it has none.
_NO_STEP = 0


class Steps(NamedTuple):
    """An element of each array for each era."""

    #: When it begins.
    since: Array
    #: Its step; or its median spacing, if it has no step.
    lengths: Array
    #: The longest spacing that is no gap.
    reach: Array
    #: The step of most rows.
    usual: int
    #: How far the spacings of one step stray from it.
    jitter: int = 0

    @classmethod
    def constant(cls, step: int, jitter: int = 0) -> "Steps":
        return cls(np.zeros(1, int), np.array([step]), _reach(np.array([step])), step, jitter)

    @property
    def regular(self) -> Array:
        return self.reach == _reach(self.lengths)

    def era(self, times: Array) -> Array:
        """With one era, a single zero, which broadcasts."""
        if len(self.since) == 1:
            return np.zeros(1, dtype=np.intp)
        return np.searchsorted(self.since[1:], times, side="right")

    def at(self, times: Array) -> Array:
        return self.lengths[self.era(times)]


def _reach(steps: Array) -> Array:
    return (_GAP_FROM * steps).astype(np.int64)


def _alike(spacings: Array, step: Array | int) -> Array:
    return np.abs(spacings - step) <= _ALIKE * step


def sample_of(values: Array) -> Array:
    """Spread by the golden ratio, since an even stride could fall in with a weekly cycle."""
    if len(values) <= _SAMPLED:
        return values
    return values[(np.arange(_SAMPLED) * (np.sqrt(5) - 1) / 2 % 1 * len(values)).astype(np.intp)]


def given_step(spacings: Array, step: int) -> Steps:
    return Steps.constant(step, _jitter(sample_of(spacings), step))


def find_steps(stamps: Array, spacings: Array) -> Steps:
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
    """The commonest, or else the middle of the commonest run of spacings that are alike."""
    lengths, counts = np.unique(spacings, return_counts=True)
    if counts.max() >= _LEAST_SHARE * len(spacings):
        return _without_jitter(spacings, lengths[counts.argmax()])
    ordered = np.sort(spacings)
    alike = np.searchsorted(ordered, (1 + 2 * _ALIKE) * ordered) - np.arange(len(ordered))
    return _without_jitter(spacings, ordered[alike.argmax() + alike.max() // 2])


def _without_jitter(spacings: Array, rough: int) -> int:
    """The step that is meant by the spacings that are about so long."""
    alike = spacings[_alike(spacings, rough)]
    if not len(alike):
        return int(rough)
    middle, mean = int(_middle(alike)), round(alike.mean())
    if np.mean(alike == middle) >= _EXACT_SHARE:
        return middle
    wholes = (round(mean / unit) * unit for unit in (DAY, HOUR, MINUTE, SECOND))
    return next((whole for whole in wholes if abs(whole - mean) <= _NEARLY_WHOLE * mean), mean)


def _middle(values: Array) -> Array:
    """The median along the last axis; of two in the middle, the lesser."""
    place = (values.shape[-1] - 1) // 2
    return np.partition(values, place, axis=-1)[..., place]


def _jitter(spacings: Array, step: int) -> int:
    return int(np.abs(spacings[_alike(spacings, step)] - step).max(initial=0))


def _steps_of_stretches(spacings: Array, firsts: Array, size: int, usual: int) -> Array:
    """The step of each stretch of `size` spacings that begins at one of `firsts`."""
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

    # The others may have lost rows of the usual step, or of the step before or after them.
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
    count = spacings / step
    return np.abs(count - np.maximum(np.rint(count), 1)) <= _ALIKE


def _place_of_change(spacings: Array, old: int, new: int) -> int:
    """How many spacings keep to the old step: the last split that suits both steps best."""
    suits_old, suits_new = (
        np.zeros(len(spacings)) if step == _NO_STEP else _alike(spacings, step) - 0.5
        for step in (old, new)
    )
    gain = np.r_[0, np.cumsum(suits_old - suits_new)[:-1]]
    return int(np.flatnonzero(gain == gain.max())[-1])


def _describe_era(spacings: Array, rough: int) -> tuple[int, int, int]:
    """Its step, reach and jitter."""
    sample = sample_of(spacings)
    if rough != _NO_STEP:
        step = _without_jitter(sample, rough)
        return step, int(_reach(np.array(step))), _jitter(sample, step)
    lower, middle, upper = np.quantile(sample, [0.25, 0.5, 0.75])
    return int(middle), int(max(upper + _FAR_OUT * (upper - lower), 2 * middle)), 0
