"""Finding a remedy that works on this record, by trying it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import listing, show
from .._typing import Array
from .doubt import Doubt, Kind

#: Faults that a fit has because of its data, whatever its arguments. A remedy for the other
#: kinds has worked if it leaves only these.
_OF_THE_DATA = {Kind.STRAY, Kind.CROWD, Kind.ROUNDING, Kind.STATIONS, Kind.RATE}
#: Faults that distort all else, and so must be mended first.
_FIRST = {Kind.CODE: "Remove the code first.", Kind.THRESHOLD: "Mend the threshold first."}
#: Where the tail is in doubt, forcing a light one would hide the doubt and keep the error.
_OF_THE_TAIL = {Kind.TAIL, Kind.PRIOR}
_NO_NEGATIVES = "If y cannot be negative, read such a level as 0."
_UNROUND = "Use values with more digits if you can."


@dataclass(frozen=True)
class Change:
    """Something that the user can do before fitting again."""

    arguments: dict[str, Any] = field(default_factory=dict)
    #: Whether it forces a light tail on any record.
    light_tail: bool = False
    #: Whether to fit log(y).
    logs: bool = False
    #: A value to leave out.
    without: float | None = None

    def differs_from(self, current: dict[str, Any]) -> bool:
        """Whether it would change an estimator that has these arguments."""
        return any(repr(current[name]) != repr(value) for name, value in self.arguments.items())

    def __str__(self) -> str:
        steps = []
        if self.without is not None:
            steps.append(f"leave out the values of {self.without:g}")
        if self.arguments:
            steps.append("pass " + ", ".join(f"{k}={show(v)}" for k, v in self.arguments.items()))
        if self.logs:
            steps.append("fit log(y), taking exp of the levels")
        return " and ".join(steps)


#: (change, sites in doubt or None) -> the doubts after it; None if it cannot be fitted or tried.
Trial = Callable[[Change, Array | None], list[Doubt] | None]


def find_remedies(
    doubts: Sequence[Doubt], changes: Sequence[Change], trial: Trial, has_zeros: bool, fallback: str
) -> None:
    """Give each doubt that lacks a remedy the first of `changes` that works, or else `fallback`."""
    kinds = {doubt.kind for doubt in doubts}
    lacking = [doubt for doubt in doubts if doubt.remedy is None]
    if first := next((words for kind, words in _FIRST.items() if kind in kinds), None):
        for doubt in lacking:
            doubt.remedy = first
        return
    changes = [change for change in changes if not (change.light_tail and kinds & _OF_THE_TAIL)]
    crowds = [doubt for doubt in lacking if doubt.kind is Kind.CROWD]
    floor = crowds[0].floor if crowds else 0.0 if has_zeros else None
    thinned = [] if floor is None else [replace(c, without=floor) for c in (Change(), *changes)]
    _advise(crowds, thinned, trial, _OF_THE_DATA - {Kind.CROWD}, fallback)
    for doubt in lacking:
        if doubt.kind is Kind.ROUNDING:
            doubt.remedy = _UNROUND
    faults = [doubt for doubt in lacking if doubt.remedy is None]
    _advise(faults, [*changes, *thinned], trial, _OF_THE_DATA, fallback)


def _advise(
    doubts: list[Doubt], changes: list[Change], trial: Trial, excused: set[Kind], fallback: str
) -> None:
    """One remedy for all these doubts: the first change that clears them, or the most sites."""
    if not doubts:
        return
    by_site = [doubt.sites for doubt in doubts if doubt.sites is not None]
    sites = _distinct(by_site) if len(by_site) == len(doubts) else None
    best: tuple[Change, list[Any]] | None = None
    for change, left in _outcomes(changes, trial, sites, excused):
        if best is None or len(left) < len(best[1]):
            best = change, left
        if not left:
            break
    for doubt in doubts:
        if best is not None:
            doubt.remedy = _words(*best, sites)
        else:
            doubt.remedy = _NO_NEGATIVES if doubt.kind is Kind.NEGATIVE else fallback


def _outcomes(
    changes: list[Change], trial: Trial, sites: Array | None, excused: set[Kind]
) -> Iterator[tuple[Change, list[Any]]]:
    """Each change that helps, with the sites that are still in doubt after it."""
    for change in changes:
        after = trial(change, sites)
        if after is None:
            continue
        left = [doubt.sites for doubt in after if doubt.kind not in excused]
        by_site = [labels for labels in left if labels is not None]
        if not left:
            yield change, []
        elif sites is not None and len(by_site) == len(left):
            still = list(_distinct(by_site))
            if len(still) < len(sites):
                yield change, still


def _distinct(groups: list[Array]) -> Array:
    labels = dict.fromkeys(label for group in groups for label in group)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _words(change: Change, left: list[Any], sites: Array | None) -> str:
    where = "on this record" if sites is None else "for the sites in doubt"
    words = f"Tried {where}, this works: {change}."
    if change.without is not None:
        words += " Then multiply each return period that you ask for by the share of values kept."
    if left:
        words += (
            f" It does not work at {listing(left)}; fit each of those alone for its own advice."
        )
    return words
