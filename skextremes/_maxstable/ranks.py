"""The dependence of pairs of places as their ranks show it, free of any model.

The two places of a pair are ranked among the blocks that both have. Ranks among different blocks
would differ even for places that move as one, and make them seem less dependent.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .pairs import Pairs

#: Maps uniform values u to H(u) and its slope, for an increasing function H.
Emphasis = Callable[[Array], tuple[Array, Array]]
#: Ranks are compared with levels to this many decimals, so that 9 / 10 does not pass 0.9.
LEVEL_DECIMALS = 12


def as_extremal_coefficient(madogram: Array, power: int = 1) -> Array:
    """Return the extremal coefficient theta of a max-stable pair, from its madogram of u^power.

    The larger of the two values of u^power has the mean theta / (theta + power), and that is also
    the madogram plus 1 / (power + 1). For the F-madogram v this gives (1 + 2 v) / (1 - 2 v)
    (Cooley, Naveau and Poncet 2006).
    """
    larger = madogram + 1 / (power + 1)
    return power * larger / (1 - larger)


def _total_below(cell: Array, mass: Array) -> Array:
    """Sum the mass of the lower values in each row, with half that of equal ones.

    Both arrays are (pairs, blocks). `cell` numbers the distinct values of all rows in order.
    """
    at_value = np.bincount(cell.ravel(), mass.ravel(), cell.size).reshape(cell.shape)
    return (at_value.cumsum(axis=1) - at_value / 2).take(cell)


class RankedPairs(NamedTuple):
    """The ranks of a batch of pairs.

    `n_common`, (pairs,), is the weighted number of blocks that both places have. `present` is 1 in
    those blocks, and `share` is each one's part of `n_common`; both are (pairs, blocks). `uniform`,
    (2, pairs, blocks), holds (rank - 1/2) / n_common, and `cells` is as in `_total_below`.
    """

    n_common: Array
    present: Array
    share: Array
    uniform: Array
    cells: Array

    def madogram(self) -> Array:
        """Return each pair's F-madogram, the mean of |u1 - u2| / 2.

        Between n unrelated ranks that has the mean (1 - 1 / n^2) / 6, and that factor is divided
        out.
        """
        plain = (np.abs(self.uniform[0] - self.uniform[1]) * self.share).sum(axis=1) / 2
        return plain / (1 - 1 / np.maximum(self.n_common, 2) ** 2)

    def emphasised(self, emphasis: Emphasis) -> tuple[Array, Array]:
        """Return each pair's mean of |H(u1) - H(u2)| / 2, and each block's influence on it.

        The influence, (pairs, blocks), is the derivative in the block's weight. A block acts
        through its own term, and by raising the rank of every higher value.
        """
        (first, second), slopes = emphasis(self.uniform)
        terms = np.abs(first - second) / 2
        mean = (terms * self.share).sum(axis=1)
        influence, half_sign = terms - mean[:, None], np.sign(first - second) * self.share / 2
        for u, cell, pull in zip(
            self.uniform, self.cells, slopes * [half_sign, -half_sign], strict=True
        ):
            influence += (pull * (1 - u)).sum(axis=1, keepdims=True) - _total_below(cell, pull)
        return mean, influence * self.present / np.maximum(self.n_common, 1)[:, None]

    def exceedances(self, levels: Array) -> Array:
        """Count the exceedances of each level, at both places and at one, (2, levels, pairs).

        The second count is the mean over the two places. A rank r of n passes if r / (n + 1) does.
        """
        n = self.n_common[:, None]
        position = ((self.uniform * n + 0.5) / (n + 1)).round(LEVEL_DECIMALS) * self.present
        both, counts = position.min(axis=0), np.empty((2, len(levels), len(n)))
        for k, level in enumerate(levels):
            counts[0, k] = np.count_nonzero(both > level, axis=1)
            counts[1, k] = np.count_nonzero(position > level, axis=2).mean(axis=0)
        return counts


def rank_pairs(pairs: Pairs, values: Array, weight: Array | None = None) -> Iterator[RankedPairs]:
    """Rank the rows' values, for each batch of pairs in turn. `weight` is each block's."""
    dense = pd.Series(values).groupby(pairs.place).rank(method="dense").to_numpy()
    order = pairs.to_grid(dense - 1).astype(np.intp)
    for batch in pairs.batches:
        present = pairs.both_present(batch.first, batch.second)
        mass = present if weight is None else present * weight
        count = mass.sum(axis=1)
        share = mass / np.where(count > 0, count, 1.0)[:, None]
        cells = order[[batch.first, batch.second]] + pairs.n_blocks * np.arange(len(count))[:, None]
        uniform = np.array([_total_below(cell, share) for cell in cells])
        yield RankedPairs(count, present, share, uniform, cells)
