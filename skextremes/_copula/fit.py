"""A fitted kernel-weighted copula, which finds its coefficients at any place."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._base.fit import CovarianceKind, Criterion, Space
from .._checks import listing
from .._data.geometry import distinct_places, embed, place_labels, read_coordinates
from .._data.observations import Observations
from .._data.table import Table
from .._model.model import Estimate, Model
from .._model.scheme import Scheme
from .._saving import saved_as
from .._typing import Array
from .._warnings import warn
from .events import Events, plain_rates
from .interface import Copula
from .joint import JointLaw
from .joint_fit import Fitted, JointFit, Located
from .kernels import Neighbours
from .local_fit import LocalObjective
from .structure import Network, Structure

NO_FIT = "too little weight within reach of the kernel, or no maximum of the likelihood"


@saved_as("copula fit")
@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaFit(JointFit):
    """A copula model fitted at each station of a network.

    `data` holds the rows of every station. `fitted` marks the stations that have a fit, and
    `estimate` has a row for each of those.
    """

    network: Network
    fitted: Array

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

    @property
    def scheme(self) -> Events:
        return Events(rates=self.rates, caveat=self.caveat, nearest=self._nearest_station)

    def _nearest_station(self, table: Table) -> Array:
        """Return the station nearest to each row, whose rate of storms the row takes."""
        coords, metric = self.network.coords, self.network.metric
        points = embed(read_coordinates(table, coords, metric), metric)
        return Neighbours(self.network).tree.query(points)[1]

    def objective(self, coordinates: Array) -> LocalObjective:
        return LocalObjective(self.network, self.data, coordinates, self.n_jobs)

    def estimate_at(self, coordinates: Array, coef: Array) -> Estimate:
        return self.objective(coordinates).estimate(coef)

    def attributes(self) -> dict[str, object]:
        names, structure = np.array(self.structure.names(), dtype=object), self.structure
        own = {"log_likelihood_": self.estimate.log_likelihood, "param_names_": names}
        return super().attributes() | own | {"params_": structure.parameters(self.estimate.coef)[0]}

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
        return self.data if self.fitted.all() else self.data.select(self.fitted[self.data.site])

    def locate(self, table: Table) -> Located:
        """A station's place takes its saved estimate, and any other is fitted by this call."""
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

    def law(self, coef: Array) -> JointLaw:
        structure, harmless = self.structure, np.nan_to_num(coef)
        margins = dict(zip(self.names, structure.margins(coef), strict=True))
        return JointLaw(margins, structure.copula.at(harmless[:, structure.extra]))

    def parameters(self, coef: Array) -> dict[str, Array]:
        values, _ = self.structure.parameters(coef)
        return dict(zip(self.structure.names(), values.T, strict=True))

    def margin_models(self, places: Fitted) -> list[tuple[slice, Model]]:
        has_rates = self.rates is not None and len(places.rate)
        scheme = Scheme(rates=plain_rates(places.rate, places.variance) if has_rates else None)
        models = (replace(model, scheme=scheme) for model in self.network.margins)
        return list(zip(self.structure.spans, models, strict=True))

    def dependence(self) -> tuple[Observations, Copula]:
        """Return the normal scores of the rows, under the fit at their own stations."""
        rows, coef = self.counted_rows(), self.estimate.coef
        return replace(rows, y=self.law(coef[rows.site]).scores(rows.y)), self.law(coef).copula

    def refitted(self, y: Array) -> Self | None:
        values = self.data.y.copy()
        values[self.fitted[self.data.site]] = y
        other, places = replace(self, data=replace(self.data, y=values)), self.network.places
        places = places[self.fitted][: 1 if np.isinf(self.network.bandwidth) else None]
        coef = other.objective(places).solve(start=self.estimate.coef).coef
        if np.isnan(coef).any():
            return None
        coef = np.broadcast_to(coef, self.estimate.coef.shape)
        return replace(other, estimate=replace(self.estimate, coef=coef))
