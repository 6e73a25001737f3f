"""Reading the arguments that hold a number for each cell of a grid, by position or by label."""

import numpy as np

from .._checks import listing
from .._data.conventions import decoded, unmasked
from .._data.labelled import Labelled, is_labelled, xarray
from .._data.vectors import as_covariate, as_floats
from .._typing import Array, VectorLike


def _readable(given: VectorLike) -> VectorLike:
    """Return a DataArray or a Dask array with NaN where it is missing, and the rest as it is."""
    return decoded(given) if is_labelled(given) else unmasked(given)


def read_field(values: VectorLike, name: str, cells: tuple[int, ...]) -> Array:
    """Return values of y as floats: one for all cells, or an array that ends in their axes.

    `cells` is the shape of the grid, and `name` is what an error calls the argument.
    """
    numbers = as_floats(np.atleast_1d(_readable(values)), name).reshape(np.shape(values))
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
    at = as_covariate(_readable(covariate), missing=np.ndim(covariate) > 0, name=name)
    try:
        return np.broadcast_to(at, cells)
    except ValueError:
        raise ValueError(
            f"{name} must be one value, or one per cell {cells}; got shape {at.shape}."
        ) from None


def field_over_cells(cells: Labelled, values: VectorLike, name: str) -> Labelled:
    """Return values of y as `over_cells` does, but refuse dates and allow one missing value."""
    if not is_labelled(values):
        values = read_field(values, name, np.shape(values))
        values = values if values.ndim else xarray().DataArray(values)
    elif not isinstance(values, xarray().DataArray) or values.dtype.kind not in "fiub":
        kind = f"{type(values).__name__} of {getattr(values, 'dtype', 'variables')}"
        raise ValueError(f"{name} must be a DataArray of numbers; got a {kind}.")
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
        numbers = as_covariate(unmasked(given), missing=np.ndim(given) > 0, name=name)
        given = xarray().DataArray(numbers, dims=cells.dims[: numbers.ndim])
    return dates_as_years(on_labels_of(cells, decoded(given), name))


def on_labels_of(values: Labelled, covariate: Labelled, what: str) -> Labelled:
    """Return the part of `covariate` that lies on the labels of `values`, in their order.

    The covariate may have more labels than the values, but must not lack any. `what` is what an
    error calls the argument.
    """
    shared = {
        k: values.indexes[k]
        for k in covariate.dims
        if k in values.indexes and k in covariate.indexes
    }
    whole = "the fit" if what.startswith("value") else "values"
    for name, labels in shared.items():
        if len(lacking := labels[~labels.isin(covariate.indexes[name])]):
            raise ValueError(
                f"{what} must have every {name!r} of {whole}; it lacks {listing(lacking, 3)}."
            )
    others = {k: labels for k, labels in shared.items() if not labels.equals(covariate.indexes[k])}
    return covariate.sel(others).reset_coords(drop=True)


def dates_as_years(covariate: Labelled) -> Labelled:
    """Return a DataArray of dates as fractional years, and one of numbers as it is."""
    if covariate.dtype.kind in "fiub":
        return covariate
    return covariate.copy(data=as_covariate(covariate.to_numpy(), missing=True))
