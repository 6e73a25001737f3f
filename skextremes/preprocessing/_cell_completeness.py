"""The rule that leaves out incomplete blocks, for the cells of a field."""

import numpy as np

from .._checks import listing, show
from .._typing import Array
from .._warnings import warn
from ._completeness import TOP_SHARE


def complete_only(
    extremes: Array, share: Array, least: float, kept: Array, names: list[object], minima: bool
) -> Array:
    """NaN in each cell's incomplete blocks, which run along the last axis.

    `kept` marks the blocks that any cell can have. A cell without a value, such as sea, is no news.
    """
    has_extreme = ~np.isnan(extremes)
    complete = has_extreme & kept & (share >= least)
    emptied = (~complete & kept & has_extreme.any(-1, keepdims=True)).reshape(-1, len(names))
    notes = []
    if emptied.any():
        where = listing(names[block] for block in np.flatnonzero(emptied.any(axis=0)))
        notes.append(
            f"{emptied.sum():,} block(s) in {emptied.any(axis=1).sum():,} of {len(emptied):,} "
            f"cells are less than {100 * least:.3g}% complete, and are NaN. They are in {where}."
        )
    lost = (has_extreme & ~complete).reshape(emptied.shape)
    notes += _describe_losses(extremes.reshape(emptied.shape), lost, names, minima)
    if notes:
        warn(" ".join(notes))
    return np.where(complete, extremes, np.nan)


def _describe_losses(extremes: Array, lost: Array, names: list[object], minima: bool) -> list[str]:
    """As for a station, by the rank of each cell's highest block that is lost."""
    heights = -extremes if minima else extremes
    block = np.where(lost, heights, -np.inf).argmax(axis=1)
    rank = (heights >= np.take_along_axis(heights, block[:, None], axis=1)).sum(axis=1)
    count, n_lost = (~np.isnan(heights)).sum(axis=1), lost.sum(axis=1)
    cells = np.flatnonzero((n_lost > 0) & (n_lost < count) & (rank <= np.ceil(TOP_SHARE * count)))
    if not len(cells):
        return []
    cell = cells[rank[cells].argmin()]
    return [
        f"In {len(cells):,} cell(s), a block that is left out held one of the "
        f"{'smallest' if minima else 'largest'} values, such as {extremes[cell, block[cell]]:.6g} "
        f"in {show(names[block[cell]])} (rank {rank[cell]}). Look at them with min_completeness=0 "
        "and details=True."
    ]
