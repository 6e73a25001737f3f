"""Finding the bounds of a time coordinate, which say what interval each value stands for.

They are those of section 7.1 of the CF conventions.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

from .._typing import Array
from .attributes import named_by
from .optional import Labelled

#: The usual endings of the names of bounds, which find them when the attribute has been lost.
ENDINGS = ("_bnds", "_bounds")


class TimeBounds(NamedTuple):
    """The variable `name` that bounds the coordinate `time`.

    `edges` has a row of times for each step. It is None if the coordinate names bounds that the
    data no longer carry, as happens when a DataArray is taken from its Dataset. `was_cut` says
    that the coordinate is known to have had another length in its file.
    """

    time: Hashable
    name: Hashable
    edges: Array | None
    was_cut: bool = False


def time_bounds(data: Labelled, array: Labelled, time: Hashable) -> TimeBounds | None:
    """Return the bounds of the coordinate `time` of `array`, which is `data` or one variable of it.

    The result is None if there are none, or if the values are of instants, which makes them moot.
    """
    coordinate = array[time]
    of_time = "|".join(re.escape(str(name)) for name in ("time", time, *coordinate.dims))
    methods = re.findall(rf"\b(?:{of_time}):\s*(\w+)", str(array.attrs.get("cell_methods", "")))
    if {method.lower() for method in methods} == {"point"}:
        return None
    variables, named = getattr(data, "variables", {}), named_by(coordinate, "bounds")
    for name in named or [f"{time}{ending}" for ending in ENDINGS]:
        if name in variables and coordinate.dims[0] in variables[name].dims:
            edges = variables[name].transpose(coordinate.dims[0], ...).to_numpy()
            return TimeBounds(time, name, edges.reshape(len(edges), -1) if edges.size else None)
    was_cut = tuple(coordinate.encoding.get("original_shape", coordinate.shape)) != coordinate.shape
    return TimeBounds(time, named[0], None, was_cut) if named else None
