"""Scorers for ``scoring=``. Higher is better, so the two losses are negated.

Each takes ``sample_weight``, works in a dict of scorers and reaches through a pipeline. A row that
a model cannot predict is scored as if by the Cauchy distribution behind the floor of ``score``.
A fit that did not converge scores the floor, and has a million times that distribution's losses.
Where y has several columns, their scores are summed. Rows that ``score`` leaves out, those at or
below a threshold, are left out here too.

``log_likelihood_scorer``
    The mean marginal log density, floored as in ``score``. It takes censored values.
``crps_scorer``
    Minus the mean continuous ranked probability score, in the units of y.
``quantile_scorer(return_period)``
    Minus the mean pinball loss of the return level, in the units of y.
``tail_scorer(level)``
    The first of these, for y censored below a level. It takes censored values too.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from ._base.fit import Fit
from ._base.floor import LOG_SHARE, Cauchy
from ._checks import check_number
from ._data.limits import exact_values, hidden_beyond
from ._data.table import Table
from ._families.distribution import Distribution
from ._inference.crps import cauchy_crps, crps
from ._inference.reach import unwrap_fit
from ._point_process.fit import PointProcessFit
from ._typing import Array, ModelLike, TableLike, VectorLike

__all__ = ["crps_scorer", "log_likelihood_scorer", "quantile_scorer", "tail_scorer"]

_SCORE_CAN = "The default score and log_likelihood_scorer can."

#: (fit, X, y) -> a score for each row, or for each row and column.
_RowScores = Callable[[Fit, TableLike, VectorLike], Array]


class _Scorer:
    """Saved searches name this class and the functions that it is given."""

    def __init__(self, name: str, rows: _RowScores) -> None:
        self._name, self._rows = name, rows
        self._weight_request: bool | str | None = True

    def __call__(
        self, estimator: ModelLike, X: TableLike, y: VectorLike, sample_weight: VectorLike = None
    ) -> float:
        fit, X = unwrap_fit(estimator, X)
        scores = self._rows(fit, X, y)
        scores = scores.reshape(len(scores), -1).sum(axis=1)
        return float(np.average(scores, weights=fit.scored_weights(y, sample_weight)))

    def __repr__(self) -> str:
        return self._name

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """A copy with this metadata request. By default weights are requested."""
        scorer: Self = copy(self)
        scorer._weight_request = sample_weight
        return scorer

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self._name)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # With routing off, GridSearchCV asks this of every member of a scoring dict.
        return True


def _log_likelihoods(fit: Fit, X: TableLike, y: VectorLike) -> Array:
    return fit.marginal_scores(X, y)


def _as_score(fit: Fit, loss: Array) -> Array:
    """The Cauchy's own loss could beat a poor fit that converged, and so win a search."""
    return -loss if fit.converged else -loss * np.exp(-LOG_SHARE)


def _pinball(y: Array, quantile: Array, level: Array | float) -> Array:
    return (y - quantile) * (level - (y < quantile))


def _negative_crps(fit: Fit, X: TableLike, y: VectorLike) -> Array:
    if isinstance(fit, PointProcessFit):
        raise ValueError(
            "crps_scorer judges a whole distribution, and a PointProcessRegressor describes only "
            "the tail. Use tail_scorer or quantile_scorer."
        )
    y = exact_values(y, "crps_scorer", _SCORE_CAN)

    def rule(distribution: Distribution, limits: Array, cauchy: Cauchy) -> Array:
        values = limits[0]
        loss = crps(distribution, values)
        unknown = np.isnan(loss) | (not fit.converged)
        loss[unknown] = cauchy_crps(cauchy, values[unknown])
        return _as_score(fit, loss)

    return fit.by_margin(X, y, rule)


def _negative_pinball(return_period: float, fit: Fit, X: TableLike, y: VectorLike) -> Array:
    y = exact_values(y, "quantile_scorer", _SCORE_CAN)
    exceedance = fit.of_rows().row_exceedance(
        fit.table(X, len(np.asarray(y))), "return_period", return_period
    )
    # A group of peaks may have no such level, and is then scored by the Cauchy's median.
    no_level = np.isnan(exceedance)
    exceedance = np.where(no_level, 0.5, exceedance)

    def rule(distribution: Distribution, limits: Array, cauchy: Cauchy) -> Array:
        level = exceedance if distribution.minima else 1 - exceedance
        quantile = distribution.ppf(level)
        unknown = np.isnan(quantile) | no_level | (not fit.converged)
        quantile = np.where(unknown, cauchy.ppf(level), quantile)
        return _as_score(fit, _pinball(limits[0], quantile, level))

    return fit.by_margin(X, y, rule)


def _tail_log_likelihoods(level: float | str, fit: Fit, X: TableLike, y: VectorLike) -> Array:
    if isinstance(level, str):
        table = Table(X)
        levels = table.numbers(table.position(level, "level"))
    else:
        levels = np.array(level)

    def rule(distribution: Distribution, limits: Array, cauchy: Cauchy) -> Array:
        censored = hidden_beyond(limits, levels, distribution.minima)
        return fit.log_score(distribution, censored, cauchy)

    return fit.by_margin(X, y, rule)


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


def tail_scorer(level: float | str) -> Callable[..., float]:
    """A scorer of the tail alone: the mean log-likelihood of y, censored below a fixed level.

    A value above the level scores its log density, and any other the log probability of not passing
    the level. That is a proper score (Diks, Panchenko and van Dijk 2011), and the same for every
    candidate. So it compares the thresholds of a `PointProcessRegressor`, and models that censor
    differently. It cannot compare those of a `GPDRegressor`, which describes only the peaks.

    Parameters
    ----------
    level : float or str
        In the units of y, or the name of a column of X that holds each row's. For a model of minima
        the values above it are censored. Take it at or beyond the rarest threshold to be compared.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skextremes import PointProcessRegressor
    >>> from skextremes.metrics import tail_scorer
    >>> grid = {"threshold": [10, 20, 30]}
    >>> search = GridSearchCV(PointProcessRegressor(), grid, scoring=tail_scorer(30))
    """
    if not isinstance(level, str):
        check_number("level", level)
    return _Scorer(f"tail_scorer({level!r})", partial(_tail_log_likelihoods, level))
