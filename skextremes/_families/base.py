"""The interface of a family of distributions, `FullFamily`, and helpers that families share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from .._parallel import slices
from .._typing import Array, Frozen
from .derivatives import Derivatives, Key
from .tail_mean import RAREST, tail_mean

#: Each row's expected information, by pair of predictors. A pair that is left out is zero.
Information = dict[Key, Array | float]


class Sums(NamedTuple):
    """The log-likelihood of one record, its gradient, and minus its Hessian, as plain floats.

    `row_scores()` works out each row's unweighted gradient, (parameters, rows).
    """

    value: float
    gradient: list[float]
    information: list[list[float]]
    row_scores: Callable[[], Array]


#: The least spread that a search starts from. Standardised values have a spread near 1.
LEAST_SPREAD = 1e-9
#: So many tails are integrated at once, which keeps their quantiles within a few megabytes.
_TAILS_AT_ONCE = 4096
LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
#: How much a predictor of each logarithmic kind of `FullFamily.units` rises with log(unit).
LOG_SLOPES = {"log-size": 1.0, "log10-size": 1 / float(np.log(10))}


class ShapeRange(NamedTuple):
    """Ranges of a shape parameter, each as (lower, upper).

    Attributes
    ----------
    bounded
        Outside this range the density is infinite at an end of the support, as is the likelihood.
    searched
        The solver keeps within this range. A fit that stops on either end has not converged.
    regular
        Within this range the estimate is asymptotically normal, so errors and tests are valid.
    plausible
        The prior of an integrated prediction is flat within this range, and zero outside it.
    infinite_mean : float
        The least shape at which the upper tail has no finite mean.
    """

    bounded: tuple[float, float]
    searched: tuple[float, float]
    regular: tuple[float, float]
    plausible: tuple[float, float] = (-1.0, 1.0)
    infinite_mean: float = 1.0

    @property
    def is_tail_index(self) -> bool:
        """Whether a positive shape is the power with which rare levels grow, as in the GEV."""
        return self.infinite_mean == 1


#: The ranges of the GEV and the GPD (Smith 1985). Their likelihood is also unbounded as the shape
#: grows without limit; no record supports a shape of 5. The plausible shapes have a bounded density
#: and a finite mean.
EXTREME_VALUE_SHAPES = ShapeRange((-1.0, np.inf), (-0.999, 5.0), (-0.5, np.inf))


class FullFamily(ABC):
    """A distribution, with derivatives in its *predictors*: its parameters on their link scales.

    Methods take a sequence of arrays, `params` or `predictors`, in the order of `parameters`. Those
    arrays broadcast against each other and against y. Every abstract method is needed, and a family
    that has them all works wherever a family can be chosen.

    Attributes
    ----------
    parameters : tuple of str
        The names of the parameters, which are also the keys of the derivatives. A built-in family
        has "location", "scale" and "shape", in that order, or some of them.
    links : tuple of str
        The link of each parameter, "identity" or "log".
    units : tuple of str
        How each predictor changes when y becomes center + unit * y. A "position" changes as y does,
        a "size" is multiplied by the unit, a "log-size" or "log10-size" has the logarithm of the
        unit added, and a "pure" number stays the same.
    positive, negative : bool
        Whether y must be positive, or must be negative. In either case `level` returns the
        logarithm of the absolute value of the quantile.
    of_excesses : bool
        Whether the family describes excesses over a threshold, and so only its own estimator can
        use it.
    nested_in : str or None
        The name of a family that has this one as a special case.
    relative_cost : float
        The rough time that `derivatives` takes, where the GEV's takes 1. It scales the work that
        trials of remedies count.
    shapes : ShapeRange
        The ranges of the shape. A family without a shape keeps the default.
    longest_identity_step : float
        The longest step that the solver may take in a predictor with an identity link.
    """

    name: str
    parameters: tuple[str, ...]
    links: tuple[str, ...]
    units: tuple[str, ...]
    positive: bool = False
    negative: ClassVar[bool] = False
    of_excesses: ClassVar[bool] = False
    nested_in: ClassVar[str | None] = None
    relative_cost: float = 1.0
    shapes: ShapeRange = ShapeRange((-np.inf, np.inf), (-np.inf, np.inf), (-np.inf, np.inf))
    longest_identity_step = np.inf

    @property
    def scale_index(self) -> int | None:
        """The position among `parameters` of the scale, if the family has one."""
        return self.parameters.index("scale") if "scale" in self.parameters else None

    @property
    def shape_index(self) -> int | None:
        """The position among `parameters` of the shape, if the family estimates one."""
        return self.parameters.index("shape") if "shape" in self.parameters else None

    @property
    def argument(self) -> object:
        """What a user passes to an estimator to choose this family."""
        return self.name

    def for_record(self, y: Array, center: float, unit: float) -> "FullFamily":
        """Return the family to fit to (y - center) / unit. A built-in one needs no change."""
        return self

    def to_units(self, center: Array, unit: Array) -> list[tuple[Array | float, Array | float]]:
        """Return, for each predictor, the shift and factor that take it to the user's units."""
        maps: dict[str, tuple[Array | float, Array | float]] = {
            kind: (slope * np.log(np.abs(unit)), 1.0)
            for kind, slope in LOG_SLOPES.items()
            if kind in self.units
        }
        maps |= {"position": (center, unit), "size": (0.0, np.abs(unit)), "pure": (0.0, 1.0)}
        return [maps[kind] for kind in self.units]

    def in_user_units(self) -> "FullFamily":
        """Return the family that takes y and the parameters as `to_units` leaves them."""
        return self

    def check_moments_and_scaling(self, by_moments: bool, is_scaled: bool) -> None:
        """Raise a ValueError if a fit asks for L-moments or a scaling that the family lacks."""
        return

    def linked(self, params: Sequence[Array]) -> list[Array]:
        """Return the predictors of these parameters: the inverse of `natural`."""
        return [
            np.log(p) if link == "log" else p for p, link in zip(params, self.links, strict=True)
        ]

    def natural(self, predictors: Sequence[Array] | Array) -> list[Array]:
        """Return the parameters that these predictors stand for, by undoing each link."""
        return [
            np.exp(eta) if link == "log" else eta
            for eta, link in zip(predictors, self.links, strict=True)
        ]

    @property
    def sign(self) -> float:
        """The sign that y must have, 1 or -1; or 0 if it may have either."""
        return float(self.positive - self.negative)

    def unbounded(self, y: Array) -> Array:
        """Map y onto the whole line, keeping its order: to sign log|y| if it has one sign."""
        return self.sign * np.log(np.abs(y)) if self.sign else y

    def from_unbounded(self, t: Array) -> Array:
        return self.sign * np.exp(self.sign * t) if self.sign else t

    def options(self) -> dict[str, object]:
        """Return the arguments with which `make_family` would make this family again."""
        return {}

    def constants(self) -> dict[str, float]:
        """Return the parameters that are fixed rather than estimated, by name."""
        return {}

    def with_hidden_ends(self, lower: bool, upper: bool) -> "FullFamily":
        """Return the family for a record whose least (`lower`) or largest values are censored.

        No exact value can then meet that end of the support and make the likelihood infinite, so a
        wider range of shapes may be allowed.
        """
        return self

    @abstractmethod
    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return the log density at y with its derivatives; not finite outside the support."""

    @abstractmethod
    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return the value that is exceeded with this probability, with its derivatives.

        If y must have one sign, they are those of the logarithm of the absolute value.
        """

    @abstractmethod
    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return Phi^-1(F(y)), the standard normal value as rare as y, with its derivatives."""

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """Return F(y) with its derivatives; not finite outside the support.

        By default it is found as Phi(q), where q is the normal score.
        """
        q = self.normal_scores(y, predictors)
        density = np.exp(-q.value * q.value / 2 - LOG_ROOT_2PI)
        return q.compose(special.ndtr(q.value), density, -q.value * density)

    def one_sided(self, y: Array, side: Array, predictors: Sequence[Array]) -> Derivatives | None:
        """Return the log-likelihood of rows that may be censored at y, with its derivatives.

        It is log f(y) where `side` is 0, log F(y) where it is -1, and log(1 - F(y)) where it is 1.
        This is a short cut for a family that can work out all three in one pass. Any other family
        returns None.
        """
        return None

    def sums(self, y: Array, weight: Array | None, predictors: list[float]) -> Sums | None:
        """Return the log-likelihood and derivatives of one record y (rows,) without covariates.

        This is a short cut for a family that can sum its `derivatives` in fewer calls of NumPy. Any
        other family returns None. A short record's time goes on those calls and not on arithmetic,
        which is why such a family has its formulas twice. `tests/model/test_lone_series.py` checks
        that the two forms agree.
        """
        return None

    @abstractmethod
    def fisher(self, predictors: Sequence[Array]) -> Information:
        """Return each row's expected information, with each pair in the order of `parameters`."""

    @abstractmethod
    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        """Return predictors to start a search from, each (series,), given y (series, values).

        The support must hold every value. The shape is `shape` if that is given, and otherwise no
        more than `heaviest`. For a single series, the predictors may be plain numbers.
        """

    # A family of excesses is never fitted by L-moments. Every other needs the next three methods.

    def for_lmoments(self, y: Array) -> Array:
        """Return the rising function of y, such as its logarithm, whose L-moments are matched."""
        return y

    def from_lmoments(self, moments: Array) -> Array:
        """Return the parameters (..., parameters) that have these L-moments (3, ...), or NaN."""
        raise NotImplementedError

    def match_records(self, moments: Array, uniform: Array) -> Array:
        """Return the parameters under which each simulated record has the L-moments `moments`.

        Each row of `uniform`, (records, n), holds sorted probabilities, and its record is the
        quantiles at those. `moments` is (3,), and the result is (records, parameters).
        """
        raise NotImplementedError

    @abstractmethod
    def logpdf(self, y: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def sf(self, y: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def ppf(self, p: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def isf(self, p: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def mean(self, params: Sequence[Array]) -> Array: ...

    # The mean of the upper tail. A family need define none of these, unless its tail is heavy.

    def shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return the mean beyond the value that is exceeded with probability p, which is positive.

        It is `closed_shortfall` where that has a value, and is otherwise found by quadrature.
        """
        p, *params = np.broadcast_arrays(p, *params)
        mean = np.where(self.tail_index(params) >= 1, np.inf, self.closed_shortfall(p, params))
        return fill_tails(np.where(np.isnan(p), np.nan, mean), self.integrate_tail, p, params)

    def closed_shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Return `shortfall` by a formula; NaN where there is none, or it would lose its digits."""
        return np.full(p.shape, np.nan)

    def integrate_tail(self, p: Array, params: Sequence[Array]) -> Array:
        """Return `shortfall` by quadrature. All the arrays have one shape."""
        return tail_mean(lambda q: self.isf(q, params), p, self.rarest(params))

    def tail_index(self, params: Sequence[Array]) -> Array:
        """Return the power of the return period with which rare levels grow, as the GEV's shape is.

        From 1 up the tail has no mean. It is 0 or less if the levels grow more slowly than any
        power.
        """
        return 0 * params[0]

    def rarest(self, params: Sequence[Array]) -> Array:
        """Return the least probability of exceedance at which `isf` can be relied on."""
        return np.full(params[0].shape, RAREST)

    @abstractmethod
    def to_scipy(self, params: Sequence[Array]) -> Frozen: ...

    def negative_to_scipy(self, params: Sequence[Array]) -> Frozen:
        """Return the SciPy distribution of -y. This default is right for a symmetric family."""
        return self.to_scipy([-params[0], *params[1:]])


def fill_tails(
    means: Array,
    integrate: Callable[[Array, Sequence[Array]], Array],
    p: Array,
    params: Sequence[Array],
) -> Array:
    """Replace each NaN in `means` by integrate(p, params), unless p or a parameter is NaN too.

    All the arrays have one shape.
    """
    wanted = np.flatnonzero(np.isnan(means) & ~np.isnan([p, *params]).any(axis=0))
    for part in slices(len(wanted), _TAILS_AT_ONCE):
        chosen = wanted[part]
        means.flat[chosen] = integrate(p.flat[chosen], [values.flat[chosen] for values in params])
    return means


def on_positive(y: Array, params: Sequence[Array], log_density: Array) -> Array:
    """Return the log density with -inf where y is not in (0, inf), unless the row has no fit."""
    return np.where(((y <= 0) | (y == np.inf)) & ~np.isnan(params[0]), -np.inf, log_density)


def mean_and_log_spread(y: Array, weight: Array | None) -> list[Array]:
    """Return each series' weighted mean and log standard deviation, given y (series, values)."""
    mean = np.average(y, axis=1, weights=weight)
    variance = np.average((y - mean[:, None]) ** 2, axis=1, weights=weight)
    return [mean, np.log(np.maximum(np.sqrt(variance), LEAST_SPREAD))]


def location_scale_level(predictors: Sequence[Array], standard: Array) -> Derivatives:
    """Return location + scale * standard, with derivatives in the location and the log scale."""
    location, log_scale = predictors
    excess = np.exp(log_scale) * standard
    known: dict[Key, Array | float] = {"location": 1.0, "scale": excess, ("scale", "scale"): excess}
    return Derivatives.of(("location", "scale"), location + excess, known)
