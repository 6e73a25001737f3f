"""The GEV and the GPD of minima as SciPy distributions, which SciPy itself lacks."""

import numpy as np
from scipy import stats

from .._typing import Array


class _Reflected(stats.rv_continuous):  # type: ignore[misc]
    """The distribution of -X where X is ``_original(c)``."""

    _original: stats.rv_continuous

    def _argcheck(self, c: Array) -> Array:
        return np.isfinite(c)

    def _get_support(self, c: Array) -> tuple[Array, Array]:
        low, high = self._original.support(c)
        return -high, -low

    def _pdf(self, x: Array, c: Array) -> Array:
        return self._original.pdf(-x, c)

    def _logpdf(self, x: Array, c: Array) -> Array:
        return self._original.logpdf(-x, c)

    def _cdf(self, x: Array, c: Array) -> Array:
        return self._original.sf(-x, c)

    def _sf(self, x: Array, c: Array) -> Array:
        return self._original.cdf(-x, c)

    def _ppf(self, q: Array, c: Array) -> Array:
        return -self._original.isf(q, c)

    def _isf(self, q: Array, c: Array) -> Array:
        return -self._original.ppf(q, c)

    def _stats(self, c: Array) -> tuple[Array, Array, Array, Array]:
        mean, variance, skewness, kurtosis = self._original.stats(c, moments="mvsk")
        return -mean, variance, -skewness, kurtosis


class ReflectedGEV(_Reflected):
    _original = stats.genextreme


class ReflectedGPD(_Reflected):
    _original = stats.genpareto


genpareto_minima = ReflectedGPD(name="genpareto_minima")
genextreme_minima = ReflectedGEV(name="genextreme_minima")
