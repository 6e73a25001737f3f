"""The map x = log(1 + shape z) / shape, which removes the shape from a GEV or GPD variable.

Everything here is smooth through shape = 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array, Numbers

#: The closed form of the second derivative in the shape loses eps / shape^2 to cancellation. So a
#: series takes over where the shape is below the first of these, and shape * z below the second.
SMALL_SHAPE, SMALL_PRODUCT = 3e-3, 0.03
#: x_ss / z^3 as a series in u = shape * z, lowest power first; ten terms are exact to rounding.
SERIES = tuple((-1) ** k * (k + 1) * (k + 2) / (k + 3) for k in range(10))
#: A smaller shape is zero: its products would lose digits to underflow.
UNDERFLOW = 1e-150
#: exp overflows a little beyond this.
_LARGEST_EXPONENT = 700.0
#: In single precision, so that a compiled loop keeps whichever it has.
_HALF = np.float32(0.5)


class Reduced(NamedTuple):
    """x with its derivatives in z and in the shape s. With u = shape z, x_z = 1 / (1 + u)."""

    x: Numbers
    x_z: Numbers
    zx_z: Numbers
    x_s: Numbers
    x_ss: Numbers


def remove_shape(z: Array, shape: Array | float) -> Array:
    """log(1 + shape z) / shape; -inf below the support and +inf above it."""
    with np.errstate(all="ignore"):
        x = np.log1p(np.maximum(shape * z, -1.0)) / shape
    return np.where(np.abs(shape) < UNDERFLOW, z, x)


def apply_shape(x: Array | float, shape: Array | float) -> Array:
    """(exp(shape x) - 1) / shape, the inverse of `remove_shape`."""
    with np.errstate(all="ignore"):
        z = np.expm1(shape * x) / shape
    return np.where(np.abs(shape) < UNDERFLOW, x, z)


def apply_shape_derivatives(x: Array, shape: Array | float) -> tuple[Array, Array, Array]:
    """`apply_shape` with its first and second derivatives in the shape.

    It is the integral of exp(shape t) over t from 0 to x. So its k-th derivative is that of
    t^k exp(shape t), which is x^(k+1) 1F1(k + 1; k + 2; shape x) / (k + 1).
    """
    v = np.clip(shape * x, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    first = x**2 * special.hyp1f1(2, 3, v) / 2
    second = x**3 * special.hyp1f1(3, 4, v) / 3
    return apply_shape(x, shape), first, second


def remove_shape_derivatives(z: Array, shape: Numbers) -> Reduced:
    """NaN outside the support."""
    # On one number, Python's own arithmetic is far quicker than a call of NumPy.
    u, is_number = shape * z, isinstance(shape, float)
    inverse = 1 / shape if is_number and shape else np.divide(1.0, shape)
    x = np.log1p(u)
    x *= inverse
    reduced = far_from_zero(z, x, 1.0 / (1.0 + u), inverse)
    small = abs(shape) < SMALL_SHAPE
    if small if is_number else np.count_nonzero(small):
        near = np.flatnonzero(small & (np.abs(u) < SMALL_PRODUCT))
        u, z = u.take(near), np.broadcast_to(z, u.shape).take(near)
        exact = near_zero(z, u, reduced.x_z.take(near), np.polyval(SERIES[::-1], u))
        reduced.x.put(near, exact.x)
        reduced.x_s.put(near, exact.x_s)
        reduced.x_ss.put(near, exact.x_ss)
    return reduced


def far_from_zero(z: Numbers, x: Numbers, x_z: Numbers, inverse_shape: Numbers) -> Reduced:
    """x_s = (z x_z - x) / shape,   x_ss = -((z x_z)^2 + 2 x_s) / shape."""
    zx_z = z * x_z
    x_s = zx_z - x
    x_s *= inverse_shape
    x_ss = zx_z * zx_z
    x_ss += x_s
    x_ss += x_s
    x_ss *= -inverse_shape
    return Reduced(x, x_z, zx_z, x_s, x_ss)


def near_zero(z: Numbers, u: Numbers, x_z: Numbers, series: Numbers) -> Reduced:
    """The same formulas run backward, from the sum of the `SERIES`, and divide by nothing."""
    zx_z, uz_series = z * x_z, u * z * series
    x = zx_z + _HALF * u * (zx_z * x_z + uz_series)
    return Reduced(x, x_z, zx_z, -_HALF * (zx_z * zx_z + z * uz_series), z * z * z * series)
