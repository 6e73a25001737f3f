"""The functions that shared formulas call. `_compiled.elementary` has each for a compiled loop."""

import numpy as np
from scipy import special

from .._typing import Numbers

#: Phi underflows near -38, so below this its logarithm is taken by the slower `log_ndtr`.
_FAR_LOWER_TAIL = -30.0


def exp(x: Numbers) -> Numbers:
    return np.exp(x)


def log(x: Numbers) -> Numbers:
    return np.log(x)


def larger(a: Numbers, b: Numbers) -> Numbers:
    return np.maximum(a, b)


def normal_cdf(q: Numbers) -> Numbers:
    """Phi(q)."""
    return special.ndtr(q)


def log_normal_cdf(q: Numbers, cdf: Numbers) -> Numbers:
    """log Phi(q), given Phi(q), which may have underflowed."""
    log_cdf = np.log(cdf)
    if q.min() < _FAR_LOWER_TAIL:
        far = q < _FAR_LOWER_TAIL
        log_cdf[far] = special.log_ndtr(q[far])
    return log_cdf


def mills_ratio(q: Numbers) -> Numbers:
    """Phi(q) / phi(q)."""
    return np.sqrt(np.pi / 2) * special.erfcx(q / -np.sqrt(2))
