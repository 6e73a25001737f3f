"""The floor that keeps `score` finite: a millionth of a Cauchy density fitted to training y.

It is this package's own rule. Without it one held-out value beyond a fitted bound would score minus
infinity, and decide a search alone.
"""

from typing import NamedTuple

import numpy as np

from .._data.observations import weighted_quantiles
from .._saving.plain import saved_as
from .._typing import Array

#: A row at the floor costs about 14, as a value 14 scales up a Gumbel tail would.
LOG_SHARE = float(np.log(1e-6))
_QUARTILES = np.array([0.25, 0.5, 0.75])


@saved_as("cauchy")
class Cauchy(NamedTuple):
    """The density g(y) = width / (pi (width^2 + (y - center)^2))."""

    center: float
    width: float

    @classmethod
    def of(cls, y: Array, weight: Array | None) -> "Cauchy":
        """On the median and half the interquartile range; or half the range, if that is zero."""
        lower, median, upper = weighted_quantiles(y, weight, _QUARTILES)
        return cls(float(median), float((upper - lower) / 2 or np.ptp(y) / 2 or 1.0))

    def logpdf(self, y: Array) -> Array:
        return np.log(self.width / np.pi) - 2 * np.log(np.hypot(y - self.center, self.width))

    def cdf(self, y: Array) -> Array:
        return np.arctan2(self.width, self.center - y) / np.pi

    def sf(self, y: Array) -> Array:
        return np.arctan2(self.width, y - self.center) / np.pi

    def ppf(self, p: Array) -> Array:
        return self.center + self.width * np.tan(np.pi * (p - 0.5))
