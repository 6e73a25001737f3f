"""Records that exceed their fitted levels far too often, or far too seldom."""

import numpy as np
from scipy import special

from .._checks import listing
from .._typing import Array
from .doubt import Finding, Index, Kind, found, is_any
from .levels import DESIGN_PERIOD, PERIODS, Levels
from .records import Records

#: For each period and direction. A fit follows its own data, so false alarms are rarer than this.
_SIGNIFICANCE = 1e-3
#: A long record rejects any model, so the count must also be wrong by this factor.
_FACTOR = 2.0
#: No count is significant within this many Poisson deviations above what is expected, nor below an
#: expected count of under five. Knowing that saves computing most p-values.
_SCREEN, _FEWEST_EXPECTED = 3.0, 5.0
_CHANCES = 1 / PERIODS


def find_contradictions(records: Records, levels: Levels, fitted_alone: bool) -> Finding | None:
    """Binomial tests of how often each record exceeds each of its levels.

    A network divides the significance among its sites. The 100-year level is the exception if
    each site has its own location and scale (`fitted_alone`), as it then almost never fails by
    chance. A censored value that may lie on either side of a level is counted in the fit's favour.
    """
    records, at_most = records.bounds()
    observed = possible = records.count_above(levels.by_period)
    if at_most is not records:
        possible = at_most.count_above(levels.by_period)
    chance = _CHANCES if records.y.ndim == 1 else _CHANCES[:, None]
    expected = records.total * chance
    too_many = observed > expected + _SCREEN * np.sqrt(expected)
    too_few = (_FACTOR * possible < expected) & (expected >= _FEWEST_EXPECTED)
    if not is_any(too_many | too_few):
        return None
    suspect = (too_many & (observed > _FACTOR * expected)) | too_few
    observed = np.where(too_few, possible, observed)
    suspect &= ~np.isnan(levels.design[..., 0])
    n_independent, examined = np.zeros(records.total.shape), suspect.any(axis=0)
    n_independent[examined] = records.n_independent(examined)
    pvalues = np.ones(observed.shape)
    parts = np.broadcast_arrays(observed, records.total, n_independent, chance)
    pvalues[suspect] = _binomial_tail(*(part[suspect] for part in parts))
    exempt = fitted_alone & (chance == 1 / DESIGN_PERIOD)
    significant = pvalues * np.where(exempt, 1, records.n_compared) < _SIGNIFICANCE

    def cause(i: Index) -> str:
        # The 100-year level means most to the reader, so it is named if it is among the failures.
        k = np.argmax(significant.T[i] * (1 + (PERIODS == DESIGN_PERIOD)))
        count, too_mild = observed.T[i][k], too_many.T[i][k]
        is_weighted = records.total[i] != records.count[i]
        weighted = " (sample_weight counts as frequencies)" if is_weighted else ""
        return (
            f"the record contradicts the fit, whose levels are too "
            f"{'low' if too_mild == (records.sign > 0) else 'high'}: "
            f"{count:g} of {records.total[i]:g} values are beyond the level that one in "
            f"{PERIODS[k]:,.0f} should pass{weighted}"
        )

    return found(Kind.CONTRADICTION, significant.any(axis=0), cause)


def _binomial_tail(count: Array, total: Array, n_independent: Array, chance: Array) -> Array:
    """The chance of a count as far from total * chance, on its own side.

    The values of a block are taken as one, which is the worst case. Markov's inequality holds
    under any dependence, and is the sharper bound for a lone value far out.
    """
    n = np.minimum(n_independent, total)
    k = count * n / total
    too_many = np.minimum(special.betainc(k, n - k + 1, chance), total * chance / np.fmax(count, 1))
    too_few = special.betainc(n - k, k + 1, 1 - chance)
    return np.where(count > total * chance, too_many, too_few)


def find_impossible_values(records: Records, lower: Array, upper: Array) -> Finding | None:
    """Records with values outside the fitted support, which an L-moment fit can leave."""
    outside = (records.y <= lower) | (records.y >= upper)

    def cause(i: Index) -> str:
        values = records.sign * records.y[i][outside[i]]
        return (
            f"the L-moment fit puts {len(values)} observed value(s) outside its support "
            f"({listing(values)}), and so calls them impossible"
        )

    return found(Kind.SUPPORT, outside.any(axis=-1), cause)
