"""From each site's coefficients to the one vector of named parameters that users see."""

import numpy as np

from .._typing import Array
from .quantities import Quantities, linear_quantities


def site_name(label: object) -> str:
    """A label as it stands in a parameter's name. Whole floats come from numeric arrays."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def parameter_index(n_sites: int, size: int, shared: Array | None) -> Array:
    """Where each site's entries lie in a vector of each site's own in turn, then the shared."""
    index = np.arange(n_sites * size).reshape(n_sites, size)
    if shared is not None:
        own = ~shared[:size]
        index[:, own] = np.arange(n_sites * own.sum()).reshape(n_sites, own.sum())
        index[:, ~own] = n_sites * own.sum() + np.arange(size - own.sum())
    return index


class Parameters:
    """A site's parameters are shift + matrix @ coef, or its exponential where `logged`."""

    def __init__(
        self, names: list[str], shift: Array, matrix: Array, logged: Array, shared: Array | None
    ) -> None:
        self.base, self.shift, self.matrix, self.logged = names, shift, matrix, logged
        n_sites, size = shift.shape
        self.shared = np.zeros(size, dtype=bool) if shared is None else shared[:size]
        self.index, self._is_in_order = parameter_index(n_sites, size, shared), shared is None

    def _gather(self, by_site: Array) -> Array:
        if self._is_in_order:
            return by_site.reshape(-1, *by_site.shape[2:])
        vector = np.empty((self.index.max() + 1, *by_site.shape[2:]), dtype=by_site.dtype)
        vector[self.index] = by_site
        return vector

    def _by_site(self, coef: Array) -> Array:
        values = self.shift + (self.matrix @ coef[:, :, None])[:, :, 0]
        return np.exp(values, out=values, where=self.logged)

    def names(self, sites: Array | None) -> Array:
        if sites is None:
            return self._gather(np.array([self.base], dtype=object))
        tags = np.array([f"[{site_name(label)}]" for label in sites], dtype=object)
        return self._gather(
            np.array(self.base, dtype=object) + np.where(self.shared, "", tags[:, None])
        )

    def values(self, coef: Array) -> Array:
        return self._gather(self._by_site(coef))

    def jacobian(self, coef: Array) -> Array:
        return self.matrix * np.where(self.logged, self._by_site(coef), 1.0)[:, :, None]

    def quantities(self) -> Quantities:
        sites = np.broadcast_to(np.arange(len(self.index))[:, None], self.index.shape)
        logged = np.broadcast_to(self.logged, self.index.shape)
        return linear_quantities(*map(self._gather, (sites, self.shift, self.matrix, logged)))
