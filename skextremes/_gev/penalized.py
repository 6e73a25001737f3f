"""The GEV with a penalty on its shape, at one site or independently at many."""

from collections.abc import Hashable
from typing import Self

from .._typing import Covariates, Seed, TableLike, VectorLike
from .sites import SiteEstimator


class PenalizedGEV(SiteEstimator):
    """The GEV with a penalty that keeps the shape of a short record plausible.

    Each site is fitted on its own, by maximising::

        sum_i weight_i log f(y_i) + log P(shape)

    and ``sandwich_cov_`` spans all sites, with their dependence within a block.

    Parameters
    ----------
    location, scale : None, "all", label, or list of labels or positions
        The columns of X that the location and the log scale depend on; None is a constant. "all",
        the default for the location, is every other column that varies within a site.
    site : label or position, optional
        The column that labels the stations. Without it all rows are one record.
    block : label or position, optional
        The column that labels independent replicates, usually years.
    penalty : {"coles-dixon", "martins-stedinger", None}, default="coles-dixon"
        Coles-Dixon: P is 1 up to a shape of 0, ``exp(-lambda (shape / (1 - shape)) ** alpha)`` up
        to 1, and then 0. The estimate often lies exactly on its kink at 0. Martins-Stedinger:
        ``(0.5 + shape) ** (a - 1) (0.5 - shape) ** (b - 1)``, with a mean shape of 0.1; it suits
        floods and rain, and its intervals miss more often where the true shape is negative.
    penalty_params : pair of float, optional
        (alpha, lambda), by default (1, 1); or (a, b), by default (9, 6).
    minima, predictive, max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    params_, param_names_ : ndarray
        Site by site, as in ``location[CH01]``.
    sites_ : ndarray
        The sites fitted, if `site` is set.
    unfitted_sites_ : ndarray
        Sites that are too short, constant or without a maximum. They predict NaN.
    sandwich_cov_, naive_cov_, log_likelihood_, aic_, bic_, tic_, converged_, n_iter_, doubts_
        As in `GEVRegressor`, for the sites fitted.

    Examples
    --------
    >>> from skextremes import PenalizedGEV
    >>> from skextremes.datasets import load_uccle
    >>> model = PenalizedGEV(penalty="martins-stedinger").fit(None, load_uccle().target)
    >>> model.param_names_.tolist()
    ['location', 'scale', 'shape']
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
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit each site. The arguments are those of `GEVRegressor.fit`."""
        return self._fit_and_review(X, y, sample_weight)
