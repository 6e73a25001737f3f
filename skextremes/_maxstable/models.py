"""The six dependence models, and geometric anisotropy for any isotropic one.

Each model gives a dependence variable t at a lag h. For the Hüsler-Reiss law t is log a, and for
the others it is 1 - rho; see `bivariate.py`. The extremal-t law has a second, its degrees of
freedom.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from .._families.derivatives import Derivatives, Jet
from .._typing import Array
from .bivariate import Bivariate, ExtremalGaussian, ExtremalStudent, GaussianPair, HuslerReiss
from .correlation import CORRELATIONS, SMOOTHEST_POWER
from .dependence import RANGE, Coefficient, Dependence, log_distance, smoothness_up_to

#: At this variance the geometric Gaussian model is Brown-Resnick for all practical purposes.
LARGEST_SIGMA2 = 100.0
#: At this variance no extremal coefficient passes 1.02, so all places are as good as equal.
_LEAST_SIGMA2 = 1e-3
#: The degrees of freedom of the extremal-t model. At the most it too is as good as Brown-Resnick.
#: At the least, no extremal coefficient passes 1.53, and a storm is almost flat wherever it falls.
LARGEST_DF, _LEAST_DF = 100.0, 0.1
#: The search starts from these degrees of freedom, near those of most published fits.
_FIRST_DF = 4.0
#: A nugget of 1 would leave the range and the smoothness without any effect.
_LARGEST_NUGGET = 0.999
#: The values that the scan tries. They span the whole range of the extremal coefficient of far
#: places, which sigma2 sets, and that of near places, which the nugget sets.
_SIGMA2_SCAN = (0.3, 1, 2.5, 5, 10, 25, LARGEST_SIGMA2)
_NUGGET_SCAN = (0.0, 0.25, 0.5, 0.75, 0.92)
_SCALED_NUGGET_SCAN = (0.0, 0.2, 0.8, 2.0, 4.5, 9.0)
#: A network whose width is below this share of its length lies on a line, but for rounding.
_ON_A_LINE = 1e-9
#: The bound on the inverse tanh of Smith's correlation: axes in a ratio of about 3,000 to 1.
_THINNEST = 8.0
#: The bound on both coefficients of `Anisotropic`: axes of about 400 to 1, in the model's frame.
_THINNEST_ELLIPSE = 6.0
#: Keeps the direction of an exact circle, which has none, from dividing by zero.
_NEARLY_ROUND = 1e-20

_ELLIPSE = [
    Coefficient("elongation", (0.0,), -_THINNEST_ELLIPSE, _THINNEST_ELLIPSE),
    Coefficient("angle", (0.0,), -_THINNEST_ELLIPSE, _THINNEST_ELLIPSE, logged=False),
]


def canonical_frame(points: Array) -> Array:
    """Return the matrix that takes a network, and any linear image of it, to the same points.

    The points (places, 2) are multiplied by it on the right. It gives them unit covariance, puts
    the furthest point on the first axis, and puts the point furthest from that axis on its positive
    side. For points on one line it is the identity.
    """
    centered = points - points.mean(axis=0)
    _, spreads, axes = np.linalg.svd(centered / np.sqrt(len(points)), full_matrices=False)
    if len(points) < 3 or spreads[1] < _ON_A_LINE * spreads[0]:
        return np.eye(2)
    whitening = axes.T / spreads
    white = centered @ whitening
    furthest = white[np.linalg.norm(white, axis=1).argmax()]
    cos, sin = furthest / np.linalg.norm(furthest)
    across = white @ [-sin, cos]
    side = np.sign(across[np.abs(across).argmax()])
    return whitening @ [[cos, -side * sin], [sin, side * cos]]


class Smith(Dependence):
    """Smith's model: a^2 = h' Sigma^-1 h.

    An anisotropic model works on the lags h @ `frame`, so that its starts, bounds and maximum do
    not depend on the user's axes. Its three coefficients describe Sigma in that frame: the first
    log variance, the inverse tanh of the correlation, and the second log variance.
    """

    name, bivariate = "smith", HuslerReiss()

    def __init__(self, isotropic: bool, frame: Array | None = None) -> None:
        self.directional = not isotropic
        self.frame = np.eye(2) if frame is None else frame
        first, last = (
            Coefficient(name, (0.0,), 2 * RANGE.lower, 2 * RANGE.upper, power=2)
            for name in ("cov11", "cov22")
        )
        middle = Coefficient("cov12", (0.0,), -_THINNEST, _THINNEST, logged=False, power=2)
        super().__init__([first] if isotropic else [first, middle, last], {})

    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        if not self.directional:
            return [log_distance(lags) - 0.5 * coef["cov11"]]
        # With r = tanh(c), (e^2 - 2 r e n + n^2) / (1 - r^2) = (e cosh c - n sinh c)^2 + n^2.
        e, n = self.turned(lags).T
        per_e, per_n, c = (-0.5 * coef["cov11"]).exp(), (-0.5 * coef["cov22"]).exp(), coef["cov12"]
        of_e, of_n = per_e * c.cosh(), per_n * -c.sinh()
        a_squared = (of_e.value * e + of_n.value * n) ** 2 + (per_n.value * n) ** 2
        # Multiplied out, a^2 is linear in e^2, e n and n^2, so the derivatives of all pairs are
        # one product of matrices. For a thin ellipse that form would lose digits of a^2 itself.
        products = np.array([e * e, e * n, n * n])
        factors = of_e.squared(), 2 * of_e * of_n, of_n.squared() + per_n.squared()
        gradient = np.concatenate([factor.gradient for factor in factors], axis=-1) @ products
        hessian = np.concatenate([factor.hessian for factor in factors], axis=-1) @ products
        return [Jet(a_squared, gradient, hessian).log_of_root()]

    def special_cases(self) -> list[Dependence]:
        return [Smith(isotropic=True)] if self.directional else []

    def plain(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """Return log cov11, cov12 and log cov22, in the user's axes."""
        if not self.directional:
            return coef
        log_cov11, c, log_cov22 = coef["cov11"], coef["cov12"], coef["cov22"]
        # In the frame Sigma = L L', so in the user's axes it is M M' with M = frame'^-1 L.
        # L has the rows (first, 0) and second (tanh c, 1 / cosh c).
        first, second = (0.5 * log_cov11).exp(), (0.5 * log_cov22).exp()
        (m11, m12), (m21, m22) = (
            (first * left + second * c.tanh() * right, second / c.cosh() * right)
            for left, right in np.linalg.inv(self.frame).T.tolist()
        )
        return {
            "cov11": (m11 * m11 + m12 * m12).log(),
            "cov12": m11 * m21 + m12 * m22,
            "cov22": (m21 * m21 + m22 * m22).log(),
        }

    def _in_frame(self, sigma: Array) -> Array:
        """Return the coefficients for a matrix Sigma that is given in the user's axes."""
        turned = self.frame.T @ sigma @ self.frame
        return _smith_coefficients(turned[0, 0], turned[0, 1], turned[1, 1])

    def coefficients(self, values: dict[str, float]) -> Array:
        off = values["cov12"]
        return self._in_frame(np.array([[values["cov11"], off], [off, values["cov22"]]]))

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        if reduced.name != self.name or reduced.directional > self.directional:
            return None
        if self.directional and not reduced.directional:
            return np.array([[1.0], [0.0], [1.0]]), self._in_frame(np.eye(2))
        return super().embedding(reduced) if np.allclose(self.frame, reduced.frame) else None


def _smith_coefficients(cov11: Array, cov12: Array, cov22: Array) -> Array:
    """Return Smith's coefficients, (..., 3), for the entries of Sigma in the model's frame."""
    correlation = np.clip(cov12 / np.sqrt(cov11 * cov22), -np.tanh(_THINNEST), np.tanh(_THINNEST))
    return np.stack([np.log(cov11), np.arctanh(correlation), np.log(cov22)], axis=-1)


def smith_ellipses(angle: Array, elongation: Array, log_size: Array) -> Array:
    """Return Smith's three coefficients, (ellipses, 3), for ellipses in the model's frame.

    Sigma is exp(2 log_size) R diag(1, elongation^-2) R', where R rotates by the angle. So
    `log_size` and `angle` are the log length and the direction of the long axis.
    """
    cos, sin, narrow = np.cos(angle), np.sin(angle), elongation**-2.0
    covariance = cos**2 + narrow * sin**2, (1 - narrow) * cos * sin, sin**2 + narrow * cos**2
    return _smith_coefficients(*covariance) + log_size[:, None] * [2, 0, 2]


class PowerVariogram(Dependence):
    """The Brown-Resnick model: a^2 = 2 (h / range)^smoothness."""

    name, bivariate = "brown-resnick", HuslerReiss()

    def __init__(self, smoothness: float | None = None) -> None:
        super().__init__([RANGE, smoothness_up_to(SMOOTHEST_POWER)], {"smoothness": smoothness})

    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        return [0.5 * (np.log(2) + coef["smoothness"].exp() * (log_distance(lags) - coef["range"]))]

    def special_cases(self) -> list[Dependence]:
        """Return the isotropic Smith model, which has the smoothness 2, if smoothness is free."""
        return [] if self.fixed else [PowerVariogram(smoothness=SMOOTHEST_POWER)]


class Correlated(Dependence):
    """Schlather's model: t = 1 - (1 - nugget) rho(h), for a correlation function rho.

    A subclass lists in `leading` any further coefficients, which come before the range.
    """

    name = "schlather"
    bivariate: Bivariate = ExtremalGaussian()
    correlation: str
    leading: tuple[Coefficient, ...] = ()
    nugget = Coefficient("nugget", _NUGGET_SCAN, 0.0, _LARGEST_NUGGET, logged=False)

    def __init__(self, correlation: str, **fixed: float | None) -> None:
        self.correlation, self.oscillates = correlation, correlation == "bessel"
        self.given = fixed
        self.gap, smoothest = CORRELATIONS[correlation]
        super().__init__([*self.leading, RANGE, smoothness_up_to(smoothest), self.nugget], fixed)

    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        gap = self.gap(log_distance(lags) - coef["range"], coef["smoothness"].exp())
        return [gap if self.fixed.get("nugget") == 0 else gap + coef["nugget"] * (1 - gap)]

    def special_cases(self) -> list[Dependence]:
        """Return the model without a nugget, if the nugget is free."""
        if "nugget" in self.fixed:
            return []
        return [type(self)(self.correlation, **self.given | {"nugget": 0.0})]


class GaussianCopula(Correlated):
    """The Gaussian copula whose correlation is (1 - nugget) rho(h)."""

    name, bivariate = "gaussian-copula", GaussianPair()


class _TowardBrownResnick(Correlated):
    """A model in which near places depend on k (1 - rho), for its one `leading` parameter k.

    The likelihood has a ridge along which k and the range grow together, toward the Brown-Resnick
    model. Two coefficients are chosen to stay constant along it. One is the log of
    range / k^(1/index), where 1 - rho grows as h^index near zero. The other, if the nugget is free,
    is the nugget times k. This choice is our own. It eases the search, and changes neither the
    maximum nor what is reported.
    """

    nugget = Coefficient("nugget", _SCALED_NUGGET_SCAN, 0.0, LARGEST_SIGMA2, logged=False)

    def _reciprocal_index(self, log_smoothness: Jet) -> Jet | float:
        """Return 1 / index, for the smoothness s.

        The index is s for the powered exponential, 2 min(s, 1) for the Matérn, and otherwise 2.
        """
        if self.correlation == "powered-exponential":
            return (-log_smoothness).exp()
        if self.correlation == "matern":
            # (1 + s^-4)^(1/4) is max(1 / s, 1) with its corner rounded, for Newton's method.
            return 0.5 * (1 + (-4 * log_smoothness).exp()) ** 0.25
        return 0.5

    def plain(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """Recover the log range and the nugget. A nugget of 1 or more is returned as NaN."""
        log_k, reciprocal = coef[self.leading[0].name], self._reciprocal_index(coef["smoothness"])
        plain = {**coef, "range": coef["range"] + log_k * reciprocal}
        if "nugget" not in self.fixed:
            share = coef["nugget"] * (-log_k).exp()
            plain["nugget"] = share + np.where(share.value < 1, 0.0, np.nan)
        return plain

    def coefficients(self, values: dict[str, float]) -> Array:
        scaled = values["nugget"] * values[self.leading[0].name]
        coef = super().coefficients(values | {"nugget": scaled})
        j = [c.name for c in self.free].index("range")
        # `reported` adds log(k) / index to the log range, so that is taken off here.
        coef[j] -= self.reported(coef[:, None])[j].value[0] - coef[j]
        return coef

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        # A fixed nugget times a free k is not linear in the coefficients.
        curved = "nugget" not in self.fixed and reduced.fixed.get("nugget", 0) != 0
        return None if curved else super().embedding(reduced)


class Geometric(_TowardBrownResnick):
    """The geometric Gaussian model: a^2 = 2 sigma2 (1 - (1 - nugget) rho(h))."""

    name, bivariate = "geometric-gaussian", HuslerReiss()
    leading = (
        Coefficient(
            "sigma2", tuple(np.log(_SIGMA2_SCAN)), np.log(_LEAST_SIGMA2), np.log(LARGEST_SIGMA2)
        ),
    )

    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        (gap,) = super().formula(lags, self.plain(coef))
        return [0.5 * (np.log(2) + coef["sigma2"] + gap.log())]


class Student(_TowardBrownResnick):
    """The extremal-t model: t = 1 - (1 - nugget) rho(h), with `df` degrees of freedom."""

    name, bivariate = "extremal-t", ExtremalStudent()
    leading = (
        Coefficient(
            "df", (np.log(_FIRST_DF),), np.log(_LEAST_DF), np.log(LARGEST_DF), in_surrogate=False
        ),
    )

    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        return [*super().formula(lags, self.plain(coef)), coef["df"]]

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        """Schlather's model is the case of one degree of freedom, with the same coefficients."""
        if type(reduced) is Correlated:
            reduced = Student(reduced.correlation, df=1.0, **reduced.given)
        return super().embedding(reduced)


MODELS: dict[str, Callable[..., Dependence]] = {
    m.name: m for m in (Smith, PowerVariogram, Correlated, Geometric, Student, GaussianCopula)
}
#: The public estimator of each model, for messages.
ESTIMATOR_NAMES = {
    Smith.name: "MaxStableSmith",
    PowerVariogram.name: "BrownResnick",
    Geometric.name: "GeometricGaussian",
    Correlated.name: "Schlather",
    Student.name: "ExtremalT",
    GaussianCopula.name: "SpatialGaussianCopula",
}


class Anisotropic(Dependence):
    """The isotropic model `circular` at the distance d, where d^2 = h' Sigma^-1 h and |Sigma| = 1.

    That d is the a of a `Smith` model, so it is computed by one, whose frame is scaled to preserve
    areas. Two coefficients follow those of `circular`: half the log ratio of Sigma's variances in
    the frame, and the inverse tanh of its correlation. They are reported as an elongation and an
    angle, but unlike those they stay smooth where the ellipse becomes a circle.
    """

    directional = True
    circular: Dependence

    def __init__(self, circular: Dependence, frame: Array) -> None:
        self.circular, self.frame = circular, frame / np.sqrt(abs(np.linalg.det(frame)))
        self.smith = Smith(isotropic=False, frame=self.frame)
        self.name, self.bivariate = circular.name, circular.bivariate
        self.oscillates, self.correlation = circular.oscillates, circular.correlation
        self.fixed, self.free = circular.fixed, circular.free + _ELLIPSE

    def _sigma(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """Return Smith's coefficients for Sigma.

        With the correlation tanh c, |Sigma| = 1 makes the product of the variances cosh^2 c.
        """
        half_ratio, c = coef["elongation"], coef["angle"]
        mean = c.cosh().log()
        return {"cov11": mean + half_ratio, "cov12": c, "cov22": mean - half_ratio}

    def formula(self, lags: Array, coef: dict[str, Jet]) -> list[Jet]:
        """Evaluate `circular` with the range divided by d / |h|, which is how each lag stretches.

        That is exact because an isotropic model depends only on distance over range.
        """
        stretch = self.smith.formula(lags, self._sigma(coef))[0] - log_distance(lags)
        return self.circular.formula(lags, coef | {"range": coef["range"] - stretch})

    def plain(self, coef: dict[str, Jet]) -> dict[str, Jet]:
        """Add the log elongation k and the angle w, in degrees, to the parameters of `circular`.

        They follow from Sigma in the user's axes, which has

            (Sigma_11 - Sigma_22) / 2 = sinh(k) cos(2 w)        Sigma_12 = sinh(k) sin(2 w).
        """
        sigma = self.smith.plain(self._sigma(coef))
        x, y = 0.5 * (sigma["cov11"].exp() - sigma["cov22"].exp()), sigma["cov12"]
        squared = x * x + y * y + _NEARLY_ROUND
        elongation = (squared**0.5 + (squared + 1) ** 0.5).log()
        angle = np.degrees(0.5) * x.apply_with(y, _direction(x.value, y.value, squared.value))
        return self.circular.plain(coef) | {"elongation": elongation, "angle": angle}

    def special_cases(self) -> list[Dependence]:
        nested = [Anisotropic(case, self.frame) for case in self.circular.special_cases()]
        return [self.circular, *nested]

    def embedding(self, reduced: Dependence) -> tuple[Array, Array] | None:
        if reduced.circular is not None:
            inner = self.circular.embedding(reduced.circular)
            if inner is None or not np.allclose(self.frame, reduced.frame):
                return None
            return block_diag(inner[0], np.eye(2)), np.pad(inner[1], (0, 2))
        if (inner := self.circular.embedding(reduced)) is None:
            return None
        circle = self.smith.coefficients({"cov11": 1.0, "cov12": 0.0, "cov22": 1.0})
        return np.pad(inner[0], [(0, 2), (0, 0)]), np.append(inner[1], without_size(circle))


def without_size(smith: Array) -> Array:
    """Turn Smith's coefficients (..., 3) into the two of an `Anisotropic` model's ellipse."""
    return np.stack([(smith[..., 0] - smith[..., 2]) / 2, smith[..., 1]], axis=-1)


def _direction(x: Array, y: Array, squared: Array) -> Derivatives:
    """Return atan2(y, x) with its derivatives, given `squared` = x^2 + y^2."""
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
