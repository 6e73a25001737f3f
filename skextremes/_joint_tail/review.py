"""The review of a joint tail: each margin, the rows in time, the dependence, and its rivals."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._copula.counts import find_miscounts, word_miscounts
from .._data.observations import Observations, weighted_quantiles
from .._data.years import RowYears
from .._gpd.review import review_threshold
from .._model.layout import Layout
from .._optimize.newton import Solution
from .._point_process.review import describe_clusters, trend_in_peaks
from .._review.codes import find_codes
from .._review.convergence import no_maximum, out_of_iterations
from .._review.doubt import Change, Doubt, DoubtKind
from .._review.margin import REMOVE_CODE, Margin, review_margin
from .._review.records import whole_record
from .._typing import Array
from .fit import JointTailFit
from .laws import LAWS
from .likelihood import DEPENDENCE, SPANS, CensoredLikelihood

#: With fewer exceedances than this, a GPD's shape has a standard error of over 0.2.
_FEWEST_EXCEEDANCES = 20
#: The remedy for too few is the threshold that leaves this many, but at most half of the rows.
_ENOUGH = 40
#: A coefficient within this of a bound is on it. The likelihood is too flat there for the search
#: to be sure of arriving.
_NEAR_BOUND = 0.1
#: Leaving out the mild events lengthens a joint period by about twice the share of the rows that
#: pass a threshold. Beyond this share, that is by a quarter or more.
_LARGE_SHARE = 0.12
#: The mild events were left out if an empty corner would hold this share of independent rows, and
#: this many. A correlation of -0.5 leaves about half as much of the corner empty in 1,000 rows.
_EMPTY_CORNER, _FEWEST_MISSING = 0.04, 12
#: A law fits alike if its log-likelihood is within this of another's. The true law falls further
#: behind a false one in about one record in a hundred.
_ALIKE = 3.0
#: Laws differ far out if their joint periods differ by this factor.
_FAR_APART = 2.0
#: The tolerance of a rival's search. The solver's last step leaves an error far below it.
_RIVAL_TOLERANCE = 1.0
#: A longer period is not spelt out.
_LONGEST_SPELT = 1e12
_TO_GAUSSIAN = Change({"dependence": "gaussian"})
_SPREAD_OUT = "If the values were rounded, add uniform noise of half a step either way to each."
_ONE_ROW_EACH = (
    "If the rows are steps of a series, keep one for each event with peaks_over_threshold(..., "
    "window=...). Or set block to a column that numbers long stretches of rows, and intervals "
    "allow for it."
)
_NEVER_TOGETHER = (
    "Lower the thresholds until more rows pass both. Or fit each column alone with GPDRegressor, "
    "and take them as independent."
)


def quantile_change(data: Observations, share: float) -> Change:
    """Return the change to the thresholds that this share of the rows pass.

    Each lies midway between two recorded values.
    """
    thresholds = []
    for y in data.y.T:
        level = weighted_quantiles(y, data.weight, np.array(1 - share))
        above = y[y > level].min(initial=y.max())
        below = y[y < above].max(initial=y.min())
        thresholds.append(float(f"{(above + below) / 2:.7g}"))
    return Change({"thresholds": thresholds})


def explain_tail_failure(
    likelihood: CensoredLikelihood, solution: Solution, is_interior: bool, columns: list[str]
) -> Doubt | None:
    """Return the doubt that says why there is no interior maximum, or None if there is one.

    `is_interior` is the solver's own verdict.
    """
    (coef,), law, rows = solution.coef, likelihood.law, likelihood.rows
    if coef[DEPENDENCE] < law.bounds[0] + _NEAR_BOUND:
        cause = "the two columns are as good as equal in their tails, but for their units"
        return no_maximum(cause, "Fit one of them alone, with GPDRegressor.")
    both, by_chance = rows.n_both, rows.n_passing[0] * rows.share[1]
    if not both or coef[DEPENDENCE] > law.bounds[1] - _NEAR_BOUND:
        counts = f"{both:g} rows pass both thresholds, where independence gives {by_chance:.1f}"
        if law is LAWS["gaussian"]:
            doubt = no_maximum(f"the dependence may be negative without limit. {counts}")
            return replace(doubt, remedy=_NEVER_TOGETHER)
        doubt = no_maximum(
            f"the tails are independent or have a negative dependence, and the {law.title} law "
            f"allows only a positive one. {counts}. Its answers are those of independence"
        )
        return replace(doubt, changes=[_TO_GAUSSIAN], last_advice=_NEVER_TOGETHER)
    if is_interior:
        return None
    for name, span in zip(columns, SPANS, strict=True):
        if coef[span][1] < _NEAR_BOUND - 1:
            cause = (
                "the likelihood is highest on the boundary shape = -1, where the end of the "
                "support meets the largest value. Few exceedances or a capped record do this"
            )
            return replace(no_maximum(cause), column=name)
    if solution.exhausted[0]:
        return out_of_iterations(likelihood.limits[0])
    return no_maximum("the likelihood is flat or irregular where the search ended")


def review_column(fit: JointTailFit, k: int, years: RowYears | None) -> list[Doubt]:
    """Return the doubts about one column: its values, its tail, and any trend."""
    data, rows, threshold = fit.data, fit.rows, float(fit.thresholds[k])
    whole = Observations(data.y[:, k], data.weight, block=data.block, origin=data.origin)
    with np.errstate(all="ignore"):
        if (code := find_codes(whole_record(whole, 1.0))) is not None:
            return [Doubt(DoubtKind.CODE, code.cause(()), REMOVE_CODE)]
    if rows.n_passing[k] < _FEWEST_EXCEEDANCES:
        cause = (
            f"only {rows.n_passing[k]:g} values exceed the threshold {threshold:g}, too few "
            "exceedances to fit a tail"
        )
        lower = quantile_change(data, min(_ENOUGH / data.total_weight, 0.5))
        advice = "For a short record, KernelWeightedCopula uses all the values."
        return [Doubt(DoubtKind.UNFITTED, cause, changes=[lower], last_advice=advice)]

    model, is_peak = fit.tail_model(k), whole.y > threshold
    weight, block = (None if each is None else each[is_peak] for each in (data.weight, data.block))
    peaks = Observations(whole.y[is_peak], weight, block=block)
    coef = fit.estimate.coef[:, SPANS[k]] if fit.converged else None
    margin = Margin(peaks, Layout(model), coef, period_unit="exceedance")
    if fit.rates is not None:
        margin.rate, margin.period_unit = fit.rates.typical * float(rows.share[k]), "year"

    def argument(level: str) -> str:
        other = f"{fit.thresholds[1 - k]:.7g}"
        return f"thresholds=[{', '.join([level, other] if k == 0 else [other, level])}]"

    assert model.scheme.threshold is not None
    of_threshold = partial(review_threshold, model.scheme.threshold, argument=argument)
    doubts = review_margin(margin, own_review=of_threshold)
    for doubt in doubts:
        if doubt.kind in (DoubtKind.CROWD, DoubtKind.ROUNDING):
            doubt.remedy = f"{_SPREAD_OUT} {doubt.remedy or ''}".rstrip()
    if years and (trend := trend_in_peaks(whole, is_peak, _expected(fit, k), years)):
        remedy = "This estimator takes no covariates, so take the trend out of that column first."
        doubts.append(replace(trend, remedy=remedy))
    return doubts


def _expected(fit: JointTailFit, k: int) -> Array:
    """Return each row's chance of passing the threshold of one column."""
    return np.full(len(fit.data.y), fit.rows.share[k])


def review_order(fit: JointTailFit) -> list[Doubt]:
    """Return a doubt if a column's exceedances follow one another, as in a raw series."""
    passes = (fit.data.y > fit.thresholds).T
    if any(np.count_nonzero(own[1:] != own[:-1]) < 2 for own in passes):
        return []  # The rows are sorted by their size, and not by time.
    for k, is_peak in enumerate(passes):
        if cause := describe_clusters(fit.data, is_peak, _expected(fit, k)):
            return [Doubt(DoubtKind.CLUSTERS, cause, _ONE_ROW_EACH, column=fit.columns[k])]
    return []


def review_selection(fit: JointTailFit) -> list[Doubt]:
    """Return a doubt if the rows were chosen for being high in either column, and many pass.

    Such a table lacks the events in which both are low. Beside the few rows that remain, the joint
    exceedances look like chance, and the dependence comes out too weak.
    """
    if fit.shares.max() <= _LARGE_SHARE:
        return []
    first, second = fit.data.y[np.argsort(fit.data.y[:, 0], kind="stable")].T
    # For each value of the first column, the empty corner below it reaches up to this second value.
    reach = np.minimum.accumulate(second)
    across = np.searchsorted(first, first, side="left") / len(first)
    empty = across * np.searchsorted(np.sort(second), reach) / len(first)
    if empty.max() < max(_EMPTY_CORNER, _FEWEST_MISSING / len(first)):
        return []
    cause = (
        f"no row is low in both columns, as if the rows were chosen for being high in either, and "
        f"{fit.shares.max():.0%} of them pass a threshold. The dependence then comes out too weak, "
        "and joint periods too long"
    )
    remedy = (
        "Choose the events with lower thresholds in peaks_over_threshold, or raise those here, "
        "until about 5% of the rows pass."
    )
    return [Doubt(DoubtKind.THRESHOLD, cause, remedy)]


def review_counts(fit: JointTailFit, others: list[Doubt]) -> list[Doubt]:
    """Return a doubt if the law expects far more or fewer joint extremes than the record has."""
    if not (miscounts := find_miscounts(fit)):
        return []
    doubt = word_miscounts(miscounts, fit.columns, others)
    doubt.changes = [Change({"dependence": name}) for name in LAWS if name != fit.law_name]
    doubt.changes.append(quantile_change(fit.data, float(fit.rows.share.min()) / 2))
    return [doubt]


class _Rival(NamedTuple):
    """A law, with its gain in log-likelihood over the fitted one, and a joint period under it."""

    name: str
    gain: float
    period: float


def review_rivals(fit: JointTailFit) -> list[Doubt]:
    """Return a doubt if another law fits as well or better, and gives another risk far out.

    The laws are compared where each column is at its own level of one period: the next power of
    ten beyond the length of the record. With dependent rows, differences of log-likelihood are
    divided by the mean design effect.
    """
    estimate, rate = fit.estimate, 1.0 if fit.rates is None else fit.rates.typical
    period = 10.0 ** math.ceil(math.log10(fit.data.total_weight / rate))
    if (chance := 1 / (period * rate)) >= fit.rows.share.min():
        return []
    corner, rivals = np.full((1, 2), -special.ndtri(chance)), []
    effect = max(estimate.complexity / estimate.freedom, 1.0) if estimate.related else 1.0
    for name, law in LAWS.items():
        coef, gain = estimate.coef.copy(), 0.0
        if name != fit.law_name:
            likelihood = CensoredLikelihood(law, fit.rows, (fit.limits[0], _RIVAL_TOLERANCE))
            coef[0, DEPENDENCE] = law.start(fit.rows.passing_shares())
            solution = likelihood.solve(coef)
            gain = likelihood.in_units(solution.value.item()) - estimate.log_likelihood
            coef = solution.coef
        if gain > -_ALIKE * effect:
            joint = law.copula(coef[:, DEPENDENCE]).probability("all", corner).item()
            rivals.append(_Rival(name, gain, 1 / (rate * joint) if joint > 0 else np.inf))
    best = max(rivals, key=lambda rival: rival.gain)
    periods = [rival.period for rival in rivals]
    if not max(periods) > _FAR_APART * min(periods):
        return []
    unit = "rows" if fit.rates is None else "years"
    ranked = ", ".join(
        f"{float(f'{rival.period:.2g}'):,.0f} under the {LAWS[rival.name].title} law"
        if rival.period < _LONGEST_SPELT
        else f"over {_LONGEST_SPELT:g} under the {LAWS[rival.name].title} law"
        for rival in sorted(rivals, key=lambda rival: rival.period)
    )
    far_out = (
        f"Both columns pass their own {period:,.0f}-{unit[:-1]} levels together once in so many "
        f"{unit}: about {ranked}. An interval allows for only one law"
    )
    if best.gain > _ALIKE * effect:
        cause = (
            f"the {LAWS[best.name].title} law fits better, by {best.gain:.1f} in log-likelihood, "
            f"and differs far out. {far_out}"
        )
        return [Doubt(DoubtKind.RIVALS, cause, f"Pass dependence={best.name!r}.")]
    safest = min(rivals, key=lambda rival: rival.period).name
    cause = f"the record cannot choose between laws that differ far out. {far_out}"
    remedy = (
        f"Give the answers of each. For both at once, dependence={safest!r} is the cautious one."
    )
    return [Doubt(DoubtKind.RIVALS, cause, remedy)]


def review_joint_tail(fit: JointTailFit, years: RowYears | None) -> list[Doubt]:
    """Return the doubts about each column, and then about their dependence."""
    doubts = [
        replace(doubt, column=name)
        for k, name in enumerate(fit.columns)
        for doubt in review_column(fit, k, years)
    ]
    if of_selection := review_selection(fit):
        return of_selection + doubts
    if not fit.converged or any(d.kind in (DoubtKind.CODE, DoubtKind.UNFITTED) for d in doubts):
        return doubts
    if all(doubt.kind is not DoubtKind.TREND for doubt in doubts):
        doubts += review_order(fit)
    return doubts + (review_counts(fit, doubts) or review_rivals(fit))
