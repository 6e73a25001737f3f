"""The ridge penalty on the slopes of the straight terms, and how much the rows say of them."""

from dataclasses import replace

import numpy as np

from .._data.roles import varies_within
from .._terms.smoothing import residual_share
from .._typing import Array
from .layout import Layout
from .model import Model
from .objective import RowObjective


def with_ridge(model: Model, alpha: float | str) -> Model:
    """Return the model with the penalty alpha / 2 * slope^2 on each slope of its straight terms.

    For "auto" the model is only marked, and `fit_smooth` chooses each predictor's strength.
    """
    if not alpha or all(term.is_shrunk for term in model.all_terms):
        return model
    if alpha == "auto":
        return replace(model, fits_ridge=True)
    layout = Layout(model)
    ridge = np.zeros(layout.size)
    for placed in layout.placed_terms():
        ridge[placed.span] = 0.0 if placed.term.is_shrunk else alpha
    return replace(model, quadratic=np.diag(ridge))


def design_effect_of_slopes(
    objective: RowObjective, coef: Array, freedom: dict[str, float]
) -> float:
    """Return the factor by which dependence within blocks multiplies the variance of the slopes.

    It is the sum of the slopes' squared scores by block, over that by row, and is at least 1. Terms
    that are constant within blocks fit a share of the blocks' scores away, which is restored as in
    the residual variance of a regression. `freedom` holds each effect's degrees of freedom.
    """
    data, layout = objective.data, objective.layout
    if data.block is None or not objective.has_related_rows():
        return 1.0
    predictors = layout.linear_predictors(coef, None, objective.designs)
    with np.errstate(all="ignore"):
        rows = layout.contribution.derivatives(objective.y, predictors)
    weight, by_block, by_row, of_blocks = data.weights(), 0.0, 0.0, 0.0
    for effect, predictor, term, _ in layout.placed_terms():
        if term.is_shrunk:
            continue
        for scores in term.matrix(data.columns) * rows[layout.contribution.names[predictor]]:
            scores -= np.average(scores, weights=weight)
            by_block += np.sum(np.bincount(data.block, weight * scores) ** 2)
            by_row += weight @ scores**2
        if not any(varies_within(data.columns[key], data.block) for key in term.keys):
            of_blocks += np.fmin(term.size, freedom[effect])
    if not by_row > 0:
        return 1.0
    return float(np.fmax(by_block / by_row / residual_share(of_blocks, data.block.max() + 1), 1.0))
