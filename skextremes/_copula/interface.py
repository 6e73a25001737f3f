"""What the storm model needs from a copula: a `Copula` to predict, and a `CopulaFamily` to fit.

A *column* is one characteristic of a storm, such as its volume. Values go into a copula as *normal
scores*, Phi^-1(F(y)) for the column's margin F. They come out as `Tails`, a pair of arrays: a
probability, and whether that is the chance of a lower value or of a higher one: F(y) or 1 - F(y).
Unlike F(y) alone, both forms keep their digits far into either tail.

To add a copula, write these two classes and enter the family in `structure.COPULAS`. Register the
`Copula` with `saved_as`, since a saved `JointDistribution` holds it.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from .._families.derivatives import Derivatives
from .._typing import Array

Tails = tuple[Array, Array]
#: Draws keep to these probabilities, just inside 0 and 1, where a quantile would be infinite.
DRAWN = 1e-300, 1 - 1e-16


class Copula(Protocol):
    """A copula with known parameters, which may differ from row to row."""

    def take(self, rows: Array) -> "Copula":
        """Return the copulas of the rows with these numbers, which may repeat."""

    def of_pair(self, first: int, second: int) -> "Copula":
        """Return the copula of the two columns with these numbers, which are in rising order."""

    def log_density(self, scores: Array) -> Array:
        """Return log c at normal scores (..., rows, columns), as (..., rows)."""

    def probability(self, event: str, scores: Array) -> Array:
        """Return each row's probability of an event, with limits as normal scores (rows, columns).

        - "below": no column exceeds its limit.
        - "all": every column exceeds its limit.
        - "any": at least one column exceeds its limit.
        - "kendall": the joint distribution function is higher than it is at the limits.
        """

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Tails:
        """Draw storms, (*shape, columns). `shape` ends with the rows, unless there is only one."""

    def conditional_quantiles(
        self, target: int, given: list[int], scores: Array, q: Array
    ) -> Tails:
        """Return the quantiles of the column `target` at the probabilities q, (rows, len(q)).

        They are conditional on the columns numbered `given`, whose normal scores are `scores`,
        (rows, len(given)). A q of the shape (rows, 1) gives each row its own probability.
        """


class CopulaCoefficient(NamedTuple):
    """One coefficient that the solver searches, which is the `link` of the parameter `name`.

    `lower`, `upper` and `longest_step` limit the coefficient, and its change in one Newton step. A
    fit that ends on a bound has failed, unless there is a `bound_warning`. The fit then stands, and
    that warning is given, with the number of such stations in place of "{count}".
    """

    name: str
    link: Literal["log", "atanh", "identity"]
    lower: float
    upper: float
    longest_step: float
    bound_warning: str | None = None


class PanelTerms(NamedTuple):
    """A log density with its derivatives in the coefficients, for several series of rows.

    `value` (series, rows) and `gradient` (series, coefficients, rows) are those of each row,
    without weights. `information` (series, coefficients, coefficients) is minus the weighted sum of
    the rows' Hessians.
    """

    value: Array
    gradient: Array
    information: Array


class CopulaFamily(Protocol):
    """A kind of copula, whose `coefficients` are to be estimated.

    A family without coefficients stands for independence. Each `coef` below holds only the family's
    own coefficients, with a row for each series or for each row that is predicted.
    """

    coefficients: list[CopulaCoefficient]

    def at(self, coef: Array) -> Copula:
        """Return the copula for each row of `coef`."""

    def start(self, correlations: Array) -> Array:
        """Return the coefficients from which to search, for each series.

        `correlations` is (series, pairs of columns), in the order of `numpy.triu_indices`. It holds
        the sample correlations of the values, or of their logarithms in a positive margin.
        """

    def terms(self, coef: Array, scores: Sequence[Derivatives], weight: Array) -> PanelTerms:
        """Return log c, with derivatives in each margin's coefficients in turn and then in `coef`.

        `scores` holds each column's normal scores, (series, rows), with their derivatives in that
        margin's coefficients. `weight` is (series, rows).
        """


def weighted_sum(gradient: Array, weight: Array) -> Array:
    """Sum `gradient` (series, coefficients, rows) over the rows, with `weight` (series, rows)."""
    return (gradient @ weight[:, :, None])[:, :, 0]


def summed_hessian(derivatives: Derivatives, weight: Array) -> Array:
    """Sum the rows' Hessians with `weight` (series, rows), to (series, variables, variables)."""
    summed = derivatives.with_stack(np.einsum("...sr,sr->...s", derivatives.stack, weight))
    return summed.hessian.transpose(2, 0, 1)
