"""One chunk of `fit_gev`: a rectangle of series with gaps, through the estimators' machinery."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._families.gev import GEV
from .._families.lmoments import lmoment_weights, sample_lmoments
from .._memory import expect_temporaries
from .._model.batch import Batch
from .._model.layout import Layout
from .._model.model import Model
from .._model.panels import Panel
from .._model.parameters import Parameters
from .._model.search import search
from .._review.convergence import is_running_away
from .._typing import Array
from .grid_covariate import CellCovariate
from .grid_review import ChunkReview, review_chunk

STATUSES = (
    "fitted",
    "empty",
    "too short",
    "constant",
    "with a constant covariate",
    "with no interior maximum",
    "with no interior maximum in sight after max_iter={max_iter} iterations",
    "that ran out of iterations at max_iter={max_iter}",
)
FITTED, EMPTY, SHORT, CONSTANT, STILL, NO_MAXIMUM, RUNAWAY, EXHAUSTED = range(len(STATUSES))
#: For the covariance of L-moment estimates. They give a standard error to about 5%.
_RESAMPLES = 200


class ChunkOutputs(NamedTuple):
    """Views of the grid's results, a row for each series of one chunk. They begin as NaN."""

    params: Array
    naive: Array
    sandwich: Array
    log_likelihood: Array


class _Estimates(NamedTuple):
    """Of standardised series, in the layout's coefficients."""

    #: NaN where there is no estimate.
    coef: Array
    log_likelihood: Array
    naive: Array
    sandwich: Array
    #: The status that a series has if it has no estimate.
    failure: Array


class ChunkFitter:
    """The settings of one call of `fit_gev`. Threads may share it, as `fit` changes none."""

    def __init__(
        self,
        model: Model,
        columns: dict[int, Array],
        method: str,
        minima: bool,
        min_values: int,
        seed: int,
    ) -> None:
        self.layout, self.method, self.minima = Layout(model), method, minima
        self.design = self.layout.designs(columns)[0]
        self.min_values = max(min_values, self.layout.size)
        self.seed = seed

    def fit(
        self, y: Array, out: ChunkOutputs, covariate: Array | None = None
    ) -> tuple[Array, Array, ChunkReview]:
        """Fill `out`, and return each series' count of values, its status and its faults.

        A `covariate` shaped like y takes the place of the model's own.
        """
        if np.isinf(y).any():
            raise ValueError("values must be finite, or NaN or masked where missing; got infinity.")
        expect_temporaries(y.size)
        present = ~np.isnan(y)
        counts = present.sum(axis=1)
        status = np.select([counts == 0, counts < self.min_values], [EMPTY, SHORT], FITTED)
        own = None if covariate is None else CellCovariate.of(covariate, present)
        if own is not None:
            status[(status == FITTED) & own.is_constant] = STILL
        rows = np.flatnonzero(status == FITTED)
        if len(rows):
            design = self.design if own is None else own.design(rows)
            panel, center, unit = self._panel(y[rows], present[rows], counts[rows], design)
            varies = np.isfinite(unit)
            status[rows[~varies]] = CONSTANT
            if not varies.all():
                rows, center, unit = rows[varies], center[varies], unit[varies]
                panel = panel.part(varies)
        if not len(rows):
            return counts, status, ChunkReview(np.zeros(len(y), dtype=np.int32), {})
        estimate = self._maximize if self.method == "mle" else self._match_moments
        with np.errstate(all="ignore"):
            found = estimate(panel, counts[rows])
            layout = Layout(replace(self.layout.model, center=center, unit=unit))
            _write_in_units(found, layout, counts[rows], rows, out)
        if own is not None:
            own.restore_units(out.params, [out.naive, out.sandwich])
        failed = np.isnan(found.coef[:, 0])
        status[rows[failed]] = found.failure[failed]
        for output in (out.naive, out.sandwich, out.log_likelihood):
            output[rows[failed]] = np.nan
        shape, by_moments = layout.intercepts["shape"], self.method != "mle"
        shape_variance = out.naive[:, shape, shape]
        design = self.design if own is None else own.design(rows)
        review = review_chunk(
            y, rows, counts, layout, found.coef, design, shape_variance, by_moments
        )
        return counts, status, review

    def _panel(
        self, y: Array, present: Array, counts: Array, design: Array | None
    ) -> tuple[Panel, Array, Array]:
        """Standardise, and fill each gap with the series' first value at zero weight.

        Also returns each series' centre and unit, which is NaN for a constant one. The first value
        is taken off before the squares are summed, so that a large offset cannot cancel.
        """
        weight, X = None, None if design is None else design.reshape(-1, *design.shape[-2:])
        first = present.argmax(axis=1)
        origin = y[np.arange(len(y)), first]
        y -= origin[:, None]
        if counts.min() < y.shape[1]:
            weight, y = present.astype(float), np.where(present, y, 0.0)
            if X is not None:
                X = np.broadcast_to(X, (len(y), *X.shape[1:]))
                X = np.where(present[:, None], X, X[np.arange(len(y)), :, first, None])
        mean = np.einsum("bn->b", y) / counts
        spread = np.sqrt(np.einsum("bn,bn->b", y, y) / counts - mean**2)
        unit = np.where(spread > 0, -spread if self.minima else spread, np.nan)
        y -= mean[:, None]
        y *= 1 / unit[:, None]
        return Panel(y, weight, [X, None, None]), origin + mean, unit

    def _maximize(self, panel: Panel, counts: Array) -> _Estimates:
        layout, penalty = self.layout, self.layout.penalty()
        batch = Batch(layout, [panel], None, counts, layout.model.tol)
        solution, interior = search(batch, penalty)
        coef = solution.coef
        value, naive, sandwich = batch.covariances(penalty, coef)
        shape, log_scale = (coef[:, layout.intercepts[name]] for name in ("shape", "scale"))
        stopped = np.where(is_running_away(shape, np.exp(log_scale)), RUNAWAY, EXHAUSTED)
        failure = np.where(solution.exhausted, stopped, NO_MAXIMUM)
        return _Estimates(
            np.where(interior[:, None], coef, np.nan), value, naive, sandwich, failure
        )

    def _match_moments(self, panel: Panel, counts: Array) -> _Estimates:
        """Series of one length share their resamples, so the bootstrap is one matrix product."""
        family, size, scale = GEV(), self.layout.size, self.layout.intercepts["scale"]
        gaps_last = panel.y if panel.weight is None else np.where(panel.weight > 0, panel.y, np.inf)
        y = np.sort(gaps_last)
        coef, covariance = np.empty((len(y), size)), np.empty((len(y), size, size))
        value = np.empty(len(y))
        for n in np.unique(counts):
            rows = counts == n
            ordered = y[rows, :n]
            fit = family.from_lmoments(sample_lmoments(ordered))
            value[rows] = family.logpdf(ordered, list(fit.T[:, :, None])).sum(axis=1)
            rng = np.random.default_rng([self.seed, n])
            weights = rng.multinomial(n, np.full(n, 1 / n), _RESAMPLES)
            moments = lmoment_weights(n, weights) @ ordered.T
            draws = family.from_lmoments(moments, exact=False).transpose(1, 0, 2)
            for params in (fit, draws):
                params[..., scale] = np.log(params[..., scale])
            coef[rows], covariance[rows] = fit, _covariance_of_finite(draws)
        return _Estimates(coef, value, covariance, covariance, np.full(len(y), NO_MAXIMUM))


def _covariance_of_finite(draws: Array) -> Array:
    """Of each series' draws (series, draws, size), leaving out those that are not finite."""
    usable = np.isfinite(draws).all(axis=2, keepdims=True)
    count = usable.sum(axis=1, keepdims=True)
    draws = np.where(usable, draws, 0.0)
    centered = (draws - draws.sum(axis=1, keepdims=True) / count) * usable
    return centered.transpose(0, 2, 1) @ centered / (count - 1)


def _write_in_units(
    found: _Estimates, layout: Layout, counts: Array, rows: Array, out: ChunkOutputs
) -> None:
    """A covariance becomes J V J', and each value's log density falls by log |unit|."""
    parameters = Parameters([], *layout.to_params(), None)
    out.params[rows] = parameters.values(found.coef).reshape(found.coef.shape)
    jacobian = parameters.jacobian(found.coef)
    # A product with a transposed view is several times slower than with its copy.
    transposed = np.ascontiguousarray(jacobian.transpose(0, 2, 1))
    out.naive[rows] = jacobian @ found.naive @ transposed
    out.sandwich[rows] = jacobian @ found.sandwich @ transposed
    out.log_likelihood[rows] = found.log_likelihood - counts * np.log(np.abs(layout.model.unit))
