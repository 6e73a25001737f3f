"""Intervals for any function of the distributions (*laws*) of one or two rows of X."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._families.base import FullFamily
from .._families.derivatives import central_differences
from .._loss.scaled import MULTIPLIED
from .._model.layout import Layout
from .._model.quantities import Expansion, Quantities, predictor_jacobian, through_predictors
from .._model.rates import Rates, rate_root
from .._typing import Array
from .._uncertainty.intervals import IntervalColumns, Intervals, Request
from .._uncertainty.inversion import Inverted, inverted_columns
from .model_fit import ModelFit, Rows

#: The step of central differences, in a logarithm or a shape, or else as a share of the scale. It
#: balances the errors of truncation and of rounding, both near 1e-8.
_STEP = 1e-4
#: Bounds on the exceedance probability of a level. `_RAREST` gives the end of the support.
_RAREST, _COMMONEST = 1e-300, 1 - 1e-15
#: A target has at most two rows, and so at most two rates of peaks.
_N_RATES = 2


class RowLaw(NamedTuple):
    """The distribution of standardised y in one row. Minima are negated, so larger is rarer.

    `rate` is the number of peaks per year, or None if return periods count rows.
    """

    family: FullFamily
    params: list[Array]
    rate: Array | None

    def frequency(self, y: Array) -> Array:
        """Return how often y is exceeded, which is the reciprocal of its return period."""
        exceedance = self.family.sf(y, self.params)
        return exceedance if self.rate is None else self.rate * exceedance

    def level(self, frequency: Array) -> Array:
        """Return the value that is exceeded with this frequency.

        For peaks, a frequency above their rate continues the GPD's formula below the threshold.
        """
        frequency = np.maximum(frequency, _RAREST)
        if self.rate is None:
            return self.family.isf(np.minimum(frequency, _COMMONEST), self.params)
        return self.family.isf(frequency / self.rate, self.params)


#: Takes a `RowLaw` for the targets' first rows and one for any second rows, and the targets'
#: numbers. Returns each target's value. In all the arrays, the targets run along the last axis.
OfLaws = Callable[[list[RowLaw], Array], Array]


@dataclass(frozen=True)
class RowLaws:
    """Some rows of X under a fit, and the intervals of functions of their distributions.

    `group` holds each row's position in the fit's rates of peaks. If there are such rates, two more
    coefficients follow the model's own: the u of `_uncertainty.rates` for the group of a target's
    first row, and that for its second row if the group differs.
    """

    fit: ModelFit
    rows: Rows
    group: Array
    request: Request
    #: As in `inverted_columns`.
    widens: bool = True

    @cached_property
    def layout(self) -> Layout:
        return self.fit.layout

    @property
    def rates(self) -> Rates | None:
        return self.fit.model.scheme.rates

    def standardize(self, y: Array | float, row: Array) -> Array:
        """Standardise y with the centre and the unit of the site of each of these rows."""
        site, model = self.rows.site[row], self.fit.model
        return (y - model.center[site]) / model.unit[site]

    def at_estimate(self, row: Array) -> RowLaw:
        """Return the distributions of the rows numbered `row`, at the fitted coefficients."""
        coef = self.fit.estimate.coef[self.rows.site[row]]
        if self.rates is not None:
            coef = np.pad(coef, [(0, 0), (0, _N_RATES)])
        jacobian = self._jacobian(row[None], coef.shape[1])
        return self._laws(np.einsum("tki,ti->kt", jacobian, coef), row[None])[0]

    def quantities(
        self,
        function: OfLaws,
        rows: Array,
        shift: float = 0,
        factor: float = 1,
        logged: bool = False,
    ) -> Quantities:
        """Return a function of the rows' distributions as `Quantities` of the coefficients.

        `rows` is (1 or 2, targets), and holds the numbers of each target's rows, which must be of
        one site. `shift`, `factor` and `logged` convert to the user's units, as in `Quantities`.
        The function is differentiated numerically, with respect to the rows' few predictors.
        """

        def expand(coef: Array, targets: Array, order: int) -> Expansion:
            own = rows[:, targets]
            jacobian = self._jacobian(own, coef.shape[1])
            linear = np.einsum("tki,ti->kt", jacobian, coef)

            def psi(points: Array) -> Array:
                return function(self._laws(points, own), targets)

            with np.errstate(all="ignore"):
                if order == 0:
                    return Expansion(psi(linear))
                jet = central_differences(psi, linear, self._steps(linear, len(own)), order)
                return through_predictors(jet, jacobian, order)

        shifts, factors, are_logged = (np.full(rows.shape[1], v) for v in (shift, factor, logged))
        return Quantities(self.rows.site[rows[0]], expand, shifts, factors, are_logged)

    def intervals(self, quantities: Quantities) -> Intervals:
        return self.fit.rate_intervals(quantities, self.request, _N_RATES)

    def inverted(self, targets: Inverted) -> IntervalColumns:
        """Return the estimates and limits of targets whose intervals are found by inversion."""
        return inverted_columns(self.intervals, targets, self.fit.converged, self.widens)

    def _jacobian(self, rows: Array, size: int) -> Array:
        """Return the matrices (targets, predictors, size) that map coefficients to predictors.

        The predictors are those of each of a target's rows in turn. If there are rates of peaks,
        each row's predictors are followed by the u of its rate.
        """
        parts = []
        for row in rows:
            designs = self.layout.designs(self.rows.take(row).columns)
            parts.append(predictor_jacobian(self.layout, designs, np.arange(len(row)), size))
            if self.rates is not None:
                second = self.group[row] != self.group[rows[0]]
                parts.append(np.eye(size)[size - _N_RATES + second, None])
        return np.concatenate(parts, axis=1)

    def _laws(self, linear: Array, rows: Array) -> list[RowLaw]:
        """Return a `RowLaw` for each row of the targets, from predictors in `_jacobian`'s order."""
        layout, rates, laws = self.layout, self.rates, []
        for own, group in zip(np.split(linear, len(rows)), self.group[rows], strict=True):
            params = layout.family.natural(layout.of_family(list(own[: len(layout.spans)])))
            rate = None
            if rates is not None:
                rate = rates.per_year[group] * rate_root(own[-1], rates.variance[group]) ** 3
            laws.append(RowLaw(layout.family, params, rate))
        return laws

    def _steps(self, linear: Array, n_rows: int) -> Array:
        """Return each predictor's step for central differences.

        It is `_STEP`, multiplied by the row's scale for a predictor that is in the units of y.
        """
        family, steps = self.layout.family, np.full(linear.shape, _STEP)
        for own, step in zip(np.split(linear, n_rows), np.split(steps, n_rows), strict=True):
            params = family.natural(list(own[: len(family.parameters)]))
            in_units_of_y = [k for k, kind in enumerate(family.units) if kind in MULTIPLIED]
            if family.scale_index is not None:
                step[in_units_of_y] *= params[family.scale_index]
        return steps
