"""The compiled GEV log-likelihood of a series, which one covariate c may shift or scale.

It does the work of `ShapedFamily.derivatives` and of the chain rule in one pass, without their
temporary arrays. `tests/compiled/test_compiled_paths.py` checks that both ways agree. The notation
is that of `_families.shape_transform`: z = (y - location) / scale, and x = log(1 + shape z) /
shape.

A shift fits the GEV to v = y - slope c, and a scaling fits it to v = y exp(-slope c). In both the
slope acts as a change of location would, through the *lever* d = -dv / dslope, which is c or c v.
With l the log density of v, and suffixes for its derivatives in the location m and the slope b,

    l_b = d l_m        l_bb = d^2 l_mm.                                                     (1)

A scaling also adds its Jacobian -b c to l, and so -c to l_b; and -c d l_m to l_bb.

The compiled searches call `log_likelihood` directly. The kernels `evaluate` and `values`, at the
end, serve the searches and samplers that are written in Python.
"""

from typing import NamedTuple, TypeAlias

from .._families.shape_transform import (
    SERIES,
    SMALL_PRODUCT,
    SMALL_SHAPE,
    Pull,
    Reduced,
    far_from_zero,
    location_scale_terms,
    near_zero,
    shape_terms,
)
from .._optimize.maximand import Evaluation
from .._typing import Array, Numbers
from .elementary import exp, log1p
from .jit import inlined, kernel, loop, polynomial, routine
from .series import N_COLUMNS, RUN, PaddedSeries, Rectangle, load, read_coef
from .small_matrices import IN_ORDER, Matrix, Vector, matrix_plus, read_matrix, write, write_matrix

for formula in (far_from_zero, near_zero, location_scale_terms, shape_terms):
    inlined(formula)

#: Where each column of the work array begins. The first six hold z, exp(-x), x and derivatives of
#: x. `_BY_*` hold the weighted scores, and `_WITH_*` the derivatives of the location's score.
#: The last holds the lever d of (1).
_Z, _TAIL, _X, _X_Z, _X_S, _X_SS = range(0, 6 * RUN, RUN)
_BY_LOCATION, _BY_SCALE, _BY_SHAPE = range(6 * RUN, 9 * RUN, RUN)
_WITH_LOCATION, _WITH_SCALE, _WITH_SHAPE, _LEVER = range(9 * RUN, N_COLUMNS * RUN, RUN)
#: A tuple of sums, in single or double precision.
_Totals: TypeAlias = Numbers


class Height(NamedTuple):
    """A function's value at one point, with its gradient and information, as in `Evaluation`.

    The value of a log-likelihood is not finite if an observation lies outside the support.
    """

    value: float
    gradient: Vector
    information: Matrix


@inlined
def _reduce(series: PaddedSeries, first: int, count: int, coef: Vector, rate: float) -> None:
    """Fill the first six columns of the work array, for `count` values from the one at `first`.

    Any levers are filled too. `rate` is 1 / scale. The work is split into short loops, so that the
    processor can overlap several turns of each.
    """
    y, covariate, work = series.y[first:], series.covariate[first:], series.work
    real, has_slope = y.dtype.type, len(covariate) > 0
    location, slope, shape = real(coef.location), real(coef.slope), real(coef.shape)
    one, per_scale = real(1), real(rate)
    inverse = one / shape
    if series.is_scaled:
        for i in range(count):
            v = y[i] * exp(-slope * covariate[i])
            work[_Z + i], work[_LEVER + i] = v, covariate[i] * v
    elif has_slope:
        for i in range(count):
            work[_Z + i], work[_LEVER + i] = y[i] - slope * covariate[i], covariate[i]
    for i in range(count):
        z = ((work[_Z + i] if has_slope else y[i]) - location) * per_scale
        work[_Z + i], work[_X_Z + i] = z, one / (one + shape * z)
    for i in range(count):
        work[_X + i] = log1p(shape * work[_Z + i]) * inverse
    for i in range(count):
        reduced = far_from_zero(work[_Z + i], work[_X + i], work[_X_Z + i], inverse)
        work[_X_S + i], work[_X_SS + i] = reduced.x_s, reduced.x_ss
    if abs(shape) < SMALL_SHAPE:
        _mend_near_zero(work, count, shape)
    for i in range(count):
        work[_TAIL + i] = exp(-work[_X + i])


@routine
def _mend_near_zero(work: Array, count: int, shape: Numbers) -> None:
    """Recompute x and its shape derivatives by a power series, wherever shape * z is small."""
    for i in range(count):
        z, u = work[_Z + i], shape * work[_Z + i]
        if abs(u) < SMALL_PRODUCT:
            reduced = near_zero(z, u, work[_X_Z + i], polynomial(u, SERIES))
            work[_X + i], work[_X_S + i], work[_X_SS + i] = reduced.x, reduced.x_s, reduced.x_ss


@inlined
def log_density(x: Numbers, tail: Numbers, shape: Numbers, log_scale: Numbers) -> Numbers:
    """Return the GEV log density from x and `tail`, which is exp(-x).

    Minus the Gumbel log density is L = x + exp(-x), so L' = 1 - exp(-x) and L'' = exp(-x).
    """
    return -(x + tail) - shape * x - log_scale


@loop
def log_likelihood_alone(series: PaddedSeries, coef: Vector) -> float:
    """Return the weighted log-likelihood of a series, without derivatives."""
    rate, value, work = exp(-coef.scale), 0.0, series.work
    for first in range(0, len(series.y), RUN):
        count, weight = min(RUN, len(series.y) - first), series.weight[first:]
        _reduce(series, first, count, coef, rate)
        for i in range(count):
            value += weight[i] * log_density(work[_X + i], work[_TAIL + i], coef.shape, coef.scale)
    for i in range(len(series.y) if series.is_scaled else 0):
        value -= coef.slope * series.weight[i] * series.covariate[i]
    return value


@loop
def log_likelihood(series: PaddedSeries, coef: Vector) -> Height:
    """Return the weighted log-likelihood of a series, with its gradient and information.

    The chain rule is the one in `Likelihood`. The derivatives are summed as if the scale were 1,
    and rescaled at the end. Unless `series.products` is empty, it gets the sum of the outer
    products of the scores.
    """
    work, real, rate = series.work, series.y.dtype.type, exp(-coef.scale)
    one, shape, log_scale, scale = real(1), real(coef.shape), real(coef.scale), real(1 / rate)
    value, of_jacobian = 0.0, real(0)
    by_location = by_slope = by_scale = by_shape = real(0)
    location_location = location_slope = location_scale = location_shape = real(0)
    slope_slope = slope_scale = slope_shape = scale_scale = scale_shape = shape_shape = real(0)
    for first in range(0, len(series.y), RUN):
        count, weight = min(RUN, len(series.y) - first), series.weight[first:]
        _reduce(series, first, count, coef, rate)
        of_run = real(0)
        for i in range(count):
            w, z, tail = weight[i], work[_Z + i], work[_TAIL + i]
            x, x_z = work[_X + i], work[_X_Z + i]
            reduced = Reduced(x, x_z, z * x_z, work[_X_S + i], work[_X_SS + i])
            # Every derivative is linear in the `Pull`, so the weight need only be applied there.
            pull = Pull(w * (one + shape - tail), w * tail, w, w * x)
            terms, more = location_scale_terms(z, shape, x_z, pull), shape_terms(z, reduced, pull)
            of_run += w * log_density(x, tail, shape, log_scale)
            by_location += terms.location
            by_scale += terms.scale
            by_shape += more.shape
            location_location += terms.location_location
            location_scale += terms.location_scale
            location_shape += more.location_shape
            scale_scale += terms.scale_scale
            scale_shape += more.scale_shape
            shape_shape += more.shape_shape
            work[_BY_LOCATION + i] = terms.location
            work[_WITH_LOCATION + i] = terms.location_location
            work[_BY_SCALE + i], work[_WITH_SCALE + i] = terms.scale, terms.location_scale
            work[_BY_SHAPE + i], work[_WITH_SHAPE + i] = more.shape, more.location_shape
        value += of_run
        covariate = series.covariate[first:]
        for i in range(count if len(covariate) else 0):
            lever = work[_LEVER + i]
            by_slope += lever * work[_BY_LOCATION + i]
            location_slope += lever * work[_WITH_LOCATION + i]
            slope_slope += lever * lever * work[_WITH_LOCATION + i]
            slope_scale += lever * work[_WITH_SCALE + i]
            slope_shape += lever * work[_WITH_SHAPE + i]
        # The further terms of a scaling are multiplied by the scale, to be rescaled with the rest.
        for i in range(count if series.is_scaled else 0):
            of_jacobian -= weight[i] * covariate[i]
            slope_slope -= scale * covariate[i] * work[_LEVER + i] * work[_BY_LOCATION + i]
        if len(series.products):
            _add_score_products(series, first, count, rate)
    information = symmetric(
        -1.0,
        rate,
        (location_location, location_slope, location_scale, location_shape),
        (slope_slope, slope_scale, slope_shape),
        (scale_scale, scale_shape, shape_shape),
    )
    by_slope_in_all = rate * by_slope + of_jacobian
    gradient = Vector(rate * by_location, by_slope_in_all, 1.0 * by_scale, 1.0 * by_shape)
    return Height(value + coef.slope * of_jacobian, gradient, information)


@inlined
def symmetric(sign: float, rate: float, first: _Totals, second: _Totals, others: _Totals) -> Matrix:
    """Return `sign` times a symmetric matrix, given its upper triangle for a scale of 1.

    `first` and `second` are the first two rows of the triangle, and `others` holds its last three
    entries. An entry is multiplied by `rate`, which is 1 / scale, once for each derivative in the
    location or the slope.
    """
    once, twice = sign * rate, sign * rate * rate
    location = Vector(twice * first[0], twice * first[1], once * first[2], once * first[3])
    slope = Vector(location.slope, twice * second[0], once * second[1], once * second[2])
    scale = Vector(location.scale, slope.scale, sign * others[0], sign * others[1])
    shape = Vector(location.shape, slope.shape, scale.shape, sign * others[2])
    return Matrix(location, slope, scale, shape)


@loop
def _add_score_products(series: PaddedSeries, first: int, count: int, rate: float) -> None:
    """Sum the outer products of the `count` scores in the work array, into `series.products`.

    The scores are those of the values from the one at `first`, and their sum is added to that of
    any earlier values. They are already weighted, so it is right only for weights of 0 or 1.
    """
    work, weight, covariate = series.work, series.weight[first:], series.covariate[first:]
    of_jacobian = 1 / rate if series.is_scaled else 0.0
    location_location = location_slope = location_scale = location_shape = 0.0
    slope_slope = slope_scale = slope_shape = scale_scale = scale_shape = shape_shape = 0.0
    for i in range(count):
        location, scale, shape = work[_BY_LOCATION + i], work[_BY_SCALE + i], work[_BY_SHAPE + i]
        location_location += location * location
        location_scale += location * scale
        location_shape += location * shape
        scale_scale += scale * scale
        scale_shape += scale * shape
        shape_shape += shape * shape
    for i in range(count if len(covariate) else 0):
        slope = work[_LEVER + i] * work[_BY_LOCATION + i] - of_jacobian * weight[i] * covariate[i]
        location_slope += slope * work[_BY_LOCATION + i]
        slope_slope += slope * slope
        slope_scale += slope * work[_BY_SCALE + i]
        slope_shape += slope * work[_BY_SHAPE + i]
    total = symmetric(
        1.0,
        rate,
        (location_location, location_slope, location_scale, location_shape),
        (slope_slope, slope_scale, slope_shape),
        (scale_scale, scale_shape, shape_shape),
    )
    if first:
        total = matrix_plus(total, 1.0, read_matrix(series.products, IN_ORDER))
    write_matrix(series.products, IN_ORDER, total)


@kernel
def evaluate(
    panel: Rectangle, series: PaddedSeries, places: Array, coef: Array, out: Evaluation
) -> None:
    """Write the log-likelihoods of some series, with their derivatives, into `out`.

    Row k is for the series in row `places[k]` of the panel, at the coefficients `coef[k]`. `series`
    is work space.
    """
    for k, place in enumerate(places):
        load(series, panel, place)
        height = log_likelihood(series, read_coef(coef[k], panel.form))
        out.value[k] = height.value
        write(out.gradient[k], panel.form.places, height.gradient)
        write_matrix(out.information[k], panel.form.places, height.information)


@kernel
def values(panel: Rectangle, series: PaddedSeries, places: Array, coef: Array, out: Array) -> None:
    """Write the log-likelihoods of some series, each at many coefficients, into `out`.

    `coef` is (series, draws, coefficients) and `out` is (series, draws). Row k is for the series in
    row `places[k]` of the panel. `series` is work space.
    """
    for k, place in enumerate(places):
        load(series, panel, place)
        for draw in range(coef.shape[1]):
            out[k, draw] = log_likelihood_alone(series, read_coef(coef[k, draw], panel.form))
