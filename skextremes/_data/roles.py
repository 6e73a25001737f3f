"""Reading the arguments of `fit`: y, the weights, and the columns that are sites or blocks.

This module also interprets the arguments that list covariates, and reads the y of a copula, which
has a column for each *characteristic* of an event.
"""

from collections.abc import Collection, Hashable
from dataclasses import is_dataclass, replace
from numbers import Number

import numpy as np
import pandas as pd

from .._checks import check_choice, listing, show
from .._typing import Array, Covariates, TableLike, VectorLike
from .._warnings import warn
from .limits import check_limits, exact_values, has_limits, limits_as_floats, stand_ins
from .observations import Observations
from .table import Schema, Table
from .vectors import as_numbers, check_length, in_pandas, read_vector, read_weights

#: A fit warns if it has fewer blocks than this for its sandwich, or less total weight.
_FEWEST_BLOCKS = 5
#: Text with more distinct numbers than this is a measurement, and not a set of codes like months.
_MOST_CODES = 12
#: The predictors whose covariates are given by an argument of the same name.
NAMED_PREDICTORS = ("location", "scale", "shape", "scaling")


def read_training(
    X: TableLike,
    y: Array,
    sample_weight: VectorLike,
    site: Hashable | None,
    block: Hashable | None,
    names: list[str] | None = None,
    target: str | None = None,
) -> tuple[Table, Schema, Observations]:
    """Read the data of `fit`, except the covariates, and return X, its schema and the rows.

    Rows of zero weight are left out of both the table and the observations. `names` holds the names
    of the columns of y if it has columns, and `target` is the name of y if it has none.
    """
    table = Table(X, len(y))
    check_length(y, "y", table.n_rows)
    weight = read_weights(sample_weight, table.n_rows)
    rows = None
    if weight is not None and not weight.all():
        rows = np.flatnonzero(weight)
        table.restrict(rows)
        y, weight = y[rows], weight[rows]
    values = as_numbers(y, "y", rows, names)
    site_position, site_codes, sites = _read_role(table, site, "site")
    block_position, block_codes, blocks = _read_role(table, block, "block")
    schema = Schema(table.n_columns, table.labels, site_position, block_position, target)
    data = Observations(values, weight, {}, site_codes, sites, block_codes, blocks, origin=rows)
    if schema.site is not None and schema.site == schema.block:
        raise ValueError(f"site and block must be different columns; both are {show(site)}.")
    if data.total_weight < min(len(y), _FEWEST_BLOCKS):
        warn(
            f"sample_weight sums to {data.total_weight:.3g}, and weights are frequencies: errors "
            f"and penalties are those of that many observations. Scale them to sum to {len(y)}."
        )
    if data.blocks is not None and len(data.blocks) < _FEWEST_BLOCKS < len(y):
        warn(
            f"block={show(block)} has only {len(data.blocks)} distinct value(s), too few for "
            "reliable sandwich errors, intervals or tests. A block is one independent replicate, "
            "such as a year of floods or a day of returns."
        )
    return table, schema, data


def _read_role(
    table: Table, column: Hashable | None, argument: str
) -> tuple[int, Array, Array] | tuple[None, None, None]:
    """Return the site or block column's position, each row's code, and the distinct labels."""
    if column is None:
        return None, None, None
    position = role_position(table, column, argument)
    return position, *table.factorize(position)


def read_single_target(
    X: TableLike,
    y: VectorLike,
    sample_weight: VectorLike,
    site: Hashable | None,
    block: Hashable | None,
    support: tuple[float, float] = (-np.inf, np.inf),
    handle_unknown: str = "error",
) -> tuple[Table, Schema, Observations]:
    """Read the data of `fit` as `read_training` does, for a y with one value or two limits a row.

    `support` is the range outside which the model has no values. In a row whose limits overlap that
    range, the finite limits are clipped to it. `handle_unknown` is the estimator's argument.
    """
    check_choice("handle_unknown", handle_unknown, ("error", "average"))
    limits = limits_as_floats(y) if has_limits(y) else None
    values = read_vector(y, "y") if limits is None else np.arange(limits.shape[1])
    table, schema, data = read_training(X, values, sample_weight, site, block, target=name_of(y))
    table.averages_unknown = handle_unknown == "average"
    schema = replace(schema, averages_unknown=table.averages_unknown)
    if limits is None:
        return table, schema, data
    rows = data.y.astype(np.intp)  # those that have weight
    lower, upper = limits = check_limits(limits[:, rows], rows)
    if (lower == upper).all():
        return table, schema, replace(data, y=lower)
    overlaps = (upper > support[0]) & (lower < support[1])
    limits = np.where(overlaps & np.isfinite(limits), np.clip(limits, *support), limits)
    return table, schema, replace(data, y=stand_ins(limits, data.weight, data.site), limits=limits)


def name_of(y: VectorLike) -> str | None:
    """Return the name of y if it is text. A table made by `censor` keeps it in its `attrs`."""
    name = y.attrs.get("name") if isinstance(y, pd.DataFrame) else getattr(y, "name", None)
    return name if isinstance(name, str) and name else None


def check_enough(data: Observations, least: int, what: str = "y") -> None:
    """Raise a ValueError if y is constant, or has too few values to fit `least` parameters.

    `what` is the name of y in the message.
    """
    count = len(data.y)
    if max(count, data.total_weight) < least:
        raise ValueError(
            f"Too few rows: the distribution has {least} parameters, so y must have at least "
            f"{least} values; got {count} sample{'s' * (count > 1)}."
        )
    if data.limits is not None:
        _check_enough_known(data, least)
    if data.y.min() == data.y.max():
        raise ValueError(f"{what} must vary, but it is constant: every value is {data.y[0]:g}.")


def _check_enough_known(data: Observations, least: int) -> None:
    """Raise a ValueError if the values not censored on one side are too few, or all equal."""
    known = data.is_known
    count = np.count_nonzero(known)
    if max(count, data.known_totals().sum()) < least:
        got = f"only {count} of its {len(known)} rows" if count else f"all {len(known)} rows"
        state = "are" if count else "are censored on one side"
        raise ValueError(
            f"Too few exact values: the distribution has {least} parameters, so y must have at "
            f"least {least} values that are exact or lie between two limits; {got} {state}."
        )
    if np.ptp(values := data.y[known]) == 0:
        raise ValueError(
            f"y must vary, but its {count} values that are not censored on one side are all "
            f"{values[0]:g}."
        )


def role_position(table: Table, column: object, argument: str) -> int:
    """Return the position in X of the one column that the argument named `argument` refers to."""
    if not isinstance(column, Hashable):
        raise ValueError(
            f"{argument} must be the label or position of one column of X; "
            f"got a {type(column).__name__}."
        )
    if is_dataclass(column):
        raise ValueError(f"{argument} must name a column of X; got the term {column!r}.")
    return table.position(column, argument)


def covariate_items(spec: Covariates, argument: str) -> list[Hashable] | None:
    """Return the columns and terms that an argument such as `location` lists; None for "all"."""
    if spec is None:
        return []
    if isinstance(spec, str):
        return None if spec == "all" else [spec]
    if isinstance(spec, Number | np.bool_):
        hint = "To fix the shape use GEVRegressor(fixed_shape=...). " * (argument == "shape")
        raise ValueError(
            f"{argument} must be None, 'all', a column label or a list of labels or positions; "
            f"got the number {show(spec)}. {hint}For a column position write [{show(spec)}]."
        )
    if isinstance(spec, list | tuple | range | np.ndarray | pd.Index):
        return list(spec)
    return [spec]


def check_shape_is_constant(shape: Covariates, fixed_shape: float) -> None:
    """Refuse covariates for a shape that is held at `fixed_shape`."""
    if covariate_items(shape, "shape") != []:
        raise ValueError(
            f"shape must be None when fixed_shape is set; got shape={shape!r} and "
            f"fixed_shape={fixed_shape!r}."
        )


def all_covariates(
    table: Table,
    schema: Schema,
    argument: str,
    within: Array | None = None,
    reserved: Collection[int] = (),
) -> list[int]:
    """Return the positions of the columns that "all" stands for, and refuse any that hold text.

    They are all the columns but the site, the block and those in `reserved`. If `within` holds each
    row's site code, only the columns that vary within some site are taken.
    """
    positions = [
        j for j in range(table.n_columns) if j not in (schema.site, schema.block, *reserved)
    ]
    if within is not None:
        positions = [j for j in positions if varies_within(table.values(j), within)]
    for position in positions:
        if table.kind(position) == "text":
            name = table.name(position)
            check_not_numbers(table, position)
            raise ValueError(
                f"{argument}='all' takes no text, but column {name!r} of X holds "
                f"{show(np.asarray(table.values(position))[0])}. To give each label an "
                f"effect, make the column categorical with astype('category'), or list the "
                f"covariates, as in {argument}=[{name!r}]. If each label is to have a fit of its "
                f"own, pass site={name!r} to an estimator that takes it. For no covariates, pass "
                f"{argument}=None."
            )
    return positions


def varies_within(values: VectorLike, group: Array) -> bool:
    """Return whether any two rows with the same code in `group` have different values."""
    codes = pd.factorize(values)[0]
    witness = np.empty(group.max() + 1, dtype=codes.dtype)
    witness[group] = codes
    return bool((witness[group] != codes).any())


def stated_ranks(table: Table) -> Array | None:
    """Return the column named "rank", which `block_maxima` makes, if X has one of whole numbers.

    A column that has gaps or has been scaled says nothing of the ranks, and gives None.
    """
    named = [j for j, label in enumerate(table.labels or ()) if str(label).lower() == "rank"]
    if not named or table.kind(named[0]) != "number":
        return None
    numbers = pd.to_numeric(pd.Series(table.values(named[0])), errors="coerce")
    ranks = numbers.to_numpy(dtype=float, na_value=np.nan)
    return ranks if np.isfinite(ranks).all() and (ranks % 1 == 0).all() else None


def warn_if_ranked(table: Table) -> None:
    """Warn if the rows, which are to be fitted as maxima, are the largest few of each year.

    That is so if several rows have the rank 1, and over half as many have the rank 2.
    """
    if "year" not in (table.labels or ()) or (rank := stated_ranks(table)) is None:
        return
    if 2 * np.count_nonzero(rank == 2) > np.count_nonzero(rank == 1) > 2:
        warn(
            "The column 'rank' of X suggests that the rows are the most extreme few of each year, "
            "but each is fitted as a year's most extreme. Use RLargestGEV, or the rows of rank 1."
        )


def why_not_labels(table: Table, position: int) -> str | None:
    """Say so, with the remedy, if a column of text is numbers that would pass for many labels."""
    levels = pd.Series(table.factorize(position, is_covariate=True)[1]).dropna().to_numpy()
    numeric = ~pd.isna(pd.to_numeric(pd.Series(levels).str.replace(",", "."), errors="coerce"))
    if numeric.mean() <= 0.5 or (len(levels) <= _MOST_CODES and numeric.all()):
        return None
    return (
        f"Column {table.name(position)!r} of X looks like numbers but holds text, such as "
        f"{show(levels[np.argmin(numeric)])}. Convert it with pandas.to_numeric, or with "
        "astype('category') if these are labels."
    )


def check_not_numbers(table: Table, position: int) -> None:
    """Refuse a column of numbers that became text."""
    if reason := why_not_labels(table, position):
        raise ValueError(reason)


def read_characteristics(y: TableLike, reader: str = "A copula") -> tuple[Array, list[str] | None]:
    """Return a copula's y as an array (rows, columns), and the names of its columns.

    The values are not yet converted to floats. A y of one dimension is one column, and its names
    are None. `reader` names the model in messages.
    """
    y = in_pandas(y, "y")
    y = exact_values(y, reader, "DistributionRegressor can fit one characteristic.")
    values = None if y is None else np.asanyarray(y)
    if values is None or values.ndim != 2:
        return read_vector(y, "y")[:, None], None
    names = [str(name) for name in getattr(y, "columns", [f"y{k}" for k in range(values.shape[1])])]
    if not 0 < len(names) == len(set(names)):
        raise ValueError(f"y must have columns with distinct names; got {names}.")
    return values, names


def by_name(y: TableLike, names: list[str], argument: str = "y") -> TableLike:
    """Return a frame, Series or dict as an array whose last axis is in the order of `names`.

    A table that has none of the names is returned without reordering, with a warning if both it and
    the model have names of their own.
    """
    y = in_pandas(y, argument)
    keys = y.keys() if hasattr(y, "keys") else ()
    labels = {str(key): key for key in keys}
    if not set(labels) & set(names) and not isinstance(y, dict):
        if names[0] != "y0" and any(isinstance(key, str) for key in keys):
            warn(
                f"{argument} is labelled {listing(labels)}, and not {listing(names)} as in fit, so "
                "it is read by position."
            )
        return y
    if not set(names) <= set(labels):
        raise ValueError(f"{argument} must hold {listing(names)}; got {listing(labels)}.")
    return np.stack(np.broadcast_arrays(*(np.asarray(y[labels[name]]) for name in names)), axis=-1)


def column_number(key: object, names: list[str], argument: str) -> int:
    """Return the position among `names` of a column of y, given by its name or its position."""
    if str(key) in names:
        return names.index(str(key))
    if isinstance(key, int | np.integer) and 0 <= key < len(names):
        return int(key)
    raise ValueError(f"{argument} must be among {listing(names)}; got {show(key)}.")


def read_given(
    target: str | int, given: TableLike, names: list[str], n_rows: int
) -> tuple[int, dict[int, Array]]:
    """Read the arguments of a copula's conditional prediction.

    Return the position in `names` of the target, and a dict from the position of each given
    characteristic to its values, which are broadcast to one length.
    """

    given = in_pandas(given, "given")
    keys, wanted = given.keys(), column_number(target, names, "target")
    known = {
        column_number(k, names, "given"): as_numbers(np.atleast_1d(given[k]), f"given[{k!r}]")
        for k in keys
    }
    if not known or wanted in known:
        raise ValueError(
            f"given must hold characteristics other than the target; got {list(keys)}."
        )
    lengths = {n_rows, *map(len, known.values())}
    if not lengths <= {1, max(lengths)}:
        raise ValueError(f"given must hold one value, or one for each of the {n_rows} rows.")
    return wanted, {k: np.broadcast_to(values, max(lengths)) for k, values in known.items()}
