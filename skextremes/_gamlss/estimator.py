"""Generalised additive models for location, scale and shape."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.effects import AdditiveEstimator
from .._base.marginal_fit import MarginalFit
from .._base.one_site import fit_one_smooth_site
from .._base.predictive import PredictiveEstimator
from .._base.review import fewer_covariates, review_fit
from .._base.trials import Training
from .._checks import check_choice, check_flag, check_number
from .._data.roles import check_enough, covariate_items, read_single_target
from .._families.registry import CHOICES, make_family, needs_positive
from .._model.rows import RowObjective
from .._model.standardize import one_site_model, with_hidden_ends
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._terms.additive import read_terms
from .._terms.reader import TermReader
from .._typing import Covariates, Seed, TableLike, VectorLike


class GAMLSSSpline(PredictiveEstimator[MarginalFit], AdditiveEstimator[MarginalFit]):
    """A distribution whose parameters are sums of smooth functions of covariates.

    All coefficients are fitted jointly, by maximising::

        sum_i weight_i log f(y_i) - 1/2 * sum_terms smoothing_term * integral f_term''(u)^2 du

    where u is the covariate rescaled to run from 0 to 1, and the term acts on its parameter's link
    scale for standardised y.

    Parameters
    ----------
    location, scale, shape : None, "all", label, term, or list of labels, positions and terms
        A bare numeric column is a smooth (a line if it has two values, or rows are very few), and
        a categorical one has an effect per level. `Linear`, `Smooth`, `Surface` and `Random` say
        otherwise. By default the location takes "all", and the others are constant. For a family
        that has no shape, `shape` must be None.
    block : label or position, optional
        The column that labels independent replicates. Intervals allow for dependence within a
        block; the automatic smoothing does not.
    family : str, default="gev"
        Any of those of `DistributionRegressor`. The scale always has a log link.
    smoothing : "reml" or float, default="reml"
        Choose each term's smoothing by Laplace-approximate marginal likelihood, or give all splines
        this one. Useful values run from about 1e-5 to 100.
    minima : bool, default=False
        As in `DistributionRegressor`.
    predictive, max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    edf_ : dict
        Effective degrees of freedom by term, such as ``"location:s(year)"`` or
        ``"scale:cyclic(month)"``; a line has 1. With the intercepts they sum to the count that
        ``aic_`` and ``bic_`` use.
    smoothing_ : dict
        The smoothing of each smooth term, as an array with one value per column or curve. That
        of a random term is the reciprocal of its variance.
    deviance_ : float
        The global deviance, ``-2 * log_likelihood_``.
    params_, param_names_ : ndarray
        A smooth has a straight part, ``location:year``, then ``location:s(year).1`` and so on.
    naive_cov_, sandwich_cov_ : ndarray
        Of the penalised fit. The first is also the posterior covariance, which allows for
        smoothing bias.
    log_likelihood_, aic_, bic_, tic_, converged_, n_iter_, doubts_
        As in `GEVRegressor`.

    Examples
    --------
    >>> from skextremes import GAMLSSSpline
    >>> from skextremes.datasets import load_venice
    >>> model = GAMLSSSpline(family="gumbel").fit(*load_venice(return_X_y=True))
    >>> list(model.edf_)
    ['location:intercept', 'location:s(year)', 'scale:intercept']
    """

    deviance_: float

    _last_resort = "Do not rely on its rare levels. Fewer or stiffer terms may help."

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        block: Hashable | None = None,
        family: str = "gev",
        smoothing: str | float = "reml",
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
        self.block = block
        self.family = family
        self.smoothing = smoothing
        self.minima = minima
        self.predictive = predictive
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = needs_positive(self.family)
        return tags

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model. The arguments are those of `GEVRegressor.fit`."""
        return self._fit_and_review(X, y, sample_weight)

    def _fit(self, training: Training) -> tuple[MarginalFit, list[Doubt]]:
        multiplier, family = self._check_arguments(), make_family(self.family)
        floor = 0.0 if family.positive else -np.inf
        table, schema, data = read_single_target(
            *training.arguments, None, self.block, (floor, np.inf)
        )
        check_enough(data, len(family.parameters))
        model = one_site_model(family, [], data, self.max_iter, self.tol, self.minima)
        reader = TermReader(table, schema, data)
        specs = {"location": self.location, "scale": self.scale, "shape": self.shape}
        own = {name: specs[name] for name in family.parameters}
        terms = list(read_terms(reader, own, bare_is_smooth=True).values())
        objective = RowObjective(with_hidden_ends(replace(model, terms=terms), data), reader.data)
        fit, objective, failure = fit_one_smooth_site(schema, objective, multiplier)
        return fit, failure + review_fit(fit, objective, training.of_logs)

    def _keep(self, fit: MarginalFit) -> None:
        super()._keep(fit)
        self.deviance_ = -2 * fit.estimate.log_likelihood

    def _changes(self, fit: MarginalFit, doubts: list[Doubt]) -> list[Change]:
        shapeless = {} if self.shape is None else {"shape": None}
        return [
            *fewer_covariates(fit.layout),
            Change({"family": "lognormal", **shapeless}),
            Change({"family": "gev"}),
            Change({"family": "gamma", **shapeless}),
            Change({"family": "gumbel", **shapeless}, light_tail=True),
        ]

    def _check_arguments(self) -> float | None:
        """Returns the smoothing, or None if it is to be chosen."""
        check_choice("family", self.family, CHOICES)
        check_flag("minima", self.minima)
        if (
            "shape" not in make_family(self.family).parameters
            and covariate_items(self.shape, "shape") != []
        ):
            raise ValueError(
                f"shape must be None for family={self.family!r}, which has no shape; "
                f"got {self.shape!r}."
            )
        if isinstance(self.smoothing, str):
            check_choice("smoothing, unless a number,", self.smoothing, ("reml",))
            return None
        return check_number("smoothing", self.smoothing, 0, np.inf, "[]")
