"""The scheme of the r largest values of each block (Coles 2001, section 3.5).

Write F for the GEV distribution function of a block's maximum, f for its density, and t = -log F.
Given the value c just above it in its block, its *ceiling*, a value y has the density

    f(y) / F(c),    for y <= c.                                                             (1)

The maximum has an infinite ceiling. The product of (1) over a block is Coles's equation (3.15), so
each row can add its own term to the likelihood, and the rows' scores are uncorrelated. The spacing
t(y) - t(c) is standard exponential, and F(y) / F(c) is uniform.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.observations import Observations
from .._data.table import Table
from .._families.base import FullFamily, Information
from .._families.derivatives import Derivatives
from .._families.distribution import Distribution, check_probabilities, plug_in
from .._families.gev import GEV
from .._loss.contribution import ExactValue
from .._model.objective import RowObjective
from .._model.scheme import Scheme
from .._saving import saved_as
from .._typing import Array, VectorLike

#: Two values that were rounded to the same one lay this share of a step apart, on average.
_GAP_OF_A_TIE = 1 / 3
#: The Gauss-Laguerre rule that averages over a spacing. It only guides the choice of smoothing.
_SPACINGS, _MASSES = special.roots_laguerre(8)


class BlockRanks(NamedTuple):
    """The place of each row within its block. Tied values keep the order of their rows."""

    #: 1 for the most extreme value.
    rank: Array
    #: The next more extreme value; or for the most extreme, inf (for minima, -inf).
    ceiling: Array
    #: The rows, block by block and in order of rank.
    order: Array


def number_blocks(block: Array, site: Array | None) -> Array:
    """Return one code for each pair of a block and a site, from the codes of each."""
    return block if site is None else np.unique(site * len(block) + block, return_inverse=True)[1]


def rank_in_blocks(y: Array, block: Array, sign: float) -> BlockRanks:
    """Rank the values within each block. `sign` is -1 for minima."""
    order, place = np.lexsort((-sign * y, block)), np.arange(len(y))
    is_first = np.diff(block[order], prepend=-1) > 0
    rank, ceiling = np.empty(len(y), dtype=np.intp), np.empty(len(y))
    rank[order] = 1 + place - np.maximum.accumulate(place * is_first)
    ceiling[order] = np.where(is_first, sign * np.inf, np.roll(y[order], 1))
    return BlockRanks(rank, ceiling, order)


def rounding_step(y: Array, ceiling: Array) -> float:
    """Return the least gap between distinct values if some block holds a tie, and otherwise 0."""
    gaps = np.diff(np.unique(y))
    return float(gaps.min()) if len(gaps) and (y == ceiling).any() else 0.0


def _untied(y: Array, ceiling: Array, step: Array | float) -> Array:
    """Raise the ceilings of tied values by part of a step, whose sign is negative for minima.

    A spacing of exactly 0 is the work of rounding, and would give an infinite residual.
    """
    return ceiling + _GAP_OF_A_TIE * step * (y == ceiling)


class RankedValue:
    """The `Contribution` log f(y) + t(c), which is the logarithm of (1).

    Its y holds three numbers for each row: the `_untied` ceiling, the ceiling and the value.
    """

    #: It works out the reduced values of the ceilings as well as the density.
    relative_cost = 2.0

    def __init__(self, family: GEV) -> None:
        self.family, self.names, self.exact = family, family.parameters, ExactValue(family)
        self.admits = self.exact.admits

    def value(self, y: Array, predictors: Sequence[Array]) -> Array:
        params = self.family.natural(predictors)
        below_ceiling = self.family.cdf(y[..., 1, :], params)
        return self.family.logpdf(y[..., 2, :], params) - np.log(below_ceiling)

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        return self._derivatives(y[..., 2, :], y[..., 1, :], predictors)

    def _derivatives(self, y: Array, ceiling: Array, predictors: Sequence[Array]) -> Derivatives:
        """With x the reduced value of the ceiling, t = exp(-x), which is 0 for a maximum."""
        has_ceiling = ceiling < np.inf
        x = self.family.reduced(np.where(has_ceiling, ceiling, y), predictors)
        t = np.exp(-x.value) * has_ceiling
        terms = self.family.derivatives(y, predictors)
        terms.stack += x.compose(t, -t, t).stack
        return terms

    def expected_information(self, y: Array, predictors: Sequence[Array]) -> Information:
        """Average the products of a row's scores over its spacing. A maximum has the GEV's own."""
        ceiling, spread = y[..., 1, :, None], [np.asarray(eta)[..., None] for eta in predictors]
        params = self.family.natural(spread)
        values = self.family.ppf(self.family.cdf(ceiling, params) * np.exp(-_SPACINGS), params)
        d, of_maximum = self._derivatives(values, ceiling, spread), self.family.fisher(predictors)
        return {
            (a, b): np.where(y[..., 1, :] < np.inf, (d[a] * d[b]) @ _MASSES, of_maximum[a, b])
            for a, b in d.pairs()
        }

    def typical_values(self, y: Array, weight: Array | None) -> tuple[Array, Array | None]:
        """Weigh only the maxima, whose distribution the parameters describe."""
        return y[..., 2, :], (y[..., 1, :] == np.inf) * (1.0 if weight is None else weight)


class BelowCeiling(Distribution):
    """The distribution (1) of each row, made from that of its block's maximum (or minimum)."""

    def __init__(self, of_maximum: Distribution, ceiling: Array, untied: Array) -> None:
        self.family, self.minima = of_maximum.family, of_maximum.minima
        self._of_maximum, self._ceiling, self._untied = of_maximum, ceiling, untied
        #: The chance of a less extreme value than a given one.
        self._milder = of_maximum.sf if self.minima else of_maximum.cdf

    @property
    def params(self) -> dict[str, Array]:
        return {**self._of_maximum.params, "ceiling": self._ceiling}

    def __len__(self) -> int:
        return len(self._ceiling)

    def __skextremes_plug_in__(self) -> Distribution:
        inner = plug_in(self._of_maximum)
        is_same = inner is self._of_maximum
        return self if is_same else BelowCeiling(inner, self._ceiling, self._untied)

    def logpdf(self, y: VectorLike) -> Array:
        with np.errstate(all="ignore"):
            density = self._of_maximum.logpdf(y) - np.log(self._milder(self._ceiling))
        # A ceiling outside the support leaves nothing to condition on, and the row is impossible.
        is_impossible = (self._milder(self._ceiling) == 0) | (
            y < self._ceiling if self.minima else y > self._ceiling
        )
        return np.where(is_impossible, -np.inf, density)

    def _tail(self, y: VectorLike, is_upper: bool) -> Array:
        with np.errstate(all="ignore"):
            milder = np.minimum(self._milder(y) / self._milder(self._untied), 1.0)
        if is_upper == self.minima:
            return milder
        # For a maximum, the chance of a rarer value keeps its digits far out in the tail.
        rarer = self._of_maximum.sf(y) if is_upper else self._of_maximum.cdf(y)
        return np.where(np.isinf(self._ceiling), rarer, 1 - milder)

    def cdf(self, y: VectorLike) -> Array:
        return self._tail(y, is_upper=False)

    def sf(self, y: VectorLike) -> Array:
        return self._tail(y, is_upper=True)

    def _quantile(self, q: VectorLike, is_upper: bool) -> Array:
        law, q = self._of_maximum, check_probabilities(q)
        milder = (q if is_upper == self.minima else 1 - q) * self._milder(self._untied)
        unconditional = law.isf(q) if is_upper else law.ppf(q)
        conditional = law.isf(milder) if self.minima else law.ppf(milder)
        return np.where(np.isinf(self._ceiling), unconditional, conditional)

    def ppf(self, q: VectorLike) -> Array:
        return self._quantile(q, is_upper=False)

    def isf(self, q: VectorLike) -> Array:
        return self._quantile(q, is_upper=True)


@saved_as("largest values")
@dataclass(frozen=True, eq=False, kw_only=True)
class LargestValues(Scheme):
    """Each row is one of its block's largest values, and `Observations.given` is its ceiling.

    `block` and `site` are the positions in X of the columns that say which rows belong together.
    `depth` is the most rows that any block had in the fit, and `sign` is -1 for minima.
    """

    block: int
    site: int | None
    depth: int
    sign: float

    def contribution(self, family: FullFamily) -> RankedValue:
        assert isinstance(family, GEV)
        return RankedValue(family)

    def recorded(self, data: Observations) -> Array:
        assert data.given is not None
        step = self.sign * rounding_step(data.y, data.given)
        return np.array([_untied(data.y, data.given, step), data.given, data.y])

    def replicate_rows(self, data: Observations) -> Array:
        """Return the maxima, each of which stands for its block."""
        assert data.given is not None
        return np.isinf(data.given)

    def probabilities(self, family: FullFamily, y: Array, params: Sequence[Array]) -> Array:
        return family.cdf(y[..., 2, :], params) / family.cdf(y[..., 0, :], params)

    def simulate(
        self, rows: RowObjective, coef: Array, uniform: Array, rng: np.random.Generator
    ) -> Array:
        """Draw each block from the top down, and round the values if the real ones were rounded.

        The rows of a fit are in order of block and rank, so a row's ceiling is the row before it.
        """
        data, is_maximum = rows.data, self.replicate_rows(rows.data)
        assert data.given is not None
        total = np.cumsum(-np.log1p(-uniform), axis=1)  # of the spacings
        first = np.maximum.accumulate(np.arange(len(data.y)) * is_maximum)
        t = total - np.pad(total, [(0, 0), (1, 0)])[:, first]
        y = rows.layout.family.ppf(np.exp(-t), rows.row_parameters(coef))
        step = rounding_step(data.y, data.given) / np.abs(rows.model.unit[data.site_codes()])
        if step.any():
            y = rows.y[2, first] + step * np.round((y - rows.y[2, first]) / step)
        ceiling = np.where(is_maximum, np.inf, np.roll(y, 1, axis=1))
        return np.stack([_untied(y, ceiling, step), ceiling, y], axis=1)

    def describe_likelihood(self) -> str:
        if self.depth == 1:
            return super().describe_likelihood()
        return f"a likelihood of the {self.depth} most extreme values of each block"

    def _rank(self, table: Table, values: Array, minima: bool) -> BlockRanks:
        site = None if self.site is None else table.factorize(self.site)[0]
        block = number_blocks(table.factorize(self.block)[0], site)
        return rank_in_blocks(values, block, -1.0 if minima else 1.0)

    def given_other_rows(self, law: Distribution, table: Table, limits: Array) -> BelowCeiling:
        y, upper = limits
        if n_censored := np.count_nonzero(y < upper):
            raise ValueError(
                f"The largest values of a block must be exact, but {n_censored} of the {len(y)} "
                "rows of y are censored."
            )
        ceiling = self._rank(table, y, law.minima).ceiling
        step = (-1 if law.minima else 1) * rounding_step(y, ceiling)
        return BelowCeiling(law, ceiling, _untied(y, ceiling, step))

    def shows_levels(self, table: Table, values: Array, minima: bool) -> Array:
        return self._rank(table, values, minima).rank == 1

    def describe_shown(self) -> str:
        return "the most extreme value of each block"
