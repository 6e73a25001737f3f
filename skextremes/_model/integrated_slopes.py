"""Integrating out the slopes under a ridge of estimated strength, by Laplace's approximation.

Maximising over many slopes lets them follow the noise, even under the best ridge. The largest
values are then put down to the covariates, and the scale and the shape come out too low: with 700
peaks and 100 covariates that matter, a shape of 0.1 would come out below 0. Let I be the
information of the slopes and S their penalty. Integrating them out adds to the penalised
log-likelihood

    c = -log|I + S| / 2.                                                                    (1)

In a normal regression that gives restricted maximum likelihood (REML). I is the expected
information, because the observed one is erratic where many rows lie near an end of the support.

Let i_ab be one row's expected information in its predictors a and b, and v_ab the covariance of
those predictors under (I + S)^-1. The slope of c in that row's predictor k is

    -sum_ab v_ab (d i_ab / d k) / 2.                                                        (2)

The solver, the intervals and a saved model all take c as one more penalty, its `Approximation`.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from .._families.derivatives import Derivatives
from .._optimize.arrow import Arrow
from .._optimize.linalg import invert, quadratic_form
from .._optimize.maximand import Penalty
from .._optimize.newton import Solution
from .._terms.smoothing import Smoothable
from .._typing import Array
from .._work import spend
from .layout import Layout
from .likelihood import as_one_series, chain, work_of
from .model import Model
from .objective import RowObjective
from .random_effects import EffectIndex

#: The steps of the differences: in a predictor for (2), and in an intercept for the curvature of c.
#: Both are small beside a scale or a shape, and the second is large beside the error of the first.
_SHIFT, _STEP = 1e-4, 1e-2
#: The information is interpolated in the shape, so a difference there must span several nodes.
_SHIFT_OF_SHAPE = 0.05
#: The approximation is taken afresh until that would move the estimate by under this many standard
#: errors, squared: in the final fit, and in one that only guides the choice of strength.
_SETTLED, _ROUGHLY_SETTLED = 1e-6, 0.1
#: Most fits settle in under five rounds.
_MOST_ROUNDS = 30


class Approximation(NamedTuple):
    """The function tilt' coef - coef' curvature coef / 2, which stands in for c near some point.

    It has the gradient of c at that point. Its curvature is that of c in the intercepts, as the
    slopes follow them, and is zero elsewhere. Both cover only the coefficients that the solver
    sees, which are all but those of the effects that `laplace` integrates out.
    """

    tilt: Array
    curvature: Array

    def added_to(self, penalty: Penalty) -> Penalty:
        """Return a quadratic penalty with this function added to its terms."""
        return replace(penalty, quadratic=penalty.quadratic + self.curvature, tilt=self.tilt)


class RowsToSmooth(Smoothable, Protocol):
    """A `Smoothable` made from the rows of an `objective`, to which c can be added."""

    objective: RowObjective
    #: The number of coefficients that the solver sees. They come first in the whole vector.
    n_common: int

    def solve(
        self, shrinkage: Array, start: Array, tol: float | None, added: Approximation | None = None
    ) -> Solution:
        """Maximise as in `Smoothable`, with the function `added` to the objective."""

    def predictors(self, coef: Array) -> list[Array]:
        """Return each predictor in every row, at the coefficients (1, size)."""


class IntegratedSlopes:
    """A `Smoothable` whose objective includes c. Coefficients of splines count among the slopes.

    Vectors of coefficients are laid out by `index`. `added` is the approximation of the last fit.
    c is multiplied by `inflation`, which has the effect of dividing the log-likelihood by that.
    """

    def __init__(self, rows: RowsToSmooth, index: EffectIndex, inflation: float) -> None:
        self.inflation = inflation
        self.rows, self.index, self.layout = rows, index, rows.objective.layout
        self.intercepts = list(self.layout.intercepts.values())
        self.is_slope = index.fixed & ~np.isin(np.arange(self.layout.size), self.intercepts)
        self.added = Approximation(np.zeros(rows.n_common), np.zeros((rows.n_common,) * 2))

    def is_interior(self, fit: Solution) -> bool:
        return self.rows.is_interior(fit)

    def expected_information(self, coef: Array) -> Arrow:
        return self.rows.expected_information(coef)

    def curvature(self, fit: Solution, shrinkage: Array) -> Arrow:
        return self.expected_information(fit.coef)

    def solve(self, shrinkage: Array, start: Array, tol: float | None) -> Solution:
        """Approximate c and maximise in turn, until the estimate no longer moves."""
        coef, n_iter, common = start, 0, slice(self.rows.n_common)
        gradient, lift = self._gradient(shrinkage, coef)
        curvature = self._curvature(shrinkage, coef, gradient, lift)
        for _ in range(_MOST_ROUNDS):
            self.added = Approximation(gradient[common] + curvature @ coef[0, common], curvature)
            fit = self.rows.solve(shrinkage, coef, tol, self.added)
            coef, n_iter = fit.coef, n_iter + fit.n_iter[0]
            if not self.is_interior(fit):
                break
            gradient, lift = self._gradient(shrinkage, coef)
            gap = gradient[common] + curvature @ coef[0, common] - self.added.tilt
            move = quadratic_form(invert(fit.information), gap).item()
            if move < (_SETTLED if tol is None else _ROUGHLY_SETTLED):
                break
            if move > _ROUGHLY_SETTLED:
                curvature = self._curvature(shrinkage, coef, gradient, lift)
        else:
            fit.converged &= move < _ROUGHLY_SETTLED
        fit.n_iter[:] = n_iter
        return fit

    def in_model(self, model: Model) -> Model:
        """Return a model that has its penalties, with the approximation of the last fit added."""
        fixed = np.flatnonzero(self.index.fixed)
        places, tilt = self.index.first[fixed], np.zeros(self.layout.size)
        curvature = np.zeros((self.layout.size, self.layout.size))
        tilt[fixed] = self.added.tilt[places]
        curvature[np.ix_(fixed, fixed)] = self.added.curvature[np.ix_(places, places)]
        assert model.quadratic is not None
        return replace(model, quadratic=model.quadratic + curvature, tilt=tilt)

    def _information(self, predictors: list[Array]) -> Derivatives:
        """Return each row's weighted expected information, negated as a Hessian would be."""
        objective, contribution = self.rows.objective, self.layout.contribution
        with np.errstate(all="ignore"):
            of_rows = contribution.expected_information(objective.y, predictors)
        rows = Derivatives.of(contribution.names, np.zeros((1, len(objective.data.y))), of_rows)
        rows.stack *= -objective.data.weights()
        return rows

    def _gradient(self, shrinkage: Array, coef: Array) -> tuple[Array, Array]:
        """Return the gradient of c, and the *lift*, both in the whole vector.

        The lift, (intercepts, size), is how the best coefficients move with each intercept.
        """
        layout, index, designs = self.layout, self.index, self.rows.objective.designs
        predictors, names = self.rows.predictors(coef), layout.contribution.names
        rows = self._information(predictors)
        spend(2 * work_of(layout.contribution, rows.value.size, layout.size))
        whole = as_one_series(designs), layout.spans, layout.size, self.rows.objective.bands
        (information,) = chain(rows, *whole).information
        V, slopes = np.zeros(information.shape), np.ix_(self.is_slope, self.is_slope)
        V[slopes] = invert((information + np.diag(shrinkage[index.first]))[slopes][None])[0]
        of_each = zip(names, layout.spans, designs, strict=True)
        varied = [(name, span, X) for name, span, X in of_each if X is not None]
        v = {
            (a, b): np.einsum("in,in->n", A, V[left, right] @ B)
            for (a, left, A), (b, right, B) in product(varied, repeat=2)
        }
        parts = []
        for k, X in enumerate(designs):
            step = _SHIFT_OF_SHAPE if k == layout.family.shape_index else _SHIFT
            up, down = (
                self._information([eta + shift * (j == k) for j, eta in enumerate(predictors)])
                for shift in (step, -step)
            )
            slope = np.sum([v[ab] * (up[ab] - down[ab])[0] for ab in v], axis=0) / (4 * step)
            slope = self.inflation * np.where(np.isfinite(slope), slope, 0.0)  # (2)
            parts.append(slope.sum(keepdims=True) if X is None else X @ slope)
        lift = (np.eye(layout.size) - V @ information)[:, self.intercepts]
        return index.spread_out(np.concatenate(parts)), np.array([*map(index.spread_out, lift.T)])

    def _curvature(self, shrinkage: Array, coef: Array, gradient: Array, lift: Array) -> Array:
        """Return minus the Hessian of c in the intercepts, less any part that is negative."""
        moved = np.array([self._gradient(shrinkage, coef + _STEP * way)[0] for way in lift])
        bend = np.nan_to_num((gradient - moved) @ lift.T / _STEP)
        values, vectors = np.linalg.eigh((bend + bend.T) / 2)
        size, places = self.rows.n_common, self.index.first[self.intercepts]
        curvature = np.zeros((size, size))
        curvature[np.ix_(places, places)] = vectors * np.maximum(values, 0.0) @ vectors.T
        return curvature


def without_approximation(model: Model) -> Model:
    """Return the model with only the penalties that act as priors, and so without any c."""
    if not model.fits_ridge or model.quadratic is None:
        return model
    shrinkage = np.diag(model.quadratic).copy()
    shrinkage[list(Layout(model).intercepts.values())] = 0.0
    return replace(model, quadratic=np.diag(shrinkage), tilt=None)
