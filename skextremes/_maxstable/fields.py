"""The joint law of some places, on the standard Gumbel scale, and what can be asked of it.

A field is either the highest of many storms or a Gaussian one. Each question has its own method for
the two kinds, which `simulate`, `conditional` and `rare` hold.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._families.gaussian_pair import gumbel_value, normal_score
from .._typing import Array
from . import conditional, rare
from .normal import NormalVectors, krige
from .simulate import Layers, place_by_place
from .storms import LogGaussianStorms, Storms

#: A place whose level has a lower Gumbel value than this fails to pass it once in 4e15 blocks.
_ALWAYS_PASSED = -3.6


class RandomField(ABC):
    """The joint law of the Gumbel values of some places in one block."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw exact fields, (count, places)."""

    def draw_plainly(self, count: int, rng: np.random.Generator) -> Array:
        """Draw as `draw` does, by a method whose draws for a seed are the same in every release."""
        return self.draw(count, rng)

    @abstractmethod
    def draw_given(self, known: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw the later places, (count, later places), given the values `known` at the first."""

    @abstractmethod
    def weighted_draws(
        self, shares: Array, chance: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw `count` fields, many of them high, with weights that undo that preference.

        They serve events of about this `chance` in a mean of the places with these `shares`.
        """

    @abstractmethod
    def _chances(self, x: Array, at_least: Array, count: int, rng: np.random.Generator) -> Array:
        """Do the work of `chances`, for events that are neither certain nor impossible."""

    def chances(self, x: Array, at_least: Array, count: int, rng: np.random.Generator) -> Array:
        """Estimate the chance that `at_least` so many places pass their Gumbel values x.

        x is -inf or inf for a level that is always or never passed. The estimate comes from `count`
        simulated blocks, and is unbiased but for terms of the order 1 / `count`.
        """
        x = np.where(x < _ALWAYS_PASSED, -np.inf, x)
        chances = (at_least <= np.isneginf(x).sum()).astype(float)
        if (is_open := (chances == 0) & (at_least <= (x < np.inf).sum())).any():
            chances[is_open] = self._chances(x, at_least[is_open], count, rng)
        return np.minimum(chances, 1.0)


class StormField(RandomField):
    """A max-stable field."""

    def __init__(self, storms: Storms) -> None:
        self.storms = storms

    @cached_property
    def layers(self) -> Layers:
        return Layers(self.storms)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.log(self.layers.draw(count, rng))

    def draw_plainly(self, count: int, rng: np.random.Generator) -> Array:
        return np.log(place_by_place(self.storms, count, rng))

    def draw_given(self, known: Array, count: int, rng: np.random.Generator) -> Array:
        assert isinstance(self.storms, LogGaussianStorms)
        fields = conditional.extremal_storms(self.storms.separation, known, count, rng)
        ceiling = np.r_[np.exp(known), np.full(self.storms.n_places - len(known), np.inf)]
        return np.log(self.layers.complete(np.exp(fields), ceiling, rng)[:, len(known) :])

    def weighted_draws(
        self, shares: Array, chance: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        return rare.with_a_highest_storm(self.layers, chance, count, rng)

    def _chances(self, x: Array, at_least: Array, count: int, rng: np.random.Generator) -> Array:
        return rare.storm_by_storm(self.storms, np.exp(-x), at_least, count, rng)


class GaussianField(RandomField):
    """A field whose normal scores have a joint normal law, with this correlation matrix."""

    def __init__(self, correlation: Array) -> None:
        self.correlation = correlation

    @cached_property
    def scores(self) -> NormalVectors:
        return NormalVectors(self.correlation)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return gumbel_value(self.scores.draw(count, rng))

    def draw_given(self, known: Array, count: int, rng: np.random.Generator) -> Array:
        weights, covariance = krige(self.correlation, len(known))
        mean = normal_score(known) @ weights
        return gumbel_value(mean + NormalVectors(covariance).draw(count, rng))

    def weighted_draws(
        self, shares: Array, chance: float, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        free = self.scores.draw(count, rng)
        scores, weights = rare.shifted(free, self.correlation, shares, chance, rng)
        return gumbel_value(scores), weights

    def _chances(self, x: Array, at_least: Array, count: int, rng: np.random.Generator) -> Array:
        with np.errstate(invalid="ignore"):
            lines = rare.LineSampler(self.scores, self.correlation, normal_score(x))
        return np.array([lines.chance(k, count, rng) for k in at_least])
