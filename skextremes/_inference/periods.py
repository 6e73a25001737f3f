"""The return period of a given value, with its confidence interval."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.estimator import fit_of, make_request
from .._base.events import period_columns
from .._base.fit import MarginalFit
from .._base.laws import RowLaws
from .._base.model_fit import ModelFit
from .._checks import check_choice, check_flag, listing, show
from .._copula.joint import JointEvent
from .._copula.joint_fit import as_joint
from .._data.vectors import as_floats
from .._grid.result import GEVGrid
from .._typing import Array, ModelLike, Seed, TableLike, VectorLike
from .._uncertainty.intervals import Request, row_table
from .._warnings import warn
from .joint_periods import joint_period_table
from .reach import unwrap, with_index_of


def return_period(
    model: ModelLike,
    X: TableLike,
    values: VectorLike,
    confidence: float = 0.95,
    method: str = "auto",
    *,
    kind: str = "all",
    given: str | int | None = None,
    n_resamples: int = 999,
    random_state: Seed = None,
    progress: bool = False,
) -> Any:
    """Estimate the return periods of given values, with confidence intervals.

    It says how rare an event was, and is the inverse of `return_level`: the interval holds each
    period whose return level has the value within its own interval. The estimate is the period at
    the fitted parameters, even for an estimator with ``predictive="integrated"``.

    For a `JointTail` or a `KernelWeightedCopula` it gives the joint period of several values that
    come together, or with ``given`` a conditional one.

    Read more in the user guides to :doc:`attribution </attribution>` and :doc:`compound events
    </compound-events>`.

    Parameters
    ----------
    model : fitted estimator, pipeline, search or grid
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform. Or a grid from `fit_gev`, which takes only ``"auto"`` and ``"profile"`` as
        method.
    X : dataframe, array-like or dict of columns, or None
        The rows in which the values are judged. Give them in the form that ``model.fit`` took: they
        are passed through any steps of a pipeline. If the model uses no column, None stands for a
        single row. For a grid it is the covariate's value, or None if there is no covariate.
    values : float or array-like of float, or a table of events
        The values whose rarity is wanted, in the units of ``y``. Each is judged in every row of
        ``X``. For a model of minima the period is that of a lower value. For a model with a
        threshold, the values must pass it. A model of several characteristics takes one event, as
        a list or a dict, or a table with a row for each event. A grid takes one value for all
        cells, or a field of them.
    confidence : float, default=0.95
        The confidence level of the intervals, between 0 and 1.
    method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
        How the intervals are computed. See :doc:`/intervals`.

        - ``"auto"`` takes the method that came closest to its confidence level in simulations,
          though it can fall short; see :doc:`/calibration`. That is ``"profile"``, except for
          L-moment fits, which take ``"bootstrap"``, and for models with smooth or random terms or
          ``alpha="auto"``, and max-stable models with joint margins, which take ``"delta"``.
        - ``"profile"`` gives profile-likelihood intervals, which follow the skew of the likelihood.
          They do not exist for an L-moment fit.
        - ``"delta"`` uses a normal approximation, which is fast but too narrow for rare levels from
          a short record. Its intervals for periods are found by inverting those of return levels,
          so they are not symmetric.
        - ``"jackknife"`` fits the model again without each block in turn, and uses Student's t.
        - ``"bootstrap"`` takes percentiles over fits to resamples of whole blocks. For an L-moment
          fit to a short record of independent rows it simulates records instead.

        A model with `~skextremes.Random` terms takes only ``"auto"`` and ``"delta"``. A
        `BoostedDistributionRegressor` or a `TailRegressor` takes only ``"auto"`` and
        ``"bootstrap"``, which for them needs no refits; see :doc:`/boosting`. The copula's default
        is ``"delta"``, as is that of any Kendall period.
    kind : {"all", "any", "kendall"}, default="all"
        For several characteristics, which other events count as at least as severe: those in which
        every one is greater, or at least one, or at which the joint distribution function is
        higher.
    given : str or int, default=None
        One of several characteristics, by its name or its position in ``y``. The period then counts
        the events in which that one is greater, from one in which all the others are to the next.
    n_resamples : int, default=999
        The number of bootstrap resamples, at least 20. Other methods do not use it.
    random_state : int, Generator or RandomState, default=None
        The seed for the bootstrap. None uses the estimator's own ``random_state``.
    progress : bool, default=False
        Whether to show a progress bar of the profiles or refits, in the terminal or the notebook.

    Returns
    -------
    periods : DataFrame, or for a grid a Dataset or Bunch
        A row for each row of ``X`` and each value, under the index of ``X``, with the columns

        - ``value``: the value, or in its place a column for each characteristic;
        - ``estimate``: its return period in years, or in blocks if ``y`` holds the maxima of other
          blocks, or in peaks for a `GPDRegressor` without ``n_years``;
        - ``lower``, ``upper``: the confidence limits;
        - ``method``: the method that gave them.

        The estimate is infinite if the value lies beyond the end of the fitted support. A limit is
        infinite if it would be over 1e15; quote the lower limit then. A grid gives the fields
        ``estimate``, ``lower`` and ``upper``, and its own ``doubtful``.

    See Also
    --------
    return_level : The inverse: the level that has a given return period.
    event_attribution : Compare the rarity of an event in two climates.

    Examples
    --------
    >>> from skextremes import GEVRegressor, return_period
    >>> from skextremes.datasets import load_port_pirie
    >>> model = GEVRegressor().fit(None, load_port_pirie().target)
    >>> return_period(model, None, 4.5).round(1)
       value  estimate  lower  upper   method
    0    4.5      31.6   12.0  110.7  profile
    """
    if isinstance(model, GEVGrid):
        check_grid_method(method, progress)
        _check_not_joint(kind, given, "grid")
        return model.__skextremes_event__(values, {"X": X}, confidence, progress)
    estimator, inner = unwrap(model, X)
    request = make_request(estimator, confidence, method, n_resamples, random_state, progress)
    if (joint := as_joint(fit := fit_of(estimator))) is not None:
        event = JointEvent.read(kind, given, joint.names)
        periods = joint_period_table(joint, inner, values, event, request, period_columns)
        return with_index_of(X, periods.drop(columns="se"))
    _check_not_joint(kind, given, fit.owner)
    if (resampled := fit.resampled()) is not None:
        checked = _read_values(resampled, "values", values)
        periods = resampled.periods(resampled.table(inner), checked, request)
    else:
        periods = _of_coefficients(fit.with_coefficients(), inner, values, request)
    return with_index_of(X, periods.drop(columns="se"))


def _check_not_joint(kind: str, given: str | int | None, owner: str) -> None:
    """Refuse the arguments of a joint period for a model of one variable, which `owner` names."""
    if kind != "all" or given is not None:
        raise ValueError(
            f"kind and given must be left out for a model of one variable; got kind={kind!r} and "
            f"given={given!r} for a {owner}."
        )


def check_grid_method(method: str, progress: bool) -> None:
    """Check these two arguments for a grid, whose only limits are those of the profile."""
    check_choice("For a grid, method", method, ("auto", "profile"))
    check_flag("progress", progress)


def _of_coefficients(
    fit: ModelFit, X: TableLike, values: VectorLike, request: Request
) -> pd.DataFrame:
    """Return the table of periods for a fit that has coefficients."""
    table, checked = fit.table(X), check_values(fit, "values", values)
    rows, group, source = fit.distinct_rows(table)
    if (group < 0).any():
        warn("Return periods are NaN in rows whose group had no peaks in fit.")
    row, value = np.divmod(np.arange(len(group) * len(checked)), len(checked))
    known = np.flatnonzero(group[row] >= 0)
    fit.warn_if_unconverged()
    columns = period_columns(
        RowLaws(*fit.at_levels(rows), group, request),
        row[known],
        fit.as_fitted(checked)[value[known]],
    )
    position = np.full(len(row), -1)
    position[known] = np.arange(len(known))
    return row_table(table, "value", checked, columns.at(position), source)


def _read_values(fit: MarginalFit, name: str, values: VectorLike) -> Array:
    """Return values of y as a one-dimensional array, refusing any that the model cannot judge."""
    checked = as_floats(np.atleast_1d(values), name)
    if checked.ndim != 1 or not checked.size or not np.isfinite(checked).all():
        got = listing(checked[~np.isfinite(checked)]) or show(values)
        raise ValueError(
            f"{name} must be finite, in the units of y, and a number or a list; got {got}."
        )
    threshold = fit.scheme.threshold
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
    return checked


def check_values(fit: ModelFit, name: str, values: VectorLike) -> Array:
    """Return values as `_read_values` does, but refuse a low of 0 if the family is positive."""
    checked = _read_values(fit, name, values)
    if fit.layout.family.negative and (fitted := fit.as_fitted(checked)).min() <= 0:
        raise ValueError(
            f"{name} must be positive, as the {fit.model.family.name} family is; got "
            f"{listing(checked[fitted <= 0])}. For how often a river is dry, ask of the least "
            "flow that can be measured."
        )
    return checked
