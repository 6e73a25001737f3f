"""The GEV at many sites that borrow strength from each other."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from .._base.marginal_fit import MarginalFit
from .._base.trials import Training
from .._checks import check_choice, check_number, show
from .._model.layout import Layout
from .._model.model import Model
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._typing import Covariates, Seed, TableLike, VectorLike
from .._warnings import warn
from .sites import SiteEstimator

#: Beyond this the shapes agree to rounding, which then swamps the Schur complement.
_STRONGEST_POOLING = 1e11


class PooledShapeGEV(SiteEstimator):
    """The GEV with a shape common to all sites, each with its own location and scale.

    With finite `pooling` each site has a shape, and the fit maximises::

        sum_i weight_i log f(y_i) - pooling / 2 * sum_j (shape_j - mean(shape))^2

    Time and memory are linear in the number of sites. Return-level intervals include the
    uncertainty of what is shared and, with `block`, the dependence between sites.

    Parameters
    ----------
    location, scale : None, "all", label, or list of labels or positions
        The columns of X that the location and the log scale depend on; None is a constant. "all",
        the default for the location, is every other column that varies within a site.
    site : label or position
        The column that labels the stations. Without it all rows are one record, with a warning.
    block : label or position, optional
        The column that labels independent replicates, usually years. Set it whenever the sites
        share storms, or the intervals will be too narrow.
    pooling : float, default=inf
        Infinity is one shape and 0 a shape per site. Between them the shapes shrink toward their
        mean, as under a prior spread of ``pooling ** -0.5``.
    shared : collection of str, default=("shape",)
        May add "scale" or "location" (the whole parameter, with its slopes) or "slopes" (those of
        both, leaving each site its intercepts).
    penalty : {None, "coles-dixon", "martins-stedinger"}, default=None
        As in `PenalizedGEV`. It applies once to a common shape, and otherwise to each site's.
    penalty_params : pair of float, optional
    minima, predictive, max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    params_, param_names_ : ndarray
        Each site's own parameters (``location[CH01]``), then the shared ones (``shape``).
    sites_, unfitted_sites_ : ndarray
        As in `PenalizedGEV`.
    sandwich_cov_, naive_cov_, log_likelihood_, aic_, bic_, tic_, converged_, n_iter_, doubts_
        As in `GEVRegressor`, for the sites fitted.

    Examples
    --------
    >>> from skextremes import PooledShapeGEV
    >>> from skextremes.datasets import load_fox
    >>> X, y = load_fox(return_X_y=True)
    >>> PooledShapeGEV(site="station", block="year").fit(X, y).param_names_.tolist()
    ['location[Berlin]', 'scale[Berlin]', 'location[Wrightstown]', 'scale[Wrightstown]', 'shape']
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
        self.pooling = pooling
        self.shared = shared
        self.penalty = penalty
        self.penalty_params = penalty_params
        self.minima = minima
        self.predictive = predictive
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit all sites together. The arguments are those of `GEVRegressor.fit`."""
        return self._fit_and_review(X, y, sample_weight)

    def _fit(self, training: Training) -> tuple[MarginalFit, list[Doubt]]:
        check_number("pooling", self.pooling, 0, np.inf, "[]")
        if "shape" not in self._shares():
            raise ValueError(
                f"shared must include 'shape'; got {show(self.shared)}. For a shape per site "
                "pass pooling=0."
            )
        if self.site is None:
            warn("site is not set, so all rows are fitted as one record. Pass site=<column>.")
        return super()._fit(training)

    def _changes(self, fit: MarginalFit, doubts: list[Doubt]) -> list[Change]:
        """Sharing less; and before that a penalty, if the whole fit is in doubt."""
        own = super()._changes(fit, doubts)
        if self.site is None or self._separates_sites({}):
            return own
        less = {} if self._shares() == {"shape"} else {"shared": ("shape",)}
        apart = {**less, "pooling": 0}
        freer = [Change(less), Change(apart)]
        freer += [replace(change, arguments={**apart, **change.arguments}) for change in own]
        by_site = all(doubt.sites is not None for doubt in doubts if doubt.remedy is None)
        return freer if by_site else own + freer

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
        """Partial pooling adds the mean shape as one more shared coefficient, last of all.

        Each site then pays pooling / 2 * (its shape - that)^2, and the Hessian stays an arrow.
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
