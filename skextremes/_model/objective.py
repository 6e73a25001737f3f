"""What every objective provides, whatever its likelihood."""

from abc import ABC, abstractmethod

import numpy as np

from .._data.limits import in_order
from .._data.observations import Observations
from .._optimize.evaluation import Maximand
from .._optimize.penalty import Penalty
from .._typing import Array
from .layout import Layout
from .model import Model
from .sandwich import Sandwich


class Objective(ABC):
    """A function of the coefficients, joined to its data. Intervals need no more than this.

    The coefficients are (sites, size): a row for each site, or one row for a model without sites.
    """

    #: What is added to each site's log-likelihood, and the bounds of its coefficients.
    penalty: Penalty
    #: Which coefficients are common to all sites, if any.
    shared: Array | None = None

    @abstractmethod
    def refit(self, coef: Array, weights: Array) -> Array:
        """The estimate under each row of `weights`, found from `coef`; NaN on failure."""

    def check_profile(self) -> None:
        """Raise a ValueError if the estimate is not a maximum of this, and so has no profile."""
        return

    @abstractmethod
    def site_maximand(self, coef: Array, sites: Array, inflation: float) -> Maximand:
        """For each entry of `sites`, the log-likelihood in that site's coefficients alone.

        `coef` is the estimate. `inflation` is the k of `site_profile`, where sites share some.
        """


class MarginalObjective(Objective):
    """The objective of a `Model`, which gives each row one univariate distribution."""

    def __init__(self, model: Model, data: Observations) -> None:
        self.model, self.data, self.shared = model, data, model.shared
        self.layout = Layout(model)
        self.penalty = self.layout.penalty()
        self.designs = self.layout.designs(data.columns)
        #: Standardised: what is `recorded`, which is (2, rows) if it takes two numbers.
        self.y = self.standardize(data.recorded)

    def standardize(self, y: Array) -> Array:
        site = slice(None) if self.data.site is None else self.data.site
        standard = (y - self.model.center[site]) / self.model.unit[site]
        return in_order(standard) if self.model.censored and self.model.minima else standard

    def to_units(self, y: Array) -> Array:
        """The inverse of `standardize`."""
        site = slice(None) if self.data.site is None else self.data.site
        raw = self.model.center[site] + self.model.unit[site] * y
        return in_order(raw) if self.model.censored and self.model.minima else raw

    def row_predictors(self, coef: Array) -> list[Array]:
        return self.layout.predictors(coef, self.data.site, self.designs)

    def row_parameters(self, coef: Array) -> list[Array]:
        """The family's parameters in each row, for standardised y."""
        return self.layout.family.natural(self.row_predictors(coef))

    def probabilities(self, coef: Array, y: Array) -> Array:
        """F at each standardised value, or at both limits of each."""
        params = self.row_parameters(coef)
        if self.model.censored:
            params = [values[..., None, :] for values in params]
        with np.errstate(all="ignore"):
            return self.layout.family.cdf(y, params)

    @abstractmethod
    def heights(self, coef: Array) -> Array:
        """Each site's part of the objective, for y in the user's units."""

    @abstractmethod
    def sandwich(self, coef: Array) -> Sandwich:
        """The covariances at a maximum."""
