"""The random storms of which a max-stable process is the highest.

Each storm is a size times a random *profile* Y, or spectral function, with mean 1 at every place.
The simulators need the profile *as seen from a place k*. That is Y / Y(k), with the law of Y
weighted by Y(k), and so it is 1 at k.

In every model here the profile comes from a Gaussian field W. Seen from k, it depends on W only
through the *residuals* W(s) - slope(k, s) W(k), which the weighting leaves alone, and on at most
one more random number, its *radius*.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._typing import Array
from .normal import eigen_factor


class Storms(ABC):
    """The law of the profiles at some places.

    `covariance` is that of W, and `slope` is as in the module's docstring. `separation` grows as
    two places become less alike. All are (places, places).
    """

    covariance: Array
    slope: Array
    separation: Array

    @property
    def n_places(self) -> int:
        return len(self.covariance)

    @cached_property
    def factor(self) -> Array:
        return eigen_factor(self.covariance)

    @abstractmethod
    def radii(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the radii of `count` storms, (count, 1)."""

    @abstractmethod
    def profiles(self, residuals: Array, radii: Array, separation: Array) -> Array:
        """Return the profiles, given each place's residual and its separation from k."""

    def draw(self, seen_from: Array, rng: np.random.Generator) -> Array:
        """Draw a profile as seen from each of the places listed, (draws, places)."""
        count = len(seen_from)
        field = rng.normal(size=(count, len(self.factor))) @ self.factor
        residuals = field - self.slope[seen_from] * field[np.arange(count), seen_from, None]
        return self.profiles(residuals, self.radii(count, rng), self.separation[seen_from])


class LogGaussianStorms(Storms):
    """The storms of the Hüsler-Reiss law, whose separation is a^2 = var(W(s) - W(s')).

    Seen from k, the profile at s is exp(W(s) - W(k) - a^2(s, k) / 2). Any centred Gaussian W with
    this variogram serves. We take the one that is 0 at the first place, whose covariance is (a^2(s,
    first) + a^2(s', first) - a^2(s, s')) / 2.
    """

    def __init__(self, variogram: Array) -> None:
        self.separation, self.slope = variogram, np.broadcast_to(1.0, variogram.shape)
        self.covariance = (variogram[0] + variogram[0][:, None] - variogram) / 2

    def radii(self, count: int, rng: np.random.Generator) -> Array:
        """Return ones, since these storms have no radius."""
        return np.ones((count, 1))

    def profiles(self, residuals: Array, radii: Array, separation: Array) -> Array:
        return np.exp(residuals - separation / 2)


class PowerStorms(Storms):
    """The storms of the extremal-t law, whose separation is 1 - rho for the correlation rho of W.

    The profile is proportional to max(W, 0)^nu. Weighting by Y(k) gives W(k), the radius, the chi
    law on nu + 1 degrees of freedom. So, seen from k, the profile at s is max(rho(s, k) +
    residual(s) / radius, 0)^nu. Schlather's model has nu = 1, and its radius has Rayleigh's law.
    """

    def __init__(self, gap: Array, nu: float) -> None:
        self.separation, self.nu = gap, nu
        self.covariance = self.slope = 1 - gap

    def radii(self, count: int, rng: np.random.Generator) -> Array:
        if self.nu == 1:
            return rng.rayleigh(size=(count, 1))
        return np.sqrt(rng.chisquare(self.nu + 1, size=(count, 1)))

    def profiles(self, residuals: Array, radii: Array, separation: Array) -> Array:
        return np.maximum(1 - separation + residuals / radii, 0) ** self.nu
