"""The review of a point process: the sizes of its peaks, when they come, and the time covered."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._base.identification import review_identification
from .._base.model_fit import ModelFit
from .._base.one_site import Problem
from .._base.review import surface
from .._base.trends import trend_in, unfollowed_years, with_trend_remedy, years_of
from .._base.trials import Training
from .._checks import show
from .._data.observations import Observations
from .._data.table import Table
from .._data.vectors import as_years
from .._data.years import RowYears
from .._families.gpd import GPD
from .._gpd.review import review_threshold
from .._model.layout import Layout
from .._model.objective import RowObjective
from .._model.scheme import Scheme
from .._review.checks import FittedRecords
from .._review.codes import find_codes
from .._review.convergence import no_maximum
from .._review.doubt import Doubt, DoubtKind
from .._review.levels import FittedLevels
from .._review.margin import REMOVE_CODE, Margin, review_margin
from .._review.records import whole_record
from .._review.stations import SIGNIFICANCE, STATION_PERIOD, Differences, first_rows, infer_stations
from .._review.trend import LEAST_DRIFT_OF_A_RATE, first_and_last
from .._typing import Array, VectorLike
from .likelihood import Exceedance
from .scheme import PointProcess

#: If over this share of the rows are peaks, y cannot be a whole series with a high threshold.
_MOST_PEAKS = 0.5
#: The range allowed for the rows of the fullest year, as a multiple of `rows_per_year`. Gaps, or
#: training on two folds of three, can explain a shortfall; nothing explains a surplus.
_USUAL_COUNT = (0.6, 1.25)
#: A record must touch this many calendar years before one of them is sure to lie wholly within it.
_FEWEST_YEARS = 3
#: Peaks are clustered if the share that directly follow another exceeds chance by this much. Counts
#: then vary 5/3 times as much as Poisson's, and 95% intervals for short periods cover 87%.
_CLUSTERED = 0.25
#: A count raises a doubt only if it is also this many standard deviations from what is expected.
_BEYOND_CHANCE = 4.0
#: Rows are split by their thresholds into `_THRESHOLD_CLASSES` classes. A long record rejects any
#: model, so a class's count of peaks must also be wrong by `_WRONG_FACTOR`.
_THRESHOLD_CLASSES, _WRONG_FACTOR = 4, 2.0
#: Groups that average fewer years of rows than this are days of the year, and not stations.
_FEWEST_STATION_YEARS = 2
#: A station's rows are cut into this many stretches, whose counts show the variance that clusters
#: add.
_STRETCHES = 8

_DECLUSTER = "Or fit decluster(y, threshold), whose levels count each cluster once."
_FOLLOW_ROWS = (
    "Let the model follow the earlier rows, as by dividing y by its recent volatility. Or set "
    "block to a column that numbers long stretches of rows, and intervals allow for it."
)


class SeriesProblem(NamedTuple):
    """A point process to fit, with what its review needs.

    Attributes
    ----------
    peaks : Problem
        The model and its rows, in which values short of the threshold are set equal to it.
    scheme : PointProcess
        The model's scheme.
    y : ndarray of shape (n_rows,)
        The values of those rows as they were given.
    doubts : list of Doubt
        The doubts that `review_rows` raised.
    """

    peaks: Problem
    scheme: PointProcess
    y: Array
    doubts: list[Doubt]


def too_few_peaks(problem: Problem) -> Doubt | None:
    """Return a doubt if the model could fit each peak exactly, and so has no maximum."""
    data, layout = problem.data, Layout(problem.model)
    peaks = np.array([data.y, *data.columns.values()])[:, data.is_known]
    has_enough_values = len(np.unique(peaks[0])) >= len(layout.intercepts)
    n_free = layout.size if problem.model.quadratic is None else len(layout.intercepts)
    if has_enough_values and np.unique(peaks, axis=1).shape[1] > n_free:
        return None
    or_simpler = ", fewer covariates" if any(problem.model.terms) else ""
    return no_maximum(
        f"there are too few distinct peaks for its {n_free} parameters",
        f"Use a milder threshold{or_simpler} or more data.",
    )


def review_rows(
    table: Table, y: VectorLike, data: Observations, rows_per_year: float
) -> list[Doubt]:
    """Return a doubt if y does not look like a whole series with `rows_per_year` rows a year."""
    if (share := data.known_totals().sum() / data.total_weight) > _MOST_PEAKS:
        cause = (
            f"{share:.0%} of the rows pass the threshold, but y must hold every observation, from "
            "whose number the rate is known"
        )
        remedy = "Pass the whole series, or a rarer threshold. GPDRegressor takes the peaks alone."
        return [Doubt(DoubtKind.ROWS, cause, remedy)]
    # Weights may stand for rows that were merged. A "year" of one row is a request that periods
    # count rows, whatever their dates.
    if data.weight is not None or rows_per_year == 1:
        return []
    if (count := _rows_in_a_year(table, y, rows_per_year)) is None:
        return []
    if _USUAL_COUNT[0] <= count / rows_per_year <= _USUAL_COUNT[1]:
        return []
    cause = f"the fullest year has {count:,.0f} rows, but rows_per_year is {rows_per_year:g}"
    remedy = f"If that is their step, or their season, pass rows_per_year={count:.0f}."
    if count < rows_per_year:
        remedy += " Time without a row counts as unobserved, so put back any dry steps."
    return [Doubt(DoubtKind.ROWS, cause, remedy)]


def _rows_in_a_year(table: Table, y: VectorLike, stated: float) -> float | None:
    """Return the number of rows in the fullest calendar year, or None if that cannot be told.

    Distinct times are counted, from the column or index of dates that has the most. Failing that,
    the rows of a column named "year" are counted, up to the `stated` number a year.
    """
    times = max(map(np.unique, _times(table, y)), key=len, default=None)
    if times is not None:
        years, most = np.floor(times), np.inf
    elif named := [j for j in range(table.n_columns) if table.name(j).lower() == "year"]:
        years, most = table.values(named[0]), stated  # more rows may be of several stations
        if table.kind(named[0]) == "number" and (table.numbers(named[0]) % 1).any():
            return None
    else:
        return None
    counts = pd.Series(years).value_counts()
    return min(counts.max(), most) if len(counts) >= _FEWEST_YEARS else None


def _times(table: Table, y: VectorLike) -> Iterator[Array]:
    """Yield the times in decimal years from each column of dates, and each index of them."""
    columns = (table.values(j) for j in range(table.n_columns))
    for values in (*columns, table.index, getattr(y, "index", None)):
        if pd.api.types.is_datetime64_any_dtype(getattr(values, "dtype", None)):
            yield as_years(pd.DatetimeIndex(values).dropna())


def describe_clusters(data: Observations, is_peak: Array, expected: Array) -> str | None:
    """Return the cause of a doubt if peaks follow one another more often than they should.

    `expected` is the expected number of peaks in each row. Rows with blocks or weights are exempt.
    """
    if data.block is not None or data.weight is not None:
        return None
    n_peaks, by_chance = np.count_nonzero(is_peak), expected[1:][is_peak[:-1]].sum()
    observed = np.count_nonzero(is_peak[1:] & is_peak[:-1])
    if observed - by_chance < max(_CLUSTERED * n_peaks, _BEYOND_CHANCE * np.sqrt(by_chance + 1)):
        return None
    return (
        f"{observed / n_peaks:.0%} of the peaks are in the row after another, where "
        f"{by_chance / n_peaks:.0%} should be. Taken as independent, they make the intervals "
        "too narrow and short periods too short"
    )


def review_clusters(fit: ModelFit, expected: Array, training: Training) -> list[Doubt]:
    """Return a doubt if the peaks come in clusters, given the number `expected` in each row."""
    if (cause := describe_clusters(fit.data, fit.data.is_known, expected)) is None:
        return []
    if fit.scheme.period_unit != "years":
        return [Doubt(DoubtKind.CLUSTERS, cause, f"{_FOLLOW_ROWS} {_DECLUSTER}")]
    block, years = "a column of years", years_of(fit.schema, training)
    if years and years.position is not None and Table(training.X).kind(years.position) == "number":
        block = f"the year, as in block={show(fit.schema.label(years.position))}"
    remedy = f"Set block to {block}, and intervals allow for it. {_DECLUSTER}"
    return [Doubt(DoubtKind.CLUSTERS, cause, remedy)]


def trend_in_peaks(
    data: Observations, is_peak: Array, expected: Array, years: RowYears
) -> Doubt | None:
    """Return a doubt if the number of peaks drifts over the years from that `expected` per row."""
    weight = data.weights()

    def describe(year: Array, rows: Array) -> str:
        early, late = (
            f"{weight[rows[own]] @ is_peak[rows[own]]:g} {words}, where the fit expects "
            f"{weight[rows[own]] @ expected[rows[own]]:.0f}"
            for words, own in first_and_last(year)
        )
        return f"the peaks have a trend that the model leaves out: there are {late}; and {early}"

    surplus = (is_peak - expected) / np.average(expected, weights=weight)
    return trend_in(data, years, surplus, LEAST_DRIFT_OF_A_RATE, describe)


def review_trend_in_peaks(fit: ModelFit, expected: Array, training: Training) -> list[Doubt]:
    """Return any doubt of `trend_in_peaks`, with the changes that make the year a covariate."""
    if (years := unfollowed_years(fit, training)) is None:
        return []
    doubt = trend_in_peaks(fit.data, fit.data.is_known, expected, years)
    return [] if doubt is None else [with_trend_remedy(doubt, fit, training, years)]


def review_varying_threshold(data: Observations, expected: Array) -> list[Doubt]:
    """Return a doubt if rows with similar thresholds have far more or fewer peaks than expected.

    `expected` is the expected number of peaks in each row.
    """
    assert data.threshold is not None
    edges = np.quantile(data.threshold, np.linspace(0, 1, _THRESHOLD_CLASSES + 1)[1:-1])
    group, weight = np.searchsorted(edges, data.threshold), data.weights()
    seen, due = (np.bincount(group, weight * each) for each in (data.is_known, expected))
    fewer, more = np.sort([seen, due], axis=0)
    wrong = (more > _WRONG_FACTOR * fewer) & (more - fewer > _BEYOND_CHANCE * np.sqrt(more))
    if not wrong.any():
        return []
    k = np.argmax(wrong * np.abs(seen - due))
    own = data.threshold[group == k]
    cause = (
        f"the rows with thresholds from {own.min():.4g} to {own.max():.4g} have {seen[k]:,.0f} "
        f"peaks, where the fit expects {due[k]:,.0f}"
    )
    remedy = "Give location the covariates that the threshold follows, or that column itself."
    return [Doubt(DoubtKind.THRESHOLD, cause, remedy)]


def review_rates(
    problem: SeriesProblem, fit: ModelFit, expected: Array, predictors: list[Array]
) -> list[Doubt]:
    """Return a doubt if stations' rates of peaks differ from the fit enough to spoil intervals.

    `expected` is the expected number of peaks in each row, and `predictors` holds each row's
    location, log scale and shape.
    """
    data, margin = fit.data, Margin(fit.data, fit.layout)
    for station, columns in infer_stations(margin):
        count = station.max() + 1
        if data.total_weight < count * _FEWEST_STATION_YEARS * problem.scheme.rows_per_year:
            continue
        fitted = surface(fit, margin, problem.peaks.training)
        left = count - fitted.freedom(station)[0]
        if left < 1 or not (variance := _of_log_rates(data, expected, station, left)):
            continue
        # The derivative of the T-year level with respect to the log rate is scale * T^shape.
        rows = first_rows(station)
        _, log_scale, shape = (eta[rows] for eta in predictors)
        slope = fit.model.unit[0] * np.exp(log_scale) * float(STATION_PERIOD) ** shape
        level = f"{STATION_PERIOD}-{fit.scheme.period_unit.removesuffix('s')} level"
        spoilt = Differences(station, columns, ["rate"], level, variance * slope**2)
        if doubts := spoilt.as_doubts(fitted.level_error(rows), fitted):
            return doubts
    return []


def _of_log_rates(data: Observations, expected: Array, station: Array, left: float) -> float:
    """Return the variance of the stations' log rates about the fit, or 0 if not significant.

    An F test compares Pearson's statistic between the stations with that between the stretches of
    rows within them. `left` is the degrees of freedom that the fit leaves between the stations.
    """
    groups, weight = pd.Series(station).groupby(station), data.weights()
    stretch = (_STRETCHES * groups.cumcount() // groups.transform("size")).to_numpy()
    shape = station.max() + 1, _STRETCHES
    seen, due = (
        np.bincount(station * _STRETCHES + stretch, weight * each, np.prod(shape)).reshape(shape)
        for each in (data.is_known, expected)
    )
    with np.errstate(all="ignore"):
        ratio = seen.sum(axis=1, keepdims=True) / due.sum(axis=1, keepdims=True)
        between = np.nansum(due * (ratio - 1) ** 2)
        within_freedom = np.count_nonzero(ratio > 0) * (_STRETCHES - 1)
        dispersion = max(np.nansum((seen - due * ratio) ** 2 / (due * ratio)) / within_freedom, 1)
    if not special.fdtrc(left, within_freedom, between / left / dispersion) < SIGNIFICANCE:
        return 0.0
    return float((between / left - dispersion) * shape[0] / due.sum())


@dataclass
class _PeaksMargin(Margin):
    """The peaks, each with the GPD that the process gives it above its own threshold."""

    def fitted(self, site: Array | int = 0, rows: Array | None = None) -> FittedRecords:
        assert self.data.threshold is not None
        fitted, height = super().fitted(site, rows), self.sign * self.data.threshold
        return replace(fitted, levels=FittedLevels(*(each + height for each in fitted.levels)))


def review_point_process(
    problem: SeriesProblem, fit: ModelFit, objective: RowObjective
) -> list[Doubt]:
    """Review the sizes of the peaks, as those of a GPD are, and then the times when they come."""
    (training, *_), scheme, y, _ = problem
    contribution, coef = Exceedance(scheme.rows_per_year), fit.estimate.coef
    predictors = [np.broadcast_to(eta, y.shape) for eta in objective.row_predictors(coef)]
    with np.errstate(all="ignore"):
        reduced = contribution.reduced(objective.y[0], predictors)
        expected = contribution.expected_peaks(reduced)
    margin = _peaks_margin(fit, scheme, predictors, reduced)
    rounding = (
        partial(review_threshold, scheme.threshold) if scheme.threshold_column is None else None
    )
    doubts = review_margin(margin, own_review=rounding)
    for doubt in doubts:
        doubt.floor = None  # to leave out a row would shorten the record
    if not any(doubt.kind is DoubtKind.CODE for doubt in doubts):
        doubts += _review_other_rows(Observations(y), margin.sign)
    doubts += review_identification(fit, objective.designs, training)
    if fit.converged:
        doubts += review_clusters(fit, expected, training)
        doubts += review_trend_in_peaks(fit, expected, training)
        doubts += review_rates(problem, fit, expected, predictors)
        if scheme.threshold_column is not None:
            doubts += review_varying_threshold(fit.data, expected)
    return doubts


def _peaks_margin(
    fit: ModelFit, scheme: PointProcess, predictors: list[Array], reduced: Array
) -> Margin:
    """Return the peaks as a `Margin`, each with the GPD of its excess over its own threshold.

    `reduced` is the reduced value x of each row's threshold. The GPD has the process's shape, and
    the log scale log(scale) + shape x.
    """
    data, is_peak = fit.data, fit.data.is_known
    terms = [fit.model.all_terms, []]  # of which the review reads only the columns
    model = replace(fit.model, family=GPD(), terms=terms, scheme=Scheme())
    rate = float(data.known_totals().sum()) / data.total_weight * scheme.rows_per_year
    layout, unit = Layout(replace(model, center=np.zeros(1))), scheme.period_unit.removesuffix("s")
    margin = _PeaksMargin(data.select(is_peak), layout, rate=rate, period_unit=unit)
    if fit.converged:
        _, log_scale, shape = (eta[is_peak] for eta in predictors)
        margin.coef = np.zeros((1, margin.layout.size))
        margin.params = [np.exp(log_scale + shape * reduced[is_peak]), shape]
    return margin


def _review_other_rows(data: Observations, sign: float) -> list[Doubt]:
    """Return a doubt if the whole series, and not only its peaks, holds a missing-value code.

    A code short of the threshold counts as time that was observed, and so lowers the rate.
    """
    with np.errstate(all="ignore"):
        code = find_codes(whole_record(data, sign))
    return [] if code is None else [Doubt(DoubtKind.CODE, code.cause(()), REMOVE_CODE)]
