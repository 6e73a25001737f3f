"""Draws from a fitted process in the user's units: of whole blocks, or given some values."""

import numpy as np

from .._checks import show
from .._data.geometry import distinct_places
from .._data.limits import exact_values
from .._data.table import Table
from .._data.vectors import check_order
from .._typing import Array, TableLike, VectorLike
from .._warnings import warn
from .fit import ProcessFit
from .models import Correlated, Smith, Student

#: Up to this many places the plain method takes a few milliseconds a field, and is kept, so that a
#: seed gives the draws that it gave in earlier releases.
_MOST_PLAINLY = 200
#: A draw is wild if its Gumbel value lies so far below or above all the given ones, and 0. Without
#: any dependence, one draw in half a billion would be as low, and one in 160,000 as high.
_WILD = np.array([-3.0, 12.0])

_ZERO_IN_PLACES = (
    "its storms are exactly zero over part of the region, and the sampler needs storms whose "
    "logarithms are Gaussian"
)
#: Why each of these models cannot be simulated given some values.
_NOT_CONDITIONED = {
    Smith.name: "three values fix a storm everywhere, so its values have no joint density",
    Correlated.name: _ZERO_IN_PLACES,
    Student.name: _ZERO_IN_PLACES,
}


def _blocks(fit: ProcessFit, table: Table) -> tuple[Array, Array]:
    """Return the number of each row's block, and the labels. Without that column there is one."""
    assert fit.schema.block is not None
    if table.has(fit.schema.block):
        return table.factorize(fit.schema.block)
    return np.zeros(table.n_rows, dtype=np.intp), np.empty(0)


def draw_blocks(fit: ProcessFit, table: Table, count: int, rng: np.random.Generator) -> Array:
    """Draw `count` values for each row, (rows, count), with the rows of a block dependent."""
    margins, (block, _) = fit.margin(table), _blocks(fit, table)
    coordinates, place = fit.read_places(table)
    field = fit.field(coordinates)
    draw = field.draw_plainly if len(coordinates) <= _MOST_PLAINLY else field.draw
    fields = draw((block.max() + 1) * count, rng)
    return fit.from_gumbel(margins, fields.reshape(block.max() + 1, count, -1)[block, :, place])


def draw_given(
    fit: ProcessFit,
    table: Table,
    given: tuple[TableLike, VectorLike],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Draw `count` values for each row, (rows, count), given other rows of the same block."""
    if reason := _NOT_CONDITIONED.get(fit.process.name):
        raise ValueError(
            f"given must be None for {fit.owner}: {reason}. BrownResnick, GeometricGaussian and "
            "SpatialGaussianCopula take it."
        )
    observed, known = _read_given(fit, given)
    if len(labels := {*_blocks(fit, table)[1].tolist(), *_blocks(fit, observed)[1].tolist()}) > 1:
        raise ValueError(
            f"X and given must hold one and the same block; got {len(labels)}, among them "
            f"{' and '.join(map(show, sorted(labels, key=str)[:2]))}. Draw each block in its own "
            "call."
        )
    by_row = [places[place] for places, place in map(fit.read_places, (observed, table))]
    coordinates, place = distinct_places(np.vstack(by_row))
    of_known, of_rows = np.split(place, [len(known)])
    if len(np.unique(of_known)) < len(known):
        twice = coordinates[np.bincount(of_known).argmax()]
        raise ValueError(f"given must hold each place once; got {tuple(twice.tolist())} twice.")
    fields, later = np.empty((len(coordinates), count)), np.setdiff1d(of_rows, of_known)
    fields[of_known] = known[:, None]
    if len(later):
        field = fit.field(coordinates[np.r_[of_known, later]])
        fields[later] = field.draw_given(known, count, rng).T
        _warn_if_wild(fields[later], known)
    return fit.from_gumbel(fit.margin(table), fields[of_rows])


def _warn_if_wild(draws: Array, known: Array) -> None:
    """Warn if the draws at some place, (places, draws), are mostly too extreme to believe."""
    lowest, highest = _WILD + np.array([known.min(initial=0.0), known.max(initial=0.0)])
    middle = np.median(draws, axis=1)
    if n_wild := np.count_nonzero((middle < lowest) | (middle > highest)):
        warn(
            f"At {n_wild} place(s) the draws are far more extreme than any given value. The model "
            "is too smooth to pass through those values: fit it with a nugget, or a lower "
            "smoothness."
        )


def _read_given(fit: ProcessFit, given: tuple[TableLike, VectorLike]) -> tuple[Table, Array]:
    """Return the table of the given rows, and their Gumbel values."""
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError(f"given must be a pair (X, y); got a {type(given).__name__}.")
    check_order(given[1], "The y of given", given[0])
    table, (values, _) = fit.read_scored(given[0], exact_values(given[1], "given"))
    with np.errstate(all="ignore"):
        known = fit.to_gumbel(fit.margin(table), values)
    if not np.isfinite(known).all():
        row = np.isfinite(known).argmin()
        raise ValueError(
            f"given must hold values that the fitted margins allow; got {values[row]:g} in row "
            f"{row}, which lies outside its distribution, or at a site without a fit."
        )
    return table, known
