"""Scorers for ``scoring=``. Higher is better, so the two losses are negated.

Each takes ``sample_weight``, works in a dict of scorers and reaches through a pipeline. A row that
a model cannot predict is scored as if by the Cauchy distribution behind the floor of ``score``.
A fit that did not converge scores the floor, and has a million times that distribution's losses.
Where y has several columns, their scores are summed. Rows that ``score`` leaves out, those at or
below a threshold, are left out here too.

``log_likelihood_scorer``
    The mean marginal log density, floored as in ``score``.
``crps_scorer``
    Minus the mean continuous ranked probability score, in the units of y.
``quantile_scorer(return_period)``
    Minus the mean pinball loss of the return level, in the units of y.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._base.floor import LOG_SHARE, cauchy_ppf
from ._checks import check_number
from ._families.quadrature import NODES, WEIGHTS
from ._inference.reach import unwrap
from ._typing import Array, TableLike, VectorLike

__all__ = ["crps_scorer", "log_likelihood_scorer", "quantile_scorer"]


class _Scorer:
    def __init__(self, name: str, rows: Callable[[Any, TableLike, VectorLike], Array]) -> None:
        self._name, self._rows = name, rows
        self._weight_request: bool | str | None = True

    def __call__(
        self, estimator: Any, X: TableLike, y: VectorLike, sample_weight: VectorLike = None
    ) -> float:
        model, X = unwrap(estimator, X)
        scores = self._rows(model, X, y)
        scores = scores.reshape(len(scores), -1).sum(axis=1)
        return float(np.average(scores, weights=model._scored_weights(y, sample_weight)))

    def __repr__(self) -> str:
        return self._name

    def set_score_request(self, *, sample_weight: bool | str | None) -> "_Scorer":
        """A copy with this metadata request. By default weights are requested."""
        scorer = copy(self)
        scorer._weight_request = sample_weight
        return scorer

    def get_metadata_routing(self) -> Any:
        request = MetadataRequest(owner=self._name)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # With routing off, GridSearchCV asks this of every member of a scoring dict.
        return True


def _log_likelihoods(model: Any, X: TableLike, y: VectorLike) -> Array:
    return model._marginal_scores(X, y)


def _as_score(model: Any, loss: Array) -> Array:
    """The Cauchy's own loss could beat a poor fit that converged, and so win a search."""
    return -loss if model.converged_ else -loss * np.exp(-LOG_SHARE)


def _pinball(y: Array, quantile: Array, level: Array | float) -> Array:
    return (y - quantile) * (level - (y < quantile))


def _crps(y: Array, below: Array, ppf: Callable, isf: Callable) -> Array:
    """Twice the integral of the pinball loss over all levels, split where it has its corner."""
    total = np.zeros(y.shape)
    for node, weight in zip(NODES, WEIGHTS, strict=True):
        for mass, quantile in ((below, ppf), (1 - below, isf)):
            tail = np.clip(mass * node, 1e-300, 1 - 1e-16)
            total += 2 * weight * mass * tail * np.abs(y - quantile(tail))
    return total


def _negative_crps(model: Any, X: TableLike, y: VectorLike) -> Array:
    def rows(distribution: Any, values: Array, center: float, width: float) -> Array:
        loss = _crps(values, distribution.cdf(values), distribution.ppf, distribution.isf)
        unknown = np.isnan(loss) | (not model.converged_)
        z = (values[unknown] - center) / width
        loss[unknown] = width * (2 * z * np.arctan(z) + np.log(4 / (1 + z**2))) / np.pi
        return _as_score(model, loss)

    return model._by_margin(X, y, rows)


def _negative_pinball(return_period: float, model: Any, X: TableLike, y: VectorLike) -> Array:
    table = model._table(X, len(np.asarray(y)))
    exceedance = model._row_exceedance(table, "return_period", return_period)
    # A group of peaks may have no such level, and is then scored by the Cauchy's median.
    no_level = np.isnan(exceedance)
    exceedance = np.where(no_level, 0.5, exceedance)

    def rows(distribution: Any, values: Array, center: float, width: float) -> Array:
        level = exceedance if distribution.minima else 1 - exceedance
        quantile = distribution.ppf(level)
        unknown = np.isnan(quantile) | no_level | (not model.converged_)
        quantile = np.where(unknown, cauchy_ppf(level, center, width), quantile)
        return _as_score(model, _pinball(values, quantile, level))

    return model._by_margin(X, y, rows)


log_likelihood_scorer = _Scorer("log_likelihood_scorer", _log_likelihoods)
crps_scorer = _Scorer("crps_scorer", _negative_crps)


def quantile_scorer(return_period: float) -> Callable[..., float]:
    """A scorer of minus the mean pinball loss of the level with this return period.

    Examples
    --------
    >>> from skextremes.metrics import crps_scorer, quantile_scorer
    >>> scoring = {"crps": crps_scorer, "level_20": quantile_scorer(20)}
    """
    check_number("return_period", return_period, 0)
    name = f"quantile_scorer({return_period!r})"
    return _Scorer(name, partial(_negative_pinball, return_period))
