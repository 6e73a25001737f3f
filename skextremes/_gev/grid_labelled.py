"""`fit_gev` for a DataArray, and its labelled result. Saved grids name this module."""

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, show
from .._data.labelled import Labelled, is_labelled, time_coordinates, xarray
from .._data.vectors import as_covariate
from .._saving.versioned import Versioned
from .._typing import Array, VectorLike
from .._warnings import warn
from .grid import GEVGrid, cell_levels, cell_periods, read_field
from .grid_arrays import GridSettings, fit_arrays, parameter_names

#: The last two dimensions of a covariance.
_SQUARE = ["parameter", "other_parameter"]
#: The fields beside the parameters, with their types; and the covariances.
_PER_CELL = {"log_likelihood": float, "converged": bool, "n_values": int, "doubtful": bool}
_COVARIANCES = ("naive_cov", "sandwich_cov")
#: The fields that ``periods`` adds.
_LEVELS = ("level", "lower", "upper")
#: What the name of a dimension of time contains, if its labels are no dates.
_TIME_NAME = re.compile("time|year|date|block|^t$|^yrs?$", re.IGNORECASE)


class LabelledGEVGrid(GEVGrid):
    """A `GEVGrid` whose fields, errors and levels are DataArrays, from ``fit_gev(dim=...)``.

    On Dask they are lazy, and each that is computed fits the series anew; `compute` does so once
    for all. Levels of several periods have a dimension ``period``. The `covariate` of
    `return_level` may be a DataArray, whose other dimensions the levels then take.
    """

    def __init__(self, dataset: Labelled) -> None:
        names = *parameter_names(True), *_PER_CELL, *_COVARIANCES, *_LEVELS
        arrays = {name: dataset.data_vars.get(_variable(name, dataset)) for name in names}
        has_slope, minima = arrays["slope"] is not None, bool(dataset.attrs["minima"])
        super().__init__(**arrays, param_names=parameter_names(has_slope), minima=minima)
        if self.level is not None:
            period = "gev_period" if "gev_period" in dataset.coords else "period"
            self.periods = dataset[period].to_numpy()
            # A Dataset gives a lone period to all its variables, but it is the levels' alone.
            for name, field in arrays.items():
                if field is not None and name not in _LEVELS:
                    setattr(self, name, field.drop_vars(period, errors="ignore"))

    def __repr__(self) -> str:
        return f"<LabelledGEVGrid over {dict(self._field('shape').sizes)}>"

    def _field(self, name: str) -> Labelled:
        """As the DataArray that it is, where the base class declares an array."""
        return vars(self)[name]

    def to_dataset(self) -> Labelled:
        """All the fields in one Dataset, to select from or to write as NetCDF.

        A field that has the name of a coordinate, as ``location`` may, is ``gev_location`` there.
        """
        names = *self.param_names, *_PER_CELL, *_COVARIANCES, *_LEVELS
        fields = {name: self._field(name) for name in names}
        return _as_dataset(
            {k: field for k, field in fields.items() if field is not None}, self.minima
        )

    def compute(self, **options: Any) -> "LabelledGEVGrid":
        """The same fits with every field in memory. The options are those of ``dask.compute``."""
        return LabelledGEVGrid(self.to_dataset().compute(**options))

    @property
    def standard_errors(self) -> dict[str, Labelled]:
        """Each parameter's standard error, from ``naive_cov``."""
        errors = {}
        for name in self.param_names:
            variance = self._field("naive_cov").sel(dict.fromkeys(_SQUARE, name), drop=True)
            errors[name] = np.sqrt(variance).rename(f"{name}_se")
        return errors

    def _cell_periods(self, values: VectorLike, covariate: VectorLike) -> Labelled:
        shape = self._field("shape")
        if not is_labelled(values):
            values = read_field(values)
        elif not isinstance(values, xarray().DataArray) or values.dtype.kind not in "fiub":
            kind = f"{type(values).__name__} of {getattr(values, 'dtype', 'variables')}"
            raise ValueError(f"values must be a DataArray of numbers; got a {kind}.")
        periods = xarray().apply_ufunc(
            partial(cell_periods, minima=self.minima),
            _over_cells(shape, values, "values"),
            self._location(_over_cells(shape, covariate, "covariate")),
            self.scale,
            shape,
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=False,
        )
        return periods.rename("return_period")

    def _cell_levels(self, periods: Array, covariate: VectorLike, error: bool) -> Labelled:
        xr, shape = xarray(), self._field("shape")
        at = _over_cells(shape, covariate, "covariate")
        location = self._location(at)
        period = _variable("period", location)
        sizes = {period: len(periods)} if periods.ndim else {}
        arrays = [location, self.scale, shape, at, *[self.naive_cov] * error]
        levels = xr.apply_ufunc(
            partial(cell_levels, exceedance=1 / periods, minima=self.minima),
            *arrays,
            input_core_dims=[[], [], [], [], _SQUARE][: len(arrays)],
            output_core_dims=[list(sizes)],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": sizes},
        )
        levels = levels.assign_coords({period: (list(sizes), periods)})
        levels = levels.rename("level_se" if error else "level")
        levels.attrs = dict(self._field("location").attrs)
        return levels

    def __getstate__(self) -> dict[str, Any]:
        """As arrays and builtins, so that it names no class of xarray or Dask."""
        plain = Versioned()
        vars(plain)["dataset"] = self.to_dataset().compute().to_dict(data="array")
        return plain.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain = Versioned()
        plain.__setstate__(state)
        vars(self).update(vars(LabelledGEVGrid(xarray().Dataset.from_dict(vars(plain)["dataset"]))))


def fit_labelled(
    values: Labelled, dim: Hashable, covariate: VectorLike, at: VectorLike, settings: GridSettings
) -> LabelledGEVGrid:
    if not is_labelled(values) or not isinstance(values, xarray().DataArray):
        raise TypeError(f"With dim, values must be a DataArray; got a {type(values).__name__}.")
    if dim not in values.dims:
        raise ValueError(f"dim must be one of {listing(values.dims)}; got {show(dim)}.")
    names, cells = parameter_names(covariate is not None), values.isel({dim: slice(0)}).count(dim)
    at = _over_cells(cells, at, "at")
    if not set(at.dims) <= set(cells.dims):
        raise ValueError(
            f"at must have no dimension but those of the cells; got {listing(at.dims)}."
        )
    series = [values] if covariate is None else [values, _read_covariate(values, dim, covariate)]
    if any(array.chunks is not None for array in (at, *series)):
        series = [a if a.chunks is None else a.chunk({dim: -1}) for a in series]
        *series, at = xarray().unify_chunks(*series, at)

    # Each field's type, and its dimensions beyond those of the cells.
    kinds = dict.fromkeys(names, float) | _PER_CELL | dict.fromkeys(_COVARIANCES, float)
    own_dims = {name: _SQUARE if name in _COVARIANCES else [] for name in kinds}
    labels: dict[str, Array] = dict.fromkeys(_SQUARE, np.array(names))
    period, periods = _variable("period", values), settings.periods
    if periods is not None:
        kinds |= dict.fromkeys(_LEVELS, float)
        own_dims |= dict.fromkeys(_LEVELS, [period] * periods.ndim)
        labels[period] = periods
    sizes = {name: len(along) for name, along in labels.items() if along.ndim}
    results = xarray().apply_ufunc(
        partial(_fit_chunk, names=list(kinds), settings=settings.for_values(values.size)),
        *series,
        at,
        input_core_dims=[*[[dim]] * len(series), []],
        output_core_dims=list(own_dims.values()),
        dask="parallelized",
        output_dtypes=list(kinds.values()),
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=True,
    )
    units = {"units": values.attrs["units"]} if "units" in values.attrs else {}
    for name, result in zip(kinds, results, strict=True):
        result.attrs = dict(units) if name in ("location", "scale", *_LEVELS) else {}
    dataset = _as_dataset(dict(zip(kinds, results, strict=True)), settings.minima)
    return LabelledGEVGrid(dataset.assign_coords(labels))


def _over_cells(cells: Labelled, given: VectorLike, name: str) -> Labelled:
    """One number, an array shaped as the cells, or a DataArray; as numbers on the cells' labels."""
    if not is_labelled(given):
        if np.ndim(given) and np.shape(given) != cells.shape:
            raise ValueError(
                f"{name} must be one value, a DataArray, or one value per cell {cells.shape}; got "
                f"shape {np.shape(given)}."
            )
        numbers = as_covariate(given, missing=np.ndim(given) > 0, name=name)
        given = xarray().DataArray(numbers, dims=cells.dims[: numbers.ndim])
    return _as_numbers(_on_labels_of(cells, given, name))


def _variable(name: str, labelled: Labelled) -> str:
    return f"gev_{name}" if name in labelled.coords or name in labelled.dims else name


def _as_dataset(fields: dict[str, Labelled], minima: bool) -> Labelled:
    variables = {_variable(name, field): field for name, field in fields.items()}
    return xarray().Dataset(variables, attrs={"minima": int(minima)})


def _fit_chunk(
    values: Array, *others: Array, names: list[str], settings: GridSettings
) -> tuple[Array, ...]:
    """The others are any covariate, and last its value for the levels."""
    grid = fit_arrays(values, others[0] if len(others) > 1 else None, others[-1], settings)
    return tuple(getattr(grid, name) for name in names)


def _read_covariate(values: Labelled, dim: Hashable, covariate: VectorLike) -> Labelled:
    if isinstance(covariate, str):
        if covariate not in values.coords:
            raise ValueError(
                f"covariate must name a coordinate of values, among {listing(values.coords)}; got "
                f"{covariate!r}."
            )
        covariate = values[covariate]
    if _shares_labels(covariate, values.indexes.get(dim)):
        covariate = covariate.rename_axis(dim).to_xarray()
    if not is_labelled(covariate):
        dims = values.dims if np.ndim(covariate) > 1 else (dim,)
        covariate = np.asanyarray(covariate)
        if np.shape(covariate) != (shape := tuple(values.sizes[name] for name in dims)):
            raise ValueError(
                f"covariate must have the shape {shape} of {listing(dims)}, or be a DataArray; got "
                f"shape {np.shape(covariate)}."
            )
        covariate = xarray().DataArray(covariate, dims=dims)
    if dim not in covariate.dims or not set(covariate.dims) <= set(values.dims):
        raise ValueError(
            f"covariate must have the dimension {dim!r}, and none that values lacks; got "
            f"{listing(covariate.dims)}."
        )
    return _as_numbers(_on_labels_of(values, covariate, "covariate"))


def _shares_labels(covariate: VectorLike, labels: pd.Index | None) -> bool:
    """Such a Series is matched by its labels, and any other by order."""
    if not isinstance(covariate, pd.Series) or labels is None:
        return False
    is_numbered = covariate.index.equals(pd.RangeIndex(len(covariate)))
    return not is_numbered and bool(labels.isin(covariate.index).any())


def _on_labels_of(values: Labelled, covariate: Labelled, what: str) -> Labelled:
    """It may cover more than the values do, but no less."""
    shared = {
        k: values.indexes[k]
        for k in covariate.dims
        if k in values.indexes and k in covariate.indexes
    }
    whole = "the fit" if what == "values" else "values"
    for name, labels in shared.items():
        if len(lacking := labels[~labels.isin(covariate.indexes[name])]):
            raise ValueError(
                f"{what} must have every {name!r} of {whole}; it lacks {listing(lacking, 3)}."
            )
    others = {k: labels for k, labels in shared.items() if not labels.equals(covariate.indexes[k])}
    return covariate.sel(others).reset_coords(drop=True)


def _as_numbers(covariate: Labelled) -> Labelled:
    """Dates become years."""
    if covariate.dtype.kind in "fiub":
        return covariate
    return covariate.copy(data=as_covariate(covariate.to_numpy(), missing=True))


def warn_unless_time_is_last(values: Labelled) -> None:
    """For a DataArray that came without `dim`, and so is fitted along its last dimension."""
    if not isinstance(values, xarray().DataArray) or values.ndim < 2:
        return
    times = [values[name].dims[0] for name in time_coordinates(values)]
    times += [name for name in values.dims if _TIME_NAME.search(str(name))]
    last = values.dims[-1]
    if last not in times and (times or not str(last).startswith("dim_")):
        warn(
            f"values is fitted along its last axis, {last!r}, which does not look like its time. "
            f"Pass dim={(times[0] if times else last)!r}{'' if times else ' if it is'}."
        )
