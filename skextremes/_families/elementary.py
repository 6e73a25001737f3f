"""The functions that shared formulas call. `_compiled.elementary` has each for a compiled loop."""

import numpy as np
from scipy import special

from .._typing import Numbers
from .base import LOG_ROOT_2PI

#: Phi underflows near -38, so below this its logarithm is taken by the slower `log_ndtr`.
_FAR_LOWER_TAIL = -30.0


def exp(x: Numbers) -> Numbers:
    return np.exp(x)


def log(x: Numbers) -> Numbers:
    return np.log(x)


def choose(condition: Numbers, if_true: Numbers, if_false: Numbers) -> Numbers:
    return np.where(condition, if_true, if_false)


def log_normal_pdf(q: Numbers) -> Numbers:
    """log phi(q)."""
    return -0.5 * q * q - LOG_ROOT_2PI


def normal_cdf(q: Numbers) -> Numbers:
    """Phi(q)."""
    return special.ndtr(q)


def log_normal_cdf(q: Numbers, pdf: Numbers, cdf: Numbers) -> tuple[Numbers, Numbers]:
    """log Phi(q) and its slope phi / Phi, given phi(q) and Phi(q), which may have underflowed."""
    log_cdf, slope = np.log(cdf), pdf / cdf
    if q.min() < _FAR_LOWER_TAIL:
        far = q < _FAR_LOWER_TAIL
        log_cdf[far], slope[far] = special.log_ndtr(q[far]), 1 / tail_ratio(q[far])
    return log_cdf, slope


def tail_ratio(q: Numbers) -> Numbers:
    """Mills's ratio, Phi(-|q|) / phi(q)."""
    return np.sqrt(np.pi / 2) * special.erfcx(np.abs(q) / np.sqrt(2))
