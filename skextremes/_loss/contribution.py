"""The interface between a row of data and the chain rule."""

from collections.abc import Sequence
from typing import Protocol

from .._families.base import Information
from .._families.derivatives import Derivatives
from .._typing import Array


class Contribution(Protocol):
    """One row's term of the log-likelihood, as a function of that row's predictors.

    The chain rule, the search and the sandwich know a row only through this. The rows run along
    the last axis of y and of each predictor. A row that takes several numbers to describe, such
    as the two ends of a censored value, has them on the axis before that.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the predictors, in their order."""

    @property
    def relative_cost(self) -> float:
        """Roughly, the time that `derivatives` takes beside that of an exact value of a GEV."""

    def value(self, y: Array, predictors: Sequence[Array]) -> Array:
        """The term alone; not finite where y is impossible."""

    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Derivatives:
        """The term and its derivatives in the predictors; not finite where y is impossible."""

    def expected_information(self, y: Array, predictors: Sequence[Array]) -> Information:
        """The mean of minus the term's Hessian, over values that are recorded as y is."""

    def admits(self, predictors: Sequence[Array]) -> Array:
        """Whether a search may go to these predictors, for each series of rows."""

    def typical_values(self, y: Array, weight: Array | None) -> tuple[Array, Array | None]:
        """One number for each row, and its weight, from which starting values are worked out."""
