"""The estimates of one chunk of series.

The work is done on standardised values, so that one model and one tolerance serve every series.
The functions stand in the order of their use: standardise, and then estimate by maximum likelihood
or by L-moments. The module `units` converts the estimates back.
"""

from typing import NamedTuple

import numpy as np

from .._families.gev import GEV
from .._families.lmoments import lmoment_weights, sample_lmoments
from .._model.batch import Batch
from .._model.layout import Layout
from .._model.likelihood import Panel
from .._model.search import heaviest_start, may_have_several_maxima, search, starts
from .._optimize.maximand import Penalty
from .._review.convergence import is_running_away
from .._typing import Array
from .chunks import EXHAUSTED, FITTED, NO_MAXIMUM, RUNAWAY, CellCovariate, Chunk
from .settings import GridSettings

#: A record's range is about this many standard deviations. The range is good enough to standardise
#: by, and needs no squares, which could overflow.
_SPREADS_IN_RANGE = 4.0
#: Bootstrap resamples for the covariance of L-moment estimates; enough for errors good to about 5%.
_RESAMPLES = 200


class StandardChunk(NamedTuple):
    """A chunk in standard units, where each series is (y - center) / unit.

    `batch` holds those series in one panel. `center` and `unit` have an entry for each series.
    `by_step` is the standardised `covariate` in that panel, (series or 1, steps), or else None.
    """

    batch: Batch
    center: Array
    unit: Array
    covariate: CellCovariate | None
    by_step: Array | None

    def climate(self, at: Array) -> Array:
        """Return the standardised covariate, given its value in each series; 0 without one."""
        return (
            np.zeros(len(self.unit)) if self.covariate is None else self.covariate.standardize(at)
        )

    def to_units(self, y: Array) -> Array:
        """Return standardised values, (series, ...), in the units of the records."""
        return (self.center + self.unit * y.T).T


def standardize(chunk: Chunk, layout: Layout, settings: GridSettings) -> StandardChunk:
    """Return the chunk with each series centred on its median and divided by its range / 4.

    A scaling needs the true zero, so under one the series are not centred. A panel cannot hold NaN,
    so each gap is filled with the first value of its series, and the covariate of that value, at
    zero weight.
    """
    records, covariate = chunk.records, chunk.covariate
    unit = (records.largest - records.least) / _SPREADS_IN_RANGE
    center = np.zeros(len(unit)) if settings.is_scaled else records.ranked(records.length // 2)
    y = records.y - center[:, None]
    y *= 1 / unit[:, None]
    weight, z = None, None if covariate is None else covariate.standard
    if records.count.min() < y.shape[1]:
        present = ~np.isnan(y)
        each, first = np.arange(len(y)), present.argmax(axis=1)
        weight, y = present.astype(float), np.where(present, y, y[each, first, None])
        if z is not None:
            z = np.where(present, z, np.broadcast_to(z, y.shape)[each, first, None])
    designs: list[Array | None] = [None] * len(layout.spans)
    if z is not None and settings.is_scaled:
        designs[-1] = z[:, None]
    elif z is not None:
        designs[0] = np.stack([np.ones_like(z), z], axis=1)
    panel = Panel(y, weight, designs)
    batch = Batch(layout, [panel], None, records.count, layout.model.tol, None, settings.whole_work)
    return StandardChunk(batch, center, unit, covariate, z)


class CellEstimates(NamedTuple):
    """The estimates of a chunk, with a row for each series.

    `coef` is (series, p), in the order of the layout. `naive` and `sandwich` are its
    covariances, (series, p, p), and `log_likelihood` leaves out any penalty. All four are NaN
    unless the `status` of the series is `FITTED`.
    """

    coef: Array
    log_likelihood: Array
    naive: Array
    sandwich: Array
    status: Array


def maximize_each(batch: Batch) -> CellEstimates:
    """Return the maximum-likelihood estimates of each series, under any prior on the shape.

    Where the compiled search is in use, it goes first. The general search takes the series that it
    leaves unfinished, and those that may have several maxima. Series without a covariate must be
    sorted, with their gaps last.
    """
    layout, penalty = batch.layout, batch.layout.penalty()
    everything, several = np.arange(len(batch.totals)), may_have_several_maxima(batch, penalty)
    start = sorted_start(batch) if layout.slope_place is None else starts(batch, everything)
    climbed = None
    if not several.all():
        climbed = batch.climb(penalty, start, everything, None, batch.tol, with_covariances=True)
    if climbed is None:
        return _search_each(batch, penalty, start)
    solution, status = climbed.solution, np.full(len(start), FITTED)
    if penalty.prior is not None:
        solution.value -= penalty.prior(solution.coef[:, penalty.prior_index])[0]
    found = CellEstimates(solution.coef, solution.value, climbed.naive, climbed.sandwich, status)
    if len(rest := np.flatnonzero(several | ~solution.converged)):
        others = _search_each(batch.part(rest), penalty, start[rest])
        for whole, part in zip(found, others, strict=True):
            whole[rest] = part
    return found


def sorted_start(batch: Batch) -> Array:
    """Return the same L-moment starting values as `starts`, for series that are already sorted."""
    y, counts = batch.likelihood.panels[0].y, batch.totals
    moments = np.empty((3, len(y)))
    for n, rows in _by_length(counts):
        # A matrix product would round a series by its place in the chunk, and the limits, which are
        # found in single precision, would then depend on how the array was cut.
        moments[:, rows] = np.einsum("sn,rn->rs", y[rows, :n], lmoment_weights(n))
    largest, heaviest = y[np.arange(len(y)), counts - 1], heaviest_start(batch.layout)
    family = GEV(fixed_shape=batch.layout.family.constants().get("shape"))
    return np.column_stack(family.start_from_lmoments(moments, y[:, 0], largest, None, heaviest))


def _search_each(batch: Batch, penalty: Penalty, start: Array) -> CellEstimates:
    """Return the estimates from the general search, with the reason for each failure as status."""
    solution, interior = search(batch, penalty, start)
    layout, coef = batch.layout, solution.coef
    log_scale = coef[:, layout.scale_place]
    shape = 0 * log_scale if layout.shape_place is None else coef[:, layout.shape_place]
    stopped = np.where(is_running_away(shape, np.exp(log_scale)), RUNAWAY, EXHAUSTED)
    status = np.where(interior, FITTED, np.where(solution.exhausted, stopped, NO_MAXIMUM))
    found = CellEstimates(solution.coef, *batch.covariances(penalty, solution.coef), status)
    return without_failures(found)


def match_moments(batch: Batch, settings: GridSettings) -> CellEstimates:
    """Return the L-moment estimates of each series, with covariances from the bootstrap.

    The series must be sorted, with their gaps last. Series of the same length share their
    resamples, so that their bootstrap is one matrix product.
    """
    family, y = GEV(fixed_shape=settings.fixed_shape), batch.likelihood.panels[0].y
    count, p, seed = len(y), batch.layout.size, settings.seed
    coef, covariance, value = np.empty((count, p)), np.empty((count, p, p)), np.empty(count)
    scale = family.parameters.index("scale")
    for n, rows in _by_length(batch.totals):
        ordered = y[rows, :n]
        fit = family.from_lmoments(sample_lmoments(ordered))
        value[rows] = family.logpdf(ordered, list(fit.T[:, :, None])).sum(axis=1)
        weights = np.random.default_rng([seed, n]).multinomial(n, np.full(n, 1 / n), _RESAMPLES)
        moments = lmoment_weights(n, weights) @ ordered.T
        draws = family.from_lmoments(moments, exact=False).transpose(1, 0, 2)
        for params in (fit, draws):
            params[..., scale] = np.log(params[..., scale])
        coef[rows], covariance[rows] = fit[:, :p], _covariance_of_finite(draws[..., :p])
    status = np.where(np.isnan(coef[:, 0]), NO_MAXIMUM, FITTED)
    return without_failures(CellEstimates(coef, value, covariance, covariance.copy(), status))


def _covariance_of_finite(draws: Array) -> Array:
    """Return the covariance of each series' finite draws. `draws` is (series, draws, p)."""
    usable = np.isfinite(draws).all(axis=2, keepdims=True)
    count = usable.sum(axis=1, keepdims=True)
    draws = np.where(usable, draws, 0.0)
    centered = (draws - draws.sum(axis=1, keepdims=True) / count) * usable
    return centered.transpose(0, 2, 1) @ centered / (count - 1)


def _by_length(counts: Array) -> list[tuple[int, Array | slice]]:
    """Group the series by their number of values, and return each number with its rows."""
    lengths = np.flatnonzero(np.bincount(counts))
    return [(n, slice(None) if len(lengths) == 1 else counts == n) for n in lengths.tolist()]


def without_failures(found: CellEstimates) -> CellEstimates:
    """Set the estimates of the series that failed to NaN, in place, and return `found`."""
    failed = np.flatnonzero(found.status != FITTED)
    for values in (found.coef, found.log_likelihood, found.naive, found.sandwich):
        values[failed] = np.nan
    return found
