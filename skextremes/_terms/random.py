"""A random effect for each label of a column, drawn from a normal distribution."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._checks import show
from .._data.roles import varies_within
from .._data.table import Table
from .._saving import saved_as
from .._typing import Array
from .._warnings import warn
from .term import Columns, Term, label_key


@saved_as("random term")
@dataclass(frozen=True, eq=False)
class RandomTerm(Term):
    """A random effect for each label, held in one coefficient and one design row.

    The coefficient is the standard deviation of the effects, and the design row holds the fitted
    effects divided by it. So a design is as small with a million labels as with two. The effects
    are fitted through `LevelLikelihood`, and `RandomEffects` holds their errors.

    Attributes
    ----------
    levels : array
        The labels that the fit saw. Any other label has the code -1.
    standard : (labels + 1,)
        Each label's effect divided by the coefficient, followed by that of an unseen label. All are
        zero until the term is fitted.
    """

    levels: Array
    standard: Array

    is_random = True

    @classmethod
    def of(cls, name: str, position: int, levels: Array) -> Self:
        center, spread, standard = np.zeros(1), np.ones(1), np.zeros(len(levels) + 1)
        return cls(
            f"random({name})", (position,), [f"sd({name})"], center, spread, levels, standard
        )

    def with_effects(self, standard: Array) -> Self:
        """Return the term with these standardised effects (labels,), and 0 for an unseen label."""
        return replace(self, standard=np.append(standard, 0.0))

    @property
    def is_shrunk(self) -> bool:
        return True

    def matrix(self, columns: Columns) -> Array:
        return self.standard[None, self.codes(columns)]

    @property
    def keys(self) -> tuple[int, ...]:
        return (label_key(self.columns[0]),)

    @property
    def labels(self) -> Array:
        return self.levels

    def repeats(self, other: Self, columns: Columns) -> bool:
        """Two random terms repeat each other if they divide the rows into the same groups."""
        is_finer = varies_within(self.codes(columns), other.codes(columns))
        return len(self.levels) == len(other.levels) and not is_finer

    def read(self, table: Table, position: int, strict: bool) -> Array:
        """Return the codes, and warn if an unseen label looks like a known one respelled."""
        codes = table.codes(position, self.levels, is_covariate=True)
        if codes.min() < 0:
            seen = {_loosely(level): level for level in self.levels.tolist()}
            for label in set(np.asarray(table.values(position))[codes < 0].tolist()):
                if _loosely(label) in seen:
                    warn(
                        f"Column {table.name(position)!r} of X holds {show(label)}, which counts "
                        f"as a new level, though fit saw {show(seen[_loosely(label)])}. If they "
                        "are one, write them alike."
                    )
                    break
        return codes

    def shown(self, columns: Columns) -> list[Array]:
        return [self.levels[self.codes(columns)]]

    def grid(self, columns: Columns) -> Columns:
        return {self.keys[0]: np.arange(len(self.levels))}


def _loosely(label: object) -> str:
    """Return a label in a form that is the same whether a file was read as text or as numbers."""
    return str(label).strip().removesuffix(".0").lstrip("0")
