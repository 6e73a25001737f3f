"""Reaching the estimator inside a pipeline, a fitted search or another wrapper."""

import sys
from collections.abc import Hashable
from typing import Any, TypeAlias, cast

import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import fit_of
from .._base.fit import Fit
from .._base.marginal import MarginalEstimator
from .._base.model_fit import ModelFit
from .._copula.base import JointEstimator
from .._copula.joint import JointDistribution
from .._copula.joint_fit import as_joint
from .._data.table import frame_of
from .._families.distribution import Distribution
from .._families.transformed import Transform
from .._typing import ModelLike, TableLike, VectorLike

#: Every estimator is one of these, and both can predict distributions and return levels.
Estimator: TypeAlias = MarginalEstimator[Any] | JointEstimator[Any]


def unwrap(model: ModelLike, X: TableLike = None) -> tuple[Estimator, TableLike]:
    """Return the fitted estimator inside `model`, and X as any pipeline steps pass it on.

    If a wrapper transformed y, the estimator is a copy that answers in the units of the user's y.
    """
    transformers: list[Any] = []
    while not hasattr(type(model), "__skextremes_fit__"):
        if isinstance(model, Pipeline):
            model, X = model.steps[-1][1], _through_steps(model, X)
        elif _is_a(model, "sklearn.frozen", "FrozenEstimator"):
            model = vars(model)["estimator"]
        elif _is_a(model, "sklearn.compose", "TransformedTargetRegressor"):
            check_is_fitted(model)
            transformers.append(vars(model)["transformer_"])
            model = vars(model)["regressor_"]
        else:
            model = _best_of(model)
    estimator = cast(Estimator, model)
    fit = fit_of(estimator)  # which refuses one that is not fitted
    if not transformers:
        return estimator, X
    if (joint := as_joint(fit)) is not None and len(joint.names) > 1:
        raise TypeError(
            f"A TransformedTargetRegressor must hold a model of one characteristic; got a "
            f"{fit.owner} of several. Fit it to the transformed columns, and transform the values "
            "that you ask about."
        )
    return estimator.__skextremes_with__(fit.through(Transform.of(transformers, fit.data.y))), X


def _is_a(model: ModelLike, module: str, name: str) -> bool:
    """Tell whether the model is an instance of the named class, without importing its module.

    If the module has not been imported, the model cannot be one.
    """
    return module in sys.modules and isinstance(model, getattr(sys.modules[module], name))


def _best_of(search: ModelLike) -> ModelLike:
    """Return the best estimator of a fitted search, and raise an error for anything else."""
    if hasattr(search, "best_estimator_"):
        return search.best_estimator_
    if hasattr(search, "refit"):
        raise NotFittedError(
            f"This {type(search).__name__} has no best_estimator_. Fit it, with refit enabled."
        )
    raise TypeError(
        "model must be a skextremes estimator, or a Pipeline, fitted search, FrozenEstimator or "
        f"TransformedTargetRegressor that ends in one; got {type(search).__name__}."
    )


def _through_steps(pipeline: Pipeline, X: TableLike) -> TableLike:
    """Return X transformed by every step of the pipeline but the last."""
    for _, step in pipeline.steps[:-1]:
        if X is not None and step not in (None, "passthrough"):
            X = step.transform(_as_at_fit(X, step) if isinstance(X, dict) else X)
    return X


def _as_at_fit(columns: dict[Hashable, VectorLike], transformer: object) -> TableLike:
    """Return a dict of columns as a frame, in the order that the transformer was fitted with.

    Transformers insist on that order, whereas the order of a dict should not matter.
    """
    frame, names = frame_of(columns), list(getattr(transformer, "feature_names_in_", []))
    return frame[names] if names and set(names) <= set(frame.columns) else frame


def unwrap_model_fit(model: ModelLike, X: TableLike) -> tuple[Estimator, ModelFit, TableLike]:
    """Return the estimator inside `model`, its fit with coefficients, and X as it receives it."""
    estimator, X = unwrap(model, X)
    return estimator, fit_of(estimator).with_coefficients(), X


def with_index_of(X: TableLike, table: pd.DataFrame) -> pd.DataFrame:
    """Give the table the index of X, which a pipeline may have dropped.

    The table has the same number of consecutive rows for each row of X.
    """
    if isinstance(X, pd.DataFrame) and len(table) % len(X) == 0:
        table.index = X.index.repeat(len(table) // len(X))
    return table


def unwrap_fit(model: ModelLike, X: TableLike = None) -> tuple[Fit, TableLike]:
    """Return the `Fit` of the estimator inside `model`, and X as that estimator receives it."""
    estimator, X = unwrap(model, X)
    return fit_of(estimator), X


def predict_distribution(model: ModelLike, X: TableLike) -> Distribution | JointDistribution:
    """Return the predicted distribution of each row, through any pipeline or search.

    Pipelines and searches do not pass on the estimator's ``predict_distribution`` method, so this
    function finds the estimator within them and calls it. If ``y`` was transformed, the
    distribution is in the original units of ``y``.

    Read more in the :doc:`user guide </model-selection>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform.
    X : dataframe, array-like or dict of columns, or None
        The rows to predict. Give them in the form that ``model.fit`` took: they are passed through
        any steps of a pipeline. If the model uses no column, None stands for a single row.

    Returns
    -------
    distribution : `~skextremes.results.Distribution` or `~skextremes.results.JointDistribution`
        One object that holds the distributions of all the rows, with methods like those of a frozen
        SciPy distribution. It is joint for a model whose ``y`` has columns.

    See Also
    --------
    return_level : Return levels with intervals, through any pipeline or search.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skextremes import GEVRegressor, predict_distribution
    >>> from skextremes.datasets import load_venice
    >>> model = make_pipeline(StandardScaler(), GEVRegressor()).fit(*load_venice(return_X_y=True))
    >>> predict_distribution(model, {"year": [1931, 1981]}).sf(150).round(2)
    array([0.02, 0.17])
    """
    estimator, X = unwrap(model, X)
    return estimator.predict_distribution(X)


def return_level(
    model: ModelLike,
    X: TableLike,
    periods: VectorLike,
    confidence: float = 0.95,
    method: str = "auto",
    **options: Any,
) -> pd.DataFrame:
    """Estimate return levels with confidence intervals, through any pipeline or search.

    Pipelines and searches do not pass on the estimator's ``return_level`` method, so this function
    finds the estimator within them and calls it. If ``y`` was transformed, the levels are in the
    original units of ``y``.

    The estimate is the level at the fitted parameters, even for an estimator with
    ``predictive="integrated"``. The intervals are those of the model that a search chose, and do
    not allow for its having been chosen.

    Read more in the :doc:`user guide </model-selection>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform.
    X : dataframe, array-like or dict of columns, or None
        The rows for which levels are wanted. Give them in the form that ``model.fit`` took: they
        are passed through any steps of a pipeline. If the model uses no column, None stands for a
        single row.
    periods : float or array-like of float
        The return periods, such as ``[10, 100]``. They count years, or blocks if ``y`` holds the
        maxima of other blocks. The level of the period T is exceeded (for minima, undercut) with
        probability 1 / T in each. For `~skextremes.GPDRegressor` it is exceeded on average once in
        T years, or without ``n_years`` once in T peaks.
    confidence : float, default=0.95
        The confidence level of the intervals, between 0 and 1.
    method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
        How the intervals are computed. See :doc:`/intervals`.

        - ``"auto"`` takes the method that came closest to its confidence level in simulations,
          though it can fall short; see :doc:`/calibration`. That is ``"profile"``, except for
          L-moment fits, which take ``"bootstrap"``, and for models with smooth or random terms or
          ``alpha="auto"``, max-stable models with joint margins and the copula, which take
          ``"delta"``.
        - ``"profile"`` gives profile-likelihood intervals, which follow the skew of the likelihood.
          They do not exist for an L-moment fit.
        - ``"delta"`` uses a normal approximation, which is fast but too narrow for rare levels from
          a short record. The limits are the estimate plus or minus a multiple of its standard
          error. That is done on the log scale for a family of positive values and for the excess of
          a GPD's level over its threshold, so those intervals are not symmetric. For the models
          whose default it is, the limits are instead the values of the level at the delta-method
          limits of the coefficients, which keeps its skew.
        - ``"jackknife"`` fits the model again without each block in turn, and uses Student's t.
        - ``"bootstrap"`` takes percentiles over fits to resamples of whole blocks. For an L-moment
          fit to a short record of independent rows it simulates records instead.

        A model with `~skextremes.Random` terms takes only ``"auto"`` and ``"delta"``. A
        `BoostedDistributionRegressor` or a `TailRegressor` takes only ``"auto"`` and
        ``"bootstrap"``, which for them needs no refits; see :doc:`/boosting`.
    **options : dict
        Further keyword arguments for the estimator's method:

        - ``n_resamples``, the number of bootstrap resamples, by default 999;
        - ``random_state``, the seed for the bootstrap, by default the estimator's own;
        - ``progress``, whether to show a progress bar, by default False.

    Returns
    -------
    levels : DataFrame
        A row for each row of ``X`` and each period, under the index of ``X``, with the columns

        - ``period``: the return period;
        - ``estimate``, ``se``: the return level and its standard error, in the units of ``y``;
        - ``lower``, ``upper``: the confidence limits;
        - ``method``: the method that gave them.

        A limit is infinite if the record is too short to bound it, and NaN if it could not be
        found. A model of several characteristics has rows for each, which a leading column
        ``characteristic`` names.

    See Also
    --------
    return_period : The inverse: how rare a given value is.
    expected_shortfall : The mean of the values beyond a level.
    design_life_level : The level for a span of years, under a trend.
    skextremes.plotting.ReturnLevelDisplay : Plot the levels against their periods.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skextremes import GEVRegressor, return_level
    >>> from skextremes.datasets import load_venice
    >>> from skextremes.model_selection import BlockKFold
    >>> search = GridSearchCV(GEVRegressor(), {"fixed_shape": [None, 0]}, cv=BlockKFold("year"))
    >>> search = search.fit(*load_venice(return_X_y=True))
    >>> return_level(search, {"year": [1981]}, [10, 100]).round()
       period  estimate   se  lower  upper   method
    0      10     158.0  6.0  148.0  171.0  profile
    0     100     192.0  9.0  177.0  212.0  profile
    """
    estimator, inner = unwrap(model, X)
    return with_index_of(X, estimator.return_level(inner, periods, confidence, method, **options))
