"""Reading a y of several columns, such as the volume, duration and peak of storms."""

import numpy as np

from .._checks import listing, show
from .._typing import Array, TableLike
from .frames import in_pandas
from .limits import exact_values
from .vectors import as_numbers, read_vector


def read_characteristics(y: TableLike) -> tuple[Array, list[str] | None]:
    """y as (rows, columns), not yet converted, and the columns' names if it has two dimensions."""
    y = in_pandas(y, "y")
    y = exact_values(y, "A copula", "DistributionRegressor can fit one characteristic.")
    values = None if y is None else np.asanyarray(y)
    if values is None or values.ndim != 2:
        return read_vector(y, "y")[:, None], None
    names = [str(name) for name in getattr(y, "columns", [f"y{k}" for k in range(values.shape[1])])]
    if not 0 < len(names) == len(set(names)):
        raise ValueError(f"y must have columns with distinct names; got {names}.")
    return values, names


def by_name(y: TableLike, names: list[str]) -> TableLike:
    """Labelled values (a frame, Series or dict) as an array in the order of `names`."""
    y = in_pandas(y, "y")
    keys = y.keys() if hasattr(y, "keys") else ()
    labels = {str(key): key for key in keys}
    if not set(labels) & set(names):
        return y
    if not set(names) <= set(labels):
        raise ValueError(f"y must hold {listing(names)}; got {listing(labels)}.")
    return np.stack(np.broadcast_arrays(*(np.asarray(y[labels[name]]) for name in names)), axis=-1)


def read_given(
    target: str | int, given: TableLike, names: list[str], n_rows: int
) -> tuple[int, dict[int, Array]]:
    """The target's number, and the given values by number, all of one length."""

    def number(key: object, argument: str) -> int:
        if str(key) in names:
            return names.index(str(key))
        if isinstance(key, int | np.integer) and 0 <= key < len(names):
            return int(key)
        raise ValueError(f"{argument} must be among {listing(names)}; got {show(key)}.")

    given = in_pandas(given, "given")
    keys, wanted = given.keys(), number(target, "target")
    known = {number(k, "given"): as_numbers(np.atleast_1d(given[k]), f"given[{k!r}]") for k in keys}
    if not known or wanted in known:
        raise ValueError(
            f"given must hold characteristics other than the target; got {list(keys)}."
        )
    lengths = {n_rows, *map(len, known.values())}
    if not lengths <= {1, max(lengths)}:
        raise ValueError(f"given must hold one value, or one for each of the {n_rows} rows.")
    return wanted, {k: np.broadcast_to(values, max(lengths)) for k, values in known.items()}
