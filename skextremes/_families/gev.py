"""The generalised extreme-value distribution, F(y) = exp(-(1 + shape z)^(-1 / shape)).

Here z = (y - location) / scale, and a positive shape is a heavy upper tail, as in Coles (2001).
Hosking's k and SciPy's c are minus the shape. A shape of 0 gives the Gumbel distribution of maxima,
F(y) = exp(-exp(-z)).

The L-moments are those of Hosking and Wallis (1997, appendix). The module `shaped` has the density
and its derivatives.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._typing import Array, Frozen
from .base import EXTREME_VALUE_SHAPES
from .shape_transform import apply_shape
from .shaped import ShapedFamily, StandardLaw

_LOG_2, _LOG_3 = float(np.log(2)), float(np.log(3))

#: log Gamma(1 - s) / s = gamma + zeta(2) s / 2 + zeta(3) s^2 / 3 + ..., highest power first.
_LOG_GAMMA_SERIES = [*(special.zeta(k) / k for k in range(5, 1, -1)), np.euler_gamma]
#: Below this shape those five terms are exact to rounding, and Gamma(1 - s) - 1 cancels.
_SERIES_BELOW = 1e-3
#: No GEV has an L-skewness of 1 or -1. One within this of them is equal to them but for rounding.
_SKEWNESS_MARGIN = 1e-9
#: The steps in which Newton's method finds the shape to rounding, and the difference for slopes.
_NEWTON_STEPS, _DIFFERENCE = 6, 1e-5


class StandardGumbel(StandardLaw):
    """The standard Gumbel distribution, G(x) = exp(-exp(-x))."""

    # The information is infinite at shapes of -0.5 and below.
    tabulated_shapes = np.arange(-40, 151) / 100
    # The density is below 1e-9 outside this range.
    nodes = np.arange(-3.2, 40, 0.1)

    def loss(self, x: Array) -> tuple[Array, Array, Array]:
        tail = np.exp(-x)
        return x + tail, 1.0 - tail, tail

    def cdf(self, x: Array) -> Array:
        return np.exp(-np.exp(-x))

    def sf(self, x: Array) -> Array:
        return -np.expm1(-np.exp(-x))

    def ppf(self, p: Array) -> Array:
        return -np.log(-np.log(p))

    def isf(self, p: Array) -> Array:
        return -np.log(-np.log1p(-p))

    def normal_score(self, x: Array) -> Array:
        return special.ndtri_exp(-np.exp(-x))

    def mean(self, shape: Array) -> Array:
        """Return (Gamma(1 - shape) - 1) / shape, or inf for a shape of 1 or more."""
        small = np.abs(shape) < _SERIES_BELOW
        if np.count_nonzero(small):
            near_zero = apply_shape(np.polyval(_LOG_GAMMA_SERIES, shape), shape)
            return np.where(small, near_zero, self.mean(np.where(small, 0.5, shape)))
        return np.where(shape >= 1, np.inf, (special.gamma(1 - shape) - 1) / shape)

    def partial_moment(self, p: Array, shape: Array) -> Array:
        """Return the lower incomplete gamma function of order 1 - shape, at -log(1 - p)."""
        return special.gamma(1 - shape) * special.gammainc(1 - shape, -np.log1p(-p))

    def l_scale(self, shape: Array) -> Array:
        """Return Gamma(1 - shape) (2^shape - 1) / shape."""
        return special.gamma(1 - shape) * _LOG_2 * special.exprel(_LOG_2 * shape)

    def shape_of(self, l_skewness: Array, exact: bool) -> Array:
        """Invert `_l_skewness`, from the approximation of Hosking, Wallis and Wood (1985).

        The approximation is good to 0.001 for shapes within (-0.5, 0.5). If `exact`, Newton's
        method then refines it on log(1 + L-skewness), which is nearly linear in the shape.
        """
        if exact:
            l_skewness = np.where(np.abs(l_skewness) < 1 - _SKEWNESS_MARGIN, l_skewness, np.nan)
        c = 2 / (3 + l_skewness) - _LOG_2 / _LOG_3
        shape = -c * (7.8590 + 2.9554 * c)
        for _ in range(_NEWTON_STEPS if exact else 0):
            here = np.log1p(_l_skewness(shape))
            slope = (np.log1p(_l_skewness(shape + _DIFFERENCE)) - here) / _DIFFERENCE
            shape = shape - (here - np.log1p(l_skewness)) / slope
        return shape


def _l_skewness(shape: Array) -> Array:
    """Return the GEV's L-skewness, 2 (3^shape - 1) / (2^shape - 1) - 3."""
    return 2 * apply_shape(_LOG_3, shape) / apply_shape(_LOG_2, shape) - 3


class GEV(ShapedFamily):
    name = "gev"
    law = StandardGumbel()
    shapes = EXTREME_VALUE_SHAPES

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        location, scale, shape = self._unpack(params)
        return stats.genextreme(-shape, loc=location, scale=scale)

    def negative_to_scipy(self, params: Sequence[Array]) -> Frozen:
        from .reflected import genextreme_minima

        location, scale, shape = self._unpack(params)
        return genextreme_minima(-shape, loc=-location, scale=scale)


class Gumbel(GEV):
    name = "gumbel"
    nested_in = GEV.name

    def __init__(self, scale_link: str = "log") -> None:
        super().__init__(scale_link, fixed_shape=0.0)

    def options(self) -> dict[str, object]:
        return {"scale_link": self.links[1]}

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.gumbel_r(*params)
