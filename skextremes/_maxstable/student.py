"""Student's distribution function, with derivatives in its argument and its degrees of freedom.

The extremal-t law needs it twice for every pair and block, and SciPy's function is too slow for
that, and has no derivative in the degrees of freedom. Those are the same for all pairs, so the part
that has no closed form is fitted by a polynomial once, as Mills's ratio is for the normal law.

Let T be the distribution function of y = w / sqrt(nu + 1), where w is Student's on nu + 1 degrees
of freedom. Its density is g = c (1 + y^2)^-(nu + 2)/2, and its tail is

    T(-|y|) = g sqrt(1 + y^2) M(phi),    phi = |y| / sqrt(1 + y^2),                         (1)

which defines M, a smooth function on [0, 1].
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._families.derivatives import differences
from .._typing import Array

#: With this degree, log M is right to 1e-11 for any nu up to 100.
_DEGREE = 14
#: Derivatives in log nu are differences over this step, which trades truncation against rounding.
_STEP = 4e-3


class Tail(NamedTuple):
    """What is common to all values of y, for one nu.

    The rows of `series` are polynomials, lowest power first, for log(c M) and for its first two
    derivatives in log nu. They are in 2 tau - 1, where tau = phi (1 + k) / (1 + k phi) and k is the
    `stretch`. `log_c` holds log c and its first two derivatives in log nu.
    """

    nu: float
    stretch: float
    series: Array
    log_c: tuple[float, float, float]


@lru_cache(maxsize=8)
def tail_of(nu: float) -> Tail:
    """Interpolate log(c M) at Chebyshev's points."""
    # M falls within about 1 / sqrt(nu) of phi = 0, and this stretch gives that part enough points.
    stretch, nodes = 0.6 + nu**0.5 / 5, chebyshev.chebpts1(_DEGREE + 1)
    phi = (1 + nodes) / (2 + stretch * (1 - nodes))

    def at_nodes(log_nu: Array) -> Array:
        freedom = np.exp(log_nu) + 1
        tail = special.stdtr(freedom, -phi * np.sqrt(freedom / (1 - phi**2)))
        return np.log(tail) - freedom / 2 * np.log1p(-(phi**2))

    values = np.array(differences(at_nodes, np.log(nu), _STEP))
    series = np.linalg.solve(np.vander(nodes, increasing=True), values.T).T
    halves = np.array([nu / 2 + 1, (nu + 1) / 2])
    slope, bend = (-np.diff(special.polygamma(k, halves)).item() for k in (0, 1))
    log_c = -special.betaln((nu + 1) / 2, 0.5), nu * slope / 2, nu * slope / 2 + nu**2 * bend / 4
    return Tail(nu, stretch, series, log_c)


class StudentAt(NamedTuple):
    """T at some points y. `above` is 1 - T, and n stands for log nu.

    The other fields are derivatives of T, each divided by T, which keeps them finite where T
    underflows: `y_n` is T_y,n / T.
    """

    log_cdf: Array
    cdf: Array
    above: Array
    y: Array
    n: Array
    y_y: Array
    y_n: Array
    n_n: Array


def _polynomials(series: Array, stretch: float, phi: Array) -> Array:
    """Return each row of `series` at phi, by one product of matrices."""
    powers = np.empty((_DEGREE + 1, phi.size), phi.dtype)
    powers[0], powers[1] = 1.0, (((2 + stretch) * phi - 1) / (1 + stretch * phi)).ravel()
    for k in range(2, _DEGREE + 1):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    return (series.astype(phi.dtype) @ powers).reshape(-1, *phi.shape)


def student_at(y: Array, log_base: Array, tail: Tail) -> StudentAt:
    """Return T with its derivatives, given `log_base` = log(1 + y^2)."""
    nu, (log_c, log_c_n, _), is_low = tail.nu, tail.log_c, y < 0
    per_base = 1 / (1 + y * y)
    per_root = np.sqrt(per_base)
    log_cm, log_cm_n, log_cm_nn = _polynomials(tail.series, tail.stretch, np.abs(y) * per_root)
    power = -nu / 2 * log_base  # This is also its own derivative in n.
    log_tail, log_tail_n = log_cm + power - 0.5 * log_base, log_cm_n + power
    small = np.exp(log_tail)
    large = 1 - small
    # T changes as its tail does where y < 0, and oppositely elsewhere.
    share = np.where(is_low, 1.0, -small / large)
    by_y = np.abs(share) * np.exp(log_c - log_cm) * per_root
    return StudentAt(
        log_cdf=np.where(is_low, log_tail, np.log(large)),
        cdf=np.where(is_low, small, large),
        above=np.where(is_low, large, small),
        y=by_y,
        n=share * log_tail_n,
        y_y=by_y * (-(nu + 2) * y * per_base),
        y_n=by_y * (log_c_n + power),
        n_n=share * (log_tail_n * log_tail_n + log_cm_nn + power),
    )


def log_tail_at(y: Array, log_base: Array, tail: Tail) -> Array:
    """Return log T(-|y|) alone, given `log_base` = log(1 + y^2)."""
    (log_cm,) = _polynomials(tail.series[:1], tail.stretch, np.abs(y) / np.sqrt(1 + y * y))
    return log_cm - (tail.nu + 1) / 2 * log_base
