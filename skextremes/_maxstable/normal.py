"""Drawing and conditioning centred normal vectors, whose covariance may be singular.

It often is: that of Smith's storms has rank 2 in the plane.
"""

import numpy as np
from scipy import linalg

from .._typing import Array

#: An eigenvalue below this share of the largest is rounding error.
NEGLIGIBLE_EIGENVALUE = 1e-12


def eigen_factor(covariance: Array) -> Array:
    """Return a matrix F, (rank, size), with F'F = covariance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > NEGLIGIBLE_EIGENVALUE * max(values.max(), np.finfo(float).tiny)
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def matrix_power(covariance: Array, power: float) -> Array:
    """Return the symmetric power of a covariance, within the directions in which it is not zero."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > NEGLIGIBLE_EIGENVALUE * values.max()
    return (vectors[:, kept] * values[kept] ** power) @ vectors[:, kept].T


def single_normals(shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Draw standard normal values in single precision, three times as fast as NumPy does.

    By Box and Muller's method, a point with a Rayleigh radius and a uniform angle has independent
    normal coordinates. The radius starts from a uniform value in double precision, since one in
    single precision would end the tail at 5.8 deviations.
    """
    size = shape[0] * shape[1]
    uniform = (1 - rng.random((size + 1) // 2)).astype(np.float32)
    radius, angle = np.sqrt(-2 * np.log(uniform)), 2 * np.pi * rng.random(len(uniform), np.float32)
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:size].reshape(shape)


class NormalVectors:
    """Draws by Cholesky's factor with pivots, in the precision `real`.

    That factor is found ten times as fast as `eigen_factor`, and applied twice as fast.
    """

    def __init__(self, covariance: Array, real: type = np.float64) -> None:
        least = NEGLIGIBLE_EIGENVALUE * np.diag(covariance).max()
        lower, pivots, rank, _ = linalg.lapack.dpstrf(covariance, tol=least, lower=1)
        lower[:, rank:] = 0.0
        self.lower: Array = np.asfortranarray(lower, real)
        self.position = np.argsort(pivots)
        self.multiply = linalg.get_blas_funcs("trmm", [self.lower])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return (count, size)."""
        shape = count, len(self.lower)
        is_single = self.lower.dtype == np.float32
        white = single_normals(shape, rng) if is_single else rng.standard_normal(shape)
        pivoted = self.multiply(1.0, self.lower, white.T, lower=1, overwrite_b=1).T
        return pivoted.take(self.position, axis=1)


def krige(covariance: Array, n_known: int) -> tuple[Array, Array]:
    """Return the law of the later entries of a vector, given the first `n_known`.

    Their mean is the known values times the first result, (known, later). The second is their
    covariance. The known entries must not determine each other.
    """
    known, later = slice(n_known), slice(n_known, None)
    values = np.linalg.eigvalsh(covariance[known, known])
    if n_known and not values[0] > NEGLIGIBLE_EIGENVALUE * values[-1]:
        raise ValueError(
            "The fitted field is so smooth that some of the places in given determine the others, "
            "so it cannot take their values. Give fewer places, or fit with a lower smoothness."
        )
    weights = np.linalg.solve(covariance[known, known], covariance[known, later])
    return weights, covariance[later, later] - covariance[later, known] @ weights
