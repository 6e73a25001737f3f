"""How much a change of climate changed the chance and the size of an event."""

from numbers import Real

import numpy as np
import pandas as pd

from .._base.estimator import make_request
from .._base.model_fit import ModelFit, Rows
from .._checks import show
from .._model.quantities import Quantities
from .._typing import Array, ModelLike, Seed, TableLike
from .._uncertainty.intervals import IntervalColumns
from .._uncertainty.inversion import Inverted
from .._warnings import warn
from .laws import RowLaw, RowLaws
from .periods import Gap, check_values, period_columns
from .reach import unwrap, unwrap_model_fit

_QUANTITIES = ["return_period", "counterfactual_return_period", "probability_ratio", "level_change"]
#: Indices that select both rows (the factual and the counterfactual), and the only target.
_BOTH, _ONLY = np.array([0, 1]), np.array([0])
#: `_counterpart` is extended as a straight line to values that are rarer than this frequency.
_TRACE = 1e-8


def event_attribution(
    model: ModelLike,
    value: float,
    factual: TableLike,
    counterfactual: TableLike,
    confidence: float = 0.95,
    method: str = "auto",
    *,
    n_resamples: int = 999,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Estimate how much likelier, and how much larger, an event is in one climate than another.

    The model needs a covariate that describes the climate, such as the global mean temperature, and
    each climate is one row of ``X``. The estimates are those at the fitted parameters, even for an
    estimator with ``predictive="integrated"``.

    Read more in the :doc:`user guide </attribution>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform. It must describe one variable, and not several columns.
    value : float
        The size of the event, in the units of ``y``. For a model of minima the event is a value
        this low or lower.
    factual : dataframe, dict, Series or array-like with one row
        The covariates of the event's own climate, such as ``{"gmst": 1.2}``, in the form that
        ``model.fit`` took.
    counterfactual : dataframe, dict, Series or array-like with one row
        The covariates of the climate to compare it with, such as ``{"gmst": 0.0}``. It must be at
        the same site, and at the same level of any random term.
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

        A model with `~skextremes.Random` terms takes only ``"auto"`` and ``"delta"``.
    n_resamples : int, default=999
        The number of bootstrap resamples, at least 20. Other methods do not use it.
    random_state : int, Generator or RandomState, default=None
        The seed for the bootstrap. None uses the estimator's own ``random_state``.
    progress : bool, default=False
        Whether to show a progress bar of the profiles or refits, in the terminal or the notebook.

    Returns
    -------
    attribution : DataFrame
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
    return pd.concat(parts).drop(columns="se").set_axis(pd.Index(_QUANTITIES, name="quantity"))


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


def _counterpart(y: Array, here: RowLaw, there: RowLaw, rarer: Array | float) -> Array:
    """Return the value that is `rarer` times rarer under `there` than y is under `here`.

    For two GEV or GPD distributions of one shape, the result is linear in y as y nears the bound of
    its support. That line is continued beyond the bound, so that there is no corner at which a
    search would stall.
    """
    frequency = here.frequency(y) + _TRACE
    own, other = here.level(frequency), there.level(frequency / rarer)
    slope = (there.level(frequency / rarer / 2) - other) / (here.level(frequency / 2) - own)
    return other + slope * (y - own)


def _probability_ratio(laws: RowLaws, y: Array) -> IntervalColumns:
    """Return the probability ratio of the standardised value y, with its interval.

    Let a be the climate in which y is likelier, b the other, and f the frequency of y. The interval
    is found for r = f_a / f_b, and its reciprocal is taken if a is the counterfactual climate.

    The target is log r, and its pivot (see `_uncertainty.inversion`) is our own. It is the value
    that is r times rarer in b than y is in a, less y. For r below 1 the climates swap roles, so
    that a frequency is only ever made smaller.

    Parameters under which y is impossible in both climates say nothing about r. The pivot may treat
    their r as infinite when it tests an r above 1, and as zero when it tests one below. So the
    search for the lower limit starts at 1, and goes lower only if the interval includes 1.
    """
    with np.errstate(all="ignore"):
        both = laws.at_estimate(_BOTH)
        frequency, bound = both.frequency(y), both.level(np.zeros(2))
    a = int(np.argmax(frequency if frequency.any() else bound))
    rows = np.array([[a], [1 - a]])
    gap = Gap(laws, rows[1], y)

    def log_ratio(own: list[RowLaw], targets: Array) -> Array:
        """Return log r, or if y is beyond both bounds, its limit as y rises to the higher one."""
        first, second = (law.frequency(y) for law in own)
        higher = own[0].level(first) - own[1].level(first)
        return np.where((first == 0) & (second == 0), higher * np.inf, np.log(first / second))

    def pivot(u: Array, chosen: Array) -> Quantities:
        def level_less_value(own: list[RowLaw], targets: Array) -> Array:
            (first, second), r, target = own, np.exp(u[targets]), chosen[targets]
            above_one = gap(_counterpart(y, first, second, r), target)
            return np.where(r >= 1, above_one, -gap(_counterpart(y, second, first, 1 / r), target))

        return laws.quantities(level_less_value, rows[:, chosen])

    ratio = laws.inverted(
        Inverted(laws.quantities(log_ratio, rows, logged=True), pivot, lower_start=0.0)
    )
    if not frequency.any():
        warn(
            "value lies beyond the fitted bound in both climates, so the probability ratio is "
            "0 / 0 and its estimate is NaN. If the event happened, include it in the fit."
        )
        ratio = ratio._replace(estimate=np.array([np.nan]))
    if a == 0:
        return ratio
    with np.errstate(divide="ignore"):
        return ratio._replace(
            estimate=1 / ratio.estimate, lower=1 / ratio.upper, upper=1 / ratio.lower
        )


def _level_change(laws: RowLaws, y: Array, value: Array) -> IntervalColumns:
    """Return the value less the equally rare one in the counterfactual climate, with limits.

    `value` is the event's size after any transform of y, and `y` is that size standardised.
    """

    def change(own: list[RowLaw], targets: Array) -> Array:
        return y - _counterpart(y, own[0], own[1], 1.0)

    unit = laws.fit.model.unit[laws.rows.site[0]]
    quantities = laws.quantities(change, _BOTH[:, None], factor=unit)
    changes = laws.intervals(quantities).columns(with_limits=laws.fit.converged)
    if (transform := laws.fit.transform) is None:
        return changes
    # With h the inverse transform, the change in the user's units is h(value) - h(value - change).
    counterpart = laws.fit.in_units(_subtracted_from(value, changes))
    return _subtracted_from(transform.inverse(value), counterpart)


def _subtracted_from(value: Array, columns: IntervalColumns) -> IntervalColumns:
    """Return the estimate and the limits of `value` minus the quantity in `columns`."""
    estimate, se, lower, upper, method = columns
    return IntervalColumns(value - estimate, se, value - upper, value - lower, method)
