"""Plotting positions: how rare each value is by the record alone, if some are censored too.

Each row that is known only to lie beyond a limit is shared among the known values there, in
proportion to their masses, until those settle (Turnbull 1976). For years under perception
thresholds that gives the exceedance probabilities of Hirsch and Stedinger (1987).
"""

from typing import NamedTuple

import numpy as np

from .._data.limits import OpenSides
from .._typing import Array

#: The a that makes each position nearly that of the expected value of a Gumbel order statistic.
_GRINGORTEN = 0.44
#: Each round closes the gap by the share of rows that are known, so this many do for one in 1,000.
#: The masses have settled when none moves by the second figure, as a share of itself.
_MOST_ROUNDS, _SETTLED = 10_000, 1e-7


class Ranks(NamedTuple):
    """The known values, from the largest down, as if each were of a complete record."""

    #: Their rows.
    rows: Array
    #: The rank of each from the top, and the length of that record. For exact values of weight 1
    #: they are 1, 2, ... and their number; a flood from the archives has a far longer record.
    rank: Array
    length: Array
    #: For every row, the estimated probability of a value at or above its place.
    exceedance: Array

    def gringorten(self) -> Array:
        return gringorten(self.rank, self.length)


def gringorten(rank: Array | float, length: Array | float) -> Array:
    """The probability of exceedance (i - a) / (n + 1 - 2 a) of Gringorten (1963)."""
    return np.asarray((rank - _GRINGORTEN) / (length + 1 - 2 * _GRINGORTEN))


def rank_values(place: Array, sides: OpenSides, weight: Array) -> Ranks:
    """`place` is each known value, or the one limit of an open row."""
    rows = np.flatnonzero(sides.known)
    rows = rows[np.argsort(place[rows], kind="stable")]
    # One more atom at each end takes the open rows that have no known value on their side.
    atoms, own = np.r_[-np.inf, place[rows], np.inf], np.r_[0.0, weight[rows], 0.0]
    # A known value at a limit lies on the other side of it from the open rows.
    n_under = np.searchsorted(atoms, place)
    n_under[sides.above] = np.searchsorted(atoms, place[sides.above], side="right")
    under, over = (np.bincount(n_under[s], weight[s], len(atoms))[1:] for s in sides)
    mass = own + np.r_[under[0], np.zeros(len(rows)), over[-1]]
    for _ in range(_MOST_ROUNDS):
        # At each gap between two atoms: the open rows there, per unit of the mass on their side.
        lower, higher = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[::-1][1:]
        down, up = under / np.where(under, lower, 1.0), over / np.where(over, higher, 1.0)
        share = np.r_[np.cumsum(down[::-1])[::-1], 0.0] + np.r_[0.0, np.cumsum(up)]
        before, mass = mass, own + mass * share
        if np.allclose(mass, before, _SETTLED, 0):
            break
    from_top, unit = np.cumsum(mass[::-1])[::-1], mass[1:-1] / weight[rows]
    rank = (from_top[1:-1] - mass[1:-1] / 2) / unit + 0.5
    return Ranks(rows[::-1], rank[::-1], from_top[0] / unit[::-1], from_top[n_under] / from_top[0])
