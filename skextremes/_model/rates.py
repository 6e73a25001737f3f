"""The yearly rate of peaks in each group of rows, and finding the group of a new row."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .._checks import listing
from .._data.table import Table
from .._saving import saved_as
from .._typing import Array
from .._warnings import warn

#: The least `rate_root`. It keeps a rate positive where a single peak lets u fall below -3.
_LEAST_ROOT = 1e-3


@saved_as("rates")
@dataclass(frozen=True, eq=False)
class Rates:
    """Peaks per year, for each *group* of rows that agree in some columns of labels.

    Attributes
    ----------
    columns, levels : lists
        The positions in X of those columns, and the labels of each.
    keys : (groups,)
        Each group's codes into `levels`, made one number by `combine_codes`, in rising order.
    per_year, variance : arrays
        The rate of each group in `keys` and then in `unseen`, and the variance of its logarithm.
    typical : float
        The rate of a typical site, over all its groups together.
    by_site : dict or None
        The rate of each site, if `n_years` was given for each.
    random : tuple of int
        The positions in X of the columns that may hold new labels: those of random terms, and with
        handle_unknown="average" those of categorical terms.
    unseen : array or None
        The keys, from `key_of_others`, of further groups for rows with an unseen label in such a
        column. Such a row is grouped by its other columns.
    """

    columns: list[int]
    levels: list[Array]
    keys: Array
    per_year: Array
    variance: Array
    typical: float
    by_site: dict[Hashable, float] | None = None
    random: tuple[int, ...] = ()
    unseen: Array | None = None

    def peaks_in(self, periods: Array, group: Array) -> Array:
        """Return the number of peaks that each row's group expects in each period.

        The result is (rows, periods). It is NaN, with a warning, where that is one peak or fewer.
        """
        peaks = np.where(group < 0, 0.0, self.per_year[group])[:, None] * periods
        if (rare := peaks <= 1).any():
            warn(
                f"Levels of the period(s) {listing(periods[rare.any(axis=0)])} are NaN in rows "
                "whose group has no more than one peak in that time, or had none in fit: they do "
                "not reach the threshold. Ask for a longer period."
            )
        return np.where(rare, np.nan, peaks)


def rate_root(u: Array, variance: Array) -> Array:
    """Return the cube root of a rate divided by its estimate, u standard errors from that.

    `variance` is that of the log rate. `_uncertainty.rates` explains the cube root.
    """
    return np.maximum(1 + u * np.sqrt(variance) / 3, _LEAST_ROOT)


def combine_codes(codes: list[Array], levels: list[Array], n_rows: int) -> Array:
    """Return one number for each row's combination of codes, or -1 if any code is -1.

    The codes are the digits of the number. If it could pass 63 bits, as with many one-hot columns,
    it is a Python integer, which has no limit.
    """
    is_huge = math.prod(len(labels) for labels in levels) > np.iinfo(np.int64).max
    key = np.zeros(n_rows, dtype=object if is_huge else np.int64)
    for code, labels in zip(codes, levels, strict=True):
        key = np.where((key < 0) | (code < 0), -1, key * len(labels) + code)
    return key


def split_codes(key: Array, levels: list[Array]) -> list[Array]:
    """Return the codes that `combine_codes` made into each key."""
    codes: list[Array] = []
    for labels in reversed(levels):
        codes.insert(0, (key % len(labels)).astype(np.int64))
        key = key // len(labels)
    return codes


def key_of_others(rates: Rates, codes: list[Array]) -> Array:
    """Return the `combine_codes` of each row, ignoring the codes of the random columns."""
    others = [code * (j not in rates.random) for j, code in zip(rates.columns, codes, strict=True)]
    return combine_codes(others, rates.levels, len(codes[0]))


def read_groups(rates: Rates, table: Table) -> Array:
    """Return each row's position in `rates.per_year`, or -1 if no peak in fit had its labels."""
    codes = [read_codes(table, *column) for column in zip(rates.columns, rates.levels, strict=True)]
    group = _place_among(rates.keys, combine_codes(codes, rates.levels, table.n_rows))
    if rates.unseen is None:
        return group
    pooled = _place_among(rates.unseen, key_of_others(rates, codes))
    is_new = np.any([codes[rates.columns.index(j)] < 0 for j in rates.random], axis=0)
    # A label that was seen, but had no peak, is not new: its rate is zero.
    for j in set(table.left_out) & set(rates.random):
        is_new &= read_codes(table, j, table.left_out[j]) < 0
    return np.where(is_new & (pooled >= 0), len(rates.keys) + pooled, group)


def _place_among(keys: Array, key: Array) -> Array:
    """Return the position of each `key` in the sorted `keys`, or -1 if it is not there."""
    place = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
    return np.where(keys[place] == key, place, -1)


def read_codes(table: Table, position: int, labels: Array) -> Array:
    """Return each row's code into `labels`, or -1 for another value, in one column of X."""
    if labels.dtype != bool:
        return table.codes(position, labels, is_covariate=True)
    # True and False may come back as 1 and 0.
    matches = table.numbers(position)[:, None] == labels
    return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
