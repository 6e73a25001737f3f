"""Weighted products of design matrices that hold many curves, from the sparsity of B-splines.

A curve's design rows are T B, where the matrix B of B-splines has only four entries that are not
zero in each row of data. So for two curves, the block X W Y' of a Hessian is T (B W C') U', and
B W C' takes 16 products for each row of data, however many knots there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from .term import Band, Columns, Term

#: With fewer curves or rows than this, a dense product is as fast.
_FEWEST_CURVES, _FEWEST_ROWS = 3, 1000


class Bands(NamedTuple):
    """The curves of one design: the `spans` of their design rows, and the `Band` of each."""

    spans: list[slice]
    bands: list[Band]

    def rows(self, rows: slice) -> "Bands":
        """Return the curves in a range of the rows of data."""
        cut = [
            band._replace(first=band.first[rows], values=band.values[rows]) for band in self.bands
        ]
        return Bands(self.spans, cut)

    def others(self, size: int) -> Array:
        """Return the numbers of the design rows, of `size` in all, that belong to no curve."""
        return np.setdiff1d(np.arange(size), np.r_[*self.spans])


def find_bands(terms: Sequence[Term], columns: Columns, first: int) -> Bands | None:
    """Return the curves of a design whose terms begin at its row `first`, if they save time."""
    if len(terms) < _FEWEST_CURVES or len(columns[terms[0].keys[0]]) < _FEWEST_ROWS:
        return None
    found = Bands([], [])
    for term in terms:
        if (band := term.band(columns)) is not None:
            found.spans.append(slice(first, first + term.size))
            found.bands.append(band)
        first += term.size
    return found if len(found.bands) >= _FEWEST_CURVES else None


def banded_product(X: Array, of_X: Bands, weight: Array, Y: Array, of_Y: Bands) -> Array:
    """Return X diag(weight) Y', for designs (coefficients, rows) with these curves."""
    product = np.empty((len(X), len(Y)))
    rest_of_X, rest_of_Y = of_X.others(len(X)), of_Y.others(len(Y))
    is_symmetric = of_X is of_Y
    product[rest_of_X] = (X[rest_of_X] * weight) @ Y.T
    if is_symmetric:
        product[:, rest_of_Y] = product[rest_of_X].T.copy()
    else:
        product[:, rest_of_Y] = X @ (Y[rest_of_Y] * weight).T
    most_intervals = max(band.transform.shape[1] - band.values.shape[1] + 1 for band in of_Y.bands)
    of_pieces = [_of_pieces(band, most_intervals) for band in of_Y.bands]
    for count, (left, band) in enumerate(zip(*of_X, strict=True)):
        weighted = _Weighted(band, weight, most_intervals)
        for k in range(count * is_symmetric, len(of_pieces)):
            block = band.transform @ (weighted.times(of_Y.bands[k]) @ of_pieces[k])
            product[left, of_Y.spans[k]] = block
            if is_symmetric:
                product[of_Y.spans[k], left] = block.T
    return product


def _of_pieces(band: Band, n_intervals: int) -> Array:
    """Return the transposed transform of a curve, with a row for each *piece* of its B-splines.

    The pieces are the four B-splines that are in use in each interval between knots, in turn.
    """
    spline = np.arange(n_intervals)[:, None] + np.arange(band.values.shape[1])
    return band.transform.T.take(spline.ravel(), axis=0, mode="clip")


class _Weighted:
    """The matrix B W of one curve, ready to be multiplied by the B-splines of others.

    Those have at most `n_intervals` between their knots.
    """

    def __init__(self, band: Band, weight: Array, n_intervals: int) -> None:
        (n_rows, order), self.size = band.values.shape, band.transform.shape[1]
        self.places = ((band.first + np.arange(order, dtype=np.int32)) * n_intervals).ravel()
        starts = np.arange(0, order * n_rows + 1, order, dtype=np.int32)
        entries = (band.values * weight[:, None]).ravel(), self.places.copy(), starts
        #: B W, with each of its rows spread over the other curve's intervals by `times`.
        self.spread = sparse.csc_array(entries, (self.size * n_intervals, n_rows))

    def times(self, other: Band) -> Array:
        """Return B W C', where C has a row for each piece of the other curve's B-splines."""
        np.add(self.places, other.first.ravel(), out=self.spread.indices)
        return (self.spread @ other.values).reshape(self.size, -1)
