"""The review of a GPD fitted to peaks, and the changes that may mend its doubts.

`review_peaks` adds to the usual checks those of the threshold, of each group of peaks, and of their
rate. `find_peakless` runs earlier, while the table is read, and finds the values of a covariate at
which no row passes the threshold.
"""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.advice import adding, with_column
from .._base.model_fit import ModelFit
from .._base.review import margin_of, review_terms, surface
from .._base.trends import years_of
from .._base.trials import Training
from .._checks import listing
from .._data.limits import ON_A_STEP
from .._data.table import Table
from .._data.vectors import read_weights
from .._model.objective import MarginalObjective
from .._model.scheme import Threshold
from .._review.doubt import Change, Doubt, DoubtKind, Finding, Index, OtherTable, found
from .._review.levels import find_contradictions
from .._review.margin import Margin, gather_findings, review_margin
from .._review.records import Records, records_by_site
from .._review.stations import review_stations
from .._review.ties import Ties, allow_for_rounding, count_ties
from .._review.trend import LEAST_DRIFT_OF_A_RATE, TrendScores, find_trends, first_and_last
from .._terms.reader import TermReader
from .._terms.specs import Random
from .._terms.term import Term, label_key
from .._typing import Array
from .rates import Grouping

#: The peaks begin too far from the threshold if the least of n excesses is over this many times
#: (mean excess) / n, its expected value. Under one record in 1,000 does, even at a shape of -0.3.
_EMPTY = 10.0
#: That limit grows by this much times log(number of groups). At a shape of -0.3, each such step
#: divides the chance of a false alarm by e.
_EMPTY_PER_LOG = 1.3
#: A shift of all the excesses matters once it exceeds this many standard errors of their mean.
_MATERIAL_SHIFT = 1.0
#: A year without peaks counts as observed if `n_years` is at least this share of the peaks' span.
_OBSERVED_SHARE = 0.9


def as_categories(fit: ModelFit, training: Training, position: int) -> OtherTable | None:
    """Return X with this column made categorical; None if that cannot be written as code."""
    label, values = fit.schema.label(position), Table(training.X).values(position)
    code = f"X[{label!r}].astype('category')"
    return with_column(training, label, code, pd.Series(values).astype("category"))


def own_parameters(fit: ModelFit, training: Training, position: int) -> list[Change]:
    """Return changes that give each label of this column its own scale, and then shape too."""
    other_table, label = None, fit.schema.label(position)
    if training.X is None:
        return []
    if training.settings.get("alpha"):  # a ridge would hold the labels' fixed effects together
        return [adding(fit, training, ["scale"], [Random(label)])]
    is_numbered = Table(training.X).values(position).dtype.kind in "iuf"
    if is_numbered and (other_table := as_categories(fit, training, position)) is None:
        return []
    changes = (
        replace(adding(fit, training, names, [label]), other_table=other_table)
        for names in (["scale"], ["scale", "shape"])
    )
    return [change for change in changes if str(change)]


def further_thresholds(y: Array, minima: bool) -> list[Change]:
    """Return changes to more extreme thresholds, which leave out a quarter and half of the peaks.

    Each threshold lies midway between two recorded values of `y`.
    """
    sign = -1.0 if minima else 1.0
    y = sign * y
    peaks = np.unique(y)
    above = np.searchsorted(peaks, np.quantile(y, [0.25, 0.5]), side="right")
    above = np.minimum(above, len(peaks) - 1)
    higher = dict.fromkeys(float(f"{u:.7g}") for u in (peaks[above - 1] + peaks[above]) / 2)
    return [Change({"threshold": sign * threshold}) for threshold in higher]


class Peakless(NamedTuple):
    """The values of covariates at which no row passes the threshold.

    Attributes
    ----------
    labels : dict of int to ndarray
        The labels without a peak, by the position of their column.
    only_values : dict of int to ndarray
        For each covariate whose other values can have no level, its position and the one value that
        the peaks have.
    doubts : list of Doubt
        A doubt for each covariate whose values without a peak leave a gap in the model.
    """

    labels: dict[int, Array]
    only_values: dict[int, Array]
    doubts: list[Doubt]


def find_peakless(reader: TermReader, training: Training, has_rates: bool) -> Peakless:
    """Find the labels and values of covariates whose rows all fall short of the threshold.

    A GPD is fitted to the peaks alone, which `reader` holds, and so never sees those rows. Nothing
    shows how large their peaks would be. Such a label takes the average of the others. But
    if all the peaks have one value of a covariate, they say nothing of how much it matters, and the
    other values have no level, unless a ridge or `handle_unknown` says that they too take the
    average. If periods count years, as `has_rates` says, their rate is zero and none has a level.

    The labels of a random term are skipped: they do not each need a peak.
    """
    peakless, peaks, columns = Peakless({}, {}, []), reader.table, reader.data.columns
    positions = [j for j in columns if j >= 0]
    positions += [j for j in range(peaks.n_columns) if label_key(j) in columns]
    if not positions or (whole := Table(training.X)).n_rows == peaks.n_rows:
        return peakless
    if (weight := read_weights(training.sample_weight, whole.n_rows)) is not None:
        whole.restrict(np.flatnonzero(weight))
    for j in dict.fromkeys(j for j in positions if j in columns or j not in reader.reserved):
        is_label = j not in columns or peaks.kind(j) in ("text", "category")
        is_constant = j in columns and np.ptp(columns[j]) == 0
        if not (is_constant or is_label):
            continue
        values = pd.Index(pd.unique(whole.values(j))).dropna()
        with_peaks = peaks.factorize(j, is_covariate=True)[1]
        if not len(without := values[~values.isin(with_peaks)]):
            continue
        peakless.labels[j] = np.asarray(without, dtype=object)
        is_averaged = not is_constant or reader.has_ridge or peaks.averages_unknown
        is_averaged &= not has_rates
        if is_constant and not is_averaged:
            peakless.only_values[j] = with_peaks
        if is_averaged and (reader.has_ridge or peaks.averages_unknown):
            continue
        cause = (
            f"the data do not determine the effect of {peaks.name(j)!r} where it is "
            f"{listing(without)}, since no such row passes the threshold. Those rows "
            + ("take the average of the others" if is_averaged else "have no level")
        )
        remedy = "For a level of their own, fit them apart, over a threshold that they do pass."
        if not has_rates:
            remedy += " If the average will do, pass handle_unknown='average'."
        peakless.doubts.append(Doubt(DoubtKind.UNFITTED, cause, remedy))
    return peakless


def _mean_excess(threshold: Threshold, records: Records) -> Array:
    return records.tally(np.fmax(records.y - threshold.height, 0)) / records.total


def find_late_starts(threshold: Threshold, records: Records, ties: Ties | None) -> Finding | None:
    """Find the records whose least extreme peak lies far beyond the threshold."""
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
    return found(DoubtKind.THRESHOLD, mask, cause)


def review_threshold(
    threshold: Threshold,
    records: Records,
    ties: Ties | None,
    argument: Callable[[str], str] = "threshold={}".format,
) -> list[Doubt]:
    """Return a doubt if a lone record's peaks do not begin at the threshold, as a GPD's must.

    Either the least extreme peak is far beyond it, or rounding has shifted where the peaks begin.
    `argument` words the argument that would set a threshold.
    """
    step = 0.0 if ties is None else float(ties.step)
    least, n = float(records.bounds()[0].least), float(records.total)
    if (late := find_late_starts(threshold, records, ties)) is not None:
        place = f"just {threshold.near_side} {records.text(least - step / 2)}"
        remedy = f"Pass the threshold that chose the peaks: {place}."
        return [Doubt(DoubtKind.THRESHOLD, late.cause(()), remedy)]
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
    remedy = f"Pass {argument(records.text(start))}, midway between two recorded values."
    return [Doubt(DoubtKind.THRESHOLD, cause, remedy, by_censoring=allow_for_rounding(step))]


def review_groups(threshold: Threshold, margin: Margin, grouping: Grouping) -> list[Doubt]:
    """Return doubts about groups whose peaks begin far from the threshold or contradict the fit."""
    doubts: dict[DoubtKind, Doubt] = {}
    for records, members, rows in records_by_site(margin.data, grouping.code, margin.sign):
        with np.errstate(all="ignore"):
            findings = [find_late_starts(threshold, records, count_ties(records))]
            if margin.coef is not None:
                levels = margin.fitted(members[:, None], rows).levels
                findings.append(find_contradictions(records, levels, fitted_alone=False))
        gather_findings(doubts, filter(None, findings), records, grouping.labels[members], margin)
    for doubt in doubts.values():
        doubt.by = grouping.name
        if doubt.kind is DoubtKind.THRESHOLD:
            doubt.remedy = "Fit those peaks apart, with the threshold that chose them."
    return list(doubts.values())


def review_rate(terms: list[list[Term]], with_rates: Container[int]) -> list[Doubt]:
    """Return a doubt if the size of the peaks follows a covariate that their rate cannot follow.

    What raises the peaks usually makes them more frequent too. `with_rates` holds the positions of
    the columns whose labels do have rates of their own.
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
    return [Doubt(DoubtKind.RATE, cause, remedy)]


def review_numbered_sites(fit: ModelFit, grouping: Grouping, training: Training) -> list[Doubt]:
    """Return a doubt if the column of sites that `n_years` names is fitted as a number.

    Two sites raise none, since a slope through them is the same as an effect for each.
    """
    own = (term for term in fit.model.all_terms if grouping.position in term.columns)
    as_labels = all(len(term.labels) > 0 for term in own)
    if as_labels or len(grouping.labels) < 3:
        return []
    cause = (
        f"the keys of n_years show that {grouping.name!r} labels the sites, but it is fitted as a "
        "number, so that their levels are forced into the order of their labels"
    )
    if (other_table := as_categories(fit, training, grouping.position)) is None:
        return [Doubt(DoubtKind.STATIONS, cause, f"Make {grouping.name!r} a categorical column.")]
    return [Doubt(DoubtKind.STATIONS, cause, assured=Change(other_table=other_table))]


def review_trend_in_rate(fit: ModelFit, training: Training) -> list[Doubt]:
    """Return a doubt if the yearly number of peaks has a trend.

    Only a record that was observed in every year is tested, so that a gap does not count as calm.
    """
    rates = fit.scheme.rates
    assert rates is not None
    data, years = fit.data, years_of(fit.schema, training)
    # Groups whose rates add up to that of the record were all observed throughout.
    is_one_record = np.isclose(rates.per_year[: len(rates.keys)].sum(), rates.typical)
    if years is None or rates.by_site is not None or not is_one_record:
        return []
    year, n_years = years.of_rows(data.origin), data.total_weight / rates.typical
    if np.isnan(year).any() or not 0 < np.ptp(year) <= n_years / _OBSERVED_SHARE:
        return []
    counts = np.bincount((year - year.min()).astype(np.intp), data.weights())
    every_year, ones = year.min() + np.arange(len(counts)), np.ones(len(counts), dtype=np.intp)
    scores = TrendScores(every_year, counts / counts.mean(), ones, 0 * ones, LEAST_DRIFT_OF_A_RATE)
    if not find_trends(scores, by_site=False).item():
        return []
    early, late = (f"{counts[own].sum():g} {words}" for words, own in first_and_last(every_year))
    cause = f"the rate of peaks has a trend, but is held constant: there are {late}, and {early}"
    remedy = "PointProcessRegressor, fitted to the whole series, has a rate that follows the year."
    return [Doubt(DoubtKind.RATE, cause, remedy)]


def review_peaks(
    fit: ModelFit, objective: MarginalObjective, grouping: Grouping | None, training: Training
) -> list[Doubt]:
    """Return the doubts about all the peaks together, then about each group, then their rate."""
    margin, threshold, rates = margin_of(fit, objective), fit.scheme.threshold, fit.scheme.rates
    assert threshold is not None
    doubts = review_margin(margin, own_review=partial(review_threshold, threshold))
    doubts += review_terms(fit, margin, training)
    if grouping is not None:
        of_all = {doubt.kind for doubt in doubts}
        doubts += [
            d for d in _review_apart(fit, margin, grouping, training) if d.kind not in of_all
        ]
    if rates is not None:
        if rates.by_site is not None and grouping is not None:
            doubts += review_numbered_sites(fit, grouping, training)
        doubts += review_rate(fit.model.terms, rates.columns) or review_trend_in_rate(fit, training)
    return doubts


def _review_apart(
    fit: ModelFit, margin: Margin, grouping: Grouping, training: Training
) -> list[Doubt]:
    """Check each group of peaks alone and, if none stands out, whether they differ on the whole."""
    threshold, rates = fit.scheme.threshold, fit.scheme.rates
    assert threshold is not None
    doubts = review_groups(threshold, margin, grouping)
    of_scale, _ = fit.model.terms
    own = [term for term in of_scale if term.columns[0] == grouping.position]
    is_random = any(term.is_random for term in own)
    changes = [] if is_random else own_parameters(fit, training, grouping.position)
    has_own_scale = is_random or any(term.is_categorical for term in own)
    has_own_scale |= sum(term.size for term in own) == len(grouping.labels) - 1
    if not (doubts or has_own_scale) and fit.converged:
        # Sites that n_years names are stations; other groups may be anything.
        is_of_sites = rates is not None and rates.by_site is not None
        columns = None if is_of_sites else [grouping.position]
        doubts = review_stations(margin, grouping.code, surface(fit, margin, training), columns)
    for doubt in doubts:
        doubt.changes = changes
    return doubts
