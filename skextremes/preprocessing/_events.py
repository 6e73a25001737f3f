"""Recognising a dated list of events or of annual peaks, and finding the years that it covers.

The time between the rows of such a list was observed, and held nothing worth listing. These rules
are our own.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._clocks import Clock
from ._steps import sample_of
from ._times import DAY

#: The least mean and the least median of a list's spacings. It must also span half a year.
_LEAST_MEAN, _LEAST_MEDIAN = 7 * DAY, 2 * DAY
#: Rows are rather what remains of a series if one spacing makes up the share `_MOST_EQUAL` of all,
#: and occurs `_FEWEST_EQUAL` times; or if they are all multiples of a step of `_COARSE` or more.
_MOST_EQUAL, _FEWEST_EQUAL, _COARSE = 0.15, 4, 5 * DAY
#: Rows keep to a schedule, as visits to a site do, if most spacings are within `_NEAR` of their
#: median. Annual peaks do that too, and so may under `_FEWEST_SPACINGS` rows by chance. Those must
#: keep to it within `_CALENDAR_SLACK`, by which quarters and years differ.
_NEAR, _FEWEST_SPACINGS, _CALENDAR_SLACK = 0.2, 12, 2 * DAY
#: They do too if the share `_MOST` of `_MANY_SPACINGS` or more are under `_LONG_SPACING` times the
#: median. For events at random times that ratio is 3.3, and a least gap seldom halves it.
_MOST, _MANY_SPACINGS, _LONG_SPACING = 0.9, 30, 1.6
#: A median spacing of over this share of a year may be that of annual peaks.
_NEARLY_ANNUAL = 0.8
#: A list has one row to a month, or to a year, if the share `_NEARLY_ALL` of its rows open a new
#: one, and that is unlike events at random times. It is if the share `_MOSTLY_NEXT` are in the very
#: next, or if such events would have shared one `_FEWEST_SHARED` times as often.
_NEARLY_ALL, _MOSTLY_NEXT, _FEWEST_SHARED = 0.95, 0.6, 6
#: The months (0 to 11) in which a list's years may begin, from the likeliest. Only annual peaks can
#: show any but the first two, which begin the calendar year and the water year.
_FIRST_MONTHS = (0, 9, 8, 6, 3, 10, 7, 5, 4, 2, 1, 11)
#: A run of years without an event is a gap if events at random times would leave one so long in
#: under this share of lists. It is small because real events come in clusters.
_EMPTY_CHANCE = 0.001


class ListedYears(NamedTuple):
    """The whole years that a list covers.

    `span` and `gaps` are as in `Timeline`. `first_month` (1 to 12) begins each year, and
    `is_annual` says whether the list has one row a year.
    """

    span: tuple[int, int]
    gaps: Array
    first_month: int
    is_annual: bool


def has_schedule(stamps: Array, clock: Clock) -> bool:
    """Return whether most of two or more sorted stamps keep to a step."""
    spacings = sample_of(np.diff(stamps))
    middle = np.quantile(spacings, 0.5, method="lower")
    if middle > _NEARLY_ANNUAL * clock.year:
        years = np.maximum(np.rint(spacings / clock.year), 1)
        exact = np.abs(spacings - years * clock.year) <= DAY
        return bool(
            exact.mean() >= _NEARLY_ALL or (spacings.min() == spacings.max() and len(stamps) > 2)
        )
    if len(spacings) >= _MANY_SPACINGS and np.quantile(spacings, _MOST) < _LONG_SPACING * middle:
        return True
    slack = _NEAR * middle
    if len(spacings) < _FEWEST_SPACINGS:
        slack = min(slack, _CALENDAR_SLACK)
    return bool(np.mean(np.abs(spacings - middle) <= slack) > 0.5)


def is_annual_off_new_year(stamps: Array, clock: Clock) -> bool:
    """Return whether sorted stamps are a year apart, on some other day than 1 January.

    Such a date, as 31 December or 30 September, labels a year and does not begin it.
    """
    if len(stamps) < 2 or abs(np.median(sample_of(np.diff(stamps))) - clock.year) > _CALENDAR_SLACK:
        return False
    new_year = clock.month_starts(clock.months(stamps) // 12 * 12)
    return bool((stamps - new_year >= DAY).all())


def is_list(stamps: Array, clock: Clock) -> bool:
    """Return whether two or more sorted stamps are the dates of events."""
    if stamps[-1] - stamps[0] < max(_LEAST_MEAN * (len(stamps) - 1), clock.year / 2):
        return False
    spacings = np.diff(stamps)
    # A long outage, or a mistyped year, must not make a dense record look sparse.
    if np.minimum(spacings, clock.year).mean() < _LEAST_MEAN or has_schedule(stamps, clock):
        return False
    median = np.median(spacings)
    if median > _NEARLY_ANNUAL * clock.year or len(spacings) < _FEWEST_EQUAL:
        return True
    if median < _LEAST_MEDIAN:
        return False
    n_equal = np.unique(spacings, return_counts=True)[1].max()
    if (
        n_equal >= max(_MOST_EQUAL * len(spacings), _FEWEST_EQUAL)
        or np.gcd.reduce(spacings) >= _COARSE
    ):
        return False
    # Dated monthly maxima are a series too.
    return len(spacings) < _FEWEST_SPACINGS or not _one_in_each(clock.months(stamps))


def listed_years(stamps: Array, clock: Clock) -> ListedYears:
    """Return the years that a list with these sorted dates covers.

    A year without an annual peak is a gap. Years without an event count as observed, unless there
    are too many in a row to be chance.
    """
    months = clock.months(stamps)
    years = {first: (months - first) // 12 for first in _FIRST_MONTHS}
    first = max(years, key=lambda month: len(np.unique(years[month])))
    if not (is_annual := _one_in_each(years[first])):
        first = min(_FIRST_MONTHS[:2], key=lambda month: np.ptp(years[month]))
    listed = np.unique(years[first])
    n_empty, longest = np.diff(listed) - 1, 0.0
    if not is_annual:
        # A spacing counts for two years at most, lest long gaps hide by lowering the rate. That
        # would overstate the rate of rarer events, for which the median spacing stands in.
        spacings = np.diff(stamps) / clock.year
        rate = 1 / max(np.minimum(spacings, 2).mean(), np.median(spacings) / np.log(2))
        longest = np.log(len(listed) / _EMPTY_CHANCE) / rate
    before = np.flatnonzero(n_empty > longest)
    edges = np.r_[
        listed[0], np.column_stack([listed[before] + 1, listed[before + 1]]).ravel(), listed[-1] + 1
    ]
    edges = clock.month_starts(12 * edges + first)
    return ListedYears(
        (int(edges[0]), int(edges[-1])), edges[1:-1].reshape(-1, 2).T, first + 1, is_annual
    )


def _one_in_each(numbers: Array) -> bool:
    """Return whether rows in the years or months with these numbers come one to each."""
    apart = np.diff(numbers)
    if not len(apart):
        return True
    # Of n events at the rate r, about n r / 2 share their year or month with an earlier one.
    n_shared = len(numbers) ** 2 / (np.ptp(numbers) + 1) / 2
    by_chance = n_shared < _FEWEST_SHARED * (1 + np.sum(apart == 0))
    is_next = np.mean(apart == 1) >= _MOSTLY_NEXT
    return bool(np.mean(apart > 0) >= _NEARLY_ALL and (is_next or not by_chance))
