"""Joint events: that many pass their levels, or that their mean is high."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._checks import show
from .._families.distribution import Distribution, rare_quantile, rarity
from .._parallel import slices
from .._typing import Array, VectorLike
from .scenes import Scene
from .simulate import CHUNK_VALUES

#: The errors of a level are taken at a chance within these limits, where the level is finite.
_CHANCES = 1e-9, 0.9
#: A level with a smaller chance than this takes weighted draws. A commoner one takes plain draws,
#: which cost more, and so are this share as many.
_RARE, _SHARE_OF_PLAIN = 0.15, 0.4


def read_counts(at_least: VectorLike, n_places: int) -> Array:
    """Check the user's numbers of places, and return them as a vector."""
    counts = np.atleast_1d(at_least)
    is_whole = counts.dtype.kind in "iu" and counts.ndim == 1 and counts.size
    if not is_whole or counts.min() < 1 or counts.max() > n_places:
        raise ValueError(
            f"at_least must be an integer from 1 to the {n_places} places in X; "
            f"got {show(at_least)}."
        )
    return counts.astype(np.intp)


class Event(ABC):
    """Some targets, each a function of a `Scene`. psi is a target on the scale of its errors."""

    n_targets: int

    @abstractmethod
    def simulate(self, scene: Scene, targets: Array, count: int, rng: np.random.Generator) -> Array:
        """Estimate the targets, in the user's units, from `count` simulated blocks."""

    @abstractmethod
    def place_chances(self, margins: Distribution) -> Array:
        """Return the chances, (any, places), at which the places' levels matter to the targets."""

    @abstractmethod
    def importance(self, margins: Distribution, chances: Array) -> Array:
        """Return a guess at how much a unit of each of those levels matters."""

    @abstractmethod
    def to_psi(self, values: Array) -> Array:
        """Return the targets on a scale that rises with the risk, and has nearly linear errors."""

    @abstractmethod
    def from_psi(self, psi: Array) -> Array:
        """Undo `to_psi`."""

    def slope(self, values: Array) -> Array:
        """Return the size of each target's derivative in its psi."""
        return np.ones(len(values))


@dataclass
class ManyExceed(Event):
    """The chances that `at_least` so many places pass their `levels`."""

    levels: Array
    at_least: Array

    def __post_init__(self) -> None:
        self.n_targets = len(self.at_least)

    def simulate(self, scene: Scene, targets: Array, count: int, rng: np.random.Generator) -> Array:
        x = self.to_psi(rarity(scene.margins, self.levels))
        return scene.field.chances(-x, self.at_least[targets], count, rng)

    def place_chances(self, margins: Distribution) -> Array:
        return np.clip(rarity(margins, self.levels), *_CHANCES)[None]

    def importance(self, margins: Distribution, chances: Array) -> Array:
        """Return one over the rise in each level that halves its chance."""
        return 1 / np.abs(rare_quantile(margins, chances / 2) - rare_quantile(margins, chances))

    def to_psi(self, values: Array) -> Array:
        """Return minus the Gumbel value that is passed with each chance."""
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-values))

    def from_psi(self, psi: Array) -> Array:
        return -np.expm1(-np.exp(psi))

    def slope(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(-(1 - values) * np.log1p(-values))


@dataclass
class HighMean(Event):
    """The levels that the mean of the places, with these `shares`, passes with these `chances`."""

    shares: Array
    chances: Array
    minima: bool

    def __post_init__(self) -> None:
        self.n_targets, self.sign = len(self.chances), -1 if self.minima else 1

    def to_psi(self, values: Array) -> Array:
        return self.sign * values

    def from_psi(self, psi: Array) -> Array:
        return self.sign * psi

    def simulate(self, scene: Scene, targets: Array, count: int, rng: np.random.Generator) -> Array:
        chances, levels = self.chances[targets], np.empty(len(targets))
        for is_rare in np.unique(chances < _RARE):
            own = (chances < _RARE) == is_rare
            size = count if is_rare else int(count * _SHARE_OF_PLAIN)
            levels[own] = self._quantiles(scene, chances[own], size, rng)
        return levels

    def _quantiles(
        self, scene: Scene, chances: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Return the levels of chances that are all rare, or all common."""
        sign, parts = self.sign, []
        for part in slices(count, CHUNK_VALUES // len(self.shares)):
            size = part.stop - part.start
            if chances.min() < _RARE:
                x, weights = scene.field.weighted_draws(self.shares, chances.min(), size, rng)
            else:
                x, weights = scene.field.draw(size, rng), np.ones(size)
            values = rare_quantile(scene.margins, -np.expm1(-np.exp(-x)))
            parts.append([sign * values @ self.shares, weights])
        means, weights = np.hstack(parts)
        order = np.argsort(-means)
        above = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        return sign * np.interp(np.log(chances), np.log(above), means[order])

    def place_chances(self, margins: Distribution) -> Array:
        """Return the rarest chance, and that of a median, since many places are then ordinary."""
        return np.outer([self.chances.min(), 0.5], np.ones(len(self.shares)))

    def importance(self, margins: Distribution, chances: Array) -> Array:
        return np.broadcast_to(self.shares, chances.shape)
