"""A copula model of storm characteristics that borrows from nearby gauges."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.estimator import ExtremeEstimator, Solved, fit_of, make_request
from .._base.trials import Training
from .._checks import check_choice, check_count, check_number
from .._data.geometry import (
    coordinate_positions,
    label_stations,
    read_coordinates,
    station_places,
    with_longitudes,
)
from .._data.roles import by_name, name_of, read_characteristics, read_given, read_training
from .._data.vectors import check_length
from .._families.distribution import Distribution
from .._families.own import Family
from .._families.registry import needs_positive
from .._review.doubt import Change, Doubt
from .._typing import Array, Covariates, Seed, TableLike, VectorLike
from .._uncertainty.intervals import by_characteristic, row_table, summary_table
from .fit import CopulaFit
from .fitting import (
    MarginChoice,
    StormProblem,
    copula_changes,
    fit_stations,
    margin_models,
    review_margins,
)
from .joint import JointDistribution
from .kernels import KERNELS, median_distance
from .structure import COPULAS, Network


class KernelWeightedCopula(ExtremeEstimator[CopulaFit]):
    r"""The joint distribution of storm characteristics, fitted locally with kernel weights.

    Use it for design storms, whose characteristics (such as volume, duration and peak intensity)
    are the columns of ``y``. Each has a marginal distribution, and a copula joins them. A site has
    few storms of its own, so the fit there borrows those of other sites, with weights that fall
    with distance. An ungauged place is fitted in the same way when it is asked for.

    The model knows no physical limit between the characteristics. It can draw impossible storms,
    such as one whose volume exceeds its peak times its duration; the user guide shows how to choose
    characteristics that rule this out.

    Read more in the :doc:`user guide </storms>`.

    Parameters
    ----------
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. With None, sites are
        known by their coordinates.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Rows of one block may depend on each other, as sites that share a storm do, and
        intervals and tests then allow for that dependence. None makes every row its own block. A
        site may have several rows in a block.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres.
    bandwidth : float, default=None
        The distance over which the weights fall, in the units of ``metric``. 0 fits each site
        alone, and infinity pools them all. None takes the median distance between sites.
    kernel : {"gaussian", "epanechnikov", "biweight", "uniform"}, default="gaussian"
        How the weight falls with ``u``, the distance divided by the bandwidth. The Gaussian kernel
        is ``exp(-u**2 / 2)``. The others are 0 beyond ``u = 1``, and within it are ``1 - u**2``,
        ``(1 - u**2)**2`` and 1, in that order.
    margins : str, Family, list or dict, default="lognormal"
        The family of each characteristic: one name for all, a list in the order of the columns of
        ``y``, or a dict with an entry for every column. The names are ``"gev"``, ``"gumbel"``,
        ``"generalized-logistic"``, ``"generalized-normal"``, ``"pearson3"``, ``"log-pearson3"``,
        ``"normal"``, ``"lognormal"``, ``"gamma"`` and ``"weibull"``. `DistributionRegressor`
        explains the parameters of each. An instance of your own `~skextremes.families.Family` may
        stand in place of any name.
    copula : {"gaussian", "student", "independence"}, default="gaussian"
        The dependence between the characteristics. The Gaussian copula has a correlation for each
        pair. Student's adds degrees of freedom, and makes joint extremes likelier.
        ``"independence"`` fits the margins alone.
    df : float, default=None
        A positive value at which to hold the degrees of freedom of Student's copula. None estimates
        them, between 2 and 200. The other copulas do not use it.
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
        The number of threads for the fits at different places, and for intervals. None means one,
        and -1 means one for each processor.
    random_state : int, Generator or RandomState, default=None
        The seed for bootstrap intervals and for `sample`, unless the call gives its own. Pass an
        int for the same result at every call.

    Attributes
    ----------
    params_ : ndarray of shape (n_sites, n_params)
        The estimated parameters at each site in ``sites_``: those of each margin, then the
        correlations of the copula, and last its degrees of freedom if they are estimated.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each column of ``params_``, such as ``volume:location``,
        ``rho[volume,duration]`` and ``df``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted, or without ``site`` their coordinates.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The sites that were not fitted, because the likelihood has no maximum there or the effective
        number of storms within reach is no more than the number of characteristics plus one. They
        predict NaN.
    bandwidth_ : float
        The bandwidth that was used, in the units of ``metric``.
    naive_cov_ : ndarray of shape (n_sites, n_params, n_params)
        The inverse of the information in each site's weighted likelihood. Kernel weights are not
        frequencies, so this is not a valid covariance.
    sandwich_cov_ : ndarray of shape (n_sites, n_params, n_params)
        The covariance of each site's parameters, which allows for the weights and for dependence
        within blocks. It does not allow for the bias of borrowing from sites that differ.
    log_likelihood_ : float
        The sum of the joint log densities of the training rows, each under the fit at its own site.
    aic_ : float
        Akaike's criterion does not apply to a weighted likelihood, so this raises an
        AttributeError. Use ``tic_``.
    bic_ : float
        The Bayesian criterion does not apply to a weighted likelihood, so this raises an
        AttributeError. Use ``tic_``.
    tic_ : float
        Takeuchi's information criterion, by which bandwidths, margins and copulas can be compared
        on the same storms. Lower is better.
    converged_ : bool
        Whether a maximum was reached at any site. The sites without one are in ``unfitted_sites_``,
        and ``doubts_`` gives the cause.
    n_iter_ : int
        The number of Newton iterations that the search took, at the site that needed most.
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
    skextremes.preprocessing.annual_extreme_events : Extract each year's extreme storm from
        rainfall.
    skextremes.diagnostics.independence_test : Test whether a copula is needed at all.
    skextremes.model_selection.smallest_within : Choose the bandwidth in a search.

    Notes
    -----
    At a place :math:`s`, the margins and the copula together maximise

    .. math::

        \sum_i w_i \, K\left(\frac{d(s, s_i)}{b}\right) \log h(y_i),

    where :math:`w_i` is the weight of row :math:`i`, :math:`d(s, s_i)` the distance to its site,
    :math:`K` the kernel, :math:`b` the bandwidth and :math:`h` the joint density.

    References
    ----------
    The method is that of Wang, Gebremichael and Yan. The :doc:`bibliography </bibliography>` has
    the full entry.

    Examples
    --------
    >>> from skextremes import KernelWeightedCopula
    >>> from skextremes.datasets import make_storms
    >>> X, y = make_storms(random_state=0)
    >>> margins = ["lognormal", "gamma", "lognormal"]
    >>> model = KernelWeightedCopula(site="station", block="year", margins=margins).fit(X, y)

    The 100-year volume, duration and peak at an ungauged place, and the median duration of a storm
    of 150 mm there:

    >>> place = {"lon": [-72.7], "lat": [41.5]}
    >>> model.predict(place, return_period=100).round()
    array([[172.,  46.,  38.]])
    >>> model.conditional_quantile(place, "duration", given={"volume": 150}).round()
    array([25.])
    """

    sites_: Array
    unfitted_sites_: Array
    bandwidth_: float

    _last_resort = "Do not rely on the rare levels there."

    def __init__(
        self,
        coords: Covariates = None,
        *,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        bandwidth: float | None = None,
        kernel: str = "gaussian",
        margins: MarginChoice = "lognormal",
        copula: str = "gaussian",
        df: float | None = None,
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.coords = coords
        self.site = site
        self.block = block
        self.metric = metric
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.margins = margins
        self.copula = copula
        self.df = df
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        is_one_family = isinstance(self.margins, str | Family)
        tags.target_tags.positive_only = not is_one_family or needs_positive(self.margins)
        return tags

    def fit(self, X: TableLike, y: TableLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model at every site, and check the margins against their data.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The training table, with a row for each storm. It holds the coordinates of the storm's
            site, and any site and block labels.
        y : dataframe or array-like of shape (n_rows, n_characteristics) or (n_rows,)
            The characteristics of each storm. They take the names of the columns, or ``y0``, ``y1``
            and so on for an array. Missing and censored values are not allowed.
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

    def _read(self, training: Training) -> StormProblem:
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("copula", self.copula, COPULAS)
        df = None if self.df is None else check_number("df", self.df, 0)
        X, y, sample_weight = training.arguments
        values, names = read_characteristics(y)
        target = name_of(y) if names is None else None
        table, schema, data = read_training(
            X, values, sample_weight, self.site, self.block, names, target
        )
        coords = coordinate_positions(table, schema, self.coords, self.metric)
        table, schema = with_longitudes(table, schema, coords, self.metric)
        coordinates = read_coordinates(table, coords, self.metric)
        site, sites = label_stations(data, coordinates)
        places = station_places(site, sites, coordinates)
        if self.bandwidth is None:
            bandwidth = median_distance(places, self.metric)
        else:
            bandwidth = check_number("bandwidth", self.bandwidth, 0, np.inf, "[]")
        margins = margin_models(self.margins, data, names, self.max_iter, self.tol)
        network = Network(
            margins, names, self.copula, df, self.kernel, bandwidth, coords, self.metric, places
        )
        return StormProblem(training, schema, network, replace(data, site=site, sites=sites))

    def _maximize(self, problem: StormProblem) -> Solved[CopulaFit]:
        return fit_stations(problem, self.n_jobs)

    def _review(self, problem: StormProblem, solved: Solved[CopulaFit]) -> list[Doubt]:
        return review_margins(solved.fit, problem.training)

    def _keep(self, fit: CopulaFit) -> None:
        super()._keep(fit)
        self.sites_, self.unfitted_sites_ = fit.stations[fit.fitted], fit.stations[~fit.fitted]
        self.bandwidth_ = fit.network.bandwidth

    def _changes(self, fit: CopulaFit, doubts: list[Doubt]) -> list[Change]:
        return copula_changes(fit.network, doubts)

    def score(self, X: TableLike, y: TableLike, sample_weight: VectorLike = None) -> float:
        """Return the mean joint log-likelihood per storm, for which higher is better.

        This is not R². It judges the margins and the copula together, in the units of ``y``. In
        cross-validation, hold out whole years with `~skextremes.model_selection.BlockKFold`, or
        wide bandwidths will look better than they are.

        The score is always finite. A storm scores at least the logarithm of 1e-6 times a product of
        Cauchy densities, one for each characteristic, centred on the median of its training values
        and with half their interquartile range as its width. A storm at a place without a fit
        scores that floor.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
        y : dataframe or array-like of shape (n_rows, n_characteristics)
            The characteristics of the storm in each row. Columns are matched to those of `fit` by
            name if they have names, and otherwise by position.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row in the mean. None gives all rows the same weight.

        Returns
        -------
        score : float
            The weighted mean of the storms' log-likelihoods.
        """
        return super().score(X, y, sample_weight)

    def log_density(self, X: TableLike, y: TableLike) -> Array:
        """Compute the joint log density of each storm under the fit at its place.

        Unlike `score`, it has no floor, so it is minus infinity outside the support.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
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
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.

        Returns
        -------
        distribution : `~skextremes.results.JointDistribution`
            One object that holds the distributions of all the rows. If the ``y`` of `fit` had one
            dimension, it is a `~skextremes.results.Distribution`.
        """
        fit = fit_of(self)
        joint = fit.distribution(X)
        return joint.margins["y"] if fit.characteristics is None else joint

    def predict(self, X: TableLike, return_period: float | None = None) -> Array:
        """Predict the return level of each characteristic at each place.

        Each level comes from that characteristic's own margin, so together they are not a storm
        with this return period. A period of 2 gives the medians.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
        return_period : float, default=None
            The return period T, counted in storms, which are years if ``y`` holds one storm a year.
            A storm exceeds the level with probability 1 / T. None takes the estimator's own
            ``return_period``.

        Returns
        -------
        levels : ndarray of shape (n_rows, n_characteristics)
            The return levels, or NaN at a place without a fit. If the ``y`` of `fit` had one
            dimension, the shape is (n_rows,).
        """
        fit = fit_of(self)
        joint = fit.distribution(X)
        period = self.return_period if return_period is None else return_period
        return fit.shaped(joint.isf(1 / check_number("return_period", period, 1)))

    def sample(self, X: TableLike, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw random storms at each place.

        The characteristics of one storm depend on each other through the copula. Different places
        and samples are independent.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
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
        joint = fit.distribution(X)
        size = check_count("n_samples", n_samples), len(joint)
        return np.moveaxis(fit.shaped(joint.rvs(size, self._seed(random_state))), 0, -1)

    def joint_return_period(self, X: TableLike, y: TableLike, kind: str = "all") -> Array:
        """Compute the return period of a storm from all its characteristics together.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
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

        Returns
        -------
        periods : ndarray of shape (n_rows,)
            The mean number of storms from one that is as severe to the next. It is in years if the
            model was fitted to one storm a year.
        """
        check_choice("kind", kind, ("all", "any", "kendall"))
        fit = fit_of(self)
        names = fit.characteristics or []
        values = fit.read_storms(np.atleast_2d(by_name(y, names)) if len(names) > 1 else y)
        coef = fit.row_coefficients(X)
        if 1 not in (len(values), len(coef)):
            check_length(values, "y", len(coef))
        with np.errstate(divide="ignore"):
            return 1 / fit.law(coef).probability(kind, values)

    def conditional_quantile(
        self, X: TableLike, target: str | int, given: TableLike, q: VectorLike = 0.5
    ) -> Array:
        """Compute quantiles of one characteristic, given the values of others.

        It answers questions such as how long a storm of a given volume lasts.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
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
        law = fit.law(fit.row_coefficients(X))
        levels = np.array([check_number("q", p, 0, 1) for p in np.ravel(q)])
        wanted, known = read_given(target, given, list(law.margins), law.n_rows)
        return law.conditional(wanted, known, levels).reshape(-1, *np.shape(q))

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
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are needed.
        periods : float or array-like of float
            The return periods, such as ``[10, 100]``. They are counted in storms, which are years
            if ``y`` holds one storm a year.
        confidence : float, default=0.95
            The confidence level of the intervals, between 0 and 1.
        method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
            How the intervals are computed. See :doc:`/intervals`.

            - ``"auto"`` is ``"delta"`` for this estimator.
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
        tables = []
        for margin in fit.margin_fits(table):
            rows, group, source = margin.distinct_rows(table)
            columns = margin.level_columns(rows, group, checked, request)
            tables.append(row_table(table, "period", periods, columns, source))
        return by_characteristic(fit.characteristics, tables, table.n_rows)

    def summary(
        self,
        confidence: float = 0.95,
        method: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Tabulate the parameters at each site, with standard errors and confidence intervals.

        Report the sandwich standard error. The naive one is not valid under kernel weights.

        Parameters
        ----------
        confidence : float, default=0.95
            The confidence level of the intervals, between 0 and 1.
        method : {"auto", "profile", "delta", "jackknife", "bootstrap"}, default="auto"
            How the intervals are computed. See :doc:`/intervals`.

            - ``"auto"`` is ``"delta"`` for this estimator.
            - ``"profile"`` gives profile-likelihood intervals, which are slower.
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
            A row for each fitted site and parameter, under an index with the levels ``site`` and
            ``parameter``, with the columns

            - ``estimate``: the value in ``params_``;
            - ``naive_se``, ``sandwich_se``: the standard errors from ``naive_cov_`` and
              ``sandwich_cov_``;
            - ``lower``, ``upper``: the confidence limits;
            - ``method``: the method that gave them.

            Errors and limits are NaN for a parameter that is on a bound.
        """
        fit = fit_of(self)
        request = make_request(self, confidence, method, n_resamples, random_state, progress)
        coordinates, estimate = fit.network.places[fit.fitted], fit.estimate
        quantities = fit.structure.quantities(len(coordinates))
        intervals = fit.intervals(coordinates, estimate, quantities, request)
        names, without_error = np.tile(self.param_names_, len(coordinates)), fit.without_error()
        table = summary_table(
            names, estimate, intervals, intervals.columns(), without_error.ravel()
        )
        levels = pd.Index(self.sites_, tupleize_cols=False), self.param_names_
        return table.set_axis(pd.MultiIndex.from_product(levels, names=["site", "parameter"]))
