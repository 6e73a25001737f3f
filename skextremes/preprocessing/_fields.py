"""Block maxima of a DataArray, whose cells share one axis of time. Dask arrays stay lazy."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.attributes import standing_alone
from .._data.bounds import TimeBounds
from .._data.labelled import OF_MINIMA, Labelled, find_bounds, find_time, one_variable, xarray
from .._data.vectors import as_floats
from .._parallel import slices
from .._typing import Array
from ._attributes import describe_extremes
from ._blocks import SHARE_DECIMALS, Blocks, Wanted, highest_between
from ._bounds import by_bounds
from ._completeness import Completeness, block_names, complete_only
from ._field_codes import FieldCodes
from ._field_times import times_of_rows
from ._series import read_gauges
from ._source import Codes, Source
from ._timeline import Timeline
from ._times import read_times
from ._totals import Windows, find_windows, read_duration, share_with_totals

#: The name of the dimension of blocks, until years, seasons or months replace it.
_BLOCK = "_block"
#: The variables that `details` adds to the result.
_DETAILS = ("time", "completeness")
#: The number of values to work on at once, so that their copies take some tens of megabytes.
_CHUNK_VALUES = 2_000_000
#: The time axis is read as a series with this constant value. Nobody uses it as a missing-value
#: code, and being negative it is not mistaken for rain.
_PLACEHOLDER = -np.pi


class _TimeAxis(NamedTuple):
    """What all cells share: the timeline, blocks and windows of a series with no missing value.

    `timeline.beside` holds each row's position along the array's dimension of time. `with_totals`
    is the share of each block's steps at which a whole window ends. `duration` is that of a window.
    """

    timeline: Timeline
    blocks: Blocks
    windows: Windows | None
    with_totals: Array
    duration: int | None = None


class _Piece(NamedTuple):
    """Some consecutive blocks that are reduced together, and the rows that they need.

    The piece begins at the row `offset` of the timeline, early enough for its first running total.
    `firsts` and `stops` bound each block's rows, counted from there. `row_lengths` and
    `block_lengths` are the time that each row and each block covers. `completeness` and
    `with_totals` are those of the time axis, for these blocks.
    """

    firsts: Array
    stops: Array
    offset: int
    windows: Windows | None
    row_lengths: Array
    block_lengths: Array
    completeness: Array
    with_totals: Array


def field_maxima(
    data: Labelled,
    time: Hashable | None,
    value: Hashable | None,
    source: Source,
    wanted: Wanted,
    rule: Completeness,
) -> Labelled:
    """Return the result of `block_maxima` for a DataArray, or for one variable of a Dataset."""
    xr, array = xarray(), one_variable(data, value, source.codes.values)
    if source.dry_omitted:
        raise ValueError(
            "dry_omitted must be False for a DataArray. Give its dry steps a zero with "
            ".reindex(time=..., fill_value=0), or pass one series with .to_series()."
        )
    dim, times = find_time(array, time)
    axis = _read_axis(array, dim, times, find_bounds(data, time, value), source, wanted)
    labels, least = pd.DataFrame(axis.blocks.labels), rule.least_for(axis.timeline)
    attrs = describe_extremes(array, dim, wanted, axis.timeline, axis.duration, source.notes)
    array = array.drop_vars([k for k, coordinate in array.coords.items() if dim in coordinate.dims])
    array = _make_room(array, dim, [*labels, *(_DETAILS if wanted.details else ())])
    order = [_BLOCK if other == dim else other for other in array.dims]
    reduce = partial(
        _reduce_cells, codes=source.codes, undeclared=FieldCodes(source.codes.values), wanted=wanted
    )
    parts = [_reduce(part, dim, piece, reduce) for part, piece in _pieces(array, dim, axis)]
    extremes, share, rows = (xr.concat(part, _BLOCK) for part in zip(*parts, strict=True))

    # Blocks that the time axis itself covers too little of are left out of every cell.
    firsts, stops = axis.blocks.rows(axis.timeline)
    of_axis = np.minimum(axis.blocks.completeness, axis.with_totals)
    kept = rule.keep(
        axis.timeline, axis.blocks.labels, np.where(firsts < stops, 0.0, np.nan), of_axis
    )
    rule.warn()
    names = block_names(axis.blocks.labels, np.arange(len(labels)))
    mask = partial(complete_only, least=least, kept=kept, names=names, minima=wanted.minima)
    if extremes.chunks is not None:
        extremes, share = extremes.chunk({_BLOCK: -1}), share.chunk({_BLOCK: -1})
    extremes = _along(mask, [extremes, share], _BLOCK, len(labels), [float])
    result = _label(extremes.transpose(*order), labels, kept).rename(array.name)
    result.attrs, result.encoding = attrs, {OF_MINIMA: True} if wanted.minima else {}
    if projection := array.encoding.get("grid_mapping"):
        result.attrs["grid_mapping"] = projection
    result = standing_alone(result)
    if not wanted.details:
        return result
    rows = rows.where(extremes.notnull(), -1)
    rows, share = (_label(field.transpose(*order), labels, kept) for field in (rows, share))
    details = times_of_rows(rows.fillna(-1).astype(int), axis.timeline, times), share.variable
    dataset = result.to_dataset(name=array.name or "value")
    return dataset.assign(dict(zip(_DETAILS, details, strict=True)))


def _make_room(array: Labelled, dim: Hashable, taken: list[str]) -> Labelled:
    """Return the array with "data_" before each name that the result needs for itself.

    A forecast, for example, has the time at which it was issued as a scalar coordinate `time`.
    """
    if array.name in _DETAILS and array.name in taken:
        raise ValueError(f"The values must not be named {array.name!r}, as a result is.")
    clashes = {*array.coords, *array.dims}.intersection(taken) - {dim}
    return array.rename({name: f"data_{name}" for name in clashes}) if clashes else array


def _read_axis(
    array: Labelled,
    dim: Hashable,
    times: pd.Index,
    bounds: TimeBounds | None,
    source: Source,
    wanted: Wanted,
) -> _TimeAxis:
    """Return the timeline, blocks and windows of the array's dimension of time, `dim`."""
    if not source.by_rows:
        times = read_times(times, f"The coordinate {dim!r} of data")
    _check_repeats(array, dim, times)
    gauges = read_gauges(
        pd.Series(_PLACEHOLDER, times), None, None, None, needs_times=not source.by_rows
    )
    source, (station,) = by_bounds(source, gauges, gauges.stations(np.arange(len(times))), bounds)
    gauges = replace(gauges, stamps=station.stamps)
    (timeline,) = source.timelines(gauges, [station])
    if not len(timeline.starts):
        raise ValueError("missing_spans must leave some of data; they cover every time.")
    blocks, length = wanted.blocks(timeline, gauges), read_duration(timeline, wanted.duration)
    if not len(blocks.starts):
        raise ValueError("data must reach into at least one block; it has none of those months.")
    if length is None:
        return _TimeAxis(timeline, blocks, None, np.ones(len(blocks.starts)))
    windows = find_windows(timeline, length)
    with_totals = share_with_totals(timeline, blocks, windows, length)
    return _TimeAxis(timeline, blocks, windows, with_totals, length)


def _check_repeats(array: Labelled, dim: Hashable, times: pd.Index) -> None:
    """Raise an error if a time repeats with other values in any cell.

    Files that overlap repeat some times, which is harmless if the values agree.
    """
    if times.is_unique:
        return
    codes = pd.factorize(times)[0]
    first, repeats = np.unique(codes, return_index=True)[1], np.flatnonzero(times.duplicated())
    later, earlier = (array.variable.isel({dim: rows}) for rows in (repeats, first[codes[repeats]]))
    same = (later == earlier) | (later.isnull() & earlier.isnull())
    if not (agree := same.all([other for other in array.dims if other != dim]).to_numpy()).all():
        raise ValueError(
            f"Time stamps must not repeat, but {times[repeats[agree.argmin()]]} does, with other "
            f"values ({np.count_nonzero(~agree)} such in all). Keep one with "
            f"drop_duplicates({dim!r})."
        )


def _pieces(array: Labelled, dim: Hashable, axis: _TimeAxis) -> Iterator[tuple[Labelled, _Piece]]:
    """Yield a part of the array and its `_Piece`, for the blocks that begin in each chunk of time.

    No Dask task then needs the whole series.
    """
    timeline, blocks, windows = axis.timeline, axis.blocks, axis.windows
    assert timeline.beside is not None
    firsts, stops = blocks.rows(timeline)
    last_row = len(timeline.starts) - 1
    chunk_ends = np.cumsum(array.chunksizes.get(dim, [array.sizes[dim]]))
    chunk = np.searchsorted(chunk_ends, timeline.beside[np.minimum(firsts, last_row)], side="right")
    lead = 0 if windows is None else windows.lead
    for own in np.split(np.arange(len(chunk)), 1 + np.flatnonzero(np.diff(chunk))):
        offset = int(np.clip(firsts[own[0]] - lead, 0, last_row))
        rows = slice(offset, max(stops[own[-1]], offset + 1))
        places = timeline.beside[rows]
        in_a_row = (np.diff(places) == 1).all()
        part = array.isel({dim: slice(places[0], places[-1] + 1) if in_a_row else places})
        piece = _Piece(
            firsts[own] - offset,
            stops[own] - offset,
            offset,
            None if windows is None else windows.of_rows(rows),
            timeline.ends[rows] - timeline.starts[rows],
            (blocks.ends - blocks.starts)[own],
            blocks.completeness[own],
            axis.with_totals[own],
        )
        yield part, piece


def _along(
    function: object, arrays: list[Labelled], dim: Hashable, size: int, dtypes: list[type]
) -> Labelled:
    """Apply a NumPy function that replaces the dimension `dim` by one of `size` blocks.

    The function works on the last axis of each array, and returns one array for each of `dtypes`.
    """
    return xarray().apply_ufunc(
        function,
        *arrays,
        input_core_dims=[[dim]] * len(arrays),
        output_core_dims=[[_BLOCK]] * len(dtypes),
        dask="parallelized",
        output_dtypes=dtypes,
        dask_gufunc_kwargs={"output_sizes": {_BLOCK: size}},
        keep_attrs="drop_conflicts",
    )


def _reduce(
    part: Labelled, dim: Hashable, piece: _Piece, reduce: Callable[..., object]
) -> list[Labelled]:
    """Apply `reduce`, which is `_reduce_cells`, to one part of the array, lazily on Dask."""
    if part.chunks is not None:
        part = part.chunk({dim: -1})
    function = partial(reduce, piece=piece)
    results = _along(function, [part], dim, len(piece.firsts), [float, float, int])
    for result in results:
        result.attrs = {}
    return list(results)


def _reduce_cells(
    values: Array, piece: _Piece, codes: Codes, undeclared: FieldCodes, wanted: Wanted
) -> tuple[Array, ...]:
    """Return the extreme, the completeness and the extreme's row for each cell and block.

    `values` has the shape (..., n_rows), and each result (..., n_blocks). The row is an index into
    the timeline. It is -1 for an empty block, and everywhere unless `wanted.details` is set.
    """
    shape, series = (*values.shape[:-1], len(piece.firsts)), values.reshape(-1, values.shape[-1])
    extremes, share = np.empty((2, len(series), shape[-1]))
    rows = np.full(extremes.shape, -1)
    for part in slices(len(series), _CHUNK_VALUES // series.shape[1]):
        own = as_floats(series[part], "data")
        if np.isinf(own).any():
            raise ValueError("Values must be finite, or NaN where missing; got infinity.")
        missing = codes.missing(own)
        own[missing] = np.nan
        undeclared.look(own)
        share[part] = piece.completeness - _share_of(missing, piece)
        if piece.windows is not None:
            own = piece.windows.total(own, wanted.mean)
            spoilt = _share_of(np.isnan(own) & piece.windows.whole, piece)
            share[part] = np.minimum(share[part], piece.with_totals - spoilt)
        extremes[part], found = highest_between(own, piece.firsts, piece.stops, wanted)
        rows[part] = np.where(found < 0, -1, found + piece.offset)
    undeclared.warn()
    # These shares were derived from rounded ones, so they are accurate to one decimal fewer.
    share = np.maximum(share, 0).round(SHARE_DECIMALS - 1)
    return extremes.reshape(shape), share.reshape(shape), rows.reshape(shape)


def _share_of(marked: Array, piece: _Piece) -> Array:
    """Return the share of each block's time that the rows `marked` (n_cells, n_rows) cover."""
    if not marked.any():
        return np.zeros((len(marked), 1))
    runs = map(slice, piece.firsts, piece.stops)
    times = [marked[:, run] @ piece.row_lengths[run].astype(float) for run in runs]
    return np.column_stack(times) / piece.block_lengths


def _label(field: Labelled, labels: pd.DataFrame, kept: Array) -> Labelled:
    """Return the `kept` blocks, with a dimension of years and perhaps one of seasons or months."""
    order = [name for dim in field.dims for name in (labels if dim == _BLOCK else [dim])]
    field, labels = field.isel({_BLOCK: np.flatnonzero(kept)}), labels[kept]
    if labels.shape[1] == 1:
        (name,) = labels
        return field.rename({_BLOCK: name}).assign_coords({name: labels[name].to_numpy()})
    name = labels.columns[1]
    in_order = np.asarray(labels[name].drop_duplicates().sort_values())
    field = field.assign_coords({k: (_BLOCK, np.asarray(labels[k])) for k in labels})
    field = field.set_index({_BLOCK: list(labels)}).unstack(_BLOCK)
    return field.sel({name: in_order}).transpose(*order)
