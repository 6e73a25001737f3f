"""Trials of remedies: fitting again with a change, to learn whether it would mend a doubt.

Work is counted in the units of `_work`.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.limits import LIMITS, Cut, cut_limits, has_limits, limits_as_floats
from .._data.table import Schema, Table
from .._data.vectors import as_floats, read_weights
from .._review.doubt import AtTheMedian, Change, Doubt, DoubtKind
from .._typing import Array, TableLike, VectorLike
from .._warnings import muted
from .._work import OverBudget, metered, spend

#: The default `max_iter`. A search that is still going after so many steps is usually running away.
_USUAL_STEPS = 100
#: A search that ran out of iterations is tried again with this many times `max_iter`.
_LONGER = 5
#: The work allowed, in multiples of the original fit's: for all its trials, and for any one trial.
#: Work is counted only roughly, and this keeps their time under that of ten fits.
FITS_FOR_TRIALS, _FITS_FOR_ONE = 7.0, 4.0
#: The most work for all the trials of a fit, about a second's, unless the fit itself took more.
_MOST_WORK = 15_000
#: The work of a fit apart from its search, in reading and review: a fixed part, and one per row.
_WORK_OF_A_RECORD, _WORK_OF_A_ROW = 15.0, 0.02


class Training(NamedTuple):
    """The arguments of one call to `fit`.

    Attributes
    ----------
    X, y, sample_weight
        The data, as the user gave them.
    settings : mapping
        The arguments of the estimator's constructor, from which a remedy is written.
    trial : Change or None
        The remedy that this fit tries out, if any. Only the doubts of such a fit are used.
    trial_sites : ndarray or None
        The labels of the only sites that the trial needs to fit. Its terms are still read from all
        the rows, because a label that these sites lack gives them a coefficient that they cannot
        determine, and the trial must show that.
    is_part : bool
        Whether the fit is part of another estimator's, which chose its rows and words its doubts.
    """

    X: TableLike = None
    y: VectorLike = None
    sample_weight: VectorLike = None
    settings: Mapping[str, Any] = MappingProxyType({})
    trial: Change | None = None
    trial_sites: Array | None = None
    is_part: bool = False

    @property
    def arguments(self) -> tuple[TableLike, VectorLike, VectorLike]:
        return self.X, self.y, self.sample_weight

    def copied(self, settings: Mapping[str, Any]) -> "Training":
        """Return a copy for later trials, which no change to the user's own data can reach."""
        X, y, weight = (_copy_of(a) for a in self.arguments)
        return Training(X, y, weight, settings)

    @property
    def of_logs(self) -> bool:
        """Whether y is the logarithm of the user's."""
        return self.trial is not None and self.trial.logs


def _copy_of(data: Any) -> Any:
    """Copy a table or a vector. One that refuses, such as a view of memory, becomes an array."""
    try:
        return data.copy() if isinstance(data, np.ndarray) else deepcopy(data)
    except TypeError:
        return np.array(data)


@dataclass
class Trials:
    """Refits one training set with various changes, within a budget of work.

    This is the `Trier` that `find_remedies` uses. It remembers each trial that it finishes.

    Attributes
    ----------
    training : Training
        The arguments of the original fit.
    schema : Schema
        The roles of the columns of X.
    refit : callable
        Takes a `Training` whose `trial` is set, fits it, and returns its doubts.
    separates_sites : callable
        Takes the changed arguments, and tells whether each site is then fitted alone. If so, the
        sites that are not in doubt can be skipped.
    n_sites : int
        The number of sites that were fitted.
    own_work : float
        The work of the original fit.
    n_fits : float
        The budget for all trials, as a multiple of `own_work`.
    obstacle : str or None
        A sentence that says why nothing can be tried, if that is so.
    advice : str
        What to tell the user if no change works.
    values : ndarray of shape (n_rows,) or None
        y as numbers. It is None if y is censored or has several columns, and y cannot then be
        changed.
    """

    training: Training
    schema: Schema
    refit: Callable[[Training], list[Doubt]]
    separates_sites: Callable[[Mapping[str, object]], bool]
    n_sites: int
    own_work: float
    n_fits: float
    obstacle: str | None
    advice: str

    def __post_init__(self) -> None:
        self._work_left = min(self.n_fits * self.own_work, max(_MOST_WORK, self.own_work))
        # The doubts after each trial that was finished, by its `_key`.
        self._finished: dict[tuple[object, ...], list[Doubt] | None] = {}
        self._any_skipped = False
        y = self.training.y
        values = limits_as_floats(y).T if has_limits(y) else as_floats(y, "y")
        if has_limits(y) and np.array_equal(values[:, 0], values[:, 1], equal_nan=True):
            values = values[:, 0]
        self.values = values.ravel() if values.size == len(values) else None
        weight = read_weights(self.training.sample_weight, len(values))
        self.weight = np.ones(len(values)) if weight is None else weight

    def starts_at_zero(self) -> bool:
        """Tell whether the least value of y is exactly zero, among the rows that have weight."""
        return self.values is not None and bool(self.values[self.weight > 0].min() == 0)

    def _key(self, change: Change, sites: Array | None) -> tuple[object, ...]:
        """Return what identifies a trial: its change, and its sites if only those are fitted."""
        is_partial = sites is not None and self.separates_sites(change.arguments)
        return str(change), *(sites if sites is not None and is_partial else ())

    def doubts_after(self, change: Change, sites: Array | None) -> list[Doubt] | None:
        """Return the doubts of a fit with this change, which is meant for `sites` or for all.

        The result is None if the change does not apply to these data, or its fit cannot be
        afforded.
        """
        if (key := self._key(change, sites)) in self._finished:
            return self._finished[key]
        if self.obstacle is not None or self._work_left < _WORK_OF_A_RECORD:
            self._any_skipped = True
            return None
        with metered(min(self._work_left, _FITS_FOR_ONE * self.own_work)) as meter:
            try:
                self._finished[key] = self._run(change, sites)
            except OverBudget:
                self._any_skipped = True
        self._work_left -= meter.spent
        return self._finished.get(key)

    def was_skipped(self, change: Change, sites: Array | None) -> bool:
        return self._key(change, sites) not in self._finished

    def last_resort(self, advice: str | None) -> str:
        if self.obstacle is not None:
            return self.obstacle
        if not self._any_skipped:
            return f"No setting that was tried mends this. {advice or self.advice}"
        return f"No setting that was quick enough to try mends this. {advice or self.advice}"

    def _run(self, change: Change, sites: Array | None) -> list[Doubt] | None:
        """Apply a change to the data and arguments, and return the doubts of the new fit.

        The result is None if the change does not apply, or if the estimator refuses it.
        """
        X, y, sample_weight = self.training.arguments
        kept = self.weight > 0
        if change.without_rows is not None:
            kept &= ~change.without_rows.marked
        if change.logs or change.without is not None:
            if self.values is None:
                return None
            if change.without is not None:
                if not (self.values[kept] == change.without).any():
                    return None
                kept &= self.values != change.without
            if change.logs and (self.values[kept] <= 0).any():
                return None
            y = np.log(np.where(kept, self.values, 1.0)) if change.logs else self.values
        fitted = kept
        sites = sites if self.separates_sites(change.arguments) else None
        if sites is not None:
            assert self.schema.site is not None
            labels = pd.Index(Table(X).values(self.schema.site), tupleize_cols=False)
            fitted = kept & labels.isin(list(sites))
        spend(work_of_reading(int(fitted.sum())))
        if change.censoring is not None:
            if self.values is None:
                return None
            y = self._censored(change.censoring, fitted)
        weight = sample_weight if kept.all() else self.weight * kept
        X = X if change.other_table is None else change.other_table.table
        settings = {**self.training.settings, **change.arguments}
        try:
            with muted():
                return self.refit(Training(X, y, weight, settings, change, sites))
        except (ValueError, MemoryError):
            return None

    def _censored(self, censoring: AtTheMedian, fitted: Array) -> dict[str, Array]:
        """Return the limits of y after censoring each site at its median, as `censor` would.

        Only the rows that are marked in `fitted` are censored. The others stay exact.
        """
        assert self.values is not None
        limits, rows = np.tile(self.values, (2, 1)), np.flatnonzero(fitted)
        site = np.zeros(len(rows))
        if self.schema.site is not None:
            site = np.asarray(Table(self.training.X).values(self.schema.site))[rows]
        for own in pd.Series(rows).groupby(site, sort=False).indices.values():
            spend(1)
            values = self.values[rows[own]]
            cut = Cut.at_median(values, censoring.side)
            cuts = (cut, None) if censoring.side == "below" else (None, cut)
            limits[:, rows[own]] = cut_limits(values, *cuts)
        return dict(zip(LIMITS, limits, strict=True))


def with_longer_search(changes: list[Change], doubts: list[Doubt], max_iter: int) -> list[Change]:
    """Return the changes, with a larger `max_iter` among them if the search ran out of steps.

    That change comes first if the user had set `max_iter` below its default, and otherwise last.
    """
    if not any(doubt.kind is DoubtKind.ITERATIONS for doubt in doubts):
        return changes
    longer = Change({"max_iter": max(_LONGER * max_iter, _USUAL_STEPS)})
    return [longer, *changes] if max_iter < _USUAL_STEPS else [*changes, longer]


def work_of_reading(n_rows: int) -> float:
    """Return the work of reading and reviewing this many rows, which the solver does not count."""
    return _WORK_OF_A_RECORD + _WORK_OF_A_ROW * n_rows


def new_changes(changes: list[Change], current: Mapping[str, object]) -> list[Change]:
    """Return the distinct changes, stripped of the arguments that already have those values.

    `current` holds the estimator's arguments. A change that is left with nothing to do is dropped.
    """
    distinct: dict[str, Change] = {}
    for change in (each.beyond(current) for each in changes):
        distinct.setdefault(str(change), change)
    return [change for words, change in distinct.items() if words]
