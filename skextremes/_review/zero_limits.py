"""Lower limits of 0, which agencies write for an open side and a likelihood takes at their word."""

from collections.abc import Callable

import numpy as np

from .._data.limits import OpenSides
from .._data.observations import Observations
from .._typing import Array
from .doubt import Doubt, Kind

#: The two readings differ in log-likelihood by about the number of such rows that the fit expects
#: below 0. Under this the estimates differ by a fraction of their errors.
_MATERIAL = 0.1
_OPEN_THEM = "If 0 means that there is no lower limit, write -inf in its place."


def review_zero_limits(data: Observations, probabilities: Callable[[Array], Array]) -> list[Doubt]:
    """`probabilities` is the fitted distribution function of each row, or its complement."""
    if data.limits is None:
        return []
    from_zero = OpenSides.of(data.limits).below & (data.limits[0] == 0)
    if not from_zero.any():
        return []
    least, zero, upper = (probabilities(y) for y in (np.array(-np.inf), *data.limits))
    share_below = ((zero - least) / (upper - least))[from_zero]
    if not data.weights()[from_zero] @ share_below > _MATERIAL:
        return []
    cause = (
        f"{from_zero.sum()} rows of y have a lower limit of 0, but the family reaches below 0, and "
        "the fit bends to keep those values above it"
    )
    return [Doubt(Kind.ZERO_LIMIT, cause, _OPEN_THEM)]
