"""The checks of each fitted chunk of a grid, and the one warning that sums them up.

The checks are the ones from which the estimators get their `doubts_`.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.exceptions import ConvergenceWarning

from .._data.vectors import as_floats
from .._families.gev import GEV
from .._review.checks import FittedRecords, check_fit, check_values
from .._review.codes import may_be_trace, offer_zero
from .._review.doubt import DoubtfulConvergenceWarning, DoubtKind
from .._review.levels import fitted_levels, fitted_support
from .._review.margin import find_prior_conflicts
from .._review.ties import count_ties
from .._typing import Array
from .._warnings import warn
from ..exceptions import DoubtfulFitWarning
from .chunks import FITTED, NO_MAXIMUM, STATUSES, Chunk, Grid, series_in
from .estimates import CellEstimates, StandardChunk
from .fields import Field
from .settings import GridSettings

#: The bit that stands for each kind of doubt. The `faults` of a series are the sum of its bits.
_FLAGS = {kind: 1 << place for place, kind in enumerate(DoubtKind)}
#: What the warning needs to know of each series, beyond the fields of the result.
REVIEW_FIELDS = {"status": Field(np.int8), "faults": Field(np.int32), "uses_code": Field(bool)}
#: A run of this many values is seldom repeated by chance, even if they are rounded. Copied runs
#: matter once they are this share of a record, which makes its intervals 5% too narrow.
_RUN, _SHARE_COPIED = 8, 0.1


class ChunkReview(NamedTuple):
    """The outcome of the checks of one chunk.

    `fields` holds the `status`, `faults`, `converged` and `doubtful` of each series. `examples`
    holds one offending value for each kind of doubt that was found and that points to a value.
    """

    fields: dict[str, Array]
    examples: dict[DoubtKind, float]


def review_chunk(
    chunk: Chunk, standard: StandardChunk, estimates: CellEstimates, settings: GridSettings
) -> ChunkReview:
    """Check the values and the fit of each series."""
    records, covariate, layout = chunk.records, chunk.covariate, standard.batch.layout
    family, params = GEV(), _by_step(standard, estimates.coef, settings)
    _, scale, shape = params
    fitted = FittedRecords(fitted_levels(family, params, 0.0, 1.0), shape, scale, family.shapes)
    if settings.method != "mle":
        fitted.support = fitted_support(family, params, 0.0, 1.0)
    ties = count_ties(records)
    findings = check_values(records, ties, mixed=covariate is not None)
    findings += check_fit(records, ties, fitted, findings)
    if (prior := layout.prior()) is not None:
        variance = estimates.naive[:, layout.shape_place, layout.shape_place]
        conflicts = find_prior_conflicts(prior, shape[:, 0], variance)
        findings += [] if conflicts is None else [conflicts]

    faults, examples = np.zeros(len(shape), dtype=np.int32), {}
    for finding in findings:
        faults[finding.mask] |= _FLAGS[finding.kind]
        if finding.value is not None:
            examples[finding.kind] = float(finding.value[finding.mask][0])
    status, converged = estimates.status, estimates.status == FITTED
    faults[chunk.uses_code & converged] |= _FLAGS[DoubtKind.CODE]
    doubtful = (faults != 0) | (status >= NO_MAXIMUM)
    fields = {"status": status, "faults": faults, "converged": converged, "doubtful": doubtful}
    return ChunkReview(fields, examples)


def _by_step(standard: StandardChunk, coef: Array, settings: GridSettings) -> list[Array]:
    """Return the GEV's parameters in the units of the records, each (series, steps or 1).

    The covariate at a step without a value is no part of that series, and must not affect its
    checks. So such a step repeats one that has a value, as in the panel.
    """
    layout = standard.batch.layout
    columns, unit = np.ascontiguousarray(coef.T)[:, :, None], standard.unit[:, None]
    location, scale = unit * columns[0], unit * np.exp(columns[layout.scale_place])
    location += standard.center[:, None]
    shape = (
        columns[layout.shape_place]
        if settings.fixed_shape is None
        else 0 * scale + settings.fixed_shape
    )
    if (z := standard.by_step) is None:
        return [location, scale, shape]
    if settings.is_scaled:
        factor = np.exp(columns[layout.slope_place] * z)
        return [location * factor, scale * factor, shape]
    return [location + unit * columns[layout.slope_place] * z, scale, shape]


def warn_of_copies(grid: Grid, converged: Array) -> None:
    """Warn if runs of values recur in the grid's series, as when members share a historical run.

    Copies come from how the array was put together, so one fitted series is enough to show them.
    """
    if not len(fitted := np.flatnonzero(converged)) or grid.values.shape[-1] < 2 * _RUN:
        return
    middle = int(fitted[len(fitted) // 2])
    (y,) = as_floats(series_in(grid.values, slice(middle, middle + 1)), "values")
    runs = sliding_window_view(y, _RUN)
    # A run with equal neighbours may be of dry years or coarse values, and one with NaN of a gap.
    runs = runs[(np.abs(np.diff(runs)) > 0).all(axis=1)]
    if (n_copied := len(runs) - len(set(map(bytes, runs)))) > _SHARE_COPIED * len(y):
        warn(
            f"At least {n_copied} of the {len(y)} values of a series repeat earlier ones, in the "
            "same order, as when members share a historical run or files overlap. They are taken "
            "as independent, so intervals are too narrow and p-values too small. Keep one copy, "
            "and set the others to NaN.",
            DoubtfulFitWarning,
        )


def warn_of_grid(
    columns: dict[str, Array],
    examples: dict[DoubtKind, float],
    grid: Grid,
    at: Array,
    max_iter: int,
) -> None:
    """Give one warning that counts the series by what is wrong with them, if anything is.

    `columns` holds the fields of the result and the `REVIEW_FIELDS`, each with a row for every
    series of the grid. So has `at`, the covariate's value for any levels. `examples` is as in
    `ChunkReview`.
    """
    status, faults = columns["status"], columns["faults"][columns["doubtful"]]
    notes, counts = [], np.bincount(status, minlength=len(STATUSES))
    if failed := len(status) - counts[FITTED]:
        causes = ", ".join(
            f"{n:,} {STATUSES[code].format(max_iter=max_iter)}"
            for code, n in enumerate(counts)
            if n and code != FITTED
        )
        notes.append(
            f"{failed:,} of {len(status):,} series have NaN and converged=False: {causes}."
        )
    if doubtful := np.count_nonzero(columns["doubtful"]):
        notes.append(f"{doubtful:,} of {len(status):,} series are marked in doubtful.")
        for kind, flag in _FLAGS.items():
            if count := np.count_nonzero(faults & flag):
                example = f", such as {examples[kind]:.7g}" if kind in examples else ""
                notes.append(f"{count:,} series have {kind.value}{example}.")
        if DoubtKind.CODE in examples or DoubtKind.STRAY in examples:
            notes.append("Set any codes to NaN.")
        if may_be_trace(code := examples.get(DoubtKind.CODE, np.nan)):
            notes.append(offer_zero(code))
        if columns["uses_code"].any():
            notes.append(
                f"The covariate holds {grid.code:.7g}, which looks like a missing-value code; "
                "set the values at those steps to NaN."
            )
        notes.append(
            "Mask those series, or fit one with GEVRegressor or PenalizedGEV, whose doubts_ give a "
            "remedy that works on it."
        )
    if n_unbounded := _count_unbounded(columns, at):
        notes.append(
            f"{n_unbounded:,} fitted series have a profile limit that is infinite (the record is "
            "too short to bound it) or NaN (the likelihood has no regular maximum near it). "
            "Only more data, or a stronger assumption about the tail, would bound them."
        )
    if doubtful:
        warn(" ".join(notes), DoubtfulConvergenceWarning if failed else DoubtfulFitWarning)
    elif failed:
        warn(" ".join(notes), ConvergenceWarning)
    elif n_unbounded:
        warn(" ".join(notes))


def _count_unbounded(columns: dict[str, Array], at: Array) -> int:
    """Count the fitted series that have a limit that is not finite, unless their `at` is NaN."""
    if "lower" not in columns:
        return 0
    bounded = np.isfinite(columns["lower"]) & np.isfinite(columns["upper"])
    all_bounded = bounded.all(axis=1) if bounded.ndim > 1 else bounded
    return int(np.count_nonzero(columns["converged"] & ~np.isnan(at) & ~all_bounded))
