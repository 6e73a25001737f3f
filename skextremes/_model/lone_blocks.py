"""Effects that rest on the rows of one block, whose errors a sandwich cannot see.

The sandwich finds an error from how the blocks differ. If a direction d of the coefficients moves
the rows of one block alone, as that of a label seen in one year does, the fit makes that block's
score along d zero, and every other block's is zero anyway. The sandwich then gives d no variance.
Putting the model's own information H in place of that missing score adds

    D (D' H D)^-1 D',                                                                       (1)

where the columns of D are those directions. This is our own adjustment.
"""

import numpy as np
from scipy import linalg

from .._data.observations import Observations
from .._families.base import LOG_SLOPES
from .._loss.scaled import MULTIPLIED
from .._optimize.linalg import invert
from .._terms.term import design_matrix
from .._typing import Array
from .layout import Layout

#: A leverage this near to 1 is 1 but for rounding.
_ROUNDING = 1e-8


def lone_directions(layout: Layout, data: Observations, coef: Array | None = None) -> Array:
    """D, (size, directions), among the unpenalised columns of a model of one site.

    With each predictor's design made orthonormal, they are the singular vectors of a block's rows
    that have the singular value 1. A scaling has no intercept, so the other predictors take up the
    constant in its direction. That depends on `coef`, and is left out without them.
    """
    found = [np.empty((layout.size, 0))]
    if data.block is None or data.site is not None or data.block.max() < 1:
        return found[0]
    for k, span in enumerate(layout.spans):
        straight = [p for p in layout.placed_terms() if p.predictor == k and not p.term.is_shrunk]
        if (X := design_matrix([placed.term for placed in straight], data.columns)) is None:
            continue
        has_intercept = span != layout.scaling
        places = np.r_[[span.start] * has_intercept, *(placed.span for placed in straight)]
        basis, triangle = linalg.qr(X.T, mode="economic", check_finite=False)
        leverage = np.bincount(data.block, np.einsum("np,np->n", basis, basis))
        for block in np.flatnonzero(leverage > 1 - _ROUNDING):
            _, values, vectors = linalg.svd(basis[data.block == block], full_matrices=False)
            if (is_lone := values > 1 - _ROUNDING).any():
                moves = linalg.solve_triangular(triangle, vectors[is_lone].T)
                found.append(np.zeros((layout.size, moves.shape[1])))
                found[-1][places.astype(np.intp)] = moves[1 - has_intercept :]
                if coef is not None and not has_intercept:
                    found[-1] += np.outer(_constant_scaling(layout, coef), moves[0])
    return np.hstack(found)


def _constant_scaling(layout: Layout, coef: Array) -> Array:
    """The move of the other coefficients that equals adding 1 to every row's scaling."""
    move = np.zeros(layout.size)
    for span, kind in zip(layout.spans, layout.family.units, strict=False):
        if kind in MULTIPLIED:
            move[span] = coef[span]
        elif kind in LOG_SLOPES:
            move[span.start] = LOG_SLOPES[kind]
    return move


def missing_variance(directions: Array, information: Array) -> Array:
    """The covariance (1) that the sandwich lacks, from the directions D and the information H."""
    return directions @ invert((directions.T @ information @ directions)[None])[0] @ directions.T
