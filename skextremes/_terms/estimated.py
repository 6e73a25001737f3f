"""What errors must allow for, because the multipliers of the penalties were estimated.

Both adjustments are our own. The notation is that of `marginal_likelihood`.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._optimize.arrow import Arrow, Inverse
from .._typing import Array
from .marginal_likelihood import QuadraticLikelihood

#: The midpoint rule's nodes for the average over lesser smoothing, as drops in rho. It stops where
#: the weight has fallen by exp(-7), to a thousandth.
_DROPS, _NEGLIGIBLE = np.arange(0.25, 40, 0.5), 7.0
#: A dip in the log weight that is shallower than this does not part two peaks.
_VALLEY = 0.5
#: The degrees of freedom that a second peak may add to a term's variance: about what it takes to
#: draw one narrow bump. It was chosen on the `splines` study, whose bands cover less with fewer.
_HIDDEN_DF = 10.0
#: The longest step in rho, and the most steps either way, of the average over a variance.
_LONGEST_STEP, _MOST_STEPS = 0.5, 100
#: The variance of a new level is matched to an interval of 95%.
_TAIL = 0.975


class _Lesser(NamedTuple):
    """A point with less smoothing than was chosen."""

    inverse: Inverse
    log_weight: float


def wigglier_truth(quadratic: QuadraticLikelihood, rho: Array, free: Array) -> Arrow:
    """What the chance that the truth is wigglier than fitted adds to the covariance.

    Lesser smoothing would grow V by some G, and shift b by G r. For each free penalty in turn this
    adds the mean of G + (G r)(G r)' over lower rho, weighted by the marginal likelihood, and takes
    that side to hold half its mass.

    A second, higher peak of M hints at a narrow feature that the fit took for noise. But the
    quadratic fails so far from the fit, and would give errors beyond the spread of the data.
    So with U_near the mean up to the valley and U_all the mean over all points, a penalty adds

        U_near + k (U_all - U_near),                                                        (1)

    where k <= 1 holds the second part to `_HIDDEN_DF` degrees of freedom.
    """
    base = quadratic.inverse(rho)
    added = base.entries * 0.0
    for j in np.flatnonzero(free).tolist():
        lesser = _lesser_smoothing(quadratic, rho, j)
        near = lesser[_first_peak([point.log_weight for point in lesser])]
        trusted = _mean_growth(base, near, quadratic.response)
        added += trusted
        if len(near) < len(lesser):
            hidden = _mean_growth(base, lesser, quadratic.response) - trusted
            added += _capped(quadratic, hidden, j)
    return added


def _lesser_smoothing(quadratic: QuadraticLikelihood, rho: Array, j: int) -> list[_Lesser]:
    """Points with a lower rho_j, for as long as they matter, weighted by exp(M / 2)."""
    points: list[_Lesser] = []
    highest = -np.inf
    for drop in _DROPS:
        trial = rho - drop * (np.arange(len(rho)) == j)
        inverse = quadratic.inverse(trial)
        log_weight = quadratic.log_evidence(trial, inverse)
        if not log_weight > highest - _NEGLIGIBLE:
            break
        points.append(_Lesser(inverse, log_weight))
        highest = max(highest, log_weight)
    return points


def _first_peak(log_weights: list[float]) -> slice:
    """The points before the valley that leads to a higher peak, or all if there is none."""
    before_top = np.array(log_weights[: np.argmax(log_weights)] if log_weights else [])
    depth = np.maximum.accumulate(before_top) - before_top
    return slice(int(depth.argmax()) if depth.max(initial=0) > _VALLEY else len(log_weights))


def _mean_growth(base: Inverse, lesser: list[_Lesser], response: Array) -> Arrow:
    """Half the weighted mean of G + (G r)(G r)' over these points."""
    total, coef = base.entries * 0.0, base @ response
    weights = special.softmax([point.log_weight for point in lesser]) if lesser else []
    for (inverse, _), weight in zip(lesser, weights, strict=True):
        growth = inverse.entries - base.entries
        total += (growth + growth.outer(inverse @ response - coef)) * (weight / 2)
    return total


def _capped(quadratic: QuadraticLikelihood, covariance: Arrow, j: int) -> Arrow:
    """k C in (1). C adds tr(I C) degrees of freedom, over the coefficients of penalty j."""
    own = covariance.outer(quadratic.penalties.diagonals[j] > 0)
    freedom = (quadratic.information * covariance * own).total()
    return covariance * (_HIDDEN_DF / max(freedom, _HIDDEN_DF))


def new_level_variance(quadratic: QuadraticLikelihood, rho: Array, j: int) -> float:
    """The variance to give the effect of an unseen level, under the random term of penalty j.

    Few levels say little of their variance exp(-rho_j), which may well be estimated as zero. So the
    normal laws of all its values are averaged, and this is the one with the same 95% interval.

    The prior in rho_j is in proportion to the term's degrees of freedom. That is Jeffreys's for
    levels of equal size, and gives Student's law where their effects are well measured.
    """
    own = quadratic.penalties.diagonals[j] > 0
    spreads, log_weights = [], []
    for direction in (-1.0, 1.0):
        trial = rho.copy()
        for count in range(_MOST_STEPS):
            inverse = quadratic.inverse(trial)
            freedom = np.sum(1 - inverse.entries.diagonal()[own] * np.exp(trial[j]))
            if not freedom > 0:
                break
            # This is about the error of rho_j.
            step = min(np.sqrt(2 * own.sum()) / freedom, _LONGEST_STEP)
            width = step if count else step / 2  # both walks begin at one point
            spreads.append(np.exp(-trial[j] / 2))
            log_weights.append(quadratic.log_evidence(trial, inverse) + np.log(freedom * width))
            if log_weights[-1] < max(log_weights) - _NEGLIGIBLE:
                break
            trial[j] += direction * step
    if len(spreads) < 2 or np.ptp(spreads) == 0:
        return float(np.exp(-rho[j]))
    weights, normal = special.softmax(log_weights), special.ndtri(_TAIL)

    def excess(log_spread: float) -> float:
        return weights @ special.ndtr(normal * np.exp(log_spread) / np.array(spreads)) - _TAIL

    return float(np.exp(2 * optimize.brentq(excess, *np.log([min(spreads), max(spreads)]))))
