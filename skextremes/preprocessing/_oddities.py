"""Detecting what deserves a warning in a record, such as a gauge that reports on weekdays only."""

import calendar
from typing import NamedTuple

import numpy as np

from .._review.codes import all_codes, word_codes
from .._typing import Array
from ._clocks import CivilClock, RowClock
from ._series import Notes
from ._steps import sample_of
from ._timeline import Timeline
from ._times import DAY, show_duration

#: A weekday or month counts as unreported if it has under this share of the fullest one's rows.
_HARDLY_EVER = 0.05
#: A weekly schedule needs `_FEWEST_WEEKS` gaps to show, and omits at most a three-day weekend.
_FEWEST_WEEKS, _MOST_DAYS_OFF = 8, 3
#: 1 January 1970, from which times are counted, was a Thursday. Monday is 0.
_EPOCH_WEEKDAY = 3
#: The share of zeros allowed in a series that omits dry steps. NOAA's have a zero in each month.
_MOST_ZEROS = 0.25
#: Light rain is the commonest, so this share of the wet values must lie in the lowest quarter of
#: the range from their minimum to their median. That quarter holds 16% of exponential values and 7%
#: of gamma(2) ones, but under 1% of normal ones.
_LEAST_LIGHT = 0.05
#: The heaviest rain is over this many times the lightest. Temperatures in kelvin never are.
_LEAST_RANGE = 4
#: Values between NaNs have a step of their own if one spacing makes up the share `_KEEPING_STEP` of
#: their longer spacings, and occurs at least `_FEWEST_SPACINGS` times.
_KEEPING_STEP, _FEWEST_SPACINGS = 0.9, 8
#: Real outages are few and long. Rows were probably left out on purpose if gaps follow more than
#: the share `_MANY_GAPS_SHARE` of the rows, and number more than `_MANY_GAPS`.
_MANY_GAPS_SHARE, _MANY_GAPS = 0.15, 10
#: Rows far in time from the rest may be mistyped if they are at most this share of all rows.
_STRAY_SHARE = 0.01


class Season(NamedTuple):
    """The consecutive `months` (1 to 12) in which a gauge reports, and in how many years it did."""

    months: list[int]
    times: int


def days_off(timeline: Timeline) -> list[str]:
    """Return the names of the days of the week on which the station hardly ever reports."""
    clock = timeline.clock
    if not isinstance(clock, CivilClock) or timeline.steps.usual > DAY or timeline.dry_omitted:
        return []
    if timeline.gaps.shape[1] < _FEWEST_WEEKS:
        return []
    local = CivilClock(clock.zone, wall=True).count(clock.times(sample_of(timeline.starts)))
    counts = np.bincount((local // DAY + _EPOCH_WEEKDAY) % 7, minlength=7)
    off = np.flatnonzero(counts < _HARDLY_EVER * counts.max())
    is_weekly = len(off) <= _MOST_DAYS_OFF and counts.max() >= _FEWEST_WEEKS
    return [calendar.day_name[day] for day in off.tolist()] if is_weekly else []


def season_of(timeline: Timeline) -> Season | None:
    """Return the station's season, if it reports in just one part of the year in several years."""
    if isinstance(timeline.clock, RowClock) or not len(timeline.starts):
        return None
    months = timeline.clock.months(sample_of(timeline.starts))
    counts = np.bincount(months % 12, minlength=12)
    reported = counts >= _HARDLY_EVER * counts.max()
    openings = np.flatnonzero(reported & ~np.roll(reported, 1))
    if len(openings) != 1:
        return None
    first, length = int(openings[0]), int(reported.sum())
    count = len(np.unique((months[reported[months % 12]] - first) // 12))
    return Season([(first + k) % 12 + 1 for k in range(length)], count) if count > 1 else None


def looks_like_wet_steps(timeline: Timeline) -> bool:
    """Return whether the series looks like rain from which the dry steps were left out."""
    values = sample_of(timeline.values)
    if timeline.dry_omitted or not timeline.n_jumps or not len(values) or values.min() < 0:
        return False
    if np.mean(values == 0) > _MOST_ZEROS:
        return False
    wet = values[values > 0]
    least, median = wet.min(), np.median(wet)
    is_light = wet <= least + (median - least) / 4
    return bool(wet.max() > _LEAST_RANGE * least and is_light.mean() >= _LEAST_LIGHT)


def step_between_nans(timeline: Timeline) -> int | None:
    """Return the step of the values, if rows of NaN pad them to a shorter step; otherwise None.

    An example is daily readings in an hourly table. Only steps shorter than a month are returned.
    """
    if len(timeline.starts) < 2 or len(timeline.starts) == timeline.n_rows:
        return None
    spacings = sample_of(np.diff(timeline.starts))
    spacings = spacings[spacings > timeline.steps.usual]
    lengths, counts = np.unique(spacings, return_counts=True)
    keeps_step = counts.max(initial=0) >= max(_KEEPING_STEP * len(spacings), _FEWEST_SPACINGS)
    if keeps_step and (step := int(lengths[counts.argmax()])) < timeline.clock.year // 12:
        return step
    return None


def note_oddities(timeline: Timeline, stamps: Array, jumps: Array, notes: Notes) -> None:
    """Add to `notes` a warning for each suspicious feature of one station's record.

    `stamps` holds the stamps of all rows, with or without a value. `jumps` holds the indices of the
    stamps that are followed by absent rows.
    """
    _note_steps(timeline, notes)
    _note_codes(timeline, notes)
    if not len(jumps):
        return
    _note_stray_dates(timeline, stamps, jumps, notes)
    if timeline.dry_omitted:
        after = f"{timeline.clock.show(stamps[jumps[0]])}{timeline.where()}"
        notes.add("outage", f"A year or more without any row after {after} counts as missing.")
    elif len(jumps) > max(_MANY_GAPS_SHARE * len(stamps), _MANY_GAPS):
        _note_many_gaps(timeline, notes)


def _note_steps(timeline: Timeline, notes: Notes) -> None:
    """Add a warning if the stamps are irregular, and another if the step changes."""
    steps, show = timeline.steps, timeline.clock.show
    if not steps.regular.all():
        era = steps.regular.argmin()
        notes.add(
            "irregular",
            f"The time stamps{timeline.where()} keep to no step from {show(steps.since[era])}. A "
            f"spacing of up to {steps.reach[era] / steps.lengths[era]:.1f} times their median of "
            f"{show_duration(steps.lengths[era], roughly=True)} counts as observed, and a longer "
            "one as a gap. Pass step= to say how long a row stands for.",
        )
    lengths, since = steps.lengths[steps.regular], steps.since[steps.regular]
    if len(changes := np.flatnonzero(np.diff(lengths))):
        old, new = map(show_duration, lengths[changes[0] : changes[0] + 2])
        more = f", and {len(changes) - 1} more time(s)" * (len(changes) > 1)
        notes.add(
            "change",
            f"The step{timeline.where()} changes from {old} to {new} at "
            f"{show(since[changes[0] + 1])}{more}. Each counts as observed in full, but a longer "
            "step misses short peaks. To compare the eras, take totals of amounts such as rain, "
            "and means of levels or rates, over one duration.",
        )


def _note_many_gaps(timeline: Timeline, notes: Notes) -> None:
    """Add a warning that many rows are absent, with the likeliest reason."""
    step = show_duration(timeline.steps.usual)
    advice = "If each row stands for a longer time, pass that as step=."
    if off := days_off(timeline):
        advice = f"The series does not report on {' or '.join(off)}."
    elif looks_like_wet_steps(timeline):
        advice = "If this is rain and its dry steps are omitted, pass dry_omitted=True."
    notes.add(
        "gaps",
        f"{timeline.n_jumps} of {timeline.n_rows} rows{timeline.where()} are followed by absent "
        f"steps of {step}, which count as missing. {advice}",
    )


def _note_stray_dates(timeline: Timeline, stamps: Array, jumps: Array, notes: Notes) -> None:
    """Add a warning if a few first or last rows lie so far off that their dates may be mistyped.

    They must be further from the other rows than those rows span, and more than a year away.
    """
    few = max(_STRAY_SHARE * len(stamps), 1)
    early, late = jumps[jumps <= few - 1], jumps[jumps >= len(stamps) - 1 - few]
    first, last = early.max(initial=-1) + 1, late.min(initial=len(stamps) - 1)
    far = max(stamps[last] - stamps[first], timeline.clock.year)
    for stray, nearest in ((0, first), (-1, last)):
        if first < last and (away := abs(stamps[stray] - stamps[nearest])) > far:
            notes.add(
                "stray",
                f"The row at {timeline.clock.show(stamps[stray])}{timeline.where()} lies "
                f"{away / timeline.clock.year:,.0f} years from the rest. Check its time stamp.",
            )
            return


def _note_codes(timeline: Timeline, notes: Notes) -> None:
    """Add a warning if some of the values look like missing-value codes."""
    if codes := all_codes(timeline.values):
        notes.add(f"codes {codes}", word_codes(codes, timeline.where()))
