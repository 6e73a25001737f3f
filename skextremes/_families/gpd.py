"""The generalised Pareto distribution of excesses, 1 - (1 + shape y / scale)^(-1/shape)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from .base import Family, stack_of
from .shape_transform import (
    apply_shape,
    apply_shape_derivatives,
    remove_shape,
    remove_shape_derivatives,
)


class GPD(Family):
    name = "gpd"
    parameters = ("scale", "shape")
    links = ("log", "identity")
    units = ("log-size", "pure")
    positive = True

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Array:
        log_scale, shape = predictors
        x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives(y * np.exp(-log_scale), shape)
        weight = 1 + shape
        first = weight * zx_z - 1, -x - weight * x_s
        second = -weight * zx_z * x_z, zx_z * (1 - weight * zx_z), -2 * x_s - weight * x_ss
        return stack_of(-log_scale - weight * x, *first, *second)

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Array:
        z, z_s, z_ss = apply_shape_derivatives(-np.log(exceedance), predictors[1])
        return stack_of(
            predictors[0] + np.log(z), 1.0, z_s / z, 0.0, 0.0, z_ss / z - (z_s / z) ** 2
        )

    def _hazard(self, y: Array, params: Sequence[Array]) -> Array:
        return remove_shape(np.maximum(y, 0) / params[0], params[1])

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        x = self._hazard(y, params)
        outside = np.isinf(x) | ((y < 0) & ~np.isnan(x))
        return np.where(outside, -np.inf, -np.log(params[0]) - (1 + params[1]) * x)

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return -np.expm1(-self._hazard(y, params))

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return np.exp(-self._hazard(y, params))

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] * apply_shape(-np.log1p(-p), params[1])

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return params[0] * apply_shape(-np.log(p), params[1])

    def mean(self, params: Sequence[Array]) -> Array:
        return np.where(params[1] >= 1, np.inf, params[0] / (1 - params[1]))

    def to_scipy(self, params: Sequence[Array]) -> Any:
        from scipy import stats

        return stats.genpareto(params[1], scale=params[0])
