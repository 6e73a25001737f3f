"""Symmetric linear algebra on stacks of matrices, some of which may not be positive definite."""

import numpy as np
from scipy.linalg import lapack

from .._typing import Array

#: Eliminating along the stack beats a loop over LAPACK for matrices up to this size, given at
#: least so many matrices for each of their rows.
_LARGEST_STACKED, _FEWEST_PER_ROW = 10, 4
#: The least eigenvalue of a modified matrix with a unit diagonal: the root of the rounding error.
_LEAST_EIGENVALUE = 1e-8
#: A diagonal entry counts as at least this share of its row's largest, and as more than zero.
_LEAST_DIAGONAL, _TINY = 1e-12, 1e-100


def solve_definite(matrix: Array, rhs: Array) -> tuple[Array, Array]:
    """Solve (B, p, p) against (B, p, r), and say which matrices were positive definite."""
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
    # Gauss-Jordan elimination along the stack; positive pivots mean a definite matrix.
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
    """Solve after scaling to a unit diagonal and making each eigenvalue safely positive."""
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


def invert(matrix: Array, held: Array | None = None) -> Array:
    """Inverses, NaN where not definite. Rows and columns in `held` are left out and give zero."""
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
    """The symmetric power of each matrix, whose eigenvalues are first made positive; or NaN."""
    finite = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    values, vectors = np.linalg.eigh(np.where(finite, matrix, 1.0))
    vectors = np.where(finite, vectors, np.nan)
    least = np.finfo(float).eps * np.abs(values).max(axis=-1, keepdims=True)
    return (vectors * np.maximum(values, least)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def quadratic_form(matrix: Array, vector: Array) -> Array:
    """v' M v, over any leading axes."""
    return np.einsum("...i,...i->...", vector, (matrix @ vector[..., None])[..., 0])


def group_sum(values: Array, group: Array, n_groups: int) -> Array:
    """Sum along the first axis within each group."""
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    sums = np.empty((n_groups, flat.shape[1]))
    for j, column in enumerate(flat.T):
        sums[:, j] = np.bincount(group, column, n_groups)
    return sums.reshape(n_groups, *values.shape[1:])
