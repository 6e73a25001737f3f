"""Intervals for quantities that may be infinite, by inverting those of one that never is.

The return period of a value is infinite where the value lies beyond the end of the support, and
has no slope there to follow. But "its period is T" says the same as "the T-year level is that
value", and the level is smooth in the coefficients everywhere.

In general, a quantity u has a *pivot* psi(coef, u) that increases with u, and is zero where u is
the quantity's value. The interval for u holds each u at which the interval for psi holds zero:

    lower limit of u:  upper limit of psi(., u) = 0
    upper limit of u:  lower limit of psi(., u) = 0.

For a profile that is exactly the profile interval of u. A bootstrap needs no slopes, and takes the
order statistics of u itself.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.quantities import Quantities
from .._optimize.roots import find_crossings
from .._progress import Progress
from .._typing import Array
from .._warnings import warn
from .intervals import IntervalColumns, Intervals

#: u is a logarithm. Beyond this, about that of 1e15, a limit counts as infinite.
_REACH = 34.5
#: A search starts no further out than this, since a profile is the harder the rarer its level.
_FARTHEST_START = 12.0
#: In u, and so relative in a period or a ratio. The search's last step leaves far less error.
_TOLERANCE = 1e-4


class Inverted(NamedTuple):
    """Some targets u."""

    #: The u themselves, of which no derivative need be finite.
    direct: Quantities
    #: (a u for each of some targets, their numbers) -> their pivots, which are of the order of one.
    pivot: Callable[[Array, Array], Quantities]
    #: Where the search for a lower limit starts, if not at the estimate.
    lower_start: float | None = None


def inverted_columns(
    intervals_of: Callable[[Quantities], Intervals], targets: Inverted, with_limits: bool
) -> IntervalColumns:
    """As `Intervals.columns`, though without standard errors."""
    direct = intervals_of(targets.direct)
    if direct.method == "bootstrap" or not with_limits:
        with np.errstate(invalid="ignore"):
            return direct.columns(with_limits)
    # Each target has two problems. The side of psi's limit is opposite to that of u's.
    target, side = np.tile(np.arange(len(direct.psi)), 2), np.repeat([-1.0, 1.0], len(direct.psi))
    limits = direct.psi[target]
    sought = np.flatnonzero(limits != side * np.inf)

    # One bar serves all the steps of the search.
    bar, unfinished = Progress(len(sought), direct.request.progress), len(sought)

    def limit_of_pivot(u: Array, problems: Array) -> Array:
        nonlocal unfinished
        bar.advance(unfinished - len(problems))
        unfinished = len(problems)
        intervals = intervals_of(targets.pivot(u, target[sought[problems]]))
        intervals.request = replace(intervals.request, progress=False)
        return np.arcsinh(intervals.one_sided(-side[sought[problems]]))

    start = np.clip(np.nan_to_num(limits[sought]), -_FARTHEST_START, _FARTHEST_START)
    if targets.lower_start is not None:
        start[side[sought] < 0] = targets.lower_start
    found = find_crossings(limit_of_pivot, start, 1.0, _REACH, _TOLERANCE)
    bar.advance(unfinished)
    # An interval that lies wholly beyond reach, about a finite estimate, is cut there.
    cut = (found == -side[sought] * np.inf) & np.isfinite(limits[sought])
    limits[sought] = np.where(cut, -side[sought] * _REACH, found)
    # The tolerance must not put the estimate outside an interval that has next to no width.
    limits = np.where(side * limits < side * direct.psi[target], direct.psi[target], limits)
    if (lacking := np.isnan(limits)).any():
        limits[lacking] = side[lacking] * np.inf
        warn(
            f"{lacking.sum()} of {limits.size} limits could not be found, as the likelihood has no "
            "regular maximum near them, and are given as the widest possible. Try "
            "method='bootstrap'."
        )
    estimate, lower, upper = map(targets.direct.to_units, (direct.psi, *limits.reshape(2, -1)))
    return IntervalColumns(estimate, np.full(len(estimate), np.nan), lower, upper, direct.method)
