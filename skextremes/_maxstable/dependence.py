"""What a dependence model provides: t as a function of the lag and its coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._families.jet import Jet
from .._typing import Array
from .bivariate import Bivariate

#: The bounds of a range, as multiples of the spread of the stations.
RANGE_BOUNDS = (1e-5, 1e12)


@dataclass(frozen=True)
class Coefficient:
    """A parameter is exp(coefficient) * unit**power if `logged`, and else the coefficient."""

    name: str
    #: The values that the scan tries; for a length, relative to the size being tried.
    scan: tuple[float, ...]
    lower: float
    upper: float
    logged: bool = True
    power: int = 0

    @property
    def longest_step(self) -> float:
        if not self.logged:
            return 0.5
        return 4.0 if self.power else 1.5


RANGE = Coefficient("range", (0.0,), np.log(RANGE_BOUNDS[0]), np.log(RANGE_BOUNDS[1]), power=1)


def smoothness_up_to(most: float) -> Coefficient:
    smoother = (0.9, 1.4, 2.0) if most == 2 else (1.2, 4.0, most)
    tried = (0.05, 0.2, 0.3, 0.5, *smoother)
    return Coefficient("smoothness", tuple(np.log(tried)), np.log(0.02), np.log(most))


class Dependence(ABC):
    """Lags are in units of the stations' spread. `fixed` holds coefficients by name."""

    name: str
    bivariate: Bivariate
    #: Whether t depends on a lag's direction, and whether it rises and falls with its length.
    directional = oscillates = False

    def __init__(self, coefficients: list[Coefficient], fixed: dict[str, float | None]) -> None:
        self.everything = coefficients
        self.fixed = {
            c.name: float(np.log(value)) if c.logged else value
            for c in coefficients
            if (value := fixed.get(c.name)) is not None
        }
        self.free = [c for c in coefficients if c.name not in self.fixed]

    @abstractmethod
    def formula(self, lags: Array, coef: dict[str, Jet]) -> Jet:
        """t at lags (pairs, dimensions)."""

    def variables(self, coef: Array) -> dict[str, Jet]:
        """All coefficients by name, as functions of the free ones, (free, 1) or (free, many)."""
        return self._named(Jet.variables(list(coef)))

    def _named(self, jets: list[Jet]) -> dict[str, Jet]:
        named = {c.name: jet for c, jet in zip(self.free, jets, strict=True)}
        return named | {name: 0 * jets[0] + value for name, value in self.fixed.items()}

    def at(self, lags: Array, coef: Array) -> Jet:
        with np.errstate(all="ignore"):
            return self.formula(lags, self.variables(coef[:, None]))

    def values(self, lags: Array, coef: Array) -> Array:
        """t alone, (rows of coefficients, pairs)."""
        jets = [Jet.constant(column[:, None]) for column in coef.T]
        return self.formula(lags, self._named(jets)).value

    def lengths(self, lags: Array) -> Array:
        """What orders pairs from near to far."""
        return np.linalg.norm(lags, axis=1)

    def special_cases(self) -> list["Dependence"]:
        """Nested models whose maxima the search starts from."""
        return []

    def reported(self, coef: Array) -> list[Jet]:
        """Each free parameter before its unit and its exponential, from (free, many)."""
        return Jet.variables(list(coef))

    def coefficients(self, values: dict[str, float]) -> Array:
        """The coefficients of parameters given by name, for lags in their own unit."""
        return np.array([np.log(values[c.name]) if c.logged else values[c.name] for c in self.free])

    def embedding(self, reduced: "Dependence") -> tuple[Array, Array] | None:
        """The matrix and offset that give these coefficients from those of a special case."""
        same = type(self) is type(reduced) and vars(self).get("kind") == vars(reduced).get("kind")
        if not (same and self.fixed.items() <= reduced.fixed.items()):
            return None
        matrix = np.array([[a.name == b.name for b in reduced.free] for a in self.free], float)
        return matrix, np.array([reduced.fixed.get(c.name, 0.0) for c in self.free])


def log_distance(lags: Array) -> Array:
    return 0.5 * np.log(np.einsum("kd,kd->k", lags, lags))
