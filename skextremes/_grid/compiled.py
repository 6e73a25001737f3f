"""The goals that a grid sets the compiled search for limits. Importing this imports Numba."""

from typing import NamedTuple

import numpy as np

from .._compiled.goals import LEVEL, PERIOD, RAREST, RATIO, SLOPE, SUREST, Goals, Maxima
from .._families.gev import GEV
from .._model.compiled import CompiledSeries
from .._typing import Array
from .._uncertainty.inversion import REACH
from .events import EventLimits, StandardEvent

#: The sides of a lower limit and of an upper one, as in `Goals`.
_SIDES = np.array([-1.0, 1.0])
#: A limit of the log ratio is settled once it is bounded from both sides to within this.
_SETTLED = 1e-5


class CompiledLimits(NamedTuple):
    """The compiled search for the profile limits of some series of a chunk.

    Every argument and result is in standard units, with a row for each of the `maxima`. Limits lie
    along a last axis, the lower before the upper, and are NaN where they were not found.
    """

    loops: CompiledSeries
    maxima: Maxima
    cutoff: float
    #: Which series the quick search may take.
    is_long: Array

    def _search(self, goals: Goals, points: Array | None = None) -> tuple[Array, Array]:
        """Return the limits, (series, goals), and the coefficients at them.

        The searches start from these `points`, or else from the estimates.
        """
        if points is None:
            points = self.maxima.coef[:, None].repeat(np.shape(goals.side)[-1], axis=1)
        # What the quick search leaves of the levels goes to the estimators' search, which also
        # tells where they are unbounded. For an event that search would be far too slow.
        task = self.maxima, goals, points, self.cutoff
        return self.loops.limits(*task, quick=self.is_long, sure=goals.kind != LEVEL), points

    def of_levels(self, exceedance: Array, climate: Array) -> Array:
        """Return the limits of the level of each `exceedance`, (series, periods, 2)."""
        sides, gumbel = np.tile(_SIDES, len(exceedance)), GEV.law.isf(exceedance).repeat(2)
        limits, _ = self._search(Goals(LEVEL, sides, gumbel, climate[:, None]))
        return limits.reshape(len(limits), len(exceedance), 2)

    def of_event(self, event: StandardEvent) -> EventLimits:
        """Return the limits of the event's periods, and for two climates of slope and ratio."""
        ceilings, y = np.array([-SUREST, RAREST]), event.y[:, None]
        searches = [
            Goals(PERIOD, _SIDES, y, at[:, None], ceiling=ceilings) for at in event.climates
        ]
        if len(searches) == 2:
            searches.append(Goals(SLOPE, _SIDES, y, y))
        limits, points = zip(*map(self._search, searches), strict=True)
        reduced = np.array(limits[: len(event.climates)])
        periods = 1 / GEV.law.sf(np.where(reduced >= RAREST, np.inf, reduced))
        if len(searches) == 1:
            return EventLimits(periods)
        log_ratio = self._of_ratio(event, periods, limits[2], np.concatenate(points, axis=1))
        return EventLimits(periods, limits[2], np.exp(log_ratio))

    def _of_ratio(self, event: StandardEvent, periods: Array, slope: Array, points: Array) -> Array:
        """Return the limits of the log probability ratio, given those of the periods and the slope.

        `points`, (series, 6, p), holds the coefficients at those other limits. They lie on the edge
        of the confidence region, so the ratio's limits are at least as far out as its values there.
        Each search starts from the point that is furthest out, which keeps it from a lesser peak.

        No search is needed if the ratio is infinite at that point, or is already as far out as it
        can be. The ratio is at most the counterfactual period, and at least one over the factual
        one; and it cannot pass 1 unless the slope's interval holds 0.
        """
        signed = _SIDES[:, None] * event.log_ratio(self.loops.layout, points)[:, None]
        best, furthest = signed.argmax(axis=2), signed.max(axis=2)
        can_cross = (_SIDES[:, None] * (event.direction[:, None] * slope)[:, None]).max(axis=2) > 0
        greatest = np.where(can_cross, np.log(periods[..., 1]).T, 0.0)
        is_settled = np.isinf(furthest) | (greatest - furthest < _SETTLED)
        is_known = ~np.isnan(periods.sum(axis=(0, 2)) + slope.sum(axis=1))[:, None]
        starts = np.take_along_axis(points, best[..., None], axis=1)
        starts[is_settled | ~is_known] = np.nan
        here, there = event.climates[..., None]
        goals = Goals(RATIO, _SIDES, event.y[:, None], here, there, REACH)
        return np.where(is_settled & is_known, _SIDES * furthest, self._search(goals, starts)[0])
