"""Fitting a max-stable estimator, and what its intervals and tests need."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.causes import warn_irregular_shape
from .._base.intervals import Intervals, Request, SkewedIntervals
from .._base.parameters import Parameters
from .._base.quantities import Quantities
from .._checks import check_choice, check_flag, check_number, listing
from .._fitting.design import linear_terms
from .._fitting.geometry import coordinate_positions, distinct_places, embed, read_coordinates
from .._fitting.layout import Layout
from .._fitting.problem import Problem
from .._fitting.roles import check_enough, read_single_target
from .._fitting.state import Model, Process, Sample, Schema
from .._fitting.stations import check_stations, label_stations, station_places
from .._fitting.table import Table
from .._gev.base import GEVEstimator
from .._gev.search import search, starts
from .._gev.site_fit import fit_sites
from .._typing import Array, TableLike, VectorLike
from .._warnings import warn
from .checks import check_partners, check_records, review_dependence, warn_unconverged
from .objective import FRECHET, PairwiseProblem, block_weights
from .parameters import ProcessParameters
from .space import is_directional, make_dependence
from .two_stage import TwoStageProblem

_PARAMETERS = ("location", "scale", "shape")


class ProcessFitting(GEVEstimator):
    location: Any
    scale: Any
    shape: Any
    coords: Any
    site: Hashable | None
    block: Hashable | None
    metric: str
    scale_link: str
    margins: str
    max_distance: float | None
    progress: bool

    #: None for the model of independent rows, which is fitted when there is no block.
    _process: Process | None

    def _dependence_model(self) -> tuple[str, dict[str, Any]]:
        """The model's name and its checked options."""
        raise NotImplementedError

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Maximise the sum of log densities over every pair of places observed in one block.

        Parameters
        ----------
        X : table
            A row per station and block; missing station-years are simply absent.
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            Constant within a block, which it replicates.
        """
        self._start_fit()
        check_choice("margins", self.margins, ("joint", "sitewise", "frechet"))
        check_choice("scale_link", self.scale_link, ("log", "identity"))
        check_flag("progress", self.progress)
        if self.max_distance is not None:
            check_number("max_distance", self.max_distance, 0, np.inf, "(]")
        name, options = self._dependence_model()
        table, schema, sample = read_single_target(X, y, sample_weight, self.site, self.block)
        check_enough(sample, 3)
        self._keep_training(schema, sample)
        self._process, self._auto_method = None, "profile"
        if self.block is None:
            self._fit_independent(table, schema, replace(sample, site=None, sites=None))
            return self
        process = self._read_places(table, schema, sample, name, options)
        model, sample, margins = self._fit_margins(table, schema, sample, process)
        model.n_extra = len(make_dependence(process).free)
        if self.margins == "sitewise":
            model.shared = np.arange(margins.shape[1] + model.n_extra) >= margins.shape[1]
        self._model, self._sample, self._process, self._auto_method = (
            model,
            sample,
            process,
            "delta",
        )
        self._fit_dependence(self._problem(), margins)
        return self

    def _fit_independent(self, table: Table, schema: Schema, sample: Sample) -> None:
        if self.margins != "joint":
            raise ValueError(f"margins={self.margins!r} needs block=<column>; got block=None.")
        warn(
            "block is not set, so no rows form pairs, and only the margins are fitted, as if all "
            "rows were independent. Pass block=<column>, usually the year."
        )
        self._fit_single(self._marginal_model(table, schema, sample), sample)

    def _marginal_model(self, table: Table, schema: Schema, sample: Sample) -> Model:
        terms = [
            linear_terms(table, schema, sample, k, getattr(self, k), sample.site)
            for k in _PARAMETERS
        ]
        return self._single_model(sample, terms, scale_link=self.scale_link)

    def _read_places(
        self, table: Table, schema: Schema, sample: Sample, name: str, options: dict[str, Any]
    ) -> Process:
        positions = coordinate_positions(table, schema, self.coords, self.metric)
        coordinates = read_coordinates(table, positions, self.metric)
        sample.columns.update(zip(positions, coordinates.T.copy(), strict=False))
        check_stations(sample, coordinates)
        block_weights(sample)
        points = embed(distinct_places(coordinates)[0], self.metric)
        if len(points) < 2:
            names = listing(map(table.name, positions))
            raise ValueError(f"coords ({names}) must hold at least two places; got one.")
        check_records(sample, coordinates, self.metric)
        spread = float(np.sqrt(points.var(axis=0).sum()))
        reach = None if self.max_distance in (None, np.inf) else self.max_distance
        process = Process(
            name, options, self.margins, positions, self.metric, reach, points.mean(axis=0), spread
        )
        if is_directional(process) and len(positions) != 2:
            raise ValueError(
                f"isotropic=False needs two coords; got {listing(map(table.name, positions))}."
            )
        return process

    def _fit_margins(
        self, table: Table, schema: Schema, sample: Sample, process: Process
    ) -> tuple[Model, Sample, Array]:
        """The margins as if rows were independent: a start, unless they are site-wise."""
        if self.margins == "sitewise":
            coordinates = np.column_stack([sample.columns[j] for j in process.coords])
            sample.site, sample.sites = label_stations(sample, coordinates)
            station_places(sample.site, sample.sites, coordinates)
            fit = fit_sites(self._marginal_model(table, schema, sample), sample)
            self.unfitted_sites_ = fit.unfitted
            return fit.problem.model, fit.problem.sample, fit.coef
        sample = replace(sample, site=None, sites=None)
        if self.margins == "frechet":
            if sample.y.min() <= 0:
                raise ValueError(
                    f"margins='frechet' needs y on the unit Fréchet scale, which is positive; got "
                    f"{sample.y.min():g} in row {sample.y.argmin()}."
                )
            if not 0.6 < (median := np.median(sample.y)) < 4:
                warn(f"margins='frechet', but y has a median of {median:.3g} rather than 1.44.")
            limits = self.max_iter, self.tol
            return (
                Model("gev", {}, [[], [], []], np.zeros(1), np.ones(1), *limits),
                sample,
                FRECHET[None],
            )
        problem = Problem(self._marginal_model(table, schema, sample), sample)
        solution, interior = search(problem.series, problem.penalty)
        start = solution.coef if interior[0] else starts(problem.series, np.arange(1), 0.0)
        return problem.model, sample, start

    def _fit_dependence(self, problem: PairwiseProblem, margins: Array) -> None:
        check_partners(problem)
        self._n_terms = int(problem.pairs.partners.sum()) // 2
        problem.progress = self.progress
        solution = problem.fit(margins)
        if self.margins == "joint":
            solution.converged &= ~solution.pinned[:, : problem.extra.start].any(axis=1)
        self.converged_, self.n_iter_ = bool(solution.converged[0]), int(solution.n_iter[0])
        estimate, log_likelihood = problem.estimate(solution)
        self._keep_fit(problem, estimate, log_likelihood, "its likelihood is pairwise. Use tic_")
        if not self.converged_:
            warn_unconverged(problem, self.n_iter_)
            return
        review_dependence(
            problem, estimate, dict(zip(self.param_names_, self.params_, strict=True))
        )
        if self.margins == "joint":
            warn_irregular_shape(problem, estimate.coef, "Check the margins.")

    def _problem(self) -> Any:
        if self._process is None:
            return super()._problem()
        kind = TwoStageProblem if self._process.margins == "sitewise" else PairwiseProblem
        return kind(self._model, self._sample, self._process, self.n_jobs)

    def _parameters(self, layout: Layout | None = None) -> Parameters:
        if self._process is None:
            return super()._parameters(layout)
        return ProcessParameters(layout or Layout(self._model), self._process)

    def _without_error(self) -> Array:
        lacking = super()._without_error()
        if self._estimate.pinned is not None:
            lacking[-self._model.n_extra :] = self._estimate.pinned[-self._model.n_extra :]
        return lacking

    def _likelihood_kind(self) -> str:
        if self._process is None:
            return super()._likelihood_kind()
        return f"a likelihood of {self._n_terms:,} pair terms"

    def _why_untestable(self) -> str | None:
        sitewise = self._process is not None and self._process.margins == "sitewise"
        return "with margins='sitewise' it maximises no one likelihood" if sitewise else None

    def _intervals(self, quantities: Quantities, request: Request) -> Intervals:
        if self._process is None or self._sample.blocks is None:
            return super()._intervals(quantities, request)
        # Resampling sees each block as one row, whose weight is its frequency.
        blocks = Sample(np.zeros(len(self._sample.blocks)), block_weights(self._sample))
        arguments = blocks, self._estimate, self._problem, quantities, request
        return SkewedIntervals(*arguments, "delta", share=1 / 8)

    def _level_intervals(self, quantities: Quantities, request: Request) -> Intervals:
        if self._process is None or self._process.margins != "sitewise":
            return self._intervals(quantities, request)
        problem = self._problem().first_stage()
        estimate = problem.estimate(self._estimate.coef[:, : -self._model.n_extra], True)[0]
        return Intervals(problem.sample, estimate, lambda: problem, quantities, request, "profile")
