"""The four dependence models."""

from typing import Any

import numpy as np

from .._families.jet import Jet
from .._typing import Array
from .bivariate import ExtremalGaussian, HuslerReiss
from .correlation import CORRELATIONS
from .dependence import RANGE, Coefficient, Dependence, log_distance, smoothness_up_to

#: At this variance the geometric Gaussian model is Brown-Resnick for all practical purposes.
LARGEST_SIGMA2 = 100.0


class Smith(Dependence):
    """a^2 = h' Sigma^-1 h. The coefficient of cov12 is the inverse tanh of the correlation."""

    name, bivariate = "smith", HuslerReiss()

    def __init__(self, isotropic: bool) -> None:
        self.isotropic = isotropic
        first, last = (
            Coefficient(name, 0.0, 2 * RANGE.lower, 2 * RANGE.upper, power=2)
            for name in ("cov11", "cov22")
        )
        middle = Coefficient("cov12", 0.0, -4.0, 4.0, logged=False, power=2)
        super().__init__([first] if isotropic else [first, middle, last], {})

    def formula(self, lags: Array, coef: dict[str, Jet]) -> Jet:
        if self.isotropic:
            return log_distance(lags) - 0.5 * coef["cov11"]
        east, north = (
            (-0.5 * coef[k]).exp() * lags[:, j] for j, k in enumerate(("cov11", "cov22"))
        )
        r = coef["cov12"].tanh()
        return 0.5 * (
            (east * east - 2 * r * east * north + north * north).log() - (1 - r * r).log()
        )

    def variations(self) -> list[dict[str, float]]:
        elongated = [{"cov12": 1.5}, {"cov12": -1.5}, {"cov11": 2.5}, {"cov22": 2.5}]
        return [] if self.isotropic else elongated

    def reported(self, coef: Array) -> list[Jet]:
        jets = super().reported(coef)
        if not self.isotropic:
            jets[1] = jets[1].tanh() * (0.5 * (jets[0] + jets[2])).exp()
        return jets

    def coefficients(self, values: dict[str, float]) -> Array:
        correlation = values["cov12"] / np.sqrt(values["cov11"] * values["cov22"])
        return super().coefficients(values | {"cov12": np.arctanh(correlation)})

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        if not isinstance(reduced, Smith) or self.isotropic > reduced.isotropic:
            return None
        if self.isotropic == reduced.isotropic:
            return super().embedding(reduced)
        return np.array([[1.0], [0.0], [1.0]]), np.zeros(3)


class PowerVariogram(Dependence):
    """Brown-Resnick: a^2 = 2 (h / range)^smoothness."""

    name, bivariate = "brown-resnick", HuslerReiss()

    def __init__(self, smoothness: float | None = None) -> None:
        super().__init__([RANGE, smoothness_up_to(2.0)], {"smoothness": smoothness})

    def formula(self, lags: Array, coef: dict[str, Jet]) -> Jet:
        return 0.5 * (np.log(2) + coef["smoothness"].exp() * (log_distance(lags) - coef["range"]))


class Correlated(Dependence):
    """Schlather: t = 1 - rho(h)."""

    name = "schlather"
    bivariate: Any = ExtremalGaussian()
    leading: tuple[Coefficient, ...] = ()
    nugget = Coefficient("nugget", 0.02, 0.0, 0.999, logged=False)

    def __init__(self, correlation: str, **fixed: float | None) -> None:
        self.kind = correlation
        self.gap, most = CORRELATIONS[correlation]
        super().__init__([*self.leading, RANGE, smoothness_up_to(most), self.nugget], fixed)

    def formula(self, lags: Array, coef: dict[str, Jet]) -> Jet:
        gap = self.gap(log_distance(lags) - coef["range"], coef["smoothness"].exp())
        return gap if self.fixed.get("nugget") == 0 else gap + coef["nugget"] * (1 - gap)

    def variations(self) -> list[dict[str, float]]:
        if self.kind != "bessel":
            return []
        return [{"smoothness": -1.5}, {"smoothness": 2.0}, {"range": -0.7}, {"range": 0.7}]


class Geometric(Correlated):
    """Geometric Gaussian: a^2 = 2 sigma2 (1 - rho(h)).

    The likelihood has a ridge toward Brown-Resnick, along which the coefficients here stay still:
    they are the range over sigma2^(1/index), where 1 - rho grows as h^index near zero, and, if it
    is free, the nugget times sigma2.
    """

    name, bivariate = "geometric-gaussian", HuslerReiss()
    leading = (Coefficient("sigma2", np.log(12.0), np.log(1e-3), np.log(LARGEST_SIGMA2)),)
    nugget = Coefficient("nugget", 0.02, 0.0, LARGEST_SIGMA2, logged=False)

    def _plain(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        reciprocal: Jet | float = 0.5
        if self.kind == "powered-exponential":
            reciprocal = (-coef["smoothness"]).exp()
        elif self.kind == "matern":
            reciprocal = 0.5 * (1 + (-4 * coef["smoothness"]).exp()) ** 0.25
        plain = {**coef, "range": coef["range"] + coef["sigma2"] * reciprocal}
        if "nugget" not in self.fixed:
            share = coef["nugget"] * (-coef["sigma2"]).exp()
            plain["nugget"] = share + np.where(share.value < 1, 0.0, np.nan)
        return plain

    def formula(self, lags: Array, coef: dict[str, Jet]) -> Jet:
        return 0.5 * (np.log(2) + coef["sigma2"] + super().formula(lags, self._plain(coef)).log())

    def reported(self, coef: Array) -> list[Jet]:
        plain = self._plain(self.variables(coef))
        return [plain[c.name] for c in self.free]

    def coefficients(self, values: dict[str, float]) -> Array:
        coef = super().coefficients(values | {"nugget": values["nugget"] * values["sigma2"]})
        j = [c.name for c in self.free].index("range")
        coef[j] -= self.reported(coef[:, None])[j].value[0] - coef[j]
        return coef

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        curved = "nugget" not in self.fixed and reduced.fixed.get("nugget", 0) != 0
        return None if curved else super().embedding(reduced)


MODELS: dict[str, Any] = {m.name: m for m in (Smith, PowerVariogram, Correlated, Geometric)}
