"""`LabelledGEVGrid`, the result of `fit_gev` for a DataArray.

Saved grids name this module, so the class must stay here.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from .._data.labelled import Labelled, xarray
from .._data.vectors import as_covariate
from .._saving import Versioned
from .._typing import Array, VectorLike
from .events import QUANTITIES, event_fields, name_fields
from .fields import ALL_FIELDS, LEVELS, SQUARE, Field
from .inputs import STEP, LabelledSeries
from .matching import on_labels_of
from .per_cell import field_over_cells, over_cells
from .result import GEVGrid, GridSource, range_of
from .settings import GridSettings


class LabelledGEVGrid(GEVGrid):
    """The GEV fits of every cell of a DataArray, as returned by ``fit_gev(dim=...)``.

    It is a `GEVGrid` whose fields, and the results of whose methods, are DataArrays with the
    dimensions and coordinates of the cells. On Dask they are lazy, and each one that is computed
    fits all the series anew, so call `compute` first.

    Read more in the :doc:`user guide </grids>`.

    Attributes
    ----------
    location : DataArray
        The location parameter of each cell, in the units of the values. With a covariate it is the
        location where the covariate is 0. Like the other estimates, it is NaN where there is no
        fit.
    slope : DataArray or None
        The change in the location per unit of the covariate, or None if there is no covariate. With
        ``scaling`` it is the change in the logarithm of the values: 0.07 is about 7% a unit.
    slope_pvalue : DataArray or None
        The two-sided p-value of a slope of 0, or None if there is no covariate. It is from the
        likelihood ratio, corrected for the length of the record, and takes the values as
        independent.
    scale : DataArray
        The scale parameter of each cell, in the units of the values. With ``scaling`` it too is
        that where the covariate is 0.
    shape : DataArray
        The shape parameter of each cell, which is positive for a heavy tail.
    param_names : tuple of str
        The names of the fitted parameters, in the order that the covariances use. A fixed shape is
        not among them.
    standard_errors : dict of str to DataArray
        The standard error of each parameter in each cell, from ``naive_cov``, under the parameter's
        name.
    naive_cov : DataArray
        The covariance of each cell's parameters: the inverse of the observed information, or for
        L-moments a bootstrap estimate. It has the further dimensions ``parameter`` and
        ``other_parameter``.
    sandwich_cov : DataArray
        The robust covariance of each cell's parameters, which does not rely on the GEV being the
        true distribution. For L-moments it too is the bootstrap estimate. It has the further
        dimensions ``parameter`` and ``other_parameter``.
    log_likelihood : DataArray
        The log-likelihood of each cell at its estimate, without any penalty.
    converged : DataArray of bool
        Whether each cell has a fit. It is False where the series is empty, short or constant, or
        its likelihood has no maximum.
    doubtful : DataArray of bool
        Whether an estimator fitted to that series alone would have ``doubts_``, as it does if there
        is no maximum. It is False where the series is empty, short or constant.
    n_values : DataArray of int
        The number of values in each cell that are not missing.
    minima : bool
        Whether the values were fitted as minima.
    periods : ndarray or None
        The return periods that were given to `~skextremes.fit_gev`, or None if there were none.
    level : DataArray or None
        The return level of each cell for those periods, with a dimension ``period`` if they are a
        sequence. It is None without ``periods``.
    lower : DataArray or None
        The lower profile-likelihood limit of each level, or None without ``periods``. It is
        infinite if the record cannot bound it, and NaN if it could not be found.
    upper : DataArray or None
        The upper profile-likelihood limit of each level, or None without ``periods``. It is
        infinite if the record cannot bound it, and NaN if it could not be found.

    See Also
    --------
    skextremes.fit_gev : The function that returns it.
    """

    def __init__(self, dataset: Labelled, *, _source: GridSource | None = None) -> None:
        arrays = {name: dataset.data_vars.get(free_name(name, dataset)) for name in ALL_FIELDS}
        super().__init__(
            **arrays,
            param_names=tuple(map(str, dataset[SQUARE[0]].to_numpy())),
            minima=bool(dataset.attrs["minima"]),
            _is_scaled=bool(dataset.attrs.get("scaling")),
            _source=_source,
        )
        self._attrs = dict(dataset.attrs)
        if "covariate_range" in dataset.attrs:
            self._covariate_range = range_of(np.asarray(dataset.attrs["covariate_range"]))
        if self.level is not None:
            period = "gev_period" if "gev_period" in dataset.coords else "period"
            self.periods = dataset[period].to_numpy()
            # A Dataset attaches a scalar period to every variable, but only the levels have one.
            for name, field in arrays.items():
                if field is not None and name not in LEVELS:
                    setattr(self, name, field.drop_vars(period, errors="ignore"))

    def __repr__(self) -> str:
        return f"<LabelledGEVGrid over {dict(self._field('shape').sizes)}>"

    def _field(self, name: str) -> Labelled:
        """Return a field typed as the DataArray that it is. The base class declares an ndarray."""
        return vars(self)[name]

    def to_dataset(self) -> Labelled:
        """Gather the fields in one Dataset, to select from or to write as NetCDF.

        Returns
        -------
        dataset : xarray.Dataset
            A variable for each parameter, for ``log_likelihood``, ``converged``, ``n_values``,
            ``doubtful`` and the two covariances, and for any ``slope_pvalue``, levels and limits. A
            field whose name is already that of a coordinate gets the prefix ``gev_``, as in
            ``gev_location``. The attribute ``minima`` is 0 or 1. Others may hold the range of the
            covariate, and the ``confidence`` and ``at`` of the levels; ``scaling`` is 1 if the
            covariate multiplies the values.
        """
        fields = {name: self._field(name) for name in ALL_FIELDS}
        present = {name: field for name, field in fields.items() if field is not None}
        return as_dataset(present, self._attrs)

    def compute(self, **options: Any) -> "LabelledGEVGrid":
        """Carry out lazy fits once, and keep every field in memory.

        The values that were fitted stay on Dask, so limits for an event in this grid are lazy too.

        Parameters
        ----------
        **options : dict
            Keyword arguments for ``dask.compute``, such as ``scheduler``.

        Returns
        -------
        grid : `LabelledGEVGrid`
            The same fits, with no field left on Dask.
        """
        return LabelledGEVGrid(self.to_dataset().compute(**options), _source=self._source)

    @property
    def standard_errors(self) -> dict[str, Labelled]:
        """The standard error of each parameter in each cell, from ``naive_cov``."""
        errors = {}
        for name in self.param_names:
            variance = self._field("naive_cov").sel(dict.fromkeys(SQUARE, name), drop=True)
            errors[name] = np.sqrt(variance).rename(f"{name}_se")
        return errors

    def _read_at(self, covariate: VectorLike, name: str) -> Labelled:
        """Warn as the base class does, unless the covariate is on Dask and would be computed."""
        if (at := over_cells(self.shape, covariate, name)).chunks is None:
            self._warn_if_far_outside(at.to_numpy())
        return at

    def _read_event(self, values: VectorLike, name: str) -> Labelled:
        return field_over_cells(self.location, values, name)

    def _cell_periods(self, event: Labelled, at: Labelled) -> Labelled:
        periods = xarray().apply_ufunc(
            self._form.periods,
            event,
            *self._cells(on_labels_of(event, at, "covariate")),
            dask="parallelized",
            output_dtypes=[float],
            keep_attrs=True,  # so that the coordinates keep their attributes
        )
        periods.attrs = {}
        return periods.rename("return_period")

    def _cell_levels(self, periods: Array, at: Labelled, error: bool) -> Labelled:
        period = free_name(free_name("period", self.shape), at)
        sizes, cells = {period: len(periods)} if periods.ndim else {}, self._cells(at)
        function = self._form.level_errors if error else self._form.levels
        levels = xarray().apply_ufunc(
            partial(function, exceedance=1 / periods),
            *[self.naive_cov] * error,
            *cells,
            input_core_dims=[SQUARE] * error + [[]] * len(cells),
            output_core_dims=[list(sizes)],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": sizes},
            keep_attrs=True,
        )
        levels = levels.assign_coords({period: (list(sizes), periods)})
        levels = levels.rename("level_se" if error else "level")
        levels.attrs = dict(self._field("location").attrs)
        return levels

    def _event_fields(self, source: GridSource, event: Labelled, at: list[Labelled]) -> Labelled:
        estimates, count = self._estimates(), len(QUANTITIES) if len(at) > 1 else 1
        at = [on_labels_of(event, each, "The covariate") for each in at]
        (table,) = over_pieces(
            partial(_event_piece, names=list(estimates), settings=source.settings),
            LabelledSeries(source.values, source.covariate),
            [*estimates.values(), event, *at],
            [Field(float, (("_quantity", count), ("_statistic", 3)))],
        )
        fields = name_fields(table) | {"doubtful": self._field("doubtful")}
        for name, field in fields.items():
            if name.startswith("level_change"):
                field.attrs = dict(self._field("location").attrs)
        names = ("factual", "counterfactual") if len(at) > 1 else ("at",) * (self.slope is not None)
        attrs = stated(source.settings.confidence, dict(zip(names, at, strict=False)))
        return as_dataset(fields, attrs)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state as arrays and builtins, so that it names no class of xarray or Dask.

        The values that were fitted are left out if they are on Dask, as they may not fit in memory.
        """
        plain, source = Versioned(), self._source
        vars(plain)["dataset"] = self.to_dataset().compute().to_dict(data="array")
        if source is not None and source.values.chunks is None:
            bare = (None if a is None else (a.dims, a.to_numpy()) for a in source[:2])
            vars(plain)["source"] = GridSource(next(bare), next(bare), source.settings)
        return plain.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        plain, xr = Versioned(), xarray()
        plain.__setstate__(state)
        if (source := vars(plain).get("source")) is not None:
            arrays = (None if a is None else xr.DataArray(xr.Variable(*a)) for a in source[:2])
            source = GridSource(next(arrays), next(arrays), source.settings)
        dataset = xr.Dataset.from_dict(vars(plain)["dataset"])
        vars(self).update(vars(LabelledGEVGrid(dataset, _source=source)))


def over_pieces(
    function: Callable[..., tuple[Array, ...]],
    series: LabelledSeries,
    by_cell: list[Labelled],
    fields: Collection[Field],
) -> list[Labelled]:
    """Apply a function of plain arrays to DataArrays, or lazily to each of their pieces on Dask.

    The function takes the values, their covariate or None, and the arrays `by_cell`, which have no
    dimension of time. It returns an array for each of the `fields`.
    """
    xr, timed = xarray(), [array for array in series if array is not None]
    arrays = [*timed, *by_cell]
    if any(array.chunks is not None for array in arrays):
        arrays = xr.unify_chunks(*arrays)
    results = xr.apply_ufunc(
        partial(_with_covariate, function, len(timed) > 1),
        *arrays,
        input_core_dims=[[STEP]] * len(timed) + [[]] * len(by_cell),
        output_core_dims=[list(dict(field.axes)) for field in fields],
        dask="parallelized",
        output_dtypes=[field.dtype for field in fields],
        dask_gufunc_kwargs={"output_sizes": dict(axis for f in fields for axis in f.axes)},
        keep_attrs=True,  # so that the coordinates keep their attributes
    )
    results = list(results) if len(fields) > 1 else [results]
    for result in results:
        result.attrs = {}
    return results


def _with_covariate(
    function: Callable[..., tuple[Array, ...]], has_covariate: bool, values: Array, *others: Array
) -> tuple[Array, ...] | Array:
    """Call the function of `over_pieces`, and return its results as `apply_ufunc` expects them."""
    covariate = as_covariate(others[0], missing=True) if has_covariate else None
    results = function(values, covariate, *others[has_covariate:])
    return results if len(results) > 1 else results[0]


def _event_piece(
    values: Array,
    covariate: Array | None,
    *by_cell: Array,
    names: list[str],
    settings: GridSettings,
) -> tuple[Array]:
    """Apply `event_fields` to one piece.

    `by_cell` holds the estimates called `names`, then the event, and then the climates.
    """
    estimates, (event, *climates) = dict(zip(names, by_cell, strict=False)), by_cell[len(names) :]
    return (event_fields(values, covariate, estimates, event, climates, settings),)


def free_name(name: str, labelled: Labelled) -> str:
    """Return `name`, with the prefix "gev_" if a coordinate or dimension already has that name."""
    return f"gev_{name}" if name in labelled.coords or name in labelled.dims else name


def as_dataset(fields: dict[str, Labelled], attrs: dict[str, Any]) -> Labelled:
    """Return the fields as one Dataset, each under its `free_name`."""
    return xarray().Dataset(
        {free_name(name, field): field for name, field in fields.items()}, attrs=attrs
    )


def stated(confidence: float, climates: dict[str, Labelled]) -> dict[str, Any]:
    """Return the attributes that say what limits are of, with each climate that is one number."""
    numbers = {name: float(at) for name, at in climates.items() if not at.ndim and not at.chunks}
    return {"confidence": confidence, **numbers}
