"""The steps from a table to a `ProcessFit`: the places, the margins, and then the dependence."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.estimator import Solved
from .._base.fit import Cauchy
from .._base.model_fit import ModelFit
from .._base.one_site import Problem, warn_if_unsettled
from .._base.trials import Training
from .._checks import listing
from .._data.geometry import (
    check_stations,
    coordinate_positions,
    distinct_places,
    embed,
    label_stations,
    read_coordinates,
    station_places,
    with_longitudes,
)
from .._data.observations import Observations
from .._data.table import Schema, Table
from .._families.gev import GEV
from .._gev.site_fit import fit_sites
from .._model.model import Estimate, Model, one_site_model
from .._model.objective import RowObjective
from .._model.search import search, starts
from .._model.smooth_fit import fit_smooth
from .._optimize.newton import Solution
from .._review.convergence import no_maximum, out_of_iterations
from .._review.doubt import Doubt, DoubtKind
from .._terms.additive import read_terms
from .._terms.reader import TermReader
from .._terms.size import check_size
from .._typing import Array, Covariates
from .._warnings import warn
from .doubts import (
    check_dependence,
    check_partners,
    review_drag,
    review_frechet_scale,
    review_network,
    review_process,
    review_unpaired_terms,
)
from .fit import ProcessFit
from .misfit import review_dependence
from .models import canonical_frame
from .objective import FRECHET, PairwiseObjective, block_weights
from .process import Process, is_directional, make_dependence, model_points
from .search import search_pairwise
from .smooth_margins import SmoothMargins
from .two_stage import TwoStageObjective


@dataclass(frozen=True)
class Settings:
    """The checked arguments of a max-stable estimator.

    `name` and `options` describe the dependence model, as in `Process`. `covariates` says what each
    of the family's parameters depends on.
    """

    name: str
    options: dict[str, object]
    family: GEV
    covariates: dict[str, Covariates]
    coords: Covariates
    metric: str
    margins: str
    max_distance: float | None
    max_iter: int
    tol: float
    n_jobs: int | None
    progress: bool
    minima: bool


class _IndependentMargins(NamedTuple):
    """The margins, fitted as if rows were independent.

    `is_benchmark` says whether they are a maximum that the joint fit's margins should agree with.
    `smooth` is set if they have splines or random effects.
    """

    model: Model
    data: Observations
    coef: Array
    doubts: list[Doubt]
    unfitted_sites: Array = np.empty(0, dtype=object)
    is_benchmark: bool = False
    smooth: SmoothMargins | None = None


class PlacedRows(NamedTuple):
    """The rows of a max-stable model, with the place of each.

    `coordinates` is (rows, coords). `stations` holds the number of each row's station, and then the
    stations' labels.
    """

    training: Training
    settings: Settings
    table: Table
    schema: Schema
    data: Observations
    process: Process
    coordinates: Array
    stations: tuple[Array, Array]


def read_margins_alone(
    settings: Settings, table: Table, schema: Schema, data: Observations, training: Training
) -> Problem:
    """Set up the fit of the margins alone, for a model without `block`, and warn of that."""
    if settings.margins != "joint":
        raise ValueError(f"margins={settings.margins!r} needs block=<column>; got block=None.")
    warn(
        "block is not set, so no rows form pairs, and only the margins are fitted, as if all "
        "rows were independent. Pass block=<column>, usually the year."
    )
    if settings.metric == "haversine":
        with suppress(ValueError):  # without pairs, X need not hold coordinates at all
            positions = coordinate_positions(table, schema, settings.coords, settings.metric)
            table, schema = with_longitudes(table, schema, positions, settings.metric)
    data = replace(data, site=None, sites=None)
    return Problem(training, schema, *_marginal_model(settings, table, schema, data))


def read_places(
    settings: Settings, table: Table, schema: Schema, data: Observations, training: Training
) -> PlacedRows:
    """Read the coordinates, and check that each station has one place and one row in a block."""
    positions = coordinate_positions(table, schema, settings.coords, settings.metric)
    table, schema = with_longitudes(table, schema, positions, settings.metric)
    coordinates = read_coordinates(table, positions, settings.metric)
    data = replace(data, columns=dict(zip(positions, coordinates.T.copy(), strict=False)))
    check_stations(data, coordinates)
    block_weights(data)  # raises an error if weights vary within a block
    process = _process(settings, table, positions, distinct_places(coordinates)[0])
    stations = label_stations(data, coordinates)
    return PlacedRows(training, settings, table, schema, data, process, coordinates, stations)


def fit_process(problem: PlacedRows) -> Solved[ModelFit]:
    """Fit the margins as if rows were independent, and from there the pairwise likelihood."""
    _, settings, table, schema, data, process, coordinates, stations = problem

    if settings.margins == "sitewise":
        station_places(*stations, coordinates)  # raises an error if a station moves
        by_station = replace(data, site=stations[0], sites=stations[1])
        margins = _sitewise_margins(settings, table, schema, by_station)
    else:
        margins = _common_margins(settings, table, schema, replace(data, site=None, sites=None))
    objective = _objective(settings, margins, process)
    check_partners(objective)
    solution = search_pairwise(objective, margins.coef)
    if unpaired := review_unpaired_terms(objective):
        solution = replace(solution, converged=np.array([False]))

    estimate, converged = objective.estimate(solution), bool(solution.converged[0])
    if converged:
        estimate = replace(estimate, pinned=check_dependence(objective, estimate))
    fit = ProcessFit(
        schema=schema,
        data=objective.data,
        model=objective.model,
        estimate=estimate,
        converged=converged,
        n_iter=int(solution.n_iter[0]),
        cauchy=Cauchy.of(data.y, data.weight),
        unfitted_sites=margins.unfitted_sites,
        process=process,
        n_terms=int(objective.pairs.partners.sum()) // 2,
    )
    doubts = unpaired or _review_search(objective, solution, estimate, margins) + margins.doubts
    if margins.smooth is not None:
        fit = margins.smooth.complete(fit, objective.mean_partners)
        objective = fit.objective()
    return Solved(fit, objective, doubts)


def review_with_places(
    problem: PlacedRows, fit: ProcessFit, objective: PairwiseObjective, earlier: list[Doubt]
) -> list[Doubt]:
    """Review the network, the margins and the dependence, given the doubts of the search."""
    training, settings, _, _, data, _, coordinates, stations = problem
    doubts = review_network(data, stations, coordinates, settings.metric)
    doubts += review_process(fit, objective, training, stations)
    is_contradicted = any(d.kind is DoubtKind.CONTRADICTION for d in earlier + doubts)
    if settings.margins == "frechet" and not is_contradicted:
        doubts += review_frechet_scale(data.y)
    if fit.converged:
        doubts += review_dependence(objective, fit.estimate.coef, earlier + doubts)
    return doubts


def _process(settings: Settings, table: Table, positions: list[int], coordinates: Array) -> Process:
    """Describe the dependence model, in a space standardised on these distinct places."""
    points, names = embed(coordinates, settings.metric), listing(map(table.name, positions))
    if len(points) < 2:
        raise ValueError(f"coords ({names}) must hold at least two places; got one.")
    process = Process(
        settings.name,
        settings.options,
        settings.margins,
        positions,
        settings.metric,
        max_distance=None if settings.max_distance == np.inf else settings.max_distance,
        center=points.mean(axis=0),
        unit=float(np.sqrt(points.var(axis=0).sum())),
    )
    if not is_directional(process):
        return process
    if len(positions) != 2:
        raise ValueError(f"isotropic=False needs two coords; got {names}.")
    frame = canonical_frame(model_points(process, coordinates))
    return replace(process, options=settings.options | {"frame": frame})


def _marginal_model(
    settings: Settings, table: Table, schema: Schema, data: Observations
) -> tuple[Model, Observations]:
    """Return the model of the margins, and the rows with the covariates that it needs."""
    reader = TermReader(table, schema, data)
    if data.site is None:
        terms = list(read_terms(reader, settings.covariates).values())
    else:
        check_size(reader, settings.covariates)
        terms = [reader.linear_terms(k, spec, data.site) for k, spec in settings.covariates.items()]
    model = one_site_model(
        settings.family, terms, data, settings.max_iter, settings.tol, settings.minima
    )
    return model, reader.data


def _sitewise_margins(
    settings: Settings, table: Table, schema: Schema, data: Observations
) -> _IndependentMargins:
    """Fit each site's margin on its own."""
    found = fit_sites(*_marginal_model(settings, table, schema, data))
    model, data = found.objective.model, found.objective.data
    return _IndependentMargins(model, data, found.coef, found.doubts, found.unfitted)


def _common_margins(
    settings: Settings, table: Table, schema: Schema, data: Observations
) -> _IndependentMargins:
    """Fit one model of all the margins to start the joint fit, unless they are unit Fréchet."""
    if settings.margins == "frechet":
        if data.y.min() <= 0:
            raise ValueError(
                f"margins='frechet' needs y on the unit Fréchet scale, which is positive; got "
                f"{data.y.min():g} in row {data.y.argmin()}."
            )
        limits = settings.max_iter, settings.tol
        model = Model(GEV(), [[], [], []], np.zeros(1), np.ones(1), *limits)
        return _IndependentMargins(model, data, FRECHET[None], [])
    model, data = _marginal_model(settings, table, schema, data)
    objective = RowObjective(model, data)
    if model.has_multipliers:
        warn_if_unsettled(maximum := fit_smooth(objective, None))
        smooth = SmoothMargins(maximum)
        return _IndependentMargins(
            smooth.model(), data, smooth.coef(), [], is_benchmark=maximum.interior, smooth=smooth
        )
    solution, (interior,) = search(objective.batch, objective.penalty)
    start = solution.coef if interior else starts(objective.batch, np.arange(1), shape=0.0)
    return _IndependentMargins(model, data, start, [], is_benchmark=bool(interior))


def _objective(
    settings: Settings, margins: _IndependentMargins, process: Process
) -> PairwiseObjective:
    """Return the joint pairwise objective, or for site-wise margins the two-stage one."""
    model = replace(margins.model, n_extra=len(make_dependence(process).free))
    if settings.margins != "sitewise":
        joint = PairwiseObjective(model, margins.data, process, settings.n_jobs, settings.progress)
        joint.tilt = None if margins.smooth is None else margins.smooth.tilt()
        return joint
    n_marginal = margins.coef.shape[1]
    model = replace(model, shared=np.arange(n_marginal + model.n_extra) >= n_marginal)
    return TwoStageObjective(model, margins.data, process, settings.n_jobs, settings.progress)


def _review_search(
    objective: PairwiseObjective,
    solution: Solution,
    estimate: Estimate,
    margins: _IndependentMargins,
) -> list[Doubt]:
    """Return why the search failed, or if it converged any doubt from `review_drag`."""
    if solution.converged[0]:
        return review_drag(objective, estimate, margins.coef) if margins.is_benchmark else []
    if solution.exhausted[0]:
        return [out_of_iterations(objective.model.max_iter)]
    return [no_maximum("the margins have no interior maximum, or the likelihood is flat")]
