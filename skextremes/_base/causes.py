"""Why a fit did not reach a regular maximum, and what to do about it."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._checks import listing
from .._fitting.layout import SHAPE_BOUNDS
from .._fitting.problem import Problem
from .._typing import Array
from .._warnings import warn

REMEDY = (
    "Use PenalizedGEV(penalty='martins-stedinger'), GEVRegressor(method='lmoments') or "
    "GEVRegressor(fixed_shape=0), or pool the shape over sites with PooledShapeGEV."
)


def _stray_value(y: Array) -> float | None:
    """The value furthest from the median, if it is over 100 times the bulk's range away."""
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9], method="nearest")
    furthest = y[np.abs(y - middle).argmax()]
    return float(furthest) if abs(furthest - middle) > 100 * (high - low) > 0 else None


def collapsed_tie(problem: Problem, coef: Array) -> float | None:
    """The value, if any, that most rows with a far smaller scale than is typical are tied at."""
    k = problem.layout.family.parameters.index("scale")
    if problem.designs[k] is None:
        return None
    log_scale = problem.layout.predictors(coef, None, problem.designs)[k]
    narrow = problem.sample.y[log_scale < np.quantile(log_scale, 0.75) - np.log(30)]
    values, counts = np.unique(narrow, return_counts=True)
    ties = counts[counts >= 3]
    return float(values[counts.argmax()]) if ties.sum() > len(narrow) / 2 else None


def warn_no_maximum(problem: Problem, coef: Array, n_iter: int, remedy: str = REMEDY) -> None:
    """Explain a single site's failure from where the solver ended."""
    layout, sample = problem.layout, problem.sample
    predictors = layout.predictors(coef, sample.site, problem.designs)
    params = dict(zip(layout.family.parameters, layout.family.natural(predictors), strict=True))
    shape = params.get("shape", np.zeros(1))
    ties = np.count_nonzero(sample.y == sample.y[problem.y.argmin()])
    used = [term for terms in problem.model.terms for term in terms]
    leaks = [t.label for t in used if np.array_equal(sample.columns[t.columns[0]], sample.y)]
    if leaks:
        cause = f"the covariate {leaks[0]!r} is y itself. Drop it from X, or pass location=None."
    elif (stray := _stray_value(sample.y)) is not None:
        cause = f"y holds {stray:g}, far from all other values. Is it a missing-value code?"
    elif len(sample.y) <= layout.n_linear > 3 and problem.model.quadratic is None:
        cause = (
            f"there are too few rows ({len(sample.y)}) for {layout.n_linear} parameters. Use "
            "fewer covariates or more data."
        )
    elif shape.min() <= SHAPE_BOUNDS[0] + 0.02:
        cause = (
            "the likelihood is highest on the boundary shape = -1, where the end of the support "
            f"meets the most extreme value. Short or capped records do this. {remedy}"
        )
    elif shape.max() > 2 or params["scale"].min() < 1e-6:
        reason = "The record is too short for the model, or the covariates fit some values exactly."
        if ties > 1:
            reason = f"{ties} values are tied at the end of the record's range."
        cause = (
            "the likelihood has no interior maximum, and grows without bound as the scale "
            f"shrinks or the shape grows. {reason} {remedy}"
        )
    elif n_iter > problem.model.max_iter:
        cause = f"it stopped at max_iter={problem.model.max_iter}. Raise max_iter."
    else:
        cause = f"the likelihood is flat or irregular where the search ended. {remedy}"
    warn(
        f"The fit did not converge, and its estimates should not be used: {cause}",
        ConvergenceWarning,
    )


def warn_irregular_shape(
    problem: Any, coef: Array, remedy: str = "The 'martins-stedinger' penalty keeps it above -0.5."
) -> None:
    """Below a shape of -0.5 the estimate is not asymptotically normal."""
    layout, sample = problem.layout, problem.sample
    if "shape" not in layout.intercepts:
        shape = np.array([layout.family.constants().get("shape", 0.0)])
    elif problem.designs[-1] is None:
        shape = coef[:, layout.intercepts["shape"]]
    else:
        shape = layout.predictors(coef, sample.site, problem.designs)[-1]
    if shape.max() > 0.4 and sample.sites is None and (stray := _stray_value(sample.y)):
        warn(f"y holds {stray:g}, far from all other values, and it makes the tail heavy.")
    if shape.min() >= -0.5:
        return
    where = ""
    if sample.sites is not None and np.ptp(shape) and len(shape) == len(sample.sites):
        where = f" at site(s) {listing(sample.sites[shape < -0.5])}"
    warn(
        f"The shape is below -0.5{where} (down to {shape.min():.3g}), where standard errors, "
        f"intervals and tests are not valid. {remedy}"
    )
