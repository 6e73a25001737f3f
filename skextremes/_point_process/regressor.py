"""Point-process regression."""

from collections.abc import Hashable
from typing import Self

import numpy as np

from .._base.effects import term_effect
from .._base.estimator import Solved
from .._base.marginal import MarginalEstimator
from .._base.model_fit import ModelFit
from .._base.one_site import Problem, fit_one_site
from .._base.review import fewer_covariates
from .._base.trials import Training
from .._checks import check_flag, check_number
from .._data.limits import exact_values
from .._data.roles import check_enough, read_single_target
from .._families.gev import GEV
from .._gpd.review import further_thresholds
from .._model.model import Model
from .._model.ridge import with_ridge
from .._model.scheme import Threshold
from .._review.doubt import Change, Doubt
from .._terms.additive import read_terms
from .._terms.reader import TermReader
from .._typing import Array, Covariates, Seed, TableLike, VectorLike
from .review import SeriesProblem, review_point_process, review_rows, too_few_peaks
from .scheme import PointProcess, apply_threshold


class PointProcessRegressor(MarginalEstimator[ModelFit]):
    r"""A point process of the peaks of a whole series, whose sizes and rate follow covariates.

    Use it for a daily or hourly series in which a trend or a season changes how often peaks come.
    It is fitted to every observation, above the threshold or not. Its parameters are those of the
    GEV distribution of the annual maximum, whatever the threshold, and a positive shape is a heavy
    tail.

    `predict`, `return_level`, `predict_distribution` and `sample` describe the maximum of a year in
    which one row's covariates held throughout. **With seasonal covariates that is not the annual
    level.** For that, call `design_life_level` on the rows of one year.

    Read more in the :doc:`user guide </point-process>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. ``"all"`` takes every column of ``X``
        except ``block``, the column of ``threshold`` and the columns of random terms.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale. None makes the scale
        constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    threshold : float or str, default=None
        The threshold, in the units of ``y``, or the name of a column of ``X`` that holds each row's
        threshold. For rounded values, put it midway between two that can be recorded. None takes
        the 95% quantile of ``y``, or for minima the 5% quantile.
    rows_per_year : float, default=365.25
        The number of rows that one site has in a full year. The default suits daily values. For a
        record of one season a year, give the number of rows in a season. With 1, return periods
        count rows, so that a period of 100 is the 99% quantile of a row.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Rows of one block may depend on each other, as sites that share a storm do, and
        intervals and tests then allow for that dependence. None makes every row its own block. Set
        it to the year if peaks come in clusters.
    minima : bool, default=False
        Whether to fit the values below the threshold. If True, the parameters are those of the
        annual minimum, and a return level is undercut.
    predictive : {"plug-in", "integrated"}, default="plug-in"
        Whether predictions take the estimated parameters as known, or average over their
        uncertainty. From a short record, the plug-in T-year level is exceeded more often than once
        in T years, and the integrated level corrects that. The choice affects `predict`,
        `predict_distribution`, `log_density`, `score` and `sample`, but not ``params_``, `summary`
        or `return_level`. See :doc:`/design-values`.
    alpha : float or "auto", default=0.0
        The strength of a ridge penalty, which steadies a fit with many covariates, even more than
        there are rows. It subtracts ``alpha / 2`` times the sum of the squared slopes from the
        log-likelihood, with the covariates and ``y`` standardised. Labels are shrunk toward each
        other, and rare ones the most. Intercepts, random terms and the curvature of smooth terms
        are left alone. ``"auto"`` estimates a strength for each parameter, by marginal likelihood,
        and keeps it in ``smoothing_``. 0 applies no penalty. See :doc:`/tail-risk`.
    handle_unknown : {"error", "average"}, default="error"
        What a categorical covariate does with a label that is missing, or that `fit` did not see.
        ``"average"`` gives it the average effect of the labels, weighted by their rows, and its
        interval is that of this average. With ``"error"`` a prediction refuses it, though a score
        takes the average for an unseen label, with a warning.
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
        The number of threads for profile intervals, resampling and integrated prediction. None
        means one, and -1 means one for each processor.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals and for `sample`, unless the call gives its own. Pass an
        int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_params,)
        The estimated parameters, for ``X`` and ``y`` in their own units. They describe the annual
        maximum.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``.
    threshold_ : float or str
        The threshold that was used, or the name of its column.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_`` if all rows are independent: the inverse of the observed
        information.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The robust covariance of ``params_``, which allows for dependence between the rows of a
        block. Report this one when blocks hold several rows.
    log_likelihood_ : float
        The log-likelihood of the training data at the estimate, without any penalty. It is that of
        the point process, with time counted in years.
    aic_ : float
        Akaike's information criterion, ``-2 * log_likelihood_ + 2 * df``, where ``df`` is the
        effective number of parameters. Lower is better. It raises an AttributeError if blocks hold
        several rows or weighted ones, since the likelihood then ignores their dependence.
    bic_ : float
        The Bayesian information criterion, ``-2 * log_likelihood_ + df * log(n)``, where ``n`` is
        the number of peaks, counted with their weights. Lower is better. It raises an
        AttributeError wherever ``aic_`` does.
    tic_ : float
        Takeuchi's information criterion, which takes the place of AIC when the rows of a block
        depend on each other. Lower is better.
    edf_ : dict of str to float
        The effective degrees of freedom of each intercept and term, under keys such as
        ``"location:intercept"`` and ``"location:s(year)"``. An unpenalised straight line has 1, and
        a smooth or random term has more the less it is shrunk.
    smoothing_ : dict of str to ndarray
        The strength of the penalty on each smooth or random term, under the keys of ``edf_``, with
        one value for each column of a surface or each curve that is smoothed apart. For a random
        term it is the reciprocal of the variance of the effects, for standardised ``y``. With
        ``alpha="auto"``, each parameter's ridge is under a key such as ``"scale:alpha"``.
    converged_ : bool
        Whether the estimate is an interior maximum of the likelihood. If it is not, standard errors
        and intervals are NaN, and ``doubts_`` gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took.
    doubts_ : tuple of str
        A sentence for each reason to distrust the fit, with a remedy. It is empty if no check found
        a fault. `fit` also gives the doubts as one `~skextremes.exceptions.DoubtfulFitWarning`. See
        :doc:`/doubts`.
    feature_importances_ : ndarray of shape (n_columns,)
        Each column's share of the effect that the covariates have on the predicted distribution.
        The shares sum to 1, unless the model uses no column.
    n_features_in_ : int
        The number of columns of the ``X`` given to `fit`, or 0 if that was None.
    feature_names_in_ : ndarray of str of shape (n_columns,)
        The labels of those columns. It is defined only if ``X`` has column labels that are all
        strings.

    See Also
    --------
    GPDRegressor : A model of the peaks alone, with a constant rate.
    skextremes.preprocessing.decluster : Leave one peak in each cluster before the fit.
    skextremes.metrics.tail_scorer : A score that can compare thresholds.

    Notes
    -----
    With the location :math:`\mu`, the scale :math:`\sigma` and the shape :math:`\xi`, values above
    :math:`y` come at the yearly rate

    .. math::

        \Lambda(y) = \left(1 + \xi \frac{y - \mu}{\sigma}\right)^{-1/\xi}.

    With each row's threshold :math:`u_i` and :math:`m` rows a year, the fit maximises

    .. math::

        \sum_{y_i > u_i} \left[(1 + \xi_i) \log \Lambda_i(y_i) - \log \sigma_i\right]
        - \frac{1}{m} \sum_i \Lambda_i(u_i).

    References
    ----------
    Coles (2001), chapter 7. The :doc:`bibliography </bibliography>` has the full entry.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import PointProcessRegressor
    >>> days = np.random.default_rng(0).exponential(5, 50 * 365)
    >>> model = PointProcessRegressor(threshold=20).fit(None, days)
    >>> model.return_level(None, 100).round(1)
       period  estimate   se  lower  upper   method
    0     100      53.7  5.9   45.6   72.1  profile
    """

    threshold_: float | str

    edf_: dict[str, float]
    smoothing_: dict[str, Array]
    term_effect = term_effect

    _may_leave_out = False
    # The limit is high because most rows are not peaks, and cost little.
    _most_trial_rows = 1_000_000
    _last_resort = (
        "Do not rely on its rare levels. Choose the threshold anew, with metrics.tail_scorer."
    )

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        threshold: float | str | None = None,
        rows_per_year: float = 365.25,
        block: Hashable | None = None,
        minima: bool = False,
        predictive: str = "plug-in",
        alpha: float | str = 0.0,
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.location = location
        self.scale = scale
        self.shape = shape
        self.threshold = threshold
        self.rows_per_year = rows_per_year
        self.block = block
        self.minima = minima
        self.predictive = predictive
        self.alpha = alpha
        self.handle_unknown = handle_unknown
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the point process to a whole series, and check the fit against its data.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The training table, with a row for each step of the series. It holds the covariates and
            any column that the constructor names. Pass None if there are no such columns.
        y : array-like of shape (n_rows,)
            Every observation, whether or not it passes the threshold, dry days included. Leave out
            only the rows that are missing. Censored values are not allowed.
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

    def _read(self, training: Training) -> SeriesProblem:
        check_flag("minima", self.minima)
        rows_per_year = check_number("rows_per_year", self.rows_per_year, 0)
        X, y, sample_weight = training.arguments
        values = exact_values(y, "A point process", "GPDRegressor can.")
        table, schema, given = read_single_target(
            X, values, sample_weight, None, self.block, handle_unknown=self.handle_unknown
        )
        check_enough(given, len(GEV().parameters))
        data, column = apply_threshold(self.threshold, table, given, -1.0 if self.minima else 1.0)
        reader = TermReader(table, schema, data, self.alpha)
        reader.reserved += [] if column is None else [column]
        specs = {"location": self.location, "scale": self.scale, "shape": self.shape}
        terms = list(read_terms(reader, specs).values())
        levels, weight = data.threshold, data.weights()
        assert levels is not None
        mildest = Threshold(float(levels.max() if self.minima else levels.min()), bool(self.minima))
        scheme = PointProcess(
            threshold=mildest, rows_per_year=rows_per_year, threshold_column=column
        )
        # y is centred on the thresholds, in units of the mean excess, which for minima is negative.
        center = np.array([np.average(levels, weights=weight)])
        unit = np.array([np.average(data.y - levels, weights=weight * data.is_known)])
        model = Model(GEV(), terms, center, unit, self.max_iter, self.tol, scheme)
        model = with_ridge(model, self.alpha)
        of_rows = review_rows(table, y, data, rows_per_year)
        return SeriesProblem(
            Problem(training, schema, model, reader.data), scheme, given.y, of_rows
        )

    def _maximize(self, problem: SeriesProblem) -> Solved[ModelFit]:
        return fit_one_site(problem.peaks, hopeless=too_few_peaks(problem.peaks))

    def _review(self, problem: SeriesProblem, solved: Solved[ModelFit]) -> list[Doubt]:
        return problem.doubts + review_point_process(problem, solved.fit, solved.objective)

    def _keep(self, fit: ModelFit) -> None:
        super()._keep(fit)
        threshold = fit.scheme.threshold
        assert threshold is not None
        self.threshold_ = (
            str(self.threshold) if isinstance(self.threshold, str) else threshold.level
        )

    def _changes(self, fit: ModelFit, doubts: list[Doubt]) -> list[Change]:
        further = further_thresholds(fit.data.y[fit.data.is_known], fit.minima)
        return fewer_covariates(fit.layout) + ([] if isinstance(self.threshold, str) else further)

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> float:
        """Return the mean log-likelihood per row, for which higher is better.

        This is not R². A row has the distribution function ``G(y) ** (1 / rows_per_year)``, where
        ``G`` is that of the annual maximum. A value that passes the threshold scores its log
        density, and any other scores the log probability of not passing it. So **scores at
        different thresholds cannot be compared**; those of `~skextremes.metrics.tail_scorer` can.

        The score is always finite. A held-out value may lie outside the fitted support, where the
        log density is minus infinity and a search could not rank its candidates. Each row therefore
        scores at least ``log(1e-6 * g(y))``, where ``g`` is a Cauchy density centred on the median
        of the training values, with half their interquartile range as its width. A fit that did not
        converge scores that floor in every row.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The rows to score. Only the columns that the model uses are needed. If it uses none,
            None stands for as many rows as ``y`` has.
        y : array-like of shape (n_rows,)
            Every observation, whether or not it passes the threshold.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row in the mean. None gives all rows the same weight.

        Returns
        -------
        score : float
            The weighted mean of the rows' log-likelihoods.
        """
        return super().score(X, y, sample_weight)
