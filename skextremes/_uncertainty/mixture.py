"""The integrated prediction: each row's distribution, averaged over draws of the coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import as_generator
from .._compiled.switch import TAILS, should_compile
from .._families.base import FullFamily
from .._families.distribution import (
    Distribution,
    ShortfallRule,
    check_probabilities,
    draw_shape,
    has_fit,
)
from .._families.gev import GEV
from .._memory import expect_temporaries
from .._model.layout import Layout
from .._model.model import Model
from .._optimize.roots import find_crossings
from .._parallel import slices
from .._terms.term import Columns
from .._typing import Array, Frozen, Seed, VectorLike
from .posterior import Draws

#: A quantile is sought on a logarithmic scale, up to about the logarithm of the largest double.
FARTHEST = 709.0
#: The search for a quantile ends on a step this short. The next secant step would be under 1e-10.
TOLERANCE = 1e-7
#: The work of one draw of one row, relative to a row of a likelihood. Compiled code gains less here
#: than in a likelihood, so it takes ten times as much work to repay loading it.
_WORK_OF_A_DRAW = 0.1


def is_compiled(family: FullFamily, whole_work: float) -> bool:
    """Tell whether to compute tail probabilities by compiled code.

    `whole_work` is the number of rows times the number of draws.
    """
    is_plain_gev = isinstance(family, GEV) and family.fixed_shape is None
    return is_plain_gev and should_compile(TAILS, whole_work * _WORK_OF_A_DRAW)


class Components(NamedTuple):
    """The mixture distributions of some rows, for standardised y.

    Each row has one component for each draw of the coefficients. `weights` and each array in
    `params` are (rows, draws). `is_compiled` says whether compiled code computes `cdf` and `sf`.
    `site` holds each row's site, where that is needed. The methods named as in SciPy take and
    return one number for each row.
    """

    family: FullFamily
    params: list[Array]
    weights: Array
    is_compiled: bool = False
    site: Array | None = None

    @classmethod
    def of(
        cls, layout: Layout, linear: list[Array], weights: Array, is_compiled: bool
    ) -> "Components":
        """Build the components from the linear predictors, each (rows, draws).

        If the scale has an identity link, a draw gets no weight in a row where it makes the scale
        zero or negative.
        """
        family = layout.family
        params, k = family.natural(layout.of_family(linear)), family.scale_index
        if k is not None and family.links[k] == "identity":
            possible = params[k] > 0
            params[k], weights = np.where(possible, params[k], 1.0), weights * possible
            weights /= weights.sum(axis=-1, keepdims=True)
        return cls(family, params, weights, is_compiled)

    def take(self, rows: Array) -> "Components":
        """Return the components of these rows, whose numbers must be distinct and in order."""
        if len(rows) == len(self.weights):
            return self
        params, site = [p[rows] for p in self.params], self.site
        site = None if site is None else site[rows]
        return self._replace(params=params, weights=self.weights[rows], site=site)

    def average(self, values: Array) -> Array:
        """Return each row's weighted mean of `values`, (rows, draws), over its draws."""
        return np.einsum("rk,rk->r", self.weights, values)

    def logpdf(self, y: Array) -> Array:
        terms = np.where(self.weights == 0, -np.inf, self.family.logpdf(y[:, None], self.params))
        top = terms.max(axis=1, keepdims=True)
        top[np.isinf(top)] = 0.0
        return top[:, 0] + np.log(self.average(np.exp(terms - top)))

    def cdf(self, y: Array) -> Array:
        return self._tail(y, is_upper=False)

    def sf(self, y: Array) -> Array:
        return self._tail(y, is_upper=True)

    def _tail(self, y: Array, is_upper: bool) -> Array:
        """Return each row's probability above y if `is_upper`, and otherwise below y."""
        if self.is_compiled:
            from .._compiled.mixtures import average_tails

            location, scale, shape = map(np.ascontiguousarray, self.params)
            weights, tails = np.ascontiguousarray(self.weights), np.empty(len(y))
            average_tails(np.array(y), location, scale, shape, weights, is_upper, tails)
        else:
            of_each = self.family.sf if is_upper else self.family.cdf
            tails = self.average(of_each(y[:, None], self.params))
        return np.minimum(tails, 1.0)

    def ppf(self, p: Array) -> Array:
        return self._quantile(p, 1 - p)

    def isf(self, p: Array) -> Array:
        return self._quantile(1 - p, p)

    def mean(self) -> Array:
        return self.average(np.where(self.weights == 0, 0.0, self.family.mean(self.params)))

    def draw(self, pick: Array, tail: Array) -> Array:
        """Return random values from the mixtures, given two arrays of uniforms, (count, rows).

        `pick` chooses a component, and `tail` is the value's exceedance probability under it.
        """
        rows = np.arange(len(self.weights))
        # Each row's cumulative weights are moved up by its number, so that one search serves all.
        ends = np.cumsum(self.weights, axis=1)
        ends = (ends / ends[:, -1:] + rows[:, None]).ravel()
        chosen = np.searchsorted(ends, np.maximum(pick + rows, np.nextafter(rows, np.inf)))
        return self.family.isf(tail, [values.take(chosen) for values in self.params])

    def _quantile(self, below: Array, above: Array) -> Array:
        """Return each row's quantile, given the probabilities both below and above it.

        The search uses the smaller of the two, which is not rounded by being close to 1.
        """
        y = np.full(len(below), np.nan)
        for sign, tail, nearer in ((-1.0, below, below < above), (1.0, above, above <= below)):
            if len(rows := np.flatnonzero(nearer & (tail > 0))):
                y[rows] = self.take(rows).beyond(tail[rows], sign)
            if len(rows := np.flatnonzero(tail == 0)):
                y[rows] = self.take(rows).end(sign)
        return y

    def end(self, sign: float) -> Array:
        """Return the upper end of each row's support, or the lower end if `sign` is -1."""
        ends = sign * self.family.ppf(np.array(float(sign > 0)), self.params)
        return sign * np.where(self.weights == 0, -np.inf, ends).max(axis=1)

    def beyond(self, tail: Array, sign: float) -> Array:
        """Return the value that has the probability `tail` above it, or below it if `sign` is -1.

        The search starts from the quantile of the distribution with the mean parameters. It solves
        for the logarithm of the probability, which is nearly linear in t = arcsinh((y - median) /
        width). For a family whose values all have one sign, t is the family's `unbounded` scale,
        based on log|y|.
        """
        family, typical = self.family, [self.average(p) for p in self.params]
        quantile = family.isf if sign > 0 else family.ppf
        median = family.ppf(np.array(0.5), typical)
        width = family.isf(np.array(0.25), typical) - median

        def to_t(y: Array) -> Array:
            return family.unbounded(y) if family.sign else np.arcsinh((y - median) / width)

        def to_y(t: Array, rows: Array | slice) -> Array:
            if family.sign:
                return family.from_unbounded(t)
            return median[rows] + width[rows] * np.sinh(t)

        def excess(t: Array, rows: Array) -> Array:
            own, y = self.take(rows), to_y(t, rows)
            return sign * np.log(tail[rows] / (own.sf(y) if sign > 0 else own.cdf(y)))

        guesses = np.array([quantile(tail, typical), quantile(tail / np.e, typical)])
        start, rarer = to_t(guesses)
        slope = 1 / np.abs(rarer - start)
        t = find_crossings(excess, start, slope, FARTHEST, TOLERANCE)
        return to_y(t, slice(None))


#: Rows times draws that are evaluated at once: few enough to stay in the processor's cache.
_CHUNK_VALUES = 32_768
#: Compiled code makes no temporary arrays, so it takes larger chunks and saves calls.
_COMPILED_CHUNK_VALUES = 65_536

#: A method of `Components`, which takes a number for each row.
Member = Callable[[Components, Array], Array]


class MixtureDistribution(Distribution):
    """The distribution of each row, averaged over draws of the coefficients.

    The components are computed a few rows at a time, as they are needed. `plug_in` is the
    distribution at the estimate, and supplies ``params``. `site` holds each row's site, or -1 if
    the row has no fit, and `columns` holds the rows' covariates.
    """

    def __init__(
        self, plug_in: Distribution, model: Model, draws: Draws, site: Array, columns: Columns
    ) -> None:
        self.family, self.minima = plug_in.family, plug_in.minima
        self._plug_in, self._model, self._draws = plug_in, model, draws
        self._site, self._columns = site, columns

    @property
    def params(self) -> dict[str, Array]:
        return self._plug_in.params

    def __len__(self) -> int:
        return len(self._site)

    def __repr__(self) -> str:
        return f"<integrated {repr(self._plug_in)[1:]}"

    def __skextremes_plug_in__(self) -> Distribution:
        return self._plug_in

    def _components(self, layout: Layout, rows: Array, compiled: bool = False) -> Components:
        """Return the components of these rows, leaving out draws that have no weight in any.

        The draws of a linear predictor x' coef are x' center + (x' root) points, so the draws of
        the coefficients are never formed.
        """
        draws, site = self._draws, self._site[rows]
        points, weights = draws.points, draws.shares(site)
        if not (used := weights.any(axis=0)).all():
            points, weights = points[used], weights[:, used]
        linear = []
        designs = layout.designs({j: values[rows] for j, values in self._columns.items()})
        for span, X in zip(layout.spans, designs, strict=True):
            x = np.ones((len(rows), 1)) if X is None else X.T
            middle = np.einsum("ri,ri->r", x, draws.center[site, span])
            root = draws.root[:, span] if len(draws.root) == 1 else draws.root[site, span]
            linear.append(middle[:, None] + (x[:, None] @ root)[:, 0] @ points.T)
        return Components.of(layout, linear, weights, compiled)._replace(site=site)

    def _each(self, function: Member, argument: Array) -> Array:
        """Apply a method of `Components` to `argument`, whose last axis broadcasts to the rows.

        The result is NaN in rows without a fit, and where the argument is NaN.
        """
        layout, known = Layout(self._model), has_fit(self)
        row, argument = np.broadcast_arrays(np.arange(len(self)), argument)
        # Rows that are alike, and have the same argument, are worked out once.
        keys = np.column_stack([self._site, *self._columns.values()])
        alike = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        wanted = np.flatnonzero(known[row] & ~np.isnan(argument))
        rows, arguments = row.flat[wanted], argument.flat[wanted]
        pairs = alike[rows].astype(complex)  # complex numbers sort far faster than rows of two
        pairs.imag = arguments
        _, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
        n_draws, values = self._draws.weights.shape[1], np.empty(len(first))
        work = len(first) * n_draws
        expect_temporaries(work)
        compiled = is_compiled(layout.family, work)
        chunk = _COMPILED_CHUNK_VALUES if compiled else _CHUNK_VALUES
        with np.errstate(all="ignore"):
            for part in slices(len(first), chunk // n_draws):
                chosen = first[part]
                components = self._components(layout, rows[chosen], compiled)
                values[part] = function(components, arguments[chosen])
        result = np.full(row.shape, np.nan)
        result.flat[wanted] = values[inverse]
        return result

    def _units(self) -> tuple[Array, Array]:
        """Return the centre and the unit that standardise y in each row."""
        return self._model.center[self._site], self._model.unit[self._site]

    def _of_value(self, function: Member, y: VectorLike) -> Array:
        """Apply a method of `Components` to values of y that are given in the user's units."""
        center, unit = self._units()
        return self._each(function, (np.asarray(y, dtype=float) - center) / unit)

    def _of_probability(self, function: Member, q: VectorLike) -> Array:
        """Apply a quantile method of `Components`, and return values in the user's units."""
        center, unit = self._units()
        return center + unit * self._each(function, check_probabilities(q))

    def logpdf(self, y: VectorLike) -> Array:
        return self._of_value(Components.logpdf, y) - np.log(np.abs(self._units()[1]))

    def cdf(self, y: VectorLike) -> Array:
        return self._of_value(Components.sf if self.minima else Components.cdf, y)

    def sf(self, y: VectorLike) -> Array:
        return self._of_value(Components.cdf if self.minima else Components.sf, y)

    def ppf(self, q: VectorLike) -> Array:
        return self._of_probability(Components.isf if self.minima else Components.ppf, q)

    def isf(self, q: VectorLike) -> Array:
        return self._of_probability(Components.ppf if self.minima else Components.isf, q)

    def mean(self) -> Array:
        """Return each row's mean, or raise a ValueError if the mixture has no finite mean."""
        layout = Layout(self._model)
        family, has_free_shape = layout.family, layout.shape_place is not None
        reaches_infinite_mean = family.shapes.plausible[1] >= family.shapes.infinite_mean
        if family.sign or (has_free_shape and reaches_infinite_mean and layout.prior() is None):
            raise ValueError(
                f"An integrated {self.family} distribution has no finite mean: it averages over "
                "tails so heavy that their means grow without bound. Use the median, ppf(0.5), or "
                "the mean under predictive='plug-in'."
            )
        center, unit = self._units()
        return center + unit * self._each(lambda components, _: components.mean(), np.zeros(()))

    def __skextremes_shortfall__(self, p: Array, rule: ShortfallRule) -> Array:
        """Return the weighted median of the draws' own means beyond the mixture's level.

        A draw's weight is its posterior probability given that the level is passed. The weighted
        mean would be the mixture's true shortfall, but that diverges: a draw's mean grows as
        1 / (1 - shape), and the posterior has a positive density up to a shape of 1.
        """

        def median(components: Components, p: Array) -> Array:
            family, params, site = components.family, components.params, components.site
            tails = family.sf(components.isf(p)[:, None], params)
            weights = np.nan_to_num(components.weights * tails)
            center, unit = self._model.center[site][:, None], self._model.unit[site][:, None]
            means = rule(family, np.where(weights > 0, tails, np.nan), params, center, unit)
            order, rows = np.argsort(means, axis=1), np.arange(len(p))
            total = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
            return means[rows, order[rows, (total >= total[:, -1:] / 2).argmax(axis=1)]]

        return self._each(median, p)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Return independent random values, each under its own draw of the parameters."""
        shape, layout = draw_shape(len(self), size), Layout(self._model)
        uniform = as_generator(random_state).uniform(np.finfo(float).tiny, 1, (2, *shape))
        pick, tail = uniform.reshape(2, -1, len(self))
        values, known = np.full(pick.shape, np.nan), np.flatnonzero(has_fit(self))
        rows_at_once = _CHUNK_VALUES // max(self._draws.weights.shape[1], len(pick))
        with np.errstate(all="ignore"):
            for part in slices(len(known), rows_at_once):
                rows = known[part]
                values[:, rows] = self._components(layout, rows).draw(pick[:, rows], tail[:, rows])
        center, unit = self._units()
        return (center + unit * values).reshape(shape)

    def to_scipy(self) -> Frozen:
        """Raise a ValueError, since SciPy has no such distribution."""
        raise ValueError(
            "An integrated distribution is an average over many parameters, which is no frozen "
            "SciPy law. Use its own logpdf, cdf, sf, ppf, isf and rvs, or predictive='plug-in'."
        )
