"""GEV regression."""

from collections.abc import Hashable

from .._families.gev import GEV
from .._linear.base import LinearEstimator
from .._typing import Covariates, Seed


class GEVRegressor(LinearEstimator):
    """The generalised extreme-value distribution, with parameters that follow covariates.

    The distribution function is ``exp(-(1 + shape (y - location) / scale) ** (-1 / shape))``, so
    a positive shape is a heavy tail; SciPy's ``c`` is minus the shape. The fit maximises::

        sum_i weight_i log f(y_i) - alpha / 2 * ||slopes||^2

    over shapes above -1, with the slopes taken on standardised covariates and y.

    Parameters
    ----------
    location, scale, shape : None, "all", label, term, or list of labels, positions and terms
        What each parameter depends on; None is a constant. A bare column is linear, and `Smooth`,
        `Surface` and `Random` are shrunk as the data say. "all" is every column but `block` and
        those of `scaling` and of `Random`. By default the location takes "all" and the others are
        constant.
    scaling : None, "all", label, term, or list of labels, positions and terms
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
        Strength of the ridge penalty on the slopes of straight terms.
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
    edf_, smoothing_ : dict
        As in `GAMLSSSpline`. The keys of ``edf_`` are the terms that `term_effect` takes.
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
        "Do not rely on its rare levels. GPDRegressor can fit the larger values on their own, and "
        "DistributionRegressor has other families, with positive ones for low flows."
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

    def _family_name(self) -> str:
        return GEV.name
