"""The four max-stable estimators."""

from collections.abc import Hashable

from .._checks import check_choice, check_number
from .._typing import Covariates, Seed
from .base import MaxStableEstimator
from .correlation import CORRELATIONS, SMOOTHEST_POWER

#: A fixed sigma2 may pass the bound on a fitted one. Beyond this it can only be a slip.
_LARGEST_FIXED_SIGMA2 = 1e6


def _fixed(name: str, value: float | None, high: float, ends: str = "(]") -> float | None:
    return None if value is None else check_number(name, value, 0, high, ends)


def _correlation_options(
    correlation: str, smoothness: float | None, nugget: float | None
) -> dict[str, object]:
    check_choice("correlation", correlation, CORRELATIONS)
    return {
        "correlation": correlation,
        "smoothness": _fixed("smoothness", smoothness, CORRELATIONS[correlation].smoothest),
        "nugget": _fixed("nugget", nugget, 1, "[)"),
    }


class MaxStableSmith(MaxStableEstimator):
    """Smith's max-stable process of Gaussian-shaped storms, fitted by pairwise likelihood.

    At a lag h the extremal coefficient is ``2 Phi(a / 2)``, with ``a**2 = h' inv(Sigma) h``. The
    fit maximises the sum of bivariate log densities over every pair of places observed in the same
    block, with GEV margins.

    Parameters
    ----------
    location, scale, shape : None, "all", label, term, or list of labels, positions and terms
        What each marginal parameter depends on, as in `GEVRegressor`: coordinates, altitude, time.
        "all", the default for the location, is every column but `site` and `block`. Site-wise
        margins take only straight terms.
    coords : list of labels or positions, optional
        By default the first two columns other than `site` and `block`.
    site : label or position, optional
        Labels the stations, for messages and for site-wise margins.
    block : label or position
        The column that labels independent replicates, usually years. Without it only the margins
        are fitted, with a warning.
    metric : {"euclidean", "haversine"}, default="euclidean"
        "haversine" takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives lengths in km. Longitudes 360 apart are one, also as a covariate.
        Distances are chords, which keep the models valid; an anisotropic model uses the
        azimuthal equidistant projection about the centroid of the stations.
    scale_link : {"log", "identity"}, default="log"
    isotropic : bool, default=False
        Whether Sigma is ``cov11`` times the identity.
    margins : {"joint", "sitewise", "frechet"}, default="joint"
        Fit the margins with the dependence; or first at each site alone, with errors that allow
        for it and no prediction elsewhere; or not at all, y being unit Fréchet.
    max_distance : float, optional
        Fit only the pairs this close. Scoring always uses all pairs.
    minima, max_iter, tol, random_state
        As in `GEVRegressor`.
    n_jobs : int, optional
        Threads over the pairs.
    progress : bool, default=False
        Show each pass over the pairs on standard error.

    Attributes
    ----------
    params_, param_names_ : ndarray
        The margins, then the free dependence parameters (``cov11, cov12, cov22``).
    sandwich_cov_, naive_cov_ : ndarray
        Only the sandwich is a valid covariance. Both are NaN for a parameter that is on a bound or
        not identified, which `fit` warns of.
    log_likelihood_ : float
        The sum over pairs.
    tic_, converged_, n_iter_, doubts_
        As in `GEVRegressor`. There is no AIC or BIC.
    edf_, smoothing_ : dict
        As in `GAMLSSSpline`, of the margins' independent fit, on which the smoothing is chosen.

    Examples
    --------
    >>> from skextremes import MaxStableSmith
    >>> from skextremes.datasets import make_max_stable
    >>> X, y = make_max_stable(model="smith", random_state=0)
    >>> model = MaxStableSmith(site="station", block="year").fit(X, y)
    >>> model.extremal_coefficient([[0, 0], [500, 0]]).round(1).tolist()
    [1.0, 2.0]
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        isotropic: bool = False,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        return "smith", {}


class GeometricGaussian(MaxStableEstimator):
    """The geometric Gaussian max-stable process, fitted by pairwise likelihood.

    The extremal coefficient is ``2 Phi(a / 2)``, with ``a**2 = 2 sigma2 (1 - rho(h))``. On real
    data the likelihood often rises without end as `sigma2` and the range grow together toward
    `BrownResnick`. The fit then stops at ``sigma2 = 100``, and says so. With as few as 20 blocks
    the interval for the range covers only about 84%.

    Parameters
    ----------
    correlation : {"powered-exponential", "matern", "cauchy", "bessel"}
        With u = h / range and s the smoothness, rho is ``1 - nugget`` times, in that order:
        ``exp(-u**s)`` (the default), ``2**(1 - s) u**s K_s(u) / Gamma(s)``, ``(1 + u**2)**-s`` or
        ``(2 / u)**s Gamma(s + 1) J_s(u)``.
    sigma2, smoothness, nugget : float or None, default=None, None, 0.0
        A number is fixed, and None is estimated. The smoothness is at most 2 for the powered
        exponential, and 20 for the others.
    isotropic : bool, default=True
        As in `BrownResnick`.
    location, scale, shape, coords, site, block, metric, scale_link, margins, max_distance
        As in `MaxStableSmith`, which also describes the attributes.
    minima, max_iter, tol, n_jobs, progress, random_state
        Likewise.
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        correlation: str = "powered-exponential",
        sigma2: float | None = None,
        smoothness: float | None = None,
        nugget: float | None = 0.0,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.correlation = correlation
        self.sigma2 = sigma2
        self.smoothness = smoothness
        self.nugget = nugget

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        options = _correlation_options(self.correlation, self.smoothness, self.nugget)
        sigma2 = _fixed("sigma2", self.sigma2, _LARGEST_FIXED_SIGMA2)
        return "geometric-gaussian", {**options, "sigma2": sigma2}


class BrownResnick(MaxStableEstimator):
    """The Brown-Resnick max-stable process, fitted by pairwise likelihood.

    The extremal coefficient is ``2 Phi(a / 2)``, with ``a**2 = 2 (h / range)**smoothness``.

    Parameters
    ----------
    smoothness : float in (0, 2], optional
        A number is fixed, and None is estimated.
    isotropic : bool, default=True
        If False, the lags of equal dependence lie on ellipses. Their ``elongation`` is the ratio of
        the axes, and the long one has the ``angle`` of -90 to 90 degrees from the first coordinate
        toward the second. The range is the geometric mean of those along the two axes.
    location, scale, shape, coords, site, block, metric, scale_link, margins, max_distance
        As in `MaxStableSmith`, which also describes the attributes.
    minima, max_iter, tol, n_jobs, progress, random_state
        Likewise.
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        smoothness: float | None = None,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.smoothness = smoothness

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        return "brown-resnick", {
            "smoothness": _fixed("smoothness", self.smoothness, SMOOTHEST_POWER)
        }


class Schlather(MaxStableEstimator):
    """Schlather's extremal Gaussian process, fitted by pairwise likelihood.

    The extremal coefficient is ``1 + sqrt((1 - rho(h)) / 2)``. It tends to 1.71 rather than 2, so
    the model cannot make distant places independent.

    Parameters
    ----------
    correlation, smoothness, nugget, isotropic
        As in `GeometricGaussian`.
    location, scale, shape, coords, site, block, metric, scale_link, margins, max_distance
        As in `MaxStableSmith`, which also describes the attributes.
    minima, max_iter, tol, n_jobs, progress, random_state
        Likewise.
    """

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        coords: Covariates = None,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        scale_link: str = "log",
        correlation: str = "powered-exponential",
        smoothness: float | None = None,
        nugget: float | None = 0.0,
        isotropic: bool = True,
        margins: str = "joint",
        max_distance: float | None = None,
        minima: bool = False,
        max_iter: int = 100,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Seed = None,
    ) -> None:
        self.location, self.scale, self.shape = location, scale, shape
        self.coords, self.site, self.block, self.metric = coords, site, block, metric
        self.scale_link, self.margins, self.max_distance = scale_link, margins, max_distance
        self.max_iter, self.tol, self.n_jobs = max_iter, tol, n_jobs
        self.minima, self.progress, self.random_state = minima, progress, random_state
        self.isotropic = isotropic
        self.correlation = correlation
        self.smoothness = smoothness
        self.nugget = nugget

    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        return "schlather", _correlation_options(self.correlation, self.smoothness, self.nugget)
