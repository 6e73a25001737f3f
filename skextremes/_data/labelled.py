"""Reading xarray's labelled arrays. xarray is imported only when the user has passed one."""

import sys
from collections.abc import Hashable, Sequence

import pandas as pd

from .._checks import listing, show
from .attributes import REFERENCES, named_by, standing_alone
from .bounds import ENDINGS, TimeBounds, time_bounds
from .calendars import first_model_date
from .conventions import decoded
from .optional import Labelled, xarray

#: A key in a DataArray's `encoding`, by which `block_maxima` tells `fit_gev` that it holds minima.
#: Unlike `attrs`, `encoding` is dropped by arithmetic (such as negation) and is not saved to files.
OF_MINIMA = "skextremes_minima"


def is_labelled(data: object) -> bool:
    """Return whether `data` is a DataArray or a Dataset, without importing xarray."""
    module = sys.modules.get("xarray")
    return module is not None and isinstance(data, module.DataArray | module.Dataset)


def one_variable(data: Labelled, value: Hashable | None, codes: Sequence[float] = ()) -> Labelled:
    """Return a DataArray, or the variable of a Dataset that `value` names, decoded.

    `value` may be None if the Dataset's other variables only describe that one, as bounds do.
    `codes` are the user's missing values, which in a packed array may be those stored.
    """
    array = data if isinstance(data, xarray().DataArray) else _pick(data, value)
    # The times keep the name of their bounds, by which a later step can tell that those are lost.
    return standing_alone(decoded(array, codes), but=time_coordinates(array))


def _pick(dataset: Labelled, value: Hashable | None) -> Labelled:
    """Return the variable of a Dataset that `value` names, with its map projection."""
    describing = {f"{name}{ending}" for name in dataset.coords for ending in ENDINGS}
    for variable in dataset.variables.values():
        describing.update(name for key in REFERENCES for name in named_by(variable, key))
    names = [name for name in dataset.data_vars if name not in describing]
    if value is None and len(names) == 1:
        value = names[0]
    elif value not in list(dataset.data_vars):
        raise ValueError(f"value must name a variable among {listing(names)}; got {show(value)}.")
    projections = [name for name in named_by(dataset[value], "grid_mapping") if name in dataset]
    return dataset.set_coords(projections)[value]


def time_coordinates(array: Labelled) -> list[Hashable]:
    """Return the names of the one-dimensional coordinates that hold dates.

    If some of these are dimensions of the array, only they are returned.
    """
    dated = [
        name
        for name, coordinate in array.coords.items()
        if coordinate.ndim == 1
        and (coordinate.dtype.kind == "M" or first_model_date(coordinate.to_numpy()) is not None)
    ]
    return [name for name in dated if name in array.dims] or dated


def find_time(array: Labelled, time: Hashable | None) -> tuple[Hashable, pd.Index]:
    """Return the name of the array's dimension of time, and the times along it.

    `time` names that dimension or a coordinate along it. None looks for a coordinate of dates.
    """
    time = _name_time(array, time)
    labels = array.indexes[time] if time in array.indexes else pd.Index(array[time].to_numpy())
    return array[time].dims[0], pd.Index(labels, object) if labels.dtype == object else labels


def find_bounds(data: Labelled, time: Hashable | None, value: Hashable | None) -> TimeBounds | None:
    """Return the bounds of the times that `find_time` gives, or None if there are none."""
    array = data if isinstance(data, xarray().DataArray) else _pick(data, value)
    return time_bounds(data, array, _name_time(array, time))


def _name_time(array: Labelled, time: Hashable | None) -> Hashable:
    """Check the argument `time`, and return the name of the coordinate or dimension it means."""
    if time is None:
        if len(dated := time_coordinates(array)) > 1:
            raise ValueError(f"time must name one of the coordinates {listing(dated)}; got None.")
        time = dated[0] if dated else array.dims[0] if array.ndim == 1 else "time"
    if (time not in array.dims and time not in array.coords) or array[time].ndim != 1:
        raise ValueError(
            f"time must name a dimension of data, among {listing(array.dims)}; got {show(time)}."
        )
    return time


def as_frame(
    data: Labelled, time: Hashable | None, value: Hashable | None
) -> pd.Series | pd.DataFrame:
    """Return the array as a Series indexed by time, or a DataFrame with a column per station."""
    array = one_variable(data, value)
    dim, times = find_time(array, time)
    if array.ndim == 1:
        return pd.Series(array.to_numpy(), times, name=array.name)
    others = [other for other in array.dims if other != dim]
    if len(others) > 1:
        raise ValueError(
            f"data must have one dimension beside its time; got {listing(others)}. Select some "
            f"cells, or join them with .stack(site={others})."
        )
    sites = pd.Index(list(array.get_index(others[0])), tupleize_cols=False)
    return pd.DataFrame(array.transpose(dim, ...).to_numpy(), times, sites)
