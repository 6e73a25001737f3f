"""Detecting what deserves a warning in a record, such as a gauge that reports on weekdays only."""

from typing import NamedTuple

import numpy as np

from .._review.codes import all_codes, may_be_trace, offer_zero, show_code, word_codes
from .._typing import Array
from ._clocks import RowClock
from ._schedule import Schedule
from ._series import Notes
from ._steps import sample_of
from ._timeline import Timeline
from ._times import DAY, show_duration
from ._trading import FEWEST_WEEKS, days_off_among

#: A month counts as unreported if it has under this share of the fullest one's rows.
_HARDLY_EVER = 0.05
#: The share of zeros allowed in a series that omits dry steps. NOAA's have a zero in each month.
_MOST_ZEROS = 0.25
#: Light rain is the commonest, so this share of the wet values must lie in the lowest quarter of
#: the range from their minimum to their median. That quarter holds 16% of exponential values and 7%
#: of gamma(2) ones, but under 1% of normal ones.
_LEAST_LIGHT = 0.05
#: The heaviest rain is over this many times the lightest. Temperatures in kelvin never are.
_LEAST_RANGE = 4
#: Real outages are few and long. Rows were probably left out on purpose if gaps follow more than
#: the share `_MANY_GAPS_SHARE` of the rows, and number more than `_MANY_GAPS`.
_MANY_GAPS_SHARE, _MANY_GAPS = 0.15, 10
#: A record with under this share of its span observed may be a dense list of events.
_SPARSE = 0.4
#: Rows far in time from the rest may be mistyped if they are at most this share of all rows.
_STRAY_SHARE = 0.01
#: Traces of rain are scattered. A code whose runs average this many rows or more marks outages.
_LONGEST_TRACE = 10
#: The relative tolerance for a declared code, which may have been stored in single precision.
CODE_TOLERANCE = 1e-7
#: What to tell the user of a series that does not report on some days of the week.
IF_TRADING = "If these are trading days, pass step='B'; lengths of time then count those."


class Season(NamedTuple):
    """The consecutive `months` (1 to 12) in which a gauge reports, and in how many years it did."""

    months: list[int]
    times: int


def days_off(timeline: Timeline) -> list[str]:
    """Return the names of the days of the week on which the station hardly ever reports."""
    if timeline.steps.usual > DAY or timeline.dry_omitted or timeline.gaps.shape[1] < FEWEST_WEEKS:
        return []
    return [] if timeline.listed else days_off_among(timeline.clock, timeline.starts)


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


def note_oddities(timeline: Timeline, schedule: Schedule, jumps: Array, notes: Notes) -> None:
    """Add to `notes` a warning for each suspicious feature of one station's times.

    `jumps` holds the indices of the schedule's rows that are followed by absent rows.
    """
    if timeline.listed is not None:
        _note_list(timeline, timeline.listed.is_annual, notes)
    elif schedule.rates is not None:
        notes.add("rates", schedule.rates.describe(timeline.where()))
    else:
        _note_steps(timeline, notes)
    if not len(jumps):
        return
    stamps = schedule.station.stamps
    _note_stray_dates(timeline, stamps, jumps, notes)
    if timeline.dry_omitted and not timeline.has_two_rates:
        after = f"{timeline.clock.show(stamps[jumps[0]])}{timeline.where()}"
        notes.add("outage", f"A year or more without any row after {after} counts as missing.")
    elif len(jumps) > max(_MANY_GAPS_SHARE * len(stamps), _MANY_GAPS) and not timeline.is_padded:
        _note_many_gaps(timeline, notes)


def _note_list(timeline: Timeline, is_annual: bool, notes: Notes) -> None:
    """Add a warning that the rows are read as a list, with the years that count as observed."""
    clock = timeline.clock
    first, stop = (clock.show(edge).split()[0] for edge in timeline.span)
    years = f"{timeline.time_observed() / clock.year:.0f} whole years between {first} and {stop}"
    if is_annual:
        kind, covered = "annual peaks", f"{years}, one for each peak"
    else:
        kind = "events"
        covered = (
            f"{years}, with any in which no event came, unless too many follow each other. If the "
            "gauge ran for another length of time, that is the n_years to use"
        )
    notes.add(
        f"list of {kind}",
        f"The rows{timeline.where()} are read as a list of {kind}, and the time between them as "
        f"observed. That makes {covered}. If they are what remains of a series, pass its step=.",
    )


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
        advice += f" {IF_TRADING}" * (timeline.steps.usual == DAY)
    elif looks_like_wet_steps(timeline):
        advice = "If this is rain and its dry steps are omitted, pass dry_omitted=True."
    elif timeline.time_observed() < _SPARSE * np.ptp(timeline.span):
        advice += " If the rows are a list of all the events, pass dry_omitted=True."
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


def note_codes(timeline: Timeline, given: Array, declared: list[float], notes: Notes) -> None:
    """Add a warning if values look like codes, and another if a `declared` one looks like a trace.

    `given` holds the values of all the station's rows, in order of time.
    """
    if codes := all_codes(timeline.values):
        notes.add(f"codes {codes}", word_codes(codes, timeline.where(), declared))
    for code in filter(may_be_trace, declared):
        coded = np.abs(given - code) <= CODE_TOLERANCE * abs(code)
        count, n_runs = np.count_nonzero(coded), np.count_nonzero(coded & ~np.r_[False, coded[:-1]])
        least = timeline.values.min(initial=np.inf)
        is_rain = least == 0 or (timeline.dry_omitted and least > 0)
        if is_rain and not timeline.is_padded and count < _LONGEST_TRACE * n_runs:
            notes.add(
                f"trace {code}",
                f"{count:,} of {len(given):,} rows{timeline.where()} hold {show_code(code)}, which "
                "missing_values lists, so they do not count as time observed. "
                f"{offer_zero(code)} If they are missing, set them to NaN to end this warning.",
            )
