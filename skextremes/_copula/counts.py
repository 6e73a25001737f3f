"""The check of a copula against the record's own count of joint extremes.

A fit to all the values follows their bulk, and may be many times off in its corners. So for each
pair of columns we count the rows in which both are among the most extreme of their own, at several
shares of the rows. Ranks do not depend on the margins, so this judges the copula alone.

Of the k rows in which the first column is extreme, the copula expects m to have the second extreme
too. The count is held against the binomial law of k and m / k, with all counts divided by a factor
that corrects its variance. Ranks fix both margins of the table of n rows, which lowers it to about

    1 / (1 / m + 2 / (k - m) + 1 / (n - 2 k + m)),                                          (1)

and dependent rows multiply that by their design effect. A fitted copula is nearer to the record
than the true one, so the test is a cautious one. The method is our own.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.observations import Observations, weighted_quantiles
from .._review.doubt import Doubt, DoubtKind
from .._typing import Array
from .interface import Copula
from .joint_fit import JointFit

#: The shares of the rows that count as extreme in turn.
_SHARES = np.array([0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
#: A share counts as within a fitted tail up to this multiple of the share beyond the threshold.
_NEAR_THRESHOLD = 1.1
#: A share is used only if it holds at least this many rows.
_FEWEST = 5
#: The nominal chance of a false alarm, which all pairs, tails, shares and both signs divide. The
#: tests are cautious and overlap, so true copulas are doubted far less often; see the calibration.
_SIZE = 0.05
#: A count that is off by less than this factor raises no doubt, however sure that is.
_MATERIAL = 1.25
#: The stations are dealt into at most this many groups, each of which one copula stands for.
_MOST_COPULAS = 24
#: The faults that can make a true copula seem wrong.
_CAUSES = {
    DoubtKind.CODE: "A missing-value code",
    DoubtKind.TREND: "A trend",
    DoubtKind.CROWD: "A crowd of ties",
}


class JointCount(NamedTuple):
    """How often two columns are extreme together, at each share of the rows that can be used.

    `side` is 1 for the upper tail and -1 for the lower. `single` is the number of rows in which one
    column is extreme, `observed` and `expected` count those in which both are, and `effect` is the
    variance of `observed` over that of a binomial count.
    """

    pair: tuple[int, int]
    side: int
    share: Array
    single: Array
    observed: Array
    expected: Array
    effect: Array

    def pvalues(self) -> Array:
        """Return the chance of a count at least so far out on its own side of the expected one.

        A binomial tail includes its own count, which is worth half a row. Dividing by an `effect`
        below 1 shrinks that allowance, so the rest of it is taken off the count.
        """
        chi, is_more = np.minimum(self.expected / self.single, 1.0), self.observed > self.expected
        count = self.observed - np.where(is_more, 0.5, -0.5) * np.maximum(1 - self.effect, 0.0)
        hits, misses = count / self.effect, (self.single - count) / self.effect
        misses = np.maximum(misses, 0.0)
        beyond = np.where(is_more, [hits, misses + 1, chi], [misses, hits + 1, 1 - chi])
        return np.where(beyond[0] > 0, special.betainc(*beyond), 1.0)

    def describe(self, names: list[str]) -> str:
        """Name the tail and the pair, given the names of all the columns."""
        first, second = (names[k] for k in self.pair)
        return f"{'upper' if self.side > 0 else 'lower'} tail of {first!r} and {second!r}"

    def at(self, k: int) -> "JointCount":
        """Return the counts at the one share in position k."""
        return JointCount(self.pair, self.side, *(column[k] for column in self[2:]))


def _design_effect(data: Observations, marked: Array) -> Array:
    """Return the factor by which blocks multiply the variance of each count of marked rows.

    `marked` is (counts, rows). The factor is that of a sandwich, and is at least 1.
    """
    if data.block is None:
        return np.ones(len(marked))
    weight = data.weights()
    surplus = marked - (marked @ weight / data.total_weight)[:, None]
    between = [np.sum(np.bincount(data.block, weight * row) ** 2) for row in surplus]
    return np.maximum(between / np.maximum(surplus**2 @ weight, np.finfo(float).tiny), 1.0)


def _of_fixed_margins(n: float, k: Array, m: Array) -> Array:
    """Return the variance (1) over the binomial one, m (k - m) / k."""
    return k / (k + m + m * (k - m) / (n - 2 * k + m))


def expected_chance(data: Observations, copula: Copula, side: int, shares: Array) -> Array:
    """Return the mean chance, over the rows, that a pair is jointly extreme at `shares`, (2, n).

    `copula` is that of the pair at each site of `data`.
    """
    mass = np.bincount(data.site_codes(), data.weights())
    sites = np.arange(len(mass))
    if len(mass) > _MOST_COPULAS:
        order = np.argsort(copula.probability("all", np.zeros((len(mass), 2))))
        groups = np.array_split(order, _MOST_COPULAS)
        sites = np.array([group[len(group) // 2] for group in groups])
        mass = np.array([mass[group].sum() for group in groups])
    limits = np.tile(-side * special.ndtri(shares.T), (len(sites), 1))
    each = copula.take(sites.repeat(shares.shape[1]))
    chance = each.probability("all" if side > 0 else "below", limits)
    return mass @ chance.reshape(len(sites), -1) / mass.sum()


def is_modelled(fit: JointFit, shares: Array) -> Array:
    """Mark the shares of the most extreme rows that lie within the tail that was fitted."""
    return shares <= _NEAR_THRESHOLD * fit.shares.min()


def joint_counts(fit: JointFit) -> list[JointCount]:
    """Count the joint extremes of each pair of columns, in each tail that the model describes."""
    (data, copula), sides = fit.dependence(), (1, -1) if fit.shares.min() == 1 else (1,)
    weight, total, counts = data.weights(), data.total_weight, []
    shares = _SHARES[(_SHARES * total >= _FEWEST) & is_modelled(fit, _SHARES)]
    for side in sides if len(shares) else ():
        marked = [
            column > weighted_quantiles(column, data.weight, 1 - shares)[:, None]
            for column in np.ascontiguousarray(side * data.y.T)
        ]
        effects = [_design_effect(data, each) for each in marked]
        for a, b in combinations(range(len(marked)), 2):
            singles, both = (
                np.array([marked[a] @ weight, marked[b] @ weight]),
                marked[a] & marked[b],
            )
            # Ties may leave fewer rows beyond a quantile than its share.
            if not (used := singles.min(axis=0) >= _FEWEST).any():
                continue
            expected = total * expected_chance(
                data, copula.of_pair(a, b), side, singles[:, used] / total
            )
            effect = np.maximum((effects[a] + effects[b]) / 2, _design_effect(data, both))
            own = shares[used], singles.min(axis=0)[used], (both @ weight)[used]
            effect = effect[used] * _of_fixed_margins(total, own[1], expected)
            counts.append(JointCount((a, b), side, *own, expected, effect))
    return counts


def find_miscounts(fit: JointFit) -> list[JointCount]:
    """Return the count that is furthest off, for each pair and tail that refute the copula.

    The upper tails come first, and within each side the worst pair does.
    """
    counts, found = joint_counts(fit), []
    n_tests = 2 * sum(len(count.share) for count in counts)
    for count in counts:
        # Half a row keeps the ratio finite where none was observed.
        error = np.abs(np.log((count.observed + 0.5) / (count.expected + 0.5)))
        error *= count.pvalues() < _SIZE / n_tests
        if error.max() > np.log(_MATERIAL):
            found.append((-count.side, -error.max(), count.at(int(error.argmax()))))
    return [count for *_, count in sorted(found, key=lambda each: each[:2])]


def word_miscounts(
    miscounts: list[JointCount], names: list[str], others: list[Doubt], aside: str = ""
) -> Doubt:
    """Return the doubt about these counts.

    `others` are the doubts that may be its cause, and `aside` is said after the worst count.
    """
    worst, *rest = miscounts
    end = f"{'highest' if worst.side > 0 else 'lowest'} {100 * worst.share:g}%"
    cause = (
        f"the joint {worst.describe(names)} does not match the record. In {worst.observed:g} rows "
        f"both are among their {end}, where the fitted dependence "
        f"expects {float(f'{worst.expected:.2g}'):g}. So the model "
        f"{'understates' if worst.observed > worst.expected else 'overstates'} that joint risk"
    ) + aside
    if rest:
        cause += f". The record also refutes the {', the '.join(c.describe(names) for c in rest)}"
    first = next((_CAUSES[doubt.kind] for doubt in others if doubt.kind in _CAUSES), None)
    remedy = None if first is None else f"{first} can cause this, so mend that first."
    advice = "Do not rely on its joint periods or its samples."
    return Doubt(DoubtKind.DEPENDENCE, cause, remedy, last_advice=advice)
