"""The review of the fitted dependence against the ranks of the record, by distance and by level.

Both checks are our own. They use madograms, the mean of |H(u1) - H(u2)| / 2 over a pair's blocks,
for its uniform ranks u and an increasing function H. Under the model that is

    the integral over q of  H'(q) (1 - q) (1 - chi(q)),                                     (1)

so H chooses the levels q at which the dependence chi is judged. Ranks do not depend on the margins,
so the checks serve every kind of them. Standard errors come from each block's influence, and allow
for any dependence between pairs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.geometry import from_chord
from .._review.doubt import Change, Doubt, DoubtKind
from .._typing import Array
from .._uncertainty.dependence import cautious_freedom
from .models import ESTIMATOR_NAMES, Correlated, GaussianCopula, PowerVariogram, Smith, Student
from .objective import PairwiseObjective
from .pairs import Pairs, find_pairs, near_and_spread
from .ranks import as_extremal_coefficient, rank_pairs

#: The power of u that picks out the high values. Half of its weight lies beyond the 12-year level.
_POWER = 8
#: The pairs are checked in classes of distance, which end at these shares of them.
_CLASS_ENDS = np.array([0.04, 0.12, 0.3, 0.6, 1.0])
#: The checks take this many of the nearest pairs, and as many again spread over the rest.
_NEAREST = 400
#: Where `max_distance` left out the far pairs, those among this many places are checked as well.
_FAR_PLACES = 30
#: A pair with fewer blocks has ranks too coarse to show how dependence changes with the level.
_FEWEST_BLOCKS = 15
#: The nominal chances of finding a true model's dependence too strong, and too weak. Too weak is
#: the unsafe side. And a short record often lacks the few widespread events that a max-stable model
#: expects, which makes the first finding commoner than its nominal chance.
_SIZES = 0.0025, 0.01
#: The share of the blocks that count as degrees of freedom, since the influences are skewed.
_FREEDOM_SHARE = 1 / 2
#: The least error in an extremal coefficient that raises a doubt.
_LEAST_BY_LEVEL, _LEAST_BY_DISTANCE = 0.02, 0.05

#: The faults that can make a true model of dependence seem wrong.
_CAUSES = {DoubtKind.TREND: "A trend that the places share", DoubtKind.ROUNDING: "Coarse rounding"}

#: H for all values, for the high ones and for the low ones.
_EMPHASES = (
    lambda u: (u, np.ones(u.shape)),
    lambda u: ((lower := u ** (_POWER - 1)) * u, _POWER * lower),
    lambda u: (-(lower := (1 - u) ** (_POWER - 1)) * (1 - u), _POWER * lower),
)
_ALL, _HIGH = 0, 1
#: Gauss-Legendre nodes on (-1, 1), which give (1) to five digits.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)


class Misfit(NamedTuple):
    """A way in which the record refutes the dependence.

    `observed` and `fitted` are extremal coefficients, which are lower the more dependent the
    places are. `distances` is the range over which they are taken, in the user's
    units.
    """

    observed: float
    fitted: float
    distances: tuple[float, float]

    @property
    def is_overstated(self) -> bool:
        return self.fitted < self.observed

    def coefficients(self) -> str:
        return f"an extremal coefficient of {self.observed:.2f}, and the model {self.fitted:.2f}"


def review_dependence(
    objective: PairwiseObjective, coef: Array, others: list[Doubt]
) -> list[Doubt]:
    """Return a doubt if the ranks of the record refute the dependence at these coefficients.

    `others` are the fit's other doubts, some of which may be the cause.
    """
    madograms = _Madograms(objective, coef)
    by_level = madograms.by_level()
    # Where the model is wrong by level, only the high values say which way its risk is wrong.
    by_distance = madograms.by_distance(_ALL if by_level is None else _HIGH)
    clauses = []
    if by_distance is not None:
        clauses.append(_word_distance(by_distance, objective.process.metric, by_level is not None))
    is_max_stable = objective.dependence.bivariate.is_max_stable
    if by_level is not None:
        clauses.append(_word_level(by_level, is_max_stable))
    if not clauses:
        return []
    cause = "the fitted dependence does not match the record. " + ". ".join(clauses)
    if first := next((_CAUSES[doubt.kind] for doubt in others if doubt.kind in _CAUSES), None):
        return [Doubt(DoubtKind.DEPENDENCE, cause, f"{first} can cause this, so mend that first.")]
    advice = "Do not rely on its joint chances or its samples."
    changes = _other_models(objective, by_level)
    return [Doubt(DoubtKind.DEPENDENCE, cause, changes=changes, last_advice=advice)]


def _word_distance(misfit: Misfit, metric: str, is_high: bool) -> str:
    ends = dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in misfit.distances)
    apart = " to ".join(ends) + (" km" if metric == "haversine" else "")
    return (
        f"{'The high values of places' if is_high else 'Places'} {apart} apart have "
        f"{misfit.coefficients()} (2 is independence), so it "
        f"{'overstates' if misfit.is_overstated else 'understates'} their joint risk"
    )


def _word_level(misfit: Misfit, is_max_stable: bool) -> str:
    if misfit.is_overstated:
        how = "weakens as the level rises, "
        how += (
            "as that of SpatialGaussianCopula does" if is_max_stable else "faster than the model's"
        )
        risk = (
            "overstates the chance of a widespread rare event, and understates that of a local one"
        )
    else:
        how = "grows as the level rises, faster than the model's"
        if not is_max_stable:
            how = "persists as the level rises, as that of BrownResnick or ExtremalT does"
        risk = "understates the chance of a widespread rare event"
    return (
        f"The record's dependence {how}: the high values of near places have "
        f"{misfit.coefficients()}. So the model {risk}, and more so the rarer the event"
    )


def _other_models(objective: PairwiseObjective, by_level: Misfit | None) -> list[Change]:
    """Return the changes that may fit, the most promising first."""
    process, dependence = objective.process, objective.dependence
    names = [PowerVariogram.name, Student.name]
    is_gaussian_first = by_level is not None and by_level.is_overstated
    names.insert(0 if is_gaussian_first else len(names), GaussianCopula.name)
    models = [Change(estimator=ESTIMATOR_NAMES[name]) for name in names if name != process.name]
    # A nugget mends near places, and margins of each site's own mend a dependence that is too weak.
    own = [Change({"nugget": None})] if "nugget" in dependence.fixed else []
    own += [Change({"smoothness": None})] if "smoothness" in dependence.fixed else []
    own += [Change({"max_distance": None})] if process.max_distance is not None else []
    own += [Change({"margins": "sitewise"})] if process.margins == "joint" else []
    if by_level is None:
        # Smith's and Schlather's models have the wrong form for most data, whatever their settings.
        return models + own if process.name in (Smith.name, Correlated.name) else own + models
    if process.margins != "joint":
        return models + own
    return [models[0], replace(models[0], arguments={"margins": "sitewise"}), *models[1:], *own]


class _Madograms:
    """The observed and the fitted madograms of a sample of the pairs, nearest first.

    `observed` and `fitted` are (emphases, pairs), and `influence` is (emphases, pairs, blocks).
    `stands_for` is the number of pairs that each stands for.
    """

    def __init__(self, objective: PairwiseObjective, coef: Array) -> None:
        pairs, self.stands_for = _sample_pairs(objective)
        self.weight = np.ones(pairs.n_blocks) if objective.weight is None else objective.weight
        with np.errstate(all="ignore"):
            x = objective.margins(coef).x.value
        batches = list(rank_pairs(pairs, x, objective.weight))
        found = [[batch.emphasised(H) for batch in batches] for H in _EMPHASES]
        self.observed, self.influence = (
            np.array([np.concatenate([part[k] for part in parts]) for parts in found])
            for k in (0, 1)
        )
        self.n_common = np.concatenate([batch.n_common for batch in batches])
        self.stands_for *= self.n_common >= _FEWEST_BLOCKS

        dependence, q = objective.dependence, (1 + _NODES) / 2
        t = dependence.values(pairs.lags(), coef[0, objective.extra])
        apart = (1 - q[:, None]) * (1 - dependence.bivariate.chi(q[:, None], t))
        self.fitted = np.array([H(q)[1] * _NODE_WEIGHTS / 2 for H in _EMPHASES]) @ apart
        length = np.linalg.norm(pairs.lags(), axis=1) * objective.process.unit
        self.distance = from_chord(length, objective.process.metric)

    def _test(self, contrast: Array, weights: Array, sizes: Array) -> int:
        """Test a contrast of the emphases, averaged over the pairs, at the one-sided `sizes`.

        Returns 1 if the record's is significantly higher than the model's, -1 if lower, and else 0.
        A madogram grows as dependence weakens.
        """
        difference = contrast @ (self.observed - self.fitted) @ weights
        error = np.sqrt((contrast @ (weights @ self.influence)) ** 2 @ self.weight)
        freedom = cautious_freedom(self.n_common @ weights, _FREEDOM_SHARE)
        above, below = special.stdtr(freedom, np.array([-1, 1]) * difference / (error or np.inf))
        return int(above < sizes[0]) - int(below < sizes[1])

    def _misfit(self, emphasis: int, weights: Array, distances: Array) -> Misfit:
        means = np.array([self.observed[emphasis], self.fitted[emphasis]]) @ weights
        theta = as_extremal_coefficient(means, _POWER if emphasis == _HIGH else 1)
        observed, fitted = np.clip(theta, 1, 2).tolist()
        return Misfit(observed, fitted, (float(distances.min()), float(distances.max())))

    def by_level(self) -> Misfit | None:
        """Compare the dependence of the high values with that of the low ones.

        A fit can match their average but not their difference, which is therefore almost free of
        the fit's own error. Only dependent pairs show it, so they get most of the weight. A
        difference counts only if the high values themselves are off in its direction.
        """
        shared = np.maximum(2 - as_extremal_coefficient(self.fitted[_ALL]), 0)
        if not (weights := self.stands_for * shared**2).sum() > 0:
            return None
        weights /= weights.sum()
        misfit = self._misfit(_HIGH, weights, self.distance[weights > 0])
        side = self._test(np.array([0, 1, -1]), weights, np.array(_SIZES))
        return misfit if side * (misfit.observed - misfit.fitted) > _LEAST_BY_LEVEL else None

    def by_distance(self, emphasis: int) -> Misfit | None:
        """Return the largest misfit of one madogram among the classes of distance, if any."""
        if not self.stands_for.any():
            return None
        before = (np.cumsum(self.stands_for) - self.stands_for) / self.stands_for.sum()
        # Pairs at the same distance, as on a grid, go into the same class.
        before = before[np.searchsorted(self.distance, self.distance * (1 - 1e-9))]
        number, misfits = np.searchsorted(_CLASS_ENDS, before, side="right"), []
        for each in np.unique(number[self.stands_for > 0]):
            weights = self.stands_for * (number == each)
            weights /= weights.sum()
            if self._test(np.eye(3)[emphasis], weights, np.divide(_SIZES, len(_CLASS_ENDS))):
                misfits.append(self._misfit(emphasis, weights, self.distance[weights > 0]))
        large = [m for m in misfits if abs(m.observed - m.fitted) > _LEAST_BY_DISTANCE]
        return max(large, key=lambda m: abs(m.observed - m.fitted), default=None)


def _sample_pairs(objective: PairwiseObjective) -> tuple[Pairs, Array]:
    """Return the pairs to check, nearest first, and how many each stands for."""
    pairs = objective.pairs
    ends = pairs.ends
    if objective.process.max_distance is not None:
        some = np.unique(np.linspace(0, pairs.n_places - 1, _FAR_PLACES).astype(int))
        ends = np.unique(np.hstack([ends, some[find_pairs(some, None)]]), axis=1)
    chosen, stands_for = near_and_spread(
        pairs.points[ends[1]] - pairs.points[ends[0]], 2 * _NEAREST
    )
    return Pairs(pairs.points, pairs.place, pairs.block, ends[:, chosen]), stands_for
