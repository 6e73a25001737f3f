"""The Gumbel distribution of maxima, F(y) = exp(-exp(-z)): the GEV with a shape of 0."""

from collections.abc import Sequence

from .._typing import Array, Frozen
from .gev import GEV


class Gumbel(GEV):
    name = "gumbel"
    nested_in = GEV.name

    def __init__(self, scale_link: str = "log") -> None:
        super().__init__(scale_link, fixed_shape=0.0)

    def options(self) -> dict[str, object]:
        return {"scale_link": self.links[1]}

    def to_scipy(self, params: Sequence[Array]) -> Frozen:
        from scipy import stats

        return stats.gumbel_r(*params)
