"""Symmetric matrices over some common coefficients, and a few more for each of many levels.

A level is one group of a random effect, and has its *own* coefficients. If no row of data belongs
to two levels, the information matrix has the form of an arrow,

    H = [[A, B'], [B, D]],

in which A belongs to the common coefficients, and D is block diagonal, with a block for each level.
With the *lift* L = -D^-1 B and C = (A + B' L)^-1, the inverse of H is

    V = [[C, C L'], [L C, D^-1 + L C L']].                                                  (1)

Time and memory here grow in proportion to the number of levels. With no levels, an arrow is just
the dense matrix A.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from .._saving import saved_as
from .._typing import Array
from .linalg import invert, invert_definite


def _split(vector: Array, n_common: int, blocks: Array) -> tuple[Array, Array]:
    """Return the common part of a vector, and the rest as (levels, own). Later axes are kept."""
    return vector[:n_common], vector[n_common:].reshape(*blocks.shape[:2], *vector.shape[1:])


def _flat(by_level: Array) -> Array:
    """Merge the first two axes, (levels, own), into one axis with a row for each coefficient."""
    return by_level.reshape(by_level.shape[0] * by_level.shape[1], *by_level.shape[2:])


def _products(left: Array, right: Array) -> Array:
    """Return left[j] @ right[j].T for each level j."""
    return np.einsum("jap,jbp->jab", left, right)


@saved_as("arrow")
@dataclass(frozen=True, eq=False)
class Arrow:
    """A symmetric matrix, without the entries that link two different levels.

    In an information matrix those entries are zero. In a covariance they are not, but the variance
    of a function of one level's coefficients does not need them.

    `corner` is A, (common, common); `border` is B, (levels, own, common); and `blocks` is D,
    (levels, own, own). A vector holds the common coefficients, and then those of each level in
    turn.
    """

    corner: Array
    border: Array
    blocks: Array

    # This stops NumPy's operators from treating an arrow as one element of an array.
    __array_ufunc__ = None

    @classmethod
    def dense(cls, matrix: Array) -> Self:
        """Return a dense matrix as an arrow with no levels."""
        return cls(matrix, np.empty((0, 0, len(matrix))), np.empty((0, 0, 0)))

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Return the common part of a vector, and the rest as (levels, own)."""
        return _split(vector, len(self.corner), self.blocks)

    def __add__(self, other: "Arrow") -> "Arrow":
        return Arrow(
            self.corner + other.corner, self.border + other.border, self.blocks + other.blocks
        )

    def __sub__(self, other: "Arrow") -> "Arrow":
        return self + other * -1.0

    def __mul__(self, other: "Arrow | float") -> "Arrow":
        """Multiply entry by entry, by another arrow or by a number."""
        if not isinstance(other, Arrow):
            return Arrow(self.corner * other, self.border * other, self.blocks * other)
        return Arrow(
            self.corner * other.corner, self.border * other.border, self.blocks * other.blocks
        )

    def __matmul__(self, vector: Array) -> Array:
        """Multiply by a vector, taking the entries between levels as zero."""
        common, own = self.split(vector)
        of_levels = self.border @ common + np.einsum("jab,jb->ja", self.blocks, own)
        return np.append(self.corner @ common + own.ravel() @ _flat(self.border), of_levels)

    def total(self) -> float:
        """Return the sum of all the entries, taking those between levels as zero."""
        return float(self.corner.sum() + 2 * self.border.sum() + self.blocks.sum())

    def outer(self, vector: Array) -> "Arrow":
        """Return the outer product v v' of a vector, as an arrow with the shapes of this one."""
        common, own = self.split(vector)
        column = own[:, :, None]
        return Arrow(np.outer(common, common), column * common, column * own[:, None])

    def diagonal(self) -> Array:
        return np.append(np.diag(self.corner), np.einsum("jaa->ja", self.blocks))

    def plus_diagonal(self, diagonal: Array) -> "Arrow":
        if not self.blocks.size:
            return Arrow.dense(self.corner + np.diag(diagonal))
        common, own = self.split(diagonal)
        blocks = self.blocks + own[:, :, None] * np.eye(own.shape[1])
        return Arrow(self.corner + np.diag(common), self.border, blocks)

    def toarray(self) -> Array:
        """Return the dense matrix, with zeros between the levels."""
        border = _flat(self.border)
        between = block_diag(*self.blocks) if len(border) else np.empty((0, 0))
        return np.block([[self.corner, border.T], [border, between]])

    def among(self, index: Array) -> Array:
        """Return the dense submatrix for each row of `index`, as (rows, k, k).

        Each row of `index` lists the positions of k coefficients, which may be common or belong to
        one level, but not to two.
        """
        n_common, (n_levels, n_own, _) = len(self.corner), self.blocks.shape
        common = np.minimum(index, n_common - 1)
        dense = self.corner[common[:, :, None], common[:, None, :]]
        if not n_levels:
            return dense
        row, place = np.nonzero(index >= n_common)
        level, own = np.divmod(np.maximum(index - n_common, 0), n_own)
        whose = level[row, place, None], own[row, place, None]
        dense[row, place] = dense[row, :, place] = np.where(
            index[row] < n_common, self.border[*whose, common[row]], self.blocks[*whose, own[row]]
        )
        return dense

    def eliminated(self) -> tuple[Array, Array, Array]:
        """Return D^-1, L, and the information A + B' L that is left for the common coefficients."""
        if not self.blocks.size:
            return self.blocks, self.border, self.corner
        own = invert(self.blocks)
        lift = -own @ self.border
        return own, lift, self.corner + _flat(self.border).T @ _flat(lift)

    def inverse(self) -> "Inverse":
        """Return the inverse of an information matrix, which is NaN unless that is definite."""
        own, lift, remaining = self.eliminated()
        common, log_det = invert_definite(remaining)
        if np.isnan(own).any():
            return Inverse(common * np.nan, own, lift, np.nan)
        if self.blocks.size:
            log_det += np.linalg.slogdet(self.blocks)[1].sum()
        return Inverse(common, own, lift, log_det)


@dataclass(frozen=True, eq=False)
class Inverse:
    """The inverse V of an arrow H, held as the parts of equation (1).

    `common` is C, `own` is D^-1 by blocks, `lift` is L, and `log_det` is log|H|.
    """

    common: Array
    own: Array
    lift: Array
    log_det: float

    def _split(self, vector: Array) -> tuple[Array, Array]:
        return _split(vector, len(self.common), self.own)

    def __matmul__(self, columns: Array) -> Array:
        """Return V times a vector, or times a matrix of column vectors."""
        if not self.own.size:
            return self.common @ columns
        common, own = self._split(columns)
        moved = self.common @ (common + _flat(self.lift).T @ _flat(own))
        direct = np.einsum("jab,jb...->ja...", self.own, own)
        return np.concatenate([moved, _flat(direct) + _flat(self.lift) @ moved])

    @cached_property
    def entries(self) -> Arrow:
        """The entries of V that do not link two different levels."""
        if not self.own.size:
            return Arrow(self.common, self.lift, self.own)
        border = self.lift @ self.common
        return Arrow(self.common, border, self.own + _products(border, self.lift))

    def reduced(self, covariance: Arrow) -> Arrow:
        """Return the covariance of the reduced scores (s + L' o, o), given that of (s, o).

        s is the score of the common coefficients, and o the score of the levels' own.
        """
        with_own = covariance.border + covariance.blocks @ self.lift
        lift = _flat(self.lift)
        common = covariance.corner + lift.T @ _flat(with_own) + _flat(covariance.border).T @ lift
        return Arrow(common, with_own, covariance.blocks)

    def of_reduced(self, reduced: Arrow) -> Arrow:
        """Return the sandwich V J V, given `self.reduced(J)` for the scores' covariance J.

        It is the covariance of V (s, o), which equals (v, D^-1 o + L v) with v = C (s + L' o).
        """
        common = self.common @ reduced.corner @ self.common
        direct = self.own @ reduced.border @ self.common
        border = direct + self.lift @ common
        blocks = self.own @ reduced.blocks @ self.own
        return Arrow(
            common, border, blocks + _products(border, self.lift) + _products(self.lift, direct)
        )

    def trace(self, reduced: Arrow) -> float:
        """Return tr(V J), given `self.reduced(J)`."""
        return float(np.sum(self.common * reduced.corner) + np.sum(self.own * reduced.blocks))

    def around(self, diagonal: Array) -> Arrow:
        """Return V S V, where S is the diagonal matrix with this diagonal."""
        return self.of_reduced(self.reduced((self.entries * 0.0).plus_diagonal(diagonal)))

    def traces(self, diagonals: Array) -> Array:
        """Return the matrix of tr(V S_j V S_k), where S_j is diagonal with `diagonals[j]`."""
        n_common = len(self.common)
        common = diagonals[:, :n_common]
        traces = common @ self.common**2 @ common.T
        for j in np.flatnonzero(diagonals[:, n_common:].any(axis=1)):
            traces[j] = traces[:, j] = diagonals @ self.around(diagonals[j]).diagonal()
        return traces
