"""What a model is apart from its data, and what fitting it gives."""

from dataclasses import dataclass

import numpy as np

from .._saving.plain import saved_as
from .._terms.random import RandomTerm
from .._terms.term import Term
from .._typing import Array


@saved_as("model")
@dataclass(frozen=True, eq=False)
class Model:
    """An objective, less its data.

    Each site has a vector of coefficients for (y - center) / unit: for every parameter of the
    family an intercept and then its terms' columns, then those of any scaling, followed by
    `n_extra` more that belong to no predictor. Those marked in `shared` are equal at all sites.
    """

    family: str
    options: dict[str, object]
    terms: list[list[Term]]
    center: Array
    unit: Array
    max_iter: int
    tol: float
    n_extra: int = 0
    shared: Array | None = None
    #: Q in the penalty coef' Q coef / 2 of each site.
    quadratic: Array | None = None
    #: Name and parameters of the penalty on the shape.
    prior: tuple[str, float, float] | None = None
    #: Whether `terms` ends with one more list, whose sum is the logarithm of a factor on y. That
    #: predictor has no intercept, and the centre is then zero.
    scaled: bool = False
    #: Whether each row is a pair of limits rather than a value.
    censored: bool = False
    #: For a point process, whose rows are each a threshold and a value, their number in a year.
    rows_per_year: float | None = None
    #: Whether it is a view of one that gives the law of a row, and not that of the annual maximum.
    of_one_row: bool = False
    #: t in the term t' coef that corrects the bias of the shared coefficients, as in `cox_reid`.
    tilt: Array | None = None

    @property
    def all_terms(self) -> list[Term]:
        return [term for terms in self.terms for term in terms]

    @property
    def random_columns(self) -> list[int]:
        """The positions in X of the labels that have random effects."""
        return [term.columns[0] for term in self.all_terms if isinstance(term, RandomTerm)]

    @property
    def minima(self) -> bool:
        return bool(self.unit[0] < 0)


@saved_as("estimate")
@dataclass(frozen=True, eq=False)
class Estimate:
    """Coefficients, a row per site, with the covariance of each row."""

    coef: Array
    naive: Array
    sandwich: Array
    #: The sandwich as if every row were its own block; None where no block holds related rows.
    rowwise: Array | None
    #: For y in the user's units, without any penalty.
    log_likelihood: float = np.nan
    #: The trace of H^-1 J, which Takeuchi's criterion counts in place of the parameters.
    complexity: float = np.nan
    #: Number of parameters, less what quadratic penalties take away.
    freedom: float = np.nan
    #: Coefficients at a bound or not identified, which have no standard error.
    pinned: Array | None = None

    @property
    def related(self) -> bool:
        """Whether some rows may depend on others, so that the naive covariance is not valid."""
        return self.rowwise is not None

    @property
    def covariance(self) -> Array:
        """The one that errors come from. For independent rows the sandwich is only noisier."""
        return self.sandwich if self.related else self.naive
