"""Exact simulation of a max-stable process with unit Fréchet margins, from its `Storms`.

Both methods rest on Dombry, Engelke and Oesting (2016). The storms that pass a level z at a place k
*arrive* as a unit Poisson process up to the time 1 / z. Each is the profile as seen from k, divided
by its time of arrival. A storm that was already counted at another place is dropped, and that is
the fate of nearly all of them.
"""

import numpy as np
from scipy import sparse

from .._parallel import slices
from .._typing import Array
from .normal import NEGLIGIBLE_EIGENVALUE, NormalVectors
from .storms import Storms

#: The number of values that are simulated at once, which keeps each array at 8 MB.
CHUNK_VALUES = 1_000_000
#: A storm is first drawn at this many neighbours, which rejects about nine in ten.
_NEIGHBOURS = 12
#: Each layer multiplies the time of arrival that an unsettled place has reached by this, from the
#: first time. Factors from 3 to 8 are about equally fast.
_FIRST_TIME, _GROWTH = 1 / 8, 6.0
#: Storms are drawn in single precision, at twice the speed, if no direction among any neighbours
#: has under this share of the field's variance. Rounding is then under 0.1% of its deviation.
_SINGLE_PRECISION_ABOVE = 1e-6


def place_by_place(storms: Storms, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` fields, (count, places), by the method of extremal functions.

    At each place in turn, storms are drawn in falling order until none can raise the field there. A
    storm that would beat the field at an earlier place has been counted already.
    """
    fields = np.zeros((count, storms.n_places))
    for part in slices(count, CHUNK_VALUES // storms.n_places):
        field = fields[part]
        for place in range(storms.n_places):
            active, arrival = np.arange(len(field)), np.zeros(len(field))
            while True:
                arrival = arrival + rng.exponential(size=len(active))
                matters = arrival * field[active, place] < 1
                active, arrival = active[matters], arrival[matters]
                if not len(active):
                    break
                storm = storms.draw(np.full(len(active), place), rng) / arrival[:, None]
                new = (storm[:, :place] < field[active, :place]).all(axis=1)
                field[active[new]] = np.maximum(field[active[new]], storm[new])
    return fields


class Layers:
    """A simulator that treats all places at once, and draws most storms at a few places only.

    This arrangement is our own. Each place has a *ceiling*, and every storm that passes a ceiling
    anywhere has been counted. A place is settled once its field has reached its ceiling. A *layer*
    lowers the other ceilings to new *floors*, and draws the storms that pass some floor but no
    ceiling. Each is counted at the first place where it passes the floor, from coarse to fine.

    A storm drawn at k is therefore dropped if it passes the floor at a place before k. That nearly
    always shows at the nearest such places, the `neighbours` of k, so it is drawn there first. Only
    if it survives is it drawn everywhere, given those values, by kriging.
    """

    def __init__(self, storms: Storms) -> None:
        self.storms, rank = storms, _coarse_to_fine(storms.separation)
        self.is_earlier, own = rank < rank[:, None], np.arange(storms.n_places)[:, None]
        # The first places have too few earlier ones, and make up the number with later ones.
        order = np.where(self.is_earlier, storms.separation, np.inf)
        count = min(_NEIGHBOURS, storms.n_places)
        self.neighbours = np.argpartition(order, count - 1, axis=1)[:, :count]

        self.near_separation = storms.separation[own, self.neighbours]
        # A storm must stay under the floor of an earlier neighbour, and the ceiling of a later one.
        # This is the position of that limit in a row of all the ceilings and then all the floors.
        self.near_limit = self.neighbours + len(own) * self.is_earlier[own, self.neighbours]

        # The residuals at k's neighbours are loadings[k] @ e, for standard normal e. `whitening[k]`
        # takes them back to e.
        near, C = self.neighbours, storms.covariance
        slope, with_own = storms.slope[own, near], C[own, near]
        cross = slope[:, :, None] * (with_own - slope * np.diag(C)[:, None] / 2)[:, None]
        local = C[near[:, :, None], near[:, None]] - cross - cross.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(local)
        is_real = values > NEGLIGIBLE_EIGENVALUE * len(C) * np.diag(C).max()
        roots = np.sqrt(np.where(is_real, values, 1.0))
        self.loadings = vectors * (is_real * roots)[:, None]
        self.whitening = (vectors * (is_real / roots)[:, None]).swapaxes(1, 2)

        # A place that is among its own neighbours adds one direction that is exactly zero.
        least = values[own[:, 0], np.minimum((near == own).sum(axis=1), count - 1)].min()
        self.real = np.float32 if least > _SINGLE_PRECISION_ABOVE * np.diag(C).max() else np.float64
        self.free_fields = NormalVectors(C, self.real)
        self.covariance, self.slope, self.separation = (
            matrix.astype(self.real) for matrix in (C, storms.slope, storms.separation)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` fields, (count, places)."""
        fields = np.zeros((count, self.storms.n_places))
        return self.complete(fields, np.full(self.storms.n_places, np.inf), rng)

    def complete(self, fields: Array, ceiling: Array, rng: np.random.Generator) -> Array:
        """Raise the fields, in place, by all the storms that stay under `ceiling`, (places,)."""
        for part in slices(len(fields), CHUNK_VALUES // (4 * self.storms.n_places)):
            field, active = fields[part], np.arange(part.stop - part.start)
            upper, level = np.tile(ceiling, (len(field), 1)), 1 / _FIRST_TIME
            while len(active):
                current = field[active]
                floor = np.minimum(np.maximum(current, level), upper)
                self._add_layer(current, floor, upper, rng)
                field[active], unsettled = current, (current < floor).any(axis=1)
                active, upper, level = active[unsettled], floor[unsettled], level / _GROWTH
        return fields

    def _add_layer(
        self, field: Array, floor: Array, upper: Array, rng: np.random.Generator
    ) -> None:
        """Raise `field` by the storms that pass `floor` somewhere, and `upper` nowhere."""
        storms, open_ = self.storms, np.flatnonzero(floor < upper)
        begin, limits = 1 / upper.take(open_), np.hstack([upper, floor])
        span = 1 / floor.take(open_) - begin
        cell = np.repeat(np.arange(len(open_)), rng.poisson(span))
        arrival = begin[cell] + span[cell] * rng.random(len(cell))
        for part in slices(len(cell), CHUNK_VALUES // _NEIGHBOURS**2):
            row, k = np.divmod(open_[cell[part]], storms.n_places)
            separation, time = self.near_separation[k], arrival[part, None]
            e, radii = rng.standard_normal(separation.shape), storms.radii(len(k), rng)
            residuals = np.einsum("sij,sj->si", self.loadings[k], e)
            local = storms.profiles(residuals, radii, separation)
            limit = limits.take(self.near_limit[k] + limits.shape[1] * row[:, None])
            survivors = np.flatnonzero((local <= limit * time).all(axis=1))
            for some in slices(len(survivors), CHUNK_VALUES // (8 * storms.n_places)):
                s = survivors[some]
                residuals = self._residuals_given(k[s], e[s], rng)
                storm = storms.profiles(residuals, radii[s], self.separation[k[s]]) / time[s]
                limit = np.where(self.is_earlier[k[s]], floor[row[s]], upper[row[s]])
                is_new = (storm <= limit).all(axis=1)
                _raise_rows(field, row[s][is_new], storm[is_new])

    def _residuals_given(self, k: Array, e: Array, rng: np.random.Generator) -> Array:
        """Draw residuals at all places, given that those at k's neighbours are loadings[k] @ e.

        A free field W is moved by C u, where C is its covariance and u the kriging weights, which
        are zero but at k and its neighbours.
        """
        near, each = self.neighbours[k], np.arange(len(k))[:, None]
        field = self.free_fields.draw(len(k), rng)
        slope, whitening = self.slope[k[:, None], near], self.whitening[k]
        free = field[each, near] - slope * field[each, k[:, None]]
        weights = np.einsum("sij,si->sj", whitening, e - np.einsum("sij,sj->si", whitening, free))
        weights = np.column_stack([weights, -(weights * slope).sum(axis=1)])
        starts = np.arange(len(k) + 1) * weights.shape[1]
        entries = weights.ravel().astype(self.real), np.column_stack([near, k]).ravel(), starts
        field += sparse.csr_array(entries, shape=field.shape) @ self.covariance
        return field - self.slope[k] * field[each, k[:, None]]


def _raise_rows(field: Array, row: Array, storms: Array) -> None:
    """Raise each `row` of the field by its storms. `row` is sorted, and may repeat."""
    turn = np.arange(len(row)) - np.searchsorted(row, row)
    for each in range(turn.max(initial=-1) + 1):
        now = turn == each
        field[row[now]] = np.maximum(field[row[now]], storms[now])


def _coarse_to_fine(separation: Array) -> Array:
    """Rank the places so that each is the furthest from all before it (Guinness 2018).

    A late place is then surrounded by earlier ones, which between them reject most of its storms.
    """
    rank, nearest = np.empty(len(separation), np.intp), np.full(len(separation), np.inf)
    for position in range(len(rank)):
        place = nearest.argmax()
        rank[place] = position
        np.minimum(nearest, separation[place], out=nearest)
        nearest[place] = -np.inf
    return rank
