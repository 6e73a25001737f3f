"""GEV regression."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.marginal_fit import MarginalFit
from .._base.one_site import fit_one_site
from .._base.predictive import PredictiveEstimator
from .._base.review import fewer_covariates, review_fit
from .._base.trials import Training
from .._checks import check_choice, check_flag, check_number
from .._data.roles import check_enough, covariate_items, read_single_target
from .._families.gev import GEV
from .._model.layout import Layout
from .._model.model import Model
from .._model.rows import RowObjective
from .._model.standardize import one_site_model, with_scaling
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._terms.reader import TermReader
from .._typing import Covariates, Seed, TableLike, VectorLike
from .moments_fit import fit_moments


class GEVRegressor(PredictiveEstimator[MarginalFit]):
    """The generalised extreme-value distribution, with parameters linear in covariates.

    The distribution function is ``exp(-(1 + shape (y - location) / scale) ** (-1 / shape))``, so
    a positive shape is a heavy tail; SciPy's ``c`` is minus the shape. The fit maximises::

        sum_i weight_i log f(y_i) - alpha / 2 * ||slopes||^2

    over shapes above -1, with the slopes taken on standardised covariates and y.

    Parameters
    ----------
    location, scale, shape : None, "all", label, or list of labels or positions
        The columns of X that each parameter depends on; None is a constant. "all" is every column
        but `block` and those of `scaling`. By default the location takes "all" and the others are
        constant.
    scaling : None, "all", label, or list of labels or positions
        Columns x that multiply y, and so its location and scale alike, by ``exp(beta' x)``: rain
        that grows with warming, floods with the logarithm of the area, or intensity with that of
        the duration. y must have a true zero and one sign.
    block : label or position, optional
        The column that labels independent replicates, usually years. Rows of one block may depend
        on each other, and standard errors, intervals and tests allow for it.
    scale_link : {"log", "identity"}, default="log"
        Whether the logarithm of the scale, or the scale itself, is linear in its covariates.
    fixed_shape : float, optional
        Hold the shape here; 0 is the Gumbel distribution. It is then not among ``params_``.
    alpha : float, default=0.0
        Strength of the ridge penalty on the slopes.
    method : {"mle", "lmoments"}, default="mle"
        An L-moment fit takes no covariates, and has its covariance and intervals by bootstrap.
    minima : bool, default=False
        Whether y holds minima. Then ``-y`` is GEV, the location is reported in the units of y, and
        a return level is undercut once per period.
    predictive : {"plug-in", "integrated"}, default="plug-in"
        Whether predictions take the estimates as known, or average over their uncertainty.
        Integrated, the T-year level of `predict` is exceeded once in T years even from a short
        record. `predict_distribution`, `log_density`, `score` and `sample` follow; ``params_`` and
        `return_level` do not change.
    max_iter : int, default=100
        Most Newton iterations.
    tol : float, default=1e-8
        The fit has converged when a Newton step promises less than ``tol / 2`` in log-likelihood.
    n_jobs : int, optional
        Threads for profiles and resampling.
    random_state : int, Generator or None
        Default seed for the bootstrap and for `sample`.

    Attributes
    ----------
    params_, param_names_ : ndarray
        A constant parameter is on its natural scale (``scale``); one with covariates gives
        coefficients on its link scale (``log_scale:intercept``, ``log_scale:year``). Those of
        `scaling` come last (``log_scaling:gmst``), and the rest hold where its columns are 0.
    sandwich_cov_, naive_cov_ : ndarray
        Covariances of ``params_``.
    log_likelihood_ : float
        At the estimate, without the penalty.
    aic_, bic_, tic_ : float
    converged_ : bool
        Whether the estimate is an interior maximum. If not, ``doubts_`` has the cause.
    n_iter_ : int
    doubts_ : tuple of str
        Each reason to distrust the fit, with a remedy; empty when all is well. `fit` gives them
        as one `exceptions.DoubtfulFitWarning`.

    Examples
    --------
    >>> from skextremes import GEVRegressor
    >>> from skextremes.datasets import load_port_pirie
    >>> model = GEVRegressor().fit(None, load_port_pirie().target)
    >>> model.return_level(None, 100).round(2)
       period  estimate    se  lower  upper   method
    0     100      4.69  0.16   4.49   5.26  profile
    """

    _last_resort = (
        "Do not rely on its rare levels; GPDRegressor can fit the larger values on their own."
    )

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        scaling: Covariates = None,
        block: Hashable | None = None,
        scale_link: str = "log",
        fixed_shape: float | None = None,
        alpha: float = 0.0,
        method: str = "mle",
        minima: bool = False,
        predictive: str = "plug-in",
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.location = location
        self.scale = scale
        self.shape = shape
        self.scaling = scaling
        self.block = block
        self.scale_link = scale_link
        self.fixed_shape = fixed_shape
        self.alpha = alpha
        self.method = method
        self.minima = minima
        self.predictive = predictive
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # The nearest tag to "of one sign".
        tags.target_tags.positive_only = self.scaling is not None
        return tags

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : table or None
            A row per observation; None if there are no covariates.
        y : array-like of shape (n_rows,)
            The maxima, or the minima.
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 equals the row twice.
        """
        return self._fit_and_review(X, y, sample_weight)

    def _fit(self, training: Training) -> tuple[MarginalFit, list[Doubt]]:
        family = self._family()
        table, schema, data = read_single_target(*training.arguments, None, self.block)
        check_enough(data, len(family.parameters))
        reader = TermReader(table, schema, data)
        scaling = reader.scaling_terms(self.scaling)
        specs = {"location": self.location, "scale": self.scale, "shape": self.shape}
        terms = [reader.linear_terms(name, specs[name]) for name in family.parameters]
        check_flag("minima", self.minima)
        model = one_site_model(family, terms, data, self.max_iter, self.tol, self.minima)
        model = with_scaling(model, scaling, data.y)
        if self.method == "lmoments":
            return fit_moments(schema, model, data, training, self.random_state, self.n_jobs)
        objective = RowObjective(_with_ridge(model, self.alpha), reader.data)
        fit, failure = fit_one_site(schema, objective)
        return fit, failure + review_fit(fit, objective, training.of_logs)

    def _changes(self, fit: MarginalFit, doubts: list[Doubt]) -> list[Change]:
        free_shape = {} if self.fixed_shape is None else {"fixed_shape": None}
        freed = [Change(free_shape)] if free_shape else []
        # A factor on y is a shift of log(y), so logarithms would change what `scaling` means.
        logs = [] if fit.model.scaled else [Change(logs=True)]
        last = [*logs, Change({"fixed_shape": 0}, light_tail=True)]
        if self.method == "lmoments":
            return [*freed, Change({"method": "mle"}), *last]
        moments = [] if fit.covariates else [Change({"method": "lmoments", **free_shape})]
        return [*freed, *moments, *fewer_covariates(fit.layout), *last]

    def _family(self) -> GEV:
        """That which the arguments ask for, once they are checked."""
        check_choice("scale_link", self.scale_link, ("log", "identity"))
        check_choice("method", self.method, ("mle", "lmoments"))
        check_number("alpha", self.alpha, 0, ends="[)")
        if self.fixed_shape is None:
            return GEV(self.scale_link)
        if covariate_items(self.shape, "shape") != []:
            raise ValueError(
                f"shape must be None when fixed_shape is set; got shape={self.shape!r} and "
                f"fixed_shape={self.fixed_shape!r}."
            )
        # From a shape of 1 there is no mean, and so there are no L-moments.
        most = 1 if self.method == "lmoments" else np.inf
        return GEV(self.scale_link, check_number("fixed_shape", self.fixed_shape, -1, most))


def _with_ridge(model: Model, alpha: float) -> Model:
    """With the penalty alpha / 2 times the square of every coefficient but the intercepts."""
    if not (alpha and any(model.terms)):
        return model
    layout = Layout(model)
    ridge = np.full(layout.size, float(alpha))
    ridge[list(layout.intercepts.values())] = 0.0
    return replace(model, quadratic=np.diag(ridge))
