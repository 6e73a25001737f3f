"""Clocks, which convert dates and times to integers and back, and know when months begin.

The integer for a time is called its count. It is in microseconds from the start of 1970, except on
a `RowClock` or a `TradingClock`. Months are numbered 12 * year + month - 1.
"""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from .._checks import show
from .._data.calendars import Calendar, ModelDate, calendar_of, first_model_date
from .._typing import Array, Column
from ._times import DAY, MONTH, YEAR, in_microseconds, read_times

#: The number of January 1970, from whose start times are counted.
_EPOCH_MONTH = 12 * 1970
#: Zones have no rules outside the years 2 to 9998. A month outside takes the nearest UTC offset.
_ZONED_MONTHS = 12 * 2, 12 * 9999
#: The model calendars that have no year 0.
_FROM_YEAR_ONE = ("standard", "julian")
#: The "standard" calendar of the models is the Julian one until this year's October.
_REFORM_YEAR = 1582
#: An ISO 8601 time, from the year to the microsecond. It may stop after any part but the hour.
_ISO_TIME = re.compile(
    r"(\d{4})(?:-(\d+))?(?:-(\d+))?(?:[ T](\d+):(\d+)(?::(\d+)(?:\.(\d{6}))?)?)?"
)


class Clock(ABC):
    """A way of counting time in integers, in one calendar and time zone."""

    @property
    def year(self) -> int:
        """The length of the calendar's average year, in microseconds."""
        return YEAR

    @abstractmethod
    def count(self, times: pd.Index) -> Array:
        """Return the count of each time. The times must come from `read_times`."""

    @abstractmethod
    def times(self, counts: Array) -> pd.Index:
        """Return the time of each count. This is the inverse of `count`."""

    @abstractmethod
    def month_starts(self, months: Array) -> Array:
        """Return the count at which each of these numbered months begins."""

    def read(self, values: Column | pd.Index, what: str) -> Array:
        """Return the counts of times that the user gave in any form, such as in `missing_spans`.

        `what` names the argument in error messages.
        """
        return self.count(read_times(values, what))

    def months(self, counts: Array) -> Array:
        """Return the number of the month in which each count falls."""
        if not len(counts):
            return np.empty(0, dtype=int)
        # Counting in average months is off by one at most.
        rough = _EPOCH_MONTH + pd.unique(counts // (self.year // 12))
        months = np.unique([rough - 1, rough, rough + 1])
        return months[np.searchsorted(self.month_starts(months), counts, side="right") - 1]

    def show(self, count: int) -> str:
        """Return the time of one count as text, for a message."""
        return str(self.times(np.array([count]))[0])


@dataclass(frozen=True)
class CivilClock(Clock):
    """A clock for the ordinary (Gregorian) calendar, with or without a time zone.

    It counts elapsed time. With `wall` it counts the time that a local wall clock shows, so that
    every day has 24 hours even when daylight saving begins or ends. Times without a zone are taken
    as local.
    """

    zone: tzinfo | None
    wall: bool = False

    def count(self, times: pd.Index) -> Array:
        if not isinstance(times, pd.DatetimeIndex):
            times = _as_civil(times)
        if self.zone is not None and times.tz is None and not self.wall:
            times = self._localize(times)
        elif times.tz is not None and self.wall:
            times = times.tz_convert(self.zone).tz_localize(None)
        return in_microseconds(times).asi8

    def read(self, values: Column | pd.Index, what: str) -> Array:
        times = read_times(values, what)
        if self.zone is None and getattr(times, "tz", None) is not None:
            raise ValueError(f"{what} has a time zone, and data has none.")
        return self.count(times)

    def times(self, counts: Array) -> pd.DatetimeIndex:
        times = pd.DatetimeIndex(np.asarray(counts, dtype=np.int64).view("datetime64[us]"))
        if self.zone is None:
            return times
        if self.wall:
            return self._localize(times)
        return times.tz_localize("UTC").tz_convert(self.zone)

    def month_starts(self, months: Array) -> Array:
        starts = _civil_month_starts(months)
        if self.zone is None or self.wall:
            return starts
        zoned = _civil_month_starts(np.clip(months, *_ZONED_MONTHS))
        return starts - zoned + self.count(pd.DatetimeIndex(zoned.view("datetime64[us]")))

    def _localize(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Attach the zone to local times.

        A time that occurs twice is taken as daylight-saving time, and one that the clocks skipped
        is moved forward.
        """
        return times.tz_localize(self.zone, np.ones(len(times), dtype=bool), "shift_forward")


def _civil_month_starts(months: Array) -> Array:
    """Return the count at which each numbered month begins, ignoring time zones."""
    return (months - _EPOCH_MONTH).astype("datetime64[M]").astype("datetime64[us]").view(np.int64)


def _as_civil(dates: Column | pd.Index) -> pd.DatetimeIndex:
    """Return a climate model's dates as pandas times with the same year, month, day and time."""
    return pd.DatetimeIndex(np.array([date.isoformat() for date in dates], "datetime64[us]"))


@dataclass(frozen=True)
class ModelClock(Clock):
    """A clock for the calendar of a climate model, such as one of 360 days."""

    calendar: Calendar

    @property
    def year(self) -> int:
        return round(self.calendar.days_per_year * DAY)

    def count(self, times: pd.Index) -> Array:
        return self.calendar.count(times)

    def read(self, values: Column | pd.Index, what: str) -> Array:
        first = first_model_date(pd.Index(values))
        if first is not None and first.calendar == self.calendar.name:
            return super().read(values, what)
        return self.calendar.count(np.array([self._own_date(time, what) for time in values]))

    def _own_date(self, time: object, what: str) -> ModelDate:
        """Return the date in this calendar that is written like `time`: text, or any other date."""
        names = "year", "month", "day", "hour", "minute", "second", "microsecond"
        if parts := _ISO_TIME.fullmatch(str(time)):
            given = {k: int(part) for k, part in zip(names, parts.groups(), strict=True) if part}
            try:
                return self.calendar.epoch.replace(**given)
            except ValueError:
                pass
        raise ValueError(
            f"{what} must hold dates of the {self.calendar.name} calendar, as data does; got "
            f"{show(time)}."
        )

    def times(self, counts: Array) -> pd.Index:
        """Return the time of each count, as cftime dates.

        The "noleap" calendar gives pandas times instead, since all of its dates exist in pandas.
        """
        dates = self.calendar.dates(counts)
        return _as_civil(dates) if self.calendar.name == "noleap" else pd.Index(dates, dtype=object)

    def month_starts(self, months: Array) -> Array:
        if self.calendar.name in _FROM_YEAR_ONE:
            months = np.maximum(months, 12)
        distinct, place = np.unique(months, return_inverse=True)
        first_days = [
            self.calendar.epoch.replace(year=month // 12, month=month % 12 + 1)
            for month in distinct.tolist()
        ]
        return self.calendar.count(np.array(first_days))[place]


@dataclass(frozen=True)
class MonthClock(Clock):
    """A clock for monthly series, on which every month has the average length.

    The series then has a constant step. `days` is the clock on which its stamps were first read.
    """

    days: Clock

    def recount(self, counts: Array) -> Array:
        """Convert counts on the clock `days` to the starts of their months on this clock."""
        return self.month_starts(self.days.months(counts))

    def count(self, times: pd.Index) -> Array:
        return self.recount(self.days.count(times))

    def read(self, values: Column | pd.Index, what: str) -> Array:
        return self.recount(self.days.read(values, what))

    def times(self, counts: Array) -> pd.Index:
        return self.days.times(self.days.month_starts(self.months(counts)))

    def month_starts(self, months: Array) -> Array:
        return (months - _EPOCH_MONTH) * MONTH

    def months(self, counts: Array) -> Array:
        return counts // MONTH + _EPOCH_MONTH


@dataclass(frozen=True, eq=False)
class TradingClock(Clock):
    """A clock that runs only on the days when a market is open, and counts from the first of them.

    `wall` is the clock of local time. `open_days` holds those days, numbered from 1970. Before the
    first and after the last, the market is taken to be open on the days that `week` marks.
    """

    wall: CivilClock
    open_days: Array
    week: Array

    @property
    def year(self) -> int:
        return round(YEAR * len(self.open_days) / (np.ptp(self.open_days) + 1))

    def recount(self, counts: Array) -> Array:
        """Convert counts on `wall`. A closed day becomes the last instant of an open one."""
        days, into_day = np.divmod(counts, DAY)
        before = self._open_before(days)
        return before * DAY + np.where(self._open_before(days + 1) > before, into_day, -1)

    def count(self, times: pd.Index) -> Array:
        return self.recount(self.wall.count(times))

    def times(self, counts: Array) -> pd.Index:
        return self.wall.times(self._on_wall(counts))

    def month_starts(self, months: Array) -> Array:
        return self._open_before(self.wall.month_starts(months) // DAY) * DAY

    def months(self, counts: Array) -> Array:
        return self.wall.months(self._on_wall(counts))

    def _open_before(self, days: Array) -> Array:
        """Return the number of open days from the first up to each day; negative before that."""
        first, stop = self.open_days[0], self.open_days[-1] + 1

        def working(since: Array, until: Array) -> Array:
            dates = (np.asarray(day).astype("datetime64[D]") for day in (since, until))
            return np.busday_count(next(dates), next(dates), self.week.tolist())

        early, late = working(np.minimum(days, first), first), working(stop, np.maximum(days, stop))
        return np.searchsorted(self.open_days, days) - early + late

    def _on_wall(self, counts: Array) -> Array:
        number = np.clip(counts // DAY, 0, len(self.open_days) - 1)
        return counts + (self.open_days[number] - number) * DAY


@dataclass(frozen=True)
class RowClock(Clock):
    """A clock that counts rows: 0, 1, 2 and so on.

    If the rows have times, `stamps` holds their counts on `clock`, and `times` returns those times.
    Otherwise `times` returns the row numbers.
    """

    clock: Clock | None = None
    stamps: Array | None = None

    def count(self, times: pd.Index) -> Array:
        raise ValueError("missing_spans needs a series with times.")

    def times(self, counts: Array) -> pd.Index:
        if self.clock is None or self.stamps is None:
            return pd.Index(counts)
        return self.clock.times(self.stamps[counts])

    def month_starts(self, months: Array) -> Array:
        raise TypeError("Rows have no months.")


def clock_for(times: pd.Index, what: str) -> tuple[Clock, Array]:
    """Return a clock of elapsed time in the calendar and zone of `times`, and their counts."""
    if (calendar := calendar_of(times, what)) is None:
        clock = CivilClock(times.tz)
        return clock, clock.count(times)
    is_civil = calendar.name == "proleptic_gregorian" or (
        calendar.name == "standard" and min(time.year for time in times) > _REFORM_YEAR
    )
    return CivilClock(None) if is_civil else ModelClock(calendar), calendar.count(times)
