"""The map x = log(1 + shape z) / shape, which removes the shape from a GEV or GPD variable.

Everything here is smooth through shape = 0.
"""

import numpy as np
from scipy import special

from .._typing import Array

# The closed form of the second shape derivative loses eps / shape**2 to cancellation, so a
# series takes over where both the shape and shape * z are small.
_SMALL_SHAPE = 3e-3
_SMALL_PRODUCT = 0.03
_SERIES = [(-1) ** k * (k + 1) * (k + 2) / (k + 3) for k in range(9, -1, -1)]
_UNDERFLOW = 1e-150


def remove_shape(z: Array, shape: Array | float) -> Array:
    """log(1 + shape z) / shape; -inf below the support and +inf above it."""
    with np.errstate(all="ignore"):
        x = np.log1p(np.maximum(shape * z, -1.0)) / shape
    return np.where(np.abs(shape) < _UNDERFLOW, z, x)


def apply_shape(x: Array | float, shape: Array | float) -> Array:
    """(exp(shape x) - 1) / shape, the inverse of `remove_shape`."""
    with np.errstate(all="ignore"):
        z = np.expm1(shape * x) / shape
    return np.where(np.abs(shape) < _UNDERFLOW, x, z)


def apply_shape_derivatives(x: Array, shape: Array | float) -> tuple[Array, Array, Array]:
    """`apply_shape` with its first and second derivatives in the shape."""
    v = np.clip(shape * x, -700.0, 700.0)
    first = x**2 * special.hyp1f1(2, 3, v) / 2
    second = x**3 * special.hyp1f1(3, 4, v) / 3
    return apply_shape(x, shape), first, second


def remove_shape_derivatives(
    z: Array, shape: Array | float
) -> tuple[Array, Array, Array, Array, Array]:
    """x, dx/dz, z dx/dz, dx/dshape and d2x/dshape2; NaN outside the support."""
    u = shape * z
    inverse = np.divide(1.0, shape)
    x = np.log1p(u)
    x *= inverse
    x_z = 1.0 / (1.0 + u)
    zx_z = z * x_z
    x_s = zx_z - x
    x_s *= inverse
    x_ss = zx_z * zx_z
    x_ss += x_s
    x_ss += x_s
    x_ss *= -inverse
    small = np.abs(shape) < _SMALL_SHAPE
    if np.count_nonzero(small):
        near = np.flatnonzero(small & (np.abs(u) < _SMALL_PRODUCT))
        u, z, zx = u.take(near), np.broadcast_to(z, u.shape).take(near), zx_z.take(near)
        series = np.full(len(near), _SERIES[0])
        for coefficient in _SERIES[1:]:
            series *= u
            series += coefficient
        first = -0.5 * (zx * zx + u * z * z * series)
        x_ss.put(near, z * z * z * series)
        x_s.put(near, first)
        x.put(near, zx + 0.5 * u * (zx * x_z.take(near) + u * z * series))
    return x, x_z, zx_z, x_s, x_ss
