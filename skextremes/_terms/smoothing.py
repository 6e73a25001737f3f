"""Choosing the multipliers of roughness penalties, for any likelihood that can be refitted.

With rho the logarithms of the multipliers, each round

1. takes the `QuadraticLikelihood` about the current fit;
2. finds, within a trust region, the rho that maximises its marginal likelihood and meets any fixed
   degrees of freedom (df);
3. stops if that would hardly change the fit, and otherwise fits again there.

The quadratic treats the information as constant, so its steps can overshoot. The trust region
shrinks where an entry of rho reverses its direction or a fit fails, and grows again otherwise.
"""

from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .._optimize.arrow import Arrow
from .._optimize.newton import Solution
from .._typing import Array
from .marginal_likelihood import QuadraticLikelihood, ShrunkTerms

#: Rho is searched this far on each side of its start, which spans no smoothing to a straight line.
_RANGE = 22.0
#: Rho starts this far below the value that halves a term's gentlest curves, which gives about 3 df.
_BELOW_HALVING = 2.0
#: With this many rows for each degree of freedom, a first fit nearly always has a maximum.
_ROWS_PER_STARTING_DF = 20
#: Keeps the logarithm of a vanishing information, or of a smoothing of 0, finite.
_TINY = 1e-200
#: If the first fit fails: the number of further tries, and the rise in rho at each.
_STIFFER_TRIES, _STIFFER = 4, 5.0
#: The trust region: its greatest radius, and its factors after a good step, a turn and a failure.
_LONGEST_MOVE, _GROW, _AFTER_TURN, _AFTER_FAILURE = 4.0, 1.5, 1 / 2, 1 / 4
#: The search ends when the df would change by less than `_SETTLED`, which is far below what a plot
#: would show; or by less than `_SETTLED_ON_TARGET` if it has only fixed df to meet.
_SETTLED, _SETTLED_ON_TARGET = 0.01, 0.0002
#: A fixed df that is missed by more than this counts as out of reach.
_MISSED = 0.05
#: Most searches take under ten rounds.
_MOST_ROUNDS = 60
#: The trust region takes about this many rounds to regain what one failure cuts.
_JUST_AFTER = 3
#: The fits along the way only guide rho, and need no tighter a tolerance.
_ROUGH_TOLERANCE = 1e-3
#: A record of up to `_FEW_ROWS` can pass a narrow feature off as noise. So a second search starts
#: with the location's rho lower by `_WIGGLIER`, and is kept if it gains `_CLEAR_GAIN`.
_FEW_ROWS, _WIGGLIER, _CLEAR_GAIN = 400, 8.0, 0.01
#: The least `residual_share`, however many degrees of freedom the location has.
_LEAST_SHARE = 0.2


class Smoothable(Protocol):
    """A likelihood of one vector of coefficients, (1, size), that can be fitted under penalties.

    `shrinkage`, (size,), is the diagonal of the total penalty.
    """

    def solve(self, shrinkage: Array, start: Array, tol: float | None) -> Solution:
        """Maximise the log-likelihood less sum(shrinkage coef^2) / 2, from `start`.

        A `tol` of None stands for the model's own tolerance.
        """

    def is_interior(self, fit: Solution) -> bool:
        """Return whether a fit reached a maximum with no coefficient on a bound."""

    def expected_information(self, coef: Array) -> Arrow:
        """Return the expected information at these coefficients, without the penalty."""

    def curvature(self, fit: Solution, shrinkage: Array) -> Arrow:
        """Return a positive semi-definite information at a fit, without the penalty."""


class SmoothingTrial(NamedTuple):
    """The fit at which a search for rho ended, that rho, and whether the search `settled`.

    `is_hemmed_in` says that it stopped just after a fit failed, and so perhaps only because its
    steps had been cut.
    """

    fit: Solution
    rho: Array
    settled: bool
    is_hemmed_in: bool = False


def residual_share(location_freedom: float, n_rows: float) -> float:
    """Return 1 - df / n, the factor by which maximum likelihood understates a residual variance.

    df is the degrees of freedom of the location, and the factor is that of a normal regression.
    """
    return max(1 - location_freedom / max(n_rows, 1), _LEAST_SHARE)


def quadratic_about(
    likelihood: Smoothable, penalties: ShrunkTerms, rho: Array, fit: Solution
) -> QuadraticLikelihood:
    """Return the unpenalised log-likelihood to second order, about the penalised fit at `rho`."""
    coef, shrinkage = fit.coef[0], penalties.total(rho)
    information = likelihood.curvature(fit, shrinkage)
    response = information @ coef + fit.gradient[0] + shrinkage * coef
    return QuadraticLikelihood(information, response, penalties)


class SmoothingSearch:
    """The search for the multipliers of a likelihood's penalties.

    Parameters
    ----------
    likelihood, penalties
        What is fitted, and the penalties whose multipliers are sought.
    n_rows : float
        The total weight of the rows with known values.
    location : (size,)
        Which coefficients count against those rows in `residual_share`.
    start : (1, size)
        The coefficients that the first fit starts from.
    smoothing : float or None
        The multiplier of every spline, or None to choose each. A term with a fixed df ignores it,
        and the variance of a random term is always chosen.
    inflation : float
        The log-likelihood is divided by this in choosing the multipliers.
    """

    def __init__(
        self,
        likelihood: Smoothable,
        n_rows: float,
        location: Array,
        penalties: ShrunkTerms,
        start: Array,
        smoothing: float | None,
        inflation: float = 1.0,
    ) -> None:
        self.likelihood, self.penalties, self.start = likelihood, penalties, start
        self.n_rows, self.location, self.inflation, self.n_iter = n_rows, location, inflation, 0
        self.has_target = ~np.isnan(penalties.targets)
        self.free = penalties.free(automatic=smoothing is None)
        self.middle = self._starting_rho()
        self.lower, self.upper = self.middle - _RANGE, self.middle + _RANGE
        if smoothing is not None:
            given = np.clip(np.log(smoothing + _TINY), self.lower, self.upper)
            self.lower = np.where(self.has_target | self.free, self.lower, given)
            self.upper = np.where(self.has_target | self.free, self.upper, given)

    def _starting_rho(self) -> Array:
        """Return the rho to start from, which is also the middle of the range that is searched.

        A penalty halves a coefficient when it equals the coefficient's information. A spline starts
        a little below the multiplier that halves its two gentlest curves. A random term starts from
        the mean square of its starting effects, unless they are all zero. A ridge starts no weaker
        than would leave its slopes about one degree of freedom for `_ROWS_PER_STARTING_DF` rows.
        """
        information = self.likelihood.expected_information(self.start).diagonal()
        halving = [information[row > 0] / row[row > 0] for row in self.penalties.diagonals]
        of_gentlest_two = [np.sort(multipliers)[-2:].mean() for multipliers in halving]
        rho = np.log(np.maximum(of_gentlest_two, _TINY)) - _BELOW_HALVING
        diagonals = self.penalties.diagonals
        crowding = diagonals.sum(axis=1) * _ROWS_PER_STARTING_DF * self.inflation / self.n_rows
        of_ridges = np.log([max(own.mean(), _TINY) for own in halving] * crowding)
        rho = np.where(self.penalties.of_slopes, np.maximum(rho, of_ridges), rho)
        variance = diagonals @ self.start[0] ** 2 / diagonals.sum(axis=1)
        return np.where(self.penalties.random & (variance > 0), -np.log(variance + _TINY), rho)

    def run(self) -> tuple[SmoothingTrial, Array]:
        """Search, and return the best fit and each coefficient's effective degrees of freedom."""
        rho, first = self._first_fit()
        best = self._climb(rho, first)
        of_location = self.free & self.penalties.diagonals[:, self.location].any(axis=1)
        of_location &= ~(self.penalties.random | self.penalties.of_slopes)
        if of_location.any() and self.n_rows <= _FEW_ROWS:
            rho = rho - _WIGGLIER * of_location
            other = self._climb(rho, self._solve(rho, first.coef))
            if other.settled and self._evidence(other) > self._evidence(best) + _CLEAR_GAIN:
                best = other
        fit = self._solve(best.rho, best.fit.coef, tol=None)
        fit.n_iter[:] = self.n_iter
        with np.errstate(all="ignore"):
            freedom = self._expected(fit).freedom(best.rho)
        gaps: Array = (self.penalties.diagonals > 0) @ freedom - self.penalties.targets
        is_settled = best.settled and not (best.is_hemmed_in or (np.abs(gaps) > _MISSED).any())
        return SmoothingTrial(fit, best.rho, is_settled), freedom

    def _first_fit(self) -> tuple[Array, Solution]:
        """Return the first rho and its fit, with stronger penalties if the start has no maximum."""
        rho = np.clip(self.middle, self.lower, self.upper)
        fit = self._solve(rho, self.start)
        for _ in range(_STIFFER_TRIES):
            if self.likelihood.is_interior(fit) or not self.free.any():
                break
            rho = np.minimum(rho + _STIFFER, self.upper)
            fit = self._solve(rho, self.start)
        return rho, fit

    def _climb(self, rho: Array, fit: Solution) -> SmoothingTrial:
        """Run the rounds that the module's docstring describes, from the `fit` at this rho."""
        if not self.likelihood.is_interior(fit):
            return SmoothingTrial(fit, rho, settled=False)
        radius, last_move = np.full(len(rho), _LONGEST_MOVE), np.zeros(len(rho))
        last_failure = -np.inf
        for count in range(_MOST_ROUNDS):
            goal, change = self._propose(rho, fit, radius)
            if not change > (_SETTLED if self.free.any() else _SETTLED_ON_TARGET):
                return SmoothingTrial(
                    fit, rho, True, is_hemmed_in=count - last_failure <= _JUST_AFTER
                )
            trial, move = self._solve(goal, fit.coef), goal - rho
            if not self.likelihood.is_interior(trial):
                radius, last_failure = _AFTER_FAILURE * np.abs(move), count
                continue
            turned, grown = move * last_move < 0, np.minimum(_GROW * radius, _LONGEST_MOVE)
            radius = np.where(turned, _AFTER_TURN * np.abs(move), grown)
            rho, fit, last_move = goal, trial, move
        return SmoothingTrial(fit, rho, settled=False)

    def _propose(self, rho: Array, fit: Solution, radius: Array) -> tuple[Array, float]:
        """Return the next rho within `radius`, and the predicted change in degrees of freedom.

        Random effects that are well measured hardly move when their variance changes, but the
        interval for an unseen label depends on that variance. So the change in a random term's rho
        is added, times the mean degrees of freedom of its effects.
        """
        whole = quadratic_about(self.likelihood, self.penalties, rho, fit)
        quadratic, kept = whole.without_idle(rho, fit.coef[0])
        freedom = quadratic.freedom(rho)
        share = residual_share(freedom[self.location[kept]].sum(), self.n_rows) / self.inflation
        region = np.maximum(rho - radius, self.lower), np.minimum(rho + radius, self.upper)
        goal = rho
        with np.errstate(all="ignore"):
            if self.free.any():
                goal = replace(quadratic, share=share).best(rho, *region, self.free)
            if self.has_target.any():
                goal = self._expected(fit).meet(goal, *region, self.penalties.targets)
        diagonals = quadratic.penalties.diagonals
        measured = self.penalties.random * (diagonals @ freedom) / diagonals.sum(axis=1)
        return goal, np.abs(quadratic.freedom(goal) - freedom).sum() + measured @ np.abs(goal - rho)

    def _solve(self, rho: Array, start: Array, tol: float | None = _ROUGH_TOLERANCE) -> Solution:
        fit = self.likelihood.solve(self.penalties.total(rho), start, tol)
        self.n_iter += int(fit.n_iter[0])
        return fit

    def _expected(self, fit: Solution) -> QuadraticLikelihood:
        """Return the quadratic with the expected information, for counting degrees of freedom.

        The observed information can be indefinite in a short record, and would then give a wild fit
        negative degrees of freedom.
        """
        information = self.likelihood.expected_information(fit.coef)
        return QuadraticLikelihood(information, information @ fit.coef[0], self.penalties)

    def _evidence(self, result: SmoothingTrial) -> float:
        """Return the log marginal likelihood: the penalised maximum + (log|S| - log|I + S|) / 2."""
        if not self.likelihood.is_interior(result.fit):
            return -np.inf
        shrinkage = np.exp(result.rho) @ self.penalties.diagonals
        log_det = self._expected(result.fit).inverse(result.rho).log_det
        return result.fit.value[0] + (np.log(shrinkage[shrinkage > 0]).sum() - log_det) / 2
