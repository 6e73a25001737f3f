"""Sorting a station's time stamps, dropping repeats, and choosing the clock that suits its step."""

from collections.abc import Callable

import numpy as np

from .._review.codes import all_codes, show_code
from .._typing import Array
from ._clocks import CivilClock, MonthClock
from ._series import Notes, StationRows, at_site
from ._steps import sample_of
from ._times import DAY, MINUTE, MONTH, SECOND

#: Times that were stored as fractions of a day are within this of the whole second that was meant.
_FLOAT_ERROR = SECOND // 100
#: The bounds on a monthly spacing (28 to 31 days), and the lower bound on a daily one (23 hours).
_MONTH_BETWEEN, _DAY_ABOVE = (27 * DAY, 32 * DAY), 0.9 * DAY
#: A monthly series on a varying day (the last working day) may have this share of shorter spacings.
_WANDERING = 0.1


def in_order(
    station: StationRows, is_missing: Callable[[Array], Array], notes: Notes
) -> tuple[StationRows, Array]:
    """Return the rows sorted by time and without repeats, and the spacings between their stamps.

    Stamps that miss whole seconds only by floating-point error are rounded first. `is_missing`
    marks the values that are NaN or a declared code.
    """
    spacings = np.diff(station.stamps)
    if spacings.min(initial=0) < 0:
        station = station.take(np.argsort(station.stamps, kind="stable"))
        spacings = np.diff(station.stamps)
    if _have_float_errors(station.stamps, spacings):
        station = station._replace(stamps=(station.stamps + SECOND // 2) // SECOND * SECOND)
        spacings = np.diff(station.stamps)
    if spacings.all():
        return station, spacings
    station = _without_missing_twins(station, is_missing(station.values), notes)
    spacings = np.diff(station.stamps)
    if len(repeats := 1 + np.flatnonzero(spacings == 0)):
        _check_identical(station, repeats, is_missing(station.values))
        notes.add(
            "repeats",
            f"{len(repeats):,} row(s){at_site(station.site)} repeat the time and value of another, "
            f"and are left out. The first is at {station.clock.show(station.stamps[repeats[0]])}.",
        )
    return station.take(np.r_[True, spacings > 0]), spacings[spacings > 0]


def _without_missing_twins(station: StationRows, missing: Array, notes: Notes) -> StationRows:
    """Return the sorted rows, less the `missing` ones at whose time another row has a value."""
    number = np.cumsum(np.r_[0, np.diff(station.stamps) > 0])
    is_twin = missing & (np.bincount(number, ~missing)[number] > 0)
    if is_twin.any():
        notes.add(
            "twins",
            f"{is_twin.sum():,} row(s){at_site(station.site)} without a value have the time of a "
            "row that has one, which is used. The first is at "
            f"{station.clock.show(station.stamps[is_twin.argmax()])}.",
        )
    return station.take(~is_twin)


def _have_float_errors(stamps: Array, spacings: Array) -> bool:
    """Return whether the stamps look like whole seconds with floating-point errors.

    They do if the median spacing is a minute or more, some spacings are not whole seconds, and
    every stamp is within `_FLOAT_ERROR` of a whole second.
    """
    sample = sample_of(spacings)
    if not (sample % SECOND).any() or np.median(sample) < MINUTE - _FLOAT_ERROR:
        return False
    return bool(((stamps + _FLOAT_ERROR) % SECOND <= 2 * _FLOAT_ERROR).all())


def _check_identical(station: StationRows, repeats: Array, missing: Array) -> None:
    """Raise an error if any of the rows `repeats` has another value than the row before it."""
    first, second = station.values[repeats - 1], station.values[repeats]
    differ = np.flatnonzero((first != second) & ~missing[repeats])
    if len(differ):
        i, clock = differ[0], station.clock
        is_naive = clock == CivilClock(None)
        hint = "For several stations pass site=."
        hint += " If the clocks went back then, give the times their zone." * is_naive
        for code in {first[i], second[i]}.intersection(all_codes(station.values[~missing])):
            hint = f"If {show_code(code)} marks a missing value, list it in missing_values."
        raise ValueError(
            f"Time stamps must not repeat, but {clock.show(station.stamps[repeats[i]])}"
            f"{at_site(station.site)} does, with the values {first[i]:g} and {second[i]:g} "
            f"({len(differ)} such in all). {hint}"
        )


def on_own_clock(station: StationRows, spacings: Array, step: int | None) -> StationRows:
    """Return the rows on a clock that makes a monthly or daily step constant.

    A monthly series moves to a `MonthClock`. A series whose stamps are whole local days apart moves
    to the wall clock, where daylight saving does not change the length of a day. Any other is
    returned as it is. `step` is the step that the user gave, or None.
    """
    if step != MONTH and not (len(spacings) and spacings.min() > _DAY_ABOVE):
        return station
    local = on_the_wall(station)
    if step == MONTH or (step is None and _is_monthly(local)):
        monthly = MonthClock(local.clock)
        counts = monthly.recount(local.stamps)
        if not (apart := np.diff(counts)).all():
            raise ValueError(
                f"A monthly series must have one row a month, but the month of "
                f"{local.clock.show(local.stamps[apart.argmin()])}{at_site(station.site)} has more."
            )
        return station._replace(clock=monthly, stamps=counts)
    return station if local is station or (np.diff(local.stamps) % DAY).any() else local


def on_the_wall(station: StationRows) -> StationRows:
    """Return the rows with their stamps in local wall-clock time, if they have a time zone."""
    clock = station.clock
    if not isinstance(clock, CivilClock) or clock.zone is None:
        return station
    wall = CivilClock(clock.zone, wall=True)
    return station._replace(clock=wall, stamps=wall.count(clock.times(station.stamps)))


def _is_monthly(station: StationRows) -> bool:
    """Return whether the series has a step of one calendar month, on whatever day of the month.

    A fixed step of 28 or 30 days drifts through the months, and does not count as monthly.
    """
    clock, stamps, spacings = station.clock, station.stamps, np.diff(station.stamps)
    least, most = _MONTH_BETWEEN
    if not least / 2 < spacings.min() < most or not np.diff(months := clock.months(stamps)).all():
        return False
    day = (stamps - clock.month_starts(months)) // DAY
    if np.ptp(day) == 0 or at_month_ends(station):
        return True
    drifts = not (spacings % spacings.min()).any()
    return not drifts and least < np.quantile(spacings, _WANDERING, method="lower") < most


def at_month_ends(station: StationRows) -> bool:
    """Return whether every stamp is on the last day of its month."""
    _, clock, stamps, *_ = on_the_wall(station)
    return bool((clock.month_starts(clock.months(stamps) + 1) - stamps <= DAY).all())
