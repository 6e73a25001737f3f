"""The joint distribution of several characteristics, which are margins joined by a copula."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._checks import as_generator, check_choice
from .._data.roles import by_name, column_number
from .._families.distribution import Distribution, draw_shape, normal_scores
from .._saving import Versioned
from .._typing import Array, Frozen, Seed, VectorLike
from .elliptical import EllipticalCopula
from .interface import Copula

#: Beyond this normal score the tail probability underflows.
_LARGEST_SCORE = 37.0
#: A smaller chance comes from a score that was clipped, and stands for none at all.
_NO_CHANCE = 1e-290


class JointEvent(NamedTuple):
    """Which storms count as worse than some values.

    `kind` is an event of `Copula.probability`. If `given` holds the number of a column, the chance
    is that among the storms in which this column passes its value.
    """

    kind: str
    given: int | None

    @classmethod
    def read(cls, kind: str, given: str | int | None, names: list[str]) -> "JointEvent":
        """Check the user's two arguments."""
        check_choice("kind", kind, ("all", "any", "kendall"))
        if given is None:
            return cls(kind, None)
        if kind != "all" or len(names) < 2:
            raise ValueError(
                f"given needs kind='all' and a y of several columns; got kind={kind!r} and "
                f"{len(names)} column(s)."
            )
        return cls(kind, column_number(given, names, "given"))


class JointLaw(NamedTuple):
    """The margins and the copula of some rows, with the computations of `JointDistribution`.

    A row without a fit has NaN margins, which make its answers NaN. Its copula must still be valid,
    so that no computation raises an error.
    """

    margins: dict[str, Distribution]
    copula: Copula

    @property
    def n_rows(self) -> int:
        return len(next(iter(self.margins.values())))

    def each(self, method: Callable[[Distribution, Array], Array], y: VectorLike) -> Array:
        """Apply a method of each margin to its own column of y, and stack them on a last axis."""
        y = np.asarray(by_name(y, list(self.margins)), dtype=float)
        if y.shape[-1:] != (len(self.margins),):
            raise ValueError(
                f"y must have the {len(self.margins)} characteristics ({', '.join(self.margins)}) "
                f"on its last axis; got shape {y.shape}."
            )
        margins = enumerate(self.margins.values())
        return np.stack([method(margin, y[..., k]) for k, margin in margins], axis=-1)

    def scores(self, y: VectorLike) -> Array:
        """Return the normal scores of y, (..., rows, columns), clipped so that they are finite."""
        return np.clip(self.each(normal_scores, y), -_LARGEST_SCORE, _LARGEST_SCORE)

    def probability(self, event: str, y: VectorLike) -> Array:
        """Return the probability of an event of `Copula.probability`, whose limits are y."""
        scores = self.scores(y)
        rows = np.broadcast_to(np.arange(self.n_rows), scores.shape[:-1])
        known, result = ~np.isnan(scores).any(axis=-1), np.full(rows.shape, np.nan)
        if known.any():
            result[known] = self.copula.take(rows[known]).probability(event, scores[known])
        return result

    def chance(self, event: JointEvent, y: Array) -> Array:
        """Return the chance of a storm that counts as worse than y, or 0 if there can be none."""
        chance = self.probability(event.kind, y)
        chance[chance < _NO_CHANCE] = 0.0
        if event.given is None:
            return chance
        margin = list(self.margins.values())[event.given]
        with np.errstate(invalid="ignore"):
            return np.minimum(chance / margin.sf(y[..., event.given]), 1.0)

    def from_tails(self, column: int, tail: Array, is_lower: Array) -> Array:
        """Turn `Tails` (..., rows) into values of one column, in the user's units."""
        margin = list(self.margins.values())[column]
        return np.where(is_lower, margin.ppf(tail), margin.isf(tail))

    def from_scores(self, scores: Array) -> Array:
        """Turn normal scores (..., rows, columns) into values in the user's units."""
        tail, columns = special.ndtr(-np.abs(scores)), range(len(self.margins))
        return np.stack([self.from_tails(k, tail[..., k], scores[..., k] < 0) for k in columns], -1)

    def logpdf(self, y: VectorLike) -> Array:
        with np.errstate(all="ignore"):
            copula = self.copula.log_density(np.nan_to_num(self.scores(y)))
        return self.each(lambda margin, own: margin.logpdf(own), y).sum(axis=-1) + copula

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw storms in the user's units, (*shape, columns)."""
        (tail, is_lower), columns = self.copula.draw(shape, rng), range(len(self.margins))
        return np.stack([self.from_tails(k, tail[..., k], is_lower[..., k]) for k in columns], -1)

    def conditional(self, target: int, given: dict[int, Array], q: Array) -> Array:
        """Return quantiles (rows, len(q)) of one column, given values of others by their number."""
        margins = list(self.margins.values())
        scores = np.column_stack([normal_scores(margins[k], v) for k, v in given.items()])
        if np.isinf(scores).any():
            raise ValueError("given must lie within the support of each characteristic.")
        copula = self.copula.take(np.broadcast_to(np.arange(self.n_rows), len(scores)))
        tail, is_lower = copula.conditional_quantiles(target, list(given), scores, q)
        return self.from_tails(target, tail.T, is_lower.T).T


class JointDistribution(Versioned):
    """The joint distribution of several characteristics in each row.

    The ``predict_distribution`` of a `~skextremes.KernelWeightedCopula` or a
    `~skextremes.JointTail` returns it, and ``len`` gives the number of rows. `logpdf`, `cdf`, `sf`
    and `rvs` describe the characteristics together, while `ppf`, `isf` and `mean` describe each
    margin alone. In an array, the characteristics lie along the last axis, in the order of
    ``margins``.

    Read more in the :doc:`user guide </storms>`.

    Attributes
    ----------
    margins : dict of str to `Distribution`
        The marginal distribution of each characteristic, under its name.
    params : dict of str to ndarray of shape (n_rows,)
        The value of each parameter in each row, under the names in the estimator's
        ``param_names_``.

    Examples
    --------
    >>> from skextremes import KernelWeightedCopula
    >>> from skextremes.datasets import make_storms
    >>> X, y = make_storms(n_sites=4, random_state=0)
    >>> model = KernelWeightedCopula(site="station", block="year").fit(X, y)
    >>> joint = model.predict_distribution(X[:1])
    >>> list(joint.margins)
    ['volume', 'duration', 'peak']
    >>> joint.sf({"volume": 80, "duration": 12, "peak": 10}).round(2)
    array([0.12])
    """

    margins: dict[str, Distribution]
    params: dict[str, Array]

    def __init__(self, law: JointLaw, params: dict[str, Array]) -> None:
        self.margins, self._copula = law
        self.params = params

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_df" in state:  # Formats 1 to 3 hold the two arrays of an elliptical copula.
            self._copula = EllipticalCopula(vars(self).pop("_correlation"), vars(self).pop("_df"))

    @property
    def _law(self) -> JointLaw:
        return JointLaw(self.margins, self._copula)

    def __len__(self) -> int:
        return self._law.n_rows

    def __repr__(self) -> str:
        return f"<joint distribution of {', '.join(self.margins)}, {len(self)} rows>"

    def logpdf(self, y: VectorLike) -> Array:
        """Compute the logarithm of the joint density.

        Parameters
        ----------
        y : dataframe, dict or array-like of shape (..., n_characteristics)
            The storms, with their characteristics by name or along the last axis. The other axes
            broadcast against the rows.

        Returns
        -------
        log_density : ndarray of shape (..., n_rows)
            The log density of each storm, which is minus infinity outside the support.
        """
        return self._law.logpdf(y)

    def cdf(self, y: VectorLike) -> Array:
        """Compute the joint distribution function.

        Parameters
        ----------
        y : dataframe, dict or array-like of shape (..., n_characteristics)
            The storms, with their characteristics by name or along the last axis. The other axes
            broadcast against the rows.

        Returns
        -------
        probability : ndarray of shape (..., n_rows)
            The probability that no characteristic exceeds its value in ``y``.
        """
        return self._law.probability("below", y)

    def sf(self, y: VectorLike) -> Array:
        """Compute the joint probability of exceedance.

        With more than one characteristic this is not ``1 - cdf(y)``, which is the probability that
        any of them exceeds its value.

        Parameters
        ----------
        y : dataframe, dict or array-like of shape (..., n_characteristics)
            The storms, with their characteristics by name or along the last axis. The other axes
            broadcast against the rows.

        Returns
        -------
        probability : ndarray of shape (..., n_rows)
            The probability that every characteristic exceeds its value in ``y``.
        """
        return self._law.probability("all", y)

    def ppf(self, q: VectorLike) -> Array:
        """Compute the quantiles of each margin.

        Parameters
        ----------
        q : float or array-like
            The probabilities, from 0 to 1, which broadcast against the rows on their last axis.

        Returns
        -------
        quantiles : ndarray of shape (..., n_rows, n_characteristics)
            The value that each characteristic does not exceed with probability ``q``.
        """
        return np.stack([margin.ppf(q) for margin in self.margins.values()], axis=-1)

    def isf(self, q: VectorLike) -> Array:
        """Compute the values that each margin exceeds with given probabilities.

        Parameters
        ----------
        q : float or array-like
            The probabilities, from 0 to 1, which broadcast against the rows on their last axis.

        Returns
        -------
        levels : ndarray of shape (..., n_rows, n_characteristics)
            The value that each characteristic exceeds with probability ``q``.
        """
        return np.stack([margin.isf(q) for margin in self.margins.values()], axis=-1)

    def mean(self) -> Array:
        """Compute the mean of each margin.

        Returns
        -------
        mean : ndarray of shape (n_rows, n_characteristics)
            The means, which are infinite where a tail is too heavy.
        """
        return np.stack([margin.mean() for margin in self.margins.values()], axis=-1)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Draw independent random storms.

        Parameters
        ----------
        size : int or tuple of int, default=None
            The shape of the draws. As in SciPy it must end with the number of rows, as in
            ``(100, n_rows)``, unless there is only one row. None draws once for each row.
        random_state : int, Generator or RandomState, default=None
            The seed for the draws. Pass an int for the same result at every call.

        Returns
        -------
        draws : ndarray of shape (..., n_characteristics)
            The storms. The leading axes are ``size``, or (n_rows,) if that is None.
        """
        return self._law.draw(draw_shape(len(self), size), as_generator(random_state))

    def to_scipy(self) -> dict[str, Frozen]:
        """Convert each margin to a frozen SciPy distribution.

        The copula is left out, since SciPy has no joint form of it.

        Returns
        -------
        margins : dict of str to frozen distribution of ``scipy.stats``
            The margin of each characteristic, under its name.
        """
        return {name: margin.to_scipy() for name, margin in self.margins.items()}
