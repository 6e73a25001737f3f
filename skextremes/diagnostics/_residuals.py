"""Normalised quantile residuals."""

from .._base.fit import Fit
from .._base.floor import Cauchy
from .._families.distribution import Distribution, plug_in
from .._families.scores import drawn_between, normal_scores
from .._inference.reach import unwrap_fit
from .._typing import Array, ModelLike, TableLike, VectorLike


def quantile_residuals(model: ModelLike, X: TableLike, y: VectorLike) -> Array:
    """The standard normal quantile of each value's fitted probability.

    If the model is right they are standard normal, whatever the family and the covariates. They
    judge the estimate, and do not follow ``predictive="integrated"``.

    The residual of a censored value is drawn at random between those of its limits, the same at
    every call. So it shows nothing of the fit within them. To a point process, each value that does
    not pass the threshold is censored.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
    X, y
        The training data, or new data.

    Returns
    -------
    ndarray shaped like y, or with one value a row if y is censored
        Infinite outside the support, and NaN where the model predicts nothing.
    """
    fit, X = unwrap_fit(model, X)
    return drawn_between(*score_limits(fit, X, y))


def score_limits(fit: Fit, X: TableLike, y: VectorLike) -> Array:
    """The normal scores of the lower limits of y, and those of the upper."""

    def rule(margin: Distribution, limits: Array, cauchy: Cauchy) -> Array:
        return normal_scores(plug_in(margin), limits)

    return fit.by_margin(X, fit.as_modelled(X, y), rule)
