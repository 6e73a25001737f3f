"""How much a change of climate changed the chance and the size of an event."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._base.estimator import make_request
from .._base.events import counterpart, period_columns, ratio_columns
from .._base.laws import RowLaw, RowLaws
from .._base.model_fit import ModelFit, Rows
from .._checks import show
from .._grid.events import QUANTITIES
from .._grid.result import GEVGrid
from .._typing import Array, ModelLike, Seed, TableLike, VectorLike
from .._uncertainty.intervals import IntervalColumns
from .._warnings import warn
from .periods import check_grid_method, check_values
from .reach import unwrap, unwrap_model_fit

#: Indices that select both rows (the factual and the counterfactual), and the only target.
_BOTH, _ONLY = np.array([0, 1]), np.array([0])


def event_attribution(
    model: ModelLike,
    value: VectorLike,
    factual: TableLike,
    counterfactual: TableLike,
    confidence: float = 0.95,
    method: str = "auto",
    *,
    n_resamples: int = 999,
    random_state: Seed = None,
    progress: bool = False,
) -> Any:
    """Estimate how much likelier, and how much larger, an event is in one climate than another.

    The model needs a covariate that describes the climate, such as the global mean temperature, and
    each climate is one row of ``X``. The estimates are those at the fitted parameters, even for an
    estimator with ``predictive="integrated"``.

    For a result of `fit_gev` it gives a map of each quantity, with its limits.

    Read more in the user guides to :doc:`attribution </attribution>` and :doc:`grids </grids>`.

    Parameters
    ----------
    model : fitted estimator, pipeline, search or grid
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform. It must describe one variable, and not several columns. A grid from `fit_gev`
        must have a ``covariate`` or ``scaling``.
    value : float, or for a grid an array or DataArray
        The size of the event, in the units of ``y``. For a model of minima the event is a value
        this low or lower. A grid takes one value for all cells, or a field of them.
    factual : dataframe, dict, Series or array-like with one row
        The covariates of the event's own climate, such as ``{"gmst": 1.2}``, in the form that
        ``model.fit`` took. For a grid it is the covariate's value: a number, or one for each cell.
    counterfactual : dataframe, dict, Series or array-like with one row
        The covariates of the climate to compare it with, such as ``{"gmst": 0.0}``. It must be at
        the same site, and at the same level of any random term. A grid takes it as it does
        ``factual``.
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
          a short record. Its intervals for the periods and the ratio are found by inverting those
          of return levels, so they are not symmetric.
        - ``"jackknife"`` fits the model again without each block in turn, and uses Student's t.
        - ``"bootstrap"`` takes percentiles over fits to resamples of whole blocks. For an L-moment
          fit to a short record of independent rows it simulates records instead.

        A model with `~skextremes.Random` terms takes only ``"auto"`` and ``"delta"``, and a grid
        only ``"auto"`` and ``"profile"``.
    n_resamples : int, default=999
        The number of bootstrap resamples, at least 20. Other methods do not use it.
    random_state : int, Generator or RandomState, default=None
        The seed for the bootstrap. None uses the estimator's own ``random_state``.
    progress : bool, default=False
        Whether to show a progress bar of the profiles or refits, in the terminal or the notebook.

    Returns
    -------
    attribution : DataFrame, or for a grid a Dataset or Bunch
        The columns are ``estimate``, the confidence limits ``lower`` and ``upper``, and the
        ``method`` that gave them. The index, named ``quantity``, has the rows

        - ``return_period``: that of the value in the factual climate;
        - ``counterfactual_return_period``: that of the value in the other climate;
        - ``probability_ratio``: how many times likelier the event is in the factual climate, which
          is the second period divided by the first;
        - ``level_change``: the value less the one that is equally rare in the counterfactual
          climate, in the units of ``y``.

        If the value lies beyond the fitted bound of one climate, its period there is infinite, and
        the ratio is infinite or 0. Report the ratio's other limit, which is often finite. If the
        value lies beyond the bounds of both, the estimate of the ratio is NaN, with a warning.

        For a grid each quantity is a field of that name, with its limits in two more, such as
        ``probability_ratio_lower`` and ``probability_ratio_upper``. The grid's own ``doubtful``
        comes with them. A labelled grid gives a Dataset, which is lazy if its values are on Dask,
        and a plain one gives a ``Bunch`` of arrays. A limit is NaN if it could not be found.

    See Also
    --------
    return_period : How rare a value is in one climate.

    Examples
    --------
    A tide of 150 cm at Venice was seven times likelier in 1981 than in 1931:

    >>> from skextremes import GEVRegressor, event_attribution
    >>> from skextremes.datasets import load_venice
    >>> model = GEVRegressor().fit(*load_venice(return_X_y=True))
    >>> event_attribution(model, 150, {"year": 1981}, {"year": 1931}).round(1)
                                  estimate  lower  upper   method
    quantity
    return_period                      6.0    3.3   12.4  profile
    counterfactual_return_period      44.6   13.5  239.6  profile
    probability_ratio                  7.4    2.4   43.8  profile
    level_change                      28.2   14.2   42.4  profile
    """
    if isinstance(model, GEVGrid):
        check_grid_method(method, progress)
        climates = {"factual": factual, "counterfactual": counterfactual}
        return model.__skextremes_event__(value, climates, confidence, progress)
    estimator, fit, _ = unwrap_model_fit(model, None)
    if np.ndim(value):
        raise ValueError(f"value must be one number; got {value!r}. return_period takes many.")
    values = fit.as_fitted(check_values(fit, "value", value)).repeat(2)
    request = make_request(estimator, confidence, method, n_resamples, random_state, progress)
    laws = RowLaws(*_read_climates(model, fit, factual, counterfactual), request)
    fit.warn_if_unconverged()

    periods = period_columns(laws, _BOTH, values)
    if _are_alike(laws):
        warn(
            "factual and counterfactual differ in no column that the model uses, so it gives a "
            "probability ratio of 1 whatever the data. That is no evidence of no change."
        )
        effects = [
            IntervalColumns(c, 0 * c, c, c, periods.method) for c in np.array([[1.0], [0.0]])
        ]
    else:
        y = laws.standardize(values[0], _ONLY)
        effects = [_probability_ratio(laws, y), _level_change(laws, y, values[:1])]
    parts = [pd.DataFrame(part._asdict()) for part in (periods, *effects)]
    return pd.concat(parts).drop(columns="se").set_axis(pd.Index(QUANTITIES, name="quantity"))


def _read_climates(
    model: ModelLike, fit: ModelFit, factual: TableLike, counterfactual: TableLike
) -> tuple[ModelFit, Rows, Array]:
    """Return the two climates as two rows, in the first three arguments of `RowLaws`.

    Those are the fit's view at the rows' random levels, the rows, and each row's group of peaks.
    """
    first, first_group = _read_climate(model, fit, "factual", factual)
    second, second_group = _read_climate(model, fit, "counterfactual", counterfactual)
    columns = {j: np.append(values, second.columns[j]) for j, values in first.columns.items()}
    local, rows = fit.at_levels(Rows(np.append(first.site, second.site), columns))
    if np.ptp(rows.site):
        raise ValueError(
            "factual and counterfactual must be of one site, and of one level of any Random term; "
            "got two different ones."
        )
    return local, rows, np.append(first_group, second_group)


def _read_climate(model: ModelLike, fit: ModelFit, name: str, X: TableLike) -> tuple[Rows, Array]:
    """Read one climate, and return it as one row with its group of peaks.

    `name` is the name of the argument, for messages.
    """
    if isinstance(X, pd.Series):
        X = X.to_dict()
    elif isinstance(X, Real):
        raise ValueError(
            f"{name} must be a row of X, which names its columns, as in {{'gmst': {show(X)}}}; got "
            f"the bare number {show(X)}."
        )
    try:
        table = fit.table(unwrap(model, X)[1])
        rows, group, source = fit.distinct_rows(table)
    except ValueError as error:
        raise ValueError(f"{name} must be a row of X. {error}") from None
    if table.n_rows != 1:
        raise ValueError(f"{name} must be one row of X, for one climate; got {table.n_rows} rows.")
    if source[0] < 0 or group[0] < 0:
        raise ValueError(
            f"{name} must be a row that the model can predict, but it gives NaN there."
        )
    return rows, group


def _are_alike(laws: RowLaws) -> bool:
    """Tell whether the two rows agree in everything that the model uses."""
    designs = [X for X in laws.layout.designs(laws.rows.columns) if X is not None]
    return not (np.ptp(laws.group) or any(np.ptp(X, axis=1).any() for X in designs))


def _probability_ratio(laws: RowLaws, y: Array) -> IntervalColumns:
    """Return the probability ratio of the standardised value y, and warn if it is 0 / 0."""
    ratio = ratio_columns(laws, _BOTH[:, None], y)
    if np.isnan(ratio.estimate[0]):
        warn(
            "value lies beyond the fitted bound in both climates, so the probability ratio is "
            "0 / 0 and its estimate is NaN. If the event happened, include it in the fit."
        )
    return ratio


def _level_change(laws: RowLaws, y: Array, value: Array) -> IntervalColumns:
    """Return the value less the equally rare one in the counterfactual climate, with limits.

    `value` is the event's size after any transform of y, and `y` is that size standardised.
    """

    def change(own: list[RowLaw], targets: Array) -> Array:
        return y - counterpart(y, own[0], own[1], 1.0)

    unit = laws.fit.model.unit[laws.rows.site[0]]
    quantities = laws.quantities(change, _BOTH[:, None], factor=unit)
    changes = laws.intervals(quantities).columns(with_limits=laws.fit.converged)
    if (transform := laws.fit.transform) is None:
        return changes
    # With h the inverse transform, the change in the user's units is h(value) - h(value - change).
    equally_rare = laws.fit.in_units(_subtracted_from(value, changes))
    return _subtracted_from(transform.inverse(value), equally_rare)


def _subtracted_from(value: Array, columns: IntervalColumns) -> IntervalColumns:
    """Return the estimate and the limits of `value` minus the quantity in `columns`."""
    estimate, se, lower, upper, method = columns
    return IntervalColumns(value - estimate, se, value - upper, value - lower, method)
