"""How rare a given value is."""

import numpy as np
import pandas as pd

from .._base.marginal_fit import MarginalFit
from .._checks import listing, show
from .._data.vectors import as_floats
from .._gpd.fit import PeaksFit
from .._model.quantities import Quantities
from .._point_process.fit import PointProcessFit
from .._typing import Array, ModelLike, Seed, TableLike, VectorLike
from .._uncertainty.intervals import IntervalColumns
from .._uncertainty.inversion import Inverted
from .._uncertainty.tables import row_table
from .._warnings import warn
from .laws import Law, RowLaws
from .reach import make_request, unwrap_marginal, with_index_of

#: The gap between the levels of these two probabilities is a scale that any family has.
_MEDIAN, _UPPER_DECILE = np.array(0.5), np.array(0.1)


def return_period(
    model: ModelLike,
    X: TableLike,
    values: VectorLike,
    confidence: float = 0.95,
    method: str = "auto",
    *,
    n_resamples: int = 999,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The return periods of given values, with intervals: the inverse of `return_level`.

    A profile interval holds each period whose level has the value within its own. A period is
    infinite if the value lies beyond the end of the support, and so is a limit beyond 1e15. Like
    `return_level`, this does not follow ``predictive="integrated"``.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        Of one characteristic. For minima a value is undercut. A `GPDRegressor` counts years if it
        has `n_years`, and otherwise peaks.
    X : table or None
        As given to the outermost ``fit``.
    values : float or sequence of float
        In the units of y.
    confidence, method, n_resamples, random_state, progress
        As in `GEVRegressor.return_level`.

    Returns
    -------
    DataFrame
        A row per row of X and value, on the index of X, with columns ``value, estimate, lower,
        upper, method``.

    Examples
    --------
    >>> from skextremes import GEVRegressor, return_period
    >>> from skextremes.datasets import load_port_pirie
    >>> model = GEVRegressor().fit(None, load_port_pirie().target)
    >>> return_period(model, None, 4.5).round(1)
       value  estimate  lower  upper   method
    0    4.5      31.6   12.0  110.7  profile
    """
    estimator, fit, inner = unwrap_marginal(model, X)
    table, checked = fit.table(inner), check_values(fit, "values", values)
    request = make_request(estimator, confidence, method, n_resamples, random_state, progress)
    rows, group, source = fit.distinct_rows(table)
    if (group < 0).any():
        warn("Return periods are NaN in rows whose group had no peaks in fit.")
    row, value = np.divmod(np.arange(len(group) * len(checked)), len(checked))
    known = np.flatnonzero(group[row] >= 0)
    fit.warn_if_unconverged("its estimates are unreliable and have no intervals")
    columns = period_columns(
        RowLaws(*fit.at_levels(rows), group, request),
        row[known],
        fit.as_fitted(checked)[value[known]],
    )
    place = np.full(len(row), -1)
    place[known] = np.arange(len(known))
    periods = row_table(table, "value", checked, columns.at(place), source)
    return with_index_of(X, periods.drop(columns="se"))


def check_values(fit: MarginalFit, name: str, values: VectorLike) -> Array:
    """Values of y as a one-dimensional array."""
    checked = as_floats(np.atleast_1d(values), name)
    if checked.ndim != 1 or not checked.size or not np.isfinite(checked).all():
        got = listing(checked[~np.isfinite(checked)]) or show(values)
        raise ValueError(
            f"{name} must be finite, in the units of y, and a number or a list; got {got}."
        )
    threshold = fit.threshold if isinstance(fit, PeaksFit | PointProcessFit) else None
    if threshold is not None and not (is_peak := threshold.is_passed(checked)).all():
        raise ValueError(
            f"{name} must {threshold.verb} {threshold}, {threshold.near_side} which the model says "
            f"nothing; got {listing(checked[~is_peak])}."
        )
    if np.isinf(fitted := fit.as_fitted(checked)).any():
        raise ValueError(
            f"{name} must be values that the transform of y is defined for; got "
            f"{listing(checked[np.isinf(fitted)])}."
        )
    if fit.layout.family.negative and fitted.min() <= 0:
        raise ValueError(
            f"{name} must be positive, as the {fit.model.family} family is; got "
            f"{listing(checked[fitted <= 0])}. For how often a river is dry, ask of the least "
            "flow that can be measured."
        )
    return checked


def period_columns(laws: RowLaws, row: Array, values: Array) -> IntervalColumns:
    """The period T of each value in its row.

    The target is u = log(T - least), where the least possible period is 1 row, or 0 years for
    peaks. Its pivot is the T-year level less the value.
    """
    y, least = laws.standardize(values, row), float(laws.rates is None)
    gap = Gap(laws, row, y)

    def log_period(own: list[Law], targets: Array) -> Array:
        return np.log(1 / own[0].frequency(y[targets]) - least)

    def pivot(u: Array, chosen: Array) -> Quantities:
        def level_less_value(own: list[Law], targets: Array) -> Array:
            return gap(own[0].level(1 / (least + np.exp(u[targets]))), chosen[targets])

        return laws.quantities(level_less_value, row[None, chosen])

    direct = laws.quantities(log_period, row[None], shift=least, logged=True)
    return laws.inverted(Inverted(direct, pivot))


class Gap:
    """How far a level lies above each target's y, in units that are of the order of its scale.

    For a positive family that is on the log scale, where `return_level` takes its delta limits.
    With a rate of peaks it is not, since the level must be able to fall below the threshold.
    """

    def __init__(self, laws: RowLaws, row: Array, y: Array) -> None:
        family, params, rate = laws.at_estimate(row)
        self.y, self.sign, self.logged = y, family.sign, (rate is None) & (family.sign * y > 0)
        self.unit = family.isf(_UPPER_DECILE, params) - family.isf(_MEDIAN, params)

    def __call__(self, level: Array, targets: Array) -> Array:
        y = self.y[targets]
        of_logs = self.sign * np.log(level / y)
        return np.where(self.logged[targets], of_logs, (level - y) / self.unit[targets])
