"""Reading a table of stations and blocks, for the diagnostics of dependence between places."""

from collections.abc import Hashable

import numpy as np

from .._base.estimator import fit_of
from .._data.geometry import (
    check_stations,
    coordinate_positions,
    distinct_places,
    embed,
    read_coordinates,
    with_longitudes,
)
from .._data.limits import exact_values
from .._data.roles import read_single_target
from .._inference.reach import unwrap
from .._maxstable.fit import ProcessFit, with_dependence
from .._maxstable.pairs import Pairs, find_pairs
from .._typing import Array, Covariates, ModelLike, TableLike, VectorLike
from ._residuals import quantile_residuals

#: An infinite residual is clipped to this, beyond any finite one. Only the ranks are used.
BEYOND_ALL = 40


def read_network(
    X: TableLike,
    y: VectorLike,
    block: Hashable,
    coords: Covariates,
    site: Hashable | None,
    metric: str,
    reader: str,
) -> tuple[Pairs, Array]:
    """Return all pairs of places, in the units of the metric, and each row's value.

    `reader` names the diagnostic in messages.
    """
    table, schema, data = read_single_target(X, exact_values(y, reader), None, site, block)
    if data.block is None:
        raise ValueError("block must name the column of X that labels the years; got None.")
    positions = coordinate_positions(table, schema, coords, metric)
    table, _ = with_longitudes(table, schema, positions, metric)
    coordinates = read_coordinates(table, positions, metric)
    check_stations(data, coordinates)
    places, place = distinct_places(coordinates)
    points = embed(places, metric)
    return Pairs(points, place, data.block, find_pairs(points, None)), data.y


def residual_network(
    model: ModelLike, X: TableLike, y: VectorLike
) -> tuple[ProcessFit, Array, Array]:
    """Return a spatial model's fit, a matrix of coordinates and then block, and the residuals.

    The residuals are free of any trend in the model's margins, and are large where y is extreme.
    Rows without a fitted margin are left out, of which the model warns.
    """
    estimator, X = unwrap(model, X)
    fit = with_dependence(fit_of(estimator))
    assert fit.schema.block is not None
    table, residuals = fit.table(X), quantile_residuals(estimator, X, y)
    columns = [*map(table.numbers, fit.process.coords), table.factorize(fit.schema.block)[0]]
    known, values = ~np.isnan(residuals), np.clip(residuals, -BEYOND_ALL, BEYOND_ALL)
    return fit, np.column_stack(columns)[known], values[known] * (-1 if fit.minima else 1)
