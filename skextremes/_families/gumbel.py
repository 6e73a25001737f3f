"""The Gumbel distribution of maxima."""

from collections.abc import Sequence
from typing import Any

from .._typing import Array
from .gev import GEV


class Gumbel(GEV):
    name = "gumbel"

    def __init__(self) -> None:
        super().__init__(fixed_shape=0.0)

    def to_scipy(self, params: Sequence[Array]) -> Any:
        from scipy import stats

        return stats.gumbel_r(*params)
