"""Simulation that keeps its relative accuracy where an event is far too rare to be met by chance.

There are two questions, each with a method for storms and one for a Gaussian field: how many places
pass their levels, and how high their weighted mean rises. All four combine standard devices,
importance sampling and splitting, in ways that are our own.
"""

import numpy as np
from scipy import optimize, special

from .._typing import Array
from .normal import NormalVectors
from .simulate import Layers
from .storms import Storms

#: Blocks that have yet to reach the event are kept in up to this many classes of progress.
_CLASSES = 16
#: Storms are added until further ones could raise no chance by this share.
_NEGLIGIBLE_SHARE = 1e-4
#: An exact field costs about as much as this many storms, so it lies under this many highest ones.
_STORMS_PER_FIELD = 10
#: The highest storm is spread evenly in log size, up to this many times a place's level.
_HIGHEST = 10.0
#: The shifts of a Gaussian field along its mean, as shares of the normal quantile of the event.
_SHIFTS = np.linspace(0, 1, 5)
#: The share of draws that are instead shifted toward a single place.
_TO_ONE_PLACE = 1 / 4
#: Each stage of tempering keeps this share of the effective sample, as is usual, and is followed by
#: this many moves, whose length is tuned toward this share of acceptances.
_KEPT, _MOVES, _ACCEPTED = 0.5, 8, 0.35
#: Tempering gives up after this many stages, by when the chance is below about 1e-100.
_MOST_STAGES = 200
#: The deviation of a common factor that is too small to change any chance.
_SLIGHT = 1e-3


def _resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` positions drawn systematically, in proportion to the weights."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + rng.random()) * (total[-1] / count))


def storm_by_storm(
    storms: Storms, rates: Array, at_least: Array, count: int, rng: np.random.Generator
) -> Array:
    """Estimate the chance that `at_least` so many places of a max-stable field pass their levels.

    Storms pass the level of a place at its entry of `rates`, which is infinite if it is always
    passed. Those that pass any level are Poisson in number, with some mean V. So the chance is

        sum over m of  P(Poisson(V) >= m) P(the m-th storm is the one that completes the event).

    `count` blocks each gain one storm at a time. In between they are resampled, so that blocks that
    have come far stay as numerous as those that have not, under smaller weights.
    """
    is_certain = np.isinf(rates)
    rates = np.where(is_certain, 0.0, rates)
    floods, intensity = _flooding_storms(storms, rates, count, rng)
    V, surprise = intensity.sum(), -np.log(-np.expm1(-np.where(rates > 0, rates, np.inf)))
    flooded, weight = np.tile(is_certain, (count, 1)), np.full(count, 1 / count)
    before, chances, m = flooded.sum(axis=1), np.zeros(len(at_least)), 0
    while True:
        drawn = rng.permutation(count)
        flooded |= floods[drawn]
        weight, after = weight * (count * intensity[drawn] / V), flooded.sum(axis=1)
        completes = (before < at_least[:, None]) & (after >= at_least[:, None])
        chances += special.pdtrc(m, V) * (completes @ weight)
        left, m = np.flatnonzero(after < at_least.max()), m + 1
        if weight[left].sum() * special.pdtrc(m, V) <= _NEGLIGIBLE_SHARE * chances.min():
            return chances
        kept, weight = _evenly(flooded[left] @ surprise, weight[left], count, rng)
        flooded, before = flooded[left[kept]], after[left[kept]]


def _flooding_storms(
    storms: Storms, rates: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw storms that pass some level. Return where each does, and the intensity it stands for.

    Each is drawn given that it passes the level of one place, and all places are chosen equally
    often. It could have been drawn through any place that it floods, which its intensity allows
    for.
    """
    places = np.flatnonzero(rates)
    through = places[_resample(np.ones(len(places)), count, rng)]
    arrival = rates[through] * rng.random(count)
    floods = storms.draw(through, rng) * rates > arrival[:, None]
    return floods, len(places) / count / (floods[:, places] @ (1 / rates[places]))


def _evenly(
    progress: Array, weight: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Resample so that each class of `progress` gets as many blocks. Return them with weights."""
    edges = np.linspace(progress.min(), progress.max(), _CLASSES + 1)[1:-1]
    number = np.searchsorted(edges, progress)
    totals = np.bincount(number, weight)
    order = np.argsort(number, kind="stable")
    order = order[weight[order] > 0]
    kept = order[_resample(weight[order] / totals[number[order]], count, rng)]
    return kept, totals[number[kept]] * np.count_nonzero(totals) / count


def with_a_highest_storm(
    layers: Layers, chance: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return weighted max-stable fields, on the Gumbel scale, many of which hold a rare storm.

    A field is its highest storm laid over all the others. By Mecke's formula those others are an
    ordinary field Z, and the storm is any whose peak passes max Z. Peaks of 1 / a arrive uniformly
    in a, and we draw a with a density proportional to 1 / (a + c), for a small c. The storm's
    profile Y is seen from a random one of N places, and so has the weight N max(Y) / sum(Y).
    """
    n_places = layers.storms.n_places
    under = layers.draw(-(-count // _STORMS_PER_FIELD), rng)[np.arange(count) // _STORMS_PER_FIELD]
    profile = layers.storms.draw(rng.integers(n_places, size=count), rng)
    profile /= profile.max(axis=1, keepdims=True)
    c = chance / _HIGHEST
    span = np.log1p(1 / (c * under.max(axis=1)))
    arrival = c * np.expm1(span * (rng.permutation(count) + rng.random(count)) / count)
    weights = (arrival + c) * span * n_places / profile.sum(axis=1)
    return np.log(np.maximum(under, profile / arrival[:, None])), weights


def shifted(
    free: Array, correlation: Array, shares: Array, chance: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Shift Gaussian fields toward a high weighted mean, and return them with their weights.

    Most are shifted along the weighted mean of the scores. With a heavy tail the mean of the values
    may instead be raised by one place alone, so the others are shifted toward a random place. A
    shift of u along a standard normal variable W multiplies the density by exp(u W - u^2 / 2).
    """
    count, n_places = free.shape
    deviation = np.sqrt(shares @ correlation @ shares)
    steps = _SHIFTS * max(-special.ndtri(chance), 0.0)
    step_of_one = max(-special.ndtri(chance / n_places), 0.0)
    to_one = rng.random(count) < _TO_ONE_PLACE
    along_mean = rng.choice(steps, count)[:, None] * (correlation @ shares / deviation)
    toward_one = step_of_one * correlation[rng.choice(n_places, count, p=shares)]
    scores = free + np.where(to_one[:, None], toward_one, along_mean)
    mean = scores @ shares / deviation
    by_mean = np.exp(mean[:, None] * steps - steps**2 / 2).mean(axis=1)
    by_one = np.exp(step_of_one * scores - step_of_one**2 / 2) @ shares
    return scores, 1 / ((1 - _TO_ONE_PLACE) * by_mean + _TO_ONE_PLACE * by_one)


class LineSampler:
    """The chance that so many places of a Gaussian field pass the normal scores `levels`.

    The field is R + t v, where t is the standardised sum of its scores and R is independent of t.
    All entries of v are positive, so given R, k places pass their levels once t passes the k-th
    smallest of (levels - R) / v. That has a normal tail probability p(R), and the chance is its
    mean.
    """

    def __init__(self, scores: NormalVectors, correlation: Array, levels: Array) -> None:
        self.scores, self.levels = scores, levels
        is_open = np.isfinite(levels)
        self.to_t = is_open / np.sqrt(is_open @ correlation @ is_open.astype(float))
        self.v = correlation @ self.to_t
        if not self.v.min() > _SLIGHT:
            # Some correlations are negative, so t is a slight factor that is added to the field.
            self.to_t, self.v = np.zeros(len(levels)), np.full(len(levels), _SLIGHT)

    def _draw_rest(self, count: int, rng: np.random.Generator) -> Array:
        field = self.scores.draw(count, rng)
        return field - (field @ self.to_t)[:, None] * self.v

    def _log_p(self, rest: Array, k: int) -> Array:
        return special.log_ndtr(-np.partition((self.levels - rest) / self.v, k - 1)[:, k - 1])

    def chance(self, k: int, count: int, rng: np.random.Generator) -> float:
        """Return the mean of p(R), by tempering (Del Moral, Doucet and Jasra 2006).

        If a few draws of R would carry that mean, they are led in stages toward those that matter.
        A stage weights them by a power of p, resamples them, and moves each by Metropolis steps.
        """
        rest = self._draw_rest(count, rng)
        log_p, log_chance, power, step = self._log_p(rest, k), 0.0, 0.0, 0.5
        for _ in range(_MOST_STAGES):
            rise = _longest_rise(log_p - log_p.max(), 1 - power)
            weights = np.exp(rise * (log_p - log_p.max()))
            log_chance += rise * log_p.max() + np.log(weights.mean())
            if rise == 1 - power:
                return float(np.exp(log_chance))
            kept, power = _resample(weights, count, rng), power + rise
            rest, log_p = rest[kept], log_p[kept]
            for _ in range(_MOVES):
                # This proposal keeps the normal law of R, so only p decides whether it is taken.
                proposal = np.sqrt(1 - step**2) * rest + step * self._draw_rest(count, rng)
                new = self._log_p(proposal, k)
                taken = power * (new - log_p) > -rng.exponential(size=count)
                rest[taken], log_p[taken] = proposal[taken], new[taken]
                step = min(step * np.exp(2 * (taken.mean() - _ACCEPTED)), 1.0)
        return 0.0


def _longest_rise(log_p: Array, most: float) -> float:
    """Return the highest power of p, up to `most`, whose weights keep enough effective draws."""

    def spare(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * log_p)
        return float(weights.mean() ** 2 / (weights**2).mean() - _KEPT)

    if spare(np.log(most)) >= 0:
        return most
    # At this power every weight is above exp(-1/2), which keeps enough.
    least = np.log(-0.5 / log_p.min())
    return float(np.exp(optimize.brentq(spare, least, np.log(most), xtol=0.05)))
