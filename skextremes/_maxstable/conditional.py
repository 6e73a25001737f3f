"""The storms that made the known values of a field of log-Gaussian storms.

Given its values at some places, a max-stable field is the highest of two independent sets of storms
(Dombry, Éyi-Minko and Ribatet 2013). The *extremal* ones each *hit* at least one known value, and
stay under the others. The rest stay under all of them, and `Layers.complete` draws those.

Which places share a storm is itself random. The paper samples that by Gibbs's method, with weights
that are multivariate normal probabilities. We avoid those by keeping each extremal storm's values
at all the known places in the chain, as Neal's (2000) Algorithm 8 does for a mixture. Every draw
has a chain of its own, so the draws are independent.
"""

import numpy as np
from scipy import special

from .._families.elementary import log_normal_pdf
from .._parallel import slices
from .._typing import Array
from .._warnings import warn
from .normal import NormalVectors, krige
from .simulate import CHUNK_VALUES
from .storms import LogGaussianStorms

#: The sweeps over the known places in each chain: the first number, plus the chain's `slowness`. In
#: trials with 4 to 50 places and smoothnesses from 1 to 1.95, the number of storms had settled by
#: then. Beyond the second number the chain is cut short, with a warning.
_LEAST_SWEEPS, _MOST_SWEEPS = 30, 1000


def extremal_storms(variogram: Array, known: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw the log of the highest extremal storm at every place, (count, places).

    `known` holds the Gumbel values of the first places. The log of a storm, less its value at the
    first place, is normal with the mean -a^2 / 2, so it is kriged from the known places to the
    rest.
    """
    n_known, drift = len(known), -variogram[0] / 2
    weights, covariance = krige(LogGaussianStorms(variogram).covariance[1:, 1:], n_known - 1)
    noise, fields = NormalVectors(covariance), np.full((count, len(variogram)), -np.inf)
    fields[:, :n_known] = known
    for part in slices(count, CHUNK_VALUES // len(variogram)):
        chains = _Chains(variogram[:n_known, :n_known], known, part.stop - part.start)
        if (sweeps := _LEAST_SWEEPS + round(chains.slowness)) > _MOST_SWEEPS and not part.start:
            warn(
                f"The field is so smooth that draws given {n_known} places would take {sweeps:,} "
                f"sweeps to settle. They stop at {_MOST_SWEEPS:,}, and may vary too little. Give "
                "only the places nearest to X."
            )
        for _ in range(min(sweeps, _MOST_SWEEPS) if n_known > 1 else 0):
            for place in range(n_known):
                chains.update(place, rng)
        later = fields[part, n_known:]
        for storm, hits in zip(chains.storms.swapaxes(0, 1), chains.hits.T, strict=True):
            rows = np.flatnonzero(hits)
            first, centred = storm[rows, :1], storm[rows, 1:] - drift[1:n_known]
            mean = first + drift[n_known:] + (centred - first) @ weights
            later[rows] = np.maximum(later[rows], mean + noise.draw(len(rows), rng))
    return fields


class _Chains:
    """Independent Markov chains of the extremal storms at the known places.

    `storms`, (chains, slots, places), holds the logs of the storms. `owner`, (chains, places), is
    the slot of the storm that hits each place, and `hits` counts the places of each slot. A slot
    without any is empty.

    The intensity of a storm's logs l is proportional to exp(b'l - l'Q l / 2), for the `precision` Q
    and the `linear` term b. That is exp(-l_0) times the normal density of l - l_0.

    A chain moves one place at a time, which is slow where the others nearly fix its value. So
    `slowness` sums, over the places, the variance given the nearest divided by that given all.
    """

    def __init__(self, variogram: Array, known: Array, count: int) -> None:
        self.known, self.drift, n_known = known, -variogram / 2, len(known)
        covariance = LogGaussianStorms(variogram).covariance
        self.free = NormalVectors(covariance)
        differences = np.eye(n_known)[1:] - np.eye(n_known)[0]
        weighted = np.linalg.solve(covariance[1:, 1:], differences).T
        self.precision = weighted @ differences
        self.linear = weighted @ self.drift[0, 1:] - np.eye(n_known)[0]
        nearest = np.sort(variogram, axis=1)[:, min(1, n_known - 1)]
        self.slowness = float(nearest @ np.diag(self.precision))
        # At the start a single storm hits every place.
        self.storms = np.tile(known, (count, 1, 1))
        self.owner, self.hits = np.zeros((count, n_known), np.intp), np.full((count, 1), n_known)

    def update(self, j: int, rng: np.random.Generator) -> None:
        """Draw which storm hits place j, and the values of the other storms there.

        Given its other values, a storm's value at j is normal. It hits with a weight of that
        density over the chance of lying below. A new storm has the weight exp(-x_j), if it stays
        under all the other known values.
        """
        each, x = np.arange(len(self.owner)), self.known[j]
        self.hits[each, self.owner[:, j]] -= 1
        field = self.free.draw(len(each), rng)
        new = x + (field - field[:, j, None]) + self.drift[j]
        # A storm that hit this place alone takes the part of the new one.
        alone = np.flatnonzero(self.hits[each, self.owner[:, j]] == 0)
        new[alone] = self.storms[alone, self.owner[alone, j]]

        chain, slot = np.nonzero(self.hits)
        deviation, pull = self.precision[j, j] ** -0.5, self.storms @ self.precision[j]
        mean = self.storms[chain, slot, j] + (self.linear[j] - pull[chain, slot]) * deviation**2
        z = (x - mean) / deviation
        log_below = special.log_ndtr(z)
        under = special.ndtri_exp(log_below - rng.exponential(size=len(z)))
        self.storms[chain, slot, j] = np.minimum(mean + deviation * under, x)

        # The option with the largest log weight plus Gumbel noise is a draw by weight.
        merit = np.full(self.hits.shape, -np.inf)
        merit[chain, slot] = log_normal_pdf(z) - np.log(deviation) - log_below
        merit[chain, slot] += rng.gumbel(size=len(z))
        owner, of_new = merit.argmax(axis=1), rng.gumbel(size=len(each)) - x
        born = np.flatnonzero((new <= self.known).all(axis=1) & (of_new > merit[each, owner]))
        if self.hits[born].all(axis=1).any():
            self.storms = np.pad(self.storms, [(0, 0), (0, 1), (0, 0)])
            self.hits = np.pad(self.hits, [(0, 0), (0, 1)])
        owner[born] = self.hits[born].argmin(axis=1)
        self.storms[born, owner[born]] = new[born]
        self.storms[each, owner, j], self.owner[:, j] = x, owner
        self.hits[each, owner] += 1
