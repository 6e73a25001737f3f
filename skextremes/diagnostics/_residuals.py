"""Normalised quantile residuals."""

from .._families.distribution import normal_scores, plug_in
from .._inference.reach import unwrap_fit
from .._typing import Array, ModelLike, TableLike, VectorLike


def quantile_residuals(model: ModelLike, X: TableLike, y: VectorLike) -> Array:
    """The standard normal quantile of each value's fitted probability.

    If the model is right they are standard normal, whatever the family and the covariates. They
    judge the estimate, and do not follow ``predictive="integrated"``.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
    X, y
        The training data, or new data.

    Returns
    -------
    ndarray shaped like y
        Infinite outside the support, and NaN where the model predicts nothing.
    """
    fit, X = unwrap_fit(model, X)
    return fit.by_margin(
        X, y, lambda margin, values, cauchy: normal_scores(plug_in(margin), values)
    )
