"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
#: A DataFrame (pandas or polars), a two-dimensional array, a list of rows, or None.
TableLike: TypeAlias = Any
#: A Series, an array or a list.
VectorLike: TypeAlias = Any
#: None, an integer seed, a Generator or a RandomState.
Seed: TypeAlias = Any
