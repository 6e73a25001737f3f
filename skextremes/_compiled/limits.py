"""The compiled search for the profile-likelihood limits of a grid, in the usual case only.

The upper limit of a quantity psi, one of those in `goals`, is its greatest value over the
coefficients whose log-likelihood l is at least a *floor*, which is the maximum of l minus
cutoff^2 / 2. The lower limit is found in the same way from -psi. At a limit,

    l = floor    and    g + m a = 0 for some m > 0,

with g and a the gradients of l and psi (Venzon and Moolgavkar 1988). Each step solves the second
equation to first order, and the first to second order. With H the information and W = H - m psi'',
the step is d = u + t v, where

    u = W^-1 g,    v = W^-1 a,    l + g' d - d' H d / 2 = floor,                             (1)

and t is the greater root of the last equation. Adding a multiple of a a' to W leaves the line u + t
v as it is. It also makes W positive definite wherever the point maximises l among the points that
have the same psi.

This takes about five passes over the data, in single precision, but has no guarantees. So unless
the search settles at such a maximum, well within the bounds, the limit is left to a slower one:
that of `centres`, or else `ProfileSearch`.
"""

import math

from .._typing import Array
from .goals import Goals, Maxima, Point, Psi, goal_of, is_steep, point_at, signed_quantity
from .jit import kernel, routine
from .likelihoods import Height, log_likelihood
from .rules import (
    Rules,
    but_the_shape,
    is_inside,
    is_on_kink,
    penalized,
    shortened,
)
from .series import PaddedSeries, Rectangle, load, read_coef
from .small_matrices import (
    UNIT,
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

#: The most steps in a search, and the most halvings of one step. Five steps are usual. A search
#: along the end of the support takes many short ones, yet is far quicker than `ProfileSearch`.
_MOST_STEPS, _MOST_HALVINGS = 300, 20
#: The multiple of a a' that is added to W, in units of the information about psi at the estimate.
#: Any large number would do, and this one leaves ten significant digits in W.
_STIFFNESS = 1e6
#: A search ends on a step shorter than this many standard errors; the error left is its square.
_LAST_STEP = 0.005
#: A step is halved until it raises l, or else raises psi and ends less than this below the floor.
_OVERSHOOT = 1.0


@routine
def _step(height: Height, floor: float, a: Vector, w: Matrix, free: Vector) -> tuple[Vector, bool]:
    """Return the step d of equation (1), and whether `w`, which is W, is positive definite.

    If the equation has no root, the step goes to the highest point of l on the line u + t v, by the
    quadratic approximation. `free` is as in `Rules`.
    """
    inverse, is_definite = invert(w, free)
    value, gradient, information = height
    u, v = times(inverse, gradient), times(inverse, a)
    bend = dot(v, times(information, v))
    slope = dot(gradient, v) - dot(u, times(information, v))
    above = value - floor + dot(gradient, u) - dot(u, times(information, u)) / 2
    discriminant = slope * slope + 2 * bend * above
    if discriminant < 0:
        t = slope / bend
    elif slope < 0:
        t = 2 * above / (math.sqrt(discriminant) - slope)
    else:
        t = (slope + math.sqrt(discriminant)) / bend
    return plus(u, t, v), is_definite


@routine
def _next_step(
    rules: Rules, coef: Vector, height: Height, floor: float, psi: Psi, covariance: Matrix
) -> tuple[Vector, bool]:
    """Return the next step toward the limit, and whether the search has converged with it.

    At a kink of the prior, the shape leaves zero only if the step that uses the prior's slope on
    one side leads to that same side. Otherwise it stays at zero.
    """
    a, toward = psi.gradient, times(covariance, psi.gradient)
    variance = dot(a, toward)
    multiplier = max(-dot(height.gradient, toward) / variance, 0.0)
    w = plus_outer(
        matrix_plus(height.information, -multiplier, psi.hessian), _STIFFNESS / variance, a
    )
    step, is_definite = _step(height, floor, a, w, rules.free)
    if is_on_kink(rules, coef) and step.shape > 0:
        right = Height(
            height.value, plus(height.gradient, rules.kink, UNIT.shape), height.information
        )
        step, is_definite = _step(right, floor, a, w, rules.free)
        if step.shape < 0:
            step, is_definite = _step(height, floor, a, w, but_the_shape(rules.free))
    is_last = is_definite and multiplier > 0 and abs(height.value - floor) < _LAST_STEP
    for k in range(4):
        is_last = is_last and step[k] ** 2 <= _LAST_STEP**2 * covariance[k][k]
    return step, is_last


@routine
def _search(
    series: PaddedSeries, rules: Rules, goal: Goals, start: Point, floor: float, covariance: Matrix
) -> tuple[float, Vector]:
    """Return the greatest signed psi, or NaN if it is not found, and the coefficients there."""
    coef, height, psi = start
    for _ in range(_MOST_STEPS):
        if psi.value >= goal.ceiling and height.value >= floor:
            return math.inf, coef
        step, is_last = _next_step(rules, coef, height, floor, psi, covariance)
        step = shortened(rules, coef, step)
        if is_last and is_steep(goal, psi):
            break  # single precision is not enough
        if is_last:
            return psi.value + dot(psi.gradient, step), plus(coef, 1.0, step)
        origin, last_value, last_psi = coef, height.value, psi.value
        for halvings in range(_MOST_HALVINGS):
            coef, height, psi = point_at(
                series, rules, goal, plus(origin, 1 / (1 << halvings), step)
            )
            goes_further = psi.value > last_psi and height.value > floor - _OVERSHOOT
            can_go_on = math.isfinite(psi.value) or (psi.value > 0 and height.value >= floor)
            if is_inside(rules, coef) and can_go_on and (goes_further or height.value > last_value):
                break
        else:
            break
    return math.nan, coef


@kernel
def find_limits(
    panel: Rectangle,
    rough: PaddedSeries,
    maxima: Maxima,
    rules: Rules,
    goals: Goals,
    drop: float,
    points: Array,
    limits: Array,
    is_wanted: Array,
) -> None:
    """Write the limits that the quick search finds into `limits`, (series, goals).

    `points`, (series, goals, coefficients), holds the start of each search, or NaN to skip it, and
    gets the coefficients at each limit that is found. `drop` is how far the floor lies below the
    maximum. Only the series marked in `is_wanted` are searched. `rough` is work space.
    """
    form = panel.form
    for k, place in enumerate(maxima.place):
        if not is_wanted[k]:
            continue
        load(rough, panel, place)
        maximum = read_coef(maxima.coef[k], form)
        covariance = read_matrix(maxima.covariance[k], form.places)
        top = penalized(log_likelihood(rough, maximum), rules, maximum)
        for j in range(limits.shape[1]):
            goal, coef = goal_of(goals, k, j), read_coef(points[k, j], form)
            if coef == maximum:
                start = Point(coef, top, signed_quantity(coef, form.is_scaled, goal))
            elif math.isnan(coef.location):
                continue
            else:
                start = point_at(rough, rules, goal, coef)
            limit, coef = _search(rough, rules, goal, start, top.value - drop, covariance)
            if not math.isnan(limit):
                limits[k, j] = goal.side * limit
                write(points[k, j], form.places, coef)
