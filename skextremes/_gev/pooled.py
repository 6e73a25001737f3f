"""The GEV at many sites that borrow strength from each other."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from .._base.model_fit import ModelFit
from .._base.one_site import Problem
from .._base.trials import Training
from .._checks import check_choice, check_flag, check_number, show
from .._model.layout import Layout
from .._model.model import Model
from .._review.doubt import Change, Doubt
from .._typing import Covariates, Seed, TableLike, VectorLike
from .._uncertainty.intervals import IntervalColumns, Intervals
from .._warnings import warn
from .bias import allow_for_bias
from .sites import SiteEstimator

#: `pooling` is capped here. Beyond it the shapes differ only by rounding error, which then swamps
#: the information about their mean (a Schur complement).
_STRONGEST_POOLING = 1e11


class PooledShapeGEV(SiteEstimator):
    r"""The GEV distribution at several sites that share a shape.

    Each site keeps its own location and scale, and the shape, which a short record knows least, is
    estimated from all of them. Use it for a region whose sites have similar weather. The intervals
    of return levels include the uncertainty of what is shared. Time and memory are linear in the
    number of sites.

    Read more in the :doc:`user guide </regional>`.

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
        The column of ``X``, by label or position, that identifies the sites. It should always be
        set: None fits all rows as one record, with a warning.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Rows of one block may depend on each other, as sites that share a storm do, and
        intervals and tests then allow for that dependence. None makes every row its own block. Set
        it whenever the sites share storms, or the intervals will be too narrow.
    pooling : float, default=inf
        How strongly the sites' shapes are drawn together. Infinity gives one shape for all sites,
        and 0 a separate shape for each. A value in between shrinks the shapes toward their mean, as
        a normal prior with the standard deviation ``pooling ** -0.5`` would: 100 stands for a
        spread of 0.1.
    shared : collection of str, default=("shape",)
        What the sites have in common. It must include ``"shape"``. It may add ``"location"`` or
        ``"scale"``, to share that whole parameter with its slopes, or ``"slopes"``, to share the
        slopes of both while each site keeps its intercepts.
    penalty : {"coles-dixon", "martins-stedinger", None}, default=None
        A penalty on the shape. It applies once to a common shape, and otherwise to the shape of
        each site.

        - ``"coles-dixon"`` leaves shapes up to 0 alone, penalises positive shapes the more the
          larger they are, and rules out shapes of 1 or more. The estimate is often exactly 0.
        - ``"martins-stedinger"`` is a beta prior on shapes from -0.5 to 0.5, with a mean of 0.1. It
          suits floods and rain, but not temperatures or winds, whose shapes are negative.
        - None gives plain maximum likelihood.
    penalty_params : tuple of two floats, default=None
        The constants of the penalty. For ``"coles-dixon"`` they are its power and its rate, and
        None means ``(1, 1)``. For ``"martins-stedinger"`` they are the two parameters of the beta
        distribution, and None means ``(9, 6)``.
    bias_correction : bool, default=False
        Whether to correct what the sites share for the bias that their own parameters give it. That
        bias shrinks as records grow longer, but not as sites are added, so set this for many short
        records; ``doubts_`` says when it is needed. The default intervals of the shared parameters
        in `summary` allow for the bias either way. Where values are censored beyond all the exact
        ones of their site, the correction first moves their limit toward those.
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
        The estimated parameters, for ``X`` and ``y`` in their own units. Each site's own come
        first, and then those that are shared.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. The name of a site's own parameter
        ends with the site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted. It is defined only if ``site`` is set.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The labels of the sites that were set aside, because their record is too short or constant,
        or its likelihood has no maximum. They take no part in the other attributes, and predict
        NaN.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_`` if all rows are independent: the inverse of the observed
        information.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The robust covariance of ``params_``, which allows for dependence between the rows of a
        block. Report this one when blocks hold several rows.
    log_likelihood_ : float
        The log-likelihood of the training data at the estimate, without any penalty. It is summed
        over the sites.
    aic_ : float
        Akaike's information criterion, ``-2 * log_likelihood_ + 2 * df``, where ``df`` is the
        effective number of parameters. Lower is better. It raises an AttributeError if blocks hold
        several rows that inform the same parameters, as they do whenever ``block`` is set and the
        sites are pooled.
    bic_ : float
        The Bayesian information criterion, ``-2 * log_likelihood_ + df * log(n)``, where ``n`` is
        the number of rows, counted with their weights. Lower is better. It raises an AttributeError
        wherever ``aic_`` does.
    tic_ : float
        Takeuchi's information criterion, which takes the place of AIC when the rows of a block
        depend on each other. Lower is better.
    converged_ : bool
        Whether the estimate is an interior maximum of the likelihood. If it is not, standard errors
        and intervals are NaN, and ``doubts_`` gives the cause. It describes the sites in
        ``sites_``.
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
    PenalizedGEV : Fit each site on its own.
    Random : A random effect for each site, which also gives levels at ungauged ones.
    skextremes.diagnostics.regional_heterogeneity : Check whether the sites are alike enough to
        pool.

    Notes
    -----
    With the GEV density :math:`f`, the weights :math:`w_i`, a finite ``pooling`` :math:`\kappa` and
    the shapes :math:`\xi_j` of the sites, the fit maximises

    .. math::

        \sum_i w_i \log f(y_i) - \frac{\kappa}{2} \sum_j (\xi_j - \bar\xi)^2,

    plus the logarithm of any ``penalty``. A positive shape is a heavy tail. With
    ``bias_correction=True``, the shared parameters instead maximise their profile of that, less
    :math:`\frac{1}{2} \sum_j \log \det J_j`, where :math:`J_j` is the observed information of site
    :math:`j`'s own parameters.

    References
    ----------
    The model with one shape is that of Cheong and Gabda, and the correction that of Cox and Reid
    (1987). The :doc:`bibliography </bibliography>` has the full entries.

    Examples
    --------
    >>> from skextremes import PooledShapeGEV
    >>> from skextremes.datasets import load_fox
    >>> X, y = load_fox(return_X_y=True)
    >>> model = PooledShapeGEV(site="station", block="year").fit(X, y)
    >>> model.param_names_.tolist()
    ['location[Berlin]', 'scale[Berlin]', 'location[Wrightstown]', 'scale[Wrightstown]', 'shape']
    >>> model.predict({"station": ["Berlin", "Wrightstown"]}, return_period=100).round(1)
    array([ 7.1, 22.9])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        *,
        site: Hashable | None = None,
        block: Hashable | None = None,
        pooling: float = float("inf"),
        shared: Collection[str] = ("shape",),
        penalty: str | None = None,
        penalty_params: tuple[float, float] | None = None,
        bias_correction: bool = False,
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
        self.pooling = pooling
        self.shared = shared
        self.penalty = penalty
        self.penalty_params = penalty_params
        self.bias_correction = bias_correction
        self.minima = minima
        self.predictive = predictive
        self.handle_unknown = handle_unknown
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit all sites together, and check the fit against its data.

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

    def _read(self, training: Training) -> Problem:
        check_number("pooling", self.pooling, 0, np.inf, "[]")
        check_flag("bias_correction", self.bias_correction)
        if "shape" not in self._shares():
            raise ValueError(
                f"shared must include 'shape'; got {show(self.shared)}. For a shape per site "
                "pass pooling=0."
            )
        if self.site is None:
            warn("site is not set, so all rows are fitted as one record. Pass site=<column>.")
        return super()._read(training)

    def _corrects_bias(self) -> bool:
        return bool(self.bias_correction)

    def _parameter_columns(
        self, fit: ModelFit, intervals: Intervals, method: str
    ) -> IntervalColumns:
        columns = super()._parameter_columns(fit, intervals, method)
        return allow_for_bias(fit, intervals, columns) if method == "auto" else columns

    def _changes(self, fit: ModelFit, doubts: list[Doubt]) -> list[Change]:
        """Return the changes that make the sites share less, alone and with the usual changes.

        If the whole fit is in doubt, and not just some sites, changes that keep the pooling come
        first.
        """
        own = super()._changes(fit, doubts)
        if self.site is None or self._separates_sites({}):
            return own
        less = {} if self._shares() == {"shape"} else {"shared": ("shape",)}
        apart = {**less, "pooling": 0}
        freer = [Change(less), Change(apart)]
        freer += [replace(change, arguments={**apart, **change.arguments}) for change in own]
        by_site = all(doubt.sites is not None for doubt in doubts if doubt.remedy is None)
        corrected = [Change({"bias_correction": True})] if fit.model.scheme.censored else []
        return freer if by_site else corrected + own + freer

    def _separates_sites(self, arguments: Mapping[str, object]) -> bool:
        only_shape = "shared" in arguments or self._shares() == {"shape"}
        return self.site is not None and only_shape and arguments.get("pooling", self.pooling) == 0

    def _shares(self) -> set[str]:
        listed = isinstance(self.shared, Collection) and not isinstance(self.shared, str)
        names = list(self.shared) if listed else [str(self.shared)]
        for name in names:
            check_choice("Each item of shared", name, ("shape", "scale", "location", "slopes"))
        return set(names)

    def _pooled(self, model: Model) -> Model:
        """Return the model with its shared coefficients marked, and any penalty of partial pooling.

        Partial pooling adds the mean shape as one more shared coefficient, last of all. Each site
        then pays pooling / 2 * (its shape - the mean shape)^2. So sites are still linked only
        through shared coefficients, which keeps the Hessian an arrow matrix.
        """
        partial = 0 < self.pooling < np.inf
        model = replace(model, n_extra=int(partial))
        layout, shares = Layout(model), self._shares()
        shared = np.zeros(layout.size, dtype=bool)
        for name, span in zip(("location", "scale"), layout.spans, strict=False):
            shared[span] = name in shares or "slopes" in shares
            shared[span.start] = name in shares
        shared[-1] = self.pooling > 0
        model = replace(model, shared=shared if shared.any() else None)
        if not partial:
            return model
        contrast = np.zeros(layout.size)
        contrast[layout.intercepts["shape"]], contrast[-1] = 1, -1
        strength = min(self.pooling, _STRONGEST_POOLING)
        return replace(model, quadratic=strength * np.outer(contrast, contrast))
