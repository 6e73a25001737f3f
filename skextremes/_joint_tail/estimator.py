"""The joint tail of two variables."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._base.estimator import Solved, fit_of, make_request
from .._base.fit import Cauchy
from .._base.trends import years_of
from .._base.trials import Training
from .._checks import check_choice, check_number, listing, show
from .._copula.base import JointEstimator
from .._copula.events import plain_rates, review_years, why_not_years
from .._data.observations import Observations, weighted_quantiles
from .._data.roles import by_name, read_characteristics, read_training
from .._data.table import Schema
from .._data.vectors import as_floats
from .._data.years import RowYears
from .._review.doubt import Change, Doubt
from .._typing import Array, Seed, TableLike, VectorLike
from .._uncertainty.intervals import summary_table
from .fit import ANYWHERE, JointTailFit
from .laws import LAWS
from .likelihood import CensoredLikelihood, TailRows
from .review import explain_tail_failure, quantile_change, review_joint_tail

#: The probability of the default thresholds, as in Coles (2001), section 8.3.
_USUAL_QUANTILE = np.array(0.95)
#: A GPD has two parameters, and needs more exceedances than that.
_FEWEST_TO_FIT = 3


class _PairProblem(NamedTuple):
    """Two columns and their thresholds, as the estimator has read them.

    `years` holds each row's year, if the table shows it.
    """

    years: RowYears | None
    schema: Schema
    data: Observations
    columns: list[str]
    thresholds: Array
    rows: TailRows
    n_years: float | None


class JointTail(JointEstimator[JointTailFit]):
    r"""The joint tail of two variables, such as waves and surge, by censored likelihood.

    Use it for the chance that two hazards are extreme at once. Each column of ``y`` has a
    generalised Pareto tail over its threshold, and its own recorded values below. The law that
    joins them is fitted to the tails alone: of a value below its threshold it uses only that fact.
    So the many ordinary rows cannot pull it away from the extremes, as they do a copula of all the
    values.

    It needs some hundreds of rows or more, each an independent event. For joint lows, negate the
    columns.

    Read more in the :doc:`user guide </compound-events>`.

    Parameters
    ----------
    dependence : {"logistic", "husler-reiss", "gaussian"}, default="logistic"
        The law of the joint tail. Under the first two, the chance that one variable is extreme when
        the other is stays the same however rare the level. Under the Gaussian law it falls to 0,
        and the dependence may be negative. A record often fits all three alike though they differ
        far beyond it, and ``doubts_`` then gives their range.
    thresholds : pair of floats, dict or Series, default=None
        The threshold of each column of ``y``, in order or by name. None takes their 95% quantiles.
    n_years : float, default=None
        The length of the record in years. With it, return periods count years. **With None, they
        count rows of y**, and come with a warning if the record shows several a year.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Rows of one block may depend on each other, and intervals and tests then allow for
        that dependence. None makes every row its own block.
    return_period : float, default=2
        The return period of the level that `predict` gives, unless the call names another. It does
        not change the fit. Set it so that tools which call ``predict(X)``, such as
        ``cross_val_predict``, ``partial_dependence`` and scikit-learn's scorers, work on that
        level.
    max_iter : int, default=100
        The largest number of Newton iterations in one search for the maximum.
    tol : float, default=1e-8
        The tolerance of the search. It has converged when a further Newton step would raise the
        log-likelihood by less than ``tol / 2``.
    n_jobs : int, default=None
        The number of threads for intervals. None means one, and -1 means one for each processor.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals and for `sample`, unless the call gives its own. Pass an
        int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (5,)
        The scale and the shape of each column's tail, and then the dependence. For the logistic law
        that is alpha, which runs from 0 for equal values to 1 for independent ones. For the
        Hüsler-Reiss law it is 2 / a, which runs from infinity to 0; and for the Gaussian law it is
        the correlation.
    param_names_ : ndarray of str of shape (5,)
        The name of each entry of ``params_``, such as ``scale[wave]`` and ``dependence``.
    thresholds_ : ndarray of shape (2,)
        The thresholds that were used.
    naive_cov_ : ndarray of shape (5, 5)
        The covariance of ``params_`` if all rows are independent: the inverse of the observed
        information.
    sandwich_cov_ : ndarray of shape (5, 5)
        The robust covariance of ``params_``, which allows for dependence between the rows of a
        block. Report this one when blocks hold several rows.
    log_likelihood_ : float
        The censored log-likelihood at the estimate. It compares laws over the same thresholds.
    aic_ : float
        Akaike's information criterion, ``-2 * log_likelihood_ + 10``. Lower is better. It raises an
        AttributeError if blocks hold several rows or weighted ones.
    bic_ : float
        The Bayesian information criterion, ``-2 * log_likelihood_ + 5 * log(n)``, where ``n`` is
        the number of rows that pass a threshold. It raises an AttributeError wherever ``aic_``
        does.
    tic_ : float
        Takeuchi's information criterion, which takes the place of AIC when the rows of a block
        depend on each other. Lower is better.
    converged_ : bool
        Whether the estimate is an interior maximum of the likelihood. If it is not, standard errors
        and intervals are NaN, and ``doubts_`` gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    return_period : Joint and conditional periods, with intervals.
    KernelWeightedCopula : A model of all the values, for short records and any number of columns.
    skextremes.preprocessing.peaks_over_threshold : Make a table of events from two raw series.
    skextremes.plotting.JointReturnDisplay : Plot the curves of equal joint period.

    Notes
    -----
    Over its threshold :math:`u`, each column has the distribution function

    .. math::

        F(y) = 1 - \lambda \left(1 + \xi \frac{y - u}{\sigma}\right)^{-1/\xi},

    where :math:`\lambda` is its number of exceedances over :math:`n + 1`. A value at or below
    :math:`u` is censored, with :math:`F = 1 - \lambda`. A row adds the logarithm of the copula,
    differentiated in each value that exceeds, and the log densities of those values.

    References
    ----------
    Coles (2001), section 8.3, and Bortot, Coles and Tawn (2000). The
    :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import JointTail, return_period
    >>> rng = np.random.default_rng(0)
    >>> storm = rng.gumbel(size=3000)
    >>> y = storm[:, None] + rng.normal(0, 0.3, (3000, 2))
    >>> model = JointTail("husler-reiss", n_years=30).fit(None, y)
    >>> return_period(model, None, [8, 8]).round()
        y0   y1  estimate  lower  upper   method
    0  8.0  8.0      43.0   12.0  187.0  profile
    """

    thresholds_: Array

    def __init__(
        self,
        dependence: str = "logistic",
        *,
        thresholds: VectorLike | Mapping[Any, float] = None,
        n_years: float | None = None,
        block: Hashable | None = None,
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.dependence = dependence
        self.thresholds = thresholds
        self.n_years = n_years
        self.block = block
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        # No column of X but the block is read, so the others may hold anything.
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def fit(self, X: TableLike, y: TableLike, sample_weight: VectorLike = None) -> Self:
        """Fit the two tails and their dependence, and check the fit against its data.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The training table, with a row for each event. The model takes no covariates. It reads
            any ``block`` from it, and any years, to check for a trend.
        y : dataframe or array-like of shape (n_rows, 2)
            The two variables in every event, extreme or not. They take the names of the columns, or
            ``y0`` and ``y1`` for an array. Missing and censored values are not allowed.
        sample_weight : array-like of shape (n_rows,), default=None
            The frequency of each row: a weight of 2 counts the row twice, and 0 leaves it out. None
            gives every row a weight of 1.

        Returns
        -------
        self : object
            The fitted estimator.

        Warns
        -----
        DoubtfulFitWarning
            If there is any reason to distrust the fit. The reasons are kept in ``doubts_``.
        """
        return self._fit_and_warn(X, y, sample_weight)

    def _read(self, training: Training) -> _PairProblem:
        check_choice("dependence", self.dependence, LAWS)
        n_years = None if self.n_years is None else check_number("n_years", self.n_years, 0)
        X, y, sample_weight = training.arguments
        values, columns = read_characteristics(y, "JointTail")
        if columns is None or len(columns) != 2:
            got = "one" if values.shape[1] == 1 else f"{values.shape[1]}: {listing(columns or [])}"
            other = "GPDRegressor" if values.shape[1] == 1 else "KernelWeightedCopula"
            raise ValueError(
                f"y must have two columns, as JointTail describes a pair; got {got}. Choose a "
                f"pair, or use {other}."
            )
        _, schema, data = read_training(X, values, sample_weight, None, self.block, columns)
        thresholds = _read_thresholds(self.thresholds, data, columns)
        rows = TailRows.of(data, thresholds)
        counts = np.maximum(rows.n_passing, rows.passes.sum(axis=1))
        for name, threshold, count in zip(columns, thresholds, counts, strict=True):
            if count < _FEWEST_TO_FIT:
                raise ValueError(
                    f"Too few exceedances: column {name!r} of y must have at least "
                    f"{_FEWEST_TO_FIT} values above its threshold, {threshold:g}; got {count:g} in "
                    f"{len(data.y)} sample{'s' * (len(data.y) > 1)}. Pass lower thresholds, or for "
                    "a short record use KernelWeightedCopula."
                )
        years = years_of(schema, training)
        return _PairProblem(years, schema, data, columns, thresholds, rows, n_years)

    def _maximize(self, problem: _PairProblem) -> Solved[JointTailFit]:
        years, schema, data, columns, thresholds, rows, n_years = problem
        likelihood = CensoredLikelihood(LAWS[self.dependence], rows, (self.max_iter, self.tol))
        solution = likelihood.solve(likelihood.start())
        is_interior = bool(solution.interior(likelihood.penalty)[0])
        failure = explain_tail_failure(likelihood, solution, is_interior, columns)
        rate = None if n_years is None else np.array([data.total_weight / n_years])
        fit = JointTailFit(
            schema=schema,
            data=data,
            converged=failure is None,
            n_iter=int(solution.n_iter[0]),
            estimate=likelihood.estimate(solution.coef, failure is None, data),
            cauchys=[Cauchy.of(column, data.weight) for column in data.y.T],
            rates=None if rate is None else plain_rates(rate, np.zeros(1)),
            caveat=why_not_years(data, years) if rate is None else None,
            columns=columns,
            law_name=self.dependence,
            thresholds=thresholds,
            limits=likelihood.limits,
        )
        return Solved(fit, likelihood, [] if failure is None else [failure])

    def _review(self, problem: _PairProblem, solved: Solved[JointTailFit]) -> list[Doubt]:
        fit, years = solved.fit, problem.years
        n_years = None if problem.n_years is None else np.array([problem.n_years])
        return review_years(fit, years, n_years) + review_joint_tail(fit, years)

    def _changes(self, fit: JointTailFit, doubts: list[Doubt]) -> list[Change]:
        share = float(fit.rows.share.min())
        return [quantile_change(fit.data, each) for each in (share / 2, min(2 * share, 0.5))]

    def score(self, X: TableLike, y: TableLike, sample_weight: VectorLike = None) -> float:
        """Return the mean log-likelihood per row, for which higher is better.

        This is not R². Use it to choose the law. A value below its threshold is censored in the
        copula, so two laws over the same thresholds differ only by how they fit the tail.

        Such a value also scores its density in a histogram of the training values, which makes the
        score that of a whole density. So it compares with any other model's. But **a comparison of
        thresholds, or with a copula, is then decided by the ordinary rows**, and says little of the
        tail.

        The score is always finite. A row scores at least the logarithm of 1e-6 times a product of
        Cauchy densities, one for each column, centred on the median of its training values and with
        half their interquartile range as its width. A fit that did not converge scores that floor
        in every row.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            A row for each row of ``y``. No column is needed.
        y : dataframe or array-like of shape (n_rows, 2)
            The two values in each row. Columns are matched to those of `fit` by name if they have
            names, and otherwise by position.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row in the mean. None gives all rows the same weight.

        Returns
        -------
        score : float
            The weighted mean of the rows' log-likelihoods.
        """
        return super().score(X, y, sample_weight)

    def summary(
        self,
        confidence: float = 0.95,
        method: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Tabulate the parameters, with standard errors and confidence intervals.

        Parameters
        ----------
        confidence : float, default=0.95
            The confidence level of the intervals, between 0 and 1.
        method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
            How the intervals are computed. See :doc:`/intervals`.

            - ``"auto"`` is ``"profile"`` for this estimator.
            - ``"profile"`` gives profile-likelihood intervals, which follow its skew.
            - ``"delta"`` takes the values of the parameter at the delta-method limits of the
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
        summary : DataFrame
            A row for each parameter, with the columns

            - ``estimate``: the value in ``params_``;
            - ``naive_se``, ``sandwich_se``: the standard errors from ``naive_cov_`` and
              ``sandwich_cov_``;
            - ``lower``, ``upper``: the confidence limits;
            - ``method``: the method that gave them.
        """
        fit = fit_of(self)
        request = make_request(self, confidence, method, n_resamples, random_state, progress)
        intervals = fit.intervals(ANYWHERE, fit.estimate, fit.parameter_quantities(), request)
        fit.warn_if_unconverged()
        columns = intervals.columns(with_limits=fit.converged)
        return summary_table(self.param_names_, fit.estimate, intervals, columns, np.arange(0))


def _read_thresholds(given: object, data: Observations, columns: list[str]) -> Array:
    """Check the argument `thresholds`, and return one for each of the two columns."""
    if given is None:
        return np.array([weighted_quantiles(y, data.weight, _USUAL_QUANTILE) for y in data.y.T])
    levels = as_floats(np.atleast_1d(by_name(given, columns, "thresholds")), "thresholds")
    if levels.shape != (2,) or not np.isfinite(levels).all():
        raise ValueError(
            f"thresholds must be two finite numbers in the units of y, for {listing(columns)}; got "
            f"{show(given)}."
        )
    return levels.copy()
