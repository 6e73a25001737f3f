"""The generalised Pareto distribution of excesses, F(y) = 1 - (1 + shape y / scale)^(-1 / shape).

With z = y / scale, the reduced value x = log(1 + shape z) / shape is a standard exponential, and

    log f = -log(scale) - (1 + shape) x.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._typing import Array, Frozen, Numbers
from .base import EXTREME_VALUE_SHAPES, LOG_ROOT_2PI, FullFamily, Information, Sums
from .derivatives import Derivatives
from .shape_transform import (
    apply_shape,
    apply_shape_derivatives,
    remove_shape,
    remove_shape_derivatives,
)

#: The information is infinite from a shape of -0.5 down, so lower shapes get that of this one.
_LIGHTEST_INFORMATIVE = -0.4
#: At a start, the largest excess is at most this share of the way to the end of the support.
_REACH_OF_END = 0.92


def log_intensity(x: Derivatives, log_scale: Array, shape: Array) -> Derivatives:
    """Return -log(scale) - (1 + shape) x with its derivatives, by the product rule.

    The reduced value x has derivatives in the log scale and the shape, and perhaps in a location.
    """
    result = x.with_stack(-(1 + shape) * x.stack)
    result.value -= log_scale
    result["scale"] -= 1.0
    result["shape"] -= x.value
    for name in x.names:
        result[name, "shape"] -= x[name]
    result["shape", "shape"] -= x["shape"]
    return result


def starting_scale(mean: Numbers, largest: Numbers, shape: float) -> Numbers:
    """Return the scale that gives excesses this mean, scale / (1 - shape), if it can hold them.

    With a negative shape the support ends at -scale / shape, which must be beyond the `largest`.
    """
    return np.maximum((1 - shape) * mean, -shape * largest / _REACH_OF_END)


class GPD(FullFamily):
    name = "gpd"
    parameters = ("scale", "shape")
    links = ("log", "identity")
    units = ("log-size", "pure")
    positive = True
    of_excesses = True
    shapes = EXTREME_VALUE_SHAPES

    def reduced(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return the reduced value x of y, with its derivatives in the predictors."""
        log_scale, shape = predictors
        x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives(y * np.exp(-log_scale), shape)
        return Derivatives.of(
            self.parameters,
            x,
            {
                "scale": -zx_z,
                "shape": x_s,
                ("scale", "scale"): zx_z * x_z,
                ("scale", "shape"): zx_z * zx_z,
                ("shape", "shape"): x_ss,
            },
        )

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return log_intensity(self.reduced(y, predictors), *predictors)

    def sums(self, y: Array, weight: Array | None, predictors: list[float]) -> Sums:
        """Apply the product rule of `log_intensity` to the sums of the terms of `reduced`.

        That is valid because the log density, -log(scale) - k x with k = 1 + shape, is linear in x.
        Below, b is the sum of z x_z, and s the sum of x_s. `FullFamily.sums` says why the formulas
        are written twice.
        """
        log_scale, shape = predictors
        x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives(y * np.exp(-log_scale), shape)
        rows = np.array([x, zx_z, x_s, zx_z * x_z, zx_z * zx_z, x_ss])
        totals = rows.sum(axis=1) if weight is None else rows.dot(weight)
        sum_x, b, s, scale_scale, scale_shape, shape_shape = totals.tolist()
        total, k = len(y) if weight is None else weight.sum().item(), 1 + shape
        mixed = k * scale_shape - b
        return Sums(
            -total * log_scale - k * sum_x,
            [k * b - total, -k * s - sum_x],
            [[k * scale_scale, mixed], [mixed, k * shape_shape + 2 * s]],
            lambda: np.array([k * zx_z - 1, -k * x_s - x]),
        )

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        """Differentiate the log level, log(scale) + log((exceedance^-shape - 1) / shape)."""
        log_scale, shape = predictors
        z, z_s, z_ss = apply_shape_derivatives(-np.log(exceedance), shape)
        return Derivatives.of(
            self.parameters,
            log_scale + np.log(z),
            {"scale": 1.0, "shape": z_s / z, ("shape", "shape"): z_ss / z - (z_s / z) ** 2},
        )

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Apply the chain rule through x to the score q, for which Phi(q) = 1 - exp(-x).

        Its derivatives in x are q' = exp(-x) / phi(q) and q'' = q' (q q' - 1).
        """
        x = self.reduced(y, predictors)
        score = -special.ndtri_exp(-x.value)
        slope = np.exp(score * score / 2 + LOG_ROOT_2PI - x.value)
        return x.compose(score, slope, slope * (score * slope - 1))

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Apply the chain rule through x to F = 1 - exp(-x)."""
        x = self.reduced(y, predictors)
        above = np.exp(-x.value)
        return x.compose(-np.expm1(-x.value), above, -above)

    def fisher(self, predictors: Sequence[Array]) -> Information:
        """Return [[1 + s, 1], [1, 2]] / ((1 + s) (1 + 2 s)), in the log scale and the shape s."""
        shape = np.maximum(predictors[1], _LIGHTEST_INFORMATIVE)
        mixed = 1 / ((1 + shape) * (1 + 2 * shape))
        return {
            ("scale", "scale"): 1 / (1 + 2 * shape),
            ("scale", "shape"): mixed,
            ("shape", "shape"): 2 * mixed,
        }

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        """Choose the scale to match the mean. The default shape is 0."""
        shape = shape or 0.0
        scale = starting_scale(np.average(y, axis=1, weights=weight), y.max(axis=1), shape)
        return [np.log(scale), np.full(len(y), shape)]

    def _hazard(self, y: Array, params: Sequence[Array]) -> Array:
        """Return the cumulative hazard -log(1 - F(y)), which is the reduced value x."""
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

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return (level + scale) / (1 - shape) (McNeil and Frey 2000)."""
        return (self.isf(p, params) + params[0]) / (1 - params[1])

    def tail_index(self, params: Sequence[Array]) -> Array:
        return params[1]

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.genpareto(params[1], scale=params[0])

    def negative_to_scipy(self, params: Sequence[Array]) -> Frozen:
        from .reflected import genpareto_minima

        return genpareto_minima(params[1], scale=params[0])
