"""The log density of an elliptical copula, with its exact derivatives.

Each of the d margins turns its value y_k into a latent value s_k of the same rarity. With R the
correlation matrix, P its inverse, u = P s and M = s'u, the log density of the copula is

    log c = G(M) - log|R| / 2 - sum_k g(s_k^2),

the joint log density of s less those of its margins. G and g are `elliptical.generator` in d
dimensions and in one.

Suffixes are partial derivatives. The letters i and j stand for coefficients of the margins k and
l, which act through s_k and s_l, and ab and cd for the correlations R_ab and R_cd. Each of those
stands twice in R, so dP = -P dR P gives

    (P_kl)_ab = -(P_ka P_bl + P_kb P_al)      (u_k)_ab = -(P_ka u_b + P_kb u_a),

from which every derivative in a correlation follows.
"""

from collections.abc import Sequence

import numpy as np

from .._families.base import LOG_ROOT_2PI
from .._families.derivatives import Derivatives
from .._optimize.linalg import invert
from .._typing import Array
from .elliptical import generator, is_gaussian, to_latent


def summed_hessian(derivatives: Derivatives, weight: Array) -> Array:
    """The sum over the rows of weight (series, rows) times the Hessian, as (series, p, p)."""
    summed = derivatives.with_stack(np.einsum("...sr,sr->...s", derivatives.stack, weight))
    return summed.hessian.transpose(2, 0, 1)


def _summed_outer(left: Array, right: Array) -> Array:
    """The sum over the rows of left_p right_q, as (series, p, q)."""
    return left @ right.transpose(0, 2, 1)


def _latent_derivatives(score: Derivatives, df: Array) -> Derivatives:
    """Those of a latent value s, from those of its normal score q.

    With T and t the latent law's distribution and density, T(s) = Phi(q). So

        ds/dq = phi(q) / t(s)      d2s/dq2 = -(q + (log t)'(s) ds/dq) ds/dq,

    where (log t)'(s) = 2 s g'(s^2).
    """
    if is_gaussian(df):
        return score
    q = score.value
    s = to_latent(q, df)
    log_t = generator(s * s, df, 1)
    slope = np.exp(-q * q / 2 - LOG_ROOT_2PI - log_t.value)
    return score.compose(s, slope, -(q + 2 * s * log_t.slope * slope) * slope)


class EllipticalTerms:
    """log c in each row of several series, for given degrees of freedom.

    Its variables are the coefficients of each margin in turn, and then the correlations above the
    diagonal, row by row. Arrays have the axes (series, margins or variables, rows).

    Parameters
    ----------
    scores : sequence of Derivatives
        Each margin's normal scores (series, rows), with their derivatives in its coefficients.
    correlation : array (series, d, d)
    df : array (series,)
    """

    def __init__(self, scores: Sequence[Derivatives], correlation: Array, df: Array) -> None:
        width, counts = len(scores), [len(score.names) for score in scores]
        #: The margin k of each coefficient i, and the two margins of each correlation.
        self._k = np.repeat(np.arange(width), counts)
        self._a, self._b = np.triu_indices(width, 1)
        #: The places among the variables of each margin, of all margins, and of the correlations.
        ends = np.cumsum(counts).tolist()
        self._spans = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
        self._margins = slice(0, ends[-1])
        self._correlations = slice(ends[-1], ends[-1] + len(self._a))

        self._gaussian = is_gaussian(df)
        self._latent = [_latent_derivatives(score, df[:, None]) for score in scores]
        self._precision = invert(correlation)
        s = np.stack([latent.value for latent in self._latent], axis=1)
        self._u = self._precision @ s
        square = np.einsum("skr,skr->sr", s, self._u)[:, None]
        joint = generator(square, df[:, None, None], width)
        #: G' and G''.
        self._slope, self._curvature = joint.slope, joint.curvature

        #: log c, as (series, rows).
        self.value = joint.value[:, 0] - np.linalg.slogdet(correlation)[1][:, None] / 2
        #: (log c)_s_k = 2 G' u_k - 2 g' s_k.
        self._by_latent = 2 * joint.slope * self._u
        #: For each margin, the second derivative of g(s_k^2) in s_k, which is 2 g' + 4 g'' s_k^2.
        self._own_curvature: list[Array] = []
        for k, latent in enumerate(self._latent):
            s_k_squared = latent.value**2
            own = generator(s_k_squared, df[:, None], 1)
            self.value -= own.value
            self._by_latent[:, k] -= 2 * own.slope * latent.value
            heavy_tail = 0.0 if self._gaussian else 4 * own.curvature * s_k_squared
            self._own_curvature.append(2 * own.slope + heavy_tail)

    def gradient(self) -> Array:
        """Each row's gradient, as (series, variables, rows).

        (log c)_i = (log c)_s_k (s_k)_i      (log c)_ab = -2 G' u_a u_b - P_ab
        """
        gradient = self._chain(self._by_latent, -2 * self._slope)
        gradient[:, self._correlations] -= self._precision[:, self._a, self._b, None]
        return gradient

    def _chain(self, by_latent: Array, factor: Array | float) -> Array:
        """The gradient of an f whose slopes are f_s_k = by_latent_k and f_ab = factor u_a u_b."""
        n_series, _, n_rows = self._u.shape
        gradient = np.empty((n_series, self._correlations.stop, n_rows))
        for k, (span, latent) in enumerate(zip(self._spans, self._latent, strict=True)):
            np.multiply(by_latent[:, k], latent.gradient, out=gradient[:, span].swapaxes(0, 1))
        by_correlation = gradient[:, self._correlations]
        for pair, (a, b) in enumerate(zip(self._a, self._b, strict=True)):
            np.multiply(self._u[:, a], self._u[:, b], out=by_correlation[:, pair])
        by_correlation *= factor
        return gradient

    def hessian(self, weight: Array) -> Array:
        """The sum over the rows of weight (series, rows) times the Hessian.

        For any two variables x and y, the second derivative of G(M) is G' M_xy + G'' M_x M_y. The
        last product has one form throughout, and the three blocks hold everything else.
        """
        margins, correlations, size = self._margins, self._correlations, self._correlations.stop
        weight = weight[:, None]
        # (s_k)_i, as (series, coefficients, rows).
        jacobian = np.concatenate([latent.gradient for latent in self._latent]).swapaxes(0, 1)
        hessian = np.empty((len(weight), size, size))
        hessian[:, margins, margins] = self._margin_block(weight, jacobian)
        hessian[:, correlations, margins] = mixed = self._mixed_block(weight, jacobian)
        hessian[:, margins, correlations] = mixed.transpose(0, 2, 1)
        hessian[:, correlations, correlations] = self._correlation_block(weight)
        if not self._gaussian:
            hessian += self._generator_curvature(weight)
        return hessian

    def _margin_block(self, weight: Array, jacobian: Array) -> Array:
        """For coefficients i and j, the weighted sum of 2 G' P_kl (s_k)_i (s_l)_j.

        If both belong to the same margin, it gains that of

            (log c)_s_k (s_k)_ij - (2 g' + 4 g'' s_k^2) (s_k)_i (s_k)_j.
        """
        block = np.empty((len(weight), len(self._k), len(self._k)))
        for k, (span, latent) in enumerate(zip(self._spans, self._latent, strict=True)):
            own, precision_kl = jacobian[:, span], self._precision[:, k : k + 1, self._k]
            block[:, span] = 2 * precision_kl * _summed_outer(weight * self._slope * own, jacobian)
            block[:, span, span] += summed_hessian(latent, weight[:, 0] * self._by_latent[:, k])
            weighted_curvature = (weight[:, 0] * self._own_curvature[k])[:, None]
            block[:, span, span] -= _summed_outer(weighted_curvature * own, own)
        return block

    def _mixed_block(self, weight: Array, jacobian: Array) -> Array:
        """For ab and i, the weighted sum of G' M_ab,i = -2 G' (P_ak u_b + P_bk u_a) (s_k)_i."""
        a, b, precision_k = self._a, self._b, self._precision[:, :, self._k]
        sums = _summed_outer(weight * self._slope * self._u, jacobian)  # of G' u (s_k)_i
        return -2 * (precision_k[:, a] * sums[:, b] + precision_k[:, b] * sums[:, a])

    def _correlation_block(self, weight: Array) -> Array:
        """For ab and cd, the weighted sum of G' M_ab,cd - (log|R|)_ab,cd / 2.

        Write [X, Y] for X_ac Y_bd + X_ad Y_bc, and U for u u'. Then

            M_ab,cd = 2 ([P, U] + [U, P])      (log|R|)_ab,cd = -2 [P, P].
        """
        a, b, c, d = self._a[:, None], self._b[:, None], self._a, self._b

        def bracket(x: Array, y: Array) -> Array:
            return x[:, a, c] * y[:, b, d] + x[:, a, d] * y[:, b, c]

        precision, total_weight = self._precision, weight.sum(axis=2, keepdims=True)
        sums = _summed_outer(weight * self._slope * self._u, self._u)  # of G' U
        of_square = 2 * (bracket(precision, sums) + bracket(sums, precision))
        return of_square + total_weight * bracket(precision, precision)

    def _generator_curvature(self, weight: Array) -> Array:
        """The weighted sum of G'' M_x M_y, where M_s_k = 2 u_k and M_ab = -2 u_a u_b."""
        of_square = self._chain(2 * self._u, -2.0)
        return _summed_outer(weight * self._curvature * of_square, of_square)
