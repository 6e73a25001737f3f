"""Matching an argument to the labels of a grid, and warning where the two seem to disagree."""

from collections.abc import Hashable
from typing import cast

import numpy as np
import pandas as pd

from .._checks import listing
from .._data.labelled import Labelled, is_labelled
from .._typing import Array
from .._warnings import warn

#: Coordinates that differ by less than this share are the same, since files round them to single
#: precision.
_ROUNDING = 1e-6


def on_labels_of(values: Labelled, given: Labelled, name: str) -> Labelled:
    """Return the part of `given` that lies on the labels of `values`, in their order.

    It may have more labels than the values, but must not lack any. `name` is what a message calls
    the argument.
    """
    whole = "the fit" if name.startswith("value") else "values"
    for dim in given.dims:
        if dim not in values.indexes or dim not in given.indexes:
            continue
        labels, own = values.indexes[dim], given.indexes[dim]
        if labels.equals(own):
            continue
        if (is_lacking := (places := _places(labels, own)) < 0).any():
            raise ValueError(
                f"{name} must have every {dim!r} of {whole}; it lacks "
                f"{listing(labels[is_lacking], 3)}."
            )
        given = given.isel({dim: places})
        if not isinstance(labels, pd.MultiIndex):
            given = given.assign_coords({dim: labels})
    _warn_of_coordinates(values, given, name, whole)
    return given.reset_coords(drop=True)


def _places(labels: pd.Index, own: pd.Index) -> Array:
    """Return the position in `own` of each of the `labels`, or -1 where there is none."""
    if not own.is_unique:
        raise ValueError(
            f"Labels that are to be matched must differ; got {listing(own[own.duplicated()], 3)} "
            "twice."
        )
    places = own.get_indexer(labels)
    if (places < 0).any() and labels.dtype.kind == own.dtype.kind == "f":
        rounded = own.astype(np.float32)
        return rounded.get_indexer(labels.astype(np.float32)) if rounded.is_unique else places
    return places


def _are_alike(first: Array, second: Array) -> bool:
    """Return whether two arrays of coordinates hold the same values, but for rounding."""
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "fiu" and second.dtype.kind in "fiu":
        return np.allclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True)
    return pd.Index(first.ravel(), object).equals(pd.Index(second.ravel(), object))


def _warn_of_coordinates(values: Labelled, given: Labelled, name: str, whole: str) -> None:
    """Warn if the coordinates that are not used for matching say that `given` is of other cells."""
    for key in given.coords:
        if key not in values.coords or key in given.indexes:
            continue
        ours, theirs = values[key].variable, given[key].variable
        if not theirs.ndim and key in values.dims and ours.size > 1:
            warn(
                f"{name} is of one {key!r}, {listing(np.atleast_1d(theirs))}, but is used for "
                f"every {key!r} of {whole}. Select the same one before fitting, or if it is meant "
                f"for all, pass it with .drop_vars({key!r})."
            )
        elif set(ours.dims) == set(theirs.dims) and not _are_alike(
            ours.to_numpy(), theirs.transpose(*ours.dims).to_numpy()
        ):
            warn(
                f"{name} has another coordinate {key!r} than {whole}, and is used all the same, "
                "cell by cell as it lies. Bring it to the same cells, or if it is on them, pass it "
                f"with .drop_vars({key!r})."
            )
    if renamed := _renamed(values, given):
        warn(
            f"{name} has the dimensions {listing(renamed)}, which {whole} lacks, so each of its "
            "values is used in every cell. If they are the same cells, pass it with "
            f".rename({renamed})."
        )


def _renamed(values: Labelled, given: Labelled) -> dict[Hashable, Hashable]:
    """Pair the dimensions that only `given` has with those of the same labels that it lacks."""
    lacking = [dim for dim in values.dims if dim not in given.dims and dim in values.indexes]
    return {
        own: dim
        for own in given.dims
        if own not in values.dims and own in given.indexes and given.sizes[own] > 1
        for dim in lacking
        if any(
            _are_alike(given[own].to_numpy()[::step], values[dim].to_numpy()) for step in (1, -1)
        )
    }


def labels_along(data: object, axis: int) -> pd.Index | None:
    """Return the labels of a DataArray or a pandas object along an axis.

    The result is None if it has none, or if they are just 0, 1, 2, ...
    """
    labels = None
    if isinstance(data, pd.Series | pd.DataFrame):
        labels = data.axes[axis]
    elif is_labelled(array := cast(Labelled, data)):
        labels = array.indexes.get(array.dims[axis])
    return None if labels is None or labels.equals(pd.RangeIndex(len(labels))) else labels


def warn_if_by_position(labels: pd.Index | None, own: pd.Index | None, name: str) -> None:
    """Warn if an argument that is read by position has labels of its `own` that say otherwise.

    Dates that stand one to one for the other side's years agree with them.
    """
    if labels is None or own is None:
        return
    first, second = (np.asarray(getattr(each, "year", each)) for each in (labels, own))
    if not labels.equals(own) and not (pd.Index(first).is_unique and _are_alike(first, second)):
        warn(
            f"{name} is used in the order given, though its labels ({listing(own, 2)}) are not "
            f"those of the values ({listing(labels, 2)}). To match them, pass a DataArray with the "
            "same labels to a fit with dim. If the order is right, pass its .to_numpy()."
        )


def warn_of_other_units(field: Labelled, given: Labelled, name: str) -> None:
    """Warn if both arrays state their units, and those differ."""
    ours, theirs = field.attrs.get("units"), given.attrs.get("units")
    if ours and theirs and ours != theirs:
        warn(
            f"{name} has the units {theirs!r} and the fit has {ours!r}, but no value is converted. "
            "If they differ by more than their spelling, convert it first."
        )
