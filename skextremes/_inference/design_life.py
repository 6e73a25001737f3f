"""The level that is exceeded with a given probability over a span of years."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._base.marginal_fit import Rows
from .._checks import check_number
from .._data.table import Table
from .._gpd.fit import PeaksFit
from .._point_process.fit import PointProcessFit
from .._terms.term import Columns
from .._typing import Array, ModelLike, Seed, TableLike, VectorLike
from .._warnings import warn
from .life_levels import LifeLevels, YearlyPeaks
from .reach import make_request, unwrap_marginal

#: Calendars and seasons differ by less than this from `rows_per_year`.
_NEARLY_A_YEAR = 0.95


def design_life_level(
    model: ModelLike,
    X: TableLike,
    probability: VectorLike = 0.05,
    confidence: float = 0.95,
    method: str = "auto",
    *,
    n_resamples: int = 999,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The level exceeded at least once in a span of years with a given probability.

    Under a trend the "100-year level" changes every year, and this takes its place. Years are
    independent, and the model's covariate effects are carried over the whole span.

    With ``predictive="integrated"`` the estimate is the level whose risk, averaged over the
    parameters' uncertainty, is that probability. The error and the limits remain those of the true
    level, and from a short record the integrated one may lie beyond them.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        Of one characteristic. For minima the level is undercut.
    X : table
        A row for each year (each block) of the design life, all at one place. For a
        `PointProcessRegressor`, a row for each of its steps, such as days: over those of one year,
        the level of the probability 1 / T is the annual T-year level.
    probability : float or sequence of float, default=0.05
    confidence, method, n_resamples, random_state, progress
        As in `GEVRegressor.return_level`.

    Returns
    -------
    DataFrame
        A row per probability: ``probability, estimate, se, lower, upper, method``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skextremes import GEVRegressor, design_life_level
    >>> from skextremes.datasets import load_venice
    >>> model = GEVRegressor().fit(*load_venice(return_X_y=True))
    >>> life = pd.DataFrame({"year": range(1982, 2032)})
    >>> design_life_level(model, life, 0.1)["estimate"].round(-1).item()
    230.0
    """
    if X is None:
        raise ValueError(
            "X must have a row for each year of the design life; got None. Without covariates, "
            "pass numpy.empty((n_years, 0))."
        )
    estimator, fit, X = unwrap_marginal(model, X)
    if fit.period_unit != "years":
        raise ValueError("A GPDRegressor needs n_years to say what happens in a span of years.")
    risks = np.array([check_number("probability", p, 0, 1) for p in np.ravel(probability)])
    request = make_request(estimator, confidence, method, n_resamples, random_state, progress)
    table = fit.table(X)
    fit, rows = fit.at_levels(fit.read_rows(table), with_draws=True)
    _check_one_place(fit, table, rows.site)

    layout = fit.of_rows().layout
    if isinstance(fit, PointProcessFit):
        distinct, counts = _rows_of_a_span(fit, rows)
        levels = LifeLevels(layout, layout.designs(distinct), table.n_rows, risks, counts=counts)
    else:
        levels = LifeLevels(layout, layout.designs(rows.columns), table.n_rows, risks)
    sites = np.full(len(risks), rows.site[0])
    if isinstance(fit, PeaksFit) and fit.rates is not None:
        peaks = YearlyPeaks.of(fit.rates, fit.read_groups(table), risks.max())
        levels = replace(levels, peaks=peaks)
        intervals = fit.rate_intervals(levels.quantities(sites), request, peaks.n_rates)
    else:
        intervals = fit.level_intervals(levels.quantities(sites), request)
    columns = fit.interval_columns(intervals)
    if fit.draws is not None:
        standard = levels.integrated(fit.draws, rows.site[0], start=intervals.psi)
        columns = columns._replace(estimate=intervals.quantities.to_units(standard))
    columns = fit.in_units(columns)
    fit.warn_of_levels(columns.estimate)
    return pd.DataFrame({"probability": risks, **columns._asdict()})


def _rows_of_a_span(fit: PointProcessFit, rows: Rows) -> tuple[Columns, Array]:
    """The columns of the distinct rows, and how often each comes."""
    if (years := len(rows.site) / fit.rows_per_year) < _NEARLY_A_YEAR:
        warn(
            f"The rows of X are {years:.2g} of a year, since a point process counts "
            f"{fit.rows_per_year:g} to one, and the probability is for that time alone. If each "
            "stands for a year, repeat it that many times."
        )
    keys = np.column_stack([rows.site, *rows.columns.values()])
    _, first, counts = np.unique(keys, axis=0, return_index=True, return_counts=True)
    return rows.take(first).columns, counts


def _check_one_place(fit: Fit, table: Table, site: Array) -> None:
    coords, block = [] if fit.space is None else fit.space.coords, fit.schema.block
    moves = any(np.ptp(table.numbers(j)) for j in coords if table.has(j))
    repeats = block is not None and table.has(block) and len(table.factorize(block)[1]) < len(site)
    repeats = repeats and not isinstance(fit, PointProcessFit)
    if site.min() < 0 or np.ptp(site) or moves or repeats:
        raise ValueError(
            "X must hold the years of one fitted site or place, each once, and one level of any "
            "Random term."
        )
