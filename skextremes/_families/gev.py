"""The generalised extreme-value distribution, exp(-(1 + shape z)^(-1/shape))."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .._typing import Array
from .base import Family, empty_stack, hessian_rows, stack_of
from .normal import LOG_ROOT_2PI
from .shape_transform import (
    apply_shape,
    apply_shape_derivatives,
    remove_shape,
    remove_shape_derivatives,
)

# log Gamma(1 - s) / s as a series in s, highest power first.
_LOG_GAMMA_SERIES = [*(special.zeta(k) / k for k in range(5, 1, -1)), np.euler_gamma]


def standard_mean(shape: Array) -> Array:
    """(Gamma(1 - shape) - 1) / shape: the mean at location 0 and scale 1, for shape < 1."""
    small = np.abs(shape) < 1e-3
    if not np.count_nonzero(small):
        return (special.gamma(1 - shape) - 1) / shape
    near_zero = apply_shape(np.polyval(_LOG_GAMMA_SERIES, shape), shape)
    return np.where(small, near_zero, standard_mean(np.where(small, 0.5, shape)))


def gumbel_level(exceedance: Array) -> Array:
    """The standard Gumbel value with this probability of being exceeded."""
    return -np.log(-np.log1p(-exceedance))


_SHAPES = np.arange(-40, 151) / 100


@cache
def _fisher_table() -> Array:
    """The mean outer product of the standard GEV's scores at each of `_SHAPES`."""
    shape, x = _SHAPES[:, None], np.arange(-3.2, 40, 0.1)
    with np.errstate(all="ignore"):
        scores = GEV().derivatives(apply_shape(x, shape), [np.zeros(1), np.zeros(1), shape])[1:4]
    left, right = np.triu_indices(3)
    return (scores[left] * scores[right]) @ (0.1 * np.exp(-x - np.exp(-x)))


class GEV(Family):
    """With `fixed_shape`, a family of two parameters."""

    name = "gev"

    def __init__(self, scale_link: str = "log", fixed_shape: float | None = None) -> None:
        self.fixed_shape = fixed_shape
        n = 3 if fixed_shape is None else 2
        self.parameters = ("location", "scale", "shape")[:n]
        self.links = ("identity", scale_link, "identity")[:n]
        self.units = ("position", "log-size" if scale_link == "log" else "size", "pure")[:n]

    def constants(self) -> dict[str, float]:
        return {} if self.fixed_shape is None else {"shape": self.fixed_shape}

    def _unpack(self, params: Sequence[Array]) -> tuple[Array, Array, Any]:
        return params[0], params[1], params[2] if self.fixed_shape is None else self.fixed_shape

    def _scale_and_log(self, predictor: Array) -> tuple[Array, Array]:
        if self.links[1] == "log":
            return np.exp(predictor), predictor
        return predictor, np.log(predictor)

    def _relink(self, stack: Array, scale: Array) -> Array:
        """Turn derivatives in log(scale) into derivatives in the scale's predictor."""
        if self.links[1] == "identity":
            rows = hessian_rows(len(self.parameters))
            stack[rows[1, 1]] = (stack[rows[1, 1]] - stack[2]) / scale
            for row in (2, *rows[1]):
                stack[row] /= scale
        return stack

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Array:
        location, eta, shape = self._unpack(predictors)
        scale, log_scale = self._scale_and_log(eta)
        z = y - location
        z_location = -1.0 / scale
        z = z * -z_location
        n = len(self.parameters)
        stack = empty_stack(n, z.shape)
        if self.fixed_shape == 0:
            x, x_z, zx_z = z, np.ones_like(z), z
        else:
            x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives(z, shape)
        # The log density is -log(scale) - (1 + shape) x - exp(-x); d_* are its derivatives.
        tail = np.exp(-x)
        weight = 1.0 + shape
        d_x = tail - weight
        d_z = d_x * x_z
        d_zz = d_x * -shape
        d_zz -= tail
        d_zz *= x_z
        d_zz *= x_z
        mixed = z * d_zz
        mixed += d_z
        value = np.multiply(x, -weight, out=stack[0])
        value -= tail
        value -= log_scale
        np.multiply(d_z, z_location, out=stack[1])
        np.subtract(-1.0, z * d_z, out=stack[2])
        np.multiply(d_zz, z_location * z_location, out=stack[n + 1])
        np.multiply(mixed, -z_location, out=stack[n + 2])
        np.multiply(mixed, z, out=stack[2 * n + 1])
        if n == 3:
            np.subtract(d_x * x_s, x, out=stack[3])
            pull = tail * x_s
            pull += 1.0
            minus_d_zs = d_x * zx_z
            minus_d_zs += pull
            minus_d_zs *= x_z
            np.multiply(minus_d_zs, -z_location, out=stack[6])
            np.multiply(minus_d_zs, z, out=stack[8])
            pull += 1.0
            pull *= x_s
            np.subtract(d_x * x_ss, pull, out=stack[9])
        return self._relink(stack, scale)

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Array:
        location, eta, shape = self._unpack(predictors)
        scale = self._scale_and_log(eta)[0]
        z, z_s, z_ss = (scale * d for d in apply_shape_derivatives(gumbel_level(exceedance), shape))
        terms = [location + z, 1.0, z, z_s, 0.0, 0.0, 0.0, z, z_s, z_ss]
        if self.fixed_shape is not None:
            terms = [location + z, 1.0, z, 0.0, 0.0, z]
        return self._relink(stack_of(*terms), scale)

    def gumbel_stack(self, y: Array, predictors: Sequence[Array]) -> Array:
        """Stack of `to_gumbel` and its derivatives."""
        location, eta, shape = self._unpack(predictors)
        scale = self._scale_and_log(eta)[0]
        x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives((y - location) / scale, shape)
        rate = x_z / scale
        second = -shape * rate * rate, rate * x_z, rate * zx_z, zx_z * x_z, zx_z * zx_z, x_ss
        stack = np.array([x, -rate, -zx_z, x_s, *second])
        return self._relink(stack if self.fixed_shape is None else stack[[0, 1, 2, 4, 5, 7]], scale)

    def fisher(self, predictors: Sequence[Array]) -> list[Array | float]:
        """For the log link. It is infinite from a shape of -0.5, and is held still near there."""
        _, log_scale, shape = self._unpack(predictors)
        rate, terms = (
            np.exp(-log_scale),
            [np.interp(shape, _SHAPES, row) for row in _fisher_table()],
        )
        terms[:3] = terms[0] * rate * rate, terms[1] * rate, terms[2] * rate
        return terms if self.fixed_shape is None else [terms[0], terms[1], terms[3]]

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Array:
        stack, n = self.gumbel_stack(y, predictors), len(predictors)
        tail = np.exp(-stack[0])
        score = special.ndtri_exp(-tail)
        slope = np.exp(score * score / 2 + LOG_ROOT_2PI - stack[0] - tail)
        left, right = np.triu_indices(n)
        stack[n + 1 :] += (score * slope + tail - 1) * stack[1 + left] * stack[1 + right]
        stack[1:] *= slope
        stack[0] = score
        return stack

    def to_gumbel(self, y: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return remove_shape((y - location) / scale, shape)

    def from_gumbel(self, x: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return location + scale * apply_shape(x, shape)

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        _, scale, shape = self._unpack(params)
        x = self.to_gumbel(y, params)
        return np.where(np.isinf(x), -np.inf, -np.log(scale) - (1 + shape) * x - np.exp(-x))

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return np.exp(-np.exp(-self.to_gumbel(y, params)))

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return -np.expm1(-np.exp(-self.to_gumbel(y, params)))

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return self.from_gumbel(-np.log(-np.log(p)), params)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return self.from_gumbel(gumbel_level(p), params)

    def mean(self, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return np.where(shape >= 1, np.inf, location + scale * standard_mean(np.asarray(shape)))

    def to_scipy(self, params: Sequence[Array]) -> Any:
        from scipy import stats

        location, scale, shape = self._unpack(params)
        return stats.genextreme(-shape, loc=location, scale=scale)
