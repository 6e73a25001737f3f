"""Why a fit did not reach a maximum."""

import numpy as np

from .._model.rows import RowObjective
from .._typing import Array
from .doubt import Doubt, Kind
from .ties import FEWEST_TIED

_FAILED = "the fit did not converge, and its estimates should not be used"
#: A search that ends this near an end of the shape's range was heading for it.
_NEAR_BOUND = 0.02
#: A search that ends beyond this shape, or below this standardised scale, was running away.
_RUNAWAY_SHAPE, _RUNAWAY_SCALE = 2.0, 1e-6
#: A scale this many times below the typical one has collapsed. The upper quartile stands for what
#: is typical, since half the rows may have collapsed.
_COLLAPSED, _TYPICAL_QUANTILE = 30.0, 0.75


def is_running_away(shape: Array, scale: Array) -> Array:
    """Whether a search that ended here, for standardised y, was heading for an edge."""
    return (shape > _RUNAWAY_SHAPE) | (scale < _RUNAWAY_SCALE)


def no_maximum(cause: str, remedy: str | None = None) -> Doubt:
    return Doubt(Kind.NO_MAXIMUM, f"{_FAILED}: {cause}", remedy)


def out_of_iterations(max_iter: int) -> Doubt:
    return Doubt(Kind.ITERATIONS, f"{_FAILED}: it ran out of iterations at max_iter={max_iter}")


def collapsed_tie(objective: RowObjective, coef: Array) -> float | None:
    """The value, if any, that most rows with a far smaller scale than is typical are tied at."""
    k = objective.layout.family.parameters.index("scale")
    if objective.designs[k] is None:
        return None
    with np.errstate(all="ignore"):
        log_scale = np.log(objective.row_parameters(coef)[k])
    typical = np.quantile(log_scale, _TYPICAL_QUANTILE)
    data = objective.data
    narrow = data.y[(log_scale < typical - np.log(_COLLAPSED)) & data.is_known]
    values, counts = np.unique(narrow, return_counts=True)
    ties = counts[counts >= FEWEST_TIED]
    return float(values[counts.argmax()]) if ties.sum() > len(narrow) / 2 else None


def too_few_peaks(n_parameters: int) -> Doubt:
    return no_maximum(
        f"there are too few distinct peaks for its {n_parameters} parameters",
        "Use a milder threshold, fewer covariates or more data.",
    )


def has_too_few_peaks(objective: RowObjective) -> bool:
    """Whether it is a point process that could fit each peak exactly."""
    model, data = objective.model, objective.data
    if model.rows_per_year is None:
        return False
    peaks = np.array([data.y, *data.columns.values()])[:, data.is_known]
    if len(np.unique(peaks[0])) < len(objective.layout.intercepts):
        return True
    return np.unique(peaks, axis=1).shape[1] <= objective.layout.size


def explain_failure(objective: RowObjective, coef: Array, exhausted: bool) -> Doubt:
    """The cause of a single site's failure, from where the solver ended.

    `exhausted` says that the solver was still climbing when it reached `max_iter`.
    """
    layout, data = objective.layout, objective.data
    for term in objective.model.all_terms:
        if np.array_equal(data.columns[term.keys[0]], data.y):
            return no_maximum(f"the covariate {term.label!r} is y itself", "Drop it from X.")
    if (
        any(objective.model.terms)
        and len(data.y) <= layout.n_linear
        and objective.model.quadratic is None
    ):
        return no_maximum(
            f"there are too few rows ({len(data.y)}) for {layout.n_linear} parameters",
            "Use fewer covariates or more data.",
        )
    predictors = layout.predictors(coef, data.site, objective.designs)
    params = dict(zip(layout.family.parameters, layout.family.natural(predictors), strict=True))
    shape = params.get("shape", np.zeros(1))
    for end, sign in ((0, 1.0), (1, -1.0)):
        boundary = layout.family.shapes.bounded[end]
        room = sign * (shape - layout.family.shapes.searched[end])
        if np.isfinite(boundary) and room.min() <= _NEAR_BOUND:
            return no_maximum(
                f"the likelihood is highest on the boundary shape = {boundary:g}, where the end of "
                "the support meets the most extreme value. Short or capped records do this"
            )
    # Ties at the least value make the likelihood unbounded, however long the search goes on.
    values = np.atleast_2d(objective.y)[-1, objective.has_density(objective.y)]
    ties = np.count_nonzero(values == values.min(initial=np.inf))
    tied = f"{ties} values are tied at the end of the record's range"
    running_away = is_running_away(np.abs(shape).max(), params["scale"].min())
    unbounded = (
        "the likelihood has no interior maximum on the search's path, and grows as the scale "
        "shrinks or the shape grows"
    )
    if exhausted:
        doubt = out_of_iterations(objective.model.max_iter)
        if shape.max() > _RUNAWAY_SHAPE:
            doubt.cause += f", with the shape at an implausible {shape.max():.3g}"
        if running_away and ties > 1:
            doubt.cause += f". There may be no interior maximum, as {tied}"
        return doubt
    if not running_away:
        return no_maximum("the likelihood is flat or irregular where the search ended")
    if ties > 1:
        return no_maximum(f"{unbounded}. {tied}")
    return no_maximum(
        f"{unbounded}. The record is too short or too skewed for the model, or covariates fit "
        "some values exactly"
    )
