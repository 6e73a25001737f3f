"""The logistic law of a pair of extremes, with derivatives worked by hand for speed.

One number alpha sets the dependence: 0 is equality and 1 is independence. In the standard Gumbel
values x1 and x2, the copula is exp(-V), with

    V = (exp(-x1 / alpha) + exp(-x2 / alpha))^alpha.

Let r = 1 / alpha and y = r (x2 - x1), and let p = 1 / (1 + exp(-y)) and q = 1 - p be the shares of
the two terms in that sum. Suffixes are partial derivatives, and t is alpha.
"""

import numpy as np
from scipy import special

from .._typing import Array
from .log_copula import LogCopula


def censored_log_copula(x1: Array, x2: Array, alpha: Array, passes: Array) -> LogCopula:
    """Return the log of the copula, differentiated in each value that `passes` its threshold.

    With d1 and d2 the two entries of `passes`, which are 1 or 0, that is

        G + (1 - alpha) S + d1 exp(-x1) + d2 exp(-x2),
        G = -V + d1 d2 log(W / V),    W = V + r - 1,    S = d1 log p + d2 log q.

    G depends on x1 and x2 through L = log V, whose derivatives are

        L_x1 = -p    L_x2 = -q    L_t = -p log p - q log q,

    and whose Hessian is r p q times the outer product of (1, -1, y) with itself. S depends on all
    three variables through y, which has the derivatives -r (1, -1, y). The rest is the chain rule,
    with

        G_L = -V - d1 d2 (r - 1) / W    G_t = -d1 d2 r^2 / W
        S_y = d1 q - d2 p               S_yy = -(d1 + d2) p q.
    """
    (d1, d2), r = passes, 1 / alpha
    y = r * (x2 - x1)
    log_p = special.log_expit(y)
    log_q = log_p - y
    p, q = np.exp(log_p), np.exp(log_q)
    log_v, l_t = -x1 - alpha * log_p, -(p * log_p + q * log_q)

    v, both = np.exp(log_v), d1 * d2
    w = v + (r - 1)
    share, per_w = v / w, r * r / w
    g_t = -both * per_w
    g_l, g_lt = both * (share - 1) - v, -g_t * share
    g_ll = g_l + both * (1 - share * share)

    s, s_y = d1 * log_p + d2 * log_q, d1 * q - d2 * p
    # The factor of that outer product, from both L and S; and the slope of (1 - alpha) S in x2.
    curved = p * q * (r * g_l - (r * r - r) * (d1 + d2))
    apart, own1, own2 = (r - 1) * s_y, d1 * np.exp(-x1), d2 * np.exp(-x2)
    along, turned = g_ll * l_t + g_lt, curved * y + r * r * s_y
    return LogCopula(
        value=both * (np.log(w) - log_v) - v + (1 - alpha) * s + own1 + own2,
        x1=-g_l * p - apart - own1,
        x2=-g_l * q + apart - own2,
        t=g_l * l_t + g_t - s - apart * y,
        x1_x1=g_ll * p * p + curved + own1,
        x1_x2=g_ll * p * q - curved,
        x1_t=turned - along * p,
        x2_x2=g_ll * q * q + curved + own2,
        x2_t=-turned - along * q,
        t_t=(along + g_lt) * l_t + g_t * (per_w - 2 * r) + y * (turned + r * r * s_y),
    )
