"""Reading dataframes of any library, and single columns such as a covariate, y or the weights."""

from collections.abc import Hashable

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame
from sklearn.exceptions import DataConversionWarning

from .._checks import listing, show
from .._typing import Array, Column, TableLike, VectorLike
from .._warnings import warn
from .calendars import DAYS_PER_YEAR, calendar_of, first_model_date

Frame = nw.DataFrame[IntoDataFrame]

#: Types that are certainly not another library's frame, so the cost of asking Narwhals is saved.
_FAMILIAR = (pd.DataFrame, pd.Series, np.ndarray, list, tuple, dict)
_TIMES = {"datetime64", "datetime", "date", "period", "timedelta64", "timedelta"}
_NAME_THE_LIMITS = " Censored values are a table of just two columns, named 'lower' and 'upper'."


def computed(table: TableLike) -> TableLike:
    """Compute a Dask frame or series into a pandas one, with its index. Return others unchanged."""
    is_dask = type(table).__module__.startswith(("dask.dataframe", "dask_expr"))
    return table.compute() if is_dask else table


def foreign_frame(table: TableLike, argument: str = "X") -> Frame | None:
    """Return a frame of Polars, Arrow or the like as a Narwhals frame.

    Anything else, including a pandas frame, gives None.
    """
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
    """Return a column of a Narwhals frame as an array.

    A column with categories or a time zone, which NumPy lacks, is returned as a pandas Series.
    Categories that have a declared order keep it.
    """
    series = frame.get_column(frame.columns[position])
    values, dtype = series.to_numpy(), series.dtype
    if isinstance(dtype, nw.Categorical | nw.Enum):
        declared = series.cat.get_categories() if nw.is_ordered_categorical(series) else None
        kind = "category" if declared is None else pd.CategoricalDtype(declared.to_list(), True)
        return pd.Series(series.to_list() if series.null_count() else values, dtype=kind)
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return values


def without_arrow(column: pd.Series) -> pd.Series:
    """Convert an Arrow-backed pandas column to the usual pandas dtype. Return others unchanged."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return column.array.__arrow_array__().to_pandas().set_axis(column.index).rename(column.name)


def in_pandas(table: TableLike, argument: str) -> TableLike:
    """Convert another library's frame to pandas, without pyarrow. Return others unchanged."""
    if (frame := foreign_frame(table := computed(table), argument)) is None:
        return table
    return pd.DataFrame({name: column_of(frame, j) for j, name in enumerate(frame.columns)})


def kind_of(values: Column) -> str:
    """Return what a column holds: "number", "time", "text" or "category"."""
    if values.dtype.kind in "fiub":
        return "number"
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "category"
    inferred = pd.api.types.infer_dtype(values, skipna=True)
    if inferred in _TIMES or first_model_date(values) is not None:
        return "time"
    return "text" if inferred in ("string", "bytes") else "number"


def as_years(values: Column, what: str = "A column of times") -> Array:
    """Return times as decimal years of their own calendar, and durations as numbers of years.

    The middle of 1990, for example, is 1990.5.
    """
    if (calendar := calendar_of(values, what)) is not None:
        return calendar.years(values)
    index = pd.Index(list(values) if values.dtype == object else values)
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index / pd.Timedelta(days=DAYS_PER_YEAR))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    instants = np.asarray(pd.to_datetime(index, utc=True).tz_localize(None), "datetime64[us]")
    days = (instants - np.datetime64("1970-01-01", "us")) / np.timedelta64(1, "D")
    return 1970 + days / DAYS_PER_YEAR


def as_floats(values: Column, what: str, rows: Array | None = None) -> Array:
    """Return a copy of the values as floats, with NaN where they are missing.

    For error messages, `what` names the values and `rows` holds their row numbers.
    """
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    values = np.asarray(values)
    if values.dtype.kind in "fiub":
        return values.astype(float)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {what} must hold real numbers.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{what} must hold numbers; got times ({values.dtype}).")
    values = np.where(pd.isna(values), np.nan, values.astype(object))
    try:
        return values.astype(float)
    except TypeError as error:
        raise TypeError(f"{what} must hold numbers: {error}") from None
    except ValueError:
        flat = values.ravel()
        first = np.flatnonzero(pd.isna(pd.to_numeric(flat, errors="coerce")) & ~pd.isna(flat))[0]
        row = first // (values.size // len(values))
        raise ValueError(
            f"{what} must hold numbers; got the text {show(flat[first])} in row "
            f"{row if rows is None else rows[row]}."
        ) from None


def as_numbers(
    values: Column, what: str, rows: Array | None = None, names: list[str] | None = None
) -> Array:
    """Return a copy of the values as floats, all of which must be finite.

    For error messages, `what` names the values, `rows` holds their row numbers, and `names` names
    the columns of a two-dimensional array.
    """
    if names is not None:
        columns = zip(values.T, names, strict=True)
        return np.column_stack(
            [as_numbers(c, f"Column {name!r} of {what}", rows) for c, name in columns]
        )
    numbers = as_floats(values, what, rows)
    finite = np.isfinite(numbers)
    if np.count_nonzero(finite) < finite.size:
        bad = np.argwhere(~finite)
        row = bad[0, 0] if rows is None else rows[bad[0, 0]]
        value = "NaN (missing)" if np.isnan(numbers[tuple(bad[0])]) else "infinity"
        raise ValueError(
            f"{what} must be finite; got {value} in row {row} ({len(bad)} such of "
            f"{len(numbers)} rows). Drop or fill those rows first."
        )
    return numbers


def column_names(table: VectorLike) -> list[Hashable]:
    """Return the column names of a frame, dict or structured array, and [] for anything else."""
    table = computed(table)
    if isinstance(table, dict):
        return list(table)
    if isinstance(table, pd.DataFrame):
        return table.columns.tolist()
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ())
    frame = foreign_frame(table, "y")
    return [] if frame is None else list(frame.columns)


def read_vector(values: VectorLike, name: str) -> Array:
    """Return the argument `name` as a one-dimensional array, without converting it to numbers."""
    if values is None:
        raise ValueError(f"The model requires {name} to be passed, but the target {name} is None.")
    array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1 and name == "y":
        warn(
            "A column-vector y was passed when a 1d array was expected. Pass y of shape "
            "(n_samples,), for example a Series rather than a one-column frame.",
            DataConversionWarning,
        )
        array = array[:, 0]
    if array.ndim != 1:
        hint = _NAME_THE_LIMITS if name == "y" and array.ndim == 2 else ""
        raise ValueError(f"{name} must be one-dimensional; got shape {array.shape}.{hint}")
    return array


def check_length(values: Array, name: str, n_rows: int) -> None:
    if len(values) != n_rows:
        raise ValueError(
            f"{name} must have one value per row of X; got inconsistent numbers of samples: "
            f"{len(values)} values and {n_rows} rows."
        )


def check_order(values: VectorLike, name: str, X: TableLike) -> None:
    """Raise an error if a Series has the labels of the rows of X, but in another order.

    Those labels are the index of X, or the values of one of its columns, such as the stations.
    """
    if not (isinstance(values, pd.Series) and isinstance(X, pd.DataFrame)):
        return
    own, columns = values.index, (pd.Index(X.iloc[:, j]) for j in range(X.shape[1]))
    if own.equals(X.index) or len(own) != len(X):
        return
    for labels in (X.index, *columns):
        if labels.is_unique and set(labels) == set(own) and not labels.equals(own):
            raise ValueError(
                f"{name} is read in the order of the rows of its table, but has their labels in "
                f"another order: {listing(own, 3)} against {listing(labels, 3)}. Reorder it."
            )


def read_weights(sample_weight: VectorLike, n_rows: int) -> Array | None:
    """Return `sample_weight` as a checked array with one weight per row, or None if it is None."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = as_numbers(read_vector(sample_weight, "sample_weight"), "sample_weight")
    check_length(weight, "sample_weight", n_rows)
    if weight.min() < 0:
        raise ValueError(
            f"sample_weight must not be negative; got {weight.min():g} in row {weight.argmin()}."
        )
    if not weight.any():
        raise ValueError("sample_weight must hold a positive value; every weight is zero.")
    return weight


def as_covariate(values: VectorLike, missing: bool = False, name: str = "covariate") -> Array:
    """Return numbers or times of any shape as floats. NaN is allowed only if `missing` is set."""
    array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    flat = array.ravel()
    if kind_of(flat) == "time":
        flat = as_years(flat, name)
    numbers = as_floats(flat, name)
    as_numbers(np.where(np.isnan(numbers), 0.0, numbers) if missing else numbers, name)
    return numbers.reshape(array.shape)
