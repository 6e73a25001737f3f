"""Dropping the columns of a design that add nothing to those before them."""

import numpy as np
from scipy import linalg

from .._checks import listing
from .._data.observations import Observations
from .._parallel import slices
from .._typing import Array
from .._warnings import warn
from .term import Term, design_matrix

#: A column is aliased when the earlier ones explain all but this share of its variance.
ALIASED = 1e-11
#: Rows of data in one product, which keeps its weighted copy in the cache.
_ROWS = 16_384
#: A warning lists at most so many.
_MOST_NAMED = 30


def drop_aliased(
    terms: list[Term], data: Observations, argument: str, within: Array | None = None
) -> list[Term]:
    """Drop, with a warning, each column that earlier ones (and a constant per site) explain."""
    matrix = design_matrix(terms, data.columns)
    if matrix is None:
        return terms
    independent = independent_columns(covariance_of(matrix[1:], data.weights(), within))
    kept, dropped = keep_columns(terms, independent)
    if dropped:
        warn(
            f"Dropped {listing(dropped, _MOST_NAMED)} from {argument}: aliased, that is constant"
            f"{'' if within is None else ' within every site'} or a linear combination of the "
            "other covariates."
        )
    return kept


def keep_columns(terms: list[Term], marked: Array) -> tuple[list[Term], list[str]]:
    """The terms with only their marked columns, and the names of the other columns."""
    kept, dropped = [], []
    for term in terms:
        keep, marked = marked[: term.size], marked[term.size :]
        if term.size and keep.all():
            kept.append(term)
            continue
        dropped += term.only(~keep).names or [term.label]
        if keep.any():
            kept.append(term.only(keep))
    return kept, dropped


def covariance_of(rows: Array, weight: Array, within: Array | None = None) -> Array:
    """Of centred design rows; about each site's own means, in place, given the site codes."""
    if within is not None:
        totals = np.maximum(np.bincount(within, weight), np.finfo(float).tiny)
        for row in rows:
            row -= (np.bincount(within, row * weight) / totals)[within]
    gram = np.zeros((len(rows), len(rows)))
    for part in slices(len(weight), _ROWS):
        gram += (rows[:, part] * weight[part]) @ rows[:, part].T
    return gram / weight.sum()


def independent_columns(covariance: Array) -> Array:
    """Which columns of unit variance add to those before them.

    It is Cholesky's factorisation, which skips each column that has no variance left.
    """
    keep, factor, rank = np.zeros(len(covariance), dtype=bool), np.empty(covariance.shape), 0
    for j in range(len(covariance)):
        left = covariance[j, j:] - factor[:rank, j] @ factor[:rank, j:]
        if left[0] > ALIASED:
            keep[j], factor[rank, j:] = True, left / np.sqrt(left[0])
            rank += 1
    return keep


def residuals(rows: Array, by: Array, weight: Array) -> Array:
    """What least squares on the design rows `by` leaves of each of `rows`.

    Each observation is multiplied by the root of its share of the weight, so that plain sums of
    products are weighted means.
    """
    root = np.sqrt(weight / weight.sum())
    basis = linalg.orth((by * root).T, rcond=np.sqrt(ALIASED))
    return rows * root - (rows * root) @ basis @ basis.T
