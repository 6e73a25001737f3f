"""The read-only result of a fit: all that an estimator keeps, and all that a tool may know of it.

`Fit` is the base class, and `MarginalFit` is a fit of a single variable. `ModelFit`, in
`model_fit`, adds coefficients. `ResampledFit`, in `resampled`, has intervals without them.

This module also defines the floor that keeps `score` finite: no row scores less than the log of a
millionth of a Cauchy density fitted to the training y. That rule is this package's own. Without it,
one held-out value beyond a fitted bound would score minus infinity, and decide a search alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.limits import LIMITS, count_rows, hidden_beyond, read_limits
from .._data.observations import Observations, weighted_quantiles
from .._data.table import Schema, Table
from .._data.vectors import check_length, read_weights
from .._families.distribution import Distribution, log_likelihoods
from .._families.transformed import Transform
from .._model.scheme import Scheme
from .._review.doubt import Doubt
from .._saving import saved_as
from .._terms.term import Columns
from .._typing import Array, TableLike, VectorLike
from .._uncertainty.intervals import IntervalColumns
from .._uncertainty.multipliers import Spread
from .._warnings import warn
from ..exceptions import DoubtfulFitWarning

if TYPE_CHECKING:
    from .model_fit import ModelFit
    from .resampled import ResampledFit

#: The floor is this much below the Cauchy log density. That costs a row about 14, as a value 14
#: scales into the upper tail of a Gumbel distribution would.
LOG_SHARE = float(np.log(1e-6))
#: A confidence limit raises a warning if it lies beyond the record by this many times the record's
#: range. Nobody would design to such a level.
_VAST = 100.0
_QUARTILES = np.array([0.25, 0.5, 0.75])


@saved_as("cauchy")
class Cauchy(NamedTuple):
    """The density behind the score's floor, g(y) = width / (pi (width^2 + (y - center)^2))."""

    center: float
    width: float

    @classmethod
    def of(cls, y: Array, weight: Array | None) -> "Cauchy":
        """Return the density centred on the median of y, with half its quartile range as width.

        If the quartiles are equal, the width is half the whole range; and if y is constant, 1.
        """
        lower, median, upper = weighted_quantiles(y, weight, _QUARTILES)
        return cls(float(median), float((upper - lower) / 2 or np.ptp(y) / 2 or 1.0))

    def logpdf(self, y: Array) -> Array:
        return np.log(self.width / np.pi) - 2 * np.log(np.hypot(y - self.center, self.width))

    def cdf(self, y: Array) -> Array:
        return np.arctan2(self.width, self.center - y) / np.pi

    def sf(self, y: Array) -> Array:
        return np.arctan2(self.width, y - self.center) / np.pi

    def ppf(self, p: Array) -> Array:
        return self.center + self.width * np.tan(np.pi * (p - 0.5))


#: A function of the predicted distribution, the limits of y (2, rows) and the floor's `Cauchy`. It
#: returns an array with rows on the last axis. The distribution is NaN in rows without a fit.
MarginRule = Callable[[Distribution, Array, Cauchy], Array]

Criterion = Literal["aic", "bic", "tic"]
CovarianceKind = Literal["naive", "sandwich"]
_NO_INTERVALS = "its estimates are unreliable and have no intervals"


def why_only_tic(criterion: Criterion, has_related_rows: bool) -> str | None:
    """Give the reason, if there is one, why dependent rows rule out this criterion."""
    if criterion == "tic" or not has_related_rows:
        return None
    return "its blocks hold dependent rows, so the likelihood is not a full one. Use tic_"


class Space(NamedTuple):
    """The coordinates of a spatial model.

    Attributes
    ----------
    coords : list of int
        The positions in X of the columns of coordinates.
    metric : str
        The name of the distance between two places, such as "haversine".
    stations : dict of int to ndarray
        The coordinates of the training stations, by column position. A station may repeat.
    """

    coords: list[int]
    metric: str
    stations: Columns


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """What `fit` found: a predicted distribution for each column of y, and the rows it rests on.

    A tool asks a fit for what it needs, and does not test its class. Scores, residuals and most
    displays need only the distributions. A tool that needs more calls `with_coefficients`, which
    raises an error that names the estimator if there are none. Each subclass is saved by its
    fields.

    Attributes
    ----------
    schema : Schema
        The labels and roles of the columns of the training X.
    data : Observations
        The rows that were fitted.
    converged : bool
        Whether the search reached an interior maximum.
    n_iter : int
        The number of iterations that the search took.
    owner : str
        The class name of the estimator, for messages.
    n_jobs : int or None
        The estimator's current `n_jobs`.
    transform : Transform or None
        If the estimator is inside a TransformedTargetRegressor, the map from the user's y to the y
        of `data`. The fit then takes and returns values in the user's units.
    """

    schema: Schema
    data: Observations
    converged: bool
    n_iter: int
    owner: str = "model"
    n_jobs: int | None = None
    transform: Transform | None = None

    # What the fit describes

    def table(self, X: TableLike, n_rows: int = 1) -> Table:
        """Read X, with its columns addressed as at `fit`. None stands for `n_rows` empty rows."""
        return Table(X, n_rows).following(self.schema, self.owner)

    @property
    def scheme(self) -> Scheme:
        """How the values were observed, in the user's units."""
        return Scheme()

    @property
    def characteristics(self) -> list[str] | None:
        """The names of the columns of y; None if y has one dimension."""
        return None

    @property
    def covariates(self) -> list[int]:
        """The positions of the columns of X that the predictions depend on."""
        return []

    @property
    def random_columns(self) -> list[int]:
        """The positions of the columns of X whose labels have random effects."""
        return []

    @property
    def space(self) -> Space | None:
        """The model's coordinates; None unless it is a spatial model."""
        return None

    @property
    def is_integrated(self) -> bool:
        """Whether predictions average over the uncertainty of the parameters."""
        return False

    @property
    def has_importances(self) -> bool:
        """Whether its estimator may be asked for ``feature_importances_``."""
        return True

    @property
    def relative_cost(self) -> float:
        """Roughly, the time of this fit divided by that of a plain fit to as many rows."""
        return 1.0

    def attributes(self) -> dict[str, object]:
        """Return the fitted attributes that its estimator shows, by name."""
        return {"converged_": self.converged, "n_iter_": self.n_iter}

    def warn_if_unconverged(self, consequence: str = _NO_INTERVALS) -> None:
        """Warn if no maximum was reached. `consequence` is a clause that says what follows."""
        if not self.converged:
            warn(
                f"This {self.owner} did not reach a maximum, so {consequence}. The cause is in "
                "doubts_.",
                ConvergenceWarning,
            )

    # What only some fits can do

    def _refusal(self, needed: str, advice: str = "") -> TypeError:
        """Return the error for a tool that this fit cannot serve. `needed` follows "model must"."""
        return TypeError(f"model must {needed}; got a {self.owner}. {advice}".rstrip())

    def with_coefficients(self, advice: str = "") -> "ModelFit":
        """Return this fit as a `ModelFit`, or raise a TypeError that ends with `advice`."""
        raise self._refusal("describe one characteristic", advice)

    def resampled(self) -> "ResampledFit | None":
        """Return this fit if its intervals come from resampling its predictions, or else None."""
        return None

    def margin_fits(self, table: Table) -> list["ModelFit"]:
        """Return a fit of each column of y, which gives intervals at the rows of this table."""
        return [self.with_coefficients()]

    def through(self, transform: Transform) -> Self:
        """Return a view of the fit in the units that y had before this transform."""
        raise TypeError(
            f"A TransformedTargetRegressor must hold a model of one characteristic; got a "
            f"{self.owner}. Choose its margins instead, such as 'lognormal'."
        )

    def integrated(self, doubts: list[Doubt], n_jobs: int | None) -> tuple[Self, list[Doubt]]:
        """Return a copy whose predictions average over the coefficients, and any new doubts.

        `doubts` are those that the fit has raised so far.
        """
        raise self._refusal("have coefficients to integrate over")

    def covariance(self, kind: CovarianceKind) -> Array:
        """Return the covariance matrix of ``params_``."""
        raise AttributeError(f"This {self.owner} has no {kind}_cov_: it has no coefficients.")

    def why_no(self, criterion: Criterion) -> str | None:
        """Give the reason, if there is one, why this information criterion does not apply."""
        return "it has no coefficients to count"

    def criteria(self) -> dict[str, float]:
        """Return the information criteria by name, even those that `why_no` rules out."""
        return {}

    def why_untestable(self) -> str | None:
        """Give the reason, if there is one, why `likelihood_ratio_test` does not apply."""
        return "it does not maximise one likelihood"

    def likelihood_kind(self) -> str:
        """Name the likelihood. Two fits compare by their likelihoods only if the names agree."""
        raise self._refusal("maximise a likelihood", "Compare cross-validated scores.")

    def counted_rows(self) -> Observations:
        """Return the rows that the log-likelihood sums over, in the user's units."""
        return self.data

    def log_jacobian(self) -> float:
        """Return what to add to the log-likelihood of a transformed y, to undo the transform."""
        return 0.0

    # Predicting and scoring

    @abstractmethod
    def margin(self, table: Table, column: int = 0, strict: bool = True) -> Distribution:
        """Return the predicted distribution of one column of y. It is NaN in rows without a fit.

        Unless `strict`, as in scoring, a row that the model cannot predict is no error.
        """

    @abstractmethod
    def by_margin(self, X: TableLike, y: VectorLike, rule: MarginRule) -> Array:
        """Apply `rule` to each column of y, stacking the results on a last axis if several."""

    def of_rows(self) -> Self:
        """Return a view that predicts the value of a single row of y.

        That differs from the fit itself only where a year has many rows, as in a point process.
        """
        return self

    def as_modelled(self, X: TableLike, y: VectorLike) -> VectorLike:
        """Return y, censored wherever the model does not describe its values."""
        return y

    def as_scored(self, X: TableLike, y: VectorLike, level: Array | None = None) -> VectorLike:
        """Return y as a scorer is to judge it, which may itself censor it short of `level`.

        It differs from y only where the predicted distribution has no density short of a threshold.
        """
        return y

    def read_limits(self, X: TableLike, y: VectorLike) -> Array:
        """Return the lower and upper limits of y, with its columns in the order of `fit`."""
        return self.by_margin(X, y, lambda distribution, limits, cauchy: limits)

    def scored_weights(self, y: VectorLike, sample_weight: VectorLike) -> Array | None:
        """Return each row's weight in a score, which is zero if the model does not describe it."""
        weight = self.scheme.scored_weights(y, sample_weight)
        return None if weight is None else read_weights(weight, count_rows(y))

    def floored(self, log_density: Array, log_cauchy: Array) -> Array:
        """Return max(log f, log 1e-6 + log g), where a missing log f takes the floor.

        A fit without a maximum can put a spike on tied values, so it gets the floor alone.
        """
        return np.fmax(log_density if self.converged else np.nan, LOG_SHARE + log_cauchy)

    def log_score(self, distribution: Distribution, limits: Array, cauchy: Cauchy) -> Array:
        """Return each row's log-likelihood, raised to the floor. This is a `MarginRule`."""
        return self.floored(*(log_likelihoods(law, limits) for law in (distribution, cauchy)))

    def marginal_scores(self, X: TableLike, y: VectorLike) -> Array:
        """Return each row's `log_score`, summed over the columns of y."""
        scores = self.by_margin(X, self.as_modelled(X, y), self.log_score)
        return scores.reshape(len(scores), -1).sum(axis=1)

    def row_scores(self, X: TableLike, y: VectorLike, weight: Array | None) -> Array:
        """Return the score of each row, whose mean is the estimator's `score`."""
        return self.marginal_scores(X, y)


@dataclass(frozen=True, eq=False, kw_only=True)
class MarginalFit(Fit):
    """A fit of one variable. A subclass need give only `margin`, and need have no coefficients.

    `cauchy` sets the floor of the score. It is fitted to all the training rows, including those of
    sites that could not be fitted.
    """

    cauchy: Cauchy

    def with_coefficients(self, advice: str = "") -> "ModelFit":
        raise self._refusal("have coefficients", advice)

    def through(self, transform: Transform) -> Self:
        cauchy = Cauchy.of(transform.inverse(self.data.y), self.data.weight)
        return replace(self, transform=transform, cauchy=cauchy)

    def counted_rows(self) -> Observations:
        if self.transform is None:
            return self.data
        return replace(self.data, y=self.transform.inverse(self.data.y))

    def as_fitted(self, y: Array) -> Array:
        """Return values of the user's y in the units that the model was fitted in."""
        return y if self.transform is None else self.transform.forward(y)

    def spread(self, table: Table) -> Spread:
        """Return the predictors of these rows, with their errors."""
        raise self._refusal("give the errors of its predictions")

    def importances(self) -> Array:
        """Return the `feature_importances_`."""
        raise AttributeError(f"This {self.owner} has no feature_importances_.")

    def read_scored(self, X: TableLike, y: VectorLike) -> tuple[Table, Array]:
        """Read rows to be scored. Return X as a table, and the limits of y with shape (2, rows)."""
        limits = read_limits(y)
        table = self.table(X, limits.shape[1])
        check_length(limits[0], "y", table.n_rows)
        return table, limits

    def row_distribution(self, table: Table, limits: Array, strict: bool) -> Distribution:
        """Return the distribution that gives each row of y its likelihood."""
        law = self.of_rows().margin(table, strict=strict)
        return self.scheme.given_other_rows(law, table, limits)

    def by_margin(self, X: TableLike, y: VectorLike, rule: MarginRule) -> Array:
        table, limits = self.read_scored(X, y)
        return rule(self.row_distribution(table, limits, strict=False), limits, self.cauchy)

    def as_modelled(self, X: TableLike, y: VectorLike) -> VectorLike:
        if (threshold := self.scheme.threshold) is None:
            return y
        table, limits = self.read_scored(X, y)
        if (levels := self.scheme.read_thresholds(table)) is None:
            return y
        return dict(zip(LIMITS, hidden_beyond(limits, levels, threshold.minima), strict=True))

    def warn_of_levels(self, levels: Array) -> None:
        """Warn of levels that are negative though y never was, or that the scheme cannot support.

        The review in `fit` does not cover these, since it sees neither new rows nor long periods.
        """
        if (negative := levels < 0).any() and self.converged and self.counted_rows().y.min() >= 0:
            warn(
                f"{negative.sum()} of {levels.size} levels are negative (down to "
                f"{levels[negative].min():.3g}), though y never was. If y cannot be negative, read "
                "them as 0, or fit log(y).",
                DoubtfulFitWarning,
            )
        if self.converged:
            self.scheme.warn_of_levels(levels)

    def warn_of_limits(self, levels: IntervalColumns) -> None:
        """Warn of confidence limits that lie vastly beyond the record.

        Such a limit looks informative because it is finite, but is not. Infinite limits count too,
        except those of a profile, which has already warned of them.
        """
        y = self.counted_rows().y
        limits = np.concatenate([levels.lower, levels.upper])
        infinity = 0.0 if levels.method == "profile" else np.inf
        beyond = np.nan_to_num(np.maximum(y.min() - limits, limits - y.max()), posinf=infinity)
        if n_vast := np.count_nonzero(beyond > _VAST * np.ptp(y)):
            warn(
                f"{n_vast} of {limits.size} limits lie over {_VAST:g} times the record's range "
                f"beyond it, as far as {limits[beyond.argmax()]:.3g}. The record does not bound "
                "those levels under this model; one with fewer parameters may."
            )
