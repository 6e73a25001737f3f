"""From a matrix of years by stations to a long table."""

import numpy as np
import pandas as pd

from .._checks import listing
from .._data.frames import in_pandas
from .._data.vectors import as_floats
from .._typing import TableLike


def to_long(
    values: TableLike,
    coords: TableLike = None,
    *,
    site_name: str = "station",
    block_name: str = "year",
    value_name: str = "value",
) -> pd.DataFrame:
    """A row for each value of a years-by-stations matrix that is not missing.

    Parameters
    ----------
    values : DataFrame or array of shape (n_years, n_stations)
        Its index, or a column called `block_name`, labels the years, and its columns the stations.
    coords : DataFrame or array of shape (n_stations, n_columns), optional
        Coordinates and other attributes. Rows are matched by the stations' labels, if the index or
        a column holds them, and otherwise by order.
    site_name, block_name, value_name : str
        Names for the new columns.

    Returns
    -------
    DataFrame
        The columns of `coords` (``x0, x1, ...`` for an array), then the station, year and value.

    Examples
    --------
    >>> from skextremes.preprocessing import to_long
    >>> to_long([[31.0, 28.5], [40.2, None]], [[7.4, 46.9], [8.5, 47.4]])
        x0    x1  station  year  value
    0  7.4  46.9        0     0   31.0
    1  7.4  46.9        0     1   40.2
    2  8.5  47.4        1     0   28.5
    """
    wide = _frame(values, "values", block_name)
    for what, labels in (("year", wide.index), ("station", wide.columns)):
        if labels.has_duplicates:
            raise ValueError(
                f"values must list each {what} once; got {listing(labels[labels.duplicated()])}."
            )
    matrix = np.array([as_floats(wide[label], f"Column {label!r} of values") for label in wide])
    site, block = np.nonzero(~np.isnan(matrix))
    table, stations = pd.DataFrame(index=range(len(site))), wide.columns
    if coords is not None:
        aligned = _align(_frame(coords, "coords", site_name), stations)
        stations = aligned.index if _unlabelled(stations) else stations
        table = aligned.iloc[site].reset_index(drop=True)
        table = table.rename(columns=lambda name: f"x{name}" if isinstance(name, int) else name)
    columns = {
        site_name: stations[site],
        block_name: wide.index[block],
        value_name: matrix[site, block],
    }
    return table.assign(**columns)


def _frame(table: TableLike, argument: str, index: str) -> pd.DataFrame:
    table = in_pandas(table, argument)
    if np.ndim(table) != 2:
        raise ValueError(f"{argument} must have two dimensions; got {np.ndim(table)}.")
    frame = pd.DataFrame(table)
    named = [column for column in frame if str(column).lower() == index.lower()]
    return frame.set_index(named[0]) if named else frame


def _unlabelled(axis: pd.Index) -> bool:
    return axis.name is None and axis.equals(pd.RangeIndex(len(axis)))


def _align(coords: pd.DataFrame, stations: pd.Index) -> pd.DataFrame:
    """The rows of `coords` in the order of the stations."""
    if not _unlabelled(stations):
        wanted = stations.astype(str)
        keys = (
            [coords[column] for column in coords] if _unlabelled(coords.index) else [coords.index]
        )
        for names in (pd.Index(key.astype(str)) for key in keys):
            lacking = wanted.difference(names.drop_duplicates(keep=False))
            if lacking.empty:
                return coords.set_axis(names).loc[wanted]
            if not _unlabelled(coords.index) or (
                len(lacking) < len(wanted) and not wanted.str.isdigit().all()
            ):
                raise ValueError(
                    f"coords must have one row per station; it has not for {listing(lacking)}."
                )
    if len(coords) != len(stations):
        raise ValueError(
            f"coords must have a row for each of the {len(stations)} columns of values; got "
            f"{len(coords)}. The matrix is years by stations."
        )
    return coords
