"""The log copula density of the Hüsler-Reiss law, with derivatives worked by hand for speed.

One number a > 0 sets the dependence: 0 is equality and infinity is independence. With

    w = a/2 + (x2 - x1)/a   and   v = a/2 - (x2 - x1)/a,

V = Phi(w)/z1 + Phi(v)/z2 (Hakim, Warsito and Yasin 2021, Eq. 2.7; their density, Eq. 2.8, is
misprinted). Since phi(w) exp(-x1) = phi(v) exp(-x2), the formula in `log_copula.py` reduces to

    log c = U + log(A + B),
    U = (1 - Phi(w)) exp(-x1) + (1 - Phi(v)) exp(-x2),
    A = Phi(w) Phi(v),
    B = exp(x2) phi(w) / a.

A belongs to the two maxima coming from separate storms, and B to their coming from the same one.

Derivatives are taken in t = log a, the mean m = (x1 + x2)/2 and the difference d = x2 - x1.
Suffixes are partial derivatives. Neither w nor v depends on m, and

    w_d = 1/a,   v_d = -1/a,   w_t = v,   v_t = w.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Array, Numbers
from .elementary import (
    choose,
    exp,
    log,
    log_normal_cdf,
    log_normal_pdf,
    normal_cdf,
    tail_ratio,
)
from .log_copula import LogCopula

#: Single-precision constants, so that arithmetic with them keeps the precision of the data.
_ZERO, _ONE = np.float32(0), np.float32(1)


class _NormalAt(NamedTuple):
    """The standard normal law at the point q, which is w or v.

    `above` is 1 - Phi(q). `slope` is the first derivative of log Phi, phi / Phi, and `curvature` is
    the second, -slope (q + slope).
    """

    q: Numbers
    above: Numbers
    pdf: Numbers
    log_pdf: Numbers
    log_cdf: Numbers
    slope: Numbers
    curvature: Numbers


class _LogTerm(NamedTuple):
    """log A or log B, with its partial derivatives in d and t."""

    value: Numbers
    d: Numbers
    t: Numbers
    d_d: Numbers
    d_t: Numbers
    t_t: Numbers


def log_copula(x1: Numbers, x2: Numbers, per_z1: Numbers, per_z2: Numbers, t: Numbers) -> LogCopula:
    """Return log c = U + log(A + B) with its derivatives, at t = log a.

    `per_z1` and `per_z2` are exp(-x1) and exp(-x2).
    """
    a = exp(t)
    d_over_a = (x2 - x1) * (1 / a)
    w, v = _normal_at(a / 2 + d_over_a), _normal_at(a / 2 - d_over_a)
    log_sum = _log_sum(_separate_storms(w, v, a), _same_storm(w, v, a, d_over_a, x2 - t))
    return _plus_u(log_sum, w, v, a, per_z1, per_z2)


def censored_log_copula(x1: Array, x2: Array, t: Array, passes: Array) -> LogCopula:
    """Return the log of the copula, differentiated in each value that `passes` its threshold.

    The two entries of `passes` are 1 or 0. A value that does not pass takes its own factor out of
    A, makes B zero, and takes its exp(-x) from U. The derivatives in such a value are not needed,
    and are not correct.
    """
    (first, second), a, per_z1, per_z2 = passes, np.exp(t), np.exp(-x1), np.exp(-x2)
    d_over_a = (x2 - x1) * (1 / a)
    w, v = _normal_at(a / 2 + d_over_a), _normal_at(a / 2 - d_over_a)
    of_w, of_v = (
        at._replace(log_cdf=d * at.log_cdf, slope=d * at.slope, curvature=d * at.curvature)
        for at, d in ((w, first), (v, second))
    )
    same_storm = _same_storm(w, v, a, d_over_a, np.where(first * second, x2 - t, -np.inf))
    c = _plus_u(_log_sum(_separate_storms(of_w, of_v, a), same_storm), w, v, a, per_z1, per_z2)
    return c._replace(value=c.value - (1 - first) * per_z1 - (1 - second) * per_z2)


def _plus_u(
    log_sum: LogCopula, w: _NormalAt, v: _NormalAt, a: Numbers, per_z1: Numbers, per_z2: Numbers
) -> LogCopula:
    """Add U and its derivatives to those of log(A + B).

    With k = phi(w) exp(-x1), and u1 and u2 the two terms of U,

        U_x1 = -u1            U_x2 = -u2            U_t = -k a
        U_x1,x1 = u1 - k/a    U_x2,x2 = u2 - k/a    U_x1,x2 = k/a
        U_x1,t = k v          U_x2,t = k w          U_t,t = -k a (1 - w v).
    """
    u1, u2 = w.above * per_z1, v.above * per_z2
    k = w.pdf * per_z1
    k_times_a, k_over_a = k * a, k * (1 / a)
    return LogCopula(
        value=log_sum.value + u1 + u2,
        x1=log_sum.x1 - u1,
        x2=log_sum.x2 - u2,
        t=log_sum.t - k_times_a,
        x1_x1=log_sum.x1_x1 + u1 - k_over_a,
        x1_x2=log_sum.x1_x2 + k_over_a,
        x1_t=log_sum.x1_t + k * v.q,
        x2_x2=log_sum.x2_x2 + u2 - k_over_a,
        x2_t=log_sum.x2_t + k * w.q,
        t_t=log_sum.t_t - k_times_a * (1 - w.q * v.q),
    )


def _normal_at(q: Numbers) -> _NormalAt:
    log_pdf = log_normal_pdf(q)
    pdf, cdf = exp(log_pdf), normal_cdf(q)
    log_cdf, slope = log_normal_cdf(q, pdf, cdf)
    return _NormalAt(q, 1 - cdf, pdf, log_pdf, log_cdf, slope, curvature=-slope * (q + slope))


def _separate_storms(w: _NormalAt, v: _NormalAt, a: Numbers) -> _LogTerm:
    """Return log A = log Phi(w) + log Phi(v), with derivatives by the chain rule in w and v."""
    per_a = 1 / a
    by_d = (w.slope - v.slope) * per_a
    # The derivatives in t of the two slopes.
    w_slope_t, v_slope_t = w.curvature * v.q, v.curvature * w.q
    return _LogTerm(
        value=w.log_cdf + v.log_cdf,
        d=by_d,
        t=w.slope * v.q + v.slope * w.q,
        d_d=(w.curvature + v.curvature) * (per_a * per_a),
        d_t=(w_slope_t - v_slope_t) * per_a - by_d,
        t_t=(w_slope_t + v.slope) * v.q + (v_slope_t + w.slope) * w.q,
    )


def _same_storm(
    w: _NormalAt, v: _NormalAt, a: Numbers, d_over_a: Numbers, x2_less_t: Numbers
) -> _LogTerm:
    """Return log B = log phi(w) + x2 - t = m - a^2/8 - d^2 / (2 a^2) - t - log(2 pi)/2.

    The derivatives in t use  w v = a^2/4 - d^2/a^2  and  w^2 + v^2 = a^2/2 + 2 d^2/a^2.
    """
    by_d = d_over_a * (-1 / a)
    return _LogTerm(
        value=w.log_pdf + x2_less_t,
        d=by_d,
        t=-1 - w.q * v.q,
        d_d=-1 / (a * a),
        d_t=-2 * by_d,
        t_t=-(w.q * w.q + v.q * v.q),
    )


def _log_sum(log_a: _LogTerm, log_b: _LogTerm) -> LogCopula:
    """Return L = log(A + B) from log A and log B, since A and B themselves can underflow.

    With the shares p = A / (A + B) and q = B / (A + B), and the log ratio r = log A - log B,

        L_i = (log B)_i + p r_i,
        L_ij = p (log A)_ij + q (log B)_ij + p q r_i r_j.

    The only derivatives in m that are not zero are (log B)_m = 1 and r_m = -1. At the end,
    D_x1 = D_m / 2 - D_d and D_x2 = D_m / 2 + D_d.
    """
    value, p, q = _log_sum_and_shares(log_a.value, log_b.value)
    r_d, r_t = log_a.d - log_b.d, log_a.t - log_b.t
    pq = p * q
    pq_r_d, pq_r_t = pq * r_d, pq * r_t

    l_d = log_b.d + p * r_d
    l_dd = p * log_a.d_d + q * log_b.d_d + pq_r_d * r_d
    l_dt = p * log_a.d_t + q * log_b.d_t + pq_r_d * r_t
    half_l_m, quarter_l_mm, l_md, half_l_mt = 0.5 * q, 0.25 * pq, -pq_r_d, -0.5 * pq_r_t
    return LogCopula(
        value=value,
        x1=half_l_m - l_d,
        x2=half_l_m + l_d,
        t=log_b.t + p * r_t,
        x1_x1=quarter_l_mm + l_dd - l_md,
        x1_x2=quarter_l_mm - l_dd,
        x1_t=half_l_mt - l_dt,
        x2_x2=quarter_l_mm + l_dd + l_md,
        x2_t=half_l_mt + l_dt,
        t_t=p * log_a.t_t + q * log_b.t_t + pq_r_t * r_t,
    )


def _log_sum_and_shares(log_a: Numbers, log_b: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Return log(A + B), A / (A + B) and B / (A + B), computed relative to the larger term."""
    lesser, a_is_larger = exp(-abs(log_a - log_b)), log_a > log_b
    of_larger = 1 / (1 + lesser)
    of_lesser = lesser * of_larger
    return (
        choose(a_is_larger, log_a, log_b) - log(of_larger),
        choose(a_is_larger, of_larger, of_lesser),
        choose(a_is_larger, of_lesser, of_larger),
    )


def log_copula_values(x1: Array, x2: Array, each_a: Array) -> Iterator[Array]:
    """Yield log c without derivatives for each a in turn, in the precision of x1 and x2."""
    lower, d = np.minimum(x1, x2), np.abs(x2 - x1)
    per_z1, per_z2 = np.exp(-lower), np.exp(-lower - d)
    for a in each_a.tolist():
        yield log_copula_value(d, per_z1, per_z2, a / 2, 1 / a)


def log_copula_value(
    d: Numbers, per_z1: Numbers, per_z2: Numbers, half_a: Numbers, per_a: Numbers
) -> Numbers:
    """Return log c without derivatives, in single or double precision, given a / 2 and 1 / a.

    x1 must be the lower of the two values, which loses nothing since the law is symmetric. The
    other arguments are d = x2 - x1, exp(-x1) and exp(-x2). Then w > 0, and only Phi(v) can
    underflow. So where v < 0, phi(v) is taken out of both A and B = exp(x1) phi(v) / a:

        log(A + B) = log phi(v) + log(Phi(w) Phi(v) / phi(v) + exp(x1) / a).
    """
    w, v, z1 = half_a + d * per_a, half_a - d * per_a, _ONE / per_z1
    log_pdf_v, ratio_v, is_low = log_normal_pdf(v), tail_ratio(v), v < _ZERO
    pdf_v = exp(log_pdf_v)
    u1, tail_v = tail_ratio(w) * pdf_v * per_z2, ratio_v * pdf_v
    u2 = choose(is_low, _ONE - tail_v, tail_v) * per_z2
    separate_storms = (_ONE - u1 * z1) * choose(is_low, ratio_v, _ONE - tail_v)
    same_storm = z1 * per_a * choose(is_low, _ONE, pdf_v)
    return u1 + u2 + choose(is_low, log_pdf_v, _ZERO) + log(separate_storms + same_storm)


#: The functions that `_compiled/pairs.py` also compiles, which must stay plain arithmetic.
FORMULAS = (
    log_copula,
    log_copula_value,
    _plus_u,
    _normal_at,
    _separate_storms,
    _same_storm,
    _log_sum,
    _log_sum_and_shares,
)
