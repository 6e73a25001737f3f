"""The doubts that only a model of peaks can have."""

import numpy as np

from .._checks import listing
from .._fitting.state import Term
from .._review.doubt import Doubt, Kind
from .._review.records import Records
from .._review.ties import Ties

#: The least of n excesses is about exponential with the mean (mean excess) / n. It is this many
#: times that in under one record in 1,000, even with a shape of -0.3.
_EMPTY = 10.0
#: A shift of all excesses matters from this many standard errors of their mean.
_MATERIAL_SHIFT = 1.0


def review_threshold(threshold: float, records: Records, ties: Ties | None) -> list[Doubt]:
    """Whether the peaks begin at the threshold, as the GPD has it."""
    step = 0.0 if ties is None else float(ties.step)
    least, n = float(records.least), float(records.total)
    mean_excess = float(records.tally(records.y)) / n - threshold
    if (least - step - threshold) * n > _EMPTY * mean_excess:
        cause = (
            f"the least of the {n:g} peaks is {least:.7g}, far above threshold={threshold:g}, "
            "where the GPD is at its densest"
        )
        remedy = f"Pass the threshold that chose the peaks: just below {least - step / 2:.7g}."
        return [Doubt(Kind.THRESHOLD, cause, remedy)]
    if not step:
        return []
    # The first recordable value above the threshold stands for all from half a step below it.
    steps_to_spare = np.ceil((least - threshold) / step - 1e-6) - 1
    start = least - (max(steps_to_spare, 0) + 0.5) * step
    if abs(start - threshold) * np.sqrt(n) <= _MATERIAL_SHIFT * mean_excess:
        return []
    cause = (
        f"the peaks are rounded to steps of {step:.3g}, so those above threshold={threshold:g} "
        f"really begin at {start:.7g}. Every excess is off by the difference, which biases the "
        "shape and the levels"
    )
    remedy = f"Pass threshold={start:.7g}, midway between two recorded values."
    return [Doubt(Kind.THRESHOLD, cause, remedy)]


def review_rate(terms: list[list[Term]]) -> list[Doubt]:
    """What raises the peaks usually makes them more frequent too, and the rate cannot follow."""
    numeric = dict.fromkeys(t.label for own in terms for t in own if t.kind != "categorical")
    if not numeric:
        return []
    cause = (
        f"the rate of peaks is held constant, though their size follows {listing(numeric)}. If "
        "peaks are also more frequent where they are larger, the levels change too little and "
        "their intervals miss"
    )
    remedy = (
        "Cut the covariate into categories, and give n_years as a dict of the years observed in "
        "each, which then has its own rate. Or leave n_years unset, for periods that count peaks."
    )
    return [Doubt(Kind.RATE, cause, remedy)]
