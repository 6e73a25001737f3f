"""Records laid side by side in an array, so that one check serves a site, a network and a grid."""

from collections.abc import Iterator
from dataclasses import InitVar, dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from .._data.limits import OpenSides
from .._data.observations import Observations
from .._typing import Array


class CensoredViews(NamedTuple):
    """Three versions of a batch of records that has censored values.

    `least` has every value at the least that it can be, and `most` at the most. `exact` has the
    exact values alone.
    """

    least: "Records"
    most: "Records"
    exact: "Records"


@dataclass
class Records:
    """A batch of records, one in each row of an array. Minima are negated, so larger is rarer.

    A lone record has no leading axis. Anything that is per record is then a scalar, on which a
    check is several times faster than on an array of one, and the record's index is ().

    Attributes
    ----------
    y : ndarray of shape (n_records, length) or (length,)
        The values, padded with NaN. A value that is censored on one side is NaN too, and one
        between two limits is at their middle.
    weight : ndarray or None
        The frequency of each value, zero in the padding; None if every value counts once.
    count : ndarray
        The number of values in each record.
    sign : float
        -1 if the user's values were negated, and otherwise 1.
    n_compared : int
        The number of records that share one chance of a false alarm. The sites of a network do, but
        the cells of a grid are judged one by one.
    block : ndarray or None
        The block of each value, if blocks are set.
    usual_range : float
        In a network, the median over its sites of the largest value less the least.
    censoring : CensoredViews or None
        Other versions of the records, if some values are censored.
    presorted : ndarray or None
        An argument only: `y` sorted along its last axis, if that is at hand.
    total : ndarray
        The sum of each record's weights.
    length : ndarray
        `count`, but with one entry for all if the records of a batch are equally long. Ranks that
        are worked out from it then cost next to nothing.
    ordered : ndarray
        Each record in ascending order, followed by its padding.
    gaps : ndarray
        The difference from each value in `ordered` to the next. It is zero in the padding, and
        -inf in the last place.
    least, largest : ndarray
        The two ends of each record.
    """

    y: Array
    weight: Array | None
    count: Array
    sign: float
    n_compared: int = 1
    block: Array | None = None
    usual_range: float = 0.0
    censoring: CensoredViews | None = None
    presorted: InitVar[Array | None] = None

    def __post_init__(self, presorted: Array | None) -> None:
        # The position at which each record begins in the flattened array.
        self._first: Any = np.arange(len(self.y)) * self.y.shape[1] if self.y.ndim == 2 else 0
        self.total = self.count if self.weight is None else self.weight.sum(axis=-1)
        self.ordered = np.sort(self.y) if presorted is None else presorted
        is_uniform = self.y.ndim == 2 and len(self.y) and self.count.min() == self.count.max()
        self.length = self.count[:1] if is_uniform else self.count
        # NumPy takes one long difference far faster than a short one for each record.
        flat, self.gaps = self.ordered.ravel(), np.empty(self.ordered.shape)
        np.subtract(flat[1:], flat[:-1], out=self.gaps.ravel()[:-1])
        self.gaps[..., -1:] = -np.inf
        if self.y.ndim == 1 or not np.isfinite(self.ordered[:, -1] - self.ordered[:, 0]).all():
            np.fmax(self.gaps[..., :-1], 0.0, out=self.gaps[..., :-1])
        self.least, self.largest = self.ranked(0), self.ranked(self.length - 1)

    def bounds(self) -> tuple["Records", "Records"]:
        """Return the records with every value at the least that it can be, and at the most."""
        return (self, self) if self.censoring is None else self.censoring[:2]

    def narrowest_interval(self) -> Array | float:
        """Return each record's least distance between the two limits of a value that is not exact.

        For rounded values that is the step. It is 0 where no value lies between two finite limits.
        """
        if self.censoring is None:
            return 0.0
        widths = self.censoring.most.y - self.censoring.least.y
        narrowest = widths.min(axis=-1, where=widths > 0, initial=np.inf)
        return np.where(narrowest < np.inf, narrowest, 0.0)

    def only(self, kept: Array) -> "Records":
        """Return the records with only the values that `kept` marks. The rest become NaN."""
        weight = None if self.weight is None else self.weight * kept
        return replace(
            self, y=np.where(kept, self.y, np.nan), weight=weight, count=kept.sum(axis=-1)
        )

    def take(self, marked: Array) -> "Records":
        """Return the marked records, without `censoring`. A lone record gains a leading axis."""
        weight, block = (None if a is None else a[marked] for a in (self.weight, self.block))
        own = self.y[marked], weight, self.count[marked], self.sign, self.n_compared, block
        return Records(*own, presorted=self.ordered[marked])

    def ranked(self, rank: Array | int) -> Array:
        """Return each record's value of this rank, where 0 is the least; NaN if it is empty."""
        if self.y.ndim == 1:
            return self.ordered[rank]
        if np.shape(rank)[-1:] in ((), (1,)):  # the same for all records
            columns = np.maximum(rank, 0).reshape(np.shape(rank)[:-1])
            return self.ordered.T[columns]
        return self.ordered.take(self._first + np.maximum(rank, 0))

    def tally(self, marked: Array) -> Array:
        """Return the weighted sum along the last axis. For a mask, that is a count of values."""
        return (marked if self.weight is None else marked * self.weight).sum(axis=-1)

    def has_more_above(self, levels: Array, limits: Array) -> Array:
        """Tell whether the number of values above each level is greater than its limit.

        `levels` has the shape (n_levels, n_records, length or 1). `limits` broadcasts to the shape
        of the result, (n_levels, n_records).
        """
        if self.weight is not None or levels.shape[-1] > 1:
            return self.tally(self.y > levels) > limits
        # With one level for a whole record, more than k values are above it if the (k + 1)-th
        # largest is.
        rank = self.length - 1 - limits.astype(np.intp)
        return (rank >= 0) & (self.ranked(rank) > levels[..., 0])

    def n_independent(self) -> Array:
        """Return the number of independent replicates in each record: blocks, or else values."""
        if self.block is None:
            return self.total
        return 1 + np.count_nonzero(np.diff(np.sort(self.block)), axis=-1)

    def never_negative(self) -> Array:
        """Mark the records that hold no negative value, in the user's units."""
        return self.least >= 0 if self.sign > 0 else self.largest <= 0

    def text(self, value: float) -> str:
        """Format a value of `y` for a message, with the sign that the user gave it."""
        return f"{self.sign * value + 0.0:.7g}"


def whole_record(data: Observations, sign: float) -> Records:
    """Return all the rows as a lone record. `sign` is -1 for minima, and otherwise 1."""
    count = cast(Array, np.intp(len(data.y)))
    records = Records(data.y if sign > 0 else -data.y, data.weight, count, sign, 1, data.block)
    return records if data.limits is None else _censored(records, _open_limits(data.limits))


def _open_limits(limits: Array) -> Array:
    """Return the limits, with -inf in place of any lower limit of 0 that means an open side."""
    return np.array([np.where(OpenSides.of(limits).below, -np.inf, limits[0]), limits[1]])


@np.errstate(invalid="ignore")  # the gap between two infinite limits is NaN, and counts as none
def _censored(records: Records, limits: Array) -> Records:
    """Return the records without their one-sided values, and with their `CensoredViews` attached.

    `records` holds a stand-in for each censored value. `limits` holds the user's lower and upper
    limits on its first axis, each with the shape of `records.y`.
    """
    real = ~np.isnan(records.y)
    least, most = np.where(real, limits if records.sign > 0 else -limits[::-1], np.nan)
    views = CensoredViews(
        replace(records, y=least), replace(records, y=most), records.only(least == most)
    )
    known = records.only(np.isfinite(least) & np.isfinite(most))
    known.censoring = views
    return known


def records_by_site(
    data: Observations, site: Array, sign: float
) -> Iterator[tuple[Records, Array, Array]]:
    """Yield the sites' records in batches, given the code of each row's `site`.

    Each batch comes with the codes of its sites, and with the row of `data` that each of its values
    came from. The lengths in one batch are within a factor of four, which bounds the padding.
    """
    order, counts = np.argsort(site, kind="stable"), np.bincount(site)
    first = np.cumsum(counts) - counts
    by_site = data.y[order]
    ranges = np.maximum.reduceat(by_site, first) - np.minimum.reduceat(by_site, first)
    usual_range = float(np.sort(ranges)[len(ranges) // 2])
    limits = None if data.limits is None else _open_limits(data.limits)
    size_class = np.log2(counts.max() / counts).astype(int) // 2
    for members in (np.flatnonzero(size_class == k) for k in set(size_class.tolist())):
        # Two columns at least, so that there is always a gap to look at.
        offsets = np.arange(max(counts[members].max(), 2))
        real = offsets < counts[members, None]
        rows = order[first[members, None] + offsets * real]
        records = Records(
            np.where(real, sign * data.y[rows], np.nan),
            None if data.weight is None else data.weight[rows] * real,
            counts[members],
            sign,
            len(counts),
            None if data.block is None else data.block[rows],
            usual_range,
        )
        yield (records if limits is None else _censored(records, limits[:, rows])), members, rows
