"""A slow but sure search for a profile limit, by the method of centres.

The limit is the greatest psi at which the log-likelihood l is at least a floor, as in `limits`.
This search stays strictly above the floor. Newton's method finds the *centre*, which maximises

    F = log(psi - anchor) + q log(l - floor),                                               (1)

for an anchor that lies below psi. Every step raises F, so the search cannot go round in circles. At
the centre, psi would gain about R = q (psi - anchor) more if l fell to the floor. The anchor is
then moved up, and so the centres follow the profile out to the limit.
"""

import math

from .._typing import Array
from .elementary import log
from .goals import Goals, Maxima, Point, goal_of, is_steep, point_at
from .jit import kernel, routine
from .rules import (
    Rules,
    but_the_shape,
    is_inside,
    is_on_kink,
    is_on_least_shape,
    shortened,
)
from .series import PaddedSeries, Rectangle, load, read_coef
from .small_matrices import (
    UNIT,
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    dot,
    invert,
    matrix_plus,
    plus,
    plus_outer,
    read_matrix,
    times,
    write,
)

#: q in (1), and how far below psi a new anchor lies, as a share of R. With these R falls to under a
#: third at each centre, which then takes about three steps to find.
_WEIGHT, _LAG = 0.25, 0.5
#: A point counts as a centre once its Newton decrement is below this, which leaves R good to 10%.
_CENTRED = 0.01 * _WEIGHT
#: The search ends at a centre this near to the floor, where R is 1e-4 standard errors.
_LAST_GAP = 2e-4
#: Where psi `is_steep`, R must also be below this. It is then a relative error.
_LAST_REMAINDER = 1e-3
#: The most steps, and the most halvings of one. Twenty steps are usual, but at a shape near -1 the
#: search must creep along the end of the support.
_MOST_STEPS, _MOST_HALVINGS = 2000, 40
#: A start that lies on the floor is moved inward, by this share of the way to the estimate.
_INWARD = 0.01


@routine
def _toward_centre(rules: Rules, point: Point, floor: float, anchor: float) -> tuple[Vector, float]:
    """Return the Newton step on (1), and its decrement, which is infinite unless F is concave.

    The shape is held if it is at its least and would fall, or at a kink and would rise on neither
    side.
    """
    coef, (value, g, information), psi = point
    per_gap, per_lead = 1 / (value - floor), 1 / (psi.value - anchor)
    gradient = plus(plus(ZERO, per_lead, psi.gradient), _WEIGHT * per_gap, g)
    w = matrix_plus(matrix_plus(ZEROS, _WEIGHT * per_gap, information), -per_lead, psi.hessian)
    w = plus_outer(plus_outer(w, _WEIGHT * per_gap**2, g), per_lead**2, psi.gradient)
    inverse, is_definite = invert(w, rules.free)
    step = times(inverse, gradient)
    is_held = is_on_least_shape(rules, coef) and (step.shape < 0 or gradient.shape < 0)
    if is_on_kink(rules, coef) and step.shape > 0:
        gradient = plus(gradient, _WEIGHT * per_gap * rules.kink, UNIT.shape)
        step = times(inverse, gradient)
        is_held = not step.shape > 0
    if is_held:
        inverse, is_definite = invert(w, but_the_shape(rules.free))
        step = times(inverse, gradient)
    return step, dot(gradient, step) if is_definite else math.inf


@routine
def _merit(point: Point, floor: float, anchor: float) -> float:
    """Return F of (1), or NaN where it is not defined."""
    return log(point.psi.value - anchor) + _WEIGHT * log(point.height.value - floor)


@routine
def _follow(
    series: PaddedSeries, rules: Rules, goal: Goals, start: Point, floor: float, covariance: Matrix
) -> tuple[float, Vector]:
    """Return the greatest signed psi, or NaN if it is not found, and the coefficients there.

    `start` must lie above the floor, and `covariance` is that of the estimate.
    """
    point, a = start, start.psi.gradient
    if start.psi.value >= goal.ceiling:
        return math.inf, start.coef
    anchor = start.psi.value - math.sqrt(dot(a, times(covariance, a)))
    for _ in range(_MOST_STEPS):
        step, decrement = _toward_centre(rules, point, floor, anchor)
        if decrement < _CENTRED:
            remaining = _WEIGHT * (point.psi.value - anchor)
            is_rough = is_steep(goal, point.psi) and remaining > _LAST_REMAINDER
            if point.height.value - floor < _LAST_GAP and not is_rough:
                return point.psi.value + remaining, point.coef
            anchor = point.psi.value - _LAG * remaining
            continue
        origin, step, least = (
            point.coef,
            shortened(rules, point.coef, step),
            _merit(point, floor, anchor),
        )
        for halvings in range(_MOST_HALVINGS):
            point = point_at(series, rules, goal, plus(origin, 1 / (1 << halvings), step))
            if point.psi.value >= goal.ceiling and point.height.value >= floor:
                return math.inf, point.coef
            if _merit(point, floor, anchor) > least:
                break
        else:
            break
        if not (is_inside(rules, point.coef) or is_on_least_shape(rules, point.coef)):
            break
    return math.nan, point.coef


@kernel
def follow_centres(
    panel: Rectangle,
    precise: PaddedSeries,
    maxima: Maxima,
    rules: Rules,
    goals: Goals,
    drop: float,
    points: Array,
    limits: Array,
) -> None:
    """Seek the `limits` that are still NaN. The arguments are as in `limits.find_limits`."""
    form = panel.form
    for k, place in enumerate(maxima.place):
        for j in range(limits.shape[1]):
            if not math.isnan(limits[k, j]) or math.isnan(points[k, j, 0]):
                continue
            load(precise, panel, place)
            goal, given = goal_of(goals, k, j), read_coef(points[k, j], form)
            top = point_at(precise, rules, goal, read_coef(maxima.coef[k], form))
            floor, inward, share = top.height.value - drop, plus(top.coef, -1.0, given), _INWARD
            start = point_at(precise, rules, goal, given)
            while share < 1 and not start.height.value > floor + _LAST_GAP:
                start, share = point_at(precise, rules, goal, plus(given, share, inward)), 2 * share
            start = start if start.height.value > floor else top
            covariance = read_matrix(maxima.covariance[k], form.places)
            limit, coef = _follow(precise, rules, goal, start, floor, covariance)
            limits[k, j] = goal.side * limit
            write(points[k, j], form.places, coef)
