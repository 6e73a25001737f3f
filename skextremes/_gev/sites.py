"""The steps of `fit` for the estimators with parameters per site."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from .._base.floor import Cauchy
from .._base.marginal_fit import MarginalFit
from .._base.one_site import fit_one_site
from .._base.predictive import PredictiveEstimator
from .._base.review import review_fit
from .._base.trials import Training
from .._checks import check_flag
from .._data.observations import Observations
from .._data.roles import check_enough, covariate_items, read_single_target
from .._data.schema import Schema
from .._families.gev import GEV
from .._model.model import Model
from .._model.priors import check_prior
from .._model.rows import RowObjective
from .._model.standardize import one_site_model
from .._review.doubt import Doubt
from .._review.pooling import review_sharing
from .._review.remedies import Change
from .._terms.reader import TermReader
from .._typing import Array, Covariates
from .site_fit import fit_sites


class SiteEstimator(PredictiveEstimator[MarginalFit]):
    """As it stands, its sites share nothing."""

    location: Covariates
    scale: Covariates
    site: Hashable | None
    block: Hashable | None
    penalty: str | None
    penalty_params: tuple[float, float] | None
    minima: bool

    sites_: Array
    unfitted_sites_: Array

    # Most trials are of the sites in doubt alone, and a fit is linear in the rows.
    _most_trial_rows = np.inf
    _last_resort = "Do not rely on rare levels there; GEVRegressor has other remedies for a record."

    def _shares(self) -> set[str]:
        """What the sites have in common."""
        return set()

    def _pooled(self, model: Model) -> Model:
        """A model of several sites, with its shared coefficients marked."""
        return model

    def _fit(self, training: Training) -> tuple[MarginalFit, list[Doubt]]:
        prior, family = check_prior(self.penalty, self.penalty_params), GEV()
        table, schema, data = read_single_target(*training.arguments, self.site, self.block)
        check_enough(data, len(family.parameters))
        reader, terms = TermReader(table, schema, data), []
        for name, spec in (("location", self.location), ("scale", self.scale)):
            # A column that is constant within sites can only explain a parameter that they share.
            own = name not in self._shares() or covariate_items(spec, name) is None
            terms.append(reader.linear_terms(name, spec, within=data.site if own else None))
        check_flag("minima", self.minima)
        model = one_site_model(family, [*terms, []], data, self.max_iter, self.tol, self.minima)
        model = replace(model, prior=prior)
        if data.sites is not None:
            return _fit_network(schema, self._pooled(model), reader.data, training.of_logs)
        objective = RowObjective(model, reader.data)
        fit, objective, failure = fit_one_site(schema, objective)
        return fit, failure + review_fit(fit, objective, training.of_logs)

    def _keep(self, fit: MarginalFit) -> None:
        super()._keep(fit)
        self.unfitted_sites_ = fit.unfitted_sites
        if fit.data.sites is not None:
            self.sites_ = fit.data.sites

    def _changes(self, fit: MarginalFit, doubts: list[Doubt]) -> list[Change]:
        defaults = {} if self.penalty_params is None else {"penalty_params": None}
        return [
            Change({"penalty": "coles-dixon", **defaults}),
            Change({"penalty": None}),
            Change({"penalty": "martins-stedinger", **defaults}, light_tail=True),
            Change(logs=True),
        ]

    def _separates_sites(self, arguments: Mapping[str, object]) -> bool:
        return self.site is not None


def _fit_network(
    schema: Schema, model: Model, data: Observations, of_logs: bool
) -> tuple[MarginalFit, list[Doubt]]:
    found = fit_sites(model, data)
    objective = found.objective
    evaluation = objective.evaluate(found.coef)
    fit = MarginalFit(
        schema=schema,
        data=objective.data,
        model=objective.model,
        estimate=objective.estimate(found.coef, found.converged, evaluation),
        converged=found.converged,
        n_iter=found.n_iter,
        cauchy=Cauchy.of(data.y, data.weight),
        unfitted_sites=found.unfitted,
    )
    doubts = found.doubts + review_fit(fit, objective, of_logs)
    if fit.converged:
        doubts += review_sharing(objective, found.coef, evaluation)
    return fit, doubts
