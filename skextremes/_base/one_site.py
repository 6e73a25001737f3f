"""The fit of one record by maximum likelihood, which several estimators end in."""

from dataclasses import replace

from sklearn.exceptions import ConvergenceWarning

from .._data.schema import Schema
from .._model.rows import RowObjective
from .._model.search import best_plausible, search
from .._model.smooth_fit import fit_smooth
from .._review.convergence import collapsed_tie, explain_failure, no_maximum
from .._review.doubt import Doubt
from .._warnings import warn
from .floor import Cauchy
from .marginal_fit import MarginalFit


def fit_one_site(schema: Schema, objective: RowObjective) -> tuple[MarginalFit, list[Doubt]]:
    """The fit; and if it has no interior maximum, the reason."""
    solution, (converged,) = search(objective.batch, objective.penalty)
    data, coef, failure = objective.data, solution.coef, []
    if not converged:
        failure = [explain_failure(objective, coef, solution.exhausted[0])]
        if objective.model.censored:
            coef = best_plausible(objective.batch, objective.penalty, coef)
    fit = MarginalFit(
        schema=schema,
        data=data,
        model=objective.model,
        estimate=objective.estimate(coef, converged),
        converged=bool(converged),
        n_iter=int(solution.n_iter[0]),
        cauchy=Cauchy.of(data.y, data.weight),
    )
    return fit, failure


def fit_one_smooth_site(
    schema: Schema, objective: RowObjective, multiplier: float | None
) -> tuple[MarginalFit, list[Doubt]]:
    """The same for terms with roughness penalties. A `multiplier` of None is chosen."""
    objective, solution, smoothing, settled = fit_smooth(objective, multiplier)
    data, (interior,) = objective.data, solution.interior(objective.penalty)
    if interior and not settled:
        warn(
            "The smoothing did not settle, or a term's df cannot be reached. The fit is a "
            "maximum for the values in smoothing_, and edf_ says what they come to.",
            ConvergenceWarning,
        )
    failure = []
    if (tie := collapsed_tie(objective, solution.coef)) is not None:
        failure = [no_maximum(f"the scale collapses onto values tied at {tie:g}")]
    elif not interior:
        failure = [explain_failure(objective, solution.coef, solution.exhausted[0])]
    estimate = objective.estimate(solution.coef, converged=not failure)
    fit = MarginalFit(
        schema=schema,
        data=data,
        model=objective.model,
        estimate=replace(estimate, freedom=sum(smoothing.freedom.values())),
        converged=not failure,
        n_iter=int(solution.n_iter[0]),
        cauchy=Cauchy.of(data.y, data.weight),
        smoothing=smoothing,
    )
    return fit, failure
