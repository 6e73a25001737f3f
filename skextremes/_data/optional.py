"""Reaching xarray, which is optional, and is imported only when the user has passed its arrays."""

import re
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

#: A DataArray, or where the docs allow it a Dataset.
Labelled: TypeAlias = Any
#: The year and month of the oldest xarray that is supported, as in the extra `grids`.
LEAST_XARRAY = (2024, 2)


def xarray() -> ModuleType:
    """Return the module xarray, or raise an error if it is too old."""
    module = import_module("xarray")
    # A copy that was built without a version calls itself 999 or 9999, and so passes.
    if tuple(map(int, re.findall(r"\d+", module.__version__)[:2])) < LEAST_XARRAY:
        least = ".".join(map(str, LEAST_XARRAY))
        raise ImportError(
            f"A DataArray or Dataset needs xarray {least} or later; got {module.__version__}. "
            f"Upgrade it with: pip install 'xarray>={least}'"
        )
    return module
