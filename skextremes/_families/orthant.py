"""The chance that two normal or Student values both pass their limits.

With the limits a and b, the chance grows with the correlation rho at the rate of Plackett's
formula, which Genz (2004) extends to Student's law. Write rho = -cos(2 phi). Then

    P = P0 + (1 / pi) times the integral over phi of g(Q),
    Q = (a + b)^2 / (4 sin^2 phi) + (a - b)^2 / (4 cos^2 phi),

from phi = 0, where the correlation is -1 and the chance is P0. g(Q) is exp(-Q / 2) for the normal
law, and (1 + Q / df)^(-df / 2) for Student's. No term is negative, so a tiny chance keeps its
digits.
"""

import numpy as np
from scipy import special

from .._typing import Array
from .quadrature import NODES, WEIGHTS

#: The least angle, which keeps Q defined where a stretch of the integral has no length.
_LEAST_ANGLE = 1e-30


def both_above(a: Array, b: Array, rho: Array, df: Array | None = None) -> Array:
    """Return P(s1 > a and s2 > b). The arguments broadcast, and a `df` of None is the normal law.

    Far in the tail g(Q) has a narrow peak. The integral is cut in two there, since the quadrature
    has most of its nodes near its ends.
    """
    half_sum, half_gap = np.abs(a + b) / 2, np.abs(a - b) / 2
    end = np.arccos(-rho) / 2
    peak = np.minimum(np.arctan2(np.sqrt(half_sum), np.sqrt(half_gap)), end)
    starts, lengths = np.array([0 * peak, peak]), np.array([peak, end - peak])
    angle = np.maximum(starts[..., None] + lengths[..., None] * NODES, _LEAST_ANGLE)
    square = (half_sum[..., None] / np.sin(angle)) ** 2 + (half_gap[..., None] / np.cos(angle)) ** 2
    higher, lower = np.maximum(a, b), np.minimum(a, b)
    if df is None:
        rate, opposed = np.exp(-square / 2), special.ndtr(-higher) - special.ndtr(lower)
    else:
        rate = np.exp(-df[..., None] / 2 * np.log1p(square / df[..., None]))
        opposed = special.stdtr(df, -higher) - special.stdtr(df, lower)
    return np.maximum(opposed, 0.0) + (lengths * (rate @ WEIGHTS)).sum(axis=0) / np.pi
