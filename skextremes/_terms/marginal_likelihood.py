"""The penalties of a model's terms, and the marginal likelihood that chooses their strength.

The marginal likelihood is Laplace's approximation, with the information treated as constant.

Penalty j times its multiplier exp(rho_j) is the diagonal matrix S_j, and S is the sum of those. If
the log-likelihood is quadratic with the information I, the penalised maximum is b = V r, where
V = (I + S)^-1 and r is the `response`. With c the `share`, and |S| the product of the entries of S
that are not zero, twice the log marginal likelihood (Wood 2011) is a constant plus

    M = c r' V r + log|S| - log|I + S|.                                                     (1)

Write P_j = S_j / S where S is not zero. Since dV / drho_j = -V S_j V, the derivatives in rho are

    M_j  = tr(P_j) - tr(V S_j) - c b' S_j b                                                 (2)
    M_jk = [j = k] M_j - tr(P_j P_k) + tr(V S_j V S_k) + 2 c b' S_j V S_k b.                (3)

The maximum is the fixed point of the Fellner-Schall update (Wood and Fasiolo 2017), which Newton's
method reaches in far fewer steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._optimize.arrow import Arrow, Inverse
from .._optimize.maximand import Evaluation, Penalty
from .._optimize.newton import maximize
from .._typing import Array

#: A diagonal entry of the information counts as at least this share of the largest.
_LEAST_DIAGONAL = 1e-12
#: In a matrix with a unit diagonal, a negative eigenvalue smaller in size than this is rounding.
_ROUNDING = 1e-11
#: The search for rho: its longest step, its most steps, and its tolerance. It need not be exact,
#: since the quadratic is then taken afresh.
_LONGEST_STEP, _MOST_STEPS, _TOLERANCE = 3.0, 20, 2e-4
#: The tolerance in rho for meeting a fixed df. The error in the df is about the same.
_DF_TOLERANCE = 1e-6
#: A coefficient is idle if it adds less than this to the degrees of freedom and to M, which is a
#: tenth of what ends the search. Leaving those out saves no time in a model under
#: `_FEWEST_TO_THIN`.
_IDLE, _FEWEST_TO_THIN = 1e-3, 200


class ShrunkTerms(NamedTuple):
    """The penalties of a model's splines and random terms, which subtract coef' S coef / 2.

    Attributes
    ----------
    diagonals : (penalties, size)
        The diagonal of each penalty j, before it is multiplied by exp(rho_j).
    targets : (penalties,)
        The effective degrees of freedom that each must give, or NaN if those are not fixed.
    random : (penalties,)
        Which penalties are of random effects, whose variance is then exp(-rho_j).
    of_slopes : (penalties,)
        Which penalties are ridges on the straight terms of one predictor.
    ridge : (size,) or float
        The diagonal of a ridge penalty on the other coefficients, which has no multiplier.
    """

    diagonals: Array
    targets: Array
    random: Array
    of_slopes: Array
    ridge: Array | float = 0.0

    def free(self, automatic: bool) -> Array:
        """Mark the multipliers that the marginal likelihood chooses.

        They are those of random terms and of ridges and, if `automatic`, those of splines without a
        fixed df.
        """
        return np.isnan(self.targets) & (self.random | self.of_slopes | automatic)

    def total(self, rho: Array) -> Array:
        """Return the diagonal of the total penalty S at these log multipliers, with the ridge."""
        return np.exp(rho) @ self.diagonals + self.ridge


def made_positive(information: Array) -> Array:
    """Return an information matrix made positive semi-definite, if it is not so already.

    The matrix is scaled to a unit diagonal, its negative eigenvalues change sign, and it is scaled
    back.
    """
    scale = np.sqrt(np.abs(np.diag(information)) + _LEAST_DIAGONAL * np.abs(information).max())
    scaled = information / scale / scale[:, None]
    _, indefinite = linalg.lapack.dpotrf(scaled + _ROUNDING * np.eye(len(scale)))
    if not indefinite:
        return information
    if not np.isfinite(scaled).all():
        return information
    values, vectors = linalg.eigh(scaled, subset_by_value=(-np.inf, 0.0))
    vectors *= scale[:, None]
    return information - 2 * (vectors * values) @ vectors.T


@dataclass(frozen=True)
class QuadraticLikelihood:
    """The log-likelihood to second order about a fit, and the marginal likelihood that it gives.

    Attributes
    ----------
    information : Arrow
        I, without the penalties. It must be positive semi-definite.
    response : (size,)
        r = I coef + gradient, at the coefficients of that fit.
    penalties : ShrunkTerms
        The penalties, whose log multipliers are the argument `rho` of the methods.
    share : float
        c, the share of the rows that is left to estimate the scale. It makes the criterion
        restricted (REML) rather than plain maximum likelihood.
    """

    information: Arrow
    response: Array
    penalties: ShrunkTerms
    share: float = 1.0

    def inverse(self, rho: Array) -> Inverse:
        """Return V = (I + S)^-1 at these log multipliers."""
        return self.information.plus_diagonal(self.penalties.total(rho)).inverse()

    def freedom(self, rho: Array) -> Array:
        """Return each coefficient's effective degrees of freedom, the diagonal of V I = 1 - V S."""
        return 1 - self.inverse(rho).entries.diagonal() * self.penalties.total(rho)

    def only(self, kept: Array, information: Array, response: Array) -> "QuadraticLikelihood":
        """Return a quadratic in only the `kept` coefficients, with their part of the penalties."""
        ridge = np.broadcast_to(self.penalties.ridge, len(self.response))[kept]
        penalties = self.penalties._replace(
            diagonals=self.penalties.diagonals[:, kept], ridge=ridge
        )
        return QuadraticLikelihood(Arrow.dense(information), response, penalties, self.share)

    def without_idle(self, rho: Array, coef: Array) -> tuple["QuadraticLikelihood", Array]:
        """Return the quadratic without its idle coefficients, and a mask of those that it keeps.

        A coefficient is idle if, at `rho`, its penalty leaves it next to no freedom and no effect.
        It is held at its value in `coef`. With many curves, most of their coefficients are idle,
        and each inverse is then many times faster. Every penalty keeps its two gentlest curves.
        """
        information, S = self.information, self.penalties.total(rho)
        if len(S) < _FEWEST_TO_THIN or information.blocks.size:
            return self, np.ones(len(S), dtype=bool)
        kept = (information.diagonal() > _IDLE * S) | (S * coef**2 > _IDLE) | (S == 0)
        for diagonal in self.penalties.diagonals:
            kept |= (diagonal > 0) & (diagonal <= np.sort(diagonal[diagonal > 0])[:2].max())
        rows = information.corner[kept]
        response = self.response[kept] - rows @ (coef * ~kept)
        return self.only(kept, rows[:, kept], response), kept

    def log_evidence(self, rho: Array, V: Inverse) -> float:
        """Return the log marginal likelihood M / 2 of (1), given `V = self.inverse(rho)`."""
        S = np.exp(rho) @ self.penalties.diagonals
        fit = self.share * self.response @ (V @ self.response)
        return (fit + np.log(S[S > 0]).sum() - V.log_det) / 2

    def __call__(self, rhos: Array, problems: Array) -> Evaluation:
        """Return M / 2 and its derivatives at `rhos`, (1, penalties), as a `Maximand` does."""
        (rho,), c, diagonals = rhos, self.share, self.penalties.diagonals
        V, penalized = self.inverse(rho), diagonals.any(axis=0)
        S_j, b = np.exp(rho)[:, None] * diagonals, V @ self.response
        P_j, S_j_b = S_j[:, penalized] / S_j.sum(axis=0)[penalized], S_j * b
        gradient = P_j.sum(axis=1) - S_j @ V.entries.diagonal() - c * S_j_b @ b  # (2)
        hessian = np.diag(gradient) - P_j @ P_j.T + V.traces(S_j)  # (3)
        hessian += 2 * c * S_j_b @ (V @ S_j_b.T)
        value = np.array([self.log_evidence(rho, V)])
        return Evaluation(value, gradient[None] / 2, -hessian[None] / 2)

    def best(self, rho: Array, lower: Array, upper: Array, free: Array) -> Array:
        """Return the rho within bounds that maximises M, moving only the `free` entries."""
        box = Penalty(lower, upper, np.full(len(rho), _LONGEST_STEP))
        return maximize(self, box, rho[None], _MOST_STEPS, _TOLERANCE, fixed=~free).coef[0]

    def meet(self, rho: Array, lower: Array, upper: Array, targets: Array) -> Array:
        """Return rho with each entry that has a target moved to give those degrees of freedom.

        An entry stops on its bound if the target lies beyond it.
        """
        rho = rho.copy()
        for j in np.flatnonzero(~np.isnan(targets)).tolist():

            def excess(value: float, j: int = j) -> float:
                """Set rho_j to `value`, and return its degrees of freedom less the target."""
                rho[j] = value
                freedom = self.freedom(rho)[self.penalties.diagonals[j] > 0].sum()
                return np.nan_to_num(freedom - targets[j], nan=1)

            if excess(upper[j]) < 0 and excess(lower[j]) > 0:
                rho[j] = optimize.brentq(excess, lower[j], upper[j], xtol=_DF_TOLERANCE)
        return rho
