"""Newton's method for many stationary GEV series abreast, in the commonest case only.

The search of `climb` takes one series at a time, and in a short one the processor spends half its
time waiting for the last result. Here each of its vector *lanes* holds another series, and all take
the same number of whole Newton steps: a few in single precision, and a last in double. No step is
checked. So a series counts as finished only if it is long, which makes a second maximum very rare,
and if the last step finds it at a maximum already. `climb` then takes the others from their starts.

The notation is that of `likelihoods`, and the coefficients are the location, log scale and shape.
"""

from typing import NamedTuple

from .._families.shape_transform import (
    SMALL_SHAPE,
    Pull,
    far_from_zero,
    location_scale_terms,
    shape_terms,
)
from .._typing import Array
from .climb import ARRIVED, LONG, ClimbProblems, Summits
from .elementary import exp, log1p
from .jit import inlined, kernel, routine
from .likelihoods import log_density, symmetric
from .rules import Rules, is_inside
from .series import Rectangle, aligned_zeros
from .small_matrices import (
    ZERO,
    Matrix,
    Vector,
    dot,
    invert,
    plus,
    product,
    read,
    times,
    write,
    write_matrix,
)

#: The number of series abreast: enough for several turns of each loop to overlap.
_LANES = 64
#: The steps in single precision. From L-moments, four finish 96% of series of 50 values.
ROUGH_STEPS = 4
#: Where each column of the work array begins. They hold the coefficients, with 1 / scale and
#: 1 / shape; z, x and exp(-x) of one value; and the sums of the log density, its gradient, the
#: upper triangle of its Hessian, and that of the outer products of the scores.
_LOCATION, _SCALE, _SHAPE, _RATE, _INVERSE, _Z, _X, _TAIL, _VALUE = range(0, 9 * _LANES, _LANES)
_GRADIENT, _HESSIAN, _PRODUCTS, _END = (_VALUE + k * _LANES for k in (1, 4, 10, 16))
#: The coefficients that move. There is no slope.
_FREE = Vector(1.0, 0.0, 1.0, 1.0)


class Lanes(NamedTuple):
    """Work space in one precision. `y` and any `weight` are (values, lanes)."""

    y: Array
    weight: Array
    work: Array


def make_lanes(panel: Rectangle, precision: type) -> Lanes:
    """Allocate the work space for the panel's series. Threads must not share it."""
    n = panel.y.shape[1]
    y, weight = (
        aligned_zeros((rows, _LANES), precision) for rows in (n, n if len(panel.weight) else 0)
    )
    return Lanes(y, weight, aligned_zeros((_END,), precision))


@routine
def _load(rough: Array, precise: Array, rows: Array, places: Array) -> None:
    """Copy the listed `rows` of a panel, or its only row, into the columns of both arrays."""
    for lane in range(len(places) if len(rows) else 0):
        row = rows[min(places[lane], len(rows) - 1)]
        for i in range(len(row)):
            precise[i, lane] = row[i]
    for i in range(len(precise)):
        for lane in range(_LANES):
            rough[i, lane] = precise[i, lane]


@inlined
def _add(work: Array, first: int, a: float, b: float, c: float) -> None:
    """Add three numbers to a lane of consecutive columns, of which the first is at `first`."""
    work[first] += a
    work[first + _LANES] += b
    work[first + 2 * _LANES] += c


@inlined
def _sum_terms(lanes: Lanes, with_products: bool) -> None:
    """Fill the sums of the work array, as if the scale were 1, at the coefficients in it."""
    work, one = lanes.work, lanes.work.dtype.type(1)
    work[_VALUE:_END] = 0
    for k in range(_LANES):
        work[_RATE + k], work[_INVERSE + k] = exp(-work[_SCALE + k]), one / work[_SHAPE + k]
    for i in range(len(lanes.y)):
        for k in range(_LANES):
            work[_Z + k] = z = (lanes.y[i, k] - work[_LOCATION + k]) * work[_RATE + k]
            work[_X + k] = log1p(work[_SHAPE + k] * z) * work[_INVERSE + k]
        for k in range(_LANES):
            work[_TAIL + k] = exp(-work[_X + k])
        for k in range(_LANES):
            w = lanes.weight[i, k] if len(lanes.weight) else one
            z, x, tail, shape = work[_Z + k], work[_X + k], work[_TAIL + k], work[_SHAPE + k]
            reduced = far_from_zero(z, x, one / (one + shape * z), work[_INVERSE + k])
            pull = Pull(w * (one + shape - tail), w * tail, w, w * x)
            own, more = (
                location_scale_terms(z, shape, reduced.x_z, pull),
                shape_terms(z, reduced, pull),
            )
            a, b, c = own.location, own.scale, more.shape
            _add(work, _GRADIENT + k, a, b, c)
            _add(work, _HESSIAN + k, own.location_location, own.location_scale, more.location_shape)
            _add(
                work, _HESSIAN + 3 * _LANES + k, own.scale_scale, more.scale_shape, more.shape_shape
            )
            if with_products:
                work[_VALUE + k] += w * log_density(x, tail, shape, work[_SCALE + k])
                _add(work, _PRODUCTS + k, a * a, a * b, a * c)
                _add(work, _PRODUCTS + 3 * _LANES + k, b * b, b * c, c * c)


@inlined
def _vector(work: Array, first: int, rate: float) -> Vector:
    """Return three consecutive columns of a lane, with the first multiplied by `rate`."""
    return Vector(
        rate * work[first], 0.0, 1.0 * work[first + _LANES], 1.0 * work[first + 2 * _LANES]
    )


@inlined
def _matrix(work: Array, first: int, sign: float, rate: float) -> Matrix:
    """Return `sign` times the matrix whose triangle is in six columns of a lane, rescaled."""
    top, rest = _vector(work, first, 1.0), _vector(work, first + 3 * _LANES, 1.0)
    return symmetric(sign, rate, top, (0.0, 0.0, 0.0), (rest.location, rest.scale, rest.shape))


@kernel
def climb_abreast(
    panel: Rectangle,
    rough: Lanes,
    precise: Lanes,
    problems: ClimbProblems,
    rules: Rules,
    tol: float,
    summits: Summits,
) -> None:
    """Write the maxima of the problems that finish into `summits`, as `climb` does.

    The model must have no covariate, no fixed coefficient and no penalty.
    """
    places, work = panel.form.places, rough.work
    for first in range(0, len(problems.place), _LANES):
        rows = problems.place[first : first + _LANES]
        _load(rough.y, precise.y, panel.y, rows)
        _load(rough.weight, precise.weight, panel.weight, rows)
        work[:_RATE] = 0
        for k in range(len(rows)):
            start = read(problems.start[first + k], places)
            _add(work, _LOCATION + k, start.location, start.scale, start.shape)
        for _ in range(ROUGH_STEPS):
            _sum_terms(rough, False)
            for k in range(_LANES):
                rate = 1.0 * work[_RATE + k]
                inverse = invert(_matrix(work, _HESSIAN + k, -1.0, rate), _FREE).matrix
                step = times(inverse, _vector(work, _GRADIENT + k, rate))
                _add(work, _LOCATION + k, step.location, step.scale, step.shape)
        sums = precise.work
        for k in range(_RATE):
            sums[k] = work[k]
        _sum_terms(precise, True)
        for k in range(len(rows)):
            problem, coef, rate = first + k, _vector(sums, _LOCATION + k, 1.0), sums[_RATE + k]
            gradient, information = (
                _vector(sums, _GRADIENT + k, rate),
                _matrix(sums, _HESSIAN + k, -1.0, rate),
            )
            naive, is_definite = invert(information, _FREE)
            step = times(naive, gradient)
            decrement = dot(gradient, step)
            # Near a shape of 0 the closed forms lose digits, and `climb` uses a series.
            is_usual = is_inside(rules, coef) and abs(coef.shape) >= SMALL_SHAPE
            is_long = problems.total_weight[problem] >= LONG * dot(_FREE, _FREE)
            if not (is_usual and is_long and is_definite and decrement <= min(tol, ARRIVED)):
                continue
            summits.n_iter[problem] = ROUGH_STEPS + 1
            summits.value[problem] = sums[_VALUE + k] + decrement / 2
            write(summits.coef[problem], places, plus(coef, 1.0, step))
            write(summits.gradient[problem], places, ZERO)
            write_matrix(summits.information[problem], places, information)
            if len(summits.naive):
                products = _matrix(sums, _PRODUCTS + k, 1.0, rate)
                write_matrix(summits.naive[problem], places, naive)
                write_matrix(
                    summits.sandwich[problem], places, product(product(naive, products), naive)
                )
