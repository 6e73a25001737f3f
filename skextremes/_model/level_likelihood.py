"""The likelihood of rows with random effects, in time and memory linear in rows and in levels.

It is a function of the whole vector of `Places.as_an_arrow`, whose information is an `Arrow`. The
solver runs on the profile over the common coefficients. Given those, the effects of each level are
a small problem apart, with a line search of its own, so that an awkward level holds back no other.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._families.derivatives import Derivatives
from .._optimize.arrow import Arrow, Inverse
from .._optimize.evaluation import Evaluation
from .._optimize.linalg import invert, quadratic_form
from .._optimize.newton import Solution, maximize
from .._optimize.penalty import Penalty
from .._typing import Array
from .places import Places, random_slots
from .rows import RowObjective

#: A level whose Newton decrement is below this is left to one unchecked step. That errs by about
#: its power 3/2, and by nothing near the maximum, where the decrements vanish.
_NEARLY_SOLVED = 1e-4
#: The steps that a level may take toward that.
_MOST_STEPS = 50

#: Some rows of a design; those of a random term are sparse.
_Matrix: TypeAlias = Array | sparse.csr_array
#: (predictor, predictor) -> an entry of each row's information.
_ByRow = Callable[[str, str], Array]


class _Piece(NamedTuple):
    """Some common coefficients, which all act on one predictor."""

    predictor: str
    span: slice
    matrix: _Matrix


def _indicators(codes: Array, count: int, values: Array | None = None) -> sparse.csr_array:
    """(count, rows), with each row's value, or 1, at its code."""
    values = np.ones(len(codes)) if values is None else values
    return sparse.csr_array((values, (codes, np.arange(len(codes)))), shape=(count, len(codes)))


def _dense(matrix: _Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class LevelLikelihood:
    """A `RowObjective` of one site, with a coefficient for each level of its random terms."""

    def __init__(self, objective: RowObjective) -> None:
        self.objective, layout, data = objective, objective.layout, objective.data
        self.places = places = Places.as_an_arrow(layout)
        self.names, self.weight = layout.contribution.names, data.weights()
        slots = list(random_slots(layout))
        last = max(slots, key=lambda slot: places.first[slot.place]).term
        own = [slot for slot in slots if slot.term.keys == last.keys]
        #: The predictors in which each level has an effect, and each row's level.
        self.own, self.level = [self.names[s.predictor] for s in own], last.codes(data.columns)
        self.of_level = _indicators(self.level, len(last.levels))
        self.n_common = int(places.first[own[0].place])

        self.pieces: list[_Piece] = []
        for name, span, X in zip(self.names, layout.spans, objective.designs, strict=True):
            fixed, start = places.fixed[span], places.first[span.start]
            if fixed.any():
                matrix = np.ones((1, len(data.y))) if X is None else X[fixed]
                self.pieces.append(_Piece(name, slice(start, start + len(matrix)), matrix))
        for place, k, term in slots:
            if term.keys != last.keys:
                start, count = places.first[place], len(term.levels)
                indicators = _indicators(term.codes(data.columns), count)
                self.pieces.append(_Piece(self.names[k], slice(start, start + count), indicators))
        self.box = _whole_box(objective, places)

    # The chain rule

    def of_common(self, common: Array) -> Array:
        """Their part of the predictors, (predictors, rows)."""
        predictors = np.zeros((len(self.names), len(self.level)))
        for name, span, matrix in self.pieces:
            predictors[self.names.index(name)] += matrix.T @ common[span]
        return predictors

    def with_own(self, of_common: Array, by_row: Array) -> list[Array]:
        predictors = list(of_common)
        for name, effect in zip(self.own, by_row.T, strict=True):
            k = self.names.index(name)
            predictors[k] = predictors[k] + effect
        return predictors

    def _predictors(self, whole: Array) -> list[Array]:
        common, own = whole[: self.n_common], whole[self.n_common :].reshape(-1, len(self.own))
        return self.with_own(self.of_common(common), own[self.level])

    def terms(self, predictors: list[Array], rows: Array | slice = slice(None)) -> Derivatives:
        """The weighted terms of these rows; NaN where a search may not go."""
        contribution = self.objective.layout.contribution
        terms = contribution.derivatives(self.objective.y[..., rows], predictors)
        terms.value[~contribution.admits([eta[:, None] for eta in predictors])] = np.nan
        if self.objective.data.weight is not None:
            terms.stack *= self.weight[rows]
        return terms

    def by_level(self, terms: Derivatives, level: Array, count: int) -> Evaluation:
        """Each level's log-likelihood, as a function of its own effects."""
        total = partial(np.bincount, level, minlength=count)
        gradient = np.array([total(terms[a]) for a in self.own]).T
        hessian = np.array([[total(terms[a, b]) for b in self.own] for a in self.own]).T
        return Evaluation(total(terms.value), gradient, -hessian)

    def arrow(self, by_row: _ByRow) -> Arrow:
        """The sum over the rows of x_a by_row(a, b) x_b', for the x of the whole vector."""
        n_levels, n_own, size = self.of_level.shape[0], len(self.own), self.n_common
        corner, border = np.empty((size, size)), np.empty((n_levels, n_own, size))
        for k, (a, right, B) in enumerate(self.pieces):
            for b, left, A in self.pieces[k:]:
                corner[left, right] = _dense(A @ (B * by_row(a, b)).T)
                corner[right, left] = corner[left, right].T
            for place, b in enumerate(self.own):
                border[:, place, right] = _dense(self.of_level @ (B * by_row(a, b)).T)
        blocks = np.array([[self.of_level @ by_row(a, b) for b in self.own] for a in self.own]).T
        return Arrow(corner, border, blocks)

    # As a `Smoothable`

    def is_interior(self, fit: Solution) -> bool:
        return bool(fit.interior(self.box)[0])

    def expected_information(self, coef: Array) -> Arrow:
        """A level that is censored throughout has scores near zero, whose products understate it.

        So in a predictor with random terms, a censored row counts with at least the curvature that
        it shows.
        """
        objective, predictors = self.objective, self._predictors(coef[0])
        contribution, y = objective.layout.contribution, objective.y
        with np.errstate(all="ignore"):
            known = contribution.expected_information(y, predictors)
            rows = Derivatives.of(self.names, np.zeros(len(self.level)), known)
            if objective.model.censored:
                shown, is_open = contribution.derivatives(y, predictors), ~objective.data.is_known
                for name in {self.names[slot.predictor] for slot in random_slots(objective.layout)}:
                    rows[name, name] = np.maximum(rows[name, name], -shown[name, name] * is_open)
        return self.arrow(lambda a, b: rows[a, b] * self.weight)

    def curvature(self, fit: Solution, shrinkage: Array) -> Arrow:
        """The expected one, since the observed information of a level with few rows is erratic."""
        return self.expected_information(fit.coef)

    def solve(self, shrinkage: Array, start: Array, tol: float | None) -> Solution:
        """Its `information` is that of the common coefficients alone."""
        common, objective = slice(self.n_common), self.objective
        penalty = _part_of(self.box, common, shrinkage)
        own_penalty = _part_of(self.box, slice(common.stop, common.stop + len(self.own)), shrinkage)
        profile = _LevelProfile(self, own_penalty, start[0])
        tol = objective.tol if tol is None else tol
        fit = maximize(profile, penalty, start[:, common], objective.model.max_iter, tol)
        own = profile.predicted(fit.coef[0]).reshape(1, -1)
        coef, gradient = np.hstack([fit.coef, own]), np.hstack([fit.gradient, 0 * own])
        return replace(fit, coef=coef, gradient=gradient)

    # At the maximum

    def information(self, whole: Array) -> Arrow:
        with np.errstate(all="ignore"):
            terms = self.terms(self._predictors(whole))
        return self.arrow(lambda a, b: -terms[a, b])

    def scatter(self, whole: Array, inverse: Inverse) -> Arrow:
        """The sandwich's J, summed over the blocks or else the rows, and `Inverse.reduced`."""
        with np.errstate(all="ignore"):
            terms, block = self.terms(self._predictors(whole)), self.objective.data.block
        if block is None:
            return inverse.reduced(self.arrow(lambda a, b: terms[a] * terms[b] / self.weight))

        def by_block(matrix: _Matrix, name: str) -> _Matrix:
            return matrix @ _indicators(block, block.max() + 1, terms[name]).T

        own = [by_block(self.of_level, name) for name in self.own]
        common = np.zeros((self.n_common, block.max() + 1))
        for name, span, matrix in self.pieces:
            common[span] = _dense(by_block(matrix, name))
        for place, scores in enumerate(own):
            common += (scores.T @ inverse.lift[:, place]).T
        with_own = np.stack([scores @ common.T for scores in own], axis=1)
        blocks = np.array([[(a * b).sum(axis=1) for b in own] for a in own]).T
        return Arrow(common @ common.T, with_own, blocks)


def _whole_box(objective: RowObjective, places: Places) -> Penalty:
    """The bounds and longest steps. An effect has those of its term's coefficient."""
    source = np.empty(places.size, dtype=np.intp)
    source[places.first] = np.arange(len(places.first))
    for slot in random_slots(objective.layout):
        source[places.of_levels(slot)] = slot.place
    box = objective.penalty
    return Penalty(box.lower[source], box.upper[source], box.longest_step[source])


def _part_of(box: Penalty, part: slice, shrinkage: Array) -> Penalty:
    ends = box.lower[part], box.upper[part], box.longest_step[part]
    return Penalty(*ends, quadratic=np.diag(shrinkage[part]))


class _LevelProfile:
    """The maximum over every level's effects, as a `Maximand` of the common coefficients."""

    def __init__(self, likelihood: LevelLikelihood, penalty: Penalty, start: Array) -> None:
        self.likelihood, self.penalty = likelihood, penalty
        #: The last point that had a maximum, and how its effects follow the common coefficients.
        self.common = start[: likelihood.n_common]
        self.own = start[likelihood.n_common :].reshape(-1, len(likelihood.own))
        self.lift = np.zeros((*self.own.shape, likelihood.n_common))

    def predicted(self, common: Array) -> Array:
        return self.own + self.lift @ (common - self.common)

    def __call__(self, coef: Array, problems: Array) -> Evaluation:
        (common,), likelihood = coef, self.likelihood
        of_common, own = likelihood.of_common(common), self.predicted(common)
        terms, levels = self._evaluate(of_common, own)
        unsolved = np.flatnonzero(~(_decrements(levels) < _NEARLY_SOLVED))
        if len(unsolved):
            own[unsolved] = self._solve(of_common, own[unsolved], unsolved)
            terms, levels = self._evaluate(of_common, own)
        gradient = np.empty(len(common))
        for name, span, matrix in likelihood.pieces:
            gradient[span] = matrix @ terms[name]
        arrow = replace(likelihood.arrow(lambda a, b: -terms[a, b]), blocks=levels.information)
        inverse, lift, remaining = arrow.eliminated()
        # What is left to gain within the levels is one Newton step.
        step = np.einsum("jab,jb->ja", inverse, levels.gradient)
        value = levels.value.sum() + np.sum(step * levels.gradient) / 2
        gradient += np.einsum("ja,jap->p", levels.gradient, lift)
        if np.isfinite(value):
            self.common, self.own, self.lift = common.copy(), own + step, lift
        return Evaluation(np.array([value]), gradient[None], remaining[None].copy())

    def _evaluate(self, of_common: Array, own: Array) -> tuple[Derivatives, Evaluation]:
        likelihood = self.likelihood
        terms = likelihood.terms(likelihood.with_own(of_common, own[likelihood.level]))
        return terms, self.penalty.add(own, likelihood.by_level(terms, likelihood.level, len(own)))

    def _solve(self, of_common: Array, start: Array, chosen: Array) -> Array:
        """The effects of the chosen levels; NaN where they have no maximum."""
        likelihood = self.likelihood

        def maximand(own: Array, problems: Array) -> Evaluation:
            place = np.full(len(self.own), -1)
            place[chosen[problems]] = np.arange(len(problems))
            rows = np.flatnonzero(place[likelihood.level] >= 0)
            level = place[likelihood.level[rows]]
            terms = likelihood.terms(likelihood.with_own(of_common[:, rows], own[level]), rows)
            return likelihood.by_level(terms, level, len(problems))

        def retreat(own: Array, value: Array, problems: Array) -> Array:
            """From a prediction outside the support, to the last effects."""
            return np.where(np.isfinite(value)[:, None], own, self.own[chosen[problems]])

        fit = maximize(maximand, self.penalty, start, _MOST_STEPS, _NEARLY_SOLVED, None, retreat)
        return np.where(fit.converged[:, None], fit.coef, np.nan)


def _decrements(levels: Evaluation) -> Array:
    """NaN where a level is outside the support, or its information is not positive."""
    return quadratic_form(invert(levels.information), levels.gradient) + 0 * levels.value
