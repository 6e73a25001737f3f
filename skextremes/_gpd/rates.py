"""Estimating how many peaks a year each group of rows has, and how well that is known.

A *factor* is a column of labels, and a *group* is the rows that agree in every factor. A group's
rate is its number of peaks divided by the years for which it was observed. That is the whole
record, unless `n_years` is given for each label or the labels are *eras*, which divide time.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import listing, show
from .._data.observations import Observations
from .._data.table import Schema, Table
from .._data.vectors import as_years
from .._data.years import Years
from .._model.rates import Rates, combine_codes, key_of_others, split_codes
from .._review.doubt import Doubt, DoubtKind
from .._terms.term import Term
from .._typing import Array

#: For each factor's position in X: the code of each row, and the labels that the codes stand for.
Factors = dict[int, tuple[Array, Array]]
#: Labels are eras if they share a year at most this fraction as often as chance would have it. The
#: fraction is not zero, because an era may begin in mid-year.
_MIXED_SHARE = 0.2
#: The test for eras needs chance to give at least this many shared years. With fewer, it would
#: raise a false alarm in over one record in 300.
_FEWEST_EXPECTED = 10.0
#: Blocks are taken as years if they number at least this share of `n_years`; at two peaks a year,
#: 86% of years have one. Fewer blocks are months or sites, whose labels were observed all along.
_FEWEST_BLOCKS = 0.8
#: A record with gaps touches more calendar years than `n_years`. Beyond this multiple, `n_years`
#: must be the length of each era and not of the whole record, since two equal eras would give 2.
_MOST_YEARS = 1.5


def categorical_factors(terms: list[list[Term]], data: Observations) -> Factors:
    """Return the factors of the categorical and random terms."""
    return {
        term.columns[0]: (data.columns[term.keys[0]], term.labels)
        for own in terms
        for term in own
        if len(term.labels) > 0
    }


def boolean_factors(table: Table, terms: list[list[Term]]) -> Factors:
    """Return the factors of the covariates that hold True and False.

    Such a column enters a parameter as a number, but still divides the peaks into two groups.
    """
    positions = (term.columns[0] for own in terms for term in own)
    return {j: table.factorize(j) for j in positions if table.values(j).dtype.kind == "b"}


def find_site_column(
    table: Table, schema: Schema, n_years: dict[Hashable, float], covariates: Factors
) -> int:
    """Return the position of the column of X whose labels are the keys of `n_years`.

    If several match, one of the categorical `covariates` is preferred, and then any but the block
    column. It raises a ValueError if none matches, or if the choice is still ambiguous.
    """
    keys = pd.Index(list(n_years), dtype=object, tupleize_cols=False)
    labels = {
        j: pd.Index(pd.unique(table.values(j)), dtype=object, tupleize_cols=False)
        for j in range(table.n_columns)
    }
    known = {j: values.isin(keys) for j, values in labels.items()}
    matches = [j for j in labels if known[j].all()]
    # A column of 0 and 1 also matches the keys 0, 1, 2, so keep the matches that use the most keys.
    most = max((len(labels[j]) for j in matches), default=0)
    matches = [j for j in matches if len(labels[j]) == most]
    matches = (
        [j for j in matches if j in covariates]
        or [j for j in matches if j != schema.block]
        or matches
    )
    if len(matches) == 1 or (matches and most == 1):
        return matches[0]
    if matches:
        raise ValueError(
            f"The keys of n_years must be the labels of one column of X, but they are those of "
            f"{listing(map(table.name, matches))}. Drop or relabel all but the column of sites."
        )
    nearest = max(known, key=lambda j: known[j].sum(), default=None)
    if nearest is not None and known[nearest].any():
        raise ValueError(
            f"n_years must have a key for every label in column {table.name(nearest)!r} of X; it "
            f"lacks {listing(labels[nearest][~known[nearest]])}."
        )
    raise ValueError(
        f"n_years is given per site, so X must have a column that holds its keys "
        f"({listing(n_years)}); none does. For one site, pass one number."
    )


def fit_rates(data: Observations, factors: Factors, years: Array, typical: float) -> Rates:
    """Return the yearly rate of peaks for each combination of the factors' labels.

    `years` is the number of years for which each row's group was observed. `typical` is the rate of
    a typical site, with all its groups together.
    """
    codes = [code for code, _ in factors.values()]
    levels = [labels for _, labels in factors.values()]
    keys, first, group = np.unique(
        combine_codes(codes, levels, len(data.y)), return_index=True, return_inverse=True
    )
    years = years[first]
    count = np.bincount(group, data.weights())
    variance = _log_variance(data, group, count, years)
    return Rates(list(factors), levels, keys, count / years, variance, typical)


def _log_variance(data: Observations, group: Array, count: Array, years: Array) -> Array:
    """Return the variance of the logarithm of each group's rate.

    `group` is the group of each row. `count` and `years` hold each group's peaks and years of
    record.

    For N independent peaks the variance is Poisson's, 1 / N. But block b may hold a cluster of n_b
    peaks. If there are more blocks than years they are events, and the variance is sum(n_b^2) /
    N^2. Otherwise they are years, whose number Y is fixed, which takes 1 / Y off that. The result
    is never less than Poisson's.
    """
    if data.block is None:
        return 1 / count
    cells, cell = np.unique(data.block * len(count) + group, return_inverse=True)
    owner = cells % len(count)
    clustered = np.bincount(owner, np.bincount(cell, data.weights()) ** 2) / count**2
    # A record of Y years may touch one more calendar year than that.
    are_years = np.bincount(owner) <= np.ceil(years) + 1
    return np.maximum(clustered - are_years / years, 1 / count)


def with_unseen_levels(rates: Rates, random: list[int]) -> Rates:
    """Return the rates with an entry for the labels that the fit did not see.

    `random` holds the positions of the columns that may hold one. The log rate of a new level is
    taken as one more draw from the log rates of the k levels seen: it has their mean, and 1 + 1 / k
    times their variance.
    """
    if not random:
        return rates
    rates = replace(rates, random=tuple(random))
    codes = split_codes(rates.keys, rates.levels)
    unseen, group = np.unique(key_of_others(rates, codes), return_inverse=True)
    logs, own = (pd.Series(v).groupby(group) for v in (np.log(rates.per_year), rates.variance))
    variance = np.fmax(logs.var() * (1 + 1 / logs.size()), own.mean())
    per_year = np.append(rates.per_year, np.exp(logs.mean()))
    return replace(
        rates, unseen=unseen, per_year=per_year, variance=np.append(rates.variance, variance)
    )


class Eras(NamedTuple):
    """A column of X whose labels divide time, and the years that each is taken to have had."""

    position: int
    n_years: dict[Hashable, float]


def years_of_peaks(table: Table | None, data: Observations, n_years: float) -> Array | None:
    """Return a code for the year of each peak, from the blocks or from X.

    The result is None if neither shows the years, or if `n_years` cannot be the length of them all.
    """
    # A record of Y years may touch one more calendar year than that. More blocks are storms.
    if data.blocks is not None and (
        _FEWEST_BLOCKS * n_years <= len(data.blocks) <= np.ceil(n_years) + 1
    ):
        return data.block
    for years in _calendar_years(table) if table is not None else ():
        # A column of storm durations also holds times, but they all lie within one year.
        if 1 < len(np.unique(years)) <= _MOST_YEARS * n_years + 1:
            return years
    return None


def _calendar_years(table: Table) -> Iterator[Array]:
    """Yield the rows' years from each column of times or named "year", then from a time index."""
    for position in range(table.n_columns):
        if table.kind(position) == "time":
            yield np.floor(as_years(table.values(position)))
        elif table.name(position).lower() == "year":
            yield pd.factorize(table.values(position))[0]
    if isinstance(times := table.row_labels(), pd.DatetimeIndex):
        yield np.floor(as_years(times))


def find_eras(factors: Factors, years: Array | None, n_years: float) -> Eras | None:
    """Return the first factor whose labels keep to separate years, or None.

    `years` is the year of each peak. `n_years` is divided among the labels in proportion to the
    years in which each has peaks.

    This test is our own. If labels came at random with the shares p_k, a year of n peaks would hold
    sum_k (1 - (1 - p_k)^n) distinct labels on average. The labels beyond each year's first are
    counted, and compared with that expectation.
    """
    if years is None:
        return None
    year = np.unique(years, return_inverse=True)[1]
    for position, (code, labels) in factors.items():
        shape = year.max() + 1, len(labels)
        count = np.bincount(year * shape[1] + code, minlength=shape[0] * shape[1]).reshape(shape)
        per_year, share = count.sum(axis=1, keepdims=True), count.sum(axis=0) / count.sum()
        mixed = np.count_nonzero(count) - shape[0]
        expected = (1 - (1 - share) ** per_year).sum() - shape[0]
        if expected >= _FEWEST_EXPECTED and mixed <= _MIXED_SHARE * expected:
            lengths = n_years * (count / per_year).mean(axis=0)
            return Eras(position, dict(zip(labels.tolist(), lengths.tolist(), strict=True)))
    return None


class Grouping(NamedTuple):
    """A column of sites or categories, for each of whose labels the peaks are also reviewed apart.

    `position` and `name` identify the column of X, and `code` is each row's position in `labels`.
    """

    position: int
    name: str
    code: Array
    labels: Array


def choose_grouping(schema: Schema, factors: Factors, site: int | None = None) -> Grouping | None:
    """Return the grouping by the column at `site`, or else by the factor with the most labels.

    The result is None if there is no such column with at least two labels.
    """
    if site is None:
        site = max(factors, key=lambda j: len(factors[j][1]), default=None)
    if site is None or len(factors[site][1]) < 2:
        return None
    return Grouping(site, schema.name(site), *factors[site])


def doubt_of_eras(eras: Eras, name: str) -> Doubt:
    """Return the doubt that the years of each era, in the column `name`, had to be estimated."""
    shares = ", ".join(f"{show(label)}: {years:.4g}" for label, years in eras.n_years.items())
    cause = (
        f"the labels of {name!r} fall in separate years, so none had the whole of n_years. It was "
        "shared among them as the years that have peaks are, which is only an estimate"
    )
    return Doubt(
        DoubtKind.RATE, cause, f"Pass the years observed in each, as in n_years={{{shares}}}."
    )


class CountedPeaks(NamedTuple):
    """The rates of peaks (None without `n_years`), a grouping to review, and any doubts."""

    rates: Rates | None
    grouping: Grouping | None
    doubts: list[Doubt]


def count_peaks(
    table: Table, schema: Schema, data: Observations, factors: Factors, n_years: Years | None
) -> CountedPeaks:
    """Estimate the rate of peaks in each group that `factors` make.

    If `n_years` is a dict, the column of sites that its keys name is one more factor.
    """
    if n_years is None:
        return CountedPeaks(None, choose_grouping(schema, factors), [])
    for position, (_, labels) in factors.items():
        if pd.isna(labels).any():
            raise ValueError(
                f"With n_years each label has its own rate of peaks, so column "
                f"{schema.name(position)!r} of X must have a label for every peak; some are "
                "missing. Fill them in, or leave n_years unset."
            )
    if not isinstance(n_years, dict):
        return count_in_one_record(table, schema, data, factors, n_years)
    site = find_site_column(table, schema, n_years, factors)
    factors = factors | {site: table.factorize(site)}
    codes, labels = factors[site]
    counts = dict(zip(labels.tolist(), np.bincount(codes, data.weights()), strict=True))
    typical = data.total_weight / sum(n_years[label] for label in counts)
    by_site = {label: float(count / n_years[label]) for label, count in counts.items()}
    rates = fit_rates(data, factors, _years_of_rows(n_years, codes, labels), typical)
    return CountedPeaks(replace(rates, by_site=by_site), choose_grouping(schema, factors, site), [])


def count_in_one_record(
    table: Table | None, schema: Schema, data: Observations, factors: Factors, n_years: float
) -> CountedPeaks:
    """Estimate the groups' rates where `n_years` is one number.

    Every group is taken to have been observed for all of it, unless a factor's labels are eras.
    """
    years, doubts = np.full(len(data.y), n_years), []
    calendar = years_of_peaks(table, data, n_years) if factors else None
    if (eras := find_eras(factors, calendar, n_years)) is not None:
        years = _years_of_rows(eras.n_years, *factors[eras.position])
        doubts = [doubt_of_eras(eras, schema.name(eras.position))]
    rates = fit_rates(data, factors, years, typical=data.total_weight / n_years)
    return CountedPeaks(rates, choose_grouping(schema, factors), doubts)


def _years_of_rows(n_years: dict[Hashable, float], codes: Array, labels: Array) -> Array:
    """Return the years for which each row's label was observed."""
    return np.array([n_years[label] for label in labels])[codes]
