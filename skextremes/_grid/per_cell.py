"""Reading the arguments that hold a number for each cell of a grid, by position or by label."""

import numpy as np

from .._data.conventions import decoded, unmasked
from .._data.labelled import Labelled, is_labelled, xarray
from .._data.vectors import as_covariate, as_floats
from .._typing import Array, VectorLike
from .matching import labels_along, on_labels_of, warn_if_by_position, warn_of_other_units


def readable(given: VectorLike) -> VectorLike:
    """Return a DataArray or a Dask array with NaN where it is missing, and the rest as it is."""
    return decoded(given) if is_labelled(given) else unmasked(given)


def read_field(values: VectorLike, name: str, cells: tuple[int, ...]) -> Array:
    """Return values of y as floats: one for all cells, or an array that ends in their axes.

    `cells` is the shape of the grid, and `name` is what an error calls the argument.
    """
    numbers = as_floats(np.atleast_1d(readable(values)), name).reshape(np.shape(values))
    try:
        np.broadcast_to(numbers, numbers.shape[: max(numbers.ndim - len(cells), 0)] + cells)
    except ValueError:
        raise ValueError(
            f"{name} must be one value, or end in the axes of the cells {cells}; got shape "
            f"{numbers.shape}."
        ) from None
    return numbers


def read_by_cell(covariate: VectorLike, name: str, cells: tuple[int, ...]) -> Array:
    """Return the covariate's value in each cell, given one value for all cells or an array.

    `cells` is the shape of the result, and `name` is what an error calls the argument.
    """
    at = as_covariate(readable(covariate), missing=np.ndim(covariate) > 0, name=name)
    try:
        return np.broadcast_to(at, cells)
    except ValueError:
        raise ValueError(
            f"{name} must be one value, or one per cell {cells}; got shape {at.shape}."
        ) from None


def field_over_cells(cells: Labelled, values: VectorLike, name: str) -> Labelled:
    """Return values of y as `over_cells` does, but refuse dates and allow one missing value.

    `cells` is a field in the units of y.
    """
    if not is_labelled(values):
        if not np.ndim(values):
            values = xarray().DataArray(read_field(values, name, ()))
    elif not isinstance(values, xarray().DataArray) or values.dtype.kind not in "fiub":
        kind = f"{type(values).__name__} of {getattr(values, 'dtype', 'variables')}"
        raise ValueError(f"{name} must be a DataArray of numbers; got a {kind}.")
    else:
        warn_of_other_units(cells, values, name)
    return over_cells(cells, values, name)


def over_cells(cells: Labelled, given: VectorLike, name: str) -> Labelled:
    """Return `given` as a DataArray of numbers on the labels of `cells`.

    It may be one number, an array with the shape of the cells, or a DataArray. `name` is what an
    error calls the argument.
    """
    if not is_labelled(given):
        if np.ndim(given) and np.shape(given) != cells.shape:
            raise ValueError(
                f"{name} must be one value, a DataArray, or one value per cell {cells.shape}; got "
                f"shape {np.shape(given)}."
            )
        for axis in range(np.ndim(given)):
            warn_if_by_position(labels_along(cells, axis), labels_along(given, axis), name)
        numbers = as_covariate(unmasked(given), missing=np.ndim(given) > 0, name=name)
        given = xarray().DataArray(numbers, dims=cells.dims[: numbers.ndim])
    return dates_as_years(on_labels_of(cells, decoded(given), name))


def dates_as_years(covariate: Labelled) -> Labelled:
    """Return a DataArray of dates as fractional years, and one of numbers as it is."""
    if covariate.dtype.kind in "fiub":
        return covariate
    return covariate.copy(data=as_covariate(covariate.to_numpy(), missing=True))
