"""What the fits of a y with several columns share: margins joined by a copula, at some places."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._base.fit import Cauchy, Fit, MarginRule
from .._base.model_fit import ModelFit, Rows
from .._checks import listing
from .._data.observations import Observations
from .._data.roles import by_name, read_characteristics
from .._data.table import Table
from .._data.vectors import as_numbers, check_length
from .._families.distribution import Distribution
from .._model.model import Estimate, Model
from .._model.objective import Objective
from .._model.quantities import Quantities, by_differences
from .._model.rates import Rates, rate_root
from .._typing import Array, TableLike
from .._uncertainty.intervals import IntervalColumns, Intervals, Request
from .._uncertainty.rates import intervals_with_rates
from .._uncertainty.skewed import SkewedIntervals
from .events import Events
from .interface import Copula
from .joint import JointDistribution, JointEvent, JointLaw

#: The step of central differences in a coefficient, which balances truncation against rounding.
STEP = 1e-4

#: Gives the intervals of functions of the coefficients, followed by the errors of so many rates.
IntervalMaker = Callable[[Quantities, Request, int], Intervals]


class Located(NamedTuple):
    """The distinct places of a table, with the coefficients at each.

    `coef` is NaN where a place has no fit. `place` is the number of each row's place.
    """

    coordinates: Array
    coef: Array
    place: Array


class Fitted(NamedTuple):
    """The distinct places of a table that have a fit, which intervals treat as sites.

    `source` holds each row's number among them, or -1. `rate` is the number of events in one unit
    of period at each place, and `variance` is that of its logarithm.
    """

    estimate: Estimate
    source: Array
    rate: Array
    variance: Array
    intervals: IntervalMaker


@dataclass(frozen=True, eq=False, kw_only=True)
class _MarginAtPlaces(ModelFit):
    """A view of one margin at the places of one table, with each place as a site.

    It serves only to give intervals for that table. Its `estimate` holds the margin's coefficients,
    which lie at `span` among those of `places`.
    """

    places: Fitted
    span: slice

    def distinct_rows(self, table: Table) -> tuple[Rows, Array, Array]:
        sites = np.arange(len(self.estimate.coef))
        return Rows(sites, {}), sites, self.places.source

    def intervals(self, quantities: Quantities, request: Request) -> Intervals:
        return self.places.intervals(quantities.within(np.r_[self.span]), request, 0)

    def rate_intervals(self, quantities: Quantities, request: Request, n_rates: int) -> Intervals:
        if self.scheme.rates is None:
            return self.intervals(quantities, request)
        own = quantities.within(np.r_[self.span, -n_rates:0])
        return self.places.intervals(own, request, n_rates)

    def level_columns(
        self, rows: Rows, group: Array, periods: Array, request: Request
    ) -> IntervalColumns:
        """Extend the levels of a rate of peaks to any family, by finite differences."""
        family, rates, model = self.layout.family, self.scheme.rates, self.model
        if rates is None or family.of_excesses:
            return super().level_columns(rows, group, periods, request)
        site, period = np.divmod(np.arange(len(group) * len(periods)), len(periods))

        def level(coef: Array, targets: Array) -> Array:
            at, (*predictors, u) = site[targets], coef.T
            rate = rates.per_year[at] * rate_root(u, rates.variance[at]) ** 3
            chance = np.minimum(1 / (rate * periods[period[targets]]), 1.0)
            return family.unbounded(family.isf(chance, family.natural(predictors)))

        units = model.center[site], model.unit[site], np.full(len(site), family.positive)
        levels = Quantities(site, by_differences(level, STEP), *units)
        return self.interval_columns(self.rate_intervals(levels, request, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit(Fit):
    """A fit of the columns of y together.

    Attributes
    ----------
    estimate : Estimate
        The coefficients, with a row for each station that has a fit.
    cauchys : list of Cauchy
        The density that sets the floor of the score, for each column of y.
    rates : Rates or None
        The number of rows a year at each station, if `n_years` was given.
    caveat : str or None
        Without `rates`, a clause that says why the rows are not one a year, if the record shows it.
    """

    estimate: Estimate
    cauchys: list[Cauchy]
    rates: Rates | None = None
    caveat: str | None = None

    # What a subclass provides

    @abstractmethod
    def locate(self, table: Table) -> Located:
        """Find the coefficients at the table's places, and warn of any place that has no fit."""

    @abstractmethod
    def law(self, coef: Array) -> JointLaw:
        """Return the margins and the copula for each row of `coef`, which is NaN without a fit."""

    @abstractmethod
    def parameters(self, coef: Array) -> dict[str, Array]:
        """Return each parameter in the user's units by name, for each row of `coef`."""

    @abstractmethod
    def estimate_at(self, coordinates: Array, coef: Array) -> Estimate:
        """Return these coefficients, of the places at these coordinates, with their covariances."""

    @abstractmethod
    def objective(self, coordinates: Array) -> Objective:
        """Return the likelihoods at these places, from which refits and profiles start."""

    @abstractmethod
    def margin_models(self, places: Fitted) -> list[tuple[slice, Model]]:
        """Return where each margin's coefficients lie, and its model with any rates at `places`."""

    @abstractmethod
    def dependence(self) -> tuple[Observations, Copula]:
        """Return the fitted rows and the copula of each of their sites.

        The values are on any scale on which, in each column, all sites have one distribution.
        """

    @abstractmethod
    def refitted(self, y: Array) -> Self | None:
        """Return the fit to other values of the training rows, or None if there is no maximum."""

    @property
    def shares(self) -> Array:
        """The share of the rows, from the top, to which each column's model was fitted."""
        return np.ones(len(self.names))

    @property
    def lean(self) -> float:
        """The standard errors by which its estimate of a rare joint period tends to be too long."""
        return 0.0

    def warn_of_values(self, values: dict[int, Array]) -> None:
        """Warn of values, by the number of their column, at which the copula was not fitted."""

    # Predicting

    @property
    def scheme(self) -> Events:
        return Events(rates=self.rates, caveat=self.caveat)

    @property
    def names(self) -> list[str]:
        """The names of the columns of y, even if it has one dimension."""
        return self.characteristics or ["y"]

    def criteria(self) -> dict[str, float]:
        return self.estimate.criteria(self.data.total_weight)

    def row_coefficients(self, table: Table) -> Array:
        """Return the coefficients at the place of each row."""
        located = self.locate(table)
        return located.coef[located.place]

    def distribution(self, table: Table) -> JointDistribution:
        """Return the joint distribution at the place of each row."""
        coef = self.row_coefficients(table)
        return JointDistribution(self.law(coef), self.parameters(coef))

    def margin(self, table: Table, column: int = 0, strict: bool = True) -> Distribution:
        return self.law(self.row_coefficients(table)).margins[self.names[column]]

    def shaped(self, values: Array) -> Array:
        """Drop the last axis, that of the characteristics, if y had one dimension in `fit`."""
        return values[..., 0] if self.characteristics is None else values

    # Scoring

    def read_storms(self, y: TableLike, argument: str = "y") -> Array:
        """Return y with the columns of `fit`: by name if it has them all, and else by position."""
        names = self.characteristics
        values, _ = read_characteristics(y if names is None else by_name(y, names, argument))
        if values.shape[1] != len(self.names):
            raise ValueError(
                f"{argument} must have the columns {listing(self.names)}; got {values.shape[1]}."
            )
        return as_numbers(values, argument)

    def read_asked(self, y: TableLike, argument: str, event: JointEvent) -> Array:
        """Return the storms whose periods are asked for, of which a single one may be a vector."""
        if len(self.names) > 1:
            y = np.atleast_2d(by_name(y, self.names, argument))
        values = self.read_storms(y, argument)
        self.warn_of_values(dict(enumerate(values.T)))
        if event.given is None:
            self.scheme.warn_of_unit()
        return values

    def read_scored(self, X: TableLike, y: TableLike) -> tuple[JointLaw, Array]:
        """Return the joint law of each row of X, and y as (rows, columns)."""
        values = self.read_storms(y)
        coef = self.row_coefficients(self.table(X, len(values)))
        check_length(values, "y", len(coef))
        return self.law(coef), values

    def by_margin(self, X: TableLike, y: TableLike, rule: MarginRule) -> Array:
        law, values = self.read_scored(X, y)
        columns = zip(law.margins.values(), values.T, self.cauchys, strict=True)
        results = [rule(margin, np.array([own, own]), cauchy) for margin, own, cauchy in columns]
        return self.shaped(np.stack(results, axis=-1))

    def row_scores(self, X: TableLike, y: TableLike, weight: Array | None) -> Array:
        """Return each row's joint log density, raised to a floor that has independent columns."""
        law, values = self.read_scored(X, y)
        columns = zip(self.cauchys, values.T, strict=True)
        log_cauchy = np.sum([cauchy.logpdf(column) for cauchy, column in columns], axis=0)
        return self.floored(law.logpdf(values), log_cauchy)

    # Intervals

    def intervals(
        self,
        coordinates: Array,
        estimate: Estimate,
        quantities: Quantities,
        request: Request,
        n_rates: int = 0,
    ) -> Intervals:
        """Return intervals for functions of the coefficients at places with this `estimate`.

        `n_rates` more coefficients may follow, as `_uncertainty.rates` describes.
        """
        arguments = self.data, estimate, partial(self.objective, coordinates), quantities, request
        if n_rates:
            return intervals_with_rates(SkewedIntervals, *arguments, n_rates)
        return SkewedIntervals(*arguments)

    def fitted_places(self, table: Table) -> Fitted:
        """Return the distinct places of the table that have a fit."""
        located = self.locate(table)
        known = ~np.isnan(located.coef[:, 0])
        coordinates, number = located.coordinates[known], np.where(known, np.cumsum(known) - 1, -1)
        estimate = self.estimate_at(coordinates, located.coef[known])
        first_row = np.unique(located.place, return_index=True)[1][known]
        rate, variance = (each[first_row] for each in self.scheme.per_period(table))
        intervals = partial(self.intervals, coordinates, estimate)
        return Fitted(estimate, number[located.place], rate, variance, intervals)

    def margin_fits(self, table: Table) -> list[ModelFit]:
        return self.margins_at(self.fitted_places(table))

    def margins_at(self, places: Fitted) -> list[ModelFit]:
        """Return a view of each margin at these places."""
        fits: list[ModelFit] = []
        estimate, columns = places.estimate, self.data.y.reshape(len(self.data.y), -1).T
        for (span, model), y, cauchy in zip(
            self.margin_models(places), columns, self.cauchys, strict=True
        ):
            # One entry is spare, since a model reads its first even if no place has a fit.
            center, unit = (
                np.resize(each, len(places.rate) + 1) for each in (model.center, model.unit)
            )
            fits.append(
                _MarginAtPlaces(
                    schema=self.schema,
                    data=Observations(y),
                    owner=self.owner,
                    converged=self.converged or not len(places.rate),
                    n_iter=self.n_iter,
                    cauchy=cauchy,
                    model=replace(model, center=center, unit=unit),
                    estimate=replace(estimate, coef=estimate.coef[:, span]),
                    places=places,
                    span=span,
                )
            )
        return fits

    def level_columns(
        self, table: Table, periods: Array, request: Request
    ) -> tuple[list[IntervalColumns], Array]:
        """Return each margin's levels at the places that have a fit, and each row's place."""
        places = self.fitted_places(table)
        sites = np.arange(len(places.rate))
        margins = self.margins_at(places)
        levels = [each.level_columns(Rows(sites, {}), sites, periods, request) for each in margins]
        return levels, places.source


def as_joint(fit: Fit) -> JointFit | None:
    """Return the fit if it joins the columns of y by a copula, and otherwise None."""
    return fit if isinstance(fit, JointFit) else None


def with_columns(fit: Fit) -> JointFit:
    """Return the fit, or raise a TypeError unless it is of several columns."""
    if (joint := as_joint(fit)) is None or len(joint.names) < 2:
        raise TypeError(
            "model must be a JointTail, or a KernelWeightedCopula of several columns; got a "
            f"{fit.owner} of one."
        )
    return joint
