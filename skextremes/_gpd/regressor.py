"""Generalised Pareto regression."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np

from .._base.causes import warn_irregular_shape, warn_no_maximum
from .._base.marginal import MarginalEstimator
from .._checks import check_number
from .._families.base import Family
from .._families.distribution import Distribution
from .._fitting.design import linear_terms
from .._fitting.layout import RESTARTS
from .._fitting.newton import Solution
from .._fitting.problem import Problem
from .._fitting.roles import check_enough, read_single_target
from .._fitting.state import Model
from .._fitting.vectors import as_floats, read_vector, read_weights
from .._typing import Array, Seed, TableLike, VectorLike
from .._warnings import warn
from .distribution import ExceedanceDistribution


class GPDRegressor(MarginalEstimator):
    """The generalised Pareto distribution of peaks over a threshold, with covariates.

    A peak exceeds y with probability ``(1 + shape (y - threshold) / scale) ** (-1 / shape)``. The
    shape has the GEV's sign, which is also that of SciPy's ``genpareto``.

    **Do not compare thresholds by** `score`, **AIC or** ``GridSearchCV``: each threshold describes
    different values. Use `MeanResidualLifeDisplay` and `ThresholdStabilityDisplay`.

    Parameters
    ----------
    scale, shape : None, "all", label, or list of labels or positions
        The columns of X that the log scale and the shape depend on; by default none.
    block : label or position, optional
        As in `GEVRegressor`.
    threshold : float, default=0.0
        y holds the peaks themselves. Rows at or below the threshold are left out, with a warning.
    n_years : float, optional
        The length of the record. Given it, the T-year level is exceeded once in T years on average,
        at a rate of peaks that is constant and taken as known. **Without it, return periods count
        exceedances, not years.**
    max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    rate_ : float
        Peaks per year; 1 without `n_years`.
    params_, param_names_, sandwich_cov_, naive_cov_, log_likelihood_, aic_, bic_, tic_
        As in `GEVRegressor`.
    converged_, n_iter_
        Likewise.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import GPDRegressor
    >>> peaks = 20 + np.random.default_rng(0).exponential(5, 120)
    >>> GPDRegressor(threshold=20, n_years=40).fit(None, peaks).rate_
    3.0
    """

    def __init__(
        self,
        scale: Any = None,
        shape: Any = None,
        *,
        block: Hashable | None = None,
        threshold: float = 0.0,
        n_years: float | None = None,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.scale = scale
        self.shape = shape
        self.block = block
        self.threshold = threshold
        self.n_years = n_years
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        # Columns that no parameter depends on are never read, and may hold anything.
        tags.input_tags.allow_nan = tags.input_tags.string = self.scale is self.shape is None
        return tags

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model to the peaks y. The arguments are those of `GEVRegressor.fit`."""
        self._start_fit()
        threshold = check_number("threshold", self.threshold)
        n_years = None if self.n_years is None else check_number("n_years", self.n_years, 0)
        weight = _exceedance_weights(y, sample_weight, threshold, "the fit")
        table, schema, sample = read_single_target(X, y, weight, None, self.block)
        check_enough(sample, 2)
        terms = [
            linear_terms(table, schema, sample, k, getattr(self, k)) for k in ("scale", "shape")
        ]
        scaling = np.array([threshold]), np.average(sample.y - threshold, 0, sample.weight)[None]
        problem = Problem(Model("gpd", {}, terms, *scaling, self.max_iter, self.tol), sample)
        self._keep_training(schema, sample)
        self.rate_ = self._rate = 1.0 if n_years is None else sample.total_weight / n_years
        self._period_unit = "exceedances" if n_years is None else "years"
        solution = _search(problem)
        self.converged_ = bool(solution.interior(problem.penalty)[0])
        self.n_iter_ = int(solution.n_iter[0])
        self._keep_fit(problem, *problem.estimate(solution.coef, self.converged_))
        if self.converged_:
            warn_irregular_shape(problem, solution.coef, "Try a lower threshold.")
        else:
            warn_no_maximum(problem, solution.coef, self.n_iter_, "Try a lower threshold.")
        return self

    def _wrap(self, family: Family, params: Sequence[Array]) -> Distribution:
        return ExceedanceDistribution(family, params, float(self._model.center[0]))

    def _likelihood_kind(self) -> str:
        return f"a likelihood of excesses over {self._model.center[0]:g}"

    def _log_unexceeded(self, exceedance: Array) -> Array:
        return -self._rate * exceedance

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> float:
        """As `GEVRegressor.score`, over the rows above the threshold.

        Scores at different thresholds cannot be compared.
        """
        self._check_fitted()
        purpose = "the score, which therefore cannot compare thresholds"
        return super().score(
            X, y, _exceedance_weights(y, sample_weight, self._model.center[0], purpose)
        )


def _exceedance_weights(
    y: VectorLike, sample_weight: VectorLike, threshold: float, purpose: str
) -> Any:
    """The weights, made zero at and below the threshold."""
    values = as_floats(read_vector(y, "y"), "y")
    below = (values <= threshold) & np.isfinite(values)
    if not below.any():
        return sample_weight
    if below.all():
        raise ValueError(
            f"y must exceed threshold={threshold:g}; its largest value is {values.max():g}."
        )
    warn(
        f"{below.sum()} of {len(below)} values of y are at or below threshold={threshold:g}, and "
        f"are left out of {purpose}."
    )
    weight = read_weights(sample_weight, len(below))
    return ~below * (1.0 if weight is None else weight)


def _search(problem: Problem) -> Solution:
    """From the exponential distribution, and then from other shapes if that ends on a bound."""
    fits = []
    for shape in RESTARTS:
        start = np.zeros((1, problem.layout.size))
        start[0, [0, problem.layout.intercepts["shape"]]] = np.log(1 - shape), shape
        fits.append(problem.series.solve(problem.penalty, start, np.arange(1)))
        if fits[-1].interior(problem.penalty)[0]:
            return fits[-1]
    return fits[0]
