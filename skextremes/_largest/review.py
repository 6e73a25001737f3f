"""The review of a fit to the r largest values: its maxima, and then the spacings below them."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._base.model_fit import ModelFit
from .._base.review import review_fit
from .._base.trials import Training
from .._model.objective import RowObjective
from .._model.scheme import Scheme
from .._review.codes import find_codes
from .._review.doubt import Change, Doubt, DoubtKind
from .._review.margin import REMOVE_CODE
from .._review.records import whole_record
from .._typing import Array

#: The chance of a false alarm from each of the three tests, over all the ranks together.
_SIGNIFICANCE = 0.005
#: A long record rejects any model. So a rank's mean spacing must also be wrong by the first factor,
#: or the blocks vary by the second times what they should. Intervals of 95% then cover about 85%.
_WRONG_SPACING, _WRONG_VARIANCE = 1.25, 1.3
#: Fitting removes some of the differences between blocks, so the statistic of `_unequal_blocks`
#: varies less than a chi-squared. In simulations with r values a block, its variance was smaller
#: by the factor r / (r + _ABSORBED).
_ABSORBED = 4.0
#: Probabilities are kept this far from 0 and 1, so that one stray block cannot decide the test.
_LEAST_TAIL = 1e-4
_CUT_AT_A_LEVEL = (
    "the blocks that have fewer rows also have milder values, as they do if only the values beyond "
    "some level were kept. The fit ignores what the number of rows says, so its rare levels can be "
    "far too extreme"
)
_FIT_THE_PEAKS = "If there is such a level, use GPDRegressor with that threshold, and n_years."


def review_largest(fit: ModelFit, objective: RowObjective, training: Training) -> list[Doubt]:
    """Hold the maxima against the fit as those of any GEV are, and then check the lower ranks."""
    is_maximum = fit.scheme.replicate_rows(fit.data)
    model = replace(fit.model, scheme=Scheme())
    of_maxima = replace(
        fit, model=model, data=fit.data.select(np.arange(len(fit.data.y))[is_maximum])
    )
    doubts = review_fit(of_maxima, RowObjective(model, of_maxima.data), training)
    if len(of_maxima.data.y) == len(fit.data.y):
        return doubts
    with np.errstate(all="ignore"):
        code = find_codes(whole_record(fit.data, -1.0 if fit.minima else 1.0))
    if code is not None and not any(doubt.kind is DoubtKind.CODE for doubt in doubts):
        doubts.append(Doubt(DoubtKind.CODE, code.cause(()), REMOVE_CODE))
    # A trend that is left out spreads the blocks too, and has its own remedy.
    if fit.converged and not any(doubt.kind is DoubtKind.TREND for doubt in doubts):
        doubts += _review_spacings(fit, objective)
    return doubts


def _review_spacings(fit: ModelFit, objective: RowObjective) -> list[Doubt]:
    """Test that the spacings are standard exponential at each rank, and independent in a block.

    Sites may share their storms, so all the sites of one block count as one replicate.
    """
    data, weight = fit.data, fit.data.weights()
    assert data.block is not None and data.given is not None
    spacing = -np.log(objective.probabilities(fit.estimate.coef, objective.y))
    # The rows of a fit are in order of block and rank.
    block = np.cumsum(np.isinf(data.given)) - 1
    first = np.flatnonzero(np.isinf(data.given))
    rank = np.arange(len(block)) - first[block]
    if _is_cut_at_a_level(spacing, rank, np.bincount(block)[block], data.block):
        return [Doubt(DoubtKind.SPACINGS, _CUT_AT_A_LEVEL, _FIT_THE_PEAKS)]
    cause = _wrong_rank(spacing, rank, weight, data.block) or _unequal_blocks(
        np.bincount(block, spacing), np.bincount(block), weight[first], len(np.unique(data.block))
    )
    if cause is None:
        return []
    fewer = fewer_values(int(rank.max()) + 1)
    return [Doubt(DoubtKind.SPACINGS, cause, changes=fewer, assured=fewer[-1])]


def _is_cut_at_a_level(spacing: Array, rank: Array, count: Array, year: Array) -> bool:
    """Tell whether the spacings are wider in the blocks of fewer rows, at the same rank.

    The likelihood takes a block's `count` of rows to be unrelated to its values. If only the values
    beyond a level were kept, n of them share the room beyond it, and so their mean spacing is
    proportional to 1 / (n + 1). This test is our own:

        z = sum_b c_b / sqrt(sum_b c_b^2),

    where c_b sums, over the rows of year b, the product of 1 / (n + 1) and 1 - exp(-spacing), each
    less its mean at that rank. The second factor is uniform under the model, so no row dominates.
    z is near standard normal if the counts are unrelated to the values.
    """

    def within_ranks(values: Array) -> Array:
        return values - (np.bincount(rank, values) / np.bincount(rank))[rank]

    if count.min() == count.max():
        return False
    of_years = np.bincount(year, within_ranks(1 / (count + 1)) * within_ranks(-np.expm1(-spacing)))
    return bool(of_years.sum() > -special.ndtri(_SIGNIFICANCE) * np.linalg.norm(of_years))


def _wrong_rank(spacing: Array, rank: Array, weight: Array, year: Array) -> str | None:
    """Describe the first rank whose spacings are wrong. A mean of n of them is gamma(n) / n."""
    mean = np.bincount(rank, weight * spacing) / np.bincount(rank, weight)
    n = np.bincount(np.unique([rank, year], axis=1)[0])
    pvalue = 2 * np.minimum(special.gammainc(n, n * mean), special.gammaincc(n, n * mean))
    is_wrong = (pvalue < _SIGNIFICANCE / len(n)) & (np.maximum(mean, 1 / mean) > _WRONG_SPACING)
    if not is_wrong[1:].any():
        return None
    k = 1 + int(is_wrong[1:].argmax())
    why = "Values from one storm do this" if mean[k] < 1 else "They may not be extreme enough"
    return (
        f"the values of rank {k + 1} contradict the fit: their gaps to rank {k} are {mean[k]:.2g} "
        f"times what it expects, which biases the levels. {why}"
    )


def _unequal_blocks(total: Array, count: Array, weight: Array, n_years: int) -> str | None:
    """Describe blocks that differ too much. The sum of a block's r spacings should be gamma(r)."""
    score = special.ndtri(np.clip(special.gammainc(count, total), _LEAST_TAIL, 1 - _LEAST_TAIL))
    variance = np.average(score * score, weights=weight)
    freedom = n_years * (1 + _ABSORBED / count.mean())
    if variance < _WRONG_VARIANCE or special.chdtrc(freedom, freedom * variance) > _SIGNIFICANCE:
        return None
    return (
        f"whole blocks are high or low together, with {variance:.2g} times the variance that the "
        "fit expects. So the lower ranks say less than the fit assumes, and its intervals are too "
        "narrow. A trend or a covariate that is left out does this"
    )


def fewer_values(depth: int) -> list[Change]:
    """Return smaller values of `n_largest` to try, from the largest down to 1."""
    smaller = sorted({r for r in (depth // 2, 3, 2, 1) if 0 < r < depth}, reverse=True)
    return [Change({"n_largest": r}) for r in smaller]
