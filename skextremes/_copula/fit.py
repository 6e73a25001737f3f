"""A fitted kernel-weighted copula, which finds its coefficients at any place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.fit import Cauchy, CovarianceKind, Criterion, Fit, MarginRule, Space
from .._base.model_fit import ModelFit, Rows
from .._checks import listing
from .._data.geometry import distinct_places, place_labels, read_coordinates
from .._data.observations import Observations
from .._data.roles import by_name, read_characteristics
from .._data.table import Table
from .._data.vectors import as_numbers, check_length
from .._families.distribution import Distribution
from .._model.model import Estimate
from .._model.quantities import Quantities
from .._saving import saved_as
from .._typing import Array, TableLike
from .._uncertainty.intervals import Intervals, Request
from .._uncertainty.skewed import SkewedIntervals
from .._warnings import warn
from .joint import JointDistribution, JointLaw
from .local_fit import LocalObjective
from .structure import Network, Structure

NO_FIT = "too little weight within reach of the kernel, or no maximum of the likelihood"


class Located(NamedTuple):
    """The distinct places of a table, with the coefficients at each.

    `coef` is NaN where a place has no fit. `place` is the number of each row's place.
    """

    coordinates: Array
    coef: Array
    place: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class _MarginAtPlaces(ModelFit):
    """A view of one margin at the places of one table, with each place as a site.

    It serves only to give intervals for that table. Its `estimate` holds the margin's coefficients,
    which lie at `span` among those that `of_all` gives intervals for. `source` holds each row's
    site, or -1 if it has no fit.
    """

    of_all: Callable[[Quantities, Request], Intervals]
    span: slice
    source: Array

    def distinct_rows(self, table: Table) -> tuple[Rows, Array, Array]:
        sites = np.arange(len(self.estimate.coef))
        return Rows(sites, {}), np.zeros_like(sites), self.source

    def intervals(self, quantities: Quantities, request: Request) -> Intervals:
        return self.of_all(quantities.within(self.span), request)


@saved_as("copula fit")
@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaFit(Fit):
    """A copula model fitted at each station of a network.

    `data` holds the rows of every station. `fitted` marks the stations that have a fit, and
    `estimate` has a row for each of those. `cauchys` holds the density that sets the floor of the
    score, for each column of y.
    """

    estimate: Estimate
    network: Network
    fitted: Array
    cauchys: list[Cauchy]

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.network)

    @property
    def stations(self) -> Array:
        """The labels of all the stations, fitted or not."""
        assert self.data.sites is not None
        return self.data.sites

    @property
    def characteristics(self) -> list[str] | None:
        return self.network.names

    @property
    def space(self) -> Space:
        coords, metric = self.network.coords, self.network.metric
        return Space(coords, metric, dict(zip(coords, self.network.places.T, strict=False)))

    def objective(self, coordinates: Array) -> LocalObjective:
        """Return the weighted likelihoods at these places."""
        return LocalObjective(self.network, self.data, coordinates, self.n_jobs)

    def attributes(self) -> dict[str, object]:
        names, structure = np.array(self.structure.names(), dtype=object), self.structure
        own = {"log_likelihood_": self.estimate.log_likelihood, "param_names_": names}
        return super().attributes() | own | {"params_": structure.parameters(self.estimate.coef)[0]}

    def criteria(self) -> dict[str, float]:
        return self.estimate.criteria(self.data.total_weight)

    def without_error(self) -> Array:
        """Return which parameters are on a bound, (fitted stations, parameters)."""
        return self.structure.penalty().at_bound(self.estimate.coef)

    def covariance(self, kind: CovarianceKind) -> Array:
        _, slopes = self.structure.parameters(self.estimate.coef)
        slopes[self.without_error()] = np.nan
        return getattr(self.estimate, kind) * slopes[:, :, None] * slopes[:, None, :]

    def why_no(self, criterion: Criterion) -> str | None:
        return None if criterion == "tic" else "its likelihoods are weighted. Use tic_"

    def likelihood_kind(self) -> str:
        single = len(self.cauchys) == 1
        return self.scheme.describe_likelihood() if single else "a likelihood of several columns"

    def counted_rows(self) -> Observations:
        return self.data.select(self.fitted[self.data.site])

    def locate(self, table: Table) -> Located:
        """Find the coefficients at the table's places, and warn of any place that has no fit.

        A station's place takes its saved estimate, and any other place is fitted by this call.
        """
        network = self.network
        by_row = read_coordinates(table, network.coords, network.metric)
        coordinates, place = distinct_places(by_row)
        if np.isinf(network.bandwidth):
            coordinates, place = network.places[:1], np.zeros_like(place)
        labels = place_labels(coordinates)
        known = pd.Index(place_labels(network.places), tupleize_cols=False)
        station = known.get_indexer(pd.Index(labels, tupleize_cols=False))
        at_stations = np.full((len(known), self.estimate.coef.shape[1]), np.nan)
        at_stations[self.fitted] = self.estimate.coef
        coef, ungauged = at_stations[station], station < 0
        if ungauged.any():
            coef[ungauged] = self.objective(coordinates[ungauged]).solve().coef
        if (lacking := np.isnan(coef[:, 0])).any():
            labels = np.where(ungauged, labels, self.stations[station].astype(object))
            warn(
                f"No fit at {listing(labels[lacking])}, with {NO_FIT}. Their rows predict NaN and "
                "score the floor."
            )
        return Located(coordinates, coef, place)

    def row_coefficients(self, X: TableLike, n_rows: int = 1) -> Array:
        """Return the coefficients at the place of each row of X."""
        located = self.locate(self.table(X, n_rows))
        return located.coef[located.place]

    def law(self, coef: Array) -> JointLaw:
        """Return the margins and the copula for each row of `coef`, which is NaN without a fit."""
        structure, harmless = self.structure, np.nan_to_num(coef)
        margins = dict(zip(self.network.names or ["y"], structure.margins(coef), strict=True))
        return JointLaw(margins, structure.copula.at(harmless[:, structure.extra]))

    def distribution(self, X: TableLike) -> JointDistribution:
        """Return the joint distribution at the place of each row of X."""
        coef, structure = self.row_coefficients(X), self.structure
        values, _ = structure.parameters(coef)
        params = dict(zip(structure.names(), values.T, strict=True))
        return JointDistribution(self.law(coef), params)

    def margin(self, table: Table, column: int = 0, strict: bool = True) -> Distribution:
        located = self.locate(table)
        return self.structure.margins(located.coef[located.place])[column]

    def shaped(self, values: Array) -> Array:
        """Drop the last axis, that of the characteristics, if y had one dimension in `fit`."""
        return values[..., 0] if self.network.names is None else values

    def read_storms(self, y: TableLike) -> Array:
        """Return y with the columns of `fit`: by name if it has them all, and else by position."""
        names = self.network.names
        values, _ = read_characteristics(y if names is None else by_name(y, names))
        if values.shape[1] != len(self.cauchys):
            raise ValueError(
                f"y must have the columns {listing(names or ['y'])}; got {values.shape[1]}."
            )
        return as_numbers(values, "y")

    def read_scored(self, X: TableLike, y: TableLike) -> tuple[JointLaw, Array]:
        """Return the joint law of each row of X, and y as (rows, columns)."""
        values = self.read_storms(y)
        coef = self.row_coefficients(X, len(values))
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

    def intervals(
        self, coordinates: Array, estimate: Estimate, quantities: Quantities, request: Request
    ) -> Intervals:
        """Return intervals for functions of the coefficients at places with this `estimate`."""
        objective = partial(self.objective, coordinates)
        return SkewedIntervals(self.data, estimate, objective, quantities, request)

    def margin_fits(self, table: Table) -> list[ModelFit]:
        located = self.locate(table)
        fits: list[ModelFit] = []
        known = ~np.isnan(located.coef[:, 0])
        coordinates, source = located.coordinates[known], np.where(known, np.cumsum(known) - 1, -1)
        estimate = self.objective(coordinates).estimate(located.coef[known])
        columns = self.data.y.reshape(len(self.data.y), -1).T
        for span, model, y, cauchy in zip(
            self.structure.spans, self.network.margins, columns, self.cauchys, strict=True
        ):
            center, unit = (np.repeat(each, len(known)) for each in (model.center, model.unit))
            fits.append(
                _MarginAtPlaces(
                    schema=self.schema,
                    data=Observations(y),
                    converged=True,  # as a place without a maximum has no fit
                    n_iter=self.n_iter,
                    cauchy=cauchy,
                    model=replace(model, center=center, unit=unit),
                    estimate=replace(estimate, coef=estimate.coef[:, span]),
                    of_all=partial(self.intervals, coordinates, estimate),
                    span=span,
                    source=source[located.place],
                )
            )
        return fits
