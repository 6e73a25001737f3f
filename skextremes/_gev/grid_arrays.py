"""Dealing the series of an array out in chunks, and gathering their fits."""

from typing import NamedTuple

import numpy as np

from .._checks import show
from .._data.observations import Observations
from .._data.schema import Schema
from .._data.table import Table
from .._data.vectors import as_covariate, as_floats, read_vector
from .._families.gev import GEV
from .._model.model import Model
from .._parallel import map_threads, slices
from .._review.doubt import Kind
from .._review.strays import isolated_code
from .._terms.linear import LinearTerm
from .._terms.reader import TermReader
from .._terms.term import Term
from .._typing import Array, VectorLike
from .grid import GEVGrid
from .grid_chunk import FITTED, NO_MAXIMUM, ChunkFitter, ChunkOutputs
from .grid_review import FLAGS
from .grid_warning import warn_of_grid

#: Values that one thread fits at once. That bounds the memory, and is enough series to spread the
#: interpreter's cost for each Newton step.
_CHUNK_CELLS = 500_000


class GridSettings(NamedTuple):
    """The checked arguments of `fit_gev`."""

    method: str
    prior: tuple[str, float, float] | None
    minima: bool
    min_values: int
    max_iter: int
    tol: float
    #: The same for every chunk, so that no result depends on how the array is cut.
    seed: int
    n_jobs: int | None
    progress: bool


def parameter_names(has_covariate: bool) -> tuple[str, ...]:
    return ("location", *["slope"] * has_covariate, "scale", "shape")


def fit_arrays(array: Array, covariate: VectorLike, settings: GridSettings) -> GEVGrid:
    """Time is the last axis. The covariate is a vector, or broadcasts against the array."""
    cells, length = array.shape[:-1], array.shape[-1]
    by_cell = np.ndim(covariate) > 1
    terms, columns = _term_of_each_cell() if by_cell else _common_term(covariate, length)
    covariate = as_covariate(covariate, missing=True) if by_cell else columns.get(0)
    code = None if covariate is None else _code_in(covariate)
    limits, scaling = (settings.max_iter, settings.tol), (np.zeros(1), np.ones(1))
    model = Model(GEV.name, {}, [terms, [], []], *scaling, *limits, prior=settings.prior)
    fitter = ChunkFitter(
        model, columns, settings.method, settings.minima, settings.min_values, settings.seed
    )
    count, size = int(np.prod(cells)), 3 + len(terms)
    params, log_likelihood = np.full((size, count), np.nan), np.full(count, np.nan)
    naive, sandwich = np.full((2, count, size, size), np.nan)
    n_values, status = np.zeros(count, dtype=int), np.zeros(count, dtype=np.int8)
    faults, uses_code = np.zeros(count, dtype=np.int32), np.zeros(count, dtype=bool)

    def run(part: slice) -> dict[Kind, float]:
        chunk = as_floats(_series_in(array, part), "values")
        own = _series_in(np.broadcast_to(covariate, array.shape), part) if by_cell else covariate
        if code is not None:
            uses_code[part] = ((own == code) & ~np.isnan(chunk)).any(axis=1)
        out = ChunkOutputs(params[:, part].T, naive[part], sandwich[part], log_likelihood[part])
        n_values[part], status[part], review = fitter.fit(chunk, out, own if by_cell else None)
        faults[part] = review.faults
        return review.examples

    examples: dict[Kind, float] = {}
    parts = slices(count, _CHUNK_CELLS // max(length, 1))
    for found in map_threads(run, parts, settings.n_jobs, settings.progress):
        examples = found | examples
    faults[uses_code & (status == FITTED)] |= FLAGS[Kind.CODE]
    warn_of_grid(status, faults, examples, settings.max_iter, code if uses_code.any() else None)
    location, *slope, scale, shape = (values.reshape(cells) for values in params)
    return GEVGrid(
        location,
        slope[0] if slope else None,
        scale,
        shape,
        log_likelihood.reshape(cells),
        (status == FITTED).reshape(cells),
        n_values.reshape(cells),
        parameter_names(bool(slope)),
        naive.reshape(*cells, size, size),
        sandwich.reshape(*cells, size, size),
        settings.minima,
        ((faults != 0) | (status >= NO_MAXIMUM)).reshape(cells),
    )


def _series_in(array: Array, part: slice) -> Array:
    """Some of its series, in rows. No copy of the whole is made, whatever its order in memory."""
    if array.ndim > 2:
        return array[np.unravel_index(np.arange(part.start, part.stop), array.shape[:-1])]
    return array[part] if array.ndim == 2 else array[None]


def _code_in(covariate: Array) -> float | None:
    known = covariate[~np.isnan(covariate)]
    return isolated_code(known) if len(known) else None


def _term_of_each_cell() -> tuple[list[Term], dict[int, Array]]:
    """It takes a covariate as it comes, since the `ChunkFitter` standardises that of each cell."""
    return [LinearTerm("covariate", (0,), ["covariate"], np.zeros(1), np.ones(1))], {0: np.zeros(1)}


def _common_term(covariate: VectorLike, length: int) -> tuple[list[Term], dict[int, Array]]:
    if covariate is None:
        return [], {}
    values = read_vector(covariate, "covariate")
    if len(values) != length:
        raise ValueError(
            f"covariate must have one value for each of the {length} steps along axis; "
            f"got {len(values)}."
        )
    table = Table({"covariate": values})
    reader = TermReader(table, Schema(1, table.labels), Observations(np.empty(length)))
    term = reader.straight_term(0)
    if not isinstance(term, LinearTerm) or np.isinf(term.spread[0]):
        raise ValueError(
            f"covariate must be numbers or times that vary; got {show(values[0])}, ..."
        )
    return [term], reader.data.columns
