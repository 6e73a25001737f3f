"""Symmetric linear algebra on stacks of matrices, some of which may not be positive definite."""

import numpy as np
from scipy.linalg import lapack

from .._typing import Array

#: Solving a whole stack of p by p matrices at once beats a loop over LAPACK if p is at most
#: `_LARGEST_STACKED`, and the stack holds at least `_FEWEST_PER_ROW` times p matrices.
_LARGEST_STACKED, _FEWEST_PER_ROW = 10, 4
#: Up to this size, one call that solves for the identity is faster than `invert_definite`.
_LARGEST_SOLVED = 100
#: The floor on the eigenvalues in `solve_modified`: the square root of the rounding error.
_LEAST_EIGENVALUE = 1e-8
#: In scaling, a diagonal entry is at least `_LEAST_DIAGONAL` of its row's largest, plus `_TINY`.
_LEAST_DIAGONAL, _TINY = 1e-12, 1e-100


def solve_definite(matrix: Array, rhs: Array) -> tuple[Array, Array]:
    """Solve a stack of symmetric systems, and also return which matrices are positive definite.

    `matrix` is (count, p, p), and `rhs` and the solutions are (count, p, r). The solution for a
    matrix that is not positive definite must not be used.
    """
    count, p, _ = matrix.shape
    if count == 1:
        _, solution, failed = lapack.dposv(matrix[0], rhs[0])
        return solution[None], np.array([not failed])
    if count < _FEWEST_PER_ROW * p or p > _LARGEST_STACKED:
        solutions, definite = np.empty(rhs.shape), np.empty(count, dtype=bool)
        for i in range(count):
            _, solutions[i], failed = lapack.dposv(matrix[i], rhs[i])
            definite[i] = not failed
        return solutions, definite
    # Gauss-Jordan elimination of all the matrices at once. Positive pivots mean a definite matrix.
    work = np.empty((p, p + rhs.shape[2], count))
    work[:, :p], work[:, p:] = matrix.transpose(1, 2, 0), rhs.transpose(1, 2, 0)
    definite = np.ones(count, dtype=bool)
    with np.errstate(all="ignore"):
        for j in range(p):
            definite &= work[j, j] > 0
            row = work[j, j + 1 :] / work[j, j]
            work[:, j + 1 :] -= work[:, j, None] * row
            work[j, j + 1 :] = row
    return work[:, p:].transpose(2, 0, 1), definite


def solve_modified(matrix: Array, vector: Array) -> Array:
    """Solve each system after making its matrix positive definite, to get an uphill step.

    Each matrix is scaled to a unit diagonal, and its eigenvalues are replaced by their absolute
    values, with a floor. `matrix` is (count, p, p) and `vector` is (count, p). The solution is NaN
    where the matrix is not finite.
    """
    solution = np.full(vector.shape, np.nan)
    finite = np.isfinite(matrix).all(axis=(1, 2))
    matrix, vector = matrix[finite], vector[finite]
    diagonal = np.abs(np.diagonal(matrix, axis1=1, axis2=2))
    scale = np.sqrt(np.maximum(diagonal, _LEAST_DIAGONAL * np.abs(matrix).max(axis=2)) + _TINY)
    values, vectors = np.linalg.eigh(matrix / scale[:, :, None] / scale[:, None, :])
    values = np.maximum(np.abs(values), _LEAST_EIGENVALUE)
    rotated = np.einsum("bij,bi->bj", vectors, vector / scale) / values
    solution[finite] = np.einsum("bij,bj->bi", vectors, rotated) / scale
    return solution


def without(matrix: Array, held: Array) -> Array:
    """Replace the rows and columns marked in `held` by those of the identity."""
    return np.where(held[..., :, None] | held[..., None, :], np.eye(matrix.shape[-1]), matrix)


def invert_definite(matrix: Array) -> tuple[Array, float]:
    """Return one matrix's inverse and log determinant, or NaN if it is not positive definite."""
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return np.full(matrix.shape, np.nan), np.nan
    log_det = 2 * np.log(factor.diagonal()).sum()
    upper, _ = lapack.dpotri(factor, overwrite_c=True)
    inverse = upper + upper.T
    np.fill_diagonal(inverse, upper.diagonal())
    return inverse, log_det


def invert(matrix: Array, held: Array | None = None) -> Array:
    """Return the inverse of each matrix in a stack, or NaN where one is not positive definite.

    The rows and columns marked in `held` are left out of the inversion, and are zero in the result.
    """
    if len(matrix) == 1 and matrix.shape[-1] > _LARGEST_SOLVED and not np.any(held):
        return invert_definite(matrix[0])[0][None]
    if len(matrix) == 1 and held is None:
        _, inverse, failed = lapack.dposv(matrix[0], np.eye(matrix.shape[-1]))
        return np.full(matrix.shape, np.nan) if failed else inverse[None]
    identity = np.empty(matrix.shape)
    identity[:] = np.eye(matrix.shape[-1])
    if held is not None:
        matrix = without(matrix, held)
        identity *= ~held[..., None]
    inverse, definite = solve_definite(matrix, identity)
    inverse[~definite] = np.nan
    return inverse


def matrix_power(matrix: Array, power: float) -> Array:
    """Return the symmetric power of each matrix, or NaN where the matrix is not finite.

    Eigenvalues that are negative or lost in rounding are first raised to a tiny positive number.
    """
    finite = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrix, 1.0))
    vectors = np.where(finite, vectors, np.nan)
    least = np.finfo(float).eps * np.abs(values).max(axis=-1, keepdims=True)
    return (vectors * np.maximum(values, least)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def quadratic_form(matrix: Array, vector: Array) -> Array:
    """Return v' M v for each matrix M and vector v, whose leading axes broadcast."""
    return np.einsum("...i,...i->...", vector, (matrix @ vector[..., None])[..., 0])


def group_sum(values: Array, group: Array, n_groups: int) -> Array:
    """Return the sum of the rows of `values` in each group. `group` numbers each row's group."""
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    sums = np.empty((n_groups, flat.shape[1]))
    for j, column in enumerate(flat.T):
        sums[:, j] = np.bincount(group, column, n_groups)
    return sums.reshape(n_groups, *values.shape[1:])
