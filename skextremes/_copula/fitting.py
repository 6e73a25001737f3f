"""The steps from a table of storms to a `CopulaFit`, and the review of that fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.estimator import Solved
from .._base.fit import Cauchy
from .._base.trends import trend_in_values
from .._checks import listing, show
from .._data.observations import Observations
from .._data.roles import check_enough
from .._data.table import Schema
from .._data.years import RowYears, check_n_years
from .._families.own import Family
from .._families.registry import choose_family
from .._model.model import Model, one_site_model
from .._model.rates import Rates
from .._review.doubt import Change, Doubt, DoubtKind
from .._review.margin import Margin, review_margin
from .._terms.term import Term
from .._typing import Array
from .._warnings import warn
from .counts import find_miscounts, word_miscounts
from .events import plain_rates, why_not_years
from .fit import NO_FIT, CopulaFit
from .kernels import Neighbours, median_distance
from .local_fit import LocalObjective
from .structure import Network

#: One family for every column of y, or one for each: in order, or by name.
MarginChoice = str | Family | Sequence[str | Family] | Mapping[Any, str | Family]
_NO_TRENDS = "This estimator takes no covariates, so its answers are for the middle of the record."


class StormProblem(NamedTuple):
    """A copula model and the storms to fit it to, as the estimator has read them.

    `years` holds each row's year, if the table shows it, and `n_years` the length of each station's
    record, if that was given.
    """

    years: RowYears | None
    schema: Schema
    network: Network
    data: Observations
    n_years: Array | None


def years_by_station(n_years: float | Mapping[Any, float] | None, sites: Array) -> Array | None:
    """Check the argument `n_years`, and return it with an entry for each of the labels `sites`."""
    checked = check_n_years(n_years)
    if not isinstance(checked, dict):
        return None if checked is None else np.full(len(sites), checked)
    if lacking := [label for label in sites if label not in checked]:
        raise ValueError(f"n_years must have a key for every site; it lacks {listing(lacking)}.")
    return np.array([checked[label] for label in sites])


def _storm_rates(network: Network, data: Observations, n_years: Array) -> Rates:
    """Return each station's storms a year, sum K count / sum K years, for the kernel's weights K.

    Stations may share all their storms, so the variance of the log rate is Poisson's for a single
    record. It is zero if every station has exactly one storm for each of its years.
    """
    counts = np.bincount(data.site_codes(), data.weights())
    place, station, kernel = Neighbours(network).weights(network.places)
    storms, years, total = (
        np.bincount(place, kernel * each) for each in (counts[station], n_years[station], 1.0)
    )
    return plain_rates(storms / years, total / storms * (counts != n_years).any())


def margin_models(
    choice: MarginChoice, data: Observations, names: list[str] | None, max_iter: int, tol: float
) -> list[Model]:
    """Return a model without covariates for each column of y."""
    models = []
    for k, name in enumerate(_families(choice, names or ["y"])):
        family = choose_family("Each of margins", name)
        column = Observations(data.y[:, k], data.weight)
        what = "y" if names is None else f"column {names[k]!r} of y"
        check_enough(column, len(family.parameters), what)
        terms: list[list[Term]] = [[] for _ in family.parameters]
        model = one_site_model(family, terms, column, max_iter, tol, what=what, can_censor=False)
        models.append(model)
    return models


def _families(choice: MarginChoice, columns: list[str]) -> list[str | Family]:
    """Return the family that `margins` chooses for each column of y, or raise a ValueError."""
    if isinstance(choice, str | Family):
        return [choice] * len(columns)
    if isinstance(choice, dict) and set(map(str, choice)) == set(columns):
        return [{str(key): name for key, name in choice.items()}[column] for column in columns]
    if isinstance(choice, list | tuple) and len(choice) == len(columns):
        return list(choice)
    raise ValueError(
        f"margins must be one family, or one for each column of y ({listing(columns)}); "
        f"got {show(choice)}."
    )


def fit_stations(problem: StormProblem, n_jobs: int | None) -> Solved[CopulaFit]:
    """Fit the model at every station that can have a fit, with a doubt that lists any others."""
    years, schema, network, data, n_years = problem
    n_stations = len(network.places)
    # Under an infinite bandwidth all stations share one fit, which is computed at the first.
    source = np.zeros(n_stations, int) if np.isinf(network.bandwidth) else np.arange(n_stations)
    objective = LocalObjective(network, data, network.places[: source.max() + 1], n_jobs)
    maxima = objective.solve()
    estimate = objective.estimate(maxima.coef, owner=source[data.site])
    fitted = ~np.isnan(maxima.coef[source, 0])
    coef, naive, sandwich = (
        part[source[fitted]] for part in (estimate.coef, estimate.naive, estimate.sandwich)
    )
    fit = CopulaFit(
        schema=schema,
        data=data,
        estimate=replace(estimate, coef=coef, naive=naive, sandwich=sandwich, rowwise=naive),
        converged=bool(fitted.any()),
        n_iter=maxima.n_iter,
        network=network,
        fitted=fitted,
        cauchys=[Cauchy.of(column, data.weight) for column in data.y.T],
    )
    if n_years is None:
        fit = replace(fit, caveat=why_not_years(data, years))
    else:
        fit = replace(fit, rates=_storm_rates(network, data, n_years))
    structure = objective.structure
    counts = fit.without_error()[:, structure.extra].sum(axis=0)
    for coefficient, count in zip(structure.copula.coefficients, counts, strict=True):
        if count and coefficient.bound_warning:
            warn(coefficient.bound_warning.format(count=count))
    doubts = [] if fitted.all() else [_unfitted_doubt(fit, maxima.exhausted.any())]
    return Solved(fit, objective, doubts)


def _unfitted_doubt(fit: CopulaFit, exhausted: bool | np.bool_) -> Doubt:
    """Return the doubt about unfitted stations. `exhausted` says if any ran out of iterations."""
    kind = DoubtKind.NO_MAXIMUM
    why = f"They have {NO_FIT}, as with a constant or repeated column of y"
    if exhausted:
        max_iter = fit.network.margins[0].max_iter
        kind, why = DoubtKind.ITERATIONS, f"The search ran out of iterations at max_iter={max_iter}"
    unfitted = fit.stations[~fit.fitted]
    cause = (
        f"{len(unfitted)} of {len(fit.stations)} stations could not be fitted, are listed in "
        f"unfitted_sites_ and predict NaN: {listing(unfitted)}. {why}"
    )
    return Doubt(kind, cause, None, unfitted, names_sites=True)


def review_margins(fit: CopulaFit, years: RowYears | None) -> list[Doubt]:
    """Return the doubts about each margin. At unfitted stations only the values are checked."""
    network, data, fitted, coef = fit.network, fit.data, fit.fitted, fit.estimate.coef
    structure, doubts = fit.structure, []
    groups = [(which, own) for which, own in ((fitted, coef), (~fitted, None)) if which.any()]
    for which, own in groups:
        rows = data if which.all() else data.select(which[data.site])
        for k, (layout, span) in enumerate(zip(structure.layouts, structure.spans, strict=True)):
            values, part = replace(rows, y=rows.y[:, k]), None if own is None else own[:, span]
            margin = Margin(values, layout, part, alone=network.bandwidth == 0)
            column = None if network.names is None else network.names[k]
            found = review_margin(margin)
            if own is not None and years and (trend := trend_in_values(margin, years)):
                found.append(replace(trend, remedy=_NO_TRENDS))
            doubts += [replace(doubt, column=column) for doubt in found]
    return doubts


def years_as_places(fit: CopulaFit, years: RowYears) -> Doubt:
    """Return the doubt about a column of years that was taken for a coordinate by default."""
    assert years.position is not None
    label = show(fit.schema.label(years.position))
    cause = f"the column {label} of X is taken as a coordinate, so each year is a site of its own"
    return Doubt(
        DoubtKind.STATIONS, cause, f"Pass block={label}, or name the coordinates in coords."
    )


def review_dependence(fit: CopulaFit, years: RowYears | None, others: list[Doubt]) -> list[Doubt]:
    """Return a doubt if the copula expects far more or fewer joint extremes than the record has.

    `others` are the fit's other doubts, some of which may be the cause.
    """
    if not fit.converged or not (miscounts := find_miscounts(fit)):
        return []
    sign = "" if miscounts[0].side > 0 else "minus "
    aside = f". JointTail, fitted to {sign}those two columns, follows that tail alone"
    doubt, network = word_miscounts(miscounts, fit.names, others, aside), fit.network
    kinds = ("gaussian", "student") if network.copula != "student" else ("gaussian",)
    doubt.changes = [Change({"copula": kind}) for kind in kinds if kind != network.copula]
    if network.copula == "student" and network.df is not None:
        doubt.changes.insert(0, Change({"df": None}))
    if fit.data.block is None and fit.data.n_sites > 1 and years and years.position is not None:
        # Without blocks, one storm at many stations counts as that many pieces of evidence.
        by_year = Change({"block": fit.schema.label(years.position)})
        doubt.changes.insert(1 if network.copula == "independence" else 0, by_year)
    return [doubt]


def copula_changes(network: Network, doubts: list[Doubt]) -> list[Change]:
    """Return remedies to try: other families for the columns in doubt, then other bandwidths."""
    changes = []
    columns = {doubt.column for doubt in doubts if doubt.remedy is None}
    in_doubt = [name in columns for name in network.names or []] or [True]
    families = [model.family.argument for model in network.margins]
    for family in ("lognormal", "gamma", "gev"):
        margins = [family if swap else old for swap, old in zip(in_doubt, families, strict=True)]
        if margins != families:
            changes.append(Change({"margins": margins}))
    usual = median_distance(network.places, network.metric)
    widths = [usual, np.inf, 0] if network.bandwidth < usual else [0, np.inf]
    return changes + [Change({"bandwidth": float(f"{width:.3g}")}) for width in widths]
