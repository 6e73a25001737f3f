"""A straight line in a number, a fixed effect for each label, and a term for one label's rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._checks import listing, show
from .._data.observations import mean_and_spread
from .._data.table import MOST_CELLS, MOST_LEVELS, Table
from .._saving import saved_as
from .._typing import Array
from .._warnings import warn
from .term import Columns, Roughness, Term, label_key

#: A column whose spread is below this share of its mean is constant but for rounding.
CONSTANT_SHARE = 1e-14
#: More curves than this share one multiplier, since each separate one adds to the search.
_MOST_SMOOTHED_APART = 10


@saved_as("linear term")
@dataclass(frozen=True, eq=False)
class LinearTerm(Term):
    """A straight line in one column. A constant column gets an infinite spread, and so is zero."""

    is_line = True

    @classmethod
    def of(cls, name: str, position: int, values: Array, weight: Array | None) -> Self:
        center, spread = mean_and_spread(values, weight)
        if spread <= CONSTANT_SHARE * abs(center):
            spread = np.inf
        return cls(name, (position,), [name], np.array([center]), np.array([spread]))

    def as_if_balanced(self, values: Array) -> Self:
        """Return the term with a column of two values scaled as if they were equally common.

        Standardising magnifies a rare indicator, such as a one-hot column has, so that a ridge
        would hardly shrink its effect.
        """
        least, most = values.min(), values.max()
        if np.isinf(self.spread[0]) or ((values != least) & (values != most)).any():
            return self
        return replace(self, spread=np.array([(most - least) / 2]))

    @property
    def unbounded_columns(self) -> tuple[int, ...]:
        return self.columns

    def matrix(self, columns: Columns) -> Array:
        return (columns[self.columns[0]] - self.center[:, None]) / self.spread[:, None]


@saved_as("categorical term")
@dataclass(frozen=True, eq=False)
class CategoricalTerm(Term):
    """A fixed effect for each label, coded by standardised indicators of all labels but the first.

    The indicators are centred, so a design column of zeros stands for the average of the effects,
    weighted by their rows. A label without an effect of its own gets that column.

    A ridge on those indicators would shrink every label toward the first, and rare labels hardly at
    all. So if the term is `exchangeable`, its K effects b are coded in such a way that

        sum(coef^2) = s^2 sum_k (b_k - mean(b))^2,    with s^2 = sum_k p_k (1 - p_k),       (1)

    where p_k is the share of the rows that have label k. Then no label is special, a rare one is
    shrunk the most, and the whole column has the variance of one standardised number. For two
    labels that is the standardised indicator.

    Attributes
    ----------
    levels : array
        The labels that the fit saw. The code -1 stands for any other.
    indicated : (size,)
        The code of the label that each coefficient indicates.
    as_labels : bool
        Whether `Columns` holds the codes under the column's `label_key`, and not its position.
    averaged : tuple of int
        The codes of the labels that the fit saw, but gave no effect of their own.
    exchangeable : bool
        Whether the coefficients are those of (1). Every `spread` is then s.
    """

    levels: Array
    indicated: Array
    as_labels: bool = False
    averaged: tuple[int, ...] = ()
    exchangeable: bool = False

    is_categorical = True

    @property
    def labels(self) -> Array:
        return self.levels

    @property
    def keys(self) -> tuple[int, ...]:
        return (label_key(self.columns[0]),) if self.as_labels else self.columns

    @classmethod
    def of(
        cls,
        name: str,
        position: int,
        levels: Array,
        counts: Array,
        n_rows: int,
        exchangeable: bool,
    ) -> Self:
        """Make the term, given the total weight of each label: 0 for one that is to be averaged."""
        if len(levels) > MOST_LEVELS or len(levels) * n_rows > MOST_CELLS:
            raise MemoryError(
                f"Column {name!r} has {len(levels):,} levels in {n_rows:,} rows, too many to "
                f"code as indicators: the limits are {MOST_LEVELS:,} levels, and {MOST_CELLS:,} "
                f"for levels times rows. Use Random({name!r}), or PooledShapeGEV or "
                f"PenalizedGEV with site={name!r}. Or merge its rare levels, or leave it out."
            )
        indicated, averaged = np.flatnonzero(counts)[1:], np.flatnonzero(counts == 0).tolist()
        share = counts / (counts.sum() or 1.0)
        variance = share * (1 - share)
        spread = np.sqrt(np.full(len(levels), variance.sum()) if exchangeable else variance)
        names = [f"{name}={level}" for level in levels[indicated]]
        coding = share[indicated], spread[indicated], levels, indicated
        return cls(name, (position,), names, *coding, False, tuple(averaged), exchangeable)

    def as_if_balanced(self) -> Self:
        """Return the term with s^2 at least 1 / 2, as it is for two equally common labels."""
        return replace(self, spread=np.maximum(self.spread, np.sqrt(0.5)))

    @property
    def _coupling(self) -> float:
        """The g for which the contrasts with the first label are (I + g 1 1') coef / spread.

        In those contrasts, (1) has the matrix s^2 (I - 1 1' / K), whose inverse square root gives
        g = 1 / (1 + sqrt(K)).
        """
        return 1 / (1 + np.sqrt(self.size + 1)) if self.exchangeable else 0.0

    def to_raw(self) -> Array:
        return (np.eye(self.size) + self._coupling) / self.spread

    def matrix(self, columns: Columns) -> Array:
        codes = columns[self.keys[0]]
        matrix = ((codes == self.indicated[:, None]) - self.center[:, None]) / self.spread[:, None]
        if self.exchangeable:
            matrix += self._coupling * matrix.sum(axis=0)
        matrix[:, np.isin(codes, (-1, *self.averaged))] = 0.0
        return matrix

    def read(self, table: Table, position: int, strict: bool) -> Array:
        return read_known_levels(table, position, self.levels, strict)

    def shown(self, columns: Columns) -> list[Array]:
        return [self.levels[columns[self.keys[0]]]]

    def only(self, keep: Array) -> Self:
        return replace(super().only(keep), indicated=self.indicated[keep])

    def grid(self, columns: Columns) -> Columns:
        return {self.keys[0]: np.arange(len(self.levels))}


def read_known_levels(table: Table, position: int, levels: Array, strict: bool) -> Array:
    """Return a column's codes into the labels `levels`, with -1 for any other label.

    Such a label predicts the average. Unless the user asked for that, or `fit` saw the label in
    rows that it left out, it is an error if `strict`, and otherwise gets a warning.
    """
    codes = table.codes(position, levels, is_covariate=True)
    is_unseen = (codes < 0) & (not table.averages_unknown)
    if is_unseen.any() and position in table.left_out:
        is_unseen &= table.codes(position, table.left_out[position]) < 0
    if is_unseen.any():
        value = np.asarray(table.values(position))[is_unseen.argmax()]
        message = (
            f"Column {table.name(position)!r} of X holds {show(value)}, which is not among the "
            f"levels seen in fit ({listing(levels)})."
        )
        if strict:
            raise ValueError(f"{message} To predict their average, pass handle_unknown='average'.")
        warn(f"{message} Such rows are scored as the average of those levels.")
    return codes


@saved_as("term at a level")
@dataclass(frozen=True, eq=False)
class AtLevel(Term):
    """A term that equals `inner` in the rows with the label `levels[code]`, and is zero elsewhere.

    Its `columns` are the column of numbers and then the column of labels. In a row with a label
    that the fit did not see, the term is `inner` times the label's `share` of the training rows, so
    that the curves are averaged. That share is NaN in a model that was saved without it.
    """

    inner: Term
    levels: Array
    code: int
    share: float = np.nan

    @classmethod
    def of(
        cls, label: str, inner: Term, position: int, levels: Array, code: int, share: float
    ) -> Self:
        """Make the term, given the `position` in X of the column of labels.

        `inner` stays centred on the rows of its own label.
        """
        names = [f"{name}[{levels[code]}]" for name in inner.names]
        columns, center = (*inner.columns, position), np.zeros(inner.size)
        return cls(label, columns, names, center, inner.spread, inner, levels, code, share)

    @property
    def keys(self) -> tuple[int, ...]:
        return self.columns[0], self.by

    @property
    def by(self) -> int:
        return label_key(self.columns[1])

    def acts_on(self, columns: Columns) -> Array:
        return columns[self.by] == self.code

    @property
    def unbounded_columns(self) -> tuple[int, ...]:
        return self.inner.unbounded_columns

    def matrix(self, columns: Columns) -> Array:
        values, codes = (columns[key] for key in self.keys)
        matrix, own = np.zeros((self.size, len(codes))), (codes == self.code) | (codes < 0)
        if own.any():
            matrix[:, own] = self.inner.matrix({self.keys[0]: values[own]})
        matrix[:, codes < 0] *= self.share
        return matrix

    def read(self, table: Table, position: int, strict: bool) -> Array:
        if position == self.columns[0]:
            return table.numbers(position)
        return read_known_levels(table, position, self.levels, strict)

    def shown(self, columns: Columns) -> list[Array]:
        values, codes = (columns[key] for key in self.keys)
        return [values, self.levels[codes]]

    def penalties(self) -> list[Roughness]:
        group = self.code if len(self.levels) <= _MOST_SMOOTHED_APART else 0
        return [roughness._replace(group=group) for roughness in self.inner.penalties()]

    def grid(self, columns: Columns) -> Columns:
        """Return a grid for every label in turn, each over the range of that label's values."""
        (of_values, of_codes), count = self.keys, len(self.levels)
        lines = [
            self.inner.grid({of_values: columns[of_values][columns[of_codes] == code]})[of_values]
            for code in range(count)
        ]
        return {of_values: np.concatenate(lines), of_codes: np.arange(count).repeat(len(lines[0]))}
