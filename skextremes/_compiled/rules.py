"""The penalty, the bounds and the limits on a step, in the form that the compiled searches use."""

from typing import NamedTuple

from .._families.priors import coles_dixon, martins_stedinger
from .jit import inlined, routine
from .likelihoods import Height
from .small_matrices import UNIT, Matrix, Vector, dot, matrix_plus, plus, plus_outer, times

for formula in (coles_dixon, martins_stedinger):
    inlined(formula)

#: The names of the priors. Compiled code refers to each by its position here.
PRIORS = (None, "coles-dixon", "martins-stedinger")
_NO_PRIOR, _COLES_DIXON, _MARTINS_STEDINGER = range(len(PRIORS))
#: A shape this near to a bound counts as on it, which allows for the rounding of a cut step.
_ON_BOUND = 1e-12


class Rules(NamedTuple):
    """A `Penalty` as plain numbers, which Numba can take.

    - `free`: 1 for each coefficient that may move, and 0 for the others.
    - `tilt`, `quadratic`: t and Q in t' coef - coef' Q coef / 2, which is added if `has_quadratic`.
    - `prior`, `prior_params`: the position in `PRIORS` of the shape's prior, and its two constants.
    - `kink`: the log prior's slope just to the right of a shape of zero, or 0 if it has no kink.
    - The rest are the bounds on the shape and the log scale, and the longest step in each.
    """

    free: Vector
    has_quadratic: bool
    tilt: Vector
    quadratic: Matrix
    prior: int
    prior_params: tuple[float, float]
    kink: float
    least_shape: float
    greatest_shape: float
    least_log_scale: float
    longest_shape_step: float
    longest_scale_step: float


@routine
def log_prior(rules: Rules, shape: float) -> tuple[float, float, float]:
    """Return the log prior of the shape and its two derivatives, from the left at a kink."""
    first, second = rules.prior_params
    if rules.prior == _MARTINS_STEDINGER:
        return martins_stedinger(shape, first, second)
    if rules.prior == _COLES_DIXON and shape > 0:
        return coles_dixon(shape, first, second)
    return 0.0, 0.0, 0.0


@inlined
def penalized(height: Height, rules: Rules, coef: Vector) -> Height:
    """Return the log-likelihood `height` with the quadratic penalty and the log prior added."""
    value, gradient, information = height
    if rules.has_quadratic:
        pull = times(rules.quadratic, coef)
        value += dot(plus(rules.tilt, -0.5, pull), coef)
        gradient = plus(gradient, 1.0, plus(rules.tilt, -1.0, pull))
        information = matrix_plus(information, 1.0, rules.quadratic)
    if rules.prior != _NO_PRIOR:
        term, slope, curvature = log_prior(rules, coef.shape)
        value, gradient = value + term, plus(gradient, slope, UNIT.shape)
        information = plus_outer(information, -curvature, UNIT.shape)
    return Height(value, gradient, information)


@inlined
def is_on_kink(rules: Rules, coef: Vector) -> bool:
    return rules.kink != 0 and coef.shape == 0


@inlined
def is_inside(rules: Rules, coef: Vector) -> bool:
    """Return whether the shape and the log scale are clear of their bounds, and not NaN."""
    shape_is_inside = rules.least_shape + _ON_BOUND < coef.shape < rules.greatest_shape - _ON_BOUND
    return shape_is_inside and coef.scale > rules.least_log_scale


@inlined
def is_on_least_shape(rules: Rules, coef: Vector) -> bool:
    return coef.shape <= rules.least_shape + _ON_BOUND


@inlined
def but_the_shape(free: Vector) -> Vector:
    """Return the flags `free` with the shape marked as held."""
    return Vector(free.location, free.slope, free.scale, 0.0)


@inlined
def shortened(rules: Rules, coef: Vector, step: Vector) -> Vector:
    """Return the step, shrunk to the longest allowed, or to stop at the shape's bound or kink."""
    end = rules.greatest_shape if step.shape >= 0 else rules.least_shape
    if rules.kink != 0 and coef.shape * step.shape < 0:
        end = 0.0
    room = min(abs(end - coef.shape), rules.longest_shape_step)
    if abs(step.shape) < room and abs(step.scale) < rules.longest_scale_step:
        return step
    share = min(room / abs(step.shape), rules.longest_scale_step / abs(step.scale))
    reaches_end = share == abs((end - coef.shape) / step.shape)
    by_shape = end - coef.shape if reaches_end else share * step.shape
    return Vector(share * step.location, share * step.slope, share * step.scale, by_shape)
