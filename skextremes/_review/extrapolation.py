"""The warning for a question that is asked far from the covariate's fitted values."""

import numpy as np

from .._typing import Array
from .._warnings import warn
from ..exceptions import DoubtfulFitWarning

#: A covariate is far outside the fitted values if it lies beyond them by so many times their range.
#: A trend of 50 years may then be followed for 50 more without a warning.
_FAR_OUTSIDE = 1.0


def warn_if_far_outside(
    name: str, asked: Array, least: Array | float, most: Array | float, noun: str
) -> bool:
    """Whether it warned. `noun` says what the `asked` values belong to.

    `least` and `most` were fitted, for all of them or for each. Intervals hold a term's form to be
    right, and so say nothing of how far it holds.
    """
    asked, least, most = np.broadcast_arrays(asked, least, most)
    beyond = np.maximum(least - asked, asked - most)
    is_far = beyond > _FAR_OUTSIDE * (most - least)
    if n_far := np.count_nonzero(is_far):
        i = np.where(is_far, beyond, 0.0).argmax()
        warn(
            f"{name} is far outside the values that were fitted ({least.flat[i]:.6g} to "
            f"{most.flat[i]:.6g}) in {n_far:,} of {asked.size:,} {noun}, as far as "
            f"{asked.flat[i]:.6g}. The answer there assumes that its effect goes on unchanged, "
            "which the record cannot show and no interval allows for.",
            DoubtfulFitWarning,
        )
    return bool(n_far)


def warn_if_in_a_gap(name: str, asked: Array, fitted: Array) -> bool:
    """Whether it warned of rows at which a curve is far from all the values that were fitted.

    A row in a gap is far if its distance from the nearer edge exceeds the range that the fitted
    values cover, which is their whole range less the gap. Only a gap of over two thirds of the
    range can hold such a row, so only the gap at the middle of the range is measured.
    """
    least, most = fitted.min(), fitted.max()
    is_low = fitted <= (least + most) / 2
    below, above = fitted.max(where=is_low, initial=least), fitted.min(where=~is_low, initial=most)
    within = np.minimum(asked - below, above - asked)
    if n_far := np.count_nonzero(within > _FAR_OUTSIDE * (most - least - (above - below))):
        warn(
            f"{name} is far from the values that were fitted, none of which lies between "
            f"{below:.6g} and {above:.6g}, in {n_far:,} of {asked.size:,} rows. The record cannot "
            "show the course of a curve there, and the answer may be far off.",
            DoubtfulFitWarning,
        )
    return bool(n_far)


def range_by_group(values: Array, group: Array, asked: Array) -> tuple[Array, Array]:
    """The least and the largest value in each of the `asked` groups; NaN for the unknown, -1."""
    least, most = np.full((2, max(group.max(), asked.max()) + 2), np.nan)
    np.fmin.at(least, group, values)
    np.fmax.at(most, group, values)
    return least[asked], most[asked]
