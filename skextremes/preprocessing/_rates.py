"""Recognising a gauge with two rates: it logs slowly as a rule, and faster in rain or in flood.

Its slow spacings are then neither gaps in a fast record, nor eras of their own. These rules are our
own.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._steps import OUT_OF_STEP, Steps, sample_of
from ._times import MONTH, show_duration

#: The slow step is the longest spacing that occurs `_FEWEST` times, and fills the share
#: `_LEAST_TIME` of the time in such spacings. There must be as many fast spacings.
_FEWEST, _LEAST_TIME = 8, 0.2
#: Longer spacings are outages, so they number under this share of the slow ones.
_MOST_LONGER = 0.25
#: The gauge speeds up for high values if its fast rows pass the quantile `_HIGH` of its slow rows
#: over `_TIMES_AS_OFTEN` times as often as those do. Rows lost by chance show no such thing.
_HIGH, _TIMES_AS_OFTEN = 0.9, 3
#: The fast rows must come in at least `_FEWEST_BURSTS` bursts, and most of them in bursts no longer
#: than `_LONGEST_BURST`. Fewer or longer ones are changes of step.
_FEWEST_BURSTS, _LONGEST_BURST = 4, MONTH
#: The least spacing is a step if at least this share of the fast spacings equal it. The times at
#: which a bucket tips have none.
_LEAST_FAST = 0.05
#: A slow row is cut into at most this many fast steps, as a day is into five minutes.
_MOST_PARTS = 288
#: Every wet step has a row if the slow marks are wet at most `_EXCESS` times as often as the
#: others, give or take `_DEVIATIONS` Poisson deviations.
_EXCESS, _DEVIATIONS = 1.1, 3


class TwoRates(NamedTuple):
    """The two steps of a gauge. `fast` is None if its extra rows keep to no step.

    `omits_dry` says whether every wet step of the fast length has a row, so that the rest were dry.
    """

    slow: int
    fast: int | None
    omits_dry: bool = False

    def steps(self, stamps: Array, spacings: Array, at_end: bool) -> Steps:
        """Return the steps to read the record by. `at_end` says whether stamps end their steps."""
        if self.fast is None:
            return Steps.constant(self.slow)
        if self.omits_dry:
            return Steps.constant(self.fast)
        # A row beside an outage is as long as its neighbour on the other side.
        beside = np.roll(spacings, -1 if at_end else 1)
        lengths = np.minimum(
            np.where(spacings > self.slow / OUT_OF_STEP, beside, spacings), self.slow
        )
        return Steps.by_row(stamps, lengths, self.slow)

    def describe(self, where: str) -> str:
        """Return the warning that says how the record is read."""
        slow = show_duration(self.slow)
        if self.fast is not None and self.omits_dry:
            return (
                f"The series{where} has a row every {slow}, and every {show_duration(self.fast)} "
                f"when wet. Each value is taken as the amount in {show_duration(self.fast)}, and a "
                f"step without a row as dry, unless the row due every {slow} is absent too."
            )
        return (
            f"The series{where} has a row every {slow}, and more often when its values are high. "
            "Each value is taken to stand for the time between its row and the next."
        )


def find_rates(stamps: Array, spacings: Array, values: Array) -> TwoRates | None:
    """Return the gauge's two rates, or None if it has one. `values` are NaN where missing."""
    lengths, counts = np.unique(sample_of(spacings), return_counts=True)
    time = lengths * counts * (counts >= _FEWEST)
    slow = int(lengths[time > _LEAST_TIME * time.sum()].max(initial=0))
    if counts[lengths < OUT_OF_STEP * slow].sum() < _FEWEST:
        return None
    if counts[OUT_OF_STEP * lengths > slow].sum() >= _MOST_LONGER * counts[lengths == slow].sum():
        return None
    is_fast, is_slow = spacings < OUT_OF_STEP * slow, spacings == slow
    if not (_fast_when_high(values, is_fast, is_slow) and _in_bursts(spacings, is_fast, is_slow)):
        return None
    fast = int(spacings.min())
    if (spacings[spacings <= slow] % fast).any() or np.mean(
        spacings[is_fast] == fast
    ) < _LEAST_FAST:
        return TwoRates(slow, None)
    omits_dry = _omits_dry(stamps, values, is_slow, slow, fast)
    return TwoRates(slow, fast if omits_dry or slow <= _MOST_PARTS * fast else None, omits_dry)


def _fast_when_high(values: Array, is_fast: Array, is_slow: Array) -> bool:
    """Return whether the values beside the fast spacings are high far more often than the rest."""
    beside = np.fmax(values[:-1], values[1:])
    fast, slow = (beside[marked & ~np.isnan(beside)] for marked in (is_fast, is_slow))
    if not len(slow):
        return False
    high = np.quantile(sample_of(slow), _HIGH)
    n_high = np.count_nonzero(fast > high)
    return bool(n_high >= max(_TIMES_AS_OFTEN * np.mean(slow > high) * len(fast), _FEWEST))


def _in_bursts(spacings: Array, is_fast: Array, is_slow: Array) -> bool:
    """Return whether the fast spacings come in many short bursts, between runs of slow ones."""
    stays_slow = is_slow & np.roll(is_slow, 1)
    burst = np.cumsum(stays_slow)[is_fast]
    sizes, lengths = np.bincount(burst), np.bincount(burst, spacings[is_fast])
    if np.count_nonzero(sizes) < _FEWEST_BURSTS or 2 * sizes.max() > len(burst):
        return False
    return bool(
        2 * stays_slow.sum() > is_slow.sum() and np.median(lengths[burst]) <= _LONGEST_BURST
    )


def _omits_dry(stamps: Array, values: Array, is_slow: Array, slow: int, fast: int) -> bool:
    """Return whether the values are rain, of which every wet step of the fast length has a row.

    Rain is then no commoner on the slow marks than on the others. It is commoner there if a slow
    row holds the light rain of its whole spacing, or the low flow of a river.
    """
    if np.nanmin(values) != 0 or ((stamps - stamps[0]) % fast).any():
        return False
    phases, counts = np.unique(sample_of(stamps[:-1][is_slow]) % slow, return_counts=True)
    on_mark = stamps[values > 0] % slow == phases[counts.argmax()]
    expected = np.count_nonzero(~on_mark) / (slow / fast - 1)
    return bool(on_mark.sum() <= _EXCESS * expected + _DEVIATIONS * np.sqrt(expected))
