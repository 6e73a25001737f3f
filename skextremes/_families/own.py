"""A user's own family, and the numerical methods that complete it for fitting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
from scipy import special

from .._checks import check_choice, show
from .._optimize.roots import find_crossings
from .._typing import Array, Frozen
from .base import FullFamily, Information, fill_tails
from .derivatives import Derivatives, central_differences
from .tail_mean import local_gpd

#: The step of central differences in a standardised predictor. The errors of truncation and of
#: rounding in a second derivative are then both near 1e-8.
_STEP = 2e-4
#: A second difference above this shows that the function bends too much within one step, as it does
#: near an end of the support. The step is then cut, by at most the factor that follows each time.
_LARGEST_BEND, _LARGEST_CUT, _MOST_CUTS = 1e-6, 1 / 64, 8
#: A quantile is sought in a logarithm or an inverse sinh, where no double lies beyond the first
#: number. The second is the tolerance, which must be fine because quantiles are differenced.
_FARTHEST, _TOLERANCE = 700.0, 1e-10
#: Points in that scale among which one inside the support is looked for, the central ones first.
_PROBES = np.array([0.0, *(sign * t for t in np.geomspace(0.1, 40, 30) for sign in (1, -1))])
#: The Gauss-Hermite rule in the normal score that averages over a row's distribution.
_SCORES, _MASSES = special.roots_hermitenorm(12)
#: The methods of a family must agree with each other to this relative error.
_AGREEMENT = 1e-3
#: The normal scores at which they are compared, out to probabilities near 0.001 and 0.999. None is
#: that of a round probability, where a spliced density might jump.
_CHECKED = np.array([-3.1, -2.3, -1.3, 0.05, 1.3, 2.3, 3.1])
#: The density is compared with the slope of the cdf over this share of the nearer tail, which is
#: small enough for the curvature to cost about 1e-6.
_SHARE_OF_TAIL = 2e-3
#: Quantiles that lie closer than this, relative to their size, are too near an end to be compared.
_RESOLVED = 1e-6
#: At this probability of exceedance, 1 - cdf still has seven digits.
_RAREST_COMPLEMENT = 1e-9


class Family(ABC):
    """The base class of a distribution of your own.

    A subclass names its parameters and their links, and defines `logpdf`, `cdf` and `start`. An
    instance then goes wherever the name of a family does: as the ``family`` of
    `~skextremes.DistributionRegressor` and `~skextremes.GAMLSSSpline`, or among the ``margins`` of
    `~skextremes.KernelWeightedCopula`. Quantiles and derivatives are found numerically, unless you
    define them too. `fit` checks that the methods agree with each other.

    Each method is given ``params``, a list with an array for each parameter, in the order of
    ``parameters``. Those arrays and the first argument all have one shape, which the result must
    have too. The support is where `logpdf` is finite. Outside it `cdf` and `sf` may return
    anything, and NumPy's warnings are silenced.

    Read more in the :doc:`user guide </own-family>`.

    Attributes
    ----------
    parameters : tuple of str
        The names of the parameters. An estimator's ``location``, ``scale`` and ``shape`` give
        covariates to the parameters that have those names, and its ``covariates`` to any other.
    links : tuple of str
        For each parameter, ``"log"`` if it is positive, and otherwise ``"identity"``. Covariates
        act on that scale.
    positive : bool
        Whether every value is positive; by default False. With ``minima=True`` a positive family
        describes ``y``, and any other family describes ``-y``: its parameters, even one named
        ``location``, are then those of ``-y``.

    See Also
    --------
    skextremes.DistributionRegressor : Fit a family, with covariates for its parameters.

    Notes
    -----
    Such a family has no L-moments, no rule for ``scaling`` and no SciPy counterpart, and asking for
    them raises an error. To save a model with pickle, define the class in a module that can be
    imported when the model is opened.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import DistributionRegressor
    >>> from skextremes.datasets import load_uccle
    >>> from skextremes.families import Family
    >>> class Frechet(Family):
    ...     parameters, links, positive = ("scale", "index"), ("log", "log"), True
    ...
    ...     def cdf(self, y, params):
    ...         scale, index = params
    ...         return np.exp(-((y / scale) ** -index))
    ...
    ...     def logpdf(self, y, params):
    ...         scale, index = params
    ...         return np.log(index / y) - index * np.log(y / scale) - (y / scale) ** -index
    ...
    ...     def start(self, y):
    ...         return np.median(y), 2.0
    >>> model = DistributionRegressor(family=Frechet()).fit(None, load_uccle().target)
    >>> model.param_names_.tolist(), model.params_.round(1).tolist()
    (['scale', 'index'], [28.0, 3.2])
    """

    parameters: tuple[str, ...]
    links: tuple[str, ...]
    positive: bool = False

    def __repr__(self) -> str:
        # Tests tell families apart by this text, so it shows even the private numbers.
        shown = {k: v for k, v in vars(self).items() if k[0] != "_" or np.isscalar(v)}
        arguments = (f"{name}={value!r}" for name, value in shown.items())
        return f"{type(self).__name__}({', '.join(arguments)})"

    @abstractmethod
    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        """Compute the logarithm of the density.

        Parameters
        ----------
        y : ndarray
            The values at which to compute it.
        params : list of ndarray
            The parameters at each value.

        Returns
        -------
        log_density : ndarray
            The log density at each value. It must be minus infinity or NaN outside the support.
        """

    @abstractmethod
    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        """Compute the distribution function.

        Parameters
        ----------
        y : ndarray
            The values at which to compute it.
        params : list of ndarray
            The parameters at each value.

        Returns
        -------
        probability : ndarray
            The probability of a value no greater than ``y``.
        """

    @abstractmethod
    def start(self, y: Array) -> Sequence[float]:
        """Guess the parameters, for the search to start from.

        Parameters
        ----------
        y : ndarray of shape (n_values,)
            The values of a record. Censored ones are replaced by rough guesses.

        Returns
        -------
        params : sequence of float
            A value for each parameter. They may be rough, but must put every value in the support.
        """

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        """Compute the probability of exceedance.

        The default is ``1 - cdf``. Define it if you need probabilities below about 1e-10, where
        that difference runs out of digits.

        Parameters
        ----------
        y : ndarray
            The values at which to compute it.
        params : list of ndarray
            The parameters at each value.

        Returns
        -------
        probability : ndarray
            The probability of a value greater than ``y``.
        """
        return 1 - self.cdf(y, params)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        """Compute quantiles.

        The default inverts `cdf` numerically. A formula makes intervals several times faster.

        Parameters
        ----------
        p : ndarray
            The probabilities of not being exceeded.
        params : list of ndarray
            The parameters at each probability.

        Returns
        -------
        quantiles : ndarray
            The values that are not exceeded with probability ``p``.
        """
        return CompletedFamily(self).invert(np.asarray(p, dtype=float), params, sign=-1.0)

    def derivatives(self, y: Array, params: Sequence[Array]) -> tuple[Array, Array]:
        """Differentiate the log density in the parameters, each on the scale of its link.

        The default takes central differences of `logpdf`. Formulas make large fits faster.

        Parameters
        ----------
        y : ndarray
            The values at which to compute it.
        params : list of ndarray
            The parameters at each value.

        Returns
        -------
        gradient : ndarray of shape (n_parameters, ...)
            The first derivatives, each of the shape of ``y``. For a parameter with a log link they
            are in its logarithm.
        hessian : ndarray of shape (n_parameters, n_parameters, ...)
            The second derivatives.
        """
        family = CompletedFamily(self)
        found = family.differenced(family.logpdf, y, family.linked(params))
        return found.gradient, found.hessian

    def mean(self, params: Sequence[Array]) -> Array:
        """Compute the mean.

        There is no default, because a numerical integral cannot tell whether the mean is finite.

        Parameters
        ----------
        params : list of ndarray
            The parameters of each distribution.

        Returns
        -------
        mean : ndarray
            The mean under each set of parameters.
        """
        raise ValueError(
            f"The family {self!r} has no mean. Define one, or use the median, ppf(0.5)."
        )


@dataclass(eq=False)
class CompletedFamily(FullFamily):
    """A user's `Family`, with all that fitting needs.

    A built-in family is fitted to standardised y, and its parameters follow from a change of units.
    Nothing is known here of how the parameters depend on the units. So this class takes y back to
    the user's units, as center + unit y, and standardises each predictor on its own:

        the user's predictor = offset + step * the standardised predictor,

    where `offset` is the user's start. If `offset` is None nothing is standardised, and `center`
    and `unit` only say where the search for a quantile begins.
    """

    own: Family
    fixed_shape: float | None = None
    center: float = 0.0
    unit: float = 1.0
    offset: Array | None = None
    step: Array | None = None

    # A step of 1 in a standardised predictor changes the log density of a row by about 1.
    longest_identity_step = 1.0

    def __post_init__(self) -> None:
        own = self.own
        self.name, self.positive = repr(own), bool(own.positive)
        _check_declaration(own)
        is_fixed = [name == "shape" and self.fixed_shape is not None for name in own.parameters]
        #: The positions of the estimated parameters among the user's.
        self.free = np.flatnonzero(np.logical_not(is_fixed))
        self.parameters = tuple(own.parameters[k] for k in self.free)
        self.links = tuple(own.links[k] for k in self.free)
        self.units = ("pure",) * len(self.free)
        self.relative_cost = 1.0 + len(self.free) * (len(self.free) + 1)  # the points differenced

    @property
    def scale_index(self) -> int | None:
        """A parameter counts as the scale if it is so named and has a log link."""
        index = super().scale_index
        return index if index is not None and self.links[index] == "log" else None

    @property
    def shape_index(self) -> None:
        """What is known of the built-in shapes, such as their bounds, need not hold of this one."""

    @property
    def argument(self) -> Family:
        return self.own

    def options(self) -> dict[str, object]:
        names = "own", "fixed_shape", "center", "unit", "offset", "step"
        return {name: getattr(self, name) for name in names}

    def constants(self) -> dict[str, float]:
        return {} if self.fixed_shape is None else {"shape": self.fixed_shape}

    def _defines(self, method: str) -> bool:
        return getattr(type(self.own), method) is not getattr(Family, method)

    # Units

    def for_record(self, y: Array, center: float, unit: float) -> Self:
        plain = replace(self, own=deepcopy(self.own), center=center, unit=unit)
        with np.errstate(all="ignore"):
            offset = np.array(plain.linked(plain.own_start(y)))
            if len(outside := y[~np.isfinite(plain.logpdf(y, plain.natural(offset)))]):
                raise ValueError(
                    f"The start of {self.name} must give every value a positive density, but "
                    f"{np.round(plain.natural(offset), 4).tolist()} gives none to {outside[0]:g}."
                )
            # The step of an identity link is the parameter's standard error from one value.
            is_log = np.array(self.links) == "log"
            rough = np.where(is_log, 1.0, np.maximum(np.abs(offset), max(unit, 1.0)))
            trial = replace(plain, offset=offset, step=rough)
            scores = trial.differenced(trial.logpdf, (y - center) / unit, 0 * offset).gradient
            typical = np.sqrt(np.nanmean(scores * scores, axis=1))
            standard = replace(trial, step=rough / np.where(is_log | ~(typical > 0), 1.0, typical))
            _check_agreement(standard)
        return standard

    def to_units(self, center: Array, unit: Array) -> list[tuple[Array | float, Array | float]]:
        assert self.offset is not None and self.step is not None
        return list(zip(self.offset.tolist(), self.step.tolist(), strict=True))

    def in_user_units(self) -> Self:
        return replace(self, offset=None, step=None)

    def own_params(self, params: Sequence[Array]) -> list[Array]:
        """Return all the parameters as the user's methods take them."""
        values = list(params)
        if self.offset is not None and self.step is not None:
            scaled = zip(params, self.links, self.offset, self.step, strict=True)
            values = [p * np.exp(a) if link == "log" else a + b * p for p, link, a, b in scaled]
        if self.fixed_shape is not None:
            values.insert(self.own.parameters.index("shape"), np.array(self.fixed_shape))
        return values

    def _own_values(self, y: Array) -> Array:
        return y if self.offset is None else self.center + self.unit * y

    def _from_own_values(self, values: Array) -> Array:
        return values if self.offset is None else (values - self.center) / self.unit

    def _at(self, t: Array) -> Array:
        """Map the whole line onto the possible values of y, with 0 at the middle of the record."""
        standard = np.exp(t) if self.positive else np.sinh(t)
        return standard if self.offset is not None else self.center + self.unit * standard

    # The distribution

    def _call(self, method: str, at: Array, params: Sequence[Array]) -> Array:
        """Call a method of the user's family on arrays of one shape, and return a new array."""
        arrays = np.broadcast_arrays(at, *self.own_params(params))
        first, *own = (np.atleast_1d(values) for values in arrays)
        with np.errstate(all="ignore"):
            result = np.array(getattr(self.own, method)(first, own), dtype=float)
        if result.shape != first.shape:
            raise ValueError(
                f"{method} of {self.name} must return an array of the shape of its first argument, "
                f"{first.shape}; got {result.shape}."
            )
        return result.reshape(arrays[0].shape)

    def _is_impossible(self, y: Array) -> Array:
        return np.isinf(y) | (self.positive & (y <= 0))

    def logpdf(self, y: Array, params: Sequence[Array]) -> Array:
        density = self._call("logpdf", self._own_values(y), params)
        is_outside = (np.isnan(density) | self._is_impossible(y)) & _are_known(y, params)
        return np.where(is_outside, -np.inf, density) + (self.offset is not None) * np.log(
            self.unit
        )

    def cdf(self, y: Array, params: Sequence[Array]) -> Array:
        return self._tail("cdf", y, params)

    def sf(self, y: Array, params: Sequence[Array]) -> Array:
        return self._tail("sf", y, params)

    def _tail(self, method: str, y: Array, params: Sequence[Array]) -> Array:
        """Return "cdf" or "sf". Beyond the support it is 0 or 1, whatever the formula gives."""
        chance = np.array(np.clip(self._call(method, self._own_values(y), params), 0.0, 1.0))
        is_outside = (np.isnan(chance) | (self.logpdf(y, params) == -np.inf)) & _are_known(
            y, params
        )
        if is_outside.any():
            y, *params = (values[is_outside] for values in np.broadcast_arrays(y, *params))
            chance[is_outside] = self._tail_outside(method, y, params, chance[is_outside])
        return chance

    def _tail_outside(self, method: str, y: Array, params: list[Array], formula: Array) -> Array:
        """Return "cdf" or "sf" at values of no density, by probing for the support on each side.

        The `formula` stands only in a gap of the support, or where no support is found.
        """
        is_below, is_above = y == np.inf, self._is_impossible(y) & (y < np.inf)
        is_certain = is_below if method == "cdf" else is_above  # the same array, updated in place
        for probe in self._at(_PROBES):
            # If the formula contradicts what was found on one side, the other side is probed too.
            is_open = np.where(
                np.abs(formula - is_certain) > 0, ~(is_below & is_above), ~(is_below | is_above)
            )
            if not len(rows := np.flatnonzero(is_open & ~self._is_impossible(y))):
                break
            is_in = np.isfinite(self.logpdf(probe, [values[rows] for values in params]))
            is_below[rows] |= is_in & (probe < y[rows])
            is_above[rows] |= is_in & (probe > y[rows])
        return np.where(is_below == is_above, formula, is_certain)

    def ppf(self, p: Array, params: Sequence[Array]) -> Array:
        if self._defines("ppf"):
            return self._from_own_values(self._call("ppf", p, params))
        return self.invert(p, params, sign=-1.0)

    def isf(self, p: Array, params: Sequence[Array]) -> Array:
        if self._defines("ppf") and not self._defines("sf"):
            return self.ppf(1 - p, params)
        return self.invert(p, params, sign=1.0)

    def invert(self, p: Array, params: Sequence[Array], sign: float) -> Array:
        """Find the value that has the probability p above it, or below it if `sign` is -1."""
        shape = np.broadcast_shapes(np.shape(p), *map(np.shape, params))
        p, *params = (np.broadcast_to(values, shape).ravel() for values in (p, *params))
        # Each is sought from its nearer tail, where the logarithm of the probability is steep.
        side = np.where(p > 0.5, -sign, sign)
        tail = np.maximum(np.minimum(p, 1 - p), np.finfo(float).tiny)

        def excess(t: Array, rows: Array) -> Array:
            y, own, chance = self._at(t), [values[rows] for values in params], np.empty(len(t))
            for method, chosen in (("sf", side[rows] > 0), ("cdf", side[rows] < 0)):
                if chosen.any():
                    chance[chosen] = self._tail(method, y[chosen], [v[chosen] for v in own])
            return side[rows] * np.log(tail[rows] / chance)

        with np.errstate(all="ignore"):
            t = find_crossings(excess, np.zeros(len(p)), 1.0, _FARTHEST, _TOLERANCE)
            if (is_end := (p == 0) | (p == 1)).any():
                # Where the density goes on, the probability has only run out of digits.
                goes_on = np.isfinite(self.logpdf(self._at(t + side / 100), params))
                t = np.where(is_end & goes_on, side * np.inf, t)
            return np.where((p < 0) | (p > 1), np.nan, self._at(t)).reshape(shape)

    def mean(self, params: Sequence[Array]) -> Array:
        return self._from_own_values(self.own.mean(np.broadcast_arrays(*self.own_params(params))))

    def shortfall(self, p: Array, params: Sequence[Array]) -> Array:
        """Leave it to the quadrature to find a tail without a mean, as no index is known."""
        p, *params = np.broadcast_arrays(p, *params)
        return fill_tails(np.full(p.shape, np.nan), self.integrate_tail, p, params)

    def tail_index(self, params: Sequence[Array]) -> Array:
        """Return the local index of the rarest quantiles, which is NaN if the support has ended."""
        params = np.broadcast_arrays(*params)
        return local_gpd(lambda q: self.isf(q, params), self.rarest(params))[0]

    def rarest(self, params: Sequence[Array]) -> Array:
        """Trust the far tail only where the user's own `sf` is seen to keep its digits there."""
        far = super().rarest(params)
        is_kept = self._defines("sf") and np.isclose(
            self.sf(self.isf(far, params), params), far, _AGREEMENT, 0
        )
        return np.where(is_kept, far, _RAREST_COMPLEMENT)

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        self._lacks("SciPy counterpart", "Use the distribution's own logpdf, cdf, ppf and rvs.")

    def negative_to_scipy(self, params: Sequence[Array]) -> Frozen:
        return self.to_scipy(params)

    def check_moments_and_scaling(self, by_moments: bool, is_scaled: bool) -> None:
        if by_moments:
            self._lacks("L-moments, which method='lmoments' needs", "Use method='mle'.")
        if is_scaled:
            self._lacks("rule for scaling", "Give those columns to the parameters that they move.")

    def _lacks(self, what: str, advice: str) -> NoReturn:
        raise ValueError(f"The family {self.name} has no {what}. {advice}")

    # Derivatives in the predictors

    def differenced(
        self,
        function: Callable[[Array, Sequence[Array]], Array],
        at: Array,
        predictors: Sequence[Array] | Array,
        order: int = 2,
    ) -> Derivatives:
        """Differentiate function(at, parameters) in the predictors, by central differences."""
        shape = np.broadcast_shapes(np.shape(at), *map(np.shape, predictors))
        at, *flat = (np.broadcast_to(values, shape).ravel() for values in (at, *predictors))
        point, rows = np.array(flat), np.arange(len(at))
        step, result = np.full(point.shape, _STEP), Derivatives.empty(self.parameters, at.shape)

        def of_predictors(moved: Array) -> Array:
            return function(at[rows], self.natural(list(moved)))

        for _ in range(_MOST_CUTS):
            jet = central_differences(of_predictors, point[:, rows], step, order)
            result.stack[:, rows] = jet.named(self.parameters).stack
            bend = np.abs(np.einsum("iin->in", jet.hessian)) * step * step
            # A step in two predictors together may leave the support, though neither does alone.
            leaves = ~np.isfinite(jet.hessian).all(axis=(0, 1)) | ~np.isfinite(jet.gradient).all(0)
            again = np.isfinite(jet.value) & (leaves | (bend > _LARGEST_BEND).any(axis=0))
            if not again.any():
                break
            cut = np.where(leaves, _LARGEST_CUT, np.clip(_STEP / np.sqrt(bend), _LARGEST_CUT, 1))
            rows, step = rows[again], (step * cut)[:, again]
        return result.with_stack(result.stack.reshape(-1, *shape))

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        if not self._defines("derivatives") or self.step is None:
            return self.differenced(self.logpdf, y, predictors)
        params = self.natural(predictors)
        values, *own = np.broadcast_arrays(self._own_values(y), *self.own_params(params))
        gradient, hessian = self.own.derivatives(values, own)
        result = Derivatives.of(self.parameters, self.logpdf(y, params), {})
        for a, i, first in zip(self.parameters, self.free, self.step, strict=True):
            result[a] = first * gradient[i]
            for b, j, second in zip(self.parameters, self.free, self.step, strict=True):
                result[a, b] = first * second * hessian[i][j]
        return result

    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Derivatives:
        with np.errstate(all="ignore"):
            return self.differenced(
                lambda p, params: self.unbounded(self.isf(p, params)), exceedance, predictors
            )

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        def scores(y: Array, params: Sequence[Array]) -> Array:
            below = self.cdf(y, params)
            if not self._defines("sf"):
                return special.ndtri(below)
            return np.where(below < 0.5, special.ndtri(below), -special.ndtri(self.sf(y, params)))

        return self.differenced(scores, y, predictors)

    def probability(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self.differenced(self.cdf, y, predictors)

    def fisher(self, predictors: Sequence[Array]) -> Information:
        """Average the products of the scores over each row's distribution, by quadrature."""
        spread = [np.asarray(eta)[..., None] for eta in predictors]
        y = self.ppf(special.ndtr(_SCORES), self.natural(spread))
        d = self.differenced(self.logpdf, y, spread, order=1)
        masses = _MASSES / _MASSES.sum()
        return {
            (a, b): np.nan_to_num(d[a] * d[b], posinf=0, neginf=0) @ masses for a, b in d.pairs()
        }

    def own_start(self, values: Array) -> list[Array]:
        """Return the user's guess at the estimated parameters, from values in the user's units."""
        given = self.own.start(values.copy())
        guess = np.atleast_1d(np.array(given))
        if guess.shape != (len(self.own.links),) or guess.dtype.kind not in "fiu":
            raise ValueError(
                f"The start of {self.name} must be a number for each of {self.own.parameters}, in "
                f"that order; got {show(given)}."
            )
        return list(guess[self.free].astype(float))

    def start(
        self, y: Array, weight: Array | None, shape: float | None, heaviest: float
    ) -> list[Array]:
        """Take the user's start for each series. Where that is not a number, take the record's."""
        with np.errstate(all="ignore"):
            guesses = [self.linked(self.own_start(self._own_values(series))) for series in y]
            standard = (np.array(guesses) - self.offset) / self.step
        return list(np.where(np.isfinite(standard), standard, 0.0).T)


def _are_known(y: Array, params: Sequence[Array]) -> Array:
    """Mark the points where neither the value nor any parameter is NaN."""
    return ~np.isnan(y) & ~np.isnan(sum(np.abs(values) for values in params))


def _check_declaration(family: Family) -> None:
    """Refuse names and links of parameters that cannot be used."""
    names: Any = getattr(family, "parameters", None)
    links: Any = getattr(family, "links", None)
    are_names = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
    if not (are_names and 0 < len(names) == len(set(names) - {"scaling", "threshold"})):
        raise ValueError(
            f"parameters of {family!r} must be a tuple of distinct names, other than 'scaling' and "
            f"'threshold'; got {show(names)}."
        )
    if not isinstance(links, tuple | list) or len(links) != len(names):
        raise ValueError(
            f"links of {family!r} must be a tuple with one for each of {names}; got {show(links)}."
        )
    for link in links:
        check_choice(f"Each of the links of {family!r}", link, ("identity", "log"))


def _check_agreement(family: CompletedFamily) -> None:
    """Refuse a family whose methods describe different distributions.

    A fit uses the density and its levels use the distribution function, so a slip in either would
    otherwise give wrong levels in silence. They are compared at the start, and a little way off it,
    since a start such as a shape of 0 can hide a term.
    """
    p = special.ndtr(_CHECKED)
    dp = _SHARE_OF_TAIL * np.minimum(p, 1 - p)
    is_central = np.abs(_CHECKED) < 2  # Nearer an end, differences are too rough to judge by.
    for move in (0.0, 0.1):
        predictors = [np.full(len(p), move)] * len(family.parameters)
        params = family.natural(predictors)
        below, y, above = (family.invert(at, params, -1.0) for at in (p - dp, p, p + dp))
        is_resolved = ~(above - below < _RESOLVED * np.maximum(np.abs(y), not family.positive))
        differenced = family.differenced(family.logpdf, y, predictors).stack
        pairs: dict[tuple[str, str], tuple[Array, Array | float]] = {
            ("sf", "cdf"): (family.sf(y, params) / (1 - family.cdf(y, params)), 1),
            ("logpdf", "cdf"): (np.exp(family.logpdf(y, params)) * (above - below) / (2 * dp), 1),
            ("ppf", "cdf"): (special.ndtri(family.cdf(family.ppf(p, params), params)), _CHECKED),
            ("derivatives", "logpdf"): (
                np.where(is_central, family.derivatives(y, predictors).stack, differenced),
                differenced,
            ),
        }
        for (method, other), (found, expected) in pairs.items():
            is_wrong = ~np.isclose(found, expected, _AGREEMENT, _AGREEMENT) & is_resolved
            # The move may have left the parameters that are possible, where nothing is defined.
            if (is_wrong & (np.isfinite(found - expected) | (move == 0))).any():
                values = np.round(np.broadcast_arrays(*family.own_params(params)), 4)[:, 0].tolist()
                raise ValueError(
                    f"{method} of {family.name} must agree with its {other}, but does not at the "
                    f"parameters {values}. Check both formulas."
                )
