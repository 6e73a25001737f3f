"""Reaching the estimator inside a pipeline, a fitted search or another wrapper."""

import sys
from collections.abc import Hashable
from typing import Any, TypeAlias

import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base.estimator import fit_of
from .._base.fit import Fit
from .._base.marginal import MarginalEstimator
from .._base.marginal_fit import MarginalFit
from .._copula.estimator import KernelWeightedCopula
from .._copula.joint import JointDistribution
from .._data.table import frame_of
from .._families.distribution import Distribution
from .._families.transformed import Transform
from .._typing import ModelLike, Seed, TableLike, VectorLike
from .._uncertainty.request import Request

#: Every estimator is one of these.
Estimator: TypeAlias = MarginalEstimator[MarginalFit] | KernelWeightedCopula


def unwrap(model: ModelLike, X: TableLike = None) -> tuple[Estimator, TableLike]:
    """The fitted estimator at the core of `model`, and X as it arrives there.

    If y was transformed on its way there, it is a copy that answers in the units of the user's y.
    """
    transformers: list[Any] = []
    while not isinstance(model, MarginalEstimator | KernelWeightedCopula):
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
    fit = fit_of(model)  # which refuses one that is not fitted
    if not transformers:
        return model, X
    if isinstance(model, KernelWeightedCopula):
        raise TypeError(
            "A TransformedTargetRegressor must hold a model of one characteristic; got a "
            "KernelWeightedCopula. Choose its margins instead, such as 'lognormal'."
        )
    return model.__skextremes_through__(Transform.of(transformers, fit.data.y)), X


def _is_a(model: ModelLike, module: str, name: str) -> bool:
    """Without importing the module, which whoever has such a model has done."""
    return module in sys.modules and isinstance(model, getattr(sys.modules[module], name))


def _best_of(search: ModelLike) -> ModelLike:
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
    for _, step in pipeline.steps[:-1]:
        if X is not None and step not in (None, "passthrough"):
            X = step.transform(_as_at_fit(X, step) if isinstance(X, dict) else X)
    return X


def _as_at_fit(columns: dict[Hashable, VectorLike], transformer: object) -> TableLike:
    """Transformers insist on the order of their columns, which means nothing in a dict."""
    frame, names = frame_of(columns), list(getattr(transformer, "feature_names_in_", []))
    return frame[names] if names and set(names) <= set(frame.columns) else frame


def unwrap_marginal(model: ModelLike, X: TableLike) -> tuple[Estimator, MarginalFit, TableLike]:
    """The estimator, which must be of one characteristic; its fit; and X as it arrives there."""
    estimator, X = unwrap(model, X)
    fit = fit_of(estimator)
    if not isinstance(fit, MarginalFit):
        raise TypeError(f"model must describe one characteristic; got a {fit.owner}.")
    return estimator, fit, X


def make_request(
    estimator: Estimator,
    confidence: float,
    method: str,
    n_resamples: int,
    random_state: Seed,
    progress: bool,
) -> Request:
    """The estimator's own seed is the default."""
    seed = estimator.random_state if random_state is None else random_state
    return Request(confidence, method, n_resamples, seed, estimator.n_jobs, progress)


def with_index_of(X: TableLike, table: pd.DataFrame) -> pd.DataFrame:
    """A table with equally many rows for each row of X, whose index a pipeline may have lost."""
    if isinstance(X, pd.DataFrame) and len(table) % len(X) == 0:
        table.index = X.index.repeat(len(table) // len(X))
    return table


def unwrap_fit(model: ModelLike, X: TableLike = None) -> tuple[Fit, TableLike]:
    """The view of that estimator's fit, and X as it arrives there."""
    estimator, X = unwrap(model, X)
    return fit_of(estimator), X


def predict_distribution(model: ModelLike, X: TableLike) -> Distribution | JointDistribution:
    """The distribution of each row of X, through any pipeline or fitted search.

    Parameters
    ----------
    model : estimator, Pipeline or fitted search
    X : table or None
        As given to the outermost ``fit``.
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
    """Return levels with intervals, through any pipeline or fitted search.

    The intervals are those of the chosen model, and do not allow for its having been chosen. Like
    every function that takes a model, it also reaches through a ``FrozenEstimator`` and a monotone
    ``TransformedTargetRegressor``, and answers in the units of y.

    Parameters
    ----------
    model : estimator, Pipeline or fitted search
    X : table or None
        As given to the outermost ``fit``.
    periods, confidence, method, **options
        As in `GEVRegressor.return_level`.
    """
    estimator, inner = unwrap(model, X)
    return with_index_of(X, estimator.return_level(inner, periods, confidence, method, **options))
