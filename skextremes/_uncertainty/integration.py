"""The draws of the coefficients that an integrated prediction averages over.

The draws come from the posterior that takes the rows as independent. They are then stretched about
the estimate until they are as wide as the covariance that the confidence intervals use. That allows
for dependence within blocks and for smoothing, and keeps the posterior's skew. The stretch is our
own adjustment.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._data.observations import Observations
from .._model.layout import Layout
from .._model.model import Estimate
from .._model.objective import RowObjective
from .._model.search import starts
from .._optimize.linalg import invert, matrix_power
from .._parallel import slices
from .._typing import Array
from .dependence import (
    USUAL_SHARE,
    cautious_quantile,
    design_effect,
    inflated_covariance,
    shared_inflation,
)
from .posterior import (
    Draws,
    SitePosterior,
    effective_size,
    log_student,
    sample_by_importance,
    within_prior,
)
from .resampling import count_blocks

#: The numbers of draws are powers of two, at which Sobol points are balanced. A single record with
#: under `_SHORT` rows per coefficient takes more: its rare levels rest on a few heavy-tailed draws.
N_DRAWS, _N_DRAWS_IF_SHORT, _SHORT = 1024, 4096, 12
#: With more coefficients to a site, importance weights degenerate, and the draws are normal.
_MOST_WEIGHED = 30
#: With over `_AMPLE_ROWS` rows per coefficient, the posterior is practically normal. With under
#: `_SCANT_ROWS`, normal draws can put a return period out by a factor of two.
_AMPLE_ROWS, _SCANT_ROWS = 300, 10
#: Fewer rows will do where `integrated_slopes` has moved the estimate to the posterior's middle.
_SCANT_IF_CENTRED = 5
#: Effective numbers of draws. Under `_ROUGH`, the chance of exceeding the 100-year level may be out
#: by a quarter. Under `_USELESS`, the draws are no better than normal ones.
_ROUGH, _USELESS = 100, 20
#: A posterior is roughly Student's t, on (rows - coefficients) degrees of freedom. With fewer than
#: this many, its tails are far heavier than the proposal's, and the weights do not reveal it.
_FEWEST_SPARE = 3
#: Sampling starts within this share of the prior's range of shapes, where most draws are possible.
_FARTHEST_START = 0.9
#: The stretch matches the width of a 95% interval, whose upper limit has this probability below it.
_TAIL = 0.975
#: Replaces a variance of zero, which has no inverse square root.
_NO_VARIANCE = 1e-12
#: The most drawn coefficients that are held in memory at once.
_CHUNK_VALUES = 500_000


def draw_coefficients(
    objective: RowObjective, estimate: Estimate, widened: Estimate, n_jobs: int | None
) -> Draws:
    """Return weighted draws of each site's coefficients, for a fit that reached its maximum.

    `widened` is the estimate with the covariances that the intervals use, and the draws are
    stretched to match it. They come from importance sampling, or from a normal distribution if the
    coefficients are too many for that or the records are very long.
    """
    coef, covariance, totals = estimate.coef, estimate.naive, objective.data.known_totals()
    (n_sites, size), shared, inflation = coef.shape, objective.shared, 1.0
    if estimate.related and shared is not None and n_sites > 1:
        # However dependent the sites are, together they hold as much information as one site.
        inflation = min(shared_inflation(estimate, objective.data, shared, caution=1.0), n_sites)
        covariance = inflation * inflated_covariance(covariance, shared, inflation)[0]
    if size > _MOST_WEIGHED or totals.min() > _AMPLE_ROWS * size:
        scant = totals < _scant_rows(objective.layout) * estimate.freedom / n_sites
        draws = replace(normal_draws(coef, covariance), rough=scant)
    else:
        draws = _sample(SitePosterior(objective, coef, inflation), covariance, n_jobs)
        draws = _or_normal(draws, coef, covariance)
    draws = replace(draws, rough=draws.rough | _has_heavy_tails(objective))
    if widened.related or widened is not estimate:
        stretch = _stretch(covariance, widened, count_blocks(objective.data))
        center = coef + np.einsum("sij,sj->si", stretch, draws.center - coef)
        draws = replace(draws, center=center, root=stretch @ draws.root)
    return kept_within_prior(objective.layout, draws, coef)


def _scant_rows(layout: Layout) -> float:
    return _SCANT_IF_CENTRED if layout.model.fits_ridge else _SCANT_ROWS


def draw_normally(layout: Layout, data: Observations, widened: Estimate) -> Draws:
    """Return normal draws for a model with random terms, too large for importance sampling.

    `widened` is the estimate with the covariances that the intervals use.
    """
    coef, naive = widened.coef, widened.naive
    # The coefficient of a random term has no variance unless one of the term's levels is asked for.
    naive = naive + np.eye(layout.size) * (np.einsum("sii->si", naive) == 0)[:, None] * _NO_VARIANCE
    scant = data.known_totals().sum() < _scant_rows(layout) * widened.freedom
    draws = replace(normal_draws(coef, naive), rough=np.full(len(coef), scant))
    if widened.related:
        widened = replace(widened, naive=naive, rowwise=naive)
        draws = replace(draws, root=_stretch(naive, widened, count_blocks(data)) @ draws.root)
    return kept_within_prior(layout, draws, coef)


def draw_without_maximum(objective: RowObjective) -> Draws | None:
    """Return draws for a fit that has no maximum, or None if no reliable draws can be made.

    A posterior may be proper though it has no mode. Sampling is tried only for one site of
    independent rows, and starts from a shape of 0 and the expected information.
    """
    data, size = objective.data, objective.layout.size
    if data.site is not None or objective.has_related_rows() or size > _MOST_WEIGHED:
        return None
    if _has_heavy_tails(objective)[0]:
        return None
    start = starts(objective.batch, np.arange(1), shape=0.0)
    information, quadratic = objective.expected_information(start), objective.model.quadratic
    covariance = invert((information if quadratic is None else information + quadratic)[None])
    draws = _sample(SitePosterior(objective, start), covariance, None)
    return draws if effective_size(draws.weights)[0] >= _ROUGH else None


def normal_draws(coef: Array, covariance: Array) -> Draws:
    """Return equally weighted draws from the normal distribution about each site's estimate."""
    weights = np.full((len(coef), N_DRAWS), 1 / N_DRAWS, dtype=np.float32)
    return Draws(coef, matrix_power(covariance, 0.5), weights, np.zeros(len(coef), dtype=bool))


def kept_within_prior(layout: Layout, draws: Draws, coef: Array) -> Draws:
    """Return the draws with zero weight on those that the prior rules out.

    At a site with no usable draw left, every draw is set to the estimate `coef`. Such sites, and
    those whose effective number of draws is small, are marked as rough.
    """
    parts = slices(len(coef), _CHUNK_VALUES // (N_DRAWS * layout.size))
    weights = draws.weights * np.concatenate(
        [within_prior(layout, draws.coefficients(part)) for part in parts]
    )
    worth = effective_size(weights)
    none = (worth == 0) | ~np.isfinite(draws.root).all(axis=(1, 2))
    weights[none] = 1 / weights.shape[1]
    return replace(
        draws,
        center=np.where(none[:, None], coef, draws.center),
        root=np.where(none[:, None, None], 0.0, draws.root),
        weights=weights,
        rough=draws.rough | none | (worth < _ROUGH),
    )


def _sample(posterior: SitePosterior, covariance: Array, n_jobs: int | None) -> Draws:
    """Sample each site's posterior by importance, starting from its estimate and `covariance`."""
    start, shape = posterior.coef.copy(), posterior.objective.layout.shape_place
    if shape is not None:
        # Moving the shape toward 0 widens the support, which therefore still holds every value.
        plausible = posterior.objective.layout.family.shapes.plausible
        start[:, shape] = np.clip(start[:, shape], *np.multiply(_FARTHEST_START, plausible))
    short = len(start) == 1 and posterior.objective.data.known_totals()[0] < _SHORT * start.size
    count = _N_DRAWS_IF_SHORT if short else N_DRAWS
    return sample_by_importance(posterior, start, covariance, count, n_jobs)


def _has_heavy_tails(objective: RowObjective) -> Array:
    """Mark the sites whose scale rests on so few values that draws miss the posterior's tails."""
    layout, shared = objective.layout, objective.shared
    n_own = layout.size - (0 if shared is None else shared.sum())
    return (objective.data.known_totals() < n_own + _FEWEST_SPARE) & (not layout.shares("scale"))


def _or_normal(draws: Draws, coef: Array, covariance: Array) -> Draws:
    """Return the draws, with normal ones at the sites where importance sampling failed.

    All sites must use the same Student points, so those are reweighted to represent the normal
    distribution with the mean `coef` and this covariance.
    """
    if not (failed := effective_size(draws.weights) < _USELESS).any():
        return draws
    points = draws.points
    log_ratio = -(points * points).sum(axis=1) / 2 - log_student(points, draws.freedom)
    center, root, weights = draws.center.copy(), draws.root.copy(), draws.weights.copy()
    center[failed], root[failed] = coef[failed], matrix_power(covariance[failed], 0.5)
    weights[failed] = special.softmax(log_ratio)
    return Draws(center, root, weights, failed, draws.freedom)


def _stretch(covariance: Array, widened: Estimate, n_blocks: float) -> Array:
    """Return, for each site, the matrix that stretches draws from `covariance` to `widened`'s.

    The stretch acts along the directions that are uncorrelated under both covariances. For
    dependent rows, the naive variance along each is multiplied by 1 + (D - 1) (t / z)^2. Here D is
    the `design_effect`, t the `cautious_quantile` and z the normal quantile. The factor (t / z)^2
    allows for D being estimated from few blocks. No direction is narrowed.
    """
    root, whiten = matrix_power(covariance, 0.5), matrix_power(covariance, -0.5)
    _, axes = np.linalg.eigh(np.nan_to_num(whiten @ widened.covariance @ whiten))
    along = whiten @ axes

    def variance(other: Array) -> Array:
        return np.einsum("sik,sik->sk", along, other @ along)

    ratio = variance(widened.naive)
    if widened.rowwise is not None:
        caution = cautious_quantile(n_blocks, _TAIL, USUAL_SHARE) / special.ndtri(_TAIL)
        effect = design_effect(ratio, variance(widened.rowwise), variance(widened.sandwich))
        ratio = ratio * (1 + np.maximum(effect - 1, 0) * caution**2)
    return (root @ axes * np.sqrt(np.maximum(ratio, 1.0))[:, None]) @ along.transpose(0, 2, 1)
