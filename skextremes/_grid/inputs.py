"""Bringing the arrays and DataArrays that `fit_gev` is given to one form, with time last.

Where several dimensions are pooled, their steps are laid end to end along that one axis.
"""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import listing, show
from .._data.attributes import standing_alone
from .._data.conventions import decoded, unmasked
from .._data.labelled import OF_MINIMA, Labelled, is_labelled, time_coordinates, xarray
from .._data.observations import Observations
from .._data.table import Schema, Table
from .._data.vectors import as_covariate, as_floats, read_vector
from .._terms.linear import LinearTerm
from .._terms.reader import TermReader
from .._typing import Array, VectorLike
from .._warnings import warn
from .matching import labels_along, on_labels_of, warn_if_by_position
from .per_cell import dates_as_years, readable

#: A dimension counts as time if its labels are dates, or if its name matches this pattern.
_TIME_NAME = re.compile("time|year|date|block|^t$|^yrs?$", re.IGNORECASE)
#: The name of the dimension into which those of time are pooled.
STEP = "_step"


def read_arrays(
    values: ArrayLike, axis: int, covariate: VectorLike, name: str
) -> tuple[Array, Array | None]:
    """Return `values`, and any `covariate` as numbers, with time as their last axis.

    `name` is what an error calls the covariate.
    """
    if is_labelled(values) and isinstance(values, xarray().DataArray):
        if axis == -1:
            _warn_unless_time_is_last(values)
        values = decoded(values)
    array = _series_last(unmasked(values), axis)
    if covariate is None:
        return array, None
    covariate = readable(covariate)
    if np.ndim(covariate) <= 1:
        numbers = _read_common(covariate, array.shape[-1], name)
        warn_if_by_position(labels_along(values, axis), labels_along(covariate, 0), name)
        return array, numbers
    if is_labelled(values) and is_labelled(covariate):
        raise ValueError(f"With a DataArray as {name}, pass dim, so that its labels are used.")
    return array, as_covariate(_like_values(covariate, axis, array, name), True, name)


def _series_last(values: ArrayLike, axis: int) -> Array:
    """Return `values` as an array, masked if they are, with the axis of time moved to the end."""
    parts = values if isinstance(values, list | tuple) else [values]
    masked = any(map(np.ma.isMaskedArray, parts))
    try:
        array = np.ma.asanyarray(values) if masked else np.asarray(values)
    except ValueError:
        raise ValueError("values must be rectangular; pad shorter series with NaN.") from None
    if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
        raise ValueError(
            f"axis must be an axis of values, which has shape {array.shape}; got {show(axis)}."
            + " To pool several, pass a DataArray and list them in dim." * (np.ndim(axis) > 0)
        )
    return np.moveaxis(
        array if array.dtype.kind in "fiub" else as_floats(array, "values"), axis, -1
    )


def _like_values(covariate: VectorLike, axis: int, array: Array, name: str) -> Array:
    """Check the shape of a covariate that differs by cell, and move its axis of time to the end.

    `array` holds the values, whose axis of time has already been moved from `axis` to the end.
    """
    given, shape = np.asanyarray(covariate), np.moveaxis(array, -1, axis).shape
    fits = given.ndim == len(shape) and all(
        a in (1, b) for a, b in zip(given.shape, shape, strict=True)
    )
    if not fits or given.shape[axis] != shape[axis]:
        raise ValueError(
            f"{name} must be one-dimensional, or have the shape of values, {shape}; got "
            f"{given.shape}."
        )
    return np.moveaxis(given, axis, -1)


def _read_common(covariate: VectorLike, length: int, name: str) -> Array:
    """Return a covariate that is the same for all cells as numbers, which must vary."""
    values = read_vector(covariate, name)
    if len(values) != length:
        raise ValueError(
            f"{name} must have one value for each of the {length} steps along axis; "
            f"got {len(values)}."
        )
    table = Table({name: values})
    reader = TermReader(table, Schema(1, table.labels), Observations(np.empty(length)))
    term = reader.straight_term(0, name)
    if not isinstance(term, LinearTerm) or np.isinf(term.spread[0]):
        raise ValueError(f"{name} must be numbers or times that vary; got {show(values[0])}, ...")
    return np.array(reader.data.columns[0])


class LabelledSeries(NamedTuple):
    """The series of a DataArray. Each array has the dimension `STEP` last, in one piece on Dask.

    `values` has the coordinates of the cells. `covariate` has none, and may lack their dimensions.
    """

    values: Labelled
    covariate: Labelled | None

    @property
    def cells(self) -> Labelled:
        """An array with the dimensions and coordinates of the cells."""
        return self.values.isel({STEP: slice(0)}).count(STEP)


def read_labelled(
    values: Labelled, dim: Hashable | Sequence[Hashable], covariate: VectorLike, name: str
) -> LabelledSeries:
    """Return the series of `values` along the dimensions `dim`, with any covariate.

    `name` is what an error calls the covariate.
    """
    if not is_labelled(values) or not isinstance(values, xarray().DataArray):
        raise TypeError(f"With dim, values must be a DataArray; got a {type(values).__name__}.")
    is_list = isinstance(dim, list | tuple) and dim not in values.dims
    dims = list(dim) if isinstance(dim, Sequence) and is_list else [dim]
    if not dims or len([each for each in values.dims if each in dims]) < len(dims):
        raise ValueError(
            f"dim must be {'different names among' if is_list else 'one of'} "
            f"{listing(values.dims)}; got {show(dim)}."
        )
    dims = [each for each in values.dims if each in dims]
    sizes = {each: values.sizes[each] for each in dims}
    coords = values.isel(dict.fromkeys(dims, slice(0))).count(dims).coords
    pooled = standing_alone(xarray().DataArray(_pooled(decoded(values), sizes), coords))
    pooled.attrs = dict(values.attrs)
    if covariate is None:
        return LabelledSeries(pooled, None)
    covariate = _read_covariate(values, dims, covariate, name)
    if len(dims) == covariate.ndim == 1 and covariate.chunks is None:
        # This only checks the covariate, so that a lazy fit fails now and not when it is computed.
        _read_common(covariate.to_numpy(), covariate.size, name)
    return LabelledSeries(pooled, xarray().DataArray(_pooled(covariate, sizes)))


def _pooled(array: Labelled, sizes: dict[Hashable, int]) -> Labelled:
    """Return the array's bare variable with the dimensions in `sizes` pooled as `STEP`, last.

    The array is repeated along any of those dimensions that it lacks.
    """
    variable = array.variable.set_dims({**array.sizes, **sizes})
    if variable.chunks is not None:
        variable = variable.chunk(dict.fromkeys(sizes, -1))
    return variable.stack({STEP: list(sizes)})


def _read_covariate(
    values: Labelled, dims: list[Hashable], covariate: VectorLike, name: str
) -> Labelled:
    """Return the covariate as a DataArray of numbers on the labels of `values`.

    It may be given as the name of a coordinate, a Series, an array or a DataArray.
    """
    if isinstance(covariate, str):
        if covariate not in values.coords:
            raise ValueError(
                f"{name} must name a coordinate of values, among {listing(values.coords)}; got "
                f"{covariate!r}."
            )
        covariate = values[covariate]
    sharing = [dim for dim in dims if _shares_labels(covariate, values.indexes.get(dim))]
    if len(sharing) == 1:
        covariate = covariate.rename_axis(sharing[0]).to_xarray()
    if not is_labelled(covariate):
        own = labels_along(covariate, 0) if np.ndim(covariate) == 1 else None
        covariate = _label_by_shape(values, dims, np.asanyarray(unmasked(covariate)), name)
        warn_if_by_position(labels_along(values, values.dims.index(dims[0])), own, name)
    # After `stack`, a dimension of the covariate may be only a coordinate of the values.
    for level in (
        set(covariate.indexes) & set(covariate.dims) & set(values.coords) - set(values.dims)
    ):
        labels = values[level].variable.to_base_variable()
        own = on_labels_of(xarray().Dataset(coords={level: np.unique(labels)}), covariate, name)
        covariate = own.sel({level: labels}).drop_vars(level)
    if not set(dims) & set(covariate.dims) or not set(covariate.dims) <= set(values.dims):
        raise ValueError(
            f"{name} must have the dimension {' or '.join(map(repr, dims))}, and none that values "
            f"lacks; got {listing(covariate.dims)}."
        )
    return dates_as_years(on_labels_of(values, decoded(covariate), name))


def _label_by_shape(values: Labelled, dims: list[Hashable], given: Array, name: str) -> Labelled:
    """Return a bare covariate as a DataArray, along the one dimension of time or along all."""
    if given.ndim <= 1 and len(dims) > 1:
        raise ValueError(
            f"{name} must be a DataArray or a coordinate's name, to say along which of "
            f"{listing(dims)} it lies; got an array of shape {given.shape}."
        )
    own = values.dims if given.ndim > 1 else dims
    if given.shape != (shape := tuple(values.sizes[dim] for dim in own)):
        raise ValueError(
            f"{name} must have the shape {shape} of {listing(own)}, or be a DataArray; got "
            f"shape {given.shape}."
        )
    return xarray().DataArray(given, dims=own)


def _shares_labels(covariate: VectorLike, labels: pd.Index | None) -> bool:
    """Return whether the covariate is a Series whose index holds some of these labels of time.

    Such a Series is matched to the values by its labels. Any other, and one whose index is just 0,
    1, 2, ..., is matched by position.
    """
    if not isinstance(covariate, pd.Series) or labels is None:
        return False
    own = labels_along(covariate, 0)
    return own is not None and bool(labels.isin(own).any())


def warn_if_minima(values: Labelled) -> None:
    """Warn if a DataArray that is about to be fitted as maxima holds block minima."""
    if values.encoding.get(OF_MINIMA):
        warn(
            "values came from block_maxima(minima=True) but are fitted as maxima, so the levels "
            "are those of the mildest blocks. For the severest, pass minima=True here too."
        )


def _warn_unless_time_is_last(values: Labelled) -> None:
    """Warn if a DataArray is to be fitted along a last dimension that does not look like time."""
    if values.ndim < 2:
        return
    times = [values[name].dims[0] for name in time_coordinates(values)]
    times += [name for name in values.dims if _TIME_NAME.search(str(name))]
    last = values.dims[-1]
    if last not in times and (times or not str(last).startswith("dim_")):
        warn(
            f"values is fitted along its last axis, {last!r}, which does not look like its time. "
            f"Pass dim={(times[0] if times else last)!r}{'' if times else ' if it is'}."
        )
