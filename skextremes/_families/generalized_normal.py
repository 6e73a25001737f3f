"""The generalised normal distribution, F(y) = Phi(log(1 + shape z) / shape).

For a positive shape it is the lognormal with a third parameter, its lower bound; the shape is then
the standard deviation of the logarithm. The location is its median, and Hosking's k is minus the
shape. The moments are those of Hosking and Wallis (1997, appendix).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._typing import Array, Frozen
from .base import LOG_ROOT_2PI, ShapeRange
from .lmoments import solve_ratio
from .shaped import ShapedFamily, StandardLaw

#: For a small shape, the L-skewness is the shape times this, sqrt(3 / (4 pi)).
_SKEWNESS_SLOPE = float(np.sqrt(3 / (4 * np.pi)))
#: This stands in for a shape of 0, which changes no moment beyond rounding and avoids 0 / 0.
_NEAR_ZERO = 1e-100
#: The integral in the L-skewness is exact to rounding on these nodes, for shapes up to 10.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def _l_skewness(shape: Array) -> Array:
    """Return the L-skewness at this shape.

    With h = shape / 2, it is
        6 / (sqrt(pi) erf(h)) int_0^h erf(t / sqrt(3)) exp(-t^2) dt.
    """
    half = np.where(shape == 0, _NEAR_ZERO, shape) / 2
    t = half[..., None] * (_NODES + 1) / 2
    integral = half / 2 * ((special.erf(t / np.sqrt(3)) * np.exp(-t * t)) @ _WEIGHTS)
    return 6 / np.sqrt(np.pi) * integral / special.erf(half)


class StandardNormal(StandardLaw):
    """The standard normal distribution, G(x) = Phi(x)."""

    tabulated_shapes = np.arange(-200, 201, 2) / 100
    # At a shape of 2 or -2, the information's integrand peaks at |x| = 4, with a width of 1.
    nodes = np.arange(-10, 10, 0.2)

    def loss(self, x: Array) -> tuple[Array, Array, Array]:
        return x * x / 2 + LOG_ROOT_2PI, x.copy(), np.ones_like(x)

    def cdf(self, x: Array) -> Array:
        return special.ndtr(x)

    def sf(self, x: Array) -> Array:
        return special.ndtr(-x)

    def ppf(self, p: Array) -> Array:
        return special.ndtri(p)

    def isf(self, p: Array) -> Array:
        return -special.ndtri(p)

    def normal_score(self, x: Array) -> Array:
        return x

    def mean(self, shape: Array) -> Array:
        """Return (exp(shape^2 / 2) - 1) / shape."""
        return shape / 2 * special.exprel(shape * shape / 2)

    def partial_moment(self, p: Array, shape: Array) -> Array:
        """Return exp(shape^2 / 2) Phi(shape + Phi^-1(p))."""
        return np.exp(shape * shape / 2) * special.ndtr(shape + special.ndtri(p))

    def l_scale(self, shape: Array) -> Array:
        """Return exp(shape^2 / 2) erf(shape / 2) / shape."""
        shape = np.where(shape == 0, _NEAR_ZERO, shape)
        return np.exp(shape * shape / 2) * special.erf(shape / 2) / shape

    def shape_of(self, l_skewness: Array, exact: bool) -> Array:
        size = np.where(np.abs(l_skewness) < 1, np.abs(l_skewness), np.nan)
        straight = size / _SKEWNESS_SLOPE
        return np.sign(l_skewness) * (
            solve_ratio(_l_skewness, size, straight) if exact else straight
        )


class GeneralizedNormal(ShapedFamily):
    name = "generalized-normal"
    law = StandardNormal()
    # The density is finite at every shape, but the likelihood grows without limit as the shape does
    # and the bound meets the most extreme value. A shape of 3 is an L-skewness of 0.95.
    shapes = ShapeRange(
        bounded=(-np.inf, np.inf),
        searched=(-5.0, 5.0),
        regular=(-np.inf, np.inf),
        plausible=(-3.0, 3.0),
        infinite_mean=np.inf,
    )

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        """Use our own class: ``gennorm`` is another law, and ``lognorm`` skews only one way."""
        from .scipy_laws import generalized_normal

        location, scale, shape = self._unpack(params)
        return generalized_normal(shape, loc=location, scale=scale)
