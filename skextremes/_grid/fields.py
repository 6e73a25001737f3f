"""The table of the arrays that a fit of a grid gives, from which both kinds of result are built.

A new field needs an attribute of `GEVGrid` (with a default, which saved grids then get), an entry
here, and a step of the fit that returns its values under that name.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .settings import GridSettings

#: Every parameter that a grid may have.
PARAMETERS = ("location", "slope", "scale", "shape")
#: The fields, other than the parameters, that have one value in each cell; with their types.
_PER_CELL = {"log_likelihood": float, "converged": bool, "n_values": int, "doubtful": bool}
#: The fields that have a matrix in each cell, and the names of the two axes of that matrix.
_COVARIANCES, SQUARE = ("naive_cov", "sandwich_cov"), ["parameter", "other_parameter"]
#: The fields that the argument ``periods`` adds.
LEVELS = ("level", "lower", "upper")
ALL_FIELDS = (*PARAMETERS, "slope_pvalue", *_PER_CELL, *_COVARIANCES, *LEVELS)


class Field(NamedTuple):
    """The type of one array of results, and the name and length of each axis after the cells."""

    dtype: type
    axes: tuple[tuple[str, int], ...] = ()

    def zeros(self, n_series: int) -> Array:
        """Return an array of zeros for this field, with a row for each series."""
        return np.zeros((n_series, *(length for _, length in self.axes)), self.dtype)


def result_fields(settings: GridSettings, period_axis: str = "period") -> dict[str, Field]:
    """Return the type and the axes of each array that a fit gives, under its name in `GEVGrid`."""
    names, periods = settings.param_names, settings.periods
    fields = dict.fromkeys((*names, "shape"), Field(float))
    if settings.trend is not None:
        fields["slope_pvalue"] = Field(float)
    fields |= {name: Field(dtype) for name, dtype in _PER_CELL.items()}
    square = tuple((axis, len(names)) for axis in SQUARE)
    fields |= dict.fromkeys(_COVARIANCES, Field(float, square))
    if periods is not None:
        by_period = ((period_axis, len(periods)),) if periods.ndim else ()
        fields |= dict.fromkeys(LEVELS, Field(float, by_period))
    return fields
