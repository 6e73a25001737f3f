"""Additions to a covariance that allow for the multipliers of the penalties being estimated.

Both adjustments, `wigglier_truth` and `new_level_variance`, are our own. The notation is that of
the module `marginal_likelihood`.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._optimize.arrow import Arrow, Inverse
from .._optimize.linalg import invert
from .._typing import Array
from .marginal_likelihood import QuadraticLikelihood

#: The average over weaker penalties is a midpoint rule, whose nodes lower rho by `_DROPS`. An
#: average stops where its log weight has fallen by `_NEGLIGIBLE`, a factor of a thousand.
_DROPS, _NEGLIGIBLE = np.arange(0.25, 40, 0.5), 7.0
#: A dip in the log weight must be deeper than this to separate two peaks.
_VALLEY = 0.5
#: The degrees of freedom that a second peak may add to a term's variance: about what it takes to
#: draw one narrow bump. It was chosen on the `splines` study, whose bands cover less with fewer.
_HIDDEN_DF = 10.0
#: Slopes that spread over this many standard errors are shrunk by only 4%.
_WIDE = 5.0
#: In `new_level_variance`: the longest step in rho, and the most steps in each direction.
_LONGEST_STEP, _MOST_STEPS = 0.5, 100
#: The variance of an unseen label is matched at this quantile, the end of a 95% interval.
_TAIL = 0.975


class _Lesser(NamedTuple):
    """A point with less smoothing than was chosen: its V, and its log weight M / 2."""

    inverse: Inverse
    log_weight: float


def wigglier_truth(quadratic: QuadraticLikelihood, rho: Array, free: Array) -> Arrow:
    """Return the covariance to add for the chance that the truth is wigglier than the fit.

    `rho` holds the chosen log multipliers, and `free` marks those that were estimated. Less
    smoothing would increase V by some matrix G, and shift the estimate b by G r. For each free
    penalty in turn, this adds half the mean of G + (G r)(G r)' over lower values of its rho,
    weighted by the marginal likelihood. The half is the share of the mass that is taken to lie on
    that side.

    A second, higher peak of M hints at a narrow feature that the fit took for noise. But the
    quadratic approximation fails so far from the fit, and would give errors beyond the spread of
    the data. So with U_near the addition from the points before the valley, and U_all that from all
    points, a penalty adds

        U_near + k (U_all - U_near),                                                        (1)

    where k <= 1 holds the second part to `_HIDDEN_DF` degrees of freedom.
    """
    base = quadratic.inverse(rho)
    added = base.entries * 0.0
    for j in np.flatnonzero(free).tolist():
        if base.own.size:
            added += _of_one_penalty(quadratic, rho, j, quadratic.information)
            continue
        # The other coefficients only follow the penalty's own, so the work is done on those alone.
        own = quadratic.penalties.diagonals[j] > 0
        V, information = base.common, quadratic.information.corner
        lift = V[:, own] @ invert(V[np.ix_(own, own)][None])[0]
        left = lift.T @ information[:, own]
        small = quadratic.only(own, (left + left.T) / 2, lift.T @ quadratic.response)
        U = _of_one_penalty(small, rho, j, Arrow.dense(information[np.ix_(own, own)]))
        added.corner[:] += lift @ U.corner @ lift.T
    return added


def _of_one_penalty(
    quadratic: QuadraticLikelihood, rho: Array, j: int, information: Arrow
) -> Arrow:
    """Return the addition (1) of penalty j. `information` counts its degrees of freedom."""
    base, lesser = quadratic.inverse(rho), _lesser_smoothing(quadratic, rho, j)
    near = lesser[_first_peak([point.log_weight for point in lesser])]
    # The caller divides the result by the share. Where that is one over a design effect, it is to
    # widen only the variance G, and not the shift G r.
    is_design_effect = quadratic.penalties.of_slopes.any()
    response = quadratic.response * (np.sqrt(quadratic.share) if is_design_effect else 1.0)
    trusted = _mean_growth(base, near, response)
    if len(near) == len(lesser):
        return trusted
    hidden = _mean_growth(base, lesser, response) - trusted
    return trusted + _capped(information, hidden, quadratic.penalties.diagonals[j] > 0)


def _lesser_smoothing(quadratic: QuadraticLikelihood, rho: Array, j: int) -> list[_Lesser]:
    """Return points with ever lower rho_j, until their weight exp(M / 2) is negligible."""
    points: list[_Lesser] = []
    highest = -np.inf
    for drop in _DROPS:
        trial = rho - drop * (np.arange(len(rho)) == j)
        inverse = quadratic.inverse(trial)
        log_weight = quadratic.log_evidence(trial, inverse) + _log_prior(quadratic, trial, j)
        if not log_weight > highest - _NEGLIGIBLE:
            break
        points.append(_Lesser(inverse, log_weight))
        highest = max(highest, log_weight)
    return points


def _log_prior(quadratic: QuadraticLikelihood, rho: Array, j: int) -> float:
    """Return the log prior density of rho_j, which for a spline is flat.

    For a ridge that would put all the mass on slopes of zero. So their standard deviation,
    exp(-rho_j / 2), has a half-Cauchy prior, whose scale is `_WIDE` standard errors of one slope.
    """
    if not quadratic.penalties.of_slopes[j]:
        return 0.0
    information = quadratic.information.diagonal()[quadratic.penalties.diagonals[j] > 0].mean()
    return float(-rho[j] / 2 - np.log1p(abs(information) * np.exp(-rho[j]) / _WIDE**2))


def _first_peak(log_weights: list[float]) -> slice:
    """Return the slice of the points before a valley that leads to a higher peak; else of all."""
    before_top = np.array(log_weights[: np.argmax(log_weights)] if log_weights else [])
    depth = np.maximum.accumulate(before_top) - before_top
    return slice(int(depth.argmax()) if depth.max(initial=0) > _VALLEY else len(log_weights))


def _mean_growth(base: Inverse, lesser: list[_Lesser], response: Array) -> Arrow:
    """Return half the weighted mean of G + (G r)(G r)', where G is a point's V less `base`."""
    total, coef = base.entries * 0.0, base @ response
    weights = special.softmax([point.log_weight for point in lesser]) if lesser else []
    for (inverse, _), weight in zip(lesser, weights, strict=True):
        growth = inverse.entries - base.entries
        total += (growth + growth.outer(inverse @ response - coef)) * (weight / 2)
    return total


def _capped(information: Arrow, covariance: Arrow, own: Array) -> Arrow:
    """Return a covariance C times the k of (1), so that it adds at most `_HIDDEN_DF`.

    The degrees of freedom that C adds are tr(I C), over the penalty's `own` coefficients.
    """
    freedom = (information * covariance * covariance.outer(own)).total()
    return covariance * (_HIDDEN_DF / max(freedom, _HIDDEN_DF))


def new_level_variance(quadratic: QuadraticLikelihood, rho: Array, j: int) -> float:
    """Return the variance of an unseen label's effect, under the random term of penalty j.

    A few labels say little about the variance exp(-rho_j) of their effects, which may well be
    estimated as zero. So the effect's normal distribution is averaged over the posterior of rho_j.
    The result is the variance of the normal distribution that has the same 95% interval as that
    mixture.

    The prior density of rho_j is proportional to the term's degrees of freedom. That is Jeffreys's
    prior if the labels have equally many rows, and gives Student's t distribution if their effects
    are well measured.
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
            # The step is about one standard error of rho_j.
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
