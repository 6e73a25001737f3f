"""Something that the user can do before fitting again, and the code that says it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from .._checks import show
from .._typing import Array, TableLike


class AtTheMedian(NamedTuple):
    """Censoring the harmless half of each record."""

    #: "below", or for minima "above".
    side: str
    #: The column of X that labels the sites, if there are any.
    site: Hashable | None = None

    def __str__(self) -> str:
        by_site = "" if self.site is None else f", site=X[{show(self.site)}]"
        return f"censor(y, {self.side}='median'{by_site})"


class OtherTable(NamedTuple):
    """A table to fit in place of X, and the code that makes it."""

    code: str
    table: TableLike


class SomeRows(NamedTuple):
    """A mask over the rows of X, and the code that makes it."""

    code: str
    marked: Array


@dataclass(frozen=True, eq=False)
class Change:
    """New arguments for the estimator, and anything that is done to the data first."""

    arguments: Mapping[str, object] = field(default_factory=dict)
    #: Whether it forces a light tail on any record.
    light_tail: bool = False
    #: Whether to fit log(y).
    logs: bool = False
    #: A value to leave out.
    without: float | None = None
    censoring: AtTheMedian | None = None
    other_table: OtherTable | None = None
    without_rows: SomeRows | None = None

    def beyond(self, current: Mapping[str, object]) -> Self:
        """Without the arguments that an estimator already has."""
        new = {k: v for k, v in self.arguments.items() if repr(v) != repr(current.get(k))}
        return replace(self, arguments=new)

    def __str__(self) -> str:
        """It is empty if nothing changes."""
        steps = []
        if self.without is not None:
            steps.append(f"leave out the values of {self.without:g}")
        if self.without_rows is not None:
            steps.append(f"leave out the rows where {self.without_rows.code}")
        if self.censoring is not None:
            steps.append(f"fit {self.censoring} in place of y")
        if self.other_table is not None:
            steps.append(f"fit with {self.other_table.code} in place of X")
        if self.arguments:
            steps.append("pass " + ", ".join(f"{k}={show(v)}" for k, v in self.arguments.items()))
        if self.logs:
            steps.append("fit log(y), taking exp of the levels")
        return ", and ".join(steps)
