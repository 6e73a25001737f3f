"""Scalar functions of a site's coefficients that intervals are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._families.derivatives import Derivatives, Jet, central_differences
from .._optimize.linalg import quadratic_form
from .._parallel import slices
from .._typing import Array
from .layout import Layout

#: The most entries in an array of one step, which keeps it within a few megabytes.
_CHUNK_VALUES = 500_000
#: Stands for a derivative of a higher order than was asked for. Any use of it fails by its shape.
_NOT_ASKED = np.empty(0)


class Expansion(NamedTuple):
    """The function psi of some targets, with the derivatives that were asked for.

    `value` is (targets,). `gradient` is (targets, size), and is there for an order of 1 or 2.
    `hessian` is (targets, size, size), and is there for an order of 2.
    """

    value: Array
    gradient: Array = _NOT_ASKED
    hessian: Array = _NOT_ASKED


#: Returns psi, given a row of coefficients for each target, the targets' numbers, and the order.
TargetFunction = Callable[[Array, Array, int], Expansion]


@dataclass(frozen=True)
class Quantities:
    """Some *targets*, such as return levels, each a function psi of the coefficients of one site.

    In the user's units a target is shift + factor * psi, or shift + factor * exp(psi) where
    `logged`. Those three and `sites`, which holds each target's site code, are (targets,). A psi
    beyond `ceiling` is as good as infinite, and a profile does not follow it further.
    """

    sites: Array
    function: TargetFunction
    shift: Array
    factor: Array
    logged: Array
    ceiling: float = np.inf

    def __len__(self) -> int:
        return len(self.sites)

    def take(self, chosen: Array) -> "Quantities":
        """Return the targets whose numbers are listed in `chosen`."""

        def function(coef: Array, targets: Array, order: int) -> Expansion:
            return self.function(coef, chosen[targets], order)

        units = self.shift[chosen], self.factor[chosen], self.logged[chosen]
        return Quantities(self.sites[chosen], function, *units, self.ceiling)

    def within(self, places: Array) -> "Quantities":
        """Return these targets as functions of a longer vector, in which theirs lie at `places`."""

        def function(coef: Array, targets: Array, order: int) -> Expansion:
            value, gradient, hessian = self.function(coef[:, places], targets, order)
            chosen = np.eye(coef.shape[1])[places]
            return Expansion(
                value,
                gradient @ chosen if order else _NOT_ASKED,
                chosen.T @ hessian @ chosen if order == 2 else _NOT_ASKED,
            )

        return replace(self, function=function)

    def to_units(self, psi: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.shift + self.factor * np.where(self.logged, np.exp(psi), psi)

    def slope(self, psi: Array) -> Array:
        """Return the absolute derivative of `to_units` at psi."""
        with np.errstate(over="ignore"):
            return np.abs(self.factor) * np.where(self.logged, np.exp(psi), 1.0)

    def values(self, coef: Array) -> Array:
        """Return psi as (replicates, targets), given coefficients (replicates, sites, size)."""
        replicate, target = np.divmod(np.arange(len(coef) * len(self)), len(self))
        psi = np.empty(len(target))
        with np.errstate(all="ignore"):
            for part in slices(len(psi), _CHUNK_VALUES // coef.shape[2]):
                rows = coef[replicate[part], self.sites[target[part]]]
                psi[part] = self.function(rows, target[part], 0).value
        return psi.reshape(len(coef), len(self))

    def parts(self, size: int) -> list[slice]:
        """Return slices of the targets, each short enough to hold a (size, size) matrix apiece."""
        return slices(len(self), _CHUNK_VALUES // size**2)

    def variance(self, coef: Array, covariance: Array) -> Array:
        """Return each target's delta-method variance g' V g, where g is the gradient of psi.

        V is the entry for its site in `covariance`, (sites, size, size).
        """
        variance, targets = np.empty(len(self)), np.arange(len(self))
        for part in self.parts(coef.shape[1]):
            sites = self.sites[part]
            gradient = self.function(coef[sites], targets[part], 1).gradient
            own = covariance if len(coef) == 1 else covariance[sites]
            variance[part] = quadratic_form(own, gradient)
        return np.maximum(variance, 0.0)


def linear_quantities(sites: Array, shift: Array, rows: Array, logged: Array) -> Quantities:
    """Return the targets shift + rows @ coef, or the exponential of that where `logged`.

    `rows` is (targets, size), and the other arguments are (targets,).
    """
    norm = np.where(logged, 1.0, np.abs(rows).max(axis=1))
    rows = rows / norm[:, None]

    def function(coef: Array, targets: Array, order: int) -> Expansion:
        gradient = rows[targets]
        hessian = np.zeros((*coef.shape, coef.shape[1])) if order == 2 else _NOT_ASKED
        return Expansion(np.einsum("ti,ti->t", gradient, coef), gradient, hessian)

    factor = np.where(logged, np.exp(shift * logged), norm)
    return Quantities(sites, function, np.where(logged, 0.0, shift), factor, logged)


def by_differences(psi: Callable[[Array, Array], Array], step: float) -> TargetFunction:
    """Return a function's expansion by central differences with this `step` in every coefficient.

    `psi` takes a row of coefficients for each target and the targets' numbers, which may repeat.
    """

    def function(coef: Array, targets: Array, order: int) -> Expansion:
        def at_moves(points: Array) -> Array:
            values = psi(points.reshape(len(points), -1).T, np.tile(targets, points.shape[1]))
            return values.reshape(points.shape[1:])

        with np.errstate(all="ignore"):
            if order == 0:
                return Expansion(psi(coef, targets))
            jet = central_differences(at_moves, coef.T, np.full((coef.shape[1], 1), step), order)
        return Expansion(jet.value, jet.gradient.T, jet.hessian.transpose(2, 0, 1))

    return function


def predictor_jacobian(
    layout: Layout, designs: list[Array | None], rows: Array, size: int, first: int = 0
) -> Array:
    """Return the derivatives of the linear predictors at `rows`, (rows, predictors, size).

    They are in a vector of `size` coefficients, within which the layout's begin at `first`.
    """
    jacobian = np.zeros((len(rows), len(designs), size))
    own = jacobian[:, :, first:]
    for k, (span, X) in enumerate(zip(layout.spans, designs, strict=True)):
        own[:, k, span] = 1.0 if X is None else X[:, rows].T
    return jacobian


def through_predictors(psi: Derivatives | Jet, jacobian: Array, order: int) -> Expansion:
    """Turn derivatives of psi in the predictors eta = A coef into derivatives in coef.

    `jacobian` holds A, (targets, predictors, size). A gradient g becomes A' g, and for an `order`
    of 2 a Hessian H becomes A' H A.
    """
    gradient = np.einsum("kt,tki->ti", psi.gradient, jacobian)
    if order < 2:
        return Expansion(psi.value, gradient)
    hessian = jacobian.transpose(0, 2, 1) @ psi.hessian.transpose(2, 0, 1) @ jacobian
    return Expansion(psi.value, gradient, hessian)


def level_quantities(
    layout: Layout, sites: Array, designs: list[Array | None], exceedance: Array, first: int = 0
) -> Quantities:
    """Return as targets each row's return level at each `exceedance`, which varies fastest.

    `sites` holds each row's site code. The layout's coefficients begin at `first` in the vector
    that the targets are functions of.
    """
    row, period = np.divmod(np.arange(len(sites) * len(exceedance)), len(exceedance))

    def function(coef: Array, targets: Array, order: int) -> Expansion:
        jacobian = predictor_jacobian(layout, designs, row[targets], coef.shape[1], first)
        predictors = np.einsum("tki,ti->kt", jacobian, coef)
        level = layout.differentiate(
            partial(layout.family.level, exceedance[period[targets]]), list(predictors)
        )
        return through_predictors(level, jacobian, order)

    site, model, sign = sites[row], layout.model, layout.family.sign
    center, unit = (values.take(site, mode="clip") for values in (model.center, model.unit))
    return Quantities(site, function, center, unit * (sign or 1.0), np.full(len(row), sign != 0))
