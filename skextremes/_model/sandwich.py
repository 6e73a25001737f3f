"""The covariances H^-1 and H^-1 J H^-1, for one site or many that share coefficients.

H is minus the Hessian of the objective, and J = sum_b s_b s_b', where s_b is the total score of
block b (White 1982). Block b moves the estimate by about H^-1 s_b, its *influence*, and the
sandwich is the sum of the outer products of those moves. Without blocks each row is a block, and a
row of weight w is w blocks. With random terms H is an `Arrow`, and `smooth_errors` forms the same
two covariances from its `Inverse`.

The sandwich finds an error from how the blocks differ, so it misses the error of an effect that
rests on one block. Suppose that a *lone direction* d of the coefficients moves the rows of only one
block, as the effect of a label seen in only one year does. The fit makes that block's score along d
zero, and every other block's is zero anyway, so the sandwich gives d no variance. Putting the
information H in place of that missing score adds

    D (D' H D)^-1 D',                                                                       (1)

where the columns of D are the lone directions. This is our own adjustment.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._data.observations import Observations
from .._families.base import LOG_SLOPES
from .._loss.scaled import MULTIPLIED
from .._optimize.linalg import invert
from .._optimize.sharing import eliminate
from .._terms.redundant import covariance_of, independent_columns
from .._terms.term import design_matrix
from .._typing import Array
from .layout import Layout

#: A sparse matrix of influences that is fuller than this multiplies faster as a dense one.
_DENSE_SHARE = 0.05
#: A leverage this near to 1 is 1 but for rounding.
_ROUNDING = 1e-8


class Cells(NamedTuple):
    """The total score of each *cell*, which is the rows of one site within one block.

    `scores` is (size, cells). `site` and `block` hold each cell's codes; `site` is None if there is
    only one site.
    """

    scores: Array
    site: Array | None
    block: Array


class SiteCovariances(NamedTuple):
    """Each site's sandwich, (sites, size, size), and the trace of H^-1 J over all sites."""

    covariance: Array
    complexity: float


class Sandwich:
    """The covariances of an estimate that has a vector of coefficients for each site.

    Where sites share coefficients H is an arrow, which `eliminate` takes apart into each site's
    `inverse` and `lift`. A block with the score s_j at site j then moves the shared coefficients by
    v, and all the coefficients of site j by m_j:

        v = S^-1 sum_j lift_j' s_j        m_j = inverse_j s_j + lift_j v,

    where S is the Schur complement `schur`. So nothing of size sites x sites is formed, except on
    request. `common` is S^-1, the naive covariance of the shared coefficients, and `naive` is each
    site's part of H^-1, (sites, size, size).

    An argument named `block` holds each row's block code, or is None if each row is a block.

    Parameters
    ----------
    information : (sites, size, size)
        Each site's part of H.
    scores : (size, rows), or (sites, size, rows) for unrelated sites with equally many rows
        Each row's score per unit of weight, with its share of the penalty's gradient.
    weight, site : (rows,) or None
        Each row's weight and site code.
    shared : (size,), optional
        Which coefficients are common to all sites.
    pinned : (sites, size), optional
        Which coefficients are treated as known. If any are shared, only those may be pinned.
    """

    def __init__(
        self,
        information: Array,
        scores: Array,
        weight: Array | None,
        site: Array | None,
        shared: Array | None = None,
        pinned: Array | None = None,
    ) -> None:
        self.scores, self.weight, self.site = scores, weight, site
        self.n_sites = len(information)
        self.lift: Array | None = None
        if shared is None:
            self.inverse = self.naive = invert(information, pinned)
            return
        self.inverse, self.lift, remaining = eliminate(information, shared, shared)
        self.schur = remaining.sum(axis=0)
        self.common = invert(self.schur[None], None if pinned is None else pinned[:1, shared])[0]
        self.naive = self.inverse + self.lift @ self.common @ self.lift.transpose(0, 2, 1)

    def _cells(self, scores: Array, block: Array | None) -> Cells:
        """Sum the rows' weighted scores within each cell.

        Without blocks each row is a cell, whose score is multiplied by the root of its weight.
        """
        if block is None:
            weighted = scores if self.weight is None else scores * np.sqrt(self.weight)
            return Cells(weighted, self.site, np.arange(scores.shape[-1]))
        cell, site, owner = block, None, np.arange(block.max() + 1)
        if self.site is not None:
            keys, cell = np.unique(block * self.n_sites + self.site, return_inverse=True)
            owner, site = np.divmod(keys, self.n_sites)
        weight = 1.0 if self.weight is None else self.weight
        return Cells(np.array([np.bincount(cell, row * weight) for row in scores]), site, owner)

    def _shared_scores(self, cells: Cells) -> Array:
        """Return sum_j lift_j' s_j for each block, (shared, blocks)."""
        assert self.lift is not None
        lift = self.lift[np.zeros_like(cells.block) if cells.site is None else cells.site]
        by_cell = np.einsum("cmq,mc->qc", lift, cells.scores)
        return np.array([np.bincount(cells.block, row) for row in by_cell])

    def _products(self, left: Array, right: Array, site: Array | None) -> Array:
        """Return each site's sum over its cells of left right', as (sites, i, j).

        `left` is (i, cells) and `right` is (j, cells), or both have a leading axis of sites.
        """
        if left.ndim == 3:
            return np.einsum("sic,sjc->sij", left, right)
        if site is None:
            return (left @ right.T)[None]
        sums = [[np.bincount(site, a * b, self.n_sites) for b in right] for a in left]
        return np.array(sums).transpose(2, 0, 1)

    def by_site(self, block: Array | None) -> SiteCovariances:
        """Return each site's sandwich, the sum over the blocks of m_j m_j', and tr(H^-1 J)."""
        cells = self._cells(self.scores, block)
        half = self.inverse @ self._products(cells.scores, cells.scores, cells.site)
        covariance, trace = half @ self.inverse, np.einsum("sii->", half)
        if self.lift is not None:
            v = self.common @ self._shared_scores(cells)
            of_shared, lift_t = v @ v.T, self.lift.transpose(0, 2, 1)
            with_v = self._products(cells.scores, v[:, cells.block], cells.site)
            cross = self.inverse @ with_v @ lift_t
            covariance += cross + cross.transpose(0, 2, 1) + self.lift @ of_shared @ lift_t
            trace += np.sum(self.schur * of_shared)
        return SiteCovariances(covariance, float(trace))

    def optimism(self, judged: Array, block: Array | None) -> float:
        """Return how far a log-likelihood that was not the one maximised flatters the fit.

        `judged` holds the row scores of that log-likelihood, (size, rows). With t_b their total in
        block b, the result is sum_b t_b' H^-1 s_b (Konishi and Kitagawa 1996). For the objective's
        own scores it is the trace of H^-1 J.
        """
        own, other = self._cells(self.scores, block), self._cells(judged, block)
        inverse = self.inverse if own.site is None else self.inverse[own.site]
        total = np.sum(other.scores.T[:, None] @ inverse @ own.scores.T[:, :, None])
        if self.lift is not None:
            total += np.sum(self._shared_scores(other) * (self.common @ self._shared_scores(own)))
        return float(total)

    def _lifted(self, jacobian: Array, index: Array) -> Array:
        """Return every parameter's derivatives in the shared coefficients, (parameters, shared)."""
        assert self.lift is not None
        lifted = np.empty((index.max() + 1, self.lift.shape[2]))
        lifted[index] = jacobian @ self.lift
        return lifted

    def full_naive(self, jacobian: Array, index: Array) -> Array:
        """Return the naive covariance of all the parameters of all the sites, as one matrix.

        `jacobian`, (sites, parameters, size), holds the derivatives of each site's parameters in
        its coefficients. `index`, (sites, parameters), holds their positions in the result.
        """
        full = np.zeros((index.max() + 1,) * 2)
        own = jacobian @ self.inverse @ jacobian.transpose(0, 2, 1)
        full[index[:, :, None], index[:, None, :]] = own
        if self.lift is not None:
            lifted = self._lifted(jacobian, index)
            full += lifted @ self.common @ lifted.T
        return full

    def full_sandwich(self, jacobian: Array, index: Array, block: Array | None) -> Array:
        """Return the sandwich of all the parameters as one matrix, laid out as in `full_naive`."""
        cells = self._cells(self.scores, block)
        site = np.zeros_like(cells.block) if cells.site is None else cells.site
        # The part inverse_j s_j of each block's influence on the parameters, (blocks, parameters).
        moves = np.einsum("cpm,mc->cp", (jacobian @ self.inverse)[site], cells.scores)
        entries = np.repeat(cells.block, index.shape[1]), index[site].ravel()
        shape = cells.block.max() + 1, index.max() + 1
        own = sparse.csr_array((moves.ravel(), entries), shape=shape)
        if own.nnz > _DENSE_SHARE * shape[0] * shape[1]:
            own = own.toarray()
        full = own.T @ own
        full = full.toarray() if sparse.issparse(full) else full
        if self.lift is not None:
            v, lifted = self.common @ self._shared_scores(cells), self._lifted(jacobian, index)
            # Added with its transpose, this gives both cross terms and the shared part once.
            cross = (own.T @ v.T + 0.5 * lifted @ (v @ v.T)) @ lifted.T
            full += cross
            full += cross.T
        return full


def lone_directions(layout: Layout, data: Observations, coef: Array | None = None) -> Array:
    """Return the lone directions D of (1), (size, directions), for a model of one site.

    They are sought among the straight terms, unless a ridge of estimated strength makes their
    effects random. Once a predictor's design is made orthonormal,
    they are the singular vectors of a block's rows that have the singular value 1.

    A scaling has no intercept, so the other predictors must supply the constant part of its
    directions. That part depends on the estimate `coef`, (size,), and is left out if that is None.
    """
    found = [np.empty((layout.size, 0))]
    if (
        data.block is None
        or data.site is not None
        or data.block.max() < 1
        or layout.model.fits_ridge
    ):
        return found[0]
    for k, span in enumerate(layout.spans):
        straight = [p for p in layout.placed_terms() if p.predictor == k and not p.term.is_shrunk]
        if (X := design_matrix([placed.term for placed in straight], data.columns)) is None:
            continue
        has_intercept = span != layout.scaling
        places = np.r_[[span.start] * has_intercept, *(placed.span for placed in straight)]
        if layout.model.quadratic is not None:
            # A ridge keeps aliased columns, which add no direction.
            kept = np.r_[True, independent_columns(covariance_of(X[1:], data.weights()))]
            X, places = X[kept], places[kept[1 - has_intercept :]]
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
    """Return the move of the other coefficients that acts as adding 1 to the log scaling does.

    It is correct to first order.
    """
    move = np.zeros(layout.size)
    for span, kind in zip(layout.spans, layout.family.units, strict=False):
        if kind in MULTIPLIED:
            move[span] = coef[span]
        elif kind in LOG_SLOPES:
            move[span.start] = LOG_SLOPES[kind]
    return move


def missing_variance(directions: Array, information: Array) -> Array:
    """Return the covariance (1) that the sandwich lacks, given D and the information H."""
    return directions @ invert((directions.T @ information @ directions)[None])[0] @ directions.T
