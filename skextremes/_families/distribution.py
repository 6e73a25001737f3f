"""The vectorised predictive distribution."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .._checks import as_generator, show
from .._saving.versioned import Versioned
from .._typing import Array, Frozen, Seed, VectorLike
from .base import Family

#: One of a family's methods of a value or a probability, and of its parameters.
FamilyMethod = Callable[[Array, Sequence[Array]], Array]


class Distribution(Versioned):
    """One distribution per row, as returned by ``predict_distribution``.

    Arguments broadcast against the rows as in SciPy, so ``cdf(y)`` pairs values with rows and
    ``cdf(grid[:, None])`` evaluates every row on a grid. Rows without a fit give NaN.

    Attributes
    ----------
    family : str
        Name of the family.
    minima : bool
        Whether this is a distribution of minima. That of ``-y`` is then the family's, with the
        location negated; but a family of positive values describes y itself.
    """

    family: str
    minima: bool

    def __init__(self, family: Family, params: Sequence[Array], minima: bool = False) -> None:
        self.family = family.name
        self.minima = minima
        self._family = family
        self._sign = -1.0 if minima else 1.0
        self._params = self._with_signed_location(params)

    def _with_signed_location(self, params: Sequence[Array]) -> list[Array]:
        """From those of y to the family's, or back."""
        sign = self._sign if self._family.units[0] == "position" else 1.0
        return [sign * params[0], *params[1:]]

    @property
    def params(self) -> dict[str, Array]:
        """Each parameter's value in each row, in the units of y."""
        values = self._with_signed_location(self._params)
        fixed = {k: np.full(len(self), v) for k, v in self._family.constants().items()}
        return dict(zip(self._family.parameters, values, strict=True)) | fixed

    def __len__(self) -> int:
        return len(self._params[0])

    def __repr__(self) -> str:
        return f"<{self.family} distribution{' of minima' * self.minima}, {len(self)} rows>"

    def __skextremes_plug_in__(self) -> "Distribution":
        return self

    def _at_value(self, function: FamilyMethod, y: VectorLike) -> Array:
        with np.errstate(all="ignore"):
            return function(self._sign * np.asarray(y, dtype=float), self._params)

    def _at_probability(self, function: FamilyMethod, q: VectorLike) -> Array:
        with np.errstate(all="ignore"):
            return self._sign * function(check_probabilities(q), self._params)

    def logpdf(self, y: VectorLike) -> Array:
        """Log density; ``-inf`` outside the support."""
        return self._at_value(self._family.logpdf, y)

    def cdf(self, y: VectorLike) -> Array:
        """Probability of a value no greater than y."""
        return self._at_value(self._family.sf if self.minima else self._family.cdf, y)

    def sf(self, y: VectorLike) -> Array:
        """Probability of a value greater than y, accurate far into the tail."""
        return self._at_value(self._family.cdf if self.minima else self._family.sf, y)

    def ppf(self, q: VectorLike) -> Array:
        """Quantile: the inverse of ``cdf``."""
        return self._at_probability(self._family.isf if self.minima else self._family.ppf, q)

    def isf(self, q: VectorLike) -> Array:
        """The value exceeded with probability q: the inverse of ``sf``."""
        return self._at_probability(self._family.ppf if self.minima else self._family.isf, q)

    def mean(self) -> Array:
        """Mean; infinite where the tail is too heavy, as from a shape of 1 in the GEV."""
        with np.errstate(all="ignore"):
            return self._sign * self._family.mean(self._params)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Independent draws. As in SciPy, `size` is the whole shape, with the rows last."""
        uniform = as_generator(random_state).uniform(
            np.finfo(float).tiny, 1, draw_shape(len(self), size)
        )
        return self.isf(uniform)

    def to_scipy(self) -> Frozen:
        """The same distributions as one frozen ``scipy.stats`` object."""
        family = self._family
        return (family.negative_to_scipy if self.minima else family.to_scipy)(self._params)


def plug_in(distribution: Distribution) -> Distribution:
    """The distribution at the estimate, which is what diagnostics judge."""
    return distribution.__skextremes_plug_in__()


def check_probabilities(q: VectorLike) -> Array:
    q = np.asarray(q, dtype=float)
    outside = (q < 0) | (q > 1)
    if outside.any():
        raise ValueError(f"q must be a probability in [0, 1]; got {show(q[outside].flat[0])}.")
    return q


def probability_between(
    cdf: Callable[[Array], Array], sf: Callable[[Array], Array], lower: Array, upper: Array
) -> Array:
    """F(upper) - F(lower), from the upper tail where both lie in it, so that no digits are lost."""
    up_to_lower = cdf(lower) if (lower > -np.inf).any() else np.zeros(1)
    chance = cdf(upper) - up_to_lower
    if (high := up_to_lower > 0.5).any():
        chance = np.where(high, sf(lower) - sf(upper), chance)
    return chance


class HasProbabilities(Protocol):
    def logpdf(self, y: Array) -> Array: ...

    def cdf(self, y: Array) -> Array: ...

    def sf(self, y: Array) -> Array: ...


def log_likelihoods(law: HasProbabilities, limits: Array) -> Array:
    """The log density of each exact value, and the log probability of each censored one."""
    lower, upper = limits
    if (exact := lower == upper).all():
        return law.logpdf(lower)
    with np.errstate(divide="ignore"):
        chance = np.maximum(probability_between(law.cdf, law.sf, lower, upper), 0.0)
        return np.where(exact, law.logpdf(np.where(exact, lower, np.nan)), np.log(chance))


def draw_shape(n_rows: int, size: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """The shape of the draws that `size` asks for, from a distribution of so many rows."""
    shape = (n_rows,) if size is None else tuple(np.atleast_1d(size))
    if n_rows not in (1, *shape[-1:]):
        raise ValueError(
            f"size must end with the number of rows, as in size=(100, {n_rows}); got {show(size)}."
        )
    return shape
