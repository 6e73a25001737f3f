"""The doubts that only a model of peaks can have."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from .._base.trends import years_of
from .._base.trials import Training
from .._checks import listing, show
from .._data.censoring import ON_A_STEP
from .._data.schema import Schema
from .._review.change import Change
from .._review.contradiction import find_contradictions
from .._review.doubt import Doubt, Finding, Index, Kind, found
from .._review.margin import Margin, gather_findings
from .._review.records import Records, records_by_site
from .._review.ties import Ties, allow_for_rounding, count_ties
from .._review.trend import LEAST_DRIFT_OF_A_RATE, Scores, find_trends, first_and_last
from .._terms.linear import CategoricalTerm
from .._terms.random import RandomTerm
from .._terms.term import Term
from .._typing import Array
from .eras import Eras
from .exceedances import Threshold
from .fit import PeaksFit
from .rates import Factors
from .remedies import as_categories

#: The least of n excesses is about exponential with the mean (mean excess) / n. It is this many
#: times that in under one record in 1,000, even with a shape of -0.3.
_EMPTY = 10.0
#: At that shape the chance falls by e for each so much more, which allows for many groups.
_EMPTY_PER_LOG = 1.3
#: A shift of all excesses matters from this many standard errors of their mean.
_MATERIAL_SHIFT = 1.0
#: If `n_years` is this share of the years that the peaks span, a year without one was observed.
_OBSERVED_SHARE = 0.9


class Grouping(NamedTuple):
    """The column of sites or categories by which the peaks are also reviewed apart."""

    position: int
    name: str
    #: Each row's place among `labels`.
    code: Array
    labels: Array


def choose_grouping(schema: Schema, factors: Factors, site: int | None = None) -> Grouping | None:
    """The sites, or else the categorical covariate with the most labels."""
    if site is None:
        site = max(factors, key=lambda j: len(factors[j][1]), default=None)
    if site is None or len(factors[site][1]) < 2:
        return None
    return Grouping(site, schema.name(site), *factors[site])


def _mean_excess(threshold: Threshold, records: Records) -> Array:
    return records.tally(np.fmax(records.y - threshold.height, 0)) / records.total


def find_late_starts(threshold: Threshold, records: Records, ties: Ties | None) -> Finding | None:
    """Records whose mildest peak lies far beyond the threshold."""
    least = records.bounds()[0].least
    empty = least - (0.0 if ties is None else ties.step) - threshold.height
    limit = _EMPTY + _EMPTY_PER_LOG * np.log(records.n_compared)

    def cause(i: Index) -> str:
        return (
            f"the {'highest' if threshold.minima else 'least'} of the {records.total[i]:g} peaks "
            f"is {records.text(least[i])}, far {threshold.far_side} {threshold}, where the GPD is "
            "at its densest"
        )

    mask = empty * records.total > limit * _mean_excess(threshold, records)
    return found(Kind.THRESHOLD, mask, cause)


def review_threshold(threshold: Threshold, records: Records, ties: Ties | None) -> list[Doubt]:
    """Whether the peaks begin at the threshold, as the GPD has it."""
    step = 0.0 if ties is None else float(ties.step)
    least, n = float(records.bounds()[0].least), float(records.total)
    if (late := find_late_starts(threshold, records, ties)) is not None:
        place = f"just {threshold.near_side} {records.text(least - step / 2)}"
        remedy = f"Pass the threshold that chose the peaks: {place}."
        return [Doubt(Kind.THRESHOLD, late.cause(()), remedy)]
    if not step or not np.isfinite(least):
        return []
    # The first recordable value above the threshold stands for all from half a step below it.
    steps_to_spare = np.ceil((least - threshold.height) / step - ON_A_STEP) - 1
    start = least - (max(steps_to_spare, 0) + 0.5) * step
    shift = abs(start - threshold.height)
    if shift * np.sqrt(n) <= _MATERIAL_SHIFT * _mean_excess(threshold, records):
        return []
    cause = (
        f"the peaks are rounded to steps of {step:.3g}, so those {threshold.far_side} {threshold} "
        f"really begin at {records.text(start)}. Every excess is off by the difference, which "
        "biases the shape and the levels"
    )
    remedy = f"Pass threshold={records.text(start)}, midway between two recorded values."
    return [Doubt(Kind.THRESHOLD, cause, remedy, by_censoring=allow_for_rounding(step))]


def review_groups(threshold: Threshold, margin: Margin, grouping: Grouping) -> list[Doubt]:
    """Groups whose own peaks begin elsewhere, or contradict their fit."""
    doubts: dict[Kind, Doubt] = {}
    for records, members, rows in records_by_site(margin.data, grouping.code, margin.sign):
        with np.errstate(all="ignore"):
            findings = [find_late_starts(threshold, records, count_ties(records))]
            if margin.coef is not None:
                levels = margin.fitted(members[:, None], rows).levels
                findings.append(find_contradictions(records, levels, fitted_alone=False))
        gather_findings(doubts, filter(None, findings), records, grouping.labels[members], margin)
    for doubt in doubts.values():
        doubt.by = grouping.name
    if Kind.THRESHOLD in doubts:
        doubts[Kind.THRESHOLD].remedy = "Fit those peaks apart, with the threshold that chose them."
    return list(doubts.values())


def review_rate(terms: list[list[Term]], with_rates: Container[int]) -> list[Doubt]:
    """What raises the peaks usually makes them more frequent too, and the rate cannot follow.

    `with_rates` holds the columns whose values do have rates of their own.
    """
    numeric = dict.fromkeys(t.label for own in terms for t in own if t.columns[0] not in with_rates)
    if not numeric:
        return []
    cause = (
        f"the rate of peaks is held constant, though their size follows {listing(numeric)}. If "
        "peaks are also more frequent where they are larger, the levels change too little and "
        "their intervals miss"
    )
    remedy = (
        "Fit PointProcessRegressor to the whole series, where the rate follows the covariates. "
        "Here each label of a categorical or boolean column has its own rate, so pass groups as "
        "such, not as numbers. Or leave n_years unset, for periods that count peaks."
    )
    return [Doubt(Kind.RATE, cause, remedy)]


def review_numbered_sites(fit: PeaksFit, grouping: Grouping, training: Training) -> list[Doubt]:
    """Whether the column that `n_years` shows to be of sites is fitted as a number.

    Through two sites a slope is the same as an effect for each.
    """
    own = (term for term in fit.model.all_terms if grouping.position in term.columns)
    as_labels = all(isinstance(term, CategoricalTerm | RandomTerm) for term in own)
    if as_labels or len(grouping.labels) < 3:
        return []
    cause = (
        f"the keys of n_years show that {grouping.name!r} labels the sites, but it is fitted as a "
        "number, so that their levels are forced into the order of their labels"
    )
    if (other_table := as_categories(fit, training, grouping.position)) is None:
        return [Doubt(Kind.STATIONS, cause, f"Make {grouping.name!r} a categorical column.")]
    return [Doubt(Kind.STATIONS, cause, assured=Change(other_table=other_table))]


def review_trend_in_rate(fit: PeaksFit, training: Training) -> list[Doubt]:
    """Whether peaks grow more frequent, or less, in a record that was observed in every year."""
    assert fit.rates is not None
    data, years = fit.data, years_of(fit, training)
    # Groups whose rates add up to that of the record were all observed throughout.
    is_one_record = np.isclose(fit.rates.per_year[: len(fit.rates.keys)].sum(), fit.rate)
    if years is None or fit.rates.by_site is not None or not is_one_record:
        return []
    year, n_years = years.of_rows(data.origin), data.total_weight / fit.rate
    if np.isnan(year).any() or not 0 < np.ptp(year) <= n_years / _OBSERVED_SHARE:
        return []
    counts = np.bincount((year - year.min()).astype(np.intp), data.weights())
    every_year, ones = year.min() + np.arange(len(counts)), np.ones(len(counts), dtype=np.intp)
    scores = Scores(every_year, counts / counts.mean(), ones, 0 * ones, LEAST_DRIFT_OF_A_RATE)
    if not find_trends(scores, by_site=False).item():
        return []
    early, late = (f"{counts[own].sum():g} {words}" for words, own in first_and_last(every_year))
    cause = f"the rate of peaks has a trend, but is held constant: there are {late}, and {early}"
    remedy = "PointProcessRegressor, fitted to the whole series, has a rate that follows the year."
    return [Doubt(Kind.RATE, cause, remedy)]


def doubt_of_eras(eras: Eras, name: str) -> Doubt:
    shares = ", ".join(f"{show(label)}: {years:.4g}" for label, years in eras.n_years.items())
    cause = (
        f"the labels of {name!r} fall in separate years, so none had the whole of n_years. It was "
        "shared among them as the years that have peaks are, which is only an estimate"
    )
    return Doubt(Kind.RATE, cause, f"Pass the years observed in each, as in n_years={{{shares}}}.")
