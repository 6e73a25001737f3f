"""The Pearson III distribution: a gamma law with any mean, standard deviation and skewness.

Those three are its location, scale and shape. Write z = (y - location) / scale, s = shape / 2,
a = 1 / s^2 and u = s z. Then a (1 + u) is gamma of order a, and z has the log density

    h = -z^2 D(u) - log(1 + u) - log(2 pi) / 2 - S(a),      D(u) = (u - log(1 + u)) / u^2,

where S is the error of Stirling's formula for log Gamma(a). In this form nothing cancels as the
shape passes through 0, the normal law. The L-moments are those of Hosking and Wallis (1997).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from .._typing import Array, Frozen
from .base import LOG_ROOT_2PI, FullFamily, ShapeRange
from .derivatives import Derivatives, differences
from .lmoments import solve_ratio
from .standard_gamma import NEARLY_NORMAL, deviance_ratio, quantile, stirling_error, tail
from .three_parameter import PARAMETERS, StandardForm, ThreeParameterFamily

#: The incomplete gamma function has no closed derivative in its order, so derivatives in the shape
#: are differences: of three points for a tail, and five for a level. These steps balance rounding
#: and truncation.
_TAIL_STEP, _LEVEL_STEP = 1.5e-4, 3e-3
_STENCIL = _TAIL_STEP * np.array([-1.0, 0.0, 1.0])
#: For a small shape, the L-skewness is the shape times this, 1 / sqrt(12 pi).
_SKEWNESS_SLOPE = float(1 / np.sqrt(12 * np.pi))
#: The quadrature's nodes, as normal scores. They integrate a smooth function of z to about 1e-9.
_SCORES = np.arange(-8, 8.1, 0.25)
#: Where 1 + u is below this, a level is too near the end of the support for its density or its tail
#: to keep twelve digits.
NEAR_THE_END = 1e-3

#: The largest |shape| that is bounded, searched, regular and plausible (see `ShapeRange`). Near the
#: end of the support the density goes as the distance to it raised to a - 1. So it is unbounded for
#: a < 1, and the information is infinite for a < 2 (Smith 1985).
_EXPOSED = (2.0, 1.998, float(np.sqrt(2)), 2.0)
#: Those four limits where censoring keeps every exact value from that end. At a shape of 6 half of
#: all values lie within 0.004 standard deviations of it, and the differences become inaccurate.
_HIDDEN = (np.inf, 6.0, np.inf, 6.0)


def _l_skewness(shape: Array) -> Array:
    """Return the L-skewness at a positive shape, 6 I(1/3; a, 2 a) - 3.

    I is the regularised incomplete beta function.
    """
    order = 4 / shape**2
    return 6 * special.betainc(order, 2 * order, 1 / 3) - 3


class StandardPearson(StandardForm):
    """The Pearson III distribution with a mean of 0 and a variance of 1."""

    # The information is infinite where |shape| is 1.41 or more.
    tabulated_shapes = np.arange(-120, 121, 2) / 100
    reach = 0.5

    def level(self, exceedance: Array, shape: Array | float) -> tuple[Array, Array, Array]:
        # The law of -z has the opposite shape.
        return differences(
            lambda skew: -quantile(exceedance, -skew), np.asarray(shape), _LEVEL_STEP
        )

    def quantiles(self, p: Array) -> Callable[[Array], Array]:
        return partial(quantile, p)

    def quadrature(self, shape: Array) -> tuple[Array, Array]:
        sign, mass = np.where(_SCORES > 0, -1.0, 1.0), np.exp(-(_SCORES**2) / 2)
        return sign * quantile(special.ndtr(sign * _SCORES), sign * shape), mass / mass.sum()

    def mean(self, shape: Array) -> Array:
        return 0 * shape

    def l_scale(self, shape: Array) -> Array:
        """Return Gamma(a + 1/2) / (sqrt(pi a) Gamma(a)), which is 1 / sqrt(pi) at a shape of 0."""
        order = 4 / np.maximum(shape**2, np.finfo(float).eps)
        return special.poch(order, 0.5) / np.sqrt(np.pi * order)

    def shape_of(self, l_skewness: Array, exact: bool) -> Array:
        """Take the shape as proportional to the L-skewness, and refine that if `exact`.

        The proportion holds to within 3% up to a shape of 3, and to 1e-6 near 0.
        """
        size = np.where(np.abs(l_skewness) < 1, np.abs(l_skewness), np.nan)
        shape = size / _SKEWNESS_SLOPE
        if exact:
            far = np.where(shape < NEARLY_NORMAL, np.nan, shape)
            shape = np.where(shape < NEARLY_NORMAL, shape, solve_ratio(_l_skewness, size, far))
        return np.sign(l_skewness) * shape


def _standard_density(z: Array, shape: Array | float) -> Derivatives:
    """Return the log density h of z, with its derivatives in z and the shape.

    Derivatives in s are twice those in the shape. With r = 1 / (1 + u), they are

        h_z  = -(z + s) r             h_s  = -z^3 D' - z r - S_s
        h_zz = (s^2 - 1) r^2          h_ss = -z^4 D'' + z^2 r^2 - S_ss
        h_zs = (z^2 - 1) r^2.
    """
    s = np.asarray(shape) / 2
    u, square = s * z, z * z
    (D, D_u, D_uu), (S, S_s, S_ss) = deviance_ratio(u), stirling_error(s)
    r = 1 / (1 + u)
    return Derivatives.of(
        ("z", "shape"),
        -square * D - np.log1p(u) - (LOG_ROOT_2PI + S),
        {
            "z": -(z + s) * r,
            "shape": -(z * (square * D_u + r) + S_s) / 2,
            ("z", "z"): (s * s - 1) * r * r,
            ("z", "shape"): (square - 1) * r * r / 2,
            ("shape", "shape"): (square * (r * r - square * D_uu) - S_ss) / 4,
        },
    )


def _log_tail(z: Array, shape: Array | float, sign: Array, h: Derivatives) -> Derivatives:
    """Return the log probability l of one tail of z, with its derivatives in z and the shape.

    The tail is below z where `sign` is 1, and above z where it is -1. `h` is the result of
    `_standard_density`. The slope of l in z is m = sign exp(h - l), so that l_zz = m (h_z - m) and
    l_zs = m (h_s - l_s). Derivatives in the shape alone are differences. Outside the support the
    value is NaN.
    """
    down, middle, up = np.log(tail(sign * z, sign * shape + np.multiply.outer(_STENCIL, sign)))
    m = sign * np.exp(h.value - middle)
    by_shape = (up - down) / (2 * _TAIL_STEP)
    return Derivatives.of(
        h.names,
        np.where(np.isnan(m), np.nan, middle),
        {
            "z": m,
            "shape": by_shape,
            ("z", "z"): m * (h["z"] - m),
            ("z", "shape"): m * (h["shape"] - by_shape),
            ("shape", "shape"): (up + down - 2 * middle) / _TAIL_STEP**2,
        },
    )


class PearsonIII(ThreeParameterFamily):
    """The Pearson III family. `hidden` holds the arguments of `FullFamily.with_hidden_ends`."""

    name = "pearson3"
    law = StandardPearson()
    relative_cost = 2.5

    def __init__(
        self,
        scale_link: str = "log",
        fixed_shape: float | None = None,
        hidden: tuple[bool, bool] = (False, False),
    ) -> None:
        super().__init__(scale_link, fixed_shape)
        self.hidden = hidden
        # A positive shape has a lower end, and a negative shape an upper one.
        positive, negative = (_HIDDEN if is_hidden else _EXPOSED for is_hidden in hidden)
        bounded, searched, regular, plausible = zip((-g for g in negative), positive, strict=True)
        self.shapes = ShapeRange(bounded, searched, regular, plausible, infinite_mean=np.inf)

    def options(self) -> dict[str, object]:
        return {**super().options(), "hidden": self.hidden}

    def with_hidden_ends(self, lower: bool, upper: bool) -> FullFamily:
        return type(self)(self.links[1], self.fixed_shape, (lower, upper))

    def _standardize(self, y: Array, predictors: Sequence[Array]) -> tuple[Array, Array | float]:
        """Return z = (y - location) / scale, and the shape."""
        location, eta, shape = self._unpack(predictors)
        return (y - location) / self._scale_and_log(eta)[0], shape

    def _through_z(self, f: Derivatives, z: Array, scale: Array) -> Derivatives:
        """Turn derivatives in z and the shape into ones in the location, log scale and shape.

        The slopes of z in the location and the log scale are -1 / scale and -z.
        """
        rate, mixed = 1 / scale, z * f["z", "z"] + f["z"]
        d = Derivatives.of(
            PARAMETERS,
            f.value,
            {
                "location": -rate * f["z"],
                "scale": -z * f["z"],
                "shape": f["shape"],
                ("location", "location"): rate * rate * f["z", "z"],
                ("location", "scale"): rate * mixed,
                ("location", "shape"): -rate * f["z", "shape"],
                ("scale", "scale"): z * mixed,
                ("scale", "shape"): -z * f["z", "shape"],
                ("shape", "shape"): f["shape", "shape"],
            },
        )
        return d.in_only(self.parameters)

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        z, shape = self._standardize(y, predictors)
        return self._with_jacobian(_standard_density(z, shape), z, predictors[1], 1.0)

    def _with_jacobian(self, f: Derivatives, z: Array, eta: Array, e: Array | float) -> Derivatives:
        """Return f - e log(scale) with derivatives in the predictors, given f's in z and shape.

        `eta` is the predictor of the scale. `e` is 1 where f is a log density of z, and 0 where it
        comes from a probability.
        """
        scale, log_scale = self._scale_and_log(eta)
        d = self._through_z(f, z, scale)
        d.value -= e * log_scale
        d["scale"] -= e
        return self._relink(d, scale)

    def one_sided(self, y: Array, side: Array, predictors: Sequence[Array]) -> Derivatives:
        """Work out the log density of every row, then put the log tail in the censored rows."""
        z, shape = self._standardize(y, predictors)
        f = _standard_density(z, shape)
        every_z, shapes, sides = np.broadcast_arrays(z, shape, side)
        is_open = sides != 0
        h = f.with_stack(f.stack[:, is_open])
        f.stack[:, is_open] = _log_tail(every_z[is_open], shapes[is_open], -sides[is_open], h).stack
        return self._with_jacobian(f, z, predictors[1], side == 0)

    def _nearer_tail(self, y: Array, predictors: Sequence[Array]) -> tuple[Derivatives, Array]:
        """Return F(y) with its derivatives, and a mask of the values that are above the mean.

        For those values the result is F(y) - 1, which keeps its digits in the upper tail.
        """
        z, shape = self._standardize(y, predictors)
        sign = np.where(z > 0, -1.0, 1.0)
        log_tail = _log_tail(z, shape, sign, _standard_density(z, shape))
        signed = sign * np.exp(log_tail.value)
        below = log_tail.compose(signed, signed, signed)
        return self._with_jacobian(below, z, predictors[1], 0.0), z > 0

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        below, is_high = self._nearer_tail(y, predictors)
        below.value += is_high
        return below

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Apply the chain rule through F: with Phi(q) = F, q' = 1 / phi(q) and q'' = q q'^2."""
        below, is_high = self._nearer_tail(y, predictors)
        score = np.where(is_high, -1, 1) * special.ndtri(np.abs(below.value))
        slope = np.exp(score * score / 2 + LOG_ROOT_2PI)
        return below.compose(score, slope, score * slope * slope)

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        z, s = (y - location) / scale, np.asarray(shape) / 2
        u = s * z
        h = -z * z * deviance_ratio(u)[0] - np.log1p(u) - LOG_ROOT_2PI - stirling_error(s)[0]
        return np.where((u <= -1) | np.isinf(z), -np.inf, h - np.log(scale))

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return tail((y - location) / scale, shape)

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return tail((location - y) / scale, -shape)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return location + scale * quantile(p, shape)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        location, scale, shape = self._unpack(params)
        return location - scale * quantile(p, -shape)

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return location + scale (1 + u) exp(h) / p, with u and h at the level.

        That holds because -z exp(h) is the derivative of (1 + u) exp(h).
        """
        location, scale, shape = self._unpack(params)
        level = self.isf(p, params)
        room = 1 + shape / 2 * (level - location) / scale
        excess = scale * scale * room * np.exp(self.logpdf(level, params)) / p
        return np.where(room > NEAR_THE_END, location + excess, np.nan)

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        location, scale, shape = self._unpack(params)
        return stats.pearson3(shape, loc=location, scale=scale)
