"""Families made by bending a standard law with a shape, as the GEV is made from the Gumbel.

If x follows the standard law, with the density g, then

    y = location + scale (exp(shape x) - 1) / shape

has the log density  log g(x) - shape x - log(scale)  (Hosking and Wallis 1997, appendix). A
positive shape is a heavy upper tail, and 0 is the standard law itself. Here x is the *reduced*
value of y, and z = (y - location) / scale.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from .._typing import Array
from .base import LOG_ROOT_2PI, Sums
from .derivatives import Derivatives
from .shape_transform import (
    Pull,
    Reduced,
    apply_shape,
    apply_shape_derivatives,
    location_scale_terms,
    remove_shape,
    remove_shape_derivatives,
    shape_terms,
)
from .three_parameter import PARAMETERS, StandardForm, ThreeParameterFamily

#: Below this shape the closed form of a tail's mean, which divides by it, loses over four digits.
_SMALL_SHAPE = 1e-3
#: Every pass over a short record needs the same row of ones, which is only read.
_ones = lru_cache(maxsize=4)(np.ones)


class StandardLaw(StandardForm):
    """The distribution G of the reduced value x, and the moments of z that follow from it.

    `nodes` holds evenly spaced values of x that span the distribution, for integrals over it.
    """

    nodes: Array

    @abstractmethod
    def loss(self, x: Array) -> tuple[Array, Array, Array]:
        """Return L = -log g(x) and its first two derivatives, as new arrays."""

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def sf(self, x: Array) -> Array: ...

    @abstractmethod
    def ppf(self, p: Array) -> Array: ...

    @abstractmethod
    def isf(self, p: Array) -> Array: ...

    @abstractmethod
    def normal_score(self, x: Array) -> Array:
        """Return Phi^-1(G(x)), accurate in both tails."""

    @abstractmethod
    def partial_moment(self, p: Array, shape: Array) -> Array:
        """Return the integral of exp(shape x) g(x) over the upper tail that has probability p."""

    def level(self, exceedance: Array, shape: Array | float) -> tuple[Array, Array, Array]:
        return apply_shape_derivatives(self.isf(exceedance), shape)

    def quantiles(self, p: Array) -> Callable[[Array], Array]:
        return partial(apply_shape, self.ppf(p))

    def quadrature(self, shape: Array) -> tuple[Array, Array]:
        x = self.nodes
        return apply_shape(x, shape), (x[1] - x[0]) * np.exp(-self.loss(x)[0])


class ShapedFamily(ThreeParameterFamily):
    """A family whose reduced value follows the `StandardLaw` that a subclass gives as `law`."""

    law: ClassVar[StandardLaw]

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self._derivatives(y, None, predictors)

    def one_sided(self, y: Array, side: Array, predictors: Sequence[Array]) -> Derivatives:
        return self._derivatives(y, side, predictors)

    def _loss(self, x: Array, side: Array | None) -> tuple[Array, Array, Array]:
        """Return L and its first two derivatives in x, with -log P for L in the censored rows.

        P is G where `side` is -1, and 1 - G where it is 1. The slope of -log P is m = side g / P,
        and its curvature is m (m - L').
        """
        loss, slope, bend = self.law.loss(x)
        if side is None:
            return loss, slope, bend
        chance = self.law.cdf(x)
        if side.max() > 0:
            chance = np.where(side > 0, self.law.sf(x), chance)
        m, is_open = side * np.exp(-loss) / chance, side != 0
        np.copyto(bend, m * (m - slope), where=is_open)
        np.copyto(slope, m, where=is_open)
        np.copyto(loss, -np.log(chance), where=is_open)
        return loss, slope, bend

    def _derivatives(
        self, y: Array, side: Array | None, predictors: Sequence[Array]
    ) -> Derivatives:
        """Return the result of `one_sided`, or of `derivatives` if `side` is None.

        The module `shape_transform` has the formulas at a scale of 1. Each differentiation in the
        location then divides by the scale.
        """
        location, eta, shape = self._unpack(predictors)
        scale, log_scale = self._scale_and_log(eta)
        rate = 1.0 / scale
        z = (y - location) * rate
        if self.fixed_shape == 0:
            reduced = Reduced(x=z, x_z=1.0, zx_z=z, x_s=np.nan, x_ss=np.nan)
        else:
            reduced = remove_shape_derivatives(z, shape)
        loss, slope, bend = self._loss(reduced.x, side)
        if side is None:
            slope += shape
            pull = Pull(slope, bend, 1.0, reduced.x)
        else:
            e = 1.0 - side * side
            pull, log_scale = Pull(slope + e * shape, bend, e, e * reduced.x), e * log_scale

        d = Derivatives.empty(self.parameters, z.shape)
        value = np.multiply(pull.e_x, -shape, out=d.value)
        value -= loss
        value -= log_scale
        terms = location_scale_terms(z, shape, reduced.x_z, pull)
        np.multiply(terms.location, rate, out=d["location"])
        np.multiply(terms.location_location, rate * rate, out=d["location", "location"])
        np.multiply(terms.location_scale, rate, out=d["location", "scale"])
        d["scale"], d["scale", "scale"] = terms.scale, terms.scale_scale
        if self.fixed_shape is None:
            more = shape_terms(z, reduced, pull)
            np.multiply(more.location_shape, rate, out=d["location", "shape"])
            d["shape"], d["scale", "shape"] = more.shape, more.scale_shape
            d["shape", "shape"] = more.shape_shape
        return self._relink(d, scale)

    def sums(self, y: Array, weight: Array | None, predictors: list[float]) -> Sums | None:
        """Get all the sums from one small matrix product, by the chain rule through x.

        Let e be the unit vector of the shape, k = L' + shape, and Dx and D2x the gradient and
        Hessian from `reduced`. A row adds -k Dx - x e to the gradient, and a further -1 to its
        entry for the log scale. To the information it adds

            L'' Dx Dx' + k D2x + Dx e' + e Dx'.

        These are the sums of `derivatives`; `FullFamily.sums` says why the formulas are written
        twice. There is no short cut for a fixed shape, or for a scale without the log link.
        """
        if self.fixed_shape is not None or self.links[1] != "log":
            return None
        location, log_scale, shape = predictors
        rate, total = np.exp(-log_scale).item(), len(y) if weight is None else weight.sum().item()
        x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives((y - location) * rate, shape)
        loss, slope, bend = self.law.loss(x)
        # With a = x_z, b = z x_z and s = x_s, Dx is (-rate a, -b, s). Below, k_ab is the sum over
        # the rows of k a b, and ab that of L'' a b; a, b and s alone are plain sums.
        k = slope + shape
        factors = [_ones(len(y)), k, k * x_z, k * zx_z, bend * x_z, bend * zx_z, bend * x_s]
        weighted = np.array(factors) if weight is None else np.array(factors) * weight
        (
            (a, b, s, sum_x, _, sum_loss),
            (k_a, k_b, k_s, _, k_x_ss, _),
            (k_aa, k_ab, _, _, _, _),
            (_, k_bb, _, _, _, _),
            (aa, ab, a_s, _, _, _),
            (_, bb, bs, _, _, _),
            (_, _, ss, _, _, _),
        ) = weighted.dot(np.array([x_z, zx_z, x_s, x, x_ss, loss]).T).tolist()
        location_scale, location_shape = rate * (ab + k_aa), rate * (k_ab - a_s - a)
        scale_shape = k_bb - bs - b
        return Sums(
            -sum_loss - shape * sum_x - total * log_scale,
            [rate * k_a, k_b - total, -k_s - sum_x],
            [
                [rate * rate * (aa - shape * k_aa), location_scale, location_shape],
                [location_scale, bb + k_ab, scale_shape],
                [location_shape, scale_shape, ss + k_x_ss + 2 * s],
            ],
            lambda: np.array([rate * k * x_z, k * zx_z - 1, -k * x_s - x]),
        )

    def reduced(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return x = log(1 + shape z) / shape, with its derivatives in the predictors."""
        location, eta, shape = self._unpack(predictors)
        scale = self._scale_and_log(eta)[0]
        x, x_z, zx_z, x_s, x_ss = remove_shape_derivatives((y - location) / scale, shape)
        x_y = x_z / scale
        reduced = Derivatives.of(
            PARAMETERS,
            x,
            {
                "location": -x_y,
                "scale": -zx_z,
                "shape": x_s,
                ("location", "location"): -shape * x_y * x_y,
                ("location", "scale"): x_y * x_z,
                ("location", "shape"): x_y * zx_z,
                ("scale", "scale"): zx_z * x_z,
                ("scale", "shape"): zx_z * zx_z,
                ("shape", "shape"): x_ss,
            },
        )
        return self._relink(reduced.in_only(self.parameters), scale)

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Apply the chain rule through x to the score q, for which Phi(q) = G(x).

        Its derivatives in x are q' = g(x) / phi(q) and q'' = q' (q q' - L'(x)).
        """
        x = self.reduced(y, predictors)
        score, (loss, loss_slope, _) = self.law.normal_score(x.value), self.law.loss(x.value)
        slope = np.exp(score * score / 2 + LOG_ROOT_2PI - loss)
        return x.compose(score, slope, slope * (score * slope - loss_slope))

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Apply the chain rule through x to F = G(x), with G' = g and G'' = -g L'."""
        x = self.reduced(y, predictors)
        loss, loss_slope, _ = self.law.loss(x.value)
        density = np.exp(-loss)
        return x.compose(self.law.cdf(x.value), density, -density * loss_slope)

    def _reduce(self, y: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return remove_shape((y - location) / scale, shape)

    def _restore(self, x: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return location + scale * apply_shape(x, shape)

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        _, scale, shape = self._unpack(params)
        x = self._reduce(y, params)
        return np.where(np.isinf(x), -np.inf, -self.law.loss(x)[0] - shape * x - np.log(scale))

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.law.cdf(self._reduce(y, params))

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return self.law.sf(self._reduce(y, params))

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        return self._restore(self.law.ppf(p), params)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        return self._restore(self.law.isf(p), params)

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return location + scale (m / p - 1) / shape, where m is the law's `partial_moment`."""
        location, scale, shape = self._unpack(params)
        shape = np.where(np.abs(shape) < _SMALL_SHAPE, np.nan, shape)
        return location + scale * (self.law.partial_moment(p, shape) / p - 1) / shape

    def tail_index(self, params: Sequence[Array]) -> Array:
        return 0 * params[0] + self._unpack(params)[2] * self.shapes.is_tail_index
