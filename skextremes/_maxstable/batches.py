"""Pairs of places in batches, so that a sum over millions of them needs little memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._parallel import slices
from .._typing import Array

#: The terms (one for each pair and block) in a batch. Small arrays stay in the processor's cache
#: and are cheap to allocate, while each batch has a fixed cost in the interpreter.
TERMS_PER_BATCH = 20_000
#: A sum of more terms than `_LONG_SUM` is worth spreading over threads, and larger batches keep
#: those from queueing for the interpreter.
_LONG_SUM, _TERMS_PER_LARGE_BATCH = 500_000, 60_000
#: The compiled loop keeps one array of terms, where NumPy makes dozens.
_TERMS_PER_COMPILED_BATCH = 200_000


@dataclass
class PairBatch:
    """Pair k joins the places numbered `first[k]` and `second[k]`, which are rows of `points`."""

    points: Array
    first: Array
    second: Array

    def lags(self) -> Array:
        return self.points[self.second] - self.points[self.first]

    @cached_property
    def places(self) -> Array:
        """The numbers of the places that are in some pair, in order."""
        return np.union1d(self.first, self.second)

    @cached_property
    def ends_among_places(self) -> list[Array]:
        """Where each pair's first place stands in `places`, and where its second does."""
        return [np.searchsorted(self.places, end) for end in (self.first, self.second)]

    def sum_by_place(self, for_first: Array, for_second: Array) -> Array:
        """What each of `places` receives, (places, blocks), from terms (pairs, blocks) that go to
        each pair's first place and terms that go to its second."""
        to_first, to_second = self._incidence
        return to_first @ for_first + to_second @ for_second

    @cached_property
    def _incidence(self) -> list[sparse.csc_array]:
        """For each end of the pairs, a matrix (places, pairs) with a 1 at that end's place."""
        n_pairs = len(self.first)
        ones, column_starts = np.ones(n_pairs), np.arange(n_pairs + 1)
        return [
            sparse.csc_array(
                (ones, end, column_starts),
                shape=(len(self.places), n_pairs),
            )
            for end in self.ends_among_places
        ]


def split_pairs(
    points: Array, ends: Array, n_blocks: int, compiled: bool = False
) -> list[PairBatch]:
    """Consecutive batches of the pairs `ends`, (2, pairs)."""
    first, second = ends
    is_long = len(first) * n_blocks > _LONG_SUM
    terms = _TERMS_PER_LARGE_BATCH if is_long else TERMS_PER_BATCH
    parts = slices(len(first), (_TERMS_PER_COMPILED_BATCH if compiled else terms) // n_blocks)
    return [PairBatch(points, first[part], second[part]) for part in parts]
