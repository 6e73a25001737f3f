"""The generalised logistic distribution, F(y) = 1 / (1 + (1 + shape z)^(-1 / shape)).

It is the standard for floods in the United Kingdom. The location is its median, and Hosking's k is
minus the shape. The moments are those of Hosking and Wallis (1997, appendix).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._typing import Array, Frozen
from .base import ShapeRange
from .shaped import ShapedFamily, StandardLaw

#: (t / sin(t) - 1) / t^2 as a series in t^2, highest power first.
_SERIES = [127 / 604800, 31 / 15120, 7 / 360, 1 / 6]
#: Below this shape those four terms are exact to rounding, and the closed form cancels.
_SERIES_BELOW = 1e-2
#: SciPy's kappa has no quantile at k = 0 for a negative h. This k gives it to 1e-8; a smaller one
#: loses more to rounding.
_NEAR_ZERO = 1e-9


class StandardLogistic(StandardLaw):
    """The standard logistic distribution, G(x) = 1 / (1 + exp(-x))."""

    # The information is infinite where |shape| is 0.5 or more.
    tabulated_shapes = np.arange(-40, 41) / 100
    # At |shape| = 0.4 its integrand falls as exp(-|x| / 5), and is 1e-5 at the ends of this range.
    nodes = np.arange(-60, 60, 0.1)

    def loss(self, x: Array) -> tuple[Array, Array, Array]:
        """Use the facts that the density is G (1 - G), and that 2 G - 1 = tanh(x / 2)."""
        size = np.abs(x)
        loss = size + 2 * np.log1p(np.exp(-size))
        return loss, np.tanh(x / 2), 2 * np.exp(-loss)

    def cdf(self, x: Array) -> Array:
        return special.expit(x)

    def sf(self, x: Array) -> Array:
        return special.expit(-x)

    def ppf(self, p: Array) -> Array:
        return special.logit(p)

    def isf(self, p: Array) -> Array:
        return -special.logit(p)

    def normal_score(self, x: Array) -> Array:
        return -np.sign(x) * special.ndtri_exp(special.log_expit(-np.abs(x)))

    def mean(self, shape: Array) -> Array:
        """Return pi / sin(pi shape) - 1 / shape, or an infinity where |shape| is 1 or more."""
        t = np.pi * shape
        with np.errstate(all="ignore"):
            closed = np.where(np.abs(shape) >= 1, shape * np.inf, np.pi / np.sin(t) - 1 / shape)
        series = np.pi * t * np.polyval(_SERIES, t * t)
        return np.where(np.abs(shape) < _SERIES_BELOW, series, closed)

    def partial_moment(self, p: Array, shape: Array) -> Array:
        """Return the incomplete beta function B(p; 1 - shape, 1 + shape)."""
        return special.betainc(1 - shape, 1 + shape, p) * special.beta(1 - shape, 1 + shape)

    def l_scale(self, shape: Array) -> Array:
        """Return pi shape / sin(pi shape)."""
        return 1 / np.sinc(shape)

    def shape_of(self, l_skewness: Array, exact: bool) -> Array:
        """Return the L-skewness itself, which in this family equals the shape."""
        return np.where(np.abs(l_skewness) < 1, l_skewness, np.nan)


class GeneralizedLogistic(ShapedFamily):
    name = "generalized-logistic"
    law = StandardLogistic()
    # Near the end of the support, whichever side that is, the density goes as the distance to it
    # raised to 1 / |shape| - 1. So the GEV's limits for a negative shape hold on both sides.
    shapes = ShapeRange(bounded=(-1.0, 1.0), searched=(-0.999, 0.999), regular=(-0.5, 0.5))

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        """Return a kappa distribution with h = -1. SciPy's ``genlogistic`` is another law."""
        from scipy import stats

        location, scale, shape = self._unpack(params)
        k = np.where(shape == 0, _NEAR_ZERO, -shape)
        return stats.kappa4(-1, k, loc=location, scale=scale)
