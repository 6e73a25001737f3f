"""Newton's method for each GEV series of a panel, in the usual case only.

It takes the same steps as the general solver, `_optimize.newton`, and so ends at the same maximum
where there are several. It leaves a series to that solver if the search meets a bound or is slow to
converge, or if the series is short and its information is not positive definite. The first steps
are computed in single precision, which is twice as fast. The result rests only on the last steps,
which are in double precision.
"""

from typing import NamedTuple

from .._typing import Array
from .jit import inlined, kernel
from .likelihoods import Height, log_likelihood
from .rules import (
    Rules,
    but_the_shape,
    is_inside,
    is_on_kink,
    log_prior,
    penalized,
    shortened,
)
from .series import PaddedSeries, Rectangle, load, read_coef
from .small_matrices import (
    IN_ORDER,
    UNIT,
    ZERO,
    Matrix,
    Vector,
    dot,
    invert,
    plus,
    plus_outer,
    product,
    read_matrix,
    times,
    write,
    write_matrix,
)

#: The most Newton steps in a search, and the most halvings of one step. A usual search takes four
#: or five steps and halves few of them, so one that needs more is left to the general solver.
_MOST_STEPS, _MOST_HALVINGS = 30, 8
#: A series is long if it has this many values per coefficient. A second maximum is then very rare,
#: so any uphill step will do, even where the information is not positive definite.
LONG = 12
#: Two Newton decrements. Below `_NEAR` the search turns to double precision, since one more step
#: leads to about `ARRIVED`, which single precision cannot resolve. Below `ARRIVED` it ends, 3e-5
#: standard errors from the maximum, which is near enough for the covariances.
_NEAR, ARRIVED = 1e-4, 1e-9
#: How far rounding in single precision can lower the log-likelihood, per value of the series.
_ROUNDING = 1e-6
#: A slope with a larger variance inflation factor is hardly identified, and is left to the general
#: solver. That solver's own limit is far higher, so it alone decides the borderline cases.
_MOST_INFLATION = 1e8


class ClimbProblems(NamedTuple):
    """The series that are to be maximised, with a row for each.

    `place` is the series' row in the panel, `start` its starting coefficients, and `total_weight`
    the sum of its weights. If the objective at the start is below `least_value`, the series is left
    to the general solver, which looks for a better start.
    """

    place: Array
    start: Array
    total_weight: Array
    least_value: Array


class Summits(NamedTuple):
    """The arrays that `climb` fills with the maxima, with a row for each problem.

    A row means nothing unless its `n_iter` is positive. The value, gradient and information include
    the penalty. The covariances `naive` and `sandwich` have no rows unless they are wanted, and are
    right only for weights of 0 or 1 and no quadratic penalty.
    """

    n_iter: Array
    coef: Array
    value: Array
    gradient: Array
    information: Array
    naive: Array
    sandwich: Array


class _Direction(NamedTuple):
    """A Newton step, with the gradient and the inverse information from which it came.

    At a kink of the prior, `gradient` is the subgradient that is nearest to zero. `inverse` covers
    all the free coefficients, even if the kink holds the shape in place.
    """

    step: Vector
    gradient: Vector
    inverse: Matrix
    is_definite: bool


@inlined
def _direction(rules: Rules, coef: Vector, height: Height) -> _Direction:
    """Return the Newton step from `coef`. At a kink, the shape moves only if that is uphill."""
    inverse, is_definite = invert(height.information, rules.free)
    gradient = height.gradient
    if not is_on_kink(rules, coef):
        return _Direction(times(inverse, gradient), gradient, inverse, is_definite)
    gradient = plus(gradient, min(max(-gradient.shape, rules.kink), 0.0), UNIT.shape)
    step = times(inverse, gradient)
    if gradient.shape * step.shape <= 0:
        step = times(invert(height.information, but_the_shape(rules.free)).matrix, gradient)
    return _Direction(step, gradient, inverse, is_definite)


@kernel
def climb(
    panel: Rectangle,
    rough: PaddedSeries,
    precise: PaddedSeries,
    problems: ClimbProblems,
    rules: Rules,
    max_iter: int,
    tol: float,
    summits: Summits,
) -> None:
    """Maximise the penalised log-likelihood of each problem, and write the maxima into `summits`.

    `rough` and `precise` are work space for one series, in single and in double precision. Each
    turn of the inner loop evaluates the point `origin + share * step`. If its value is above
    `least`, the search takes a new Newton step from there. If not, it halves `share` and tries
    again. A problem that is finished already is skipped.
    """
    places = panel.form.places
    for k, place in enumerate(problems.place):
        if summits.n_iter[k]:
            continue
        load(rough, panel, place)
        load(precise, panel, place)
        is_long = problems.total_weight[k] >= LONG * dot(rules.free, rules.free)
        origin, step, share = read_coef(problems.start[k], panel.form), ZERO, 1.0
        least, is_precise, n_iter = problems.least_value[k], False, 0
        while n_iter <= min(max_iter, _MOST_STEPS) and share > 0.5**_MOST_HALVINGS:
            coef = plus(origin, share, step)
            height = log_likelihood(precise, coef) if is_precise else log_likelihood(rough, coef)
            height = penalized(height, rules, coef)
            if not height.value > least:
                share = share / 2 if n_iter else 0.0
                continue
            if not is_inside(rules, coef):
                break
            direction, n_iter = _direction(rules, coef, height), n_iter + 1
            if not (direction.is_definite or is_long):
                break
            decrement = dot(direction.gradient, direction.step)
            origin, step, share = coef, shortened(rules, coef, direction.step), 1.0
            least = height.value - _ROUNDING * problems.total_weight[k]
            if is_precise and direction.is_definite and decrement <= min(tol, ARRIVED):
                if direction.inverse.slope.slope * height.information.slope.slope > _MOST_INFLATION:
                    break
                change = times(height.information, step)
                summits.n_iter[k], summits.value[k] = n_iter, height.value + dot(change, step) / 2
                write(summits.coef[k], places, plus(coef, 1.0, step))
                write(summits.gradient[k], places, plus(direction.gradient, -1.0, change))
                write_matrix(summits.information[k], places, height.information)
                if len(summits.naive):
                    # As in `RowObjective.sandwich`, each score gets a share of the prior's slope.
                    slope = height.gradient.shape - log_prior(rules, coef.shape)[1]
                    centering = -slope * slope / problems.total_weight[k]
                    products = read_matrix(precise.products, IN_ORDER)
                    products = plus_outer(products, centering, UNIT.shape)
                    naive = direction.inverse
                    write_matrix(summits.naive[k], places, naive)
                    write_matrix(
                        summits.sandwich[k], places, product(product(naive, products), naive)
                    )
                break
            is_precise = is_precise or (direction.is_definite and decrement < _NEAR)
