"""The DataFrames of intervals that users are given."""

import numpy as np
import pandas as pd

from .._data.table import Table
from .._model.model import Estimate
from .._typing import Array, VectorLike
from .intervals import IntervalColumns, Intervals


def row_table(
    table: Table, name: str, asked: VectorLike, columns: IntervalColumns, source: Array
) -> pd.DataFrame:
    """A row for each row of X and each of the periods or values `asked`, which vary fastest.

    `columns` are of distinct rows, and `source` is each row's number among those, or -1.
    """
    asked = np.atleast_1d(np.asarray(asked))
    entry = source[:, None] * len(asked) + np.arange(len(asked))
    spread = columns.at(np.maximum(entry.ravel(), -1))
    index = pd.RangeIndex(table.n_rows) if table.index is None else table.index
    data = {name: np.tile(asked, table.n_rows), **spread._asdict()}
    return pd.DataFrame(data, index=index.repeat(len(asked)))


def summary_table(
    names: Array,
    estimate: Estimate,
    intervals: Intervals,
    columns: IntervalColumns,
    without_error: Array,
) -> pd.DataFrame:
    """The parameters at `without_error` keep their estimates alone."""
    slope = intervals.quantities.slope(intervals.psi)
    data = {
        "estimate": columns.estimate,
        "naive_se": slope * np.sqrt(intervals.variance(estimate.naive)),
        "sandwich_se": slope * np.sqrt(intervals.variance(estimate.sandwich)),
        "lower": columns.lower,
        "upper": columns.upper,
    }
    for name in ("naive_se", "sandwich_se", "lower", "upper"):
        data[name][without_error] = np.nan
    return pd.DataFrame({**data, "method": columns.method}, index=pd.Index(names, name="parameter"))
