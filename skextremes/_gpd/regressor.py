"""Generalised Pareto regression."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.effects import AdditiveEstimator
from .._base.one_site import fit_one_site
from .._base.predictive import PredictiveEstimator
from .._base.trials import Training
from .._checks import check_flag, check_number
from .._data.limits import has_limits
from .._data.roles import check_enough, read_single_target
from .._families.gpd import GPD
from .._model.model import Model
from .._model.rows import RowObjective
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._terms.additive import read_terms
from .._terms.random import RandomTerm
from .._terms.reader import TermReader
from .._typing import Covariates, Seed, TableLike, VectorLike
from .counting import count_peaks
from .exceedances import Threshold, exceedance_weights, threshold_on_an_edge
from .fit import PeaksFit
from .rates import (
    boolean_factors,
    categorical_factors,
    check_n_years,
    with_unseen_levels,
)
from .remedies import further_thresholds, other_covariates
from .review import review_peaks


class GPDRegressor(PredictiveEstimator[PeaksFit], AdditiveEstimator[PeaksFit]):
    """The generalised Pareto distribution of peaks over a threshold, with covariates.

    A peak exceeds y with probability ``(1 + shape (y - threshold) / scale) ** (-1 / shape)``. The
    shape has the GEV's sign, which is also that of SciPy's ``genpareto``.

    **Do not compare thresholds by** `score`, **AIC or** ``GridSearchCV``: each threshold describes
    different values. Use `MeanResidualLifeDisplay` and `ThresholdStabilityDisplay`.

    Parameters
    ----------
    scale, shape : None, "all", label, term, or list of labels, positions and terms
        What the log scale and the shape depend on, as in `GEVRegressor`; by default nothing.
    block : label or position, optional
        As in `GEVRegressor`.
    threshold : float, default=0.0
        y holds the peaks themselves. Rows at or below the threshold are left out, with a warning.
        A censored row that reaches above it is taken as a peak. If y is rounded by `censor`, a
        threshold within a step is raised to that step's end, with a warning.
    n_years : float, or dict or Series of one per site, optional
        The length of the record. Given it, the T-year level is exceeded once in T years on average.
        **Without it, return periods count exceedances, not years.** Each level of a categorical
        or boolean covariate has its own rate of peaks, its count over `n_years`, and intervals
        include the rate's error. So has each level of a `Random` term, and an unseen one has their
        typical rate. The rate does not follow a numeric covariate, as that of
        `PointProcessRegressor` does, and ``doubts_`` says so. A dict is keyed by the labels in one
        column of X, as `peaks_over_threshold` gives it; each of those sites has its own rate,
        whether or not the column is a covariate. Categories that divide time, such as eras, need
        the dict too.
    minima : bool, default=False
        Fit low peaks: the deficits ``threshold - y`` have that distribution, and a return level is
        undercut. "Above" and "below" then change places throughout.
    predictive, max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    rate_ : float or dict
        Peaks per year, of all groups together; 1 without `n_years`, and a dict by site if that is.
    params_, param_names_, sandwich_cov_, naive_cov_, log_likelihood_, aic_, bic_, tic_
        As in `GEVRegressor`.
    edf_, smoothing_, converged_, n_iter_, doubts_
        Likewise.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import GPDRegressor
    >>> peaks = 20 + np.random.default_rng(0).exponential(5, 120)
    >>> GPDRegressor(threshold=20, n_years=40).fit(None, peaks).rate_
    3.0
    """

    rate_: float | dict[Hashable, float]

    _last_resort = (
        "Do not rely on its rare levels. Choose the threshold anew, with threshold_stability."
    )

    def __init__(
        self,
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        block: Hashable | None = None,
        threshold: float = 0.0,
        n_years: float | Mapping[Any, float] | None = None,
        minima: bool = False,
        predictive: str = "plug-in",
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
        self.minima = minima
        self.predictive = predictive
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = not self.minima
        # Columns that no parameter depends on are never read, and may hold anything.
        tags.input_tags.allow_nan = tags.input_tags.string = self.scale is self.shape is None
        return tags

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model to the peaks y. The arguments are those of `GEVRegressor.fit`."""
        return self._fit_and_review(X, y, sample_weight)

    def _fit(self, training: Training) -> tuple[PeaksFit, list[Doubt]]:
        check_flag("minima", self.minima)
        threshold = Threshold(_check_threshold(self.threshold), bool(self.minima))
        n_years = check_n_years(self.n_years)
        X, y, sample_weight = training.arguments
        if has_limits(y):
            threshold = threshold_on_an_edge(y, threshold)
        weight = exceedance_weights(y, sample_weight, threshold, "the fit")
        support = (-np.inf, threshold.level) if self.minima else (threshold.level, np.inf)
        table, schema, data = read_single_target(X, y, weight, None, self.block, support)
        check_enough(data, len(GPD.parameters))
        reader = TermReader(table, schema, data)
        terms = list(read_terms(reader, self._specs()).values())
        # For minima the mean excess is negative, and such a unit marks a model of them.
        data, mean_excess = reader.data, np.average(data.y - threshold.level, weights=data.weight)
        scaling = np.array([threshold.level]), np.array([mean_excess])
        model = Model(GPD.name, {}, terms, *scaling, self.max_iter, self.tol)
        objective = RowObjective(replace(model, censored=data.limits is not None), data)

        factors = categorical_factors(terms, data) | boolean_factors(table, terms)
        counted = count_peaks(table, schema, data, factors, n_years)
        sizes, objective, failure = fit_one_site(schema, objective)
        random = [term.columns[0] for term in model.all_terms if isinstance(term, RandomTerm)]
        rates = None if counted.rates is None else with_unseen_levels(counted.rates, random)
        fit = PeaksFit(**vars(sizes), rates=rates)
        reviewed = review_peaks(fit, objective, counted.grouping, self._specs())
        return fit, failure + counted.doubts + reviewed

    def _specs(self) -> dict[str, Covariates]:
        return {"scale": self.scale, "shape": self.shape}

    def _keep(self, fit: PeaksFit) -> None:
        super()._keep(fit)
        by_site = None if fit.rates is None else fit.rates.by_site
        self.rate_ = fit.rate if by_site is None else dict(by_site)

    def _censoring(self, fit: PeaksFit) -> None:
        """None is tried: it would make peaks of any values of y that are under the threshold."""

    def _changes(self, fit: PeaksFit, doubts: list[Doubt]) -> list[Change]:
        thresholds = further_thresholds(fit.data.y, fit.threshold.sign)
        return other_covariates(fit, self._specs(), doubts) + thresholds

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> float:
        """As `GEVRegressor.score`, over the rows above the threshold.

        Scores at different thresholds cannot be compared.
        """
        return super().score(X, y, sample_weight)


def _check_threshold(threshold: float) -> float:
    if np.ndim(threshold) or isinstance(threshold, Mapping | str):
        raise ValueError(
            f"threshold must be one number; got a {type(threshold).__name__}. Where it varies in "
            "time or by site, use PointProcessRegressor; or fit y less its threshold with "
            "threshold=0, and add it to the levels."
        )
    return check_number("threshold", threshold)
