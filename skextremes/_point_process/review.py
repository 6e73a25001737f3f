"""The whole review of a point process: the sizes of its peaks, and then when they come."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.identification import review_identification
from .._base.trials import Training
from .._data.observations import Observations
from .._families.gpd import GPD
from .._gpd.doubts import review_threshold
from .._loss.point_process import Exceedance
from .._model.layout import Layout
from .._model.rows import RowObjective
from .._review.checks import Fitted
from .._review.doubt import Doubt, Kind
from .._review.levels import Levels
from .._review.margin import REMOVE_CODE, Margin, review_margin
from .._review.records import whole_record
from .._review.strays import find_codes
from .._typing import Array
from .fit import PointProcessFit
from .occurrence import (
    review_clusters,
    review_rates,
    review_trend_in_peaks,
    review_varying_threshold,
)


@dataclass
class _PeaksMargin(Margin):
    """The peaks, each with the GPD that the process gives it above its own threshold."""

    def fitted(self, site: Array | int = 0, rows: Array | None = None) -> Fitted:
        assert self.data.threshold is not None
        fitted, height = super().fitted(site, rows), self.sign * self.data.threshold
        return replace(fitted, levels=Levels(*(each + height for each in fitted.levels)))


def review_point_process(
    fit: PointProcessFit, objective: RowObjective, y: Array, training: Training
) -> list[Doubt]:
    """`y` holds the values as they were given."""
    contribution, coef = Exceedance(fit.rows_per_year), fit.estimate.coef
    predictors = [np.broadcast_to(eta, y.shape) for eta in objective.row_predictors(coef)]
    with np.errstate(all="ignore"):
        reduced = contribution.reduced(objective.y[0], predictors)
        expected = contribution.expected_peaks(reduced)
    margin = _peaks_margin(fit, predictors, reduced)
    rounding = partial(review_threshold, fit.threshold) if fit.threshold_column is None else None
    doubts = review_margin(margin, own_review=rounding)
    for doubt in doubts:
        doubt.floor = None  # to leave out a row would shorten the record
    if not any(doubt.kind is Kind.CODE for doubt in doubts):
        doubts += _review_other_rows(Observations(y), margin.sign)
    doubts += review_identification(fit, objective.designs, training)
    if fit.converged:
        doubts += review_clusters(fit, expected, training)
        doubts += review_trend_in_peaks(fit, expected, training)
        doubts += review_rates(fit, expected, predictors, training)
        if fit.threshold_column is not None:
            doubts += review_varying_threshold(fit.data, expected)
    return doubts


def _peaks_margin(fit: PointProcessFit, predictors: list[Array], reduced: Array) -> Margin:
    """Above a threshold with this reduced value x, the log scale is greater by shape x."""
    data, is_peak = fit.data, fit.data.is_known
    terms = [fit.model.all_terms, []]  # of which the review reads only the columns
    model = replace(fit.model, family=GPD.name, options={}, terms=terms, rows_per_year=None)
    rate = fit.sample_size / data.total_weight * fit.rows_per_year
    margin = _PeaksMargin(
        data.select(is_peak), Layout(replace(model, center=np.zeros(1))), rate=rate
    )
    if fit.converged:
        _, log_scale, shape = (eta[is_peak] for eta in predictors)
        margin.coef = np.zeros((1, margin.layout.size))
        margin.params = [np.exp(log_scale + shape * reduced[is_peak]), shape]
    return margin


def _review_other_rows(data: Observations, sign: float) -> list[Doubt]:
    """A code under the threshold counts as time that was observed, and lowers the rate."""
    with np.errstate(all="ignore"):
        code = find_codes(whole_record(data, sign))
    return [] if code is None else [Doubt(Kind.CODE, code.cause(()), REMOVE_CODE)]
