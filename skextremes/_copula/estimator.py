"""A copula model of storm characteristics that borrows from nearby gauges."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.estimator import Solved, fit_of, make_request
from .._base.trends import years_of
from .._base.trials import Training
from .._checks import check_choice, check_number
from .._data.geometry import (
    coordinate_positions,
    label_stations,
    read_coordinates,
    station_places,
    with_longitudes,
)
from .._data.roles import name_of, read_characteristics, read_training
from .._families.own import Family
from .._families.registry import needs_positive
from .._review.doubt import Change, Doubt
from .._typing import Array, Covariates, Seed, TableLike, VectorLike
from .._uncertainty.intervals import summary_table
from .base import JointEstimator
from .events import review_years
from .fit import CopulaFit
from .fitting import (
    MarginChoice,
    StormProblem,
    copula_changes,
    fit_stations,
    margin_models,
    review_dependence,
    review_margins,
    years_as_places,
    years_by_station,
)
from .kernels import KERNELS, median_distance
from .structure import COPULAS, Network


class KernelWeightedCopula(JointEstimator[CopulaFit]):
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
    n_years : float, dict or Series, default=None
        The length of each site's record in years: one number, or one for each label of ``site``.
        With it, return periods count years, and their intervals include the error of the number of
        storms a year. That rate is averaged by the kernel, and an ungauged place takes that of its
        nearest site. **With None, periods count storms**, which are years only if ``y`` holds one a
        year. They come with a warning if the record shows more.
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
    JointTail : A model of the joint tail of two variables alone, for a record of many rows.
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
        n_years: float | Mapping[Any, float] | None = None,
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
        self.n_years = n_years
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        is_one_family = isinstance(self.margins, str | Family)
        tags.target_tags.positive_only = not is_one_family or needs_positive(self.margins)
        return tags

    def fit(self, X: TableLike, y: TableLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model at every site, and check its margins and joint tails against their data.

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
        data = replace(data, site=site, sites=sites)
        years = years_of(schema, training)
        return StormProblem(years, schema, network, data, years_by_station(self.n_years, sites))

    def _maximize(self, problem: StormProblem) -> Solved[CopulaFit]:
        return fit_stations(problem, self.n_jobs)

    def _review(self, problem: StormProblem, solved: Solved[CopulaFit]) -> list[Doubt]:
        fit, years = solved.fit, problem.years
        if self.coords is None and years is not None and years.position in fit.network.coords:
            return [years_as_places(fit, years), *review_margins(fit, None)]
        doubts = review_margins(fit, years) + review_years(fit, years, problem.n_years)
        return doubts + review_dependence(fit, years, doubts)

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
