"""The frames of any library, through Narwhals, as columns of NumPy or pandas."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame

from .._typing import Column, TableLike

Frame = nw.DataFrame[IntoDataFrame]

#: What is certainly no other library's frame, and need not pay for asking.
_FAMILIAR = (pd.DataFrame, pd.Series, np.ndarray, list, tuple, dict)


def computed(table: TableLike) -> TableLike:
    """Dask's frames and series are those of pandas, index and all. Anything else is as it is."""
    is_dask = type(table).__module__.startswith(("dask.dataframe", "dask_expr"))
    return table.compute() if is_dask else table


def foreign_frame(table: TableLike, argument: str = "X") -> Frame | None:
    """A frame of Polars, Arrow and the like; None for anything else, pandas included."""
    if table is None or isinstance(table, _FAMILIAR):
        return None
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return frame
    if isinstance(frame, nw.LazyFrame):
        if frame.implementation.is_polars():
            return frame.collect()
        raise TypeError(
            f"{argument} must have its rows in a fixed order, which a {type(table).__name__} has "
            "not. Collect it into a DataFrame first."
        )
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "column_names"):  # a record batch
        return nw.from_arrow(table, backend="pyarrow")
    return None


def column_of(frame: Frame, position: int) -> Column:
    """Categories and time zones, which NumPy lacks, make it a pandas Series."""
    series = frame.get_column(frame.columns[position])
    values, dtype = series.to_numpy(), series.dtype
    if isinstance(dtype, nw.Categorical | nw.Enum):
        return pd.Series(series.to_list() if series.null_count() else values, dtype="category")
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return values


def without_arrow(column: pd.Series) -> pd.Series:
    """A column of pandas that Arrow holds, with the dtype that pandas would have given it."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return column.array.__arrow_array__().to_pandas().set_axis(column.index).rename(column.name)


def in_pandas(table: TableLike, argument: str) -> TableLike:
    """Another library's frame as that of pandas, without pyarrow. Anything else as it is."""
    if (frame := foreign_frame(table := computed(table), argument)) is None:
        return table
    return pd.DataFrame({name: column_of(frame, j) for j, name in enumerate(frame.columns)})
