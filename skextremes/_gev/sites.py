"""The steps of `fit` for the estimators with parameters per site."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from .._base.estimator import Solved
from .._base.marginal import MarginalEstimator
from .._base.model_fit import ModelFit
from .._base.one_site import Problem, fit_one_site
from .._base.review import review_fit
from .._base.trials import Training
from .._checks import check_flag
from .._data.roles import check_enough, covariate_items, read_single_target, warn_if_ranked
from .._families.gev import GEV
from .._families.priors import check_prior
from .._model.model import Model, one_site_model
from .._review.doubt import Change, Doubt
from .._review.pooling import review_sharing
from .._terms.reader import TermReader
from .._terms.size import check_size
from .._typing import Array, Covariates
from .bias import fit_corrected, review_bias
from .site_fit import fit_network, fit_sites

#: A network of over `_ROWS_OF_A_SMALL_NETWORK` rows gets only the work for trials that one of that
#: size would, but always at least `_FEWEST_FITS_FOR_TRIALS` times the work of its own fit.
_ROWS_OF_A_SMALL_NETWORK, _FEWEST_FITS_FOR_TRIALS = 2000, 0.5


class SiteEstimator(MarginalEstimator[ModelFit]):
    """The base of the GEV estimators with parameters for each site.

    Here the sites share nothing. `PooledShapeGEV` overrides `_shares` and `_pooled` to pool them.
    """

    location: Covariates
    scale: Covariates
    site: Hashable | None
    block: Hashable | None
    penalty: str | None
    penalty_params: tuple[float, float] | None
    minima: bool

    sites_: Array
    unfitted_sites_: Array

    _takes_censored = True
    # There is no limit, since most trials fit only the sites in doubt, in time linear in the rows.
    _most_trial_rows = np.inf
    _last_resort = "Do not rely on rare levels there; GEVRegressor has other remedies for a record."

    def _shares(self) -> set[str]:
        """Return the names of what the sites have in common, such as "shape" and "slopes"."""
        return set()

    def _pooled(self, model: Model) -> Model:
        """Return a model of several sites with its shared coefficients marked."""
        return model

    def _corrects_bias(self) -> bool:
        return False

    def _read(self, training: Training) -> Problem:
        prior, family = check_prior(self.penalty, self.penalty_params), GEV()
        table, schema, data = read_single_target(
            *training.arguments, self.site, self.block, handle_unknown=self.handle_unknown
        )
        check_enough(data, len(family.parameters))
        warn_if_ranked(table)
        reader, terms = TermReader(table, schema, data), []
        # A label of one row cannot have an effect at each of several sites.
        is_shared = data.n_sites == 1 or "slopes" in self._shares()
        reader.fewest_values = {"location": 1 if is_shared else 2, "scale": 2}
        check_size(reader, specs := {"location": self.location, "scale": self.scale})
        for name, spec in specs.items():
            # A column that is constant within sites can only explain a parameter that they share.
            own = name not in self._shares() or covariate_items(spec, name) is None
            terms.append(reader.linear_terms(name, spec, within=data.site if own else None))
        check_flag("minima", self.minima)
        data = reader.data
        if training.trial_sites is not None:
            data = data.at(training.trial_sites)
            check_enough(data, len(family.parameters))
        model = one_site_model(family, [*terms, []], data, self.max_iter, self.tol, self.minima)
        model = replace(model, prior=prior)
        return Problem(training, schema, model if data.sites is None else self._pooled(model), data)

    def _maximize(self, problem: Problem) -> Solved[ModelFit]:
        if problem.data.sites is None:
            return fit_one_site(problem)
        is_corrected = self._corrects_bias() and problem.model.shared is not None
        return fit_network(problem, fit_corrected if is_corrected else fit_sites)

    def _review(self, problem: Problem, solved: Solved[ModelFit]) -> list[Doubt]:
        fit, objective, _, evaluation = solved
        doubts = review_fit(fit, objective, problem.training)
        if fit.converged and evaluation is not None:
            doubts += review_sharing(objective, fit.estimate.coef, evaluation)
            doubts += [] if self._corrects_bias() else review_bias(fit, objective, evaluation)
        return doubts

    def _keep(self, fit: ModelFit) -> None:
        super()._keep(fit)
        self.unfitted_sites_ = fit.unfitted_sites
        if fit.data.sites is not None:
            self.sites_ = fit.data.sites

    def _changes(self, fit: ModelFit, doubts: list[Doubt]) -> list[Change]:
        defaults = {} if self.penalty_params is None else {"penalty_params": None}
        return [
            Change({"penalty": "coles-dixon", **defaults}),
            Change({"penalty": None}),
            Change({"penalty": "martins-stedinger", **defaults}, light_tail=True),
            Change(logs=True),
        ]

    def _fits_for_trials(self, fit: ModelFit) -> float:
        """Return the budget for trials, in fits, which is smaller for a large network.

        Such a network nearly always has some site in doubt, and its fit should not wait for that.
        """
        share = min(_ROWS_OF_A_SMALL_NETWORK / len(fit.data.y), 1.0)
        return max(share * super()._fits_for_trials(fit), _FEWEST_FITS_FOR_TRIALS)

    def _separates_sites(self, arguments: Mapping[str, object]) -> bool:
        return self.site is not None
