"""Choosing a remedy for each doubt, by refitting the record with one change after another."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol

from .._checks import listing
from .._typing import Array
from .doubt import FAILURES, AtTheMedian, Change, Doubt, DoubtKind

#: Faults that have remedies of their own, and that no change of family or method would mend. A
#: remedy for another fault has worked if it leaves only these.
_SEPARATE = {
    DoubtKind.STRAY,
    DoubtKind.CROWD,
    DoubtKind.ROUNDING,
    DoubtKind.ZERO_LIMIT,
    DoubtKind.STATIONS,
    DoubtKind.TREND,
    DoubtKind.LONE_BLOCK,
    DoubtKind.BIAS,
    DoubtKind.RATE,
    DoubtKind.CLUSTERS,
    DoubtKind.OVERFITTING,
    DoubtKind.DEPENDENCE,
    DoubtKind.RIVALS,
}
#: Faults that distort all else. If one is present, its sentence is the remedy of the other doubts.
_FIRST = {
    DoubtKind.CODE: "Remove the code first.",
    DoubtKind.THRESHOLD: "Mend the threshold first.",
    DoubtKind.ROWS: "Mend the rows first.",
}
#: Where the tail is in doubt, forcing a light one would hide the doubt and keep the error.
_OF_THE_TAIL = {DoubtKind.TAIL, DoubtKind.PRIOR}
_UNTRIED = " That was not tried, so read the doubts that it raises."
_NO_NEGATIVES = (
    "If y cannot be negative, read such a level as 0. DistributionRegressor has positive families."
)


class Trier(Protocol):
    """An object that fits the data again with a change. `_base.trials.Trials` is one.

    `n_sites` is the number of sites in the data.
    """

    n_sites: int

    def doubts_after(self, change: Change, sites: Array | None) -> list[Doubt] | None:
        """Return the doubts of a fit with this change, or None if it gave no fit.

        `sites` holds the labels of the sites that the change is meant for, or is None for all.
        """

    def was_skipped(self, change: Change, sites: Array | None) -> bool:
        """Tell whether this change's trial was given up for its cost, and so showed nothing."""

    def last_resort(self, advice: str | None) -> str:
        """Return the remedy for when no change worked. `advice` replaces the estimator's own."""


def find_remedies(
    doubts: Sequence[Doubt],
    changes: Sequence[Change],
    trier: Trier,
    idle_zeros: bool,
    censoring: AtTheMedian | None,
) -> None:
    """Give each doubt that lacks a remedy the first change that works, or else the last resort.

    The doubts are changed in place. `changes` are the estimator's usual ones, and are tried after
    those that a doubt brings with it. `idle_zeros` says that the least extreme values are zeros,
    which a remedy may then leave out. `censoring` is given if it can be tried, and is preferred to
    leaving values out.
    """
    kinds = {doubt.kind for doubt in doubts}
    lacking = [doubt for doubt in doubts if doubt.remedy is None]
    if first := next((words for kind, words in _FIRST.items() if kind in kinds), None):
        for doubt in lacking:
            doubt.remedy = first
        return

    aimed = [doubt for doubt in lacking if doubt.changes or doubt.assured]
    general = [doubt for doubt in lacking if not (doubt.changes or doubt.assured)]
    # One fault may cause the others, as a trend often does, so its changes are tried for them too.
    changes = [*(c for doubt in aimed if doubt.sites is None for c in doubt.changes), *changes]
    crowds = [doubt for doubt in general if doubt.kind is DoubtKind.CROWD]
    floor = crowds[0].floor if crowds else 0.0 if idle_zeros else None
    thinned = [] if floor is None else [replace(c, without=floor) for c in (Change(), *changes)]
    if censoring is not None:
        # Each trial costs a fit, so censoring is combined with other changes only if the low values
        # may be at fault.
        joined = changes if floor is not None or kinds & _OF_THE_TAIL else []
        censored = [replace(c, censoring=censoring) for c in (Change(), *joined) if not c.logs]
        thinned = censored + thinned

    def suited(doubt: Doubt, candidates: list[Change]) -> list[Change]:
        """Return the candidates that suit a doubt, with those that force a light tail last."""
        heavy = any(other.kind in _OF_THE_TAIL and _overlap(doubt, other) for other in doubts)
        # Censoring would only excuse a negative level, and leave it negative.
        negative = doubt.kind is DoubtKind.NEGATIVE
        allowed = (
            c for c in candidates if not ((heavy and c.light_tail) or (negative and c.censoring))
        )
        return sorted(allowed, key=lambda change: change.light_tail)

    # The faults of one record share one remedy. Those of a network are at different sites, and each
    # gets its own.
    of_all = [
        doubt for doubt in general if doubt.sites is None and doubt.kind is not DoubtKind.CROWD
    ]
    for crowd in crowds:
        # A change that mends a lone record's crowd must clear the fit's other faults too.
        together = [crowd]
        if crowd.sites is None:
            together += [doubt for doubt in of_all if doubt.kind is not DoubtKind.NEGATIVE]
        _advise(together, suited(crowd, thinned), trier, _SEPARATE)
        if censoring is not None and crowd.by_censoring is not None:
            # Censoring the crowd always removes it, but is advised only if no tried change worked.
            crowd.by_censoring = None if crowd.remedy else crowd.by_censoring + _UNTRIED
    candidates = [*changes, *thinned]
    if rest := [doubt for doubt in of_all if doubt.remedy is None]:
        _advise(rest, suited(rest[0], candidates), trier, _SEPARATE)
    for doubt in general:
        if doubt.sites is not None and doubt.kind is not DoubtKind.CROWD:
            _advise([doubt], suited(doubt, candidates), trier, _SEPARATE)
    for doubt in aimed:
        _advise_by_its_own(doubt, trier, _SEPARATE | kinds)
    for doubt in lacking:
        if doubt.remedy is None:
            doubt.remedy = _last_resort(doubt, trier)


def _last_resort(doubt: Doubt, trier: Trier) -> str:
    """Return the advice for a doubt that no trial has mended."""
    if doubt.kind is DoubtKind.NEGATIVE:
        return _NO_NEGATIVES
    untried = [change for change in doubt.changes if trier.was_skipped(change, doubt.sites)]
    if doubt.last_advice is None or not untried:
        return trier.last_resort(doubt.last_advice)
    return f"{doubt.last_advice} The likeliest remedy is to {untried[0]}.{_UNTRIED}"


def advise_censoring(doubts: Sequence[Doubt]) -> None:
    """Add each doubt's `by_censoring` sentence to its remedy, unless that already uses `censor`."""
    for doubt in doubts:
        if doubt.by_censoring is not None and "censor(" not in (doubt.remedy or ""):
            doubt.remedy = f"{doubt.remedy or ''} {doubt.by_censoring}".lstrip()


def _overlap(first: Doubt, second: Doubt) -> bool:
    """Tell whether two doubts share a site. A doubt about the whole fit concerns every site."""
    return (
        first.sites is None or second.sites is None or not set(first.sites).isdisjoint(second.sites)
    )


def _advise_by_its_own(doubt: Doubt, trier: Trier, excused: set[DoubtKind]) -> None:
    """Give a doubt a remedy from its own `changes`, or else its `assured` change.

    The assured change is not advised if it was tried, and failed or left the doubt standing.
    """
    _advise([doubt], doubt.changes, trier, excused)
    if doubt.remedy is not None or (assured := doubt.assured) is None:
        return
    if assured in doubt.changes and not trier.was_skipped(assured, doubt.sites):
        after = trier.doubts_after(assured, doubt.sites)
        if after is None or any(each.kind in (*FAILURES, doubt.kind) for each in after):
            return
    doubt.remedy = f"To mend this, {assured}."


def _advise(
    doubts: list[Doubt], changes: list[Change], trier: Trier, excused: set[DoubtKind]
) -> None:
    """Give one remedy to some doubts that concern the same sites.

    It is the first change that clears every site, or else the one that clears the most. If no
    change helps, the doubts are left without a remedy. A change may leave faults of the `excused`
    kinds, other than the kinds of these doubts.
    """
    sites, excused = doubts[0].sites, excused - {doubt.kind for doubt in doubts}
    best: tuple[Change, list[Hashable]] | None = None
    for change, left in _outcomes(changes, trier, sites, excused):
        if best is None or len(left) < len(best[1]):
            best = change, left
        if not left:
            break
    if best is not None:
        for doubt in doubts:
            doubt.remedy = _words(*best, sites, trier.n_sites)


def _outcomes(
    changes: list[Change], trier: Trier, sites: Array | None, excused: set[DoubtKind]
) -> Iterator[tuple[Change, list[Hashable]]]:
    """Try the changes in turn, and yield each that helps, with the sites that it leaves in doubt.

    A change helps if it clears at least one of `sites`. If `sites` is None, the fault is of the
    whole fit, and the change must leave most sites without a doubt. Faults of the `excused` kinds
    are ignored.
    """
    for change in changes:
        after = trier.doubts_after(change, sites)
        if after is None:
            continue
        faults = [doubt.sites for doubt in after if doubt.kind not in excused]
        if any(labels is None for labels in faults):
            continue
        left = dict.fromkeys(label for labels in faults if labels is not None for label in labels)
        if sites is None:
            if 2 * len(left) < trier.n_sites:
                yield change, list(left)
        elif len(still := [label for label in sites if label in left]) < len(sites):
            yield change, still


def _words(change: Change, left: list[Hashable], sites: Array | None, n_sites: int) -> str:
    """Word the remedy for a change that was tried at `sites`, and that `left` some in doubt."""
    where = "on this record" if sites is None else "there"
    if left and sites is None:
        where = f"at {n_sites - len(left)} of the {n_sites} sites"
    elif left and sites is not None:
        where = f"at {len(sites) - len(left)} of these {len(sites)}"
    words = f"This was tried, and works {where}: {change}."
    if change.without is not None:
        words += " Then multiply each return period that you ask for by the share of values kept."
    if left:
        words += f" It leaves {listing(left)} in doubt; fit each alone for its own advice."
    return words
