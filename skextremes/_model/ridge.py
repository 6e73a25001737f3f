"""The ridge penalty on the slopes of the straight terms."""

from dataclasses import replace

import numpy as np

from .._checks import check_number, show
from .layout import Layout
from .model import Model


def check_alpha(alpha: float | str) -> bool:
    """Check the argument `alpha`, and return whether it asks for a ridge."""
    if not isinstance(alpha, str):
        return check_number("alpha", alpha, 0, ends="[)") > 0
    if alpha != "auto":
        raise ValueError(f"alpha must be 'auto' or a number that is at least 0; got {show(alpha)}.")
    return True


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
