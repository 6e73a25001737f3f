"""What a family provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .._typing import Array


@cache
def hessian_rows(n: int) -> Array:
    """Where each second derivative lies in a stack of derivatives in `n` variables.

    A stack has one leading axis: the value, the n first derivatives, then the upper triangle of
    second derivatives, row by row.
    """
    rows = np.zeros((n, n), dtype=np.intp)
    upper = np.triu_indices(n)
    rows[upper] = rows.T[upper] = 1 + n + np.arange(len(upper[0]))
    return rows


def empty_stack(n: int, shape: tuple[int, ...]) -> Array:
    return np.empty(((n + 1) * (n + 2) // 2, *shape))


def stack_of(*terms: Array | float) -> Array:
    """A stack from its terms in order, of which the first has the full shape."""
    stack = np.empty((len(terms), *np.shape(terms[0])))
    for row, term in enumerate(terms):
        stack[row] = term
    return stack


def on_positive(y: Array, params: Sequence[Array], log_density: Array) -> Array:
    """A log density made -inf where y is not positive, unless the parameters are NaN."""
    return np.where((y <= 0) & ~np.isnan(params[0]), -np.inf, log_density)


class Family(ABC):
    """A distribution, with derivatives in its predictors (its parameters on their link scales).

    Methods take the parameters in the order of `parameters`, and broadcast.
    """

    name: str
    parameters: tuple[str, ...]
    #: Per parameter, "identity" or "log".
    links: tuple[str, ...]
    #: How each predictor follows y -> center + unit * y: as y does ("position"), in proportion
    #: ("size"), by adding log(unit) ("log-size"), or not at all ("pure").
    units: tuple[str, ...]
    #: Whether y must be positive. If so, `level` returns the logarithm of the quantile.
    positive = False

    def natural(self, predictors: Sequence[Array]) -> list[Array]:
        """Parameters from predictors."""
        return [
            np.exp(eta) if link == "log" else eta
            for eta, link in zip(predictors, self.links, strict=True)
        ]

    def constants(self) -> dict[str, float]:
        """Parameters that are fixed rather than estimated."""
        return {}

    @abstractmethod
    def derivatives(self, y: Array, predictors: Sequence[Array]) -> Array:
        """Stack of the log density and its derivatives; not finite outside the support."""

    @abstractmethod
    def level(self, exceedance: Array, predictors: Sequence[Array]) -> Array:
        """Stack of the upper quantile and its derivatives."""

    def fisher(self, predictors: Sequence[Array]) -> list[Array | float]:
        """The upper triangle of the expected information of one row, for smoothing."""
        raise NotImplementedError

    def normal_scores(self, y: Array, predictors: Sequence[Array]) -> Array:
        """Stack of the standard normal quantile of the distribution function, for copulas."""
        raise NotImplementedError

    @abstractmethod
    def logpdf(self, y: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def sf(self, y: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def ppf(self, p: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def isf(self, p: Array, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def mean(self, params: Sequence[Array]) -> Array: ...

    @abstractmethod
    def to_scipy(self, params: Sequence[Array]) -> Any: ...
