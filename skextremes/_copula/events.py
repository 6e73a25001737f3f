"""The scheme of a joint model, whose rows are events: how many a year has, and what periods are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.fit import Fit
from .._checks import check_periods
from .._data.observations import Observations
from .._data.table import Table
from .._data.years import RowYears
from .._model.rates import Rates
from .._model.scheme import Scheme
from .._review.doubt import Doubt, DoubtKind
from .._typing import Array, VectorLike
from .._warnings import warn

#: Rows count as annual up to this many a year. Water years that are dated by the calendar can
#: make one year fewer than there are rows.
_NEARLY_ONE = 1.2
#: No gauge has a record of this many years, so a site with more rows has several a year.
_LONGEST_RECORD = 1000
#: `n_years` is doubted if it is off from the years that the rows show by more than this factor.
#: A fold of a cross-validation, or a record with gaps, stays within it.
_WRONG_YEARS = 1.6
#: Fewer rows than this may leave the ends of a long record empty by chance.
_FEWEST_TO_SPAN = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Events(Scheme):
    """Each row is an event, such as a storm. Periods count years if there are `rates`.

    Without them periods count rows, and `caveat` is the clause that says why those are not years,
    if the record shows that. `nearest` gives each row of a table its position in the rates.
    """

    caveat: str | None = None
    nearest: Callable[[Table], Array] | None = None

    @property
    def period_unit(self) -> str:
        return "years" if self.caveat is None else "events"

    def read_groups(self, table: Table) -> Array:
        return super().read_groups(table) if self.nearest is None else self.nearest(table)

    def warn_of_unit(self) -> None:
        """Warn if periods count events, and would be taken for years."""
        if self.caveat is not None:
            warn(
                f"These return periods count rows of y and not years, as {self.caveat}. For "
                "years, fit with n_years, the length of the record."
            )

    def check_periods(self, name: str, periods: VectorLike) -> Array:
        least = 1.0 if self.rates is None else 1 / self.rates.per_year.min()
        checked = check_periods(name, periods, least)
        self.warn_of_unit()
        return checked

    def per_period(self, table: Table) -> tuple[Array, Array]:
        """Return each row's number of events in one unit of period, and the variance of its log."""
        if self.rates is None:
            return np.ones(table.n_rows), np.zeros(table.n_rows)
        group = self.read_groups(table)
        return self.rates.per_year[group], self.rates.variance[group]

    def exceedance(self, periods: Array, table: Table) -> Array:
        return 1 / (self.per_period(table)[0][:, None] * periods)


def plain_rates(per_year: Array, variance: Array) -> Rates:
    """Return rates for groups that no column of X labels, such as the places of a table."""
    return Rates([], [], np.arange(len(per_year)), per_year, variance, float(per_year.mean()))


def _years_shown(data: Observations, years: RowYears) -> tuple[Array, Array]:
    """Return each site's number of distinct years, and the number from its first to its last."""
    year, site = years.of_rows(data.origin), data.site_codes()
    known = np.isfinite(year)
    distinct, span = np.zeros((2, data.n_sites))
    if known.any():
        offset = (year[known] - year[known].min()).astype(np.intp)
        length = offset.max() + 1
        own, offset = np.divmod(np.unique(site[known] * length + offset), length)
        first, last = np.diff(own, prepend=-1) > 0, np.diff(own, append=data.n_sites) > 0
        distinct += np.bincount(own, minlength=data.n_sites)
        span[own[first]] = offset[last] - offset[first] + 1
    return distinct, span


def why_not_years(data: Observations, years: RowYears | None) -> str | None:
    """Return a clause that says how the record shows several rows a year, if it does."""
    n_rows = len(data.y)
    span = 0.0 if years is None else _years_shown(data, years)[1].sum()
    if n_rows > _NEARLY_ONE * span > 0:
        return f"the record has {n_rows / span:.3g} rows a year"
    if data.block is not None:
        n_cells = len(np.unique(data.block * data.n_sites + data.site_codes()))
        if (ratio := n_rows / n_cells) > _NEARLY_ONE:
            return f"the record has {ratio:.3g} rows in each block"
    if years is None and n_rows > _LONGEST_RECORD * data.n_sites:
        return f"{n_rows // data.n_sites:,} rows are too many to be one a year"
    return None


def review_years(fit: Fit, years: RowYears | None, n_years: Array | None) -> list[Doubt]:
    """Return a doubt if `n_years`, which has an entry for each site, is at odds with the rows."""
    if years is None or n_years is None:
        return []
    data = fit.data
    distinct, span = _years_shown(data, years)
    is_short = distinct - 1 > _WRONG_YEARS * n_years
    is_long = (n_years > _WRONG_YEARS * span) & (np.bincount(data.site_codes()) >= _FEWEST_TO_SPAN)
    if not len(wrong := np.flatnonzero(is_short | is_long)):
        return []
    k = wrong[0]
    cause = (
        f"the rows fall in {distinct[k]:g} different years, but n_years is {n_years[k]:g}. If that "
        f"is wrong, every period is too {'short' if is_short[k] else 'long'}"
    )
    remedy = "Pass the number of years, or of seasons, for which the events were recorded."
    if data.n_sites == 1:
        return [Doubt(DoubtKind.RATE, cause, remedy)]
    assert data.sites is not None
    remedy += " That is one site's number, and a dict gives each its own."
    return [Doubt(DoubtKind.RATE, cause, remedy, data.sites[wrong])]
