"""Finding the schedule that a station's rows keep to, and so the time that each row covers.

Most records have a step. The others are series of trading days (`_trading`), lists of events
(`_events`), series padded to the rows of a table (`_padding`), and gauges with two rates
(`_rates`).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._clocks import MonthClock, RowClock
from ._events import ListedYears, has_schedule, is_annual_off_new_year, is_list, listed_years
from ._padding import find_padding
from ._rates import TwoRates, find_rates
from ._series import Gauges, Notes, StationRows, at_site
from ._stamps import at_month_ends, on_own_clock, on_the_wall
from ._steps import Steps, find_steps, given_step
from ._timeline import Timeline, merge_intervals
from ._times import DAY
from ._trading import LONGEST_HOLIDAY, days_off_among, on_trading_clock

#: With dry steps omitted, a longer time than this without a row is an outage, not a drought.
_LONGEST_DRY = 365 * DAY
#: With dry steps omitted, the least spacing is taken as the step only if it occurs this often.
_FEWEST_REPEATS = 3
#: A station with fewer values than this is a list of events if the station with most rows is.
_FEWEST_OWN = 4


class Stated(NamedTuple):
    """What the user has said of the series, as in `Source`.

    `trades` says whether the step is one trading day. `is_missing` marks the values that are NaN or
    a declared code, and `spans_of` gives a station's `missing_spans` on its clock.
    """

    step: int | None
    at_end: bool
    dry_omitted: bool
    trades: bool
    counts_days: bool
    is_missing: Callable[[Array], Array]
    spans_of: Callable[[StationRows], Array]


class Schedule(NamedTuple):
    """A station's sorted rows, on the clock that suits them, and how they cover the time.

    - `spacings`, `steps`: the time from each stamp to the next, and the record's steps.
    - `at_end`: whether a stamp marks the end of its row.
    - `longest_dry`: if dry steps are omitted, the longest spacing that is not a gap; else None.
    - `is_padded`, `listed`: as in `Timeline`.
    - `rates`: the two rates of a gauge that logs faster when wet, or None.
    """

    station: StationRows
    spacings: Array
    steps: Steps
    at_end: bool = False
    longest_dry: int | None = None
    is_padded: bool = False
    listed: ListedYears | None = None
    rates: TwoRates | None = None

    @classmethod
    def of_rows(cls, station: StationRows) -> "Schedule":
        """Return the schedule on which each row is one step of a `RowClock`, whatever its time."""
        clock, numbers = station.clock, np.arange(len(station.stamps))
        rows = clock if isinstance(clock, RowClock) else RowClock(clock, station.stamps)
        return cls(
            station._replace(clock=rows, stamps=numbers), np.diff(numbers), Steps.constant(1)
        )

    def timeline(self, missing: Array, spans: Array) -> tuple[Timeline, Array]:
        """Return the timeline, and the indices of the rows that absent rows follow.

        `missing` marks the rows without a value, and `spans` holds the user's `missing_spans`.
        """
        station, steps = self.station, self.steps
        starts, ends, jumps = self._times_covered()
        span, last_start = (int(starts[0]), int(ends[-1])), int(starts[-1])
        unseen = [[starts[missing], ends[missing]], [ends[jumps], starts[jumps + 1]]]
        if self.listed is not None:
            span = min(self.listed.span[0], span[0]), self.listed.span[1]
            unseen, jumps = [list(self.listed.gaps), list(np.clip(spans, *span))], jumps[:0]
        elif self.longest_dry is not None:
            # Omitted steps whose stamps would fall within `missing_spans` are missing, not dry.
            number = -((station.stamps[0] - spans) // steps.usual)
            unseen.append(list(np.clip(span[0] + steps.usual * number, *span)))
            if self.rates is not None:
                # A gauge that fails to report shows nothing of the omitted steps on either side.
                unseen.append(
                    [np.r_[span[0], ends[:-1]][missing], np.r_[starts[1:], span[1]][missing]]
                )
        kept = ~missing if missing.any() else slice(None)
        present = station._replace(stamps=starts).take(kept)
        timeline = Timeline(
            site=station.site,
            clock=station.clock,
            steps=steps,
            starts=present.stamps,
            ends=ends[kept],
            values=present.values,
            beside=present.beside,
            rows=present.rows,
            span=span,
            last_start=last_start,
            gaps=merge_intervals(np.hstack(unseen)),
            least_spacing=int(self.spacings.min(initial=span[1] - span[0])),
            n_rows=len(starts),
            n_jumps=len(jumps),
            dry_omitted=self.longest_dry is not None,
            stamped_at_end=self.at_end,
            is_padded=self.is_padded,
            has_two_rates=self.rates is not None,
            listed=self.listed,
        )
        return timeline, jumps

    def _times_covered(self) -> tuple[Array, Array, Array]:
        """Return the start and the end of each row, and the indices of the rows that a gap follows.

        A row covers the time from its stamp to the next, or with `at_end` from the previous stamp
        to its own. Where that neighbouring row is absent (a gap, omitted dry steps, or an end of
        the record), the row covers one step.
        """
        stamps, spacings, steps = self.station.stamps, self.spacings, self.steps
        jumps = apart = np.flatnonzero(spacings > steps.reach[steps.era(stamps[:-1])])
        if self.longest_dry is not None:
            jumps = jumps[spacings[jumps] > self.longest_dry]
        if self.at_end:
            starts, alone = np.roll(stamps, 1), np.r_[0, apart + 1]
            starts[alone] = stamps[alone] - steps.at(stamps[alone])
            return starts, stamps, jumps
        ends, alone = np.roll(stamps, -1), np.r_[apart, len(spacings)]
        ends[alone] = stamps[alone] + steps.at(stamps[alone])
        return stamps, ends, jumps


def read_schedule(
    station: StationRows, spacings: Array, stated: Stated, gauges: Gauges, notes: Notes
) -> Schedule:
    """Return the schedule of a station, whose rows are sorted and have no repeats."""
    missing, is_padded = stated.is_missing(station.values), False
    if stated.trades or _seems_to_trade(station, spacings, missing, stated, notes):
        local = on_the_wall(station)
        station = on_trading_clock(local, missing, stated.spans_of(local))
        spacings = np.diff(station.stamps)
        return Schedule(station, spacings, given_step(spacings, DAY), stated.at_end)
    if not stated.dry_omitted:
        if stated.step is None and _seems_a_list(station, missing, stated, gauges):
            return _of_list(station.take(~missing), stated.at_end)
        if missing.any() and (padding := find_padding(station, missing, stated.step, notes)).any():
            station, missing, is_padded = station.take(~padding), missing[~padding], True
            spacings = np.diff(station.stamps)

    given, station = station, on_own_clock(station, spacings, stated.step)
    spacings, at_end = spacings if station is given else np.diff(station.stamps), stated.at_end
    longest_dry, rates = _LONGEST_DRY if stated.dry_omitted else None, None
    if isinstance(station.clock, MonthClock):
        steps, at_end = (
            Steps.constant(station.clock.year // 12),
            at_end and not at_month_ends(given),
        )
    elif (rates := _two_rates(station, spacings, missing, stated)) is not None:
        steps = rates.steps(station.stamps, spacings, at_end)
        longest_dry = int(Steps.constant(rates.slow).reach[0]) if rates.omits_dry else None
    else:
        steps = _steps(station, spacings, stated, gauges)
    return Schedule(station, spacings, steps, at_end, longest_dry, is_padded, rates=rates)


def _seems_to_trade(
    station: StationRows, spacings: Array, missing: Array, stated: Stated, notes: Notes
) -> bool:
    """Return whether a number of steps should count trading days, and if so add a warning."""
    if not stated.counts_days or stated.step is not None or stated.dry_omitted:
        return False
    if (
        spacings.min(initial=DAY) <= DAY / 2
        or np.count_nonzero(spacings < 2 * DAY) < len(spacings) / 2
    ):
        return False
    off = days_off_among(station.clock, station.stamps[~missing])
    if not off or not np.diff(on_the_wall(station).stamps // DAY).all():
        return False
    notes.add(
        "trading",
        f"The series{at_site(station.site)} does not report on {' or '.join(off)}, so it is read "
        "as one of trading days. A total runs on over those days, and over holidays of up to "
        f"{LONGEST_HOLIDAY} more. Pass step='B' to confirm that, or step='1D' if those days are "
        "gaps.",
    )
    return True


def _seems_a_list(station: StationRows, missing: Array, stated: Stated, gauges: Gauges) -> bool:
    """Return whether the rows with a value are a list of events.

    They are not if the rows without one fill a regular table, which says that those were missed.
    """
    clock, stamps = station.clock, station.stamps[~missing] if missing.any() else station.stamps
    if not stated.counts_days and is_annual_off_new_year(stamps, clock):
        return True
    if 0 < len(stamps) < _FEWEST_OWN:
        most = np.unique(gauges.longest_stamps())
        if len(most) > len(stamps) and not has_schedule(most, clock):
            return is_list(most, clock)
    if len(stamps) < 2 or not is_list(stamps, clock) or has_schedule(station.stamps, clock):
        return False
    return not isinstance(on_own_clock(station, np.diff(station.stamps), None).clock, MonthClock)


def _of_list(station: StationRows, at_end: bool) -> Schedule:
    """Return the schedule of a list of events. Each lasts a day, or less if two are closer."""
    spacings = np.diff(station.stamps)
    listed = listed_years(station.stamps - at_end, station.clock)
    steps = Steps.constant(int(spacings.min(initial=DAY)))
    return Schedule(station, spacings, steps, at_end, listed=listed)


def _two_rates(
    station: StationRows, spacings: Array, missing: Array, stated: Stated
) -> TwoRates | None:
    """Return the gauge's two rates, unless it has one, or the user has said how to read it."""
    if stated.dry_omitted or not len(spacings) or spacings.min() == spacings.max():
        return None
    values = np.where(missing, np.nan, station.values) if missing.any() else station.values
    rates = find_rates(station.stamps, spacings, values)
    agrees = rates is not None and rates.omits_dry and rates.fast == stated.step
    return rates if stated.step is None or agrees else None


def _steps(station: StationRows, spacings: Array, stated: Stated, gauges: Gauges) -> Steps:
    """Return the station's steps: as the user gave them, or else found from the spacings.

    A station with only one row takes the usual step of the station with the most rows.
    """
    if stated.step is not None:
        return given_step(spacings, stated.step)
    if not len(spacings):
        spacings = np.diff(np.unique(gauges.longest_stamps()))
        if not len(spacings):
            raise ValueError(
                f"The time step cannot be told from one value{at_site(station.site)}. Pass step=."
            )
        return Steps.constant(find_steps(np.r_[0, np.cumsum(spacings)], spacings).usual)
    if not stated.dry_omitted:
        return find_steps(station.stamps, spacings)
    # Only consecutive wet steps show the step's length, and one stray stamp must not set it.
    step = int(spacings.min())
    if np.count_nonzero(spacings == step) < _FEWEST_REPEATS or (spacings % step).any():
        raise ValueError(
            f"With dry steps omitted, the time step{at_site(station.site)} is unclear. Pass step=."
        )
    return Steps.constant(step)
