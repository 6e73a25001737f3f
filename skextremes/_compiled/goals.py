"""The quantities whose profile limits the compiled search finds, with their derivatives.

Each is a function psi of a series' coefficients. Where the covariate is c, the GEV's location m and
scale s are shifted by slope c or multiplied by exp(slope c). Its level and the reduced value of an
event y are then each other's inverses:

    level(x) = m + s (exp(shape x) - 1) / shape,      x(y) = log(1 + shape (y - m) / s) / shape.

The reduced value x is a level of the standard Gumbel law, so y is exceeded with the probability
p = 1 - exp(-exp(-x)).
"""

import math
from typing import NamedTuple

from .._typing import Array, Numbers
from .elementary import exp, expm1, log, log1p
from .jit import inlined, routine
from .likelihoods import Height, log_likelihood
from .rules import Rules, penalized
from .series import PaddedSeries
from .small_matrices import UNIT, ZERO, ZEROS, Matrix, Vector, matrix_plus, plus, plus_outer

#: The kinds of psi: a level, the slope, an event's x (which rises with its period), and the
#: logarithm of its p in one climate over its p in another.
LEVEL, SLOPE, PERIOD, RATIO = range(4)
#: The range of x. In double precision, p is 1 below it and is about to underflow above it.
SUREST, RAREST = -4.0, 700.0
#: A period or a ratio above e^8, or 3,000, nears the end of the support, where its logarithm can
#: change hundreds of times as fast as the log-likelihood. One above e^36 is reported as infinite.
_STEEP_FROM, _STEEP_UNTIL = 8.0, 36.0
#: Below this |shape x|, three terms of a series replace the level's formulas, which lose digits.
_SMALL_EXPONENT = 1e-3


class Maxima(NamedTuple):
    """The fitted series whose limits are wanted, with a row for each.

    `place` is the series' row in the panel, `coef` its estimate, and `covariance` the inverse of
    the information there.
    """

    place: Array
    coef: Array
    covariance: Array


class Goals(NamedTuple):
    """The limits that are sought, as arrays (series, goals), or for one limit as numbers.

    - `kind`: `LEVEL`, `SLOPE`, `PERIOD` or `RATIO`.
    - `side`: 1 for its upper limit, and -1 for its lower.
    - `number`: the reduced value x of a level, or else the event y.
    - `at`, `other`: the covariate's value, and for a ratio that in the climate to compare with.
    - `ceiling`: a value of side * psi that is as good as infinite, at which the search ends.
    """

    kind: Numbers
    side: Numbers
    number: Numbers
    at: Numbers
    other: Numbers = 0.0
    ceiling: Numbers = math.inf


class Psi(NamedTuple):
    """A function of the coefficients at one point, with its first and second derivatives."""

    value: float
    gradient: Vector
    hessian: Matrix


class Point(NamedTuple):
    """Coefficients, with the penalised log-likelihood and the signed quantity there."""

    coef: Vector
    height: Height
    psi: Psi


@inlined
def goal_of(goals: Goals, k: int, j: int) -> Goals:
    """Return the goal numbered j of the series numbered k, as numbers."""
    kind, side, number, at, other, ceiling = goals
    return Goals(kind[k, j], side[k, j], number[k, j], at[k, j], other[k, j], ceiling[k, j])


@inlined
def _symmetrized(m: Matrix, t: float, a: Vector, b: Vector) -> Matrix:
    """Return m + t (a b' + b a')."""
    both = plus_outer(m, t / 2, plus(a, 1.0, b))
    return plus_outer(both, -t / 2, plus(a, -1.0, b))


@routine
def _level(coef: Vector, is_scaled: bool, x: float, at: float) -> tuple[Psi, float, Vector]:
    """Return level(x) where the covariate is `at`, with its slope in x and that slope's gradient.

    The derivatives in the shape equal those of `apply_shape_derivatives`, which cannot be used here
    because its hypergeometric function has no compiled form.
    """
    lever = at if is_scaled else 0.0
    factor, v = exp(coef.slope * lever), coef.shape * x
    scale = factor * exp(coef.scale)
    by_x = scale * exp(v)
    if abs(v) < _SMALL_EXPONENT:
        excess = scale * x * (1 + v / 2 + v * v / 6)
        by_shape = scale * x * x * (1 / 2 + v / 3 + v * v / 8)
        by_shape_twice = scale * x * x * x * (1 / 3 + v / 4 + v * v / 10)
    else:
        excess = scale * expm1(v) / coef.shape
        by_shape = (x * by_x - excess) / coef.shape
        by_shape_twice = (x * x * by_x - 2 * by_shape) / coef.shape
    value = factor * coef.location + coef.slope * (at - lever) + excess
    gradient = Vector(factor, at * value if is_scaled else at, excess, by_shape)
    hessian = Matrix(
        Vector(0.0, lever * factor, 0.0, 0.0),
        plus(ZERO, lever, gradient),
        Vector(0.0, lever * excess, excess, by_shape),
        Vector(0.0, lever * by_shape, by_shape, by_shape_twice),
    )
    return Psi(value, gradient, hessian), by_x, Vector(0.0, lever * by_x, by_x, x * by_x)


@routine
def _reduced(coef: Vector, is_scaled: bool, y: float, at: float) -> Psi:
    """Return x(y) where the covariate is `at`, continued in a straight line beyond its range.

    That range is from `SUREST` to `RAREST`. Beyond it, and so beyond the ends of the support, the
    result is the nearer end of the range plus the distance from the level there to y. A search can
    then follow its gradient back.

    Within the range, differentiating level(x) = y gives, with L the level and suffixes for its
    derivatives in x and in the coefficients a and b, and since L_xx = shape L_x,

        x_a = -L_a / L_x        x_ab = -(L_ab + L_xa x_b + L_xb x_a) / L_x - shape x_a x_b.
    """
    v = y * exp(-coef.slope * at) if is_scaled else y - coef.slope * at
    z = (v - coef.location) * exp(-coef.scale)
    x = z if coef.shape == 0 else log1p(coef.shape * z) / coef.shape
    if coef.shape * z <= -1:
        x = math.copysign(math.inf, z)
    within = min(max(x, SUREST), RAREST)
    level, by_x, by_x_gradient = _level(coef, is_scaled, within, at)
    if x != within:
        outward = plus(ZERO, -1.0, level.gradient)
        return Psi(within + y - level.value, outward, matrix_plus(ZEROS, -1.0, level.hessian))
    gradient = plus(ZERO, -1 / by_x, level.gradient)
    hessian = matrix_plus(ZEROS, -1 / by_x, level.hessian)
    hessian = _symmetrized(hessian, -1 / by_x, by_x_gradient, gradient)
    return Psi(x, gradient, plus_outer(hessian, -coef.shape, gradient))


@routine
def _log_chance(coef: Vector, is_scaled: bool, y: float, at: float) -> Psi:
    """Return log p, the logarithm of the chance that y is exceeded where the covariate is `at`.

    With t = exp(-x) and h = t / (exp(t) - 1), its derivatives in x are -h and h (1 - t - h).
    """
    x = _reduced(coef, is_scaled, y, at)
    if x.value >= RAREST:
        return Psi(-math.inf, ZERO, ZEROS)
    t = exp(-max(x.value, SUREST))
    h = t / expm1(t)
    hessian = plus_outer(matrix_plus(ZEROS, -h, x.hessian), h * (1 - t - h), x.gradient)
    return Psi(log(-expm1(-t)), plus(ZERO, -h, x.gradient), hessian)


@routine
def signed_quantity(coef: Vector, is_scaled: bool, goal: Goals) -> Psi:
    """Return side * psi for one goal, whose upper limit is the limit that is sought."""
    if goal.kind == LEVEL:
        psi = _level(coef, is_scaled, goal.number, goal.at)[0]
    elif goal.kind == SLOPE:
        psi = Psi(coef.slope, UNIT.slope, ZEROS)
    elif goal.kind == PERIOD:
        psi = _reduced(coef, is_scaled, goal.number, goal.at)
    else:
        here = _log_chance(coef, is_scaled, goal.number, goal.at)
        there = _log_chance(coef, is_scaled, goal.number, goal.other)
        hessian = matrix_plus(here.hessian, -1.0, there.hessian)
        psi = Psi(here.value - there.value, plus(here.gradient, -1.0, there.gradient), hessian)
    side = goal.side
    return Psi(
        side * psi.value, plus(ZERO, side, psi.gradient), matrix_plus(ZEROS, side, psi.hessian)
    )


@inlined
def is_steep(goal: Goals, psi: Psi) -> bool:
    """Return whether psi is a logarithm so great that it magnifies any error in the likelihood."""
    is_log = goal.kind == PERIOD or goal.kind == RATIO
    return is_log and _STEEP_FROM < psi.value < _STEEP_UNTIL


@routine
def point_at(series: PaddedSeries, rules: Rules, goal: Goals, coef: Vector) -> Point:
    """Return the `Point` of a series at these coefficients."""
    height = penalized(log_likelihood(series, coef), rules, coef)
    return Point(coef, height, signed_quantity(coef, series.is_scaled, goal))
