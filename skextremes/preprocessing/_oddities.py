"""What is worth a warning in a record, whatever is then asked of it."""

import numpy as np

from .._typing import Array
from ._notes import Notes
from ._record import Record
from ._schedule import days_off, looks_like_wet_steps
from ._times import show_duration

#: Outages are few and long. Gaps after more than this share of the rows, and this many, suggest
#: that rows were left out on purpose.
_MANY_GAPS_SHARE, _MANY_GAPS = 0.15, 10
#: The least run of nines that is a usual code, and the size from which any number is a fill value.
_LEAST_NINES, _LEAST_FILL = 99, 1e19
#: Rows that lie far from the rest may be mistyped if they are no more than this share.
_STRAY_SHARE = 0.01


def note_oddities(record: Record, stamps: Array, jumps: Array, notes: Notes) -> None:
    """`stamps` are those of all its rows, and `jumps` the rows after which others are absent."""
    _note_steps(record, notes)
    _note_codes(record, notes)
    if not len(jumps):
        return
    _note_stray_dates(record, stamps, jumps, notes)
    if record.dry_omitted:
        after = f"{record.clock.show(stamps[jumps[0]])}{record.where()}"
        notes.add("outage", f"A year or more without any row after {after} counts as missing.")
    elif len(jumps) > max(_MANY_GAPS_SHARE * len(stamps), _MANY_GAPS):
        _note_many_gaps(record, notes)


def _note_steps(record: Record, notes: Notes) -> None:
    steps, show = record.steps, record.clock.show
    if not steps.regular.all():
        era = steps.regular.argmin()
        notes.add(
            "irregular",
            f"The time stamps{record.where()} keep to no step from {show(steps.since[era])}. A "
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
            f"The step{record.where()} changes from {old} to {new} at {show(since[changes[0] + 1])}"
            f"{more}. Each counts as observed in full, but a longer step misses short peaks. To "
            "compare the eras, take totals of amounts such as rain, and means of levels or rates, "
            "over one duration.",
        )


def _note_many_gaps(record: Record, notes: Notes) -> None:
    step = show_duration(record.steps.usual)
    advice = "If each row stands for a longer time, pass that as step=."
    if off := days_off(record):
        advice = f"The series does not report on {' or '.join(off)}."
    elif looks_like_wet_steps(record):
        advice = "If this is rain and its dry steps are omitted, pass dry_omitted=True."
    notes.add(
        "gaps",
        f"{record.n_jumps} of {record.n_rows} rows{record.where()} are followed by absent steps of "
        f"{step}, which count as missing. {advice}",
    )


def _note_stray_dates(record: Record, stamps: Array, jumps: Array, notes: Notes) -> None:
    """A few rows that are further from the rest than the rest are long."""
    few = max(_STRAY_SHARE * len(stamps), 1)
    early, late = jumps[jumps <= few - 1], jumps[jumps >= len(stamps) - 1 - few]
    first, last = early.max(initial=-1) + 1, late.min(initial=len(stamps) - 1)
    far = max(stamps[last] - stamps[first], record.clock.year)
    for stray, nearest in ((0, first), (-1, last)):
        if first < last and (away := abs(stamps[stray] - stamps[nearest])) > far:
            notes.add(
                "stray",
                f"The row at {record.clock.show(stamps[stray])}{record.where()} lies "
                f"{away / record.clock.year:,.0f} years from the rest. Check its time stamp.",
            )
            return


def _note_codes(record: Record, notes: Notes) -> None:
    """A run of nines far outside the rest of the data is almost surely a missing-value code."""
    values = record.values
    for extreme in {values.min(initial=0), values.max(initial=0)}:
        size = abs(extreme)
        nines = size >= _LEAST_NINES and set(f"{size:.7g}") <= set("9.")
        if not (nines or size >= _LEAST_FILL):
            continue
        if size > 2 * np.abs(values[values != extreme]).max(initial=0):
            notes.add(
                f"code {extreme}",
                f"The value {extreme:g}{record.where()} looks like a missing-value code, and is "
                f"being used as data. If it is one, pass missing_values=[{extreme:g}].",
            )
