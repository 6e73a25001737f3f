"""Regression for any family."""

from collections.abc import Hashable

from .._review.remedies import Change
from .._typing import Covariates, Seed
from .base import LinearEstimator

#: Tried as remedies, in this order. Low flows need a family that cannot go negative.
_FOR_MAXIMA = ("gev", "log-pearson3", "pearson3")
_FOR_MINIMA = ("log-pearson3", "weibull")


class DistributionRegressor(LinearEstimator):
    """Any of the families that agencies prescribe, with parameters that follow covariates.

    It is `GEVRegressor` with one more argument, so that a search can choose the family. Scores and
    information criteria are on the scale of y, and compare across families.

    Parameters
    ----------
    family : str, default="gev"
        With a shape, which is positive for a heavy upper tail: "gev"; "generalized-logistic" and
        "generalized-normal", whose location is the median; "pearson3", whose location, scale and
        shape are its mean, standard deviation and skewness; and "log-pearson3", where they are
        those of log10(y). Without one: "gumbel"; "normal"; "lognormal", with the mean and standard
        deviation of log(y); "gamma", with its mean (log link) and coefficient of variation; and
        "weibull", with its characteristic value (log link) and the reciprocal of its exponent.
    scale_link : {"log", "identity"}, default="log"
        The last four families take only "log".
    fixed_shape : float, optional
        Hold the shape here, as for a skew that an agency's map gives.
    method : {"mle", "lmoments"}, default="mle"
        For "lognormal" and "log-pearson3" the L-moments are those of the logarithms.
    minima : bool, default=False
        Whether y holds minima, whose return levels are undercut. A family of positive values
        ("log-pearson3", "lognormal", "gamma", "weibull") then describes y itself, and its levels
        are never negative. Any other describes ``-y``, as in `GEVRegressor`.
    location, scale, shape, scaling, block, alpha, predictive, max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    params_, param_names_, sandwich_cov_, naive_cov_, log_likelihood_, aic_, bic_, tic_
        As in `GEVRegressor`.
    edf_, smoothing_, converged_, n_iter_, doubts_
        Likewise.

    Examples
    --------
    >>> from skextremes import DistributionRegressor
    >>> from skextremes.datasets import load_ocmulgee
    >>> floods = load_ocmulgee().frame.query("station == 'Macon'")["flow_kcfs"]
    >>> DistributionRegressor(family="log-pearson3").fit(None, floods).predict(None, 100).round()
    array([83.])
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        family: str = "gev",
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
        self.family = family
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
        return self.family

    def _other_families(self) -> list[Change]:
        # A shape means something else in each family.
        if self.fixed_shape is not None:
            return []
        return [Change({"family": name}) for name in (_FOR_MINIMA if self.minima else _FOR_MAXIMA)]
