"""The interface of a law for a pair of places, and the four laws behind the six models.

x1 and x2 are the pair's values, (pairs, blocks). They are on the standard Gumbel scale, unless the
law has a scale of its own. A law has one or more *dependence variables*, which a `Dependence` gives
as functions of the pair's lag and of the coefficients. `t` holds an array for each variable. The
arrays broadcast against each other and against x1, so a variable that is common to all pairs can
have a single entry.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from .._families import gaussian_pair, husler_reiss
from .._families.derivatives import Jet
from .._families.log_copula import LogCopula
from .._typing import Array
from . import extremal_gaussian, extremal_t
from .fields import GaussianField, RandomField, StormField
from .storms import LogGaussianStorms, PowerStorms

Variables = Sequence[Array]

#: The knots of the laws whose first variable is t = 1 - rho, as values of log t. They go beyond
#: t = 1 because a Bessel correlation can fall to -0.4.
_LOG_GAPS = np.log([
    1e-5, 1e-4, 5e-4, 2e-3, 6e-3, 0.015, 0.035, 0.07, 0.13,
    0.22, 0.35, 0.5, 0.66, 0.83, 1, 1.2, 1.45,
])  # fmt: skip


class Bivariate(ABC):
    """The law of the values at two places, given its dependence variables.

    `knots` are the values of the first variable at which a `Surrogate` tabulates the density, from
    near equality to the least dependence. They are placed by judgement: each knot makes the
    surrogate more accurate, and costs a pass over the pairs. `has_compiled_loops` says whether the
    loops of `compiled.py`, which are written for the Hüsler-Reiss law, compute this law's sums.
    """

    knots: Array
    has_compiled_loops = False
    is_max_stable = True

    def to_knots(self, first: Jet) -> Jet:
        """Return the first dependence variable on the scale of `knots`."""
        return first

    def own_scale(self, x: Array) -> tuple[Array, Array | float, Array | float]:
        """Return Gumbel values on the scale that the density takes, with two derivatives in x.

        A row is in many pairs, so any costly change of scale is made here, once for each row.
        """
        return x, 1.0, 0.0

    @abstractmethod
    def at_knots(self, x1: Array, x2: Array, *further: Array) -> Iterator[Array]:
        """Yield the log copula density, without derivatives, at each knot in turn.

        `further` holds the values of any dependence variables after the first.
        """

    @abstractmethod
    def log_copula(self, x1: Array, x2: Array, t: Variables) -> LogCopula:
        """Return the log copula density, with its derivatives in x1, x2 and every variable."""

    @abstractmethod
    def extremal_coefficient(self, t: Variables) -> Array:
        """Return what the F-madogram estimates: 1 for equal values, and 2 for independent ones.

        For a max-stable law that is V(1, 1).
        """

    def chi(self, level: Array, t: Variables) -> Array:
        """Return the chance that a place passes its quantile at `level` if the other does.

        Under a max-stable law, both stay below with the probability level^theta.
        """
        return 2 + np.expm1(self.extremal_coefficient(t) * np.log(level)) / (1 - level)

    @abstractmethod
    def field(self, t: Array) -> RandomField:
        """Return the joint law of some places.

        `t` holds each variable between every two of the places, (variables, places, places). Its
        values between a place and itself are ignored.
        """


def _off_diagonal(matrix: Array) -> Array:
    """Return a copy of the matrix with zeros on its diagonal."""
    return np.where(np.eye(len(matrix), dtype=bool), 0.0, matrix)


class HuslerReiss(Bivariate):
    """The law of the Smith, Brown-Resnick and geometric Gaussian models.

    Its one variable is t = log a, as in `_families/husler_reiss.py`. The knots are values of t.
    They are closest where the density changes fastest: at extremal coefficients from 1.5 to 2.
    """

    has_compiled_loops = True
    knots = np.log([
        0.02, 0.035, 0.06, 0.1, 0.17, 0.28, 0.45, 0.7, 1, 1.4,
        1.9, 2.5, 3.2, 4, 5, 6.3, 8, 10.5, 15, 25,
    ])  # fmt: skip

    def at_knots(self, x1: Array, x2: Array, *further: Array) -> Iterator[Array]:
        return husler_reiss.log_copula_values(x1, x2, each_a=np.exp(self.knots))

    def log_copula(self, x1: Array, x2: Array, t: Variables) -> LogCopula:
        c = husler_reiss.log_copula(x1, x2, np.exp(-x1), np.exp(-x2), t[0])
        return c._replace(t=c.t[None], x1_t=c.x1_t[None], x2_t=c.x2_t[None], t_t=c.t_t[None, None])

    def extremal_coefficient(self, t: Variables) -> Array:
        """Return 2 Phi(a / 2)."""
        return 2 * special.ndtr(np.exp(t[0]) / 2)

    def field(self, t: Array) -> RandomField:
        return StormField(LogGaussianStorms(_off_diagonal(np.exp(2 * t[0]))))


class _OfCorrelation(Bivariate):
    """A law whose first variable is t = 1 - rho, where rho is a correlation."""

    knots = _LOG_GAPS

    def to_knots(self, first: Jet) -> Jet:
        return first.log()


class ExtremalGaussian(_OfCorrelation):
    """The law of Schlather's model, whose one variable is t = 1 - rho."""

    def at_knots(self, x1: Array, x2: Array, *further: Array) -> Iterator[Array]:
        for t in np.exp(self.knots):
            yield extremal_gaussian.log_copula(*map(Jet.constant, (x1, x2, t[None, None]))).value

    def log_copula(self, x1: Array, x2: Array, t: Variables) -> LogCopula:
        return LogCopula.of(extremal_gaussian.log_copula(*Jet.variables([x1, x2, *t])))

    def extremal_coefficient(self, t: Variables) -> Array:
        """Return 1 + sqrt((1 - rho) / 2). At rho = 0 that is 1.71, so no pair is independent."""
        return 1 + np.sqrt(t[0] / 2)

    def field(self, t: Array) -> RandomField:
        return StormField(PowerStorms(_off_diagonal(t[0]), nu=1.0))


class ExtremalStudent(_OfCorrelation):
    """The extremal-t law. Its variables are t = 1 - rho, and log nu, which all pairs share."""

    def at_knots(self, x1: Array, x2: Array, *further: Array) -> Iterator[Array]:
        return extremal_t.log_copula_values(x1, x2, np.exp(self.knots), math.exp(further[0].item()))

    def log_copula(self, x1: Array, x2: Array, t: Variables) -> LogCopula:
        return extremal_t.log_copula(x1, x2, t[0], math.exp(t[1].item()))

    def extremal_coefficient(self, t: Variables) -> Array:
        """Return twice Student's function, on nu + 1 degrees, at sqrt((nu + 1) t / (2 - t))."""
        freedom = np.exp(t[1]) + 1
        return 2 * special.stdtr(freedom, np.sqrt(freedom * t[0] / (2 - t[0])))

    def field(self, t: Array) -> RandomField:
        return StormField(PowerStorms(_off_diagonal(t[0]), nu=np.exp(t[1, 0, 0])))


class GaussianPair(_OfCorrelation):
    """The Gaussian copula, whose one variable is t = 1 - rho. Its own scale is the normal one."""

    is_max_stable = False

    def own_scale(self, x: Array) -> tuple[Array, Array | float, Array | float]:
        return gaussian_pair.score_and_slopes(x)

    def at_knots(self, x1: Array, x2: Array, *further: Array) -> Iterator[Array]:
        return (gaussian_pair.log_copula_value(x1, x2, t) for t in np.exp(self.knots))

    def log_copula(self, x1: Array, x2: Array, t: Variables) -> LogCopula:
        return gaussian_pair.log_copula(x1, x2, t[0])

    def extremal_coefficient(self, t: Variables) -> Array:
        """Return m / (1 - m), where m is the mean of the larger of the two uniform values.

        1 - m is the chance that a third, independent normal value passes both scores. The two
        differences have the correlation (1 + rho) / 2, so Sheppard's formula gives that chance.
        """
        return 1 / (0.25 + np.arcsin(1 - t[0] / 2) / (2 * np.pi)) - 1

    def chi(self, level: Array, t: Variables) -> Array:
        """Return 1 - 2 T(z, sqrt(t / (2 - t))) / (1 - level), with Owen's T at the quantile z."""
        owen = special.owens_t(special.ndtri(level), np.sqrt(t[0] / (2 - t[0])))
        return 1 - 2 * owen / (1 - level)

    def field(self, t: Array) -> RandomField:
        return GaussianField(1 - _off_diagonal(t[0]))
