"""The steps of `fit` for the estimators with parameters per site."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._fitting.design import linear_terms
from .._fitting.penalties import check_prior
from .._fitting.roles import check_enough, read_single_target
from .._fitting.state import Model
from .._typing import TableLike, VectorLike
from .base import GEVEstimator
from .site_fit import fit_sites


class SiteEstimator(GEVEstimator):
    location: Any
    scale: Any
    site: Hashable | None
    block: Hashable | None
    penalty: str | None
    penalty_params: Any

    def _shares(self) -> set[str]:
        """What the sites have in common."""
        return set()

    def _share(self, model: Model) -> None:
        """Mark the shared coefficients of a model of several sites."""

    def _fit_sites(self, X: TableLike, y: VectorLike, sample_weight: VectorLike) -> None:
        prior = check_prior(self.penalty, self.penalty_params)
        table, schema, sample = read_single_target(X, y, sample_weight, self.site, self.block)
        check_enough(sample, 3)
        terms = []
        for name in ("location", "scale"):
            spec = getattr(self, name)
            own = name not in self._shares() or (isinstance(spec, str) and spec == "all")
            terms.append(
                linear_terms(table, schema, sample, name, spec, sample.site if own else None)
            )
        model = replace(self._single_model(sample, [*terms, []]), prior=prior)
        self._keep_training(schema, sample)
        if sample.sites is None:
            self.unfitted_sites_ = np.empty(0, dtype=object)
            self._fit_single(model, sample)
        else:
            self._share(model)
            fit = fit_sites(model, sample)
            self.converged_, self.n_iter_, self.unfitted_sites_ = fit[2:]
            self._keep_fit(fit.problem, *fit.problem.estimate(fit.coef, fit.converged))
