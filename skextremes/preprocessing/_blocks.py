"""The blocks of a record, their labels, and how much of each was observed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_count, check_number, listing, show
from .._typing import Array
from ._record import Record
from ._times import DAY, counts_steps

#: The month in which the first block starts, and the months in each.
_NAMED = {"year": (1, 12), "water-year": (10, 12), "season": (12, 3), "month": (1, 1)}
_SEVERAL_YEARS = re.compile(r"([1-9]\d*)[ -]?(?:(water-year)s?|years?|Y|YS)")
#: Of the months, twice over so that a season may span the new year.
_INITIALS = "JFMAMJJASOND" * 2
#: A block that is just complete enough must not fall short by the rounding of a sum.
SHARE_DECIMALS = 9


#: The columns that name the blocks, such as the year and the season.
Labels = dict[str, Array | pd.Categorical]


class Blocks(NamedTuple):
    labels: Labels
    starts: Array
    ends: Array
    completeness: Array

    def rows(self, record: Record) -> tuple[Array, Array]:
        """The first row of each, and the one after its last."""
        firsts, stops = np.searchsorted(record.starts, [self.starts, self.ends])
        return firsts, stops


@dataclass(frozen=True)
class Months:
    """Blocks of `length` months that begin `every` so many, one of them in the month `first`.

    Months are numbered 12 * year + month - 1.
    """

    first: int = 0
    length: int = 12
    every: int = 12

    def beginning_at(self, month: int) -> "Months":
        """So that blocks of several years begin with the year that holds this month."""
        return replace(self, first=month - (month - self.first) % 12)

    def of(self, record: Record) -> Blocks:
        """Those from the record's first row to its last."""
        earliest, latest = record.clock.months(np.array([record.span[0], record.last_start]))
        earliest -= self.length - 1
        firsts = np.arange(earliest + (self.first - earliest) % self.every, latest + 1, self.every)
        starts, ends = map(record.clock.month_starts, (firsts, firsts + self.length))
        return _measured(record, self._labels(firsts), starts, ends)

    def _labels(self, firsts: Array) -> Labels:
        table: Labels = {"year": (firsts + self.length - 1) // 12}
        if self.every == 1:
            table["month"] = firsts % 12 + 1
        elif self.every < 12:
            opening = range(self.first, self.first + 12, self.every)
            names = [_INITIALS[month % 12 :][: self.length] for month in opening]
            codes = (firsts - self.first) % 12 // self.every
            table["season"] = pd.Categorical.from_codes(codes, names)
        return table


@dataclass(frozen=True)
class Counts:
    """Blocks of so many rows, on a clock that counts those."""

    size: int

    def of(self, record: Record) -> Blocks:
        starts = np.arange(0, record.span[1], self.size)
        return _measured(record, {"block": np.arange(len(starts))}, starts, starts + self.size)


def _measured(record: Record, labels: Labels, starts: Array, ends: Array) -> Blocks:
    seen = record.observed_between(starts, ends)
    # A daily record that begins at noon on 1 January lacks no row of that year.
    late = record.span[0] - starts
    lacks_none = (late < min(record.steps.lengths[0], DAY)) & (seen + late == ends - starts)
    seen = np.where(lacks_none, ends - starts, seen)
    return Blocks(labels, starts, ends, (seen / (ends - starts)).round(SHARE_DECIMALS))


def read_block(
    block: str | int, start_month: int | None, months: Sequence[int] | None
) -> Months | Counts:
    """From the arguments of `block_maxima`."""
    if months is not None:
        if block != "year" or start_month is not None:
            raise ValueError("months sets the block by itself; leave block and start_month unset.")
        return _one_season(months)
    if counts_steps(block):
        if start_month is not None:
            raise ValueError(f"block={block} counts values, so start_month must be left unset.")
        return Counts(check_count("block", block))
    first, length = _first_and_length(block)
    if start_month is not None:
        first = check_count("start_month", start_month)
        check_number("start_month", first, 1, 12, "[]")
    return Months(first - 1, length, length)


def _first_and_length(block: object) -> tuple[int, int]:
    if isinstance(block, str) and block in _NAMED:
        return _NAMED[block]
    if isinstance(block, str) and (several := _SEVERAL_YEARS.fullmatch(block)):
        return _NAMED[several[2] or "year"][0], 12 * int(several[1])
    raise ValueError(
        f"block must be one of {listing(_NAMED)}, several years such as '5 years', or a number of "
        f"values; got {show(block)}."
    )


def _one_season(months: Sequence[int]) -> Months:
    numbers = np.atleast_1d(np.asarray(months))
    valid = (
        numbers.dtype.kind in "iu"
        and 0 < len(numbers) <= 12
        and np.isin(numbers, range(1, 13)).all()
    )
    if not valid or (np.diff(numbers) % 12 != 1).any():
        raise ValueError(
            f"months must be consecutive months, such as [12, 1, 2]; got {show(months)}."
        )
    return Months(int(numbers[0]) - 1, len(numbers), 12)
