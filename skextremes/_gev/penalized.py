"""The GEV with a penalty on its shape, at one site or independently at many."""

from collections.abc import Hashable
from typing import Self

from .._typing import Covariates, Seed, TableLike, VectorLike
from .sites import SiteEstimator


class PenalizedGEV(SiteEstimator):
    r"""The GEV distribution with a penalty that keeps the shape of a short record plausible.

    The shape is the hardest parameter to estimate, and it drives the rare levels. Use this
    estimator for records of under about 50 years. Given a ``site`` column, it fits each site of a
    network on its own.

    Read more in the :doc:`user guide </one-site>`. Networks are described under :doc:`/regional`.

    Parameters
    ----------
    location : None, "all", label or list, default="all"
        The covariates of the location parameter: one column label, or a list of labels and column
        positions. A numeric column has a linear effect, and a categorical column has one effect for
        each level; smooth and random terms are not allowed. None makes the location constant at
        each site. ``"all"`` takes every column of ``X`` that varies within a site, except
        ``block``. For a trend in the block column, name it, as in ``location="year"``.
    scale : None, "all", label or list, default=None
        The covariates of the logarithm of the scale parameter: a column label, a list of labels and
        positions, or ``"all"``. None makes the scale constant at each site.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. Each site gets
        parameters of its own. None fits all rows as one record.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Rows of one block may depend on each other, as sites that share a storm do, and
        intervals and tests then allow for that dependence. None makes every row its own block.
    penalty : {"coles-dixon", "martins-stedinger", None}, default="coles-dixon"
        The penalty on the shape of each site.

        - ``"coles-dixon"`` leaves shapes up to 0 alone, penalises positive shapes the more the
          larger they are, and rules out shapes of 1 or more. The estimate is often exactly 0.
        - ``"martins-stedinger"`` is a beta prior on shapes from -0.5 to 0.5, with a mean of 0.1. It
          suits floods and rain, but not temperatures or winds, whose shapes are negative.
        - None gives plain maximum likelihood.
    penalty_params : tuple of two floats, default=None
        The constants of the penalty. For ``"coles-dixon"`` they are its power and its rate, and
        None means ``(1, 1)``. For ``"martins-stedinger"`` they are the two parameters of the beta
        distribution, and None means ``(9, 6)``.
    minima : bool, default=False
        Whether ``y`` holds minima rather than maxima. If True, ``-y`` follows the GEV distribution,
        the location is still reported with the sign of ``y``, and a return level is the value that
        is undercut once per return period.
    predictive : {"plug-in", "integrated"}, default="plug-in"
        Whether predictions take the estimated parameters as known, or average over their
        uncertainty. From a short record, the plug-in T-year level is exceeded more often than once
        in T years, and the integrated level corrects that. The choice affects `predict`,
        `predict_distribution`, `log_density`, `score` and `sample`, but not ``params_``, `summary`
        or `return_level`. See :doc:`/design-values`.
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
        The estimated parameters, for ``X`` and ``y`` in their own units. They are listed one site
        after another.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. If ``site`` is set, each name ends
        with its site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted. It is defined only if ``site`` is set.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The labels of the sites that were set aside, because their record is too short or constant,
        or its likelihood has no maximum. They take no part in the other attributes, and predict
        NaN.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_`` if all rows are independent: the inverse of the observed
        information. The information includes the penalty, and entries between different sites are
        0.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The robust covariance of ``params_``, which allows for dependence between the rows of a
        block. Report this one when blocks hold several rows. It includes the covariances between
        sites that share blocks.
    log_likelihood_ : float
        The log-likelihood of the training data at the estimate, without any penalty. It is summed
        over the sites.
    aic_ : float
        Akaike's information criterion, ``-2 * log_likelihood_ + 2 * df``, where ``df`` is the
        effective number of parameters. Lower is better. It raises an AttributeError if a block
        holds several rows of one site.
    bic_ : float
        The Bayesian information criterion, ``-2 * log_likelihood_ + df * log(n)``, where ``n`` is
        the number of rows, counted with their weights. Lower is better. It raises an AttributeError
        wherever ``aic_`` does.
    tic_ : float
        Takeuchi's information criterion, which takes the place of AIC when the rows of a block
        depend on each other. Lower is better.
    converged_ : bool
        Whether the estimate is an interior maximum of the likelihood. If it is not, standard errors
        and intervals are NaN, and ``doubts_`` gives the cause. Of a network it describes the sites
        in ``sites_``.
    n_iter_ : int
        The number of Newton iterations that the search took, at the site that needed most.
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
    GEVRegressor : The GEV without a penalty, with more kinds of covariate.
    PooledShapeGEV : Steady the shape by sharing it between sites instead.

    Notes
    -----
    With the GEV density :math:`f` and the weights :math:`w_i`, the fit at each site maximises

    .. math::

        \sum_i w_i \log f(y_i) + \log P(\xi),

    where :math:`\xi` is the shape, which is positive for a heavy tail. The Coles-Dixon penalty with
    the power :math:`\alpha` and the rate :math:`\lambda` is 1 for :math:`\xi \le 0`, and

    .. math::

        P(\xi) = \exp\left[-\lambda \left(\frac{\xi}{1 - \xi}\right)^\alpha\right]

    for :math:`0 < \xi < 1`. The Martins-Stedinger prior is

    .. math::

        P(\xi) \propto (0.5 + \xi)^{a - 1} (0.5 - \xi)^{b - 1}.

    Its intervals miss more often than they should where the true shape is negative, or above about
    0.4.

    References
    ----------
    The penalties are those of Coles and Dixon (1999) and Martins and Stedinger (2000). Siow and
    Gabda (2022) fit a network in this way. The :doc:`bibliography </bibliography>` has the full
    entries.

    Examples
    --------
    The prior pulls in the heavy tail that 35 years of daily rain at Uccle suggest:

    >>> from skextremes import PenalizedGEV
    >>> from skextremes.datasets import load_uccle
    >>> y = load_uccle().target
    >>> PenalizedGEV(penalty=None).fit(None, y).predict(None, 100).round()
    array([103.])
    >>> PenalizedGEV(penalty="martins-stedinger").fit(None, y).predict(None, 100).round()
    array([90.])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        *,
        site: Hashable | None = None,
        block: Hashable | None = None,
        penalty: str | None = "coles-dixon",
        penalty_params: tuple[float, float] | None = None,
        minima: bool = False,
        predictive: str = "plug-in",
        handle_unknown: str = "error",
        return_period: float = 2,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.location = location
        self.scale = scale
        self.site = site
        self.block = block
        self.penalty = penalty
        self.penalty_params = penalty_params
        self.minima = minima
        self.predictive = predictive
        self.handle_unknown = handle_unknown
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit each site on its own, and check the fits against their data.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The training table, with a row for each site and block. It holds the covariates and any
            column that the constructor names. Pass None if there are no such columns.
        y : array-like of shape (n_rows,), or dataframe of limits
            The block maxima, or the minima if ``minima=True``. Missing values are not allowed.
            Censored values are given as a table with the columns ``lower`` and ``upper``, which are
            equal where a value is exact and infinite on an open side;
            `~skextremes.preprocessing.censor` makes one.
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
