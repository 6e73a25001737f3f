"""The interface of a dependence model, which gives a pair's dependence variables at any lag.

The solver works on *coefficients*, which are chosen to make the search easy. Users see
*parameters*, in their own units. A lag is the vector between two places, divided by the *spread* of
the network: the root mean square distance of its places from their centroid.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._families.derivatives import Jet
from .._typing import Array
from .bivariate import Bivariate
from .correlation import SMOOTHEST_POWER

#: The bounds of a range, as multiples of the network's spread. The upper one is far out because a
#: rough model needs a huge range to make its places dependent.
RANGE_BOUNDS = (1e-5, 1e12)
#: The least smoothness s. At this value, ten times the distance u changes u^s by only 5%.
_ROUGHEST = 0.02
#: The scan tries these smoothnesses for every model, for a power u^s, and for the other models.
_ROUGH, _SMOOTH_POWERS, _SMOOTH_OTHERS = (0.05, 0.2, 0.3, 0.5), (0.9, 1.4), (1.2, 4.0)
#: The most that one Newton step may move the log of a length, any other logarithm, and a plain
#: coefficient. They are set by judgement, so that a step cannot leap from one maximum onto the
#: plateau of independence, where no slope leads back.
_LOG_LENGTH_STEP, _LOG_STEP, _PLAIN_STEP = 4.0, 1.5, 0.5


@dataclass(frozen=True)
class Coefficient:
    """One coefficient of a dependence model, and the parameter that it stands for.

    The parameter is exp(coefficient) if `logged`, and otherwise the coefficient, times the
    network's spread to the `power`. So a length has the power 1. `lower` and `upper` bound the
    coefficient, and `scan` holds the values of it that the scan tries; for a length they are
    relative to the size being tried.

    A `Surrogate` follows only the first dependence variable. A coefficient that moves any other
    variable must have `in_surrogate=False` and one value in `scan`. It then keeps that value until
    the exact likelihood is climbed.
    """

    name: str
    scan: tuple[float, ...]
    lower: float
    upper: float
    logged: bool = True
    power: int = 0
    in_surrogate: bool = True

    @property
    def longest_step(self) -> float:
        """The most that one Newton step may change this coefficient."""
        if not self.logged:
            return _PLAIN_STEP
        return _LOG_LENGTH_STEP if self.power else _LOG_STEP


RANGE = Coefficient("range", (0.0,), np.log(RANGE_BOUNDS[0]), np.log(RANGE_BOUNDS[1]), power=1)


def smoothness_up_to(most: float) -> Coefficient:
    """Return the coefficient for the log of a smoothness whose upper bound is `most`."""
    tried = (*_ROUGH, *(_SMOOTH_POWERS if most == SMOOTHEST_POWER else _SMOOTH_OTHERS), most)
    return Coefficient("smoothness", tuple(np.log(tried)), np.log(_ROUGHEST), np.log(most))


class Dependence(ABC):
    """A model that gives the dependence variables of the law `bivariate` at any lag.

    A subclass sets `name` and `bivariate`, and writes `formula`. It passes `__init__` all its
    coefficients, and by name the value at which to hold each parameter (None to estimate it). Lags
    are (pairs, dimensions) throughout.

    Attributes
    ----------
    free : list of Coefficient
        The coefficients that are estimated, in the order that they have in any array `coef`.
    fixed : dict
        The value of each other coefficient, by name.
    directional : bool
        Whether dependence varies with the direction of a lag.
    frame : array (2, 2)
        A directional model works on lags @ frame; see `models.canonical_frame`.
    circular : Dependence or None
        The isotropic model that this one stretches into ellipses, if it is made in that way.
    oscillates : bool
        Whether dependence both rises and falls as a lag grows.
    correlation : str or None
        The name of the model's correlation function, if it has one.
    """

    name: str
    bivariate: Bivariate
    directional = oscillates = False
    correlation: str | None = None
    frame: Array = np.eye(2)
    circular: "Dependence | None" = None

    def __init__(self, coefficients: list[Coefficient], fixed: dict[str, float | None]) -> None:
        self.fixed = {
            c.name: float(np.log(value)) if c.logged else value
            for c in coefficients
            if (value := fixed.get(c.name)) is not None
        }
        self.free = [c for c in coefficients if c.name not in self.fixed]

    @abstractmethod
    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        """Return each dependence variable at the lags, given all the coefficients by name.

        The pairs are on the last axis. A variable after the first may have the length 1 there, if
        it is common to all pairs.
        """

    def jets(self, coef: Array) -> dict[str, Jet]:
        """Return all the coefficients by name, as jets in the free ones, `coef` (free, ...)."""
        return self._named(Jet.variables(list(coef)))

    def _named(self, jets: list[Jet]) -> dict[str, Jet]:
        """Name the jets of the free coefficients, and add a constant jet for each fixed one."""
        named = {c.name: jet for c, jet in zip(self.free, jets, strict=True)}
        return named | {name: 0 * jets[0] + value for name, value in self.fixed.items()}

    def at(self, lags: Array, coef: Array) -> list[Jet]:
        """Return each dependence variable with its derivatives in `coef`, which is (free,)."""
        with np.errstate(all="ignore"):
            return self.formula(lags, self.jets(coef[:, None]))

    def values(self, lags: Array, coef: Array) -> list[Array]:
        """Return each dependence variable without derivatives.

        If `coef` is (free,), each array broadcasts to (pairs,). If it is (trials, free), each
        broadcasts to (trials, pairs).
        """
        jets = [Jet.constant(column[..., None]) for column in coef.T]
        with np.errstate(all="ignore"):
            return [t.value for t in self.formula(lags, self._named(jets))]

    def extremal_coefficient(self, lags: Array, coef: Array) -> Array:
        """Return the extremal coefficient at each lag, with the shapes that `values` describes."""
        return self.bivariate.extremal_coefficient(self.values(lags, coef))

    def turned(self, lags: Array) -> Array:
        """Return the lags in the model's `frame`, or unchanged if the model is isotropic."""
        return lags @ self.frame if self.directional else lags

    def special_cases(self) -> list["Dependence"]:
        """Return the nested models from whose maxima the search also starts."""
        return []

    def plain(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """Return the parameters that the coefficients stand for, before exponentials and units."""
        return coef

    def reported(self, coef: Array) -> list[Jet]:
        """Return the `plain` value of each free parameter, as a jet in `coef`, (free, trials)."""
        plain = self.plain(self.jets(coef))
        return [plain[c.name] for c in self.free]

    def coefficients(self, values: dict[str, float]) -> Array:
        """Return the free coefficients for parameters given by name, in the unit of the lags."""
        return np.array([np.log(values[c.name]) if c.logged else values[c.name] for c in self.free])

    def embedding(self, reduced: "Dependence") -> tuple[Array, Array] | None:
        """Return the matrix and offset that turn the coefficients of `reduced` into this model's.

        Returns None if `reduced` is not a special case of this model, or the map is not linear.
        """
        same = type(self) is type(reduced) and self.correlation == reduced.correlation
        if not (same and self.fixed.items() <= reduced.fixed.items()):
            return None
        matrix = np.array([[a.name == b.name for b in reduced.free] for a in self.free], float)
        return matrix, np.array([reduced.fixed.get(c.name, 0.0) for c in self.free])


def log_distance(lags: Array) -> Array:
    """Return the logarithm of the length of each lag, from lags (pairs, dimensions)."""
    return 0.5 * np.log(np.einsum("kd,kd->k", lags, lags))
