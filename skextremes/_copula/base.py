"""The questions that every model of a y with several columns answers."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._base.estimator import ExtremeEstimator, fit_of, make_request
from .._checks import check_count, check_number
from .._data.roles import read_given
from .._data.vectors import check_length
from .._families.distribution import Distribution
from .._typing import Array, Seed, TableLike, VectorLike
from .._uncertainty.intervals import by_characteristic, row_table
from .joint import JointDistribution, JointEvent
from .joint_fit import JointFit

J = TypeVar("J", bound=JointFit)


class JointEstimator(ExtremeEstimator[J]):
    """An estimator whose y has a row for each storm, and a column for each characteristic."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def log_density(self, X: TableLike, y: TableLike) -> Array:
        """Compute the joint log density of each storm under the fit at its place.

        Unlike `score`, it has no floor, so it is minus infinity outside the support.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.
        y : dataframe or array-like of shape (n_rows, n_characteristics)
            The characteristics of the storm in each row. Columns are matched to those of `fit` by
            name if they have names, and otherwise by position.

        Returns
        -------
        log_density : ndarray of shape (n_rows,)
            The log density of each storm, or NaN at a place without a fit.
        """
        law, values = fit_of(self).read_scored(X, y)
        return law.logpdf(values)

    def predict_distribution(self, X: TableLike) -> Distribution | JointDistribution:
        """Return the joint distribution of the characteristics at each place.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.

        Returns
        -------
        distribution : `~skextremes.results.JointDistribution`
            One object that holds the distributions of all the rows. If the ``y`` of `fit` had one
            dimension, it is a `~skextremes.results.Distribution`.
        """
        fit = fit_of(self)
        joint = fit.distribution(fit.table(X))
        return joint.margins["y"] if fit.characteristics is None else joint

    def predict(self, X: TableLike, return_period: float | None = None) -> Array:
        """Predict the return level of each characteristic at each place.

        Each level comes from that characteristic's own margin, so together they are not a storm
        with this return period. A period of 2 storms gives the medians.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.
        return_period : float, default=None
            The return period T. The level is exceeded on average once in T years, or without
            ``n_years`` once in T storms. None takes the estimator's own ``return_period``.

        Returns
        -------
        levels : ndarray of shape (n_rows, n_characteristics)
            The return levels, or NaN at a place without a fit. If the ``y`` of `fit` had one
            dimension, the shape is (n_rows,).
        """
        fit = fit_of(self)
        table, period = fit.table(X), self.return_period if return_period is None else return_period
        periods = fit.scheme.check_periods("return_period", check_number("return_period", period))
        return fit.shaped(fit.distribution(table).isf(fit.scheme.exceedance(periods, table)[:, 0]))

    def sample(self, X: TableLike, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw random storms at each place.

        The characteristics of one storm depend on each other through the copula. Different places
        and samples are independent.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.
        n_samples : int, default=1
            The number of storms for each row.
        random_state : int, Generator or RandomState, default=None
            The seed for the draws. None uses the estimator's own ``random_state``.

        Returns
        -------
        samples : ndarray of shape (n_rows, n_characteristics, n_samples)
            The storms, in the units of ``y``. If the ``y`` of `fit` had one dimension, there is no
            axis of characteristics.
        """
        fit = fit_of(self)
        joint = fit.distribution(fit.table(X))
        size = check_count("n_samples", n_samples), len(joint)
        return np.moveaxis(fit.shaped(joint.rvs(size, self._seed(random_state))), 0, -1)

    def joint_return_period(
        self, X: TableLike, y: TableLike, kind: str = "all", *, given: str | int | None = None
    ) -> Array:
        """Compute the return period of a storm from all its characteristics together.

        `skextremes.return_period` adds confidence intervals.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.
        y : dataframe or array-like of shape (n_rows, n_characteristics)
            The characteristics of a storm for each row of ``X``. A single storm is judged at every
            place, and at a single place any number of storms may be given. Columns are matched to
            those of `fit` by name if they have names, and otherwise by position.
        kind : {"all", "any", "kendall"}, default="all"
            Which other storms count as at least as severe.

            - ``"all"``: those in which every characteristic is greater.
            - ``"any"``: those in which at least one characteristic is greater.
            - ``"kendall"``: those at which the joint distribution function is higher.

            The first two are accurate to about 0.1%, and the last to about 2%.
        given : str or int, default=None
            A characteristic, by its name or its position in ``y``, for a conditional period. Among
            the storms in which that one is greater, all the others are too in one of so many.

        Returns
        -------
        periods : ndarray of shape (n_rows,)
            The mean time in years from one storm that is as severe to the next. Without
            ``n_years`` it counts storms, which are years only if ``y`` held one a year. A
            conditional period always counts the storms that meet its condition.
        """
        fit = fit_of(self)
        event, table = JointEvent.read(kind, given, fit.names), fit.table(X)
        values, coef = fit.read_asked(y, "y", event), fit.row_coefficients(table)
        if 1 not in (len(values), len(coef)):
            check_length(values, "y", len(coef))
        rate = fit.scheme.per_period(table)[0] if given is None else 1.0
        with np.errstate(divide="ignore"):
            return 1 / (rate * fit.law(coef).chance(event, values))

    def conditional_quantile(
        self, X: TableLike, target: str | int, given: TableLike, q: VectorLike = 0.5
    ) -> Array:
        """Compute quantiles of one characteristic, given the values of others.

        It answers questions such as how long a storm of a given volume lasts.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.
        target : str or int
            The characteristic whose quantiles are wanted, by its name or its position in ``y``.
        given : dict or dataframe
            The values of some or all of the other characteristics, keyed by name or position. Each
            is one number, or one for each row of ``X``. If ``X`` has one row, any number of values
            may be given.
        q : float or array-like of float, default=0.5
            The probabilities of the quantiles, between 0 and 1. The default gives the median.

        Returns
        -------
        quantiles : ndarray of shape (n_rows,) or (n_rows, len(q))
            The quantiles, in the units of the target. There is a second axis if ``q`` is a
            sequence.
        """
        fit = fit_of(self)
        law = fit.law(fit.row_coefficients(fit.table(X)))
        levels = np.array([check_number("q", p, 0, 1) for p in np.ravel(q)])
        wanted, known = read_given(target, given, list(law.margins), law.n_rows)
        quantiles = law.conditional(wanted, known, levels)
        fit.warn_of_values({**known, wanted: quantiles})
        return quantiles.reshape(-1, *np.shape(q))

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
        """Estimate the return levels of each characteristic, with confidence intervals.

        Each level comes from that characteristic's own margin. The intervals do not allow for the
        bias of borrowing from sites that differ.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The places, gauged or not, of which only the coordinates are needed. A model without
            coordinates takes None.
        periods : float or array-like of float
            The return periods, such as ``[10, 100]``. They count years, or without ``n_years``
            storms, which are years only if ``y`` held one a year.
        confidence : float, default=0.95
            The confidence level of the intervals, between 0 and 1.
        method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
            How the intervals are computed. See :doc:`/intervals`.

            - ``"auto"`` is ``"profile"`` for a `JointTail`, and ``"delta"`` for the copula.
            - ``"profile"`` gives profile-likelihood intervals, which are slower.
            - ``"delta"`` takes the values of the level at the delta-method limits of the
              coefficients. The intervals keep its skew, and are wider where blocks are few.
            - ``"jackknife"`` fits the model again without each block in turn, and uses Student's t.
            - ``"bootstrap"`` takes percentiles over fits to resamples of whole blocks.
        n_resamples : int, default=999
            The number of bootstrap resamples, at least 20. Other methods do not use it.
        random_state : int, Generator or RandomState, default=None
            The seed for the bootstrap. None uses the estimator's own ``random_state``.
        progress : bool, default=False
            Whether to show a progress bar of the profiles or refits, in the terminal or the
            notebook.

        Returns
        -------
        levels : DataFrame
            A row for each row of ``X``, each characteristic and each period, under the index of
            ``X``, with the columns

            - ``characteristic``: its name, unless the ``y`` of `fit` had one dimension;
            - ``period``: the return period;
            - ``estimate``, ``se``: the return level and its standard error;
            - ``lower``, ``upper``: the confidence limits;
            - ``method``: the method that gave them.
        """
        fit = fit_of(self)
        table, checked = fit.table(X), fit.scheme.check_periods("periods", periods)
        request = make_request(self, confidence, method, n_resamples, random_state, progress)
        levels, source = fit.level_columns(table, checked, request)
        tables = [row_table(table, "period", periods, columns, source) for columns in levels]
        return by_characteristic(fit.characteristics, tables, table.n_rows)
