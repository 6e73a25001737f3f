"""The chance and the level of an event at several places, with limits from the fit's errors.

Both are found by simulation, so they have no derivatives. Their intervals are still those of
`SkewedIntervals`: the answer is worked out again at the delta-method limits of the coefficients, in
the direction in which it rises fastest. That direction comes from differences over one standard
error, a step so long that the noise of the simulation hardly matters.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import show
from .._families.distribution import Distribution, rare_quantile, rarity
from .._parallel import slices
from .._typing import Array, VectorLike
from .._uncertainty.intervals import IntervalColumns
from .scenes import Scene, Scenes
from .simulate import CHUNK_VALUES

#: The simulation is done in this many independent parts, whose spread gives its error.
PARTS = 10
#: With fewer blocks in a part, its bias would not be small beside its error.
FEWEST_IN_PART = 100
#: A difference takes this share of the simulated blocks, or the least number if that is more.
_SHARE_IN_DIFFERENCES, _LEAST_IN_DIFFERENCES = 1 / 5, 1000
#: The number of patterns in the errors of the places' levels that are followed, beside their mean.
_PATTERNS = 4
#: The number of random moves, each taken both ways, from which a median is found.
_RANDOM_MOVES = 8
#: A direction that adds less than this share to the earlier ones is left out.
_NEW_DIRECTION = 1e-6
#: The errors of a level are taken at a chance within these limits, where the level is finite.
_CHANCES = 1e-9, 0.9
#: A level with a smaller chance than this takes weighted draws. A commoner one takes plain draws,
#: which cost more, and so are this share as many.
_RARE, _SHARE_OF_PLAIN = 0.15, 0.4
#: Each part averages over this many draws of any unseen random effects, each taken both ways.
_EFFECT_DRAWS = 2
#: The step, in standard errors, of the differences that give the errors of the places' levels.
_SMALL_MOVE = 1e-4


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
    """Some targets, each a function psi of a `Scene` that rises with the risk."""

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

    def to_psi(self, values: Array) -> Array:
        """Return the targets on a scale on which their errors are nearly linear."""
        return values

    def from_psi(self, psi: Array) -> Array:
        return psi

    def slope(self, values: Array) -> Array:
        """Return the derivative of each target in its psi."""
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

    def __post_init__(self) -> None:
        self.n_targets = len(self.chances)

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
        sign, parts = -1 if scene.margins.minima else 1, []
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


@dataclass
class Simulation:
    """The estimates and limits of an event, from `count` blocks under one `seed`."""

    scenes: Scenes
    event: Event
    count: int
    seed: int

    def _in_parts(self, move: Array | None, targets: Array) -> Array:
        """Return the targets from each part of the simulation, (parts, targets)."""
        scene, rng = self.scenes.at(move), np.random.default_rng(self.seed)
        size = -(-self.count // PARTS)
        return np.array([self.event.simulate(scene, targets, size, rng) for _ in range(PARTS)])

    @cached_property
    def _parts(self) -> Array:
        """The estimate from each part. Several ungauged places get effects drawn at random.

        The average effect would make them all alike, when some lie higher and flood first.
        """
        targets, effects = np.arange(self.event.n_targets), self.scenes.unseen_effects
        if np.count_nonzero(effects.any(axis=(0, 1))) < 2:
            return self._in_parts(None, targets)
        field, rng = self.scenes.at(None).field, np.random.default_rng(self.seed)
        size, estimates = max(self.count // (2 * _EFFECT_DRAWS * PARTS), FEWEST_IN_PART), []
        for draw in rng.standard_normal((PARTS * _EFFECT_DRAWS, len(effects))):
            for change in (np.tensordot(sign * draw, effects, 1) for sign in (1, -1)):
                scene = Scene(self.scenes.changed_margins(change), field)
                estimates.append(self.event.simulate(scene, targets, size, rng))
        return np.reshape(estimates, (PARTS, 2 * _EFFECT_DRAWS, -1)).mean(axis=1)

    @property
    def estimate(self) -> Array:
        return self._parts.mean(axis=0)

    @property
    def monte_carlo_se(self) -> Array:
        return self._parts.std(axis=0, ddof=1) / np.sqrt(PARTS)

    def _psi(self, move: Array, targets: Array) -> Array:
        """Return a rough psi of the targets. The same seed makes differences less noisy."""
        size = max(int(self.count * _SHARE_IN_DIFFERENCES), _LEAST_IN_DIFFERENCES)
        rng = np.random.default_rng(self.seed)
        return self.event.to_psi(self.event.simulate(self.scenes.at(move), targets, size, rng))

    def _level_errors(self) -> Array:
        """Return how each move changes the places' levels, times their importance."""
        margins, size = self.scenes.margins_at(None), self.scenes.dependence_moves.shape[1]
        chances = self.event.place_chances(margins)
        moved = [
            rare_quantile(self.scenes.margins_at(m), chances) for m in _SMALL_MOVE * np.eye(size)
        ]
        changes = (np.array(moved) - rare_quantile(margins, chances)) / _SMALL_MOVE
        return (changes * self.event.importance(margins, chances)).reshape(size, -1).T

    def _directions(self, level_errors: Array) -> Array:
        """Return orthonormal moves, as rows, that between them hold nearly all of a target's error.

        They change the dependence, then the mean of the places' levels, and then the leading
        patterns among those levels. So their number does not grow with the size of the model.
        """
        known = _orthonormal(np.vstack([self.scenes.dependence_moves, level_errors.sum(axis=0)]))
        rest = level_errors - level_errors @ known.T @ known
        _, sizes, patterns = np.linalg.svd(rest, full_matrices=False)
        is_real = sizes > _NEW_DIRECTION * np.linalg.norm(level_errors)
        return np.vstack([known, patterns[is_real][:_PATTERNS]])

    def _bend(self, move: Array, target: Array) -> float:
        """Return how far psi shifts, at the median, when all the errors act at once after a move.

        Where each place has errors of its own, they do not cancel: the chance that all places flood
        follows the least likely one. If the truth were at this move, an estimate would be off by
        about this much.
        """
        errors = np.random.default_rng(self.seed).standard_normal((_RANDOM_MOVES, len(move)))
        moved = np.array([self._psi(move + error, target) for error in (*errors, *-errors)])
        center, is_finite = self._psi(move, target).item(), np.isfinite(moved)
        if not (np.isfinite(center) and is_finite.any()):
            return 0.0
        return abs(np.median(moved.clip(moved[is_finite].min(), moved[is_finite].max())) - center)

    def _gradients(self, directions: Array) -> Array:
        """Return the gradient of each target's psi in the moves, (targets, moves)."""
        targets, psi = np.arange(self.event.n_targets), self.event.to_psi(self.estimate)
        up, down = (
            np.array([self._psi(s * move, targets) for move in directions]) for s in (1, -1)
        )
        with np.errstate(invalid="ignore"):
            sides = np.array([up - psi, psi - down])
        # A chance can be exactly 0 or 1 on one side, which then counts as the steepest slope seen.
        steepest = np.where(np.isfinite(sides), np.abs(sides), 0.0).max(axis=(0, 1))
        return np.nan_to_num(sides.clip(-steepest, steepest)).mean(axis=0).T @ directions

    def _limits(self, guesses: Array, quantile: float, target: Array, is_bent: bool) -> Array:
        """Return one target's limits, at the best of some guesses at the direction of its error.

        They are widened if the target `is_bent`; see `_bend`.
        """
        moves = quantile * _unit(np.vstack([guesses, _unit(guesses).sum(axis=0)]))
        moves = np.vstack([moves, -moves])
        rough = np.array([self._psi(move, target).item() for move in moves])
        lowest, highest = moves[rough.argmin()], moves[rough.argmax()]
        ends = [
            *(self._in_parts(move, target).mean() for move in (lowest, highest)),
            *self.estimate[target],
        ]
        limits = np.array([min(ends), max(ends)])
        if not is_bent:
            return limits
        bend = self._bend(highest, target)
        return self.event.from_psi(self.event.to_psi(limits) + np.array([-bend, bend]))

    def columns(self, quantile: float) -> IntervalColumns:
        """Return the estimates, with limits at `quantile` standard errors of the coefficients."""
        estimate = self.estimate
        if not self.scenes.dependence_moves.size:
            return IntervalColumns(estimate, 0 * estimate, estimate, estimate, "delta")
        level_errors = self._level_errors()
        directions = self._directions(level_errors)
        gradients, is_bent = self._gradients(directions), len(directions) < directions.shape[1]
        # Near the end of a bounded tail the gradient misleads, and raising all levels does better.
        of_levels = [level_errors.sum(axis=0), _unit(level_errors).sum(axis=0)]
        lower, upper = np.transpose([
            self._limits(np.array([gradient, *of_levels]), quantile, np.array([target]), is_bent)
            for target, gradient in enumerate(gradients)
        ])  # fmt: skip
        # Where the parameters hardly matter, the simulation's own error must not be left out.
        noise = quantile * self.monte_carlo_se
        lower, upper = np.minimum(lower, estimate - noise), np.maximum(upper, estimate + noise)
        se = np.linalg.norm(gradients, axis=1) * self.event.slope(estimate)
        return IntervalColumns(estimate, se, lower, upper, "delta")


def _unit(rows: Array) -> Array:
    """Scale each row to the length 1, unless it is zero."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


def _orthonormal(rows: Array) -> Array:
    """Return orthonormal rows that span these, by Gram and Schmidt's method."""
    basis = np.empty((0, rows.shape[1]))
    for row in rows:
        new = row - row @ basis.T @ basis
        if np.linalg.norm(new) > _NEW_DIRECTION * np.linalg.norm(row):
            basis = np.vstack([basis, new / np.linalg.norm(new)])
    return basis
