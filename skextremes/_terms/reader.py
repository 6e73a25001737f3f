"""From the arguments `location`, `scale` and `shape` to terms, and the columns that they use."""

from dataclasses import replace

from .._data.observations import Observations
from .._data.roles import all_covariates, check_not_numbers, covariate_items, role_position
from .._data.schema import Schema
from .._data.table import Table
from .._typing import Array, Covariates
from .aliasing import drop_aliased
from .linear import CategoricalTerm, LinearTerm
from .term import Term


class TermReader:
    """Makes terms from one training table, and gathers the columns that it has read for them."""

    def __init__(self, table: Table, schema: Schema, data: Observations) -> None:
        self.table, self.schema = table, schema
        #: The training rows, with every column read so far.
        self.data = replace(data, columns=dict(data.columns))
        #: The columns that "all" skips, beside the site and the block.
        self.reserved: list[int] = []

    def straight_term(self, position: int) -> LinearTerm | CategoricalTerm:
        """The unpenalised term of one column."""
        table, columns, weight = self.table, self.data.columns, self.data.weight
        name, kind = table.name(position), table.kind(position)
        if kind in ("number", "time"):
            if position not in columns:
                columns[position] = table.numbers(position)
            return LinearTerm.of(name, position, columns[position], weight)
        if kind == "text":
            check_not_numbers(table, position)
        columns[position], levels = table.factorize(position)
        return CategoricalTerm.of(name, position, columns[position], levels, weight)

    def linear_terms(
        self, argument: str, spec: Covariates, within: Array | None = None
    ) -> list[Term]:
        """Those that one argument asks for.

        `within` holds the site codes where each site has its own intercept.
        """
        terms: list[Term] = [self.straight_term(j) for j in self._positions(argument, spec, within)]
        return drop_aliased(terms, self.data, argument, within)

    def scaling_terms(self, spec: Covariates) -> list[Term]:
        """Those of `scaling`. Read them first, since "all" then skips their columns."""
        terms = self.linear_terms("scaling", spec)
        self.reserved = self._positions("scaling", spec)
        return terms

    def _positions(self, argument: str, spec: Covariates, within: Array | None = None) -> list[int]:
        items = covariate_items(spec, argument)
        if items is None:
            return all_covariates(self.table, self.schema, argument, within, self.reserved)
        return [role_position(self.table, item, argument) for item in items]
