"""The options of `fit_gev`, and the one model that they have it fit to every series."""

from typing import NamedTuple

import numpy as np

from .._compiled.switch import is_large
from .._families.gev import GEV
from .._model.layout import Layout
from .._model.model import Model
from .._saving import saved_as
from .._terms.linear import LinearTerm
from .._terms.term import Term
from .._typing import Array

#: The loosest tolerance under a prior. The log-likelihood alone still has a slope at a penalised
#: maximum, so its error there is of the order of the tolerance, and not of its square.
_TOL_UNDER_PRIOR = 1e-9


@saved_as("grid settings")
class GridSettings(NamedTuple):
    """The checked options of `fit_gev`, from which every step of the fit reads what it needs.

    A new option that is the same for all cells is one more field here. Most fields are the
    arguments of the same name. The others are:

    - `trend`: the name of the argument that holds the covariate, which is "covariate" if that
      shifts the values and "scaling" if it multiplies them; or None.
    - `prior`: the name and the two constants of the penalty on the shape, or None.
    - `seed`: the seed of the L-moment bootstrap. Every chunk uses the same one, so that no result
      depends on how the array is cut.
    - `periods`: an array with no axis or one, or None if no levels are wanted.
    - `whole_work`: the number of likelihood terms in the whole array, or 0 if they are too few for
      the compiled loops. A small chunk or Dask piece of a large array then still uses those loops.
    """

    method: str
    trend: str | None
    fixed_shape: float | None
    prior: tuple[str, float, float] | None
    minima: bool
    min_values: int
    max_iter: int
    tol: float
    seed: int
    n_jobs: int | None
    progress: bool
    periods: Array | None
    confidence: float
    whole_work: float = 0

    @property
    def is_scaled(self) -> bool:
        return self.trend == "scaling"

    @property
    def sign(self) -> float:
        """The factor that turns the values into maxima."""
        return -1.0 if self.minima else 1.0

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the fitted parameters, in the order that the result's covariances use."""
        slope, shape = ["slope"] * (self.trend is not None), ["shape"] * (self.fixed_shape is None)
        return ("location", *slope, "scale", *shape)

    def for_work(self, n_terms: float) -> "GridSettings":
        """Return the settings for a job that takes as long as fitting `n_terms` values."""
        return self._replace(whole_work=n_terms if is_large(n_terms) else 0)

    def layout(self) -> Layout:
        """Return the layout of the model, whose coefficients are those of `param_names`.

        The scale is a logarithm, and the slope of a scaling comes last. Each chunk standardises its
        own values and covariate, so the model has a centre of 0 and a unit of 1 for both.
        """
        family, as_they_come = GEV(fixed_shape=self.fixed_shape), (np.zeros(1), np.ones(1))
        terms: list[list[Term]] = [[] for _ in range(len(family.parameters) + self.is_scaled)]
        if self.trend is not None:
            slope = LinearTerm(self.trend, (0,), [self.trend], *as_they_come)
            terms[-1 if self.is_scaled else 0].append(slope)
        tol = self.tol if self.prior is None else min(self.tol, _TOL_UNDER_PRIOR)
        return Layout(
            Model(
                family,
                terms,
                *as_they_come,
                self.max_iter,
                tol,
                prior=self.prior,
                scaled=self.is_scaled,
            )
        )
