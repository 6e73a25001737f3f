"""The attributes of the CF conventions that would be false of new values, or outside their file."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

from .optional import Labelled

PACKING = ("scale_factor", "add_offset")
FILLS = ("_FillValue", "missing_value")
_RANGE = ("valid_range", "valid_min", "valid_max")
#: The attributes that describe how values are stored, and so are false of the decoded values.
STORAGE = (*PACKING, "_Unsigned", *FILLS, *_RANGE)
#: The attributes and the keys of the encoding that suit only the very values that a file held.
OF_THE_FILE = (
    *STORAGE,
    "dtype",
    "least_significant_digit",
    "significant_digits",
    "actual_range",
    "unpacked_valid_range",
    "_ChunkSizes",
    "coordinates",
)
#: The attributes by which a variable names others that describe it (appendix A).
REFERENCES = (
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "formula_terms",
    "geometry",
    "grid_mapping",
)


def named_by(variable: Labelled, key: str) -> list[str]:
    """Return the names of the variables that one of the `REFERENCES` gives.

    With decode_coords="all", xarray moves these attributes to the encoding.
    """
    words = str(variable.attrs.get(key, variable.encoding.get(key)) or "").split()
    if key == "grid_mapping":  # which may be written "crs: x y"
        return [word[:-1] for word in words if word.endswith(":")] or words
    return [word for word in words if not word.endswith(":")]


def standing_alone(array: Labelled, but: Collection[Hashable] = ()) -> Labelled:
    """Return a decoded array that is fit to be given new values, and to be saved by itself.

    It names no variable that it does not carry, and nor does any coordinate `but` those. It has no
    packing in its encoding, which new values might overflow.
    """
    array = array.copy(deep=False)
    others = [array.coords[name].variable for name in array.coords if name not in but]
    for variable in (array.variable, *others):
        lost = [key for key in REFERENCES if not set(named_by(variable, key)) <= set(array.coords)]
        if variable is array.variable:
            lost += OF_THE_FILE
        variable.attrs, variable.encoding = (
            without(each, lost) for each in (variable.attrs, variable.encoding)
        )
    return array


def without(entries: Mapping[Hashable, Any], keys: Collection[str]) -> dict[Hashable, Any]:
    return {key: value for key, value in entries.items() if key not in keys}
