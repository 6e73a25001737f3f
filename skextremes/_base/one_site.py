"""The maximum-likelihood fit of a single record, which several estimators use."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.observations import Observations
from .._data.table import Schema
from .._model.model import Model
from .._model.objective import RowObjective
from .._model.search import best_plausible, search, starts
from .._model.smooth_errors import allow_for_shrinking, random_errors
from .._model.smooth_fit import SmoothMaximum, fit_smooth
from .._review.convergence import (
    collapsed_tie,
    explain_failure,
    has_vanished_scale,
    no_maximum,
)
from .._review.doubt import Doubt
from .._review.undetermined import find_undetermined
from .._warnings import warn
from .estimator import Solved
from .fit import Cauchy
from .model_fit import ModelFit
from .trials import Training


class Problem(NamedTuple):
    """A model of one variable and the rows to fit it to, as an estimator has read them."""

    training: Training
    schema: Schema
    model: Model
    data: Observations


def fit_one_site(problem: Problem, hopeless: Doubt | None = None) -> Solved[ModelFit]:
    """Maximise the likelihood of one record.

    If the caller knows that there is no maximum, `hopeless` says why, and the start is returned.
    """
    if problem.model.has_multipliers:
        return fit_one_smooth_site(problem, None)
    objective = RowObjective(problem.model, problem.data)
    data, failure = objective.data, []
    if hopeless is not None:
        coef, converged, n_iter = starts(objective.batch, np.arange(1), shape=0.0), False, 1
        failure = [hopeless]
    else:
        solution, (converged,) = search(objective.batch, objective.penalty)
        coef, n_iter = solution.coef, int(solution.n_iter[0])
        converged = converged and not has_vanished_scale(objective, coef)
        if find_undetermined(objective, coef):
            converged = False
        elif not converged:
            failure = [explain_failure(objective, coef, solution.exhausted[0])]
            if objective.scheme.censored:
                coef = best_plausible(objective.batch, objective.penalty, coef)
    estimate = objective.estimate(coef, converged)
    # The naive covariance under a ridge already allows for its bias, but a sandwich does not.
    lacks_bias = estimate.related and objective.model.quadratic is not None
    fit = ModelFit(
        schema=problem.schema,
        data=data,
        model=objective.model,
        estimate=estimate,
        widened=allow_for_shrinking(estimate, objective.model) if lacks_bias else None,
        converged=bool(converged),
        n_iter=n_iter,
        cauchy=Cauchy.of(data.y, data.weight),
    )
    return Solved(fit, objective, failure)


def warn_if_unsettled(maximum: SmoothMaximum) -> None:
    """Warn if the coefficients reached a maximum but the search for the smoothing did not."""
    if maximum.interior and not maximum.settled:
        warn(
            "The smoothing did not settle, or a term's df cannot be reached. The fit is a "
            "maximum for the values in smoothing_, and edf_ says what they come to.",
            ConvergenceWarning,
        )


def fit_one_smooth_site(problem: Problem, multiplier: float | None) -> Solved[ModelFit]:
    """Fit a record with splines, random terms, or a ridge whose strength is estimated.

    `multiplier` is the strength of the penalty on every spline. If it is None, the fit chooses it.
    """
    maximum = fit_smooth(RowObjective(problem.model, problem.data), multiplier)
    warn_if_unsettled(maximum)
    objective, coef, smoothing = maximum.objective, maximum.coef, maximum.smoothing
    data, failure = objective.data, []
    is_determined = find_undetermined(objective, coef) is None
    if is_determined and (tie := collapsed_tie(objective, coef)) is not None:
        failure = [no_maximum(f"the scale collapses onto values tied at {tie:g}")]
    elif is_determined and (not maximum.interior or has_vanished_scale(objective, coef)):
        failure = [explain_failure(objective, coef, maximum.solution.exhausted[0])]
    has_levels, effects = maximum.penalties.random.any(), None
    converged = is_determined and not failure
    estimate = objective.estimate(coef, converged=converged and not has_levels)
    estimate = replace(estimate, freedom=sum(smoothing.freedom.values()))
    if has_levels and converged:
        estimate, effects = random_errors(maximum, estimate)
        if effects is None:
            converged, failure = False, [explain_failure(objective, coef, exhausted=False)]
    fit = ModelFit(
        schema=problem.schema,
        data=data,
        model=objective.model,
        estimate=estimate,
        converged=converged,
        n_iter=int(maximum.solution.n_iter[0]),
        cauchy=Cauchy.of(data.y, data.weight),
        smoothing=smoothing,
        effects=effects,
        widened=None if effects is None else effects.of_fixed(estimate),
    )
    return Solved(fit, objective, failure)
