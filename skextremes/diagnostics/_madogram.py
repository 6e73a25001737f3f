"""The F-madogram: extremal coefficients of pairs of stations, free of any model."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._data.geometry import (
    coordinate_positions,
    distinct_places,
    embed,
    from_chord,
    project,
    read_coordinates,
    with_longitudes,
)
from .._data.limits import exact_values
from .._data.roles import read_single_target
from .._data.stations import check_stations
from .._maxstable.pairs import Pairs, find_pairs
from .._typing import Covariates, TableLike, VectorLike


def f_madogram(
    X: TableLike,
    y: VectorLike,
    block: Hashable,
    coords: Covariates = None,
    *,
    site: Hashable | None = None,
    metric: str = "euclidean",
) -> pd.DataFrame:
    """Estimate the extremal coefficient of every pair of places from their ranks.

    With F each value's rank at its place over n + 1, the madogram is ``mean(|F1 - F2|) / 2`` over
    the blocks that both have, and the coefficient ``(1 + 2 m) / (1 - 2 m)``. Noise can take it
    above 2. A trend common to the places inflates their dependence; pass quantile residuals as y
    to remove one.

    Parameters
    ----------
    X, y, block, coords, site, metric
        As for `MaxStableSmith`.

    Returns
    -------
    DataFrame
        A row per pair with a block in common: ``distance``, the lag's components (``lag_x``,
        ``lag_y``, for two coordinates), ``n_blocks, madogram, extremal_coefficient``.
    """
    table, schema, data = read_single_target(X, exact_values(y, "The madogram"), None, site, block)
    if data.block is None:
        raise ValueError("block must name the column of X that labels the years; got None.")
    positions = coordinate_positions(table, schema, coords, metric)
    table, _ = with_longitudes(table, schema, positions, metric)
    coordinates = read_coordinates(table, positions, metric)
    check_stations(data, coordinates)
    places, place = distinct_places(coordinates)
    points = embed(places, metric)
    pairs = Pairs(points, place, data.block, find_pairs(points, None))
    ranks = pd.Series(data.y).groupby(place).rank().to_numpy()
    madogram, counts = pairs.madogram(ranks / (np.bincount(place)[place] + 1))
    columns = {"distance": from_chord(np.linalg.norm(pairs.lags(), axis=1), metric)}
    if len(positions) == 2:
        flat = points if metric == "euclidean" else project(points, points.mean(axis=0))
        first, second = pairs.ends
        columns["lag_x"], columns["lag_y"] = (flat[second] - flat[first]).T
    columns |= {"n_blocks": counts.astype(int), "madogram": madogram}
    columns["extremal_coefficient"] = (1 + 2 * madogram) / (1 - 2 * madogram)
    return pd.DataFrame(columns)[counts > 0].reset_index(drop=True)
