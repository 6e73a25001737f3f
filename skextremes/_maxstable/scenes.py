"""The fitted law of some places, and how the errors of the fit can change it.

The margins of all the places and their dependence share those errors, so they are moved together. A
*move* is a vector of independent errors, each in units of its own standard deviation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.table import Table
from .._families.distribution import Distribution, has_fit
from .._model.quantities import predictor_jacobian
from .._typing import Array
from .fields import JointLaw
from .fit import ProcessFit
from .flatness import dependence_penalty
from .normal import eigen_factor
from .process import between_all, make_dependence, model_points

#: A move that leaves the model, as by a negative scale, is shortened by this factor until it fits.
_SHORTER = 0.8


class Scene(NamedTuple):
    """The margins of some places, and their joint law."""

    margins: Distribution
    field: JointLaw


class Scenes:
    """The `Scene` of the rows of a table, which must be at distinct places, under any move."""

    def __init__(self, fit: ProcessFit, table: Table) -> None:
        coordinates, place = fit.read_places(table)
        if len(coordinates) < len(place):
            first, second = np.flatnonzero(place == np.bincount(place).argmax())[:2]
            raise ValueError(
                f"X must list each place once, for one block; rows {first} and {second} are both "
                f"at {tuple(coordinates[place[first]].tolist())}."
            )
        self.fit, self.rows = fit, fit.read_rows(table)
        self.predictors = np.array(fit.predictors(self.rows))
        if not (is_fitted := has_fit(fit.distribution(self.rows))).all():
            raise ValueError(
                f"Every row of X must have a fitted distribution; row {is_fitted.argmin()} has "
                "none. With margins='sitewise' only the fitted sites do."
            )
        self.dependence = make_dependence(fit.process)
        self.points = model_points(fit.process, coordinates[place])

    @cached_property
    def _moves(self) -> Array:
        """How each move changes the predictors and then the dependence, (3 places + d, moves)."""
        fit, n_places = self.fit, len(self.points)
        local, rows = fit.at_levels(self.rows)
        layout, each = local.layout, np.arange(n_places)
        jacobian = predictor_jacobian(layout, layout.designs(rows.columns), each, layout.size)
        for k, (_, factor) in enumerate(layout.to_units()):
            jacobian[:, k] *= np.take(factor, rows.site, mode="clip")[:, None]
        index, covariance = fit.joint_covariance(self.rows)
        size = len(covariance)
        targets = np.arange(jacobian.shape[1])[:, None] * n_places + each[:, None, None]
        targets, sources = np.broadcast_arrays(targets, index[:, None])
        entries = jacobian.ravel(), (targets.ravel(), sources.ravel())
        of_margins = sparse.csr_array(entries, shape=(self.predictors.size, size))
        errors = np.sqrt(np.diag(covariance))
        unit = np.where(errors > 0, errors, 1.0)
        root = errors[:, None] * eigen_factor(covariance / unit / unit[:, None]).T
        return np.vstack([of_margins @ root, root[index[0, layout.n_linear :]]])

    @property
    def dependence_moves(self) -> Array:
        """How each move changes the dependence coefficients, (coefficients, moves)."""
        return self._moves[self.predictors.size :]

    def margins_at(self, move: Array) -> Distribution:
        """Return the margins after a move."""
        change = (self._moves[: self.predictors.size] @ move).reshape(self.predictors.shape)
        while not (self.fit.layout.family.natural(list(self.predictors + change))[1] > 0).all():
            change *= _SHORTER
        return self.fit.distribution_at(list(self.predictors + change))

    def at(self, move: Array | None) -> Scene:
        """Return the scene after a move, or for None at the estimate."""
        coef, dependence = self.fit.dependence_coef, self.dependence
        if move is None:
            margins = self.fit.distribution_at(list(self.predictors))
        else:
            bounds, change = dependence_penalty(dependence), self.dependence_moves @ move
            margins, lag = self.margins_at(move), np.ones((1, self.points.shape[1]))
            while True:
                moved = np.clip(coef + change, bounds.lower, bounds.upper)
                if not np.isnan(dependence.values(lag, moved)[0]).any():
                    break
                change *= _SHORTER
            coef = moved
        return Scene(
            margins, dependence.bivariate.field(between_all(dependence, coef, self.points))
        )
