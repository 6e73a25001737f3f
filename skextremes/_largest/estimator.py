"""The GEV, fitted to the r largest values of each block."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from .._base.effects import term_effect
from .._base.estimator import Solved
from .._base.marginal import MarginalEstimator
from .._base.model_fit import ModelFit
from .._base.one_site import Problem, fit_one_site
from .._base.review import fewer_covariates
from .._base.trials import Training
from .._checks import check_count, check_flag, check_number
from .._data.limits import exact_values
from .._data.observations import Observations
from .._data.roles import (
    check_enough,
    check_shape_is_constant,
    covariate_items,
    read_single_target,
    role_position,
    stated_ranks,
    varies_within,
)
from .._data.table import Schema, Table
from .._data.vectors import read_weights
from .._families.gev import GEV
from .._gev.site_fit import fit_network
from .._model.model import one_site_model
from .._model.scheme import Scheme
from .._review.doubt import Change, Doubt
from .._terms.additive import read_terms
from .._terms.reader import TermReader
from .._terms.size import check_size
from .._terms.specs import columns_of
from .._terms.term import Term
from .._typing import Array, Covariates, Seed, TableLike, VectorLike
from .._warnings import warn
from .review import fewer_values, review_largest
from .scheme import LargestValues, number_blocks, rank_in_blocks


class RLargestGEV(MarginalEstimator[ModelFit]):
    r"""The GEV distribution of a block's maximum, fitted to the r largest values of each block.

    Use it when the record holds the largest few events of every year, as tide gauges and buoys do.
    They say more than the maxima alone, and so the intervals are narrower. The parameters, return
    levels, predictions and samples are all those of the annual maximum, as in `GEVRegressor`.

    The table has a row for each value, and the values of a block must come from separate events.
    `~skextremes.preprocessing.block_maxima` makes such rows, given ``n_largest``. Blocks may have
    different numbers of rows, but none may lack a value that is larger than one it has. So split
    the table by whole blocks, as `~skextremes.model_selection.BlockKFold` does. The number of rows
    must not depend on the values: for all the events above a level, use `GPDRegressor`.

    Read more in the :doc:`user guide </largest-values>`.

    Parameters
    ----------
    location : None, "all", label, term or list, default="all"
        The covariates of the location parameter. Give one column label, one term
        (`~skextremes.Linear`, `~skextremes.Smooth`, `~skextremes.Surface` or `~skextremes.Random`),
        or a list of labels, column positions and terms. A numeric column has a linear effect, and a
        categorical column has one effect for each level. A column of text is taken as categorical
        only if it is named. None makes the location constant. Every covariate must be constant
        within a block. ``"all"`` takes every column of ``X`` that is, except ``block``, ``site``
        and the columns of random terms.
    scale : None, "all", label, term or list, default=None
        The covariates of the scale parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. They act on the logarithm of the scale. None makes the scale
        constant.
    shape : None, "all", label, term or list, default=None
        The covariates of the shape parameter: a column label, a term, a list of labels, positions
        and terms, or ``"all"``. None makes the shape constant, which is usual because the shape is
        hard to estimate.
    block : label or int, default=None
        The column of ``X``, by label or position, that holds each value's block, usually its year.
        It should always be set: None takes every row as the maximum of its own block, with a
        warning.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. Values are then ranked
        within each site and block, and each site gets parameters of its own, with no smooth or
        random terms. But if you name a covariate that is constant within sites, such as a
        coordinate or ``Random(site)``, one model is fitted to all the sites together. Its
        intervals allow for the dependence between the sites of a block.
    n_largest : int, default=None
        The r to use: only that many of the most extreme rows of each block are fitted. None uses
        every row. Too large an r biases the levels, and ``doubts_`` says when the record shows it.
    fixed_shape : float, default=None
        A value above -1 at which to hold the shape; 0 gives the Gumbel distribution. ``shape`` must
        then be None. None estimates the shape.
    minima : bool, default=False
        Whether ``y`` holds the least values of each block. If True, ``-y`` follows the model,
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
        The estimated parameters, for ``X`` and ``y`` in their own units. A fixed shape is not among
        them.
    param_names_ : ndarray of str of shape (n_params,)
        The name of each entry of ``params_``. A constant parameter has its plain name, such as
        ``scale``. A parameter with covariates has a coefficient for each, on the scale of its link,
        such as ``log_scale:intercept`` and ``log_scale:year``. If ``site`` is set, each name ends
        with its site, as in ``location[CH01]``.
    sites_ : ndarray of shape (n_sites,)
        The labels of the sites that were fitted. It is defined only if each site has
        parameters of its own.
    unfitted_sites_ : ndarray of shape (n_unfitted_sites,)
        The labels of the sites that were set aside, because their record is too short or constant,
        or its likelihood has no maximum. They take no part in the other attributes, and predict
        NaN.
    naive_cov_ : ndarray of shape (n_params, n_params)
        The covariance of ``params_`` if the model is right and its blocks are independent: the
        inverse of the observed information.
    sandwich_cov_ : ndarray of shape (n_params, n_params)
        The robust covariance of ``params_``, which takes only the blocks as independent. Report
        this one when one model is fitted to several sites.
    log_likelihood_ : float
        The log-likelihood of the training data at the estimate, without any penalty.
    aic_ : float
        Akaike's information criterion, ``-2 * log_likelihood_ + 2 * df``, where ``df`` is the
        effective number of parameters. Lower is better. It cannot compare values of r. It raises an
        AttributeError if one model is fitted to several sites, or if the blocks are weighted.
    bic_ : float
        The Bayesian information criterion, ``-2 * log_likelihood_ + df * log(n)``, where ``n`` is
        the number of rows, counted with their weights. Lower is better. It raises an AttributeError
        wherever ``aic_`` does.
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
        term it is the reciprocal of the variance of the effects, for standardised ``y``. It is
        empty if the model has no such terms.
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
    GEVRegressor : The same model for the maxima alone.
    PointProcessRegressor : A model of every value above a threshold, with the same parameters.

    Notes
    -----
    With the location :math:`\mu`, the scale :math:`\sigma`, the shape :math:`\xi` and
    :math:`t(y) = (1 + \xi (y - \mu) / \sigma)^{-1/\xi}`, a block whose largest values are
    :math:`y_1 \ge \dots \ge y_r` adds to the log-likelihood

    .. math::
        -t(y_r) + \sum_{k=1}^r \left[(1 + \xi) \log t(y_k) - \log \sigma\right].

    That is the sum of the log densities of the rows, each given the next larger value of its block.
    `log_density`, `score` and the residuals use those densities, and so need the ``block`` column.

    References
    ----------
    Coles (2001), section 3.5. The :doc:`bibliography </bibliography>` has the full entry.

    Examples
    --------
    The 100-year level from the largest 5 of 200 storms a year, whose true value is 99:

    >>> import numpy as np
    >>> from skextremes import RLargestGEV
    >>> storms = np.random.default_rng(0).exponential(10, 40 * 200)
    >>> X = {"year": np.repeat(np.arange(1981, 2021), 200)}
    >>> model = RLargestGEV(block="year", n_largest=5).fit(X, storms)
    >>> model.return_level(None, 100)[["estimate", "lower", "upper"]].round()
       estimate  lower  upper
    0      99.0   84.0  139.0
    """

    sites_: Array
    unfitted_sites_: Array
    edf_: dict[str, float]
    smoothing_: dict[str, Array]
    term_effect = term_effect

    # To leave out a value would promote the next one to its rank.
    _may_leave_out = False
    _last_resort = "Do not rely on its rare levels. GEVRegressor has other remedies for the maxima."

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        block: Hashable | None = None,
        site: Hashable | None = None,
        n_largest: int | None = None,
        fixed_shape: float | None = None,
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
        self.shape = shape
        self.block = block
        self.site = site
        self.n_largest = n_largest
        self.fixed_shape = fixed_shape
        self.minima = minima
        self.predictive = predictive
        self.handle_unknown = handle_unknown
        self.return_period = return_period
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the largest values of each block, and check the fit against its data.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns, or None
            The training table, with a row for each value, in any order. It holds the block, the
            covariates and any site. The ranks are worked out from ``y``.
        y : array-like of shape (n_rows,)
            The largest values of each block, or the least if ``minima=True``. Missing and censored
            values are not allowed.
        sample_weight : array-like of shape (n_rows,), default=None
            The frequency of each row's block, which must be the same in all its rows: a weight of 2
            doubles the block's log-likelihood, and 0 leaves it out. The intervals still take it as
            one block. None gives every block a weight of 1.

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
        family, (X, y, sample_weight) = self._family(), training.arguments
        values = exact_values(y, "RLargestGEV", "GEVRegressor can, for the maxima alone.")
        table, schema, data = read_single_target(
            X, values, sample_weight, self.site, self.block, handle_unknown=self.handle_unknown
        )
        scheme, varying = Scheme(), []
        if data.block is None or schema.block is None:
            warn(
                "block is not set, so each row is taken as a block's maximum. Pass block=<column>."
            )
        else:
            block, sign = number_blocks(data.block, data.site), -1.0 if self.minima else 1.0
            if sample_weight is not None and training.trial is None:
                _check_weights(Table(X), schema, sample_weight)
            varying = [j for j in range(table.n_columns) if varies_within(table.values(j), block)]
            if any(
                covariate_items(getattr(self, name), name) is None for name in family.parameters
            ):
                _warn_of_nearly_constant(table, varying, block)
            data, depth = _largest_rows(table, data, block, sign, self.n_largest)
            scheme = LargestValues(block=schema.block, site=schema.site, depth=depth, sign=sign)
            if (n_blocks := len(np.unique(block))) < len(family.parameters):
                raise ValueError(
                    f"block must have at least {len(family.parameters)} labels, as many as the "
                    f"distribution has parameters; {table.name(schema.block)!r} has {n_blocks}."
                )
        check_enough(data, len(family.parameters))
        terms, data = self._read_terms(table, schema, data, family, varying)
        model = one_site_model(family, terms, data, self.max_iter, self.tol, self.minima)
        return Problem(training, schema, replace(model, scheme=scheme), data)

    def _family(self) -> GEV:
        """Check the arguments, and return the GEV that they ask for."""
        check_flag("minima", self.minima)
        if self.n_largest is not None:
            check_count("n_largest", self.n_largest)
        if self.fixed_shape is None:
            return GEV()
        check_shape_is_constant(self.shape, self.fixed_shape)
        return GEV(fixed_shape=check_number("fixed_shape", self.fixed_shape, *GEV.shapes.bounded))

    def _read_terms(
        self, table: Table, schema: Schema, data: Observations, family: GEV, varying: list[int]
    ) -> tuple[list[list[Term]], Observations]:
        """Return each parameter's terms, and the rows, which keep their sites if each is fitted.

        `varying` holds the positions of the columns that vary within a block.
        """
        specs = {name: getattr(self, name) for name in family.parameters}
        site, has_own_fits = data.site, data.site is not None
        for name, spec in specs.items():
            for item in covariate_items(spec, name) or []:
                by = getattr(item, "by", None)
                for column in [*columns_of(item), *([] if by is None else [by])]:
                    if (position := role_position(table, column, name)) in varying:
                        raise ValueError(
                            f"{name} describes the maximum of a block, so its covariates must be "
                            f"constant within a block; {table.name(position)!r} is not. If the "
                            "table holds several stations, pass site=<column>."
                        )
                    if site is not None and not varies_within(table.values(position), site):
                        has_own_fits = False
        reader = TermReader(
            table, schema, data if has_own_fits else replace(data, site=None, sites=None)
        )
        reader.reserved += varying
        if not has_own_fits:
            return list(read_terms(reader, specs).values()), reader.data
        check_size(reader, specs)
        return [reader.linear_terms(name, spec, site) for name, spec in specs.items()], reader.data

    def _maximize(self, problem: Problem) -> Solved[ModelFit]:
        return fit_one_site(problem) if problem.data.sites is None else fit_network(problem)

    def _review(self, problem: Problem, solved: Solved[ModelFit]) -> list[Doubt]:
        return review_largest(solved.fit, solved.objective, problem.training)

    def _keep(self, fit: ModelFit) -> None:
        super()._keep(fit)
        self.unfitted_sites_ = fit.unfitted_sites
        if fit.data.sites is not None:
            self.sites_ = fit.data.sites

    def _changes(self, fit: ModelFit, doubts: list[Doubt]) -> list[Change]:
        freed = [] if self.fixed_shape is None else [Change({"fixed_shape": None})]
        fewer = fewer_values(getattr(fit.scheme, "depth", 1))
        last = [Change(logs=True), Change({"fixed_shape": 0}, light_tail=True)]
        return [*freed, *fewer, *fewer_covariates(fit.layout), *last]

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> float:
        """Return the mean log-likelihood per row, for which higher is better.

        This is not R². Each row scores its log density given the next larger value of its block.
        Every row that is given counts, whatever ``n_largest`` is, so the scores of different r
        compare. But they then favour whichever r fits the lowest ranks. To judge the annual maximum
        alone, give only the largest row of each block, or use `~skextremes.metrics.tail_scorer`.

        The score is always finite. A held-out value may lie outside the fitted support, where the
        log density is minus infinity and a search could not rank its candidates. Each row therefore
        scores at least ``log(1e-6 * g(y))``, where ``g`` is a Cauchy density centred on the median
        of the training values, with half their interquartile range as its width. A fit that did not
        converge scores that floor in every row.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The rows to score, with their block, any site, and the covariates.
        y : array-like of shape (n_rows,)
            The largest values of each block.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row in the mean. None gives all rows the same weight.

        Returns
        -------
        score : float
            The weighted mean of the rows' log-likelihoods.
        """
        return super().score(X, y, sample_weight)


def _largest_rows(
    table: Table, data: Observations, block: Array, sign: float, n_largest: int | None
) -> tuple[Observations, int]:
    """Keep the most extreme rows of each block, in order of block and rank, with their ceilings.

    The table is restricted to the same rows. The second result is the most that any block keeps.
    """
    rank, ceiling, order = rank_in_blocks(data.y, block, sign)
    _warn_of_wrong_ranks(table, block, rank)
    kept = order if n_largest is None else order[rank[order] <= n_largest]
    data = replace(data, given=ceiling).select(kept)
    assert data.origin is not None
    table.restrict(data.origin)
    return data, int(rank[kept].max())


def _check_weights(table: Table, schema: Schema, sample_weight: VectorLike) -> None:
    """Refuse weights that differ within a block. `table` has every row, even those of no weight."""
    weight = read_weights(sample_weight, table.n_rows)
    # A row of no weight may lack its labels, and then gets a code of its own.
    block, site = (
        None if j is None else pd.factorize(table.values(j), use_na_sentinel=False)[0]
        for j in (schema.block, schema.site)
    )
    assert block is not None
    if weight is not None and varies_within(weight, number_blocks(block, site)):
        raise ValueError(
            "sample_weight must be constant within a block, which it replicates; it runs from "
            f"{weight.min():g} to {weight.max():g}, and differs within some."
        )


def _warn_of_nearly_constant(table: Table, varying: list[int], block: Array) -> None:
    """Warn of a column that "all" leaves out although it is constant within most blocks."""
    for position in varying:
        values = pd.Series(pd.factorize(table.values(position))[0]).groupby(block)
        if 2 * (n_varying := (values.nunique() > 1).sum()) < (values.size() > 1).sum():
            warn(
                f"Column {table.name(position)!r} of X is not used as a covariate, because it "
                f"varies within {n_varying} block(s)."
            )


def _warn_of_wrong_ranks(table: Table, block: Array, rank: Array) -> None:
    """Warn if a column named "rank" contradicts the `rank` that each row has within its block."""
    if (stated := stated_ranks(table)) is None:
        return
    ranks = pd.Series(stated).groupby(block)
    if n_broken := np.count_nonzero(ranks.max() > ranks.size()):
        warn(
            f"The ranks in X show that {n_broken} block(s) lack a rank above one that they have, "
            "which makes the levels too low. Keep the first r rows of a block together, and "
            "cross-validate with BlockKFold."
        )
    elif (ranks.size() >= 2 * ranks.max()).mean() > 0.5:
        warn("The ranks repeat within most blocks of X. For several stations, pass site=<column>.")
    elif (stated - ranks.transform("mean").to_numpy()) @ rank < 0:
        warn(
            "The ranks in X run the opposite way to those of y. Pass minima=True if y holds the "
            "least values of each block, and minima=False if it holds the largest."
        )
