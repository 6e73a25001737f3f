"""The tails of weighted averages of GEV laws, whose roots are integrated return levels."""

from .._families.shape_transform import UNDERFLOW
from .._typing import Array
from .elementary import exp, expm1, log1p
from .jit import inlined, kernel, loop

#: Stands for an infinite value, whose logarithm `log1p` does not take.
_HUGE = 1e308


@inlined
def _tail(y: float, location: float, scale: float, shape: float, is_upper: bool) -> float:
    """1 - F if `is_upper`, and else F, where F = exp(-exp(-x)) for the x of `remove_shape`."""
    z = (y - location) / scale
    x = z if abs(shape) < UNDERFLOW else log1p(min(shape * z, _HUGE)) / shape
    rate = exp(-x)
    tail = -expm1(-rate) if is_upper else exp(-rate)
    # Outside the support, y is below it if the shape is positive.
    outside = 1.0 if (shape > 0) == is_upper else 0.0
    return outside if shape * z <= -1 else tail


@loop
def _average(y: float, params: tuple[Array, Array, Array], weights: Array, is_upper: bool) -> float:
    (location, scale, shape), total = params, 0.0
    for k in range(len(weights)):
        total += weights[k] * _tail(y, location[k], scale[k], shape[k], is_upper)
    return total


@kernel
def average_tails(
    y: Array,
    location: Array,
    scale: Array,
    shape: Array,
    weights: Array,
    is_upper: bool,
    out: Array,
) -> None:
    """For each row's y. The parameters and the weights are (rows, draws)."""
    for row in range(len(y)):
        params = location[row], scale[row], shape[row]
        out[row] = _average(y[row], params, weights[row], is_upper)
