"""The public members of an estimator that gives each row of X one univariate distribution."""

from dataclasses import replace
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from .._checks import check_count
from .._families.distribution import Distribution, log_likelihoods
from .._families.transformed import Transform
from .._typing import Array, Seed, TableLike, VectorLike
from .._uncertainty.tables import row_table, summary_table
from .estimator import ExtremeEstimator, fit_of
from .marginal_fit import MarginalFit

M = TypeVar("M", bound=MarginalFit)

#: Above this many parameters times rows per site, profiles would take over some seconds.
_SUMMARY_PROFILE_WORK = 1_000_000
#: A level below the median may well be negative, and is no cause for a warning.
_MEDIAN_PERIOD = 2


class MarginalEstimator(ExtremeEstimator[M]):
    """All of them follow from its `MarginalFit`."""

    def __skextremes_through__(self, transform: Transform) -> Self:
        """A copy whose predictions and levels are in the units that y had before this transform."""
        other: Self = object.__new__(type(self))
        vars(other).update(vars(self), _result=self._result.through(transform))
        return other

    def predict_distribution(self, X: TableLike) -> Distribution:
        """The distribution of each row.

        Returns
        -------
        Distribution
            With ``params, logpdf, cdf, sf, ppf, isf, mean, rvs`` and ``to_scipy()``.
        """
        fit = fit_of(self)
        return fit.distribution(fit.read_rows(fit.table(X)))

    def predict(self, X: TableLike, return_period: float = 2) -> Array:
        """The return level of each row; by default the median.

        Parameters
        ----------
        X : table or None
        return_period : float, default=2
            The level is exceeded (for minima, undercut) with probability ``1 / return_period``.
        """
        fit = fit_of(self)
        table = fit.table(X)
        distribution = fit.distribution(fit.read_rows(table))
        if np.ndim(return_period):
            raise ValueError(
                f"return_period must be one number; got {return_period!r}. return_level takes many."
            )
        probability = fit.row_exceedance(table, "return_period", return_period)
        levels = (distribution.ppf if distribution.minima else distribution.isf)(probability)
        if return_period >= _MEDIAN_PERIOD:
            fit.warn_of_levels(levels)
        return levels

    def log_density(self, X: TableLike, y: VectorLike) -> Array:
        """The log density of each row, without the floor of `score`; ``-inf`` outside the support.

        A censored row gives the logarithm of its probability.
        """
        fit = fit_of(self)
        table, limits = fit.read_scored(X, fit.as_modelled(X, y))
        return log_likelihoods(fit.of_rows().distribution(fit.read_rows(table)), limits)

    def sample(self, X: TableLike, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Independent draws from each row's distribution, of shape (n_rows, n_samples)."""
        distribution = self.predict_distribution(X)
        size = check_count("n_samples", n_samples), len(distribution)
        return distribution.rvs(size, self._seed(random_state)).T

    def return_level(
        self,
        X: TableLike,
        periods: VectorLike,
        confidence: float = 0.95,
        method: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Return levels with confidence intervals.

        Parameters
        ----------
        X : table or None
        periods : float or sequence of float
            Return periods, such as ``[10, 100]``.
        confidence : float, default=0.95
        method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
            "auto" is the method that covers in simulation; the ``method`` column names it. The
            jackknife and the bootstrap take whole blocks.
        n_resamples : int, default=999
            For the bootstrap.
        random_state : int, Generator or None
            For the bootstrap; None uses the estimator's.
        progress : bool, default=False
            Show a bar of the profiles or refits, on standard error or in the notebook.

        Returns
        -------
        DataFrame
            A row per row of X and period, on the index of X, with columns ``period, estimate,
            se, lower, upper, method``.
        """
        fit = fit_of(self)
        table, checked = fit.table(X), fit.check_periods("periods", periods)
        request = self._request(confidence, method, n_resamples, random_state, progress)
        rows, group, source = fit.distinct_rows(table)
        local, rows = fit.at_levels(rows)
        columns = fit.in_units(local.level_columns(rows, group, checked, request))
        levels = columns.estimate.reshape(-1, len(checked))
        fit.warn_of_levels(levels[:, checked >= _MEDIAN_PERIOD])
        return row_table(table, "period", periods, columns, source)

    def summary(
        self,
        confidence: float = 0.95,
        method: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """The parameters with both standard errors and confidence intervals.

        The arguments are those of `return_level`. For very large fits "auto" is "delta".

        Returns
        -------
        DataFrame
            Indexed by parameter, with columns ``estimate, naive_se, sandwich_se, lower, upper,
            method``.
        """
        fit = fit_of(self)
        request = self._request(confidence, method, n_resamples, random_state, progress)
        intervals = fit.intervals(fit.parameters().quantities(), request)
        large = len(self.params_) * len(fit.data.y) / fit.data.n_sites > _SUMMARY_PROFILE_WORK
        if large and method == "auto" and intervals.default_method == "profile":
            intervals = replace(intervals, request=replace(request, method="delta"))
        columns = fit.interval_columns(intervals)
        return summary_table(
            self.param_names_, fit.estimate, intervals, columns, fit.without_error()
        )
