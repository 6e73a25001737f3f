"""Intervals for quantities that may be infinite, found by inverting those of a finite one.

The return period of a value is infinite where the value lies beyond the end of the support, and
there it has no gradient for a search to follow. But "the value's period is T" says the same as "the
T-year level is that value", and the level is smooth in the coefficients everywhere.

In general, a quantity has a *pivot* psi(coef, u), which increases with u and is zero where u is the
quantity's value. The quantity's interval holds each u at which the interval for psi holds zero:

    lower limit of u:  upper limit of psi(., u) = 0
    upper limit of u:  lower limit of psi(., u) = 0.

With profile intervals for psi, this gives exactly the profile interval of u. The bootstrap needs no
gradients, and takes the order statistics of u itself.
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

#: u is a logarithm. A limit beyond this, which is about log(1e15), counts as infinite.
REACH = 34.5
#: A search starts within this distance of u = 0, since rarer levels are harder to profile.
_FARTHEST_START = 12.0
#: The tolerance in u, and so a relative one in a period or ratio. The final error is far smaller.
_TOLERANCE = 1e-4


class Inverted(NamedTuple):
    """Some targets u whose intervals are found by inversion.

    `direct` gives the u themselves, whose derivatives need not be finite. `pivot(u, chosen)`
    returns the pivots of the targets numbered `chosen`, each at its trial value in `u`. The pivots
    should be of the order of one. `lower_start` is the u at which the search for a lower limit
    starts, or None to start at the estimate.
    """

    direct: Quantities
    pivot: Callable[[Array, Array], Quantities]
    lower_start: float | None = None


def inverted_columns(
    intervals_of: Callable[[Quantities], Intervals],
    targets: Inverted,
    with_limits: bool,
    widens: bool = True,
) -> IntervalColumns:
    """Return the estimates and limits of the targets, in the user's units.

    `intervals_of` makes the `Intervals` of any quantities of the fit. Without `with_limits` only
    the estimates are computed. The standard errors are NaN, except from the bootstrap. A limit that
    cannot be found is the widest possible if `widens`, with a warning, and is otherwise NaN.
    """
    direct = intervals_of(targets.direct)
    if direct.method == "bootstrap" or not with_limits:
        with np.errstate(invalid="ignore"):
            return direct.columns(with_limits)
    # Each target has two searches. The lower limit of u needs the upper one of psi, and vice versa.
    target, side = np.tile(np.arange(len(direct.psi)), 2), np.repeat([-1.0, 1.0], len(direct.psi))
    limits = direct.psi[target]
    sought = np.flatnonzero(limits != side * np.inf)

    # One progress bar serves all the steps of the search.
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
    found = find_crossings(limit_of_pivot, start, 1.0, REACH, _TOLERANCE)
    bar.advance(unfinished)
    # If a finite estimate has its whole interval beyond `REACH`, the nearer limit is put there.
    cut = (found == -side[sought] * np.inf) & np.isfinite(limits[sought])
    limits[sought] = np.where(cut, -side[sought] * REACH, found)
    # The search's tolerance must not leave the estimate outside a very narrow interval.
    limits = np.where(side * limits < side * direct.psi[target], direct.psi[target], limits)
    if widens and (lacking := np.isnan(limits)).any():
        limits[lacking] = side[lacking] * np.inf
        warn(
            f"{lacking.sum()} of {limits.size} limits could not be found, as the likelihood has no "
            "regular maximum near them, and are given as the widest possible. Try "
            "method='bootstrap'."
        )
    estimate, lower, upper = map(targets.direct.to_units, (direct.psi, *limits.reshape(2, -1)))
    return IntervalColumns(estimate, np.full(len(estimate), np.nan), lower, upper, direct.method)
