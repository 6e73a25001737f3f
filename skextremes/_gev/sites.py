"""The steps of `fit` for the estimators with parameters per site."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import listing, warn
from .._fitting.design import linear_terms
from .._fitting.layout import Layout
from .._fitting.penalties import check_prior
from .._fitting.problem import Fit, Problem, site_moments
from .._fitting.roles import check_enough, read_single_target
from .._fitting.state import Model, Sample
from .._typing import Array, TableLike, VectorLike
from .base import GEVEstimator
from .causes import warn_irregular_shape
from .search import search, starts

_NO_MAXIMUM = (
    "no interior maximum (a short or tied record, or a covariate that does not vary there; the "
    "'martins-stedinger' penalty or a pooled shape fits more of these)"
)


def restrict(model: Model, sample: Sample, keep: Array) -> tuple[Model, Sample]:
    """The model and sample of the sites marked in `keep`."""
    if keep.all():
        return model, sample
    kept = replace(model, center=model.center[keep], unit=model.unit[keep])
    return kept, sample.select(keep[sample.site])


def fit_independent(problem: Problem) -> Fit:
    solution, interior = search(problem.series, problem.penalty)
    coef = np.where(interior[:, None], solution.coef, np.nan)
    return Fit(coef[None], np.array([True]), int(solution.n_iter[interior].max(initial=1)))


def fit_shared(problem: Problem, shared: Array) -> Fit:
    """Start from a Gumbel at each site, which is feasible, or from the typical L-moment shape."""
    layout, series = problem.layout, problem.series
    sites, shape = np.arange(problem.sample.n_sites), layout.intercepts["shape"]
    typical = 0.0
    if not shared[layout.intercepts["scale"]]:
        typical = np.average(starts(series, sites, regress=False)[:, shape], weights=series.totals)
    start = starts(series, sites, float(typical), regress=not shared[:shape].any())
    start[:, layout.n_linear :] = typical
    start[:, shared] = np.average(start[:, shared], axis=0, weights=series.totals)
    if shared[0] and shared[layout.intercepts["scale"]]:
        start[:, layout.intercepts["scale"]] = 0.0
    return problem.solve(series, start[None])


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
            self._fit_many(model, sample)

    def _fit_many(self, model: Model, sample: Sample) -> None:
        everyone = sample.sites
        assert everyone is not None
        short, constant = self._standardize(model, sample)
        reasons = {
            "too few values": everyone[short],
            "constant values": everyone[constant & ~short],
        }
        fitted = ~(short | constant)
        if fitted.any():
            problem = Problem(*restrict(model, sample, fitted))
            fit = (
                fit_independent(problem)
                if model.shared is None
                else fit_shared(problem, model.shared)
            )
            reached = ~np.isnan(fit.coef[0, :, 0])
            reasons[_NO_MAXIMUM] = everyone[fitted][~reached]
            fitted[fitted] = reached
        report = "; ".join(f"{why}: {listing(who, 20)}" for why, who in reasons.items() if len(who))
        if not fitted.any():
            raise ValueError(f"No site could be fitted. With {report}.")
        if not reached.all():
            problem = Problem(*restrict(model, sample, fitted))
        coef = fit.coef[0, reached]
        self.unfitted_sites_ = everyone[~fitted]
        self.converged_, self.n_iter_ = bool(fit.converged[0]), fit.n_iter
        self._keep_fit(problem, *problem.estimate(coef, self.converged_))
        if report:
            warn(
                f"{len(self.unfitted_sites_)} of {len(everyone)} sites could not be fitted, are "
                f"listed in unfitted_sites_ and predict NaN. With {report}.",
                UserWarning if reached.all() else ConvergenceWarning,
            )
        if self.converged_:
            warn_irregular_shape(problem, coef)
        else:
            warn(
                "The fit did not converge, and its estimates should not be used: the shared "
                "parameters have no interior maximum (the shape ended at "
                f"{coef[0, problem.layout.intercepts['shape']]:.3g}) or max_iter={self.max_iter} "
                "is too low. Try penalty='martins-stedinger'.",
                ConvergenceWarning,
            )

    def _standardize(self, model: Model, sample: Sample) -> tuple[Array, Array]:
        """Give each site its centre and unit. Returns which are too short, and which constant."""
        layout, site = Layout(model), sample.site_codes()
        shared = np.zeros(layout.size, dtype=bool) if model.shared is None else model.shared
        scale = layout.intercepts["scale"]
        mean, spread = site_moments(sample)
        varies = np.bincount(
            site, sample.y != sample.y[np.unique(site, return_index=True)[1]][site]
        )
        constant = (varies == 0) & ~shared[scale]
        # A coefficient can be shared only between sites with the same unit, and centre.
        if shared[: scale + 1].any():
            common = (
                abs(model.unit[0]) if shared[0] or not spread.any() else spread[spread > 0].mean()
            )
            spread = np.full(len(mean), common)
        model.center = np.full(len(mean), model.center[0]) if shared[0] else mean
        model.unit = np.sign(model.unit[0]) * spread
        counts = np.maximum(np.bincount(site), np.bincount(site, sample.weight))
        return counts < np.count_nonzero(~shared) - model.n_extra, constant
