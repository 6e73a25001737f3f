"""The log copula density of the extremal-t law (Opitz 2013), with derivatives worked by hand.

Its variables are t = 1 - rho and n = log nu, for the correlation rho and nu degrees of freedom.
With s = (x2 - x1) / nu and k = (1 - rho^2)^-1/2, let T1 and T2 be the function T of `student.py` at

    y1 = k (exp(s) - rho)   and   y2 = k (exp(-s) - rho).

Then V = T1 / z1 + T2 / z2, and the formula in `_families/log_copula.py` becomes

    log c = U + log(A + B),
    U = (1 - T1) exp(-x1) + (1 - T2) exp(-x2),
    A = T1 T2,
    B = exp(m) (c k / nu) (2 k^2 G)^-(nu + 2)/2,   where G = cosh(s) - rho and m = (x1 + x2) / 2.

A belongs to the two maxima coming from separate storms, and B to their coming from the same one.
The constant c is that of Student's density, and 1 + y1^2 = 2 k^2 G exp(s).

Derivatives are first taken as if s were a variable of its own, beside x1, x2, t and n. Suffixes are
partial derivatives, and a *relative* derivative is one divided by its function.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._families.log_copula import LogCopula
from .._typing import Array
from .student import StudentAt, Tail, log_tail_at, student_at, tail_of

#: Below this s, y1^2 stays well within the range of single precision.
_SINGLE_PRECISION_BELOW = 20.0


class _Relative(NamedTuple):
    """The relative derivatives of T1, T2 or B in s, t and n."""

    s: Array
    t: Array
    n: Array
    s_s: Array
    s_t: Array
    s_n: Array
    t_t: Array
    t_n: Array
    n_n: Array


#: For each second derivative of a `_Relative` in turn, the positions of its two first derivatives.
_SECOND = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]


def log_copula(x1: Array, x2: Array, t: Array, nu: float) -> LogCopula:
    """Return log c with its derivatives.

    With the shares p = A / (A + B) and q = B / (A + B), the relative derivatives r of T1, u of T2
    and b of B, and L = log(A + B),

        L_i = p (r_i + u_i) + q b_i,
        L_ij = p (r_ij + u_ij + r_i u_j + r_j u_i) + q b_ij - L_i L_j.

    U adds -T1 exp(-x1) times each relative derivative of T1, and likewise for T2.
    """
    tail, s, k = tail_of(nu), (x2 - x1) / nu, (t * (2 - t)) ** -0.5
    up, down, cosh_less_one = _exponentials(s)
    G, y1, y2 = cosh_less_one + t, k * (up + t), k * (down + t)
    log_base = np.log(2 * k * k * G)
    T1, T2 = student_at(y1, log_base + s, tail), student_at(y2, log_base - s, tail)
    r, u = _through_y(T1, y1, k * (1 + up), 1, t, k), _through_y(T2, y2, k * (1 + down), -1, t, k)
    b = _same_storm(0.5 * (up - down) / G, (1 + cosh_less_one) / G, 1 / G, log_base, t, k, tail)

    log_a, log_b = T1.log_cdf + T2.log_cdf, _log_same_storm(x1, x2, log_base, k, tail)
    log_sum = _log_add(log_a, log_b)
    p, q = np.exp(log_a - log_sum), np.exp(log_b - log_sum)
    e1, e2 = np.exp(-x1), np.exp(-x2)
    u1, u2, v1, v2 = T1.above * e1, T2.above * e2, T1.cdf * e1, T2.cdf * e2

    L = [p * (r[i] + u[i]) + q * b[i] for i in range(3)]
    of_first, of_second = [v1 * r[i] for i in range(3)], [v2 * u[i] for i in range(3)]
    f_s, f_t, f_n = (L[i] - of_first[i] - of_second[i] for i in range(3))
    on_r, on_u = p - v1, p - v2
    f_ss, f_st, f_sn, f_tt, f_tn, f_nn = (
        on_r * r[ij] + on_u * u[ij] + q * b[ij] + p * (r[i] * u[j] + r[j] * u[i]) - L[i] * L[j]
        for ij, (i, j) in enumerate(_SECOND, 3)
    )
    # Apart from s, x1 and x2 enter only by exp(m) in B, and by the exponentials in U.
    half_q = 0.5 * q
    in_m, twice_in_m = [half_q * (b[i] - L[i]) for i in range(3)], 0.5 * half_q * p
    f_1s, f_1t, f_1n = (in_m[i] + of_first[i] for i in range(3))
    f_2s, f_2t, f_2n = (in_m[i] + of_second[i] for i in range(3))

    # The chain rule through s, which has s_x2 = -s_x1 = 1 / nu and s_n = -s.
    by_d, by_d_twice, by_d_t = f_s / nu, f_ss / nu**2, f_st / nu
    by_d_n, by_t_n = (f_sn - s * f_ss - f_s) / nu, f_tn - s * f_st
    return LogCopula(
        value=log_sum + u1 + u2,
        x1=half_q - u1 - by_d,
        x2=half_q - u2 + by_d,
        t=np.array([f_t, f_n - s * f_s]),
        x1_x1=twice_in_m + u1 + by_d_twice - 2 / nu * f_1s,
        x1_x2=twice_in_m - by_d_twice + (f_1s - f_2s) / nu,
        x1_t=np.array([f_1t - by_d_t, f_1n - s * f_1s - by_d_n]),
        x2_x2=twice_in_m + u2 + by_d_twice + 2 / nu * f_2s,
        x2_t=np.array([f_2t + by_d_t, f_2n - s * f_2s + by_d_n]),
        t_t=np.array([[f_tt, by_t_n], [by_t_n, f_nn + s * (s * f_ss - 2 * f_sn + f_s)]]),
    )


def _exponentials(s: Array) -> tuple[Array, Array, Array]:
    """Return exp(s) - 1, exp(-s) - 1 and cosh(s) - 1, which keep their digits for a small s."""
    up, down = np.expm1(s), np.expm1(-s)
    return up, down, -0.5 * up * down


def _log_add(first: Array, second: Array) -> Array:
    """Return `np.logaddexp`, in half its time."""
    return np.maximum(first, second) + np.log(1 + np.exp(-np.abs(first - second)))


def _through_y(T: StudentAt, y: Array, y_ss: Array, sign: int, t: Array, k: Array) -> _Relative:
    """Return the relative derivatives of T at y = k (exp(sign s) - 1 + t), by the chain rule.

    `y_ss` is k exp(sign s). The others follow from (log k)_t = -rho k^2.
    """
    log_k_t = (t - 1) * k * k
    y_s, y_t = sign * y_ss, k + log_k_t * y
    y_tt = 2 * k * log_k_t + (k * k + 3 * log_k_t**2) * y
    bend_t = T.y_y * y_t
    return _Relative(
        s=T.y * y_s,
        t=T.y * y_t,
        n=T.n,
        s_s=(T.y_y * y_ss + T.y) * y_ss,
        s_t=(bend_t + T.y * log_k_t) * y_s,
        s_n=T.y_n * y_s,
        t_t=bend_t * y_t + T.y * y_tt,
        t_n=T.y_n * y_t,
        n_n=T.n_n,
    )


def _log_same_storm(x1: Array, x2: Array, log_base: Array, k: Array, tail: Tail) -> Array:
    """Return log B, given `log_base` = log(2 k^2 G)."""
    of_pair = np.asarray(tail.log_c[0] + np.log(k / tail.nu), log_base.dtype)
    return 0.5 * (x1 + x2) - (tail.nu + 2) / 2 * log_base + of_pair


def _same_storm(
    G_s: Array, G_ss: Array, G_t: Array, log_base: Array, t: Array, k: Array, tail: Tail
) -> _Relative:
    """Return the relative derivatives of B, from those of G.

    Each second one is (log B)_ij + (log B)_i (log B)_j.
    """
    nu, (_, log_c_n, log_c_nn) = tail.nu, tail.log_c
    power, log_k_t = (nu + 2) / 2, (t - 1) * k * k
    log_k_tt, of_power = k * k + 2 * log_k_t**2, -nu / 2 * log_base
    by_s, by_t, by_n = -power * G_s, -power * G_t - (nu + 1) * log_k_t, of_power + (log_c_n - 1)
    return _Relative(
        s=by_s,
        t=by_t,
        n=by_n,
        s_s=by_s * (by_s - G_s) - power * G_ss,
        s_t=by_s * (by_t - G_t),
        s_n=by_s * by_n - nu / 2 * G_s,
        t_t=by_t * by_t + power * G_t * G_t - (nu + 1) * log_k_tt,
        t_n=by_t * by_n - nu / 2 * G_t - nu * log_k_t,
        n_n=by_n * by_n + of_power + log_c_nn,
    )


def log_copula_values(x1: Array, x2: Array, each_t: Array, nu: float) -> Iterator[Array]:
    """Yield log c without derivatives, for each t in turn.

    The law is symmetric, so x1 is taken to be the lower value. Then s >= 0 and y1 > 0. The values
    serve only to find a start, so they are in single precision, unless that could overflow.
    """
    real = np.float32 if np.abs(x2 - x1).max() < _SINGLE_PRECISION_BELOW * nu else np.float64
    x1, x2 = np.minimum(x1, x2).astype(real), np.maximum(x1, x2).astype(real)
    tail, s, e1, e2 = tail_of(nu), (x2 - x1) / nu, np.exp(-x1), np.exp(-x2)
    up, down, cosh_less_one = _exponentials(s)
    for t in each_t.tolist():
        k = (t * (2 - t)) ** -0.5
        log_base, y2 = np.log(2 * k * k * (cosh_less_one + t)), k * (down + t)
        above1 = np.exp(log_tail_at(k * (up + t), log_base + s, tail))
        log_tail2 = log_tail_at(y2, log_base - s, tail)
        tail2, is_low = np.exp(log_tail2), y2 < 0
        log_a = np.log((1 - above1) * np.where(is_low, 1.0, 1 - tail2)) + is_low * log_tail2
        log_sum = _log_add(log_a, _log_same_storm(x1, x2, log_base, k, tail))
        yield log_sum + above1 * e1 + np.where(is_low, 1 - tail2, tail2) * e2
