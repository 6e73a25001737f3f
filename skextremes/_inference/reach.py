"""Reaching the estimator inside a pipeline or a fitted search."""

from typing import Any

import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from .._base.estimator import ExtremeEstimator
from .._typing import TableLike, VectorLike


def unwrap(model: Any, X: TableLike = None) -> tuple[Any, TableLike]:
    """The fitted estimator at the core of `model`, and X as it arrives there."""
    while not isinstance(model, ExtremeEstimator):
        if isinstance(model, Pipeline):
            for _, step in model.steps[:-1]:
                if X is not None and step not in (None, "passthrough"):
                    X = step.transform(X)
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "refit"):
            raise NotFittedError(
                f"This {type(model).__name__} has no best_estimator_. Fit it, with refit enabled."
            )
        else:
            raise TypeError(
                "model must be a skextremes estimator, or a Pipeline or fitted search that ends "
                f"in one; got {type(model).__name__}."
            )
    model._check_fitted()
    return model, X


def predict_distribution(model: Any, X: TableLike) -> Any:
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
    model: Any,
    X: TableLike,
    periods: VectorLike,
    confidence: float = 0.95,
    method: str = "auto",
    **options: Any,
) -> pd.DataFrame:
    """Return levels with intervals, through any pipeline or fitted search.

    The intervals are those of the chosen model, and do not allow for its having been chosen.

    Parameters
    ----------
    model : estimator, Pipeline or fitted search
    X : table or None
        As given to the outermost ``fit``.
    periods, confidence, method, **options
        As in `GEVRegressor.return_level`.
    """
    estimator, inner = unwrap(model, X)
    table = estimator.return_level(inner, periods, confidence, method, **options)
    if isinstance(X, pd.DataFrame) and len(table) % len(X) == 0:
        table.index = X.index.repeat(len(table) // len(X))
    return table
