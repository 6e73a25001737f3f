"""A curve for each level of a column of labels, as terms that each act within one level."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._data.table import Table
from .._saving.plain import saved_as
from .._typing import Array
from .linear import read_known_levels
from .term import Columns, Roughness, Term, label_key

#: More curves than this share one smoothing, since each that is chosen apart costs a search.
_MOST_SMOOTHED_APART = 10


@saved_as("term at a level")
@dataclass(frozen=True, eq=False)
class AtLevel(Term):
    """`inner` in the rows of one level, and zero in the others. A level not seen gives NaN."""

    inner: Term
    levels: Array
    code: int

    @classmethod
    def of(cls, label: str, inner: Term, position: int, levels: Array, code: int) -> Self:
        """`position` is that of the labels. `inner` stays centred on its level's own rows."""
        names = [f"{name}[{levels[code]}]" for name in inner.names]
        columns, center = (*inner.columns, position), np.zeros(inner.size)
        return cls(label, columns, names, center, inner.spread, inner, levels, code)

    @property
    def keys(self) -> tuple[int, ...]:
        return self.columns[0], label_key(self.columns[1])

    @property
    def unbounded_columns(self) -> tuple[int, ...]:
        return self.inner.unbounded_columns

    def matrix(self, columns: Columns) -> Array:
        values, codes = (columns[key] for key in self.keys)
        matrix, own = np.zeros((self.size, len(codes))), codes == self.code
        matrix[:, codes < 0] = np.nan
        if own.any():
            matrix[:, own] = self.inner.matrix({self.keys[0]: values[own]})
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
        """Of every level in turn, over that level's own values."""
        (of_values, of_codes), count = self.keys, len(self.levels)
        lines = [
            self.inner.grid({of_values: columns[of_values][columns[of_codes] == code]})[of_values]
            for code in range(count)
        ]
        return {of_values: np.concatenate(lines), of_codes: np.arange(count).repeat(len(lines[0]))}
