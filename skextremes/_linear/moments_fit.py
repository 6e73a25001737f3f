"""The fit of one record by L-moments."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._base.fit import Criterion
from .._base.floor import Cauchy
from .._base.marginal_fit import MarginalFit
from .._base.review import review_fit
from .._base.trials import Training
from .._checks import as_generator, listing
from .._data.observations import Observations
from .._data.schema import Schema
from .._model.model import Estimate, Model
from .._model.quantities import Quantities
from .._review.doubt import Doubt
from .._saving.plain import saved_as
from .._typing import Seed
from .._uncertainty.draws import Draws
from .._uncertainty.integration import N_DRAWS, kept_within_prior, normal_draws
from .._uncertainty.intervals import Intervals, Limits
from .._uncertainty.request import Request
from .moments import MomentsObjective

#: Longer records than this are left to the plain bootstrap, which covers there.
_LONGEST_MATCHED = 500


def _is_matched(data: Observations, estimate: Estimate) -> bool:
    return not estimate.related and len(data.y) <= data.total_weight <= _LONGEST_MATCHED


class MomentsIntervals(Intervals):
    """The bootstrap of a short record of independent rows is that of `matched_draws`."""

    default_method: ClassVar[str] = "bootstrap"

    def bootstrap(self) -> Limits:
        data, objective = self.data, self.objective()
        assert isinstance(objective, MomentsObjective)
        if not _is_matched(data, self.estimate):
            return super().bootstrap()
        rng = as_generator(self.request.random_state)
        draws = objective.matched_draws(self.request.n_resamples, rng)
        return self.percentiles(self.quantities.values(draws))._replace(se=self.standard_error())


@saved_as("moments fit")
@dataclass(frozen=True, eq=False, kw_only=True)
class MomentsFit(MarginalFit):
    by_moments: ClassVar[bool] = True

    def objective(self) -> MomentsObjective:
        return MomentsObjective(self.model, self.data)

    def why_no(self, criterion: Criterion) -> str:
        return "L-moments do not maximise a likelihood"

    def draw_coefficients(self, n_jobs: int | None) -> Draws:
        """Those that the intervals rest on, from a fixed seed so that predictions repeat."""
        objective, coef = self.objective(), self.estimate.coef
        if not _is_matched(self.data, self.estimate):
            covariance = objective.with_covariances(self.estimate, 0, n_jobs).covariance
            return kept_within_prior(self.layout, normal_draws(coef, covariance), coef)
        points = objective.matched_draws(N_DRAWS, np.random.default_rng(0))[:, 0] - coef
        unmapped = normal_draws(coef, np.eye(coef.shape[1])[None])
        return kept_within_prior(self.layout, replace(unmapped, own_points=points), coef)

    def intervals(self, quantities: Quantities, request: Request) -> Intervals:
        return MomentsIntervals(self.data, self.estimate, self.objective, quantities, request)


def fit_moments(
    schema: Schema,
    model: Model,
    data: Observations,
    training: Training,
    random_state: Seed,
    n_jobs: int | None,
) -> tuple[MomentsFit, list[Doubt]]:
    """The fit and its doubts. A trial of a remedy is spared the bootstrap."""
    if terms := model.all_terms:
        raise ValueError(
            f"method='lmoments' takes no covariates; got {listing(term.label for term in terms)}. "
            f"Pass {'scaling' if model.scaled else 'location'}=None, or use method='mle'."
        )
    objective = MomentsObjective(model, data)
    estimate = objective.point_estimate()
    if training.trial is None:
        estimate = objective.with_covariances(estimate, random_state, n_jobs)
    fit = MomentsFit(
        schema=schema,
        data=data,
        model=model,
        estimate=estimate,
        converged=True,
        n_iter=1,
        cauchy=Cauchy.of(data.y, data.weight),
    )
    return fit, review_fit(fit, objective, training)
