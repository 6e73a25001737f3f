"""The Laplace approximation to the marginal likelihood, with the information held still.

Penalty j has the multiplier exp(rho_j), which makes it the diagonal matrix S_j, and S is their sum.
If the log-likelihood is quadratic with the information I, the penalised maximum is b = V r, where
V = (I + S)^-1 and r is the `response`. With c the `share`, and |S| the product of the entries of S
that are not zero, twice the log marginal likelihood (Wood 2011) is a constant plus

    M = c r' V r + log|S| - log|I + S|.                                                     (1)

Write P_j = S_j / S where S is not zero. Since dV / drho_j = -V S_j V,

    M_j  = tr(P_j) - tr(V S_j) - c b' S_j b                                                 (2)
    M_jk = [j = k] M_j - tr(P_j P_k) + tr(V S_j V S_k) + 2 c b' S_j V S_k b.                (3)

The maximum is the fixed point of the Fellner-Schall update (Wood and Fasiolo 2017), which Newton's
method reaches in far fewer steps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, optimize, special

from .._optimize.evaluation import Evaluation
from .._optimize.newton import maximize
from .._optimize.penalty import Penalty
from .._typing import Array

#: A diagonal entry of the information counts as at least this share of the largest.
_LEAST_DIAGONAL = 1e-12
#: With a unit diagonal, an eigenvalue above minus this is zero but for rounding.
_ROUNDING = 1e-11
#: The search for rho: its longest step, its most steps, and its tolerance. It need not be exact,
#: since the quadratic is then taken afresh.
_LONGEST_STEP, _MOST_STEPS, _TOLERANCE = 3.0, 20, 2e-4
#: A fixed df is met to this in rho, which is about as closely in df.
_DF_TOLERANCE = 1e-6
#: The midpoint rule's nodes for the average over lesser smoothing, as drops in rho. It stops where
#: the weight has fallen by exp(-7), to a thousandth.
_DROPS, _NEGLIGIBLE = np.arange(0.25, 40, 0.5), 7.0
#: A dip in the log weight that is shallower than this does not part two peaks.
_VALLEY = 0.5
#: The degrees of freedom that a second peak may add to a term's variance: about what it takes to
#: draw one narrow bump. It was chosen on the `splines` study, whose bands cover less with fewer.
_HIDDEN_DF = 10.0


@dataclass(frozen=True)
class QuadraticLikelihood:
    """The log-likelihood to second order about a fit, with a positive semi-definite information."""

    information: Array
    #: information @ coef + gradient, at that fit.
    response: Array
    #: The diagonal of each penalty, (penalties, size).
    diagonals: Array
    #: The share of the rows left to estimate the scale. It makes this REML rather than ML.
    share: float = 1.0

    @classmethod
    def about(cls, coef: Array, gradient: Array, information: Array, diagonals: Array) -> Self:
        """Negative eigenvalues of the scaled information, if it has any, change their sign."""
        scale = np.sqrt(np.abs(np.diag(information)) + _LEAST_DIAGONAL * np.abs(information).max())
        scaled = information / scale / scale[:, None]
        _, indefinite = linalg.lapack.dpotrf(scaled + _ROUNDING * np.eye(len(coef)))
        if indefinite:
            values, vectors = np.linalg.eigh(scaled)
            information = (vectors * np.abs(values)) @ vectors.T * scale * scale[:, None]
        return cls(information, information @ coef + gradient, diagonals)

    def inverse(self, rho: Array) -> tuple[Array, float]:
        """V, and log|I + S|."""
        penalized = self.information + np.diag(np.exp(rho) @ self.diagonals)
        factor, failed = linalg.lapack.dpotrf(penalized)
        if failed:
            return np.full(factor.shape, np.nan), np.nan
        root, _ = linalg.lapack.dtrtri(factor)
        return root @ root.T, 2 * np.log(np.diag(factor)).sum()

    def freedom(self, rho: Array) -> Array:
        """Each coefficient's effective degrees of freedom: the diagonal of V I = 1 - V S."""
        covariance, _ = self.inverse(rho)
        return 1 - np.diag(covariance) * (np.exp(rho) @ self.diagonals)

    def __call__(self, rhos: Array, problems: Array) -> Evaluation:
        """M / 2, as a `Maximand` of one problem."""
        (rho,), c = rhos, self.share
        V, log_det = self.inverse(rho)
        S_j, b = np.exp(rho)[:, None] * self.diagonals, V @ self.response
        penalized = self.diagonals.any(axis=0)
        S = S_j.sum(axis=0)[penalized]
        P_j, S_j_b = S_j[:, penalized] / S, S_j * b
        value = c * self.response @ b + np.log(S).sum() - log_det  # (1)
        gradient = P_j.sum(axis=1) - S_j @ np.diag(V) - c * S_j_b @ b  # (2)
        hessian = np.diag(gradient) - P_j @ P_j.T + S_j @ V**2 @ S_j.T  # (3)
        hessian += 2 * c * S_j_b @ V @ S_j_b.T
        return Evaluation(np.array([value / 2]), gradient[None] / 2, -hessian[None] / 2)

    def best(self, rho: Array, lower: Array, upper: Array, free: Array) -> Array:
        """The rho within bounds with the highest marginal likelihood, moving only what is free."""
        box = Penalty(lower, upper, np.full(len(rho), _LONGEST_STEP))
        return maximize(self, box, rho[None], _MOST_STEPS, _TOLERANCE, fixed=~free).coef[0]

    def meet(self, rho: Array, lower: Array, upper: Array, targets: Array) -> Array:
        """Move each rho that has a target, within bounds, to give those degrees of freedom."""
        rho = rho.copy()
        for j in np.flatnonzero(~np.isnan(targets)).tolist():

            def excess(value: float, j: int = j) -> float:
                """This leaves rho_j at `value`: on a bound, if the target lies beyond it."""
                rho[j] = value
                freedom = self.freedom(rho)[self.diagonals[j] > 0].sum()
                return np.nan_to_num(freedom - targets[j], nan=1)

            if excess(upper[j]) < 0 and excess(lower[j]) > 0:
                rho[j] = optimize.brentq(excess, lower[j], upper[j], xtol=_DF_TOLERANCE)
        return rho

    def uncertainty(self, rho: Array, free: Array) -> Array:
        """What the chance that the truth is wigglier than fitted adds to the covariance.

        This is our own adjustment. Lesser smoothing would grow V by some G, and shift b by G r.
        For each free penalty in turn this adds the mean of G + (G r)(G r)' over lower rho, weighted
        by the marginal likelihood, and takes that side to hold half its mass.

        A second, higher peak of M hints at a narrow feature that the fit took for noise. But the
        quadratic fails so far from the fit, and would give errors beyond the spread of the data.
        So with U_near the mean up to the valley and U_all the mean over all points, a penalty adds

            U_near + k (U_all - U_near),                                                    (4)

        where k <= 1 holds the second part to `_HIDDEN_DF` degrees of freedom.
        """
        base, _ = self.inverse(rho)
        added = np.zeros(base.shape)
        for j in np.flatnonzero(free).tolist():
            lesser, log_weights = self._lesser_smoothing(rho, j)
            near = _first_peak(log_weights)
            trusted = self._mean_growth(base, lesser[near], log_weights[near])
            added += trusted
            if near.stop < len(lesser):
                added += self._capped(self._mean_growth(base, lesser, log_weights) - trusted, j)
        return added

    def _mean_growth(self, base: Array, lesser: list[Array], log_weights: list[float]) -> Array:
        """Half the weighted mean of G + (G r)(G r)' over these values of rho."""
        total = np.zeros(base.shape)
        weights = special.softmax(log_weights) if lesser else []
        for trial, weight in zip(lesser, weights, strict=True):
            growth = self.inverse(trial)[0] - base
            shift = growth @ self.response
            total += weight / 2 * (growth + np.outer(shift, shift))
        return total

    def _capped(self, covariance: Array, j: int) -> Array:
        """k C in (4). C adds tr(I C) degrees of freedom, over the coefficients of penalty j."""
        penalized = self.diagonals[j] > 0
        own = np.ix_(penalized, penalized)
        freedom = np.sum(self.information[own] * covariance[own])
        return covariance * _HIDDEN_DF / max(freedom, _HIDDEN_DF)

    def _lesser_smoothing(self, rho: Array, j: int) -> tuple[list[Array], list[float]]:
        """Points with a lower rho_j, for as long as they matter, and M / 2 at each."""
        points: list[Array] = []
        log_weights: list[float] = []
        for drop in _DROPS:
            trial = rho - drop * (np.arange(len(rho)) == j)
            log_weight = self(trial[None], np.arange(1)).value[0]
            if not log_weight > max(log_weights, default=-np.inf) - _NEGLIGIBLE:
                break
            points.append(trial)
            log_weights.append(log_weight)
        return points, log_weights


def _first_peak(log_weights: list[float]) -> slice:
    """The points before the valley that leads to a higher peak, or all if there is none."""
    before_top = np.array(log_weights[: np.argmax(log_weights)] if log_weights else [])
    depth = np.maximum.accumulate(before_top) - before_top
    return slice(int(depth.argmax()) if depth.max(initial=0) > _VALLEY else len(log_weights))
