"""A fitted joint tail, which is the same in every row of X."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from .._base.fit import CovarianceKind, Criterion, why_only_tic
from .._checks import listing
from .._copula.events import plain_rates
from .._copula.joint import JointLaw
from .._copula.joint_fit import Fitted, JointFit, Located
from .._data.observations import Observations
from .._data.table import Table
from .._families.distribution import Distribution, ExceedanceDistribution
from .._families.gpd import GPD
from .._gpd.scheme import Peaks
from .._model.model import Estimate, Model
from .._model.quantities import Expansion, Quantities
from .._model.scheme import Threshold
from .._saving import saved_as
from .._typing import Array
from .._uncertainty.intervals import IntervalColumns, Intervals, Request
from .._warnings import warn
from .distribution import CensoredCopula, Recorded, SplicedDistribution
from .laws import LAWS
from .likelihood import DEPENDENCE, SPANS, CensoredLikelihood, TailRows

#: The coordinates of the one place that a model without coordinates has.
ANYWHERE = np.empty((1, 0))
#: From k exceedances a rare joint period is too long by about this many standard errors, over the
#: root of k. The bias of a GPD's shape, about -3 / k beside an error of 1 / sqrt(k), makes three of
#: them. The rest arises because a joint event is as rare as the rarer of two noisy margins. The
#: calibration checks the constant on other records than it was set on.
_LEAN = 4.0


@saved_as("joint tail fit")
@dataclass(frozen=True, eq=False, kw_only=True)
class JointTailFit(JointFit):
    """The GPD tails of two columns over their `thresholds`, joined by the law named `law_name`.

    `columns` are the names of the two, and `limits` the solver's max_iter and tol.
    """

    columns: list[str]
    law_name: str
    thresholds: Array
    limits: tuple[int, float]

    @cached_property
    def rows(self) -> TailRows:
        return TailRows.of(self.data, self.thresholds)

    @property
    def characteristics(self) -> list[str]:
        return self.columns

    # Parameters

    def _expansion(self, coef: Array) -> Array:
        """Return the parameters and their two derivatives, each in its own coefficient.

        The result is (3, rows of `coef`, parameters).
        """
        expansion = np.array([coef, np.ones(coef.shape), np.zeros(coef.shape)])
        expansion[:, :, 0:4:2] = self.rows.unit * np.exp(coef[:, 0:4:2])
        expansion[:, :, DEPENDENCE] = LAWS[self.law_name].parameter(coef[:, DEPENDENCE])
        return expansion

    def parameters(self, coef: Array) -> dict[str, Array]:
        names = [f"{name}[{column}]" for column in self.columns for name in GPD.parameters]
        return dict(zip([*names, "dependence"], self._expansion(coef)[0].T, strict=True))

    def parameter_quantities(self) -> Quantities:
        """Return the five parameters as targets. The scales are worked on as their logarithms."""
        is_scale, factor = np.array([True, False, True, False, False]), np.ones(5)
        factor[is_scale] = self.rows.unit

        def function(coef: Array, targets: Array, order: int) -> Expansion:
            of_all = self._expansion(coef)
            of_all[:, :, is_scale] = np.array([coef, 1 + 0 * coef, 0 * coef])[:, :, is_scale]
            value, slope, curvature = of_all[:, np.arange(len(targets)), targets]
            own = np.eye(5)[targets]
            hessian = np.einsum("t,ti,tj->tij", curvature, own, own)
            return Expansion(value, slope[:, None] * own, hessian)

        return Quantities(np.zeros(5, dtype=np.intp), function, np.zeros(5), factor, is_scale)

    def attributes(self) -> dict[str, object]:
        parameters = self.parameters(self.estimate.coef)
        return super().attributes() | {
            "params_": np.concatenate(list(parameters.values())),
            "param_names_": np.array(list(parameters), dtype=object),
            "log_likelihood_": self.estimate.log_likelihood,
            "thresholds_": self.thresholds.copy(),
        }

    def covariance(self, kind: CovarianceKind) -> Array:
        slopes = self._expansion(self.estimate.coef)[1, 0]
        return getattr(self.estimate, kind)[0] * np.outer(slopes, slopes)

    def why_no(self, criterion: Criterion) -> str | None:
        return why_only_tic(criterion, self.estimate.related)

    def why_untestable(self) -> str:
        return "none of its laws is a special case of another. Use compare_models"

    def criteria(self) -> dict[str, float]:
        return self.estimate.criteria(float(self.rows.weight[:-1].sum()))

    def likelihood_kind(self) -> str:
        return "a joint likelihood that is censored at {:g} and {:g}".format(*self.thresholds)

    # Predicting

    def locate(self, table: Table) -> Located:
        return Located(ANYWHERE, self.estimate.coef, np.zeros(table.n_rows, dtype=np.intp))

    @cached_property
    def _recorded(self) -> list[Recorded]:
        columns = zip(self.data.y.T, self.thresholds, self.rows.share, strict=True)
        return [Recorded.of(y, self.data.weights(), *own) for y, *own in columns]

    def copula(self, coef: Array) -> CensoredCopula:
        return CensoredCopula(self.law_name, coef[:, DEPENDENCE], self.rows.share)

    def law(self, coef: Array) -> JointLaw:
        margins: dict[str, Distribution] = {}
        for k, (name, span) in enumerate(zip(self.columns, SPANS, strict=True)):
            (log_scale, shape), threshold = coef[:, span].T, float(self.thresholds[k])
            params = [self.rows.unit[k] * np.exp(log_scale), shape]
            tail = ExceedanceDistribution(GPD(), params, threshold, minima=False)
            margins[name] = SplicedDistribution(
                tail, threshold, float(self.rows.share[k]), self._recorded[k]
            )
        return JointLaw(margins, self.copula(coef))

    @property
    def shares(self) -> Array:
        return self.rows.share

    def warn_of_values(self, values: dict[int, Array]) -> None:
        """A value below all the record is passed by every row, and so needs no dependence."""
        short = [
            f"{self.columns[k]} = {own[is_short].min():.4g}"
            for k, own in values.items()
            if (is_short := (own < self.thresholds[k]) & (own >= self.data.y[:, k].min())).any()
        ]
        if short:
            warn(
                f"This answer reaches below the thresholds ({listing(self.thresholds.round(12))}), "
                f"to {' and '.join(short)}. The dependence was not fitted there, and is only "
                "carried down from the tail."
            )

    # Testing

    def dependence(self) -> tuple[Observations, CensoredCopula]:
        return self.data, self.copula(self.estimate.coef)

    def refitted(self, y: Array) -> Self | None:
        other = replace(self, data=replace(self.data, y=y))
        if other.rows.n_passing.min() < len(GPD.parameters):
            return None
        solution = (likelihood := other.objective(ANYWHERE)).solve(likelihood.start())
        estimate = replace(self.estimate, coef=solution.coef)
        return replace(other, estimate=estimate) if solution.converged[0] else None

    # Intervals

    def objective(self, coordinates: Array) -> CensoredLikelihood:
        return CensoredLikelihood(LAWS[self.law_name], self.rows, self.limits)

    def estimate_at(self, coordinates: Array, coef: Array) -> Estimate:
        return self.estimate

    def intervals(
        self,
        coordinates: Array,
        estimate: Estimate,
        quantities: Quantities,
        request: Request,
        n_rates: int = 0,
    ) -> Intervals:
        request = replace(request, method="profile") if request.method == "auto" else request
        return super().intervals(coordinates, estimate, quantities, request, n_rates)

    def _log_count_variance(self, passes: Array) -> float:
        """Return the variance of the log of the number of marked rows, at least Poisson's."""
        data, count = self.data, self.data.weights() @ passes
        if data.block is None:
            return float(1 / count)
        surplus = np.bincount(data.block, data.weights() * (passes - count / data.total_weight))
        return float(max(surplus @ surplus, count) / count**2)

    @cached_property
    def _variances(self) -> Array:
        """The variance of the log of each column's number of exceedances."""
        passes = (self.data.y > self.thresholds).T
        return np.array([self._log_count_variance(each) for each in passes])

    def fitted_places(self, table: Table) -> Fitted:
        """The chance of a joint event grows with both shares, and takes the error of the worse."""
        return super().fitted_places(table)._replace(variance=self._variances.max(keepdims=True))

    @property
    def lean(self) -> float:
        return _LEAN * float(np.sqrt(self._variances.max()))

    def tail_model(self, column: int) -> Model:
        """Return the GPD of one column's exceedances, whose periods count those."""
        center, unit = self.thresholds[[column]], self.rows.unit[[column]]
        scheme = Peaks(threshold=Threshold(center.item()))
        return Model(GPD(), [[], []], center, unit, *self.limits, scheme)

    def margin_models(self, places: Fitted) -> list[tuple[slice, Model]]:
        models = []
        for k, span in enumerate(SPANS):
            model = self.tail_model(k)
            rates = plain_rates(places.rate * self.rows.share[k], self._variances[[k]])
            models.append((span, replace(model, scheme=replace(model.scheme, rates=rates))))
        return models

    def level_columns(
        self, table: Table, periods: Array, request: Request
    ) -> tuple[list[IntervalColumns], Array]:
        """Return the levels of the GPD, and those of the record where they do not reach it."""
        chance, margins = self.scheme.exceedance(periods, table)[0], self.law(self.estimate.coef)
        places, levels = self.fitted_places(table), []
        for k, view in enumerate(self.margins_at(places)):
            in_tail = chance < self.rows.share[k]
            columns = self._recorded_levels(k, margins.margins[self.columns[k]], chance, request)
            if in_tail.any():
                rows, group, _ = view.distinct_rows(table)
                of_tail = view.level_columns(rows, group, periods[in_tail], request)
                view.warn_of_limits(of_tail)
                for column, part in zip(columns[:-1], of_tail[:-1], strict=True):
                    column[in_tail] = part
                method = np.where(in_tail, of_tail.method, columns.method)
                columns = columns._replace(method=of_tail.method if in_tail.all() else method)
            levels.append(columns)
        return levels, places.source

    def _recorded_levels(
        self, column: int, margin: Distribution, chance: Array, request: Request
    ) -> IntervalColumns:
        """Return the record's own quantiles, with limits from the error of their log chance."""
        estimate, z = margin.isf(chance), special.ndtri(request.upper_tail)
        y = self.data.y[:, column]
        error = np.sqrt([self._log_count_variance(y >= min(level, y.max())) for level in estimate])
        lower, upper = (margin.isf(np.minimum(chance * np.exp(k * z * error), 1)) for k in (1, -1))
        return IntervalColumns(estimate, (upper - lower) / (2 * z), lower, upper, "empirical")
