"""Profile-likelihood limits for any smooth function psi of the coefficients, many at once.

Write D(psi) for the drop of the profile log-likelihood from its maximum, and r = sqrt(2 D) for the
root of the deviance. An upper limit is the psi at which r reaches a cutoff. A lower limit is found
as the upper limit of -psi. Each limit of each target is one *problem*.

The profile is traced without a constraint or a change of variables, by a method of our own. A
quadratic penalty *tethers* psi to an anchor a, like a spring of stiffness k. With l the
log-likelihood, the solver maximises

    l(coef) - k (a - psi(coef))^2 / 2.                                                      (1)

That maximum lies exactly on the profile path, where the spring's force balances the profile's
slope. Let `top` be the maximum of l, `value` the maximum of (1), H the information of (1), and g
the gradient of psi. Then

    D' = k (a - psi)     D = top - value - D' (a - psi) / 2     D'' = 1 / (g' H^-1 g) - k.  (2)

Since r' = D' / r, Newton's method on r asks for psi to move by

    m = (cutoff - r) r / D',                                                                (3)

and by the first equation of (2), the anchor that brings about that move is

    a = psi + m + (D' + D'' m) / k.                                                         (4)

Each maximisation starts from the last point of the path, where the likelihood is finite. If it ends
far beyond both its goal psi + m and the cutoff, it may have jumped to a lower ridge of the
likelihood, which would make the interval too narrow. It is then tried again from its start, with a
shorter move and a stiffer spring.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._model.quantities import Expansion, Quantities
from .._optimize.linalg import invert, quadratic_form
from .._optimize.maximand import Evaluation, Maximand, Penalty
from .._optimize.newton import Solution, maximize
from .._progress import Progress
from .._typing import Array

#: k, in units of the information about psi. A slacker spring cannot hold where the profile curves
#: the wrong way, and a stiffer one makes a narrow valley that the solver follows slowly.
_STIFFNESS = 6.0
#: k grows by this factor each time that psi ends further from its goal than it started, at a
#: maximum or not. That happens where the profile falls off a cliff, as when a level of a light tail
#: nears the largest value.
_STIFFENING = 8.0
#: In the Hessian of (1), the spring's force is capped at this many times its expected value.
_FORCE_MARGIN = 1.3
#: Most limits take under five moves. Those that take many are running off to infinity.
_MOST_MOVES = 60
#: The most Newton steps for one maximum of (1), and their tolerance relative to cutoff^2.
_MOST_STEPS, _STEP_TOLERANCE = 50, 2e-8
#: A search ends with r within this share of the cutoff, since a last move (3) squares the error.
_TOLERANCE = 1e-3
#: A move that fails is halved, and given up once it is shorter than this many standard errors.
_SHORTEST_MOVE = 1e-3
#: In strides of cutoff * se: if psi moves less than `_BLOCKED`, a bound stops it; and if points on
#: either side of the cutoff are closer than `_PINCHED`, r jumps over the cutoff between them.
_BLOCKED, _PINCHED = 1e-9, 1e-5


class SignedTargets(NamedTuple):
    """The function that each problem seeks the upper limit of: psi or -psi.

    For each problem, `target` is its position in `quantities`, and `sign` is 1 for the target's
    upper limit or -1 for its lower.
    """

    quantities: Quantities
    target: Array
    sign: Array

    def at(self, coef: Array, problems: Array, order: int = 1) -> Expansion:
        """Return sign * psi with its derivatives up to `order`, at a row of `coef` per problem."""
        psi = self.quantities.function(coef, self.target[problems], order)
        sign = self.sign[problems]
        value, gradient = sign * psi.value, sign[:, None] * psi.gradient
        if order < 2:
            return Expansion(value, gradient)
        return Expansion(value, gradient, sign[:, None, None] * psi.hessian)


@dataclass(frozen=True)
class _Tether:
    """The tethered log-likelihood (1) of some problems, as a `Maximand`.

    The Hessian of (1) includes that of psi, multiplied by the spring's force. Far from the solution
    the force is much too large, and would spoil the Hessian, so there it is capped at
    `greatest_force`.
    """

    likelihood: Maximand
    targets: SignedTargets
    problems: Array
    anchor: Array
    stiffness: Array
    greatest_force: Array

    def __call__(self, coef: Array, chosen: Array) -> Evaluation:
        value, gradient, information = self.likelihood(coef, self.problems[chosen])
        psi = self.targets.at(coef, self.problems[chosen], order=2)
        stiffness, gap = self.stiffness[chosen], self.anchor[chosen] - psi.value
        force = stiffness * gap
        multiplier = np.clip(force, 0, self.greatest_force[chosen])
        information += (stiffness[:, None] * psi.gradient)[:, :, None] * psi.gradient[:, None, :]
        information -= multiplier[:, None, None] * psi.hessian
        gradient += force[:, None] * psi.gradient
        return Evaluation(value - force * gap / 2, gradient, information)


@dataclass
class _ProfilePoints:
    """The current point on the profile path of each unfinished problem.

    Each field has an entry for each problem.

    - `variance` is the delta-method variance of psi at the point, which sets the scale of the
      stiffness and of the moves. `stiffness` is k times that variance.
    - `slope` and `curvature` are D' and D'', and `move` is the next move of psi.
    - `inside` and `outside` bracket the limit. They are the greatest psi found within the cutoff,
      and the least found beyond it.
    """

    problem: Array
    coef: Array
    psi: Array
    variance: Array
    stiffness: Array
    slope: Array
    curvature: Array
    move: Array
    inside: Array
    outside: Array

    def take(self, rows: Array) -> "_ProfilePoints":
        """Return the points that the mask `rows` selects."""
        if rows.all():
            return self
        return _ProfilePoints(*(values[rows] for values in vars(self).values()))

    def join(self, other: "_ProfilePoints") -> "_ProfilePoints":
        if not len(other.problem):
            return self
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _ProfilePoints(*map(np.concatenate, pairs))


@dataclass
class ProfileSearch:
    """The search for a batch of profile limits, each of which is one problem.

    For each problem, `covariance` holds the inverse information at its maximum, and `cutoff` the
    root of the deviance at its limit.
    """

    likelihood: Maximand
    penalty: Penalty
    targets: SignedTargets
    covariance: Array
    cutoff: Array

    def limits(self, coef: Array, bar: Progress | None = None) -> Array:
        """Return each problem's limit, searching from its maximum, a row of `coef`.

        A limit is infinite if a coefficient in `penalty.open_above` reaches its upper bound, or psi
        its ceiling, before the deviance reaches the cutoff. It is NaN if it cannot be found.
        """
        with np.errstate(all="ignore"):
            everything = np.arange(len(coef))
            top = self.penalty.add(coef, self.likelihood(coef, everything)).value
            points = self._at_maximum(coef)
            limits = np.where(points.variance == 0, points.psi, np.nan)
            points = points.take(points.variance > 0)
            bar, unfinished = bar or Progress(0, shown=False), len(coef)
            for _ in range(_MOST_MOVES):
                bar.advance(unfinished - len(points.problem))
                unfinished = len(points.problem)
                if not len(points.problem):
                    break
                tether = self._tether(points)
                tol = _STEP_TOLERANCE * self.cutoff[points.problem].min() ** 2
                fit = maximize(tether, self.penalty, points.coef, _MOST_STEPS, tol)
                arrived, found = self._arrive(points, tether, fit, top[points.problem])
                astray = ~fit.converged | _has_jumped(points, arrived)
                limits[points.problem] = np.where(astray, np.nan, found)
                going = arrived.take(~astray & np.isnan(found) & np.isfinite(arrived.move))
                if astray.any():
                    again = replace(points, stiffness=arrived.stiffness)
                    going = going.join(_nearer(again, astray))
                points = going
            bar.advance(unfinished)
        return self.targets.sign * limits

    def _at_maximum(self, coef: Array) -> _ProfilePoints:
        """Return the starting points, whose first move is to the delta-method limit."""
        problem = np.arange(len(coef))
        psi = self.targets.at(coef, problem)
        variance = quadratic_form(self.covariance, psi.gradient)
        return _ProfilePoints(
            problem,
            coef,
            psi.value,
            variance,
            stiffness=np.full(len(coef), _STIFFNESS),
            slope=np.zeros(len(coef)),
            curvature=1 / variance,
            move=self.cutoff * np.sqrt(variance),
            inside=psi.value,
            outside=np.full(len(coef), np.inf),
        )

    def _tether(self, points: _ProfilePoints) -> _Tether:
        """Return the objective (1) for the next move, with its anchor from (4).

        D'' is kept at or above -k / 2, so that the spring can hold against the profile.
        """
        stiffness = points.stiffness / points.variance
        curvature = np.maximum(points.curvature, -stiffness / 2)
        force = np.maximum(points.slope + curvature * points.move, 0)
        anchor = points.psi + points.move + force / stiffness
        greatest = _FORCE_MARGIN * np.maximum(force, points.slope)
        return _Tether(self.likelihood, self.targets, points.problem, anchor, stiffness, greatest)

    def _arrive(
        self, before: _ProfilePoints, tether: _Tether, fit: Solution, top: Array
    ) -> tuple[_ProfilePoints, Array]:
        """Return the new points at the maxima `fit` of (1), and any limits that they settle.

        `top` is each problem's untethered maximum. A limit is NaN if its search must go on.
        """
        problem, cutoff = before.problem, self.cutoff[before.problem]
        psi, gradient, _ = self.targets.at(fit.coef, problem)
        variance = quadratic_form(self.covariance[problem], gradient)

        # The profile here, by (2).
        gap = tether.anchor - psi
        slope = tether.stiffness * gap
        root = np.sqrt(np.maximum(2 * (top - fit.value) - slope * gap, 0))
        compliance = quadratic_form(invert(fit.information, fit.pinned), gradient)
        curvature = np.where(compliance > 0, 1 / compliance - tether.stiffness, 0)

        # The next move is (3), but at most one stride. If that leaves the bracket, bisect instead.
        within, falling = root < cutoff, (slope > 0) & (root > 0)
        inside = np.where(within, np.maximum(before.inside, psi), before.inside)
        outside = np.where(within, before.outside, np.minimum(before.outside, psi))
        newton, stride = (cutoff - root) * root / slope, cutoff * np.sqrt(variance)
        goal = psi + np.where(falling, np.minimum(newton, stride), stride)
        bracketed = np.isinf(outside) | ((inside < goal) & (goal < outside))
        move = np.where(bracketed, goal, (inside + outside) / 2) - psi

        # A search can finish in these four ways. The first that holds decides the limit.
        at_upper = fit.coef >= self.penalty.upper
        is_vast = psi > self.targets.quantities.ceiling
        unbounded = within & (at_upper[:, self.penalty.open_above].any(axis=1) | is_vast)
        found = falling & (np.abs(root - cutoff) < _TOLERANCE * cutoff)
        blocked = within & (np.abs(psi - before.psi) < _BLOCKED * stride)
        pinched = outside - inside < _PINCHED * stride
        limit = np.where(found, psi + newton, np.where(blocked | pinched, inside, np.nan))
        # The goal was one move away, so beyond two moves psi is further from it than before.
        overshot = (psi - before.psi) / before.move > 2
        stiffness = before.stiffness * np.where(overshot, _STIFFENING, 1.0)
        points = _ProfilePoints(
            problem, fit.coef, psi, variance, stiffness, slope, curvature, move, inside, outside
        )
        return points, np.where(unbounded, np.inf, limit)


def _has_jumped(before: _ProfilePoints, after: _ProfilePoints) -> Array:
    """Mark the problems whose psi ended beyond the cutoff, and far past its goal.

    Far means by more than the move that was asked for, and by more than one standard error.
    """
    past_goal = after.psi - before.psi - before.move
    is_far = past_goal > np.maximum(before.move, np.sqrt(before.variance))
    return is_far & (before.move > 0) & (after.psi > after.inside)


def _nearer(points: _ProfilePoints, astray: Array) -> _ProfilePoints:
    """Return the points marked `astray` with their moves halved, unless those become too short."""
    halved = replace(points, move=points.move / 2)
    worthwhile = np.abs(halved.move) > _SHORTEST_MOVE * np.sqrt(points.variance)
    return halved.take(astray & worthwhile)
