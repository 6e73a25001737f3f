"""A fitted max-stable process, and its parameters as users see them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base.fit import Criterion, Fit, Space
from .._base.model_fit import ModelFit, Rows, find_sites
from .._checks import listing
from .._data.geometry import (
    check_once_per_block,
    distinct_places,
    place_labels,
    read_coordinates,
    to_chord,
)
from .._data.limits import exact_values
from .._data.observations import Observations
from .._data.table import Table
from .._families.distribution import Distribution
from .._families.shape_transform import apply_shape, remove_shape
from .._model.layout import Layout
from .._model.objective import RowObjective
from .._model.parameters import Parameters
from .._model.quantities import Expansion, Quantities
from .._saving import saved_as
from .._typing import Array, TableLike, VectorLike
from .._uncertainty.dependence import PAIRWISE_SHARE
from .._uncertainty.intervals import Intervals, Request
from .._uncertainty.skewed import RandomIntervals, SkewedIntervals
from .fields import RandomField
from .models import ESTIMATOR_NAMES
from .normal import matrix_power
from .objective import PairwiseObjective, block_weights
from .pairs import Pairs, find_pairs, pairwise_scores
from .process import Process, between_all, is_directional, make_dependence, model_points
from .two_stage import TwoStageObjective, first_stage


class ProcessParameters(Parameters):
    """The parameters of the margins, followed by those of the dependence.

    The dependence coefficients first go through `Dependence.reported`, and then through the linear
    map and exponentials of `Parameters`, which put them in the user's units.
    """

    def __init__(self, layout: Layout, process: Process) -> None:
        self.dependence = make_dependence(process)
        self.extra, free = slice(layout.n_linear, None), self.dependence.free
        kept = slice(0 if process.margins == "frechet" else None)
        shift, matrix, logged = layout.to_params()
        own = np.array([c.logged for c in free])
        log_unit = np.log(process.unit) * np.array([c.power for c in free])
        rows = np.zeros((len(shift), len(free), layout.size))
        rows[:, :, self.extra] = np.diag(np.where(own, 1.0, np.exp(log_unit)))
        super().__init__(
            layout.names()[kept] + [c.name for c in free],
            np.hstack([shift[:, kept], np.tile(log_unit * own, (len(shift), 1))]),
            np.hstack([matrix[:, kept], rows]),
            np.r_[logged[kept], own],
            layout.model.shared,
        )

    def _report(self, coef: Array) -> tuple[Array, Array, Array]:
        """Apply `Dependence.reported` to the last d of the coefficients, (sites, size).

        Returns all the coefficients with those d replaced, and the first and second derivatives of
        the new d in the old, (d, d, sites) and (d, d, d, sites).
        """
        jets, d = self.dependence.reported(coef[:, self.extra].T), len(self.dependence.free)
        values = np.column_stack([coef[:, : self.extra.start], *(jet.value for jet in jets)])
        slopes = np.array([np.broadcast_to(jet.gradient, (d, len(coef))) for jet in jets])
        bends = np.array([np.broadcast_to(jet.hessian, (d, d, len(coef))) for jet in jets])
        return values, slopes, bends

    def _by_site(self, coef: Array) -> Array:
        return super()._by_site(self._report(coef)[0])

    def jacobian(self, coef: Array) -> Array:
        jacobian = super().jacobian(coef)
        inner = self._report(coef)[1].transpose(2, 0, 1)
        jacobian[:, :, self.extra] = jacobian[:, :, self.extra] @ inner
        return jacobian

    def quantities(self) -> Quantities:
        linear = super().quantities()

        def function(coef: Array, targets: Array, order: int) -> Expansion:
            """Apply the chain rule to a parameter psi that is linear in the reported values."""
            (reported, slopes, bends), extra = self._report(coef), self.extra
            psi = linear.function(reported, targets, order)
            weights = psi.gradient[:, extra].copy()
            psi.gradient[:, extra] = np.einsum("tk,kit->ti", weights, slopes)
            if order == 2:
                psi.hessian[:, extra, extra] = np.einsum("tk,kijt->tij", weights, bends)
            return psi

        return replace(linear, function=function)


@saved_as("process fit")
@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessFit(ModelFit):
    """A fit of the margins and the dependence.

    The last `model.n_extra` coefficients are those of the dependence. `n_terms` is the number of
    pair densities in the likelihood.
    """

    process: Process
    n_terms: int

    @property
    def sitewise(self) -> bool:
        return self.process.margins == "sitewise"

    @property
    def dependence_coef(self) -> Array:
        return self.estimate.coef[0, -self.model.n_extra :]

    @property
    def n_blocks(self) -> float:
        """The number of blocks, each counted as often as its weight says."""
        assert self.data.blocks is not None
        weight = block_weights(self.data)
        return len(self.data.blocks) if weight is None else float(weight.sum())

    @property
    def space(self) -> Space:
        coords = self.process.coords
        return Space(coords, self.process.metric, {j: self.data.columns[j] for j in coords})

    def objective(self) -> PairwiseObjective:
        kind = TwoStageObjective if self.sitewise else PairwiseObjective
        return kind(self.model, self.data, self.process, self.n_jobs)

    def parameters(self) -> Parameters:
        return ProcessParameters(self.layout, self.process)

    def without_error(self) -> Array:
        """Return the positions of parameters with no error; negative ones for the dependence."""
        assert self.estimate.pinned is not None
        pinned = np.flatnonzero(self.estimate.pinned[-self.model.n_extra :]) - self.model.n_extra
        return np.append(super().without_error(), pinned)

    def why_no(self, criterion: Criterion) -> str | None:
        return None if criterion == "tic" else "its likelihood is pairwise. Use tic_"

    def likelihood_kind(self) -> str:
        return f"a likelihood of {self.n_terms:,} pair terms"

    def log_jacobian(self) -> float:
        if self.transform is not None:
            raise ValueError(
                "A pairwise likelihood of a transformed y is compared by no criterion. Compare the "
                "inner regressor_ of models that share a transform, or cross-validate."
            )
        return 0.0

    def rows_to_test(self) -> tuple[RowObjective, Array]:
        """Return the margins alone. Unless fixed, they are fitted again as independent rows."""
        rows, coef = self.objective().independent(), self.estimate.coef[:, : -self.model.n_extra]
        if self.process.margins == "frechet":
            return rows, coef
        return rows, rows.solve(rows.batch, coef[None]).coef[0]

    def why_untestable(self) -> str | None:
        if self.sitewise:
            return "with margins='sitewise' it maximises no one likelihood"
        return super().why_untestable()

    def intervals(self, quantities: Quantities, request: Request) -> Intervals:
        assert self.data.blocks is not None
        # Resampling sees each block as one row, whose weight is its frequency.
        blocks = Observations(np.zeros(len(self.data.blocks)), block_weights(self.data))
        kind = SkewedIntervals if self.effects is None else RandomIntervals
        estimate = self.interval_estimate()
        return kind(blocks, estimate, self.objective, quantities, request, share=PAIRWISE_SHARE)

    def level_intervals(self, quantities: Quantities, request: Request) -> Intervals:
        """Return intervals for functions of the margins.

        Site-wise margins do not depend on the dependence, so they take each site's own likelihood.
        """
        if not self.sitewise:
            return self.intervals(quantities, request)
        objective = first_stage(self.model, self.data)
        estimate = objective.estimate(self.estimate.coef[:, : -self.model.n_extra], converged=True)
        return Intervals(objective.data, estimate, lambda: objective, quantities, request)

    def read_places(self, table: Table) -> tuple[Array, Array]:
        """Return the table's distinct places, and the number of each row's place among them."""
        return distinct_places(read_coordinates(table, self.process.coords, self.process.metric))

    def read_sites(self, table: Table) -> Array:
        """Return each row's site, found by its coordinates if the fit had no site column."""
        if self.data.sites is None or self.schema.site is not None:
            return super().read_sites(table)
        coordinates, place = self.read_places(table)
        labels = Table(pd.DataFrame({0: place_labels(coordinates)[place]}))
        return find_sites(labels, 0, self.data.sites)

    def madogram_coefficient(self, lags: Array) -> Array:
        """Return the extremal coefficient that the F-madogram estimates, at the user's lags."""
        process = self.process
        if not is_directional(process):
            lags = to_chord(np.linalg.norm(lags, axis=1), process.metric)[:, None]
        dependence = make_dependence(process)
        return dependence.extremal_coefficient(lags / process.unit, self.dependence_coef)

    def field(self, coordinates: Array) -> RandomField:
        """Return the fitted joint law of these distinct places."""
        dependence, points = make_dependence(self.process), model_points(self.process, coordinates)
        return dependence.bivariate.field(between_all(dependence, self.dependence_coef, points))

    def to_gumbel(self, margins: Distribution, y: Array) -> Array:
        """Return the standard Gumbel values that are as rare as y is under its margins."""
        location, scale, shape = margins.params.values()
        return remove_shape(np.sign(self.model.unit[0]) * (y - location) / scale, shape)

    def from_gumbel(self, margins: Distribution, x: Array) -> Array:
        """Undo `to_gumbel`, for values x that are (rows, draws)."""
        location, scale, shape = (values[:, None] for values in margins.params.values())
        return location + np.sign(self.model.unit[0]) * scale * apply_shape(x, shape)

    def joint_covariance(self, rows: Rows) -> tuple[Array, Array]:
        """Return the covariance of all the coefficients that some rows depend on.

        The first result, (rows, size), says where in it each row's coefficients are, in the view of
        `at_levels`.
        """
        coef = self.estimate.coef
        if self.effects is not None:
            return self.effects.across_rows(self.layout, rows.columns)
        if not self.sitewise:
            index = np.tile(np.arange(coef.shape[1]), (len(rows.site), 1))
            return index, self.interval_estimate().covariance[0]
        # The sites that are not asked for all share one more set of positions, which no row reads.
        sites, n_own = np.unique(rows.site), self.layout.n_linear
        number = np.full(len(coef), len(sites))
        number[sites] = np.arange(len(sites))
        index = np.tile(np.arange(coef.shape[1]) - n_own, (len(coef), 1))
        index[:, :n_own] += self.model.n_extra + n_own * (number[:, None] + 1)
        unit = np.tile(np.eye(coef.shape[1]), (len(coef), 1, 1))
        covariance = self.objective().sandwich(coef).full_sandwich(unit, index, self.data.block)
        size = self.model.n_extra + n_own * len(sites)
        # One record's sandwich is too small, so each site keeps the correlations of the sandwich
        # but takes its naive covariance, as its return levels do.
        covariance, rescale = covariance[:size, :size], np.eye(size)
        for site, own in zip(sites, index[sites, :n_own], strict=True):
            naive, robust = self.estimate.naive[site, :n_own, :n_own], covariance[np.ix_(own, own)]
            rescale[np.ix_(own, own)] = matrix_power(naive, 0.5) @ matrix_power(robust, -0.5)
        return index[rows.site], rescale @ covariance @ rescale.T

    def row_scores(self, X: TableLike, y: VectorLike, weight: Array | None) -> Array:
        """Return the `pairwise_scores`, over all pairs of the rows whose weight is not zero."""
        assert self.schema.block is not None
        table, (values, _) = self.read_scored(X, exact_values(y, "A pairwise likelihood"))
        distribution = self.margin(table, strict=False)
        x, marginal = self.to_gumbel(distribution, values), distribution.logpdf(values)
        coordinates, place = self.read_places(table)
        block, blocks = table.factorize(self.schema.block)
        rows = np.arange(len(values)) if weight is None else np.flatnonzero(weight)
        place, block, labels = place[rows], block[rows], place_labels(coordinates)
        check_once_per_block(place, block, lambda row: (labels[place[row]], blocks[block[row]]))
        points = model_points(self.process, coordinates)
        scores = np.zeros(len(values))
        scores[rows] = pairwise_scores(
            Pairs(points, place, block, find_pairs(coordinates, None)),
            make_dependence(self.process),
            self.dependence_coef,
            x[rows],
            marginal[rows],
            self.cauchy.logpdf(values[rows]),
            self.floored,
        )
        return scores


def as_process(fit: Fit) -> ProcessFit | None:
    """Return the fit if it has a dependence model. One without `block` has only its margins."""
    return fit if isinstance(fit, ProcessFit) else None


def with_dependence(fit: Fit) -> ProcessFit:
    """Return the fit, or raise an error that says why it has no dependence between places."""
    if isinstance(fit, ProcessFit):
        return fit
    if fit.owner in ESTIMATOR_NAMES.values():
        raise ValueError("This model was fitted without block, and so has no dependence.")
    names = listing(ESTIMATOR_NAMES.values())
    raise TypeError(f"model must be a spatial one ({names}); got a {fit.owner}.")
