"""Normalised quantile residuals."""

from .._base.fit import Cauchy, Fit
from .._families.distribution import Distribution, drawn_between, normal_scores, plug_in
from .._inference.reach import unwrap_fit
from .._typing import Array, ModelLike, TableLike, VectorLike


def quantile_residuals(model: ModelLike, X: TableLike, y: VectorLike) -> Array:
    """Compute residuals that are standard normal if the model is right.

    Each residual is the standard normal quantile of the value's fitted probability, so residuals
    can be read in the same way whatever the family and the covariates. They judge the fitted
    parameters, even for an estimator with ``predictive="integrated"``.

    The residual of a censored value is drawn at random between those of its limits, and is the same
    at every call. So it shows nothing of the fit within those limits. For a point process, each
    value that does not pass the threshold counts as censored.

    Read more in the :doc:`user guide </model-selection>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform.
    X : dataframe, array-like or dict of columns, or None
        The rows of the training data, or new rows. Give them in the form that ``model.fit`` took:
        they are passed through any steps of a pipeline. If the model uses no column, None stands
        for as many rows as ``y`` has.
    y : array-like or dataframe
        The observed value of each row, with a column for each characteristic if the model has
        several. A table with the columns ``lower`` and ``upper`` gives censored values.

    Returns
    -------
    residuals : ndarray of shape (n_rows,) or (n_rows, n_characteristics)
        The residuals. They are infinite outside the fitted support, and NaN where the model
        predicts nothing.

    See Also
    --------
    goodness_of_fit : A formal test of the fitted distribution.
    skextremes.plotting.ResidualDisplay : Plot the residuals.

    References
    ----------
    Dunn and Smyth (1996). The :doc:`bibliography </bibliography>` has the full entry.

    Examples
    --------
    >>> from skextremes import GEVRegressor
    >>> from skextremes.datasets import load_venice
    >>> from skextremes.diagnostics import quantile_residuals
    >>> X, y = load_venice(return_X_y=True)
    >>> residuals = quantile_residuals(GEVRegressor().fit(X, y), X, y)
    >>> print(X["year"][residuals.argmax()], residuals.max().round(1))
    1966 2.7
    """
    fit, X = unwrap_fit(model, X)
    return drawn_between(*score_limits(fit, X, y))


def score_limits(fit: Fit, X: TableLike, y: VectorLike) -> Array:
    """Return the normal scores of the lower and upper limits of y, stacked on the first axis.

    A normal score is the standard normal quantile of a fitted probability.
    """

    def rule(margin: Distribution, limits: Array, cauchy: Cauchy) -> Array:
        return normal_scores(plug_in(margin), limits)

    return fit.by_margin(X, fit.as_modelled(X, y), rule)
