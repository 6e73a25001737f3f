"""Reaching the estimator inside a pipeline or a fitted search."""

from typing import Any, TypeAlias

import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from .._base.estimator import fit_of
from .._base.fit import Fit
from .._base.marginal import MarginalEstimator
from .._base.marginal_fit import MarginalFit
from .._copula.estimator import KernelWeightedCopula
from .._copula.joint import JointDistribution
from .._data.table import frame_of
from .._families.distribution import Distribution
from .._typing import ModelLike, Seed, TableLike, VectorLike
from .._uncertainty.request import Request

#: Every estimator is one of these.
Estimator: TypeAlias = MarginalEstimator[MarginalFit] | KernelWeightedCopula


def unwrap(model: ModelLike, X: TableLike = None) -> tuple[Estimator, TableLike]:
    """The fitted estimator at the core of `model`, and X as it arrives there."""
    if isinstance(model, MarginalEstimator | KernelWeightedCopula):
        fit_of(model)  # which refuses one that is not fitted
        return model, X
    if isinstance(model, Pipeline):
        *transformers, (_, last) = model.steps
        X = _in_order(frame_of(X), model) if isinstance(X, dict) else X
        for _, step in transformers:
            if X is not None and step not in (None, "passthrough"):
                X = step.transform(X)
        return unwrap(last, X)
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_, X)
    if hasattr(model, "refit"):
        raise NotFittedError(
            f"This {type(model).__name__} has no best_estimator_. Fit it, with refit enabled."
        )
    raise TypeError(
        "model must be a skextremes estimator, or a Pipeline or fitted search that ends in one; "
        f"got {type(model).__name__}."
    )


def _in_order(frame: pd.DataFrame, pipeline: Pipeline) -> pd.DataFrame:
    """Transformers insist on the order of their columns, which means nothing in a dict."""
    names = list(getattr(pipeline, "feature_names_in_", []))
    return frame[names] if set(names) == set(frame.columns) else frame


def unwrap_marginal(model: ModelLike, X: TableLike) -> tuple[Estimator, MarginalFit, TableLike]:
    """The estimator, which must be of one characteristic; its fit; and X as it arrives there."""
    estimator, X = unwrap(model, X)
    fit = fit_of(estimator)
    if not isinstance(fit, MarginalFit):
        raise TypeError(f"model must describe one characteristic; got a {fit.owner}.")
    return estimator, fit, X


def make_request(
    estimator: Estimator, confidence: float, method: str, n_resamples: int, random_state: Seed
) -> Request:
    """The estimator's own seed is the default."""
    seed = estimator.random_state if random_state is None else random_state
    return Request(confidence, method, n_resamples, seed, estimator.n_jobs)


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
    return with_index_of(X, estimator.return_level(inner, periods, confidence, method, **options))
