"""Any isotropic model with its circles made ellipses: geometric anisotropy."""

import numpy as np
from scipy.linalg import block_diag

from .._families.derivatives import Derivatives
from .._families.jet import Jet
from .._typing import Array
from .dependence import Coefficient, Dependence, log_distance
from .models import Smith

#: On either coefficient: an ellipse some 400 times as long as it is wide, beside the network's own.
_THINNEST = 6.0
#: Keeps the direction of an exact circle, which has none, from dividing by zero.
_NEARLY_ROUND = 1e-20

_ELLIPSE = [
    Coefficient("elongation", (0.0,), -_THINNEST, _THINNEST),
    Coefficient("angle", (0.0,), -_THINNEST, _THINNEST, logged=False),
]


class Anisotropic(Dependence):
    """`circular` at the distance d, with d^2 = h' Sigma^-1 h and |Sigma| = 1.

    That d is the a of a `Smith` model, and so is found in its frame, here scaled to keep areas. The
    two coefficients are half the log ratio of Sigma's variances there, and the inverse tanh of its
    correlation. Unlike the elongation and the angle that they are reported as, they are smooth
    through the circle.
    """

    directional = True

    def __init__(self, circular: Dependence, frame: Array) -> None:
        self.circular, self.frame = circular, frame
        self.smith = Smith(isotropic=False, frame=frame / np.sqrt(abs(np.linalg.det(frame))))
        self.name, self.bivariate = circular.name, circular.bivariate
        self.oscillates, self.correlation = circular.oscillates, circular.correlation
        self.everything, self.fixed = circular.everything + _ELLIPSE, circular.fixed
        self.free = circular.free + _ELLIPSE

    def lengths(self, lags: Array) -> Array:
        return self.smith.lengths(lags)

    def _sigma(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """Smith's coefficients. With the correlation tanh c, the variances' product is cosh^2 c."""
        half_ratio, c = coef["elongation"], coef["angle"]
        mean = c.cosh().log()
        return {"cov11": mean + half_ratio, "cov12": c, "cov22": mean - half_ratio}

    def formula(self, lags: Array, coef: dict[str, Jet]) -> Jet:
        """A model sees only distance over range, so the range takes up the stretch of each lag."""
        stretch = self.smith.formula(lags, self._sigma(coef)) - log_distance(lags)
        return self.circular.formula(lags, coef | {"range": coef["range"] - stretch})

    def plain(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """With the log elongation k and the angle w, Sigma in the user's axes has

        (Sigma_11 - Sigma_22) / 2 = sinh(k) cos(2 w)        Sigma_12 = sinh(k) sin(2 w).
        """
        sigma = self.smith.plain(self._sigma(coef))
        x, y = 0.5 * (sigma["cov11"].exp() - sigma["cov22"].exp()), sigma["cov12"]
        squared = x * x + y * y + _NEARLY_ROUND
        elongation = (squared**0.5 + (squared + 1) ** 0.5).log()
        angle = np.degrees(0.5) * x.apply_with(y, _direction(x.value, y.value, squared.value))
        return self.circular.plain(coef) | {"elongation": elongation, "angle": angle}

    def of_ellipse(self, smith: Array) -> Array:
        """The two coefficients from Smith's three along the last axis, whatever their size."""
        return np.stack([(smith[..., 0] - smith[..., 2]) / 2, smith[..., 1]], axis=-1)

    def special_cases(self) -> list[Dependence]:
        nested = [Anisotropic(case, self.frame) for case in self.circular.special_cases()]
        return [self.circular, *nested]

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        if isinstance(reduced, Anisotropic):
            inner = self.circular.embedding(reduced.circular)
            if inner is None or not np.allclose(self.frame, reduced.frame):
                return None
            return block_diag(inner[0], np.eye(2)), np.pad(inner[1], (0, 2))
        if (inner := self.circular.embedding(reduced)) is None:
            return None
        circle = self.smith.coefficients({"cov11": 1.0, "cov12": 0.0, "cov22": 1.0})
        return np.pad(inner[0], [(0, 2), (0, 0)]), np.append(inner[1], self.of_ellipse(circle))


def _direction(x: Array, y: Array, squared: Array) -> Derivatives:
    """Of atan2(y, x), given x^2 + y^2."""
    bend = 2 * x * y / squared**2
    return Derivatives.of(
        ("x", "y"),
        np.arctan2(y, x),
        {
            "x": -y / squared,
            "y": x / squared,
            ("x", "x"): bend,
            ("x", "y"): (y * y - x * x) / squared**2,
            ("y", "y"): -bend,
        },
    )
