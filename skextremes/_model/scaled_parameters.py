"""The parameters of a model with scaling, which users read where its covariates are zero."""

from dataclasses import replace

import numpy as np

from .._families.base import LOG_SLOPES
from .._loss.scaled import MULTIPLIED
from .._typing import Array
from .layout import Layout
from .parameters import Parameters
from .quantities import Expansion, Quantities

#: Beyond this s, the square of exp(s), which is in a variance, overflows or vanishes.
_LARGEST_EXPONENT = 350


class ScaledParameters(Parameters):
    """Of one site, whose estimate is `coef`.

    The coefficients describe the mean covariates. At zero the scaling's predictor is instead
    s = origin @ coef. That adds to the intercept of a logarithm, and exp(s) multiplies every
    coefficient of a position or a size.
    """

    def __init__(self, layout: Layout, coef: Array) -> None:
        shift, matrix, logged = layout.to_params()
        terms, scaling = layout.model.terms[-1], layout.scaling
        spread = np.concatenate([term.spread for term in terms])
        matrix[0, scaling, scaling] = np.diag(1 / spread)
        self.origin = np.zeros(layout.size)
        self.origin[scaling] = -np.concatenate([term.center for term in terms]) / spread
        #: If so, zero is too far from the data, and the parameters are read at the mean covariates.
        self.is_at_mean = abs(coef @ self.origin) > _LARGEST_EXPONENT
        if self.is_at_mean:
            self.origin[:] = 0.0
        #: Which parameters exp(s) multiplies, and which of those have no covariates of their own.
        self.multiplied, self.constant = np.zeros((2, layout.n_linear), dtype=bool)
        for span, kind in zip(layout.spans, layout.family.units, strict=False):
            self.multiplied[span] = kind in MULTIPLIED
            self.constant[span] = kind in MULTIPLIED and span.stop == span.start + 1
            matrix[0, span.start] += LOG_SLOPES.get(kind, 0.0) * self.origin
        self.coef = coef
        super().__init__(layout.names(), shift, matrix, logged, None)

    def _factors(self, coef: Array) -> Array:
        return np.exp(np.outer(coef @ self.origin, self.multiplied))

    def _by_site(self, coef: Array) -> Array:
        return super()._by_site(coef) * self._factors(coef)

    def jacobian(self, coef: Array) -> Array:
        through_factor = (self._by_site(coef) * self.multiplied)[:, :, None] * self.origin
        return super().jacobian(coef) * self._factors(coef)[:, :, None] + through_factor

    def quantities(self) -> Quantities:
        """psi = v exp(s), where v is linear in the coefficients.

        Far from the data exp(s) spans orders of magnitude. So a constant location or scale, which
        keeps its sign, has psi = log|v| + s instead.
        """
        linear = super().quantities()

        def function(coef: Array, targets: Array, order: int) -> Expansion:
            v, row, _ = linear.function(coef, targets, 1)
            origin = np.outer(self.multiplied[targets], self.origin)
            s, logs = np.einsum("ti,ti->t", origin, coef), self.constant[targets]
            with np.errstate(all="ignore"):
                factor = np.exp(s)
                psi = np.where(logs, np.log(np.abs(v)) + s, v * factor)
                by_v, by_s = np.where(logs, 1 / v, factor), np.where(logs, 1.0, psi)
                gradient = by_v[:, None] * row + by_s[:, None] * origin
            if order < 2:
                return Expansion(psi, gradient)
            of_product = _outer(origin, gradient) + _outer(factor[:, None] * row, origin)
            of_logs = -_outer(gradient - origin, gradient - origin)
            return Expansion(psi, gradient, np.where(logs[:, None, None], of_logs, of_product))

        sign = np.where(self.constant, np.sign(self.matrix[0] @ self.coef), 1.0)
        logged = linear.logged | self.constant
        return replace(linear, function=function, factor=sign * linear.factor, logged=logged)


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None, :]
