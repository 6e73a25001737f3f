"""Series of trading days, whose weekends and holidays are not gaps but take no time at all."""

import calendar

import numpy as np

from .._typing import Array
from ._clocks import CivilClock, Clock, TradingClock
from ._series import StationRows, at_site
from ._steps import sample_of
from ._timeline import within
from ._times import DAY, HOUR

#: A day of the week is off if it has under this share of the fullest one's rows.
_HARDLY_EVER = 0.05
#: A weekly schedule needs `FEWEST_WEEKS` to show, and omits at most a three-day weekend.
FEWEST_WEEKS, _MOST_DAYS_OFF = 8, 3
#: 1 January 1970, from which times are counted, was a Thursday. Monday is 0.
_EPOCH_WEEKDAY = 3
#: The working days of a record that is too short to show its own, from Monday to Sunday.
_USUAL_WEEK = np.arange(7) < 5
#: The most working days that holidays take in a row, as the Chinese New Year may, and in a year.
LONGEST_HOLIDAY, _MOST_HOLIDAYS = 6, 30
#: Rows without a value are holidays only if most years have at least this many. Others were lost.
_FEWEST_HOLIDAYS = 2


def days_off_among(clock: Clock, stamps: Array) -> list[str]:
    """Return the names of the days of the week on which hardly any of these stamps fall."""
    if not isinstance(clock, CivilClock):
        return []
    local = CivilClock(clock.zone, wall=True).count(clock.times(sample_of(stamps)))
    counts = np.bincount(_weekday(local // DAY), minlength=7)
    off = np.flatnonzero(counts < _HARDLY_EVER * counts.max())
    is_weekly = len(off) <= _MOST_DAYS_OFF and counts.max() >= FEWEST_WEEKS
    return [calendar.day_name[day] for day in off.tolist()] if is_weekly else []


def on_trading_clock(station: StationRows, missing: Array, spans: Array) -> StationRows:
    """Return the rows of the open days, on a `TradingClock`.

    The station must be on the wall clock. `missing` marks its rows without a value. The intervals
    `spans` are missing by the user's word, and so hold no holidays.
    """
    if _straddle_midnight(station.stamps):
        station = station._replace(stamps=(station.stamps + DAY // 2) // DAY * DAY)
    clock, days = station.clock, station.stamps // DAY
    rule = f"With step='B', the series{at_site(station.site)} must"
    if not isinstance(clock, CivilClock):
        raise ValueError(f"{rule} have ordinary dates; got those of a climate model's calendar.")
    if not (apart := np.diff(days)).all():
        stamp = clock.show(station.stamps[apart.argmin()])
        raise ValueError(f"{rule} have one row a day, but the day of {stamp} has more.")
    every = np.arange(days[0], days[-1] + 1)
    has_row, has_value = np.isin(every, days), np.isin(every, days[~missing])
    year = clock.months(every * DAY) // 12
    year -= year[0]
    weeks = _working_weeks(year[has_value], _weekday(every[has_value]), year[-1] + 1)
    if weeks.all():
        raise ValueError(
            f"{rule} rest on some day of the week, but has values on all seven. Pass step='1D'."
        )
    is_open = has_value | weeks[year, _weekday(every)]
    may_rest = ~has_value & ~within(spans, every * DAY + station.stamps[0] % DAY)
    if has_value.any():
        is_open[is_open] = ~_holidays(*(a[is_open] for a in (has_value, may_rest, has_row, year)))
    else:
        is_open |= has_row
    trading = TradingClock(clock, every[is_open], weeks[-1])
    station = station.take(is_open[days - days[0]])
    return station._replace(clock=trading, stamps=trading.recount(station.stamps))


def _straddle_midnight(stamps: Array) -> bool:
    """Return whether the stamps are at midnight or an hour before, as London's dates are in UTC."""
    return set(np.unique(stamps % DAY).tolist()) == {0, DAY - HOUR}


def _weekday(days: Array) -> Array:
    return (days + _EPOCH_WEEKDAY) % 7


def _working_weeks(year: Array, weekday: Array, n_years: int) -> Array:
    """Mark each year's working days of the week, (n_years, 7), from the days that have a value.

    They are found for each year, since markets have changed their weekends. A year with too few
    values takes the week of the whole record.
    """
    counts = np.bincount(7 * year + weekday, minlength=7 * n_years).reshape(n_years, 7)
    counts = np.where(counts.max(axis=1, keepdims=True) < FEWEST_WEEKS, counts.sum(axis=0), counts)
    weeks = 2 * counts > counts.max(axis=1, keepdims=True)
    return np.where(weeks.sum(axis=1, keepdims=True) < 7 - _MOST_DAYS_OFF, _USUAL_WEEK, weeks)


def _holidays(has_value: Array, may_rest: Array, has_row: Array, year: Array) -> Array:
    """Mark the holidays among the working days, which the arguments describe."""
    run = np.cumsum(has_value)
    holiday = may_rest & (np.bincount(run, ~has_value)[run] <= LONGEST_HOLIDAY)
    written = np.bincount(year, holiday & has_row)[np.unique(year[has_value])]
    if np.median(written) < _FEWEST_HOLIDAYS:
        holiday &= ~has_row
    return holiday & (np.bincount(year, holiday)[year] <= _MOST_HOLIDAYS)
