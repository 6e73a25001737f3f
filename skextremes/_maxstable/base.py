"""The public members of the six spatial estimators."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._base.effects import term_effect
from .._base.estimator import Solved, fit_of
from .._base.marginal import MarginalEstimator
from .._base.model_fit import ModelFit
from .._base.one_site import Problem, fit_one_site
from .._base.review import fewer_covariates, review_fit
from .._base.trials import Training
from .._checks import as_generator, check_choice, check_count, check_flag, check_number
from .._data.limits import exact_values
from .._data.roles import check_enough, read_single_target
from .._data.vectors import as_numbers
from .._families.gev import GEV
from .._review.doubt import Change, Doubt
from .._typing import Array, Covariates, Seed, TableLike, VectorLike
from .._warnings import warn
from .events import read_counts
from .fit import as_process, with_dependence
from .fitting import (
    PlacedRows,
    Settings,
    fit_process,
    read_margins_alone,
    read_places,
    review_with_places,
)
from .process import is_directional, make_dependence
from .sampling import draw_blocks, draw_given
from .simulate import CHUNK_VALUES

#: The arguments that describe the dependence, and are not carried over to another model.
_OF_DEPENDENCE = ("correlation", "smoothness", "nugget", "isotropic")


class MaxStableEstimator(MarginalEstimator[ModelFit]):
    """The base of the max-stable estimators, and of the Gaussian copula that is their alternative.

    Its fit is a `ProcessFit`, or without `block` a `ModelFit` of the margins alone.
    """

    location: Covariates
    scale: Covariates
    shape: Covariates
    coords: Covariates
    site: Hashable | None
    block: Hashable | None
    metric: str
    isotropic: bool
    scale_link: str
    margins: str
    max_distance: float | None
    progress: bool
    minima: bool

    sites_: Array
    unfitted_sites_: Array

    edf_: dict[str, float]
    smoothing_: dict[str, Array]
    term_effect = term_effect

    _last_resort = (
        "Do not rely on its rare levels. Check the stations one by one with PenalizedGEV."
    )

    @abstractmethod
    def _dependence_model(self) -> tuple[str, dict[str, object]]:
        """Return the dependence model's key in `MODELS`, and its checked options."""

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the margins and the dependence, and check the fit against its data.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The training table, with a row for each site and block. It holds the coordinates, the
            block, any covariates and any site labels. Where a site has no value in a block, leave
            the row out.
        y : array-like of shape (n_rows,)
            The block maxima, or the minima if ``minima=True``. Missing and censored values are not
            allowed.
        sample_weight : array-like of shape (n_rows,), default=None
            The frequency of each row: a weight of 2 counts the row twice, and 0 leaves it out. None
            gives every row a weight of 1. The weights must be equal within a block, so they count
            whole blocks.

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

    def _read(self, training: Training) -> Problem | PlacedRows:
        settings = self._settings(in_trial=training.trial is not None)
        X, y, weight = training.arguments
        y = exact_values(y, "A max-stable model", "GEVRegressor and PooledShapeGEV can.")
        table, schema, data = read_single_target(
            X, y, weight, self.site, self.block, handle_unknown=self.handle_unknown
        )
        check_enough(data, len(settings.family.parameters))
        read = read_margins_alone if self.block is None else read_places
        return read(settings, table, schema, data, training)

    def _maximize(self, problem: Any) -> Solved[ModelFit]:
        return fit_one_site(problem) if self.block is None else fit_process(problem)

    def _review(self, problem: Any, solved: Solved[ModelFit]) -> list[Doubt]:
        if (fit := as_process(solved.fit)) is None:
            return review_fit(solved.fit, solved.objective, problem.training)
        return review_with_places(problem, fit, solved.objective, solved.doubts)

    def _settings(self, in_trial: bool) -> Settings:
        """Check and gather the arguments. A refit that tries out a remedy shows no progress."""
        check_choice("margins", self.margins, ("joint", "sitewise", "frechet"))
        check_choice("scale_link", self.scale_link, ("log", "identity"))
        check_flag("progress", self.progress)
        check_flag("minima", self.minima)
        if self.minima and self.margins == "frechet":
            raise ValueError(
                "minima must be False with margins='frechet', which are those of maxima; got True."
            )
        if self.max_distance is not None:
            check_number("max_distance", self.max_distance, 0, np.inf, "(]")
        check_flag("isotropic", self.isotropic)
        name, options = self._dependence_model()
        return Settings(
            name,
            options | {"isotropic": bool(self.isotropic)},
            family=GEV(self.scale_link),
            covariates={"location": self.location, "scale": self.scale, "shape": self.shape},
            coords=self.coords,
            metric=self.metric,
            margins=self.margins,
            max_distance=self.max_distance,
            max_iter=self.max_iter,
            tol=self.tol,
            n_jobs=self.n_jobs,
            progress=self.progress and not in_trial,
            minima=bool(self.minima),
        )

    def _keep(self, fit: ModelFit) -> None:
        super()._keep(fit)
        if fit.data.sites is not None:
            self.sites_, self.unfitted_sites_ = fit.data.sites, fit.unfitted_sites

    def _changes(self, fit: ModelFit, doubts: list[Doubt]) -> list[Change]:
        if self.margins == "frechet":
            return [Change({"margins": "joint"})]
        other = "joint" if self.margins == "sitewise" else "sitewise"
        return [*fewer_covariates(fit.layout), Change({"margins": other}), Change(logs=True)]

    def _refit(self, training: Training) -> list[Doubt]:
        """Fit a trial, which may be of another model with its default dependence."""
        assert training.trial is not None
        if training.trial.estimator is None:
            return super()._refit(training)
        from . import estimators  # which imports this module

        other = getattr(estimators, training.trial.estimator)()
        common = {
            k: v for k, v in vars(self).items() if k in vars(other) and k not in _OF_DEPENDENCE
        }
        trial = replace(training.trial, estimator=None)
        return MaxStableEstimator._refit(other.set_params(**common), training._replace(trial=trial))

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> float:
        """Return the mean pairwise log-likelihood per row, for which higher is better.

        This is not R². A row scores half the mean log density of the pairs that it forms with the
        other rows of its block, or its marginal log density if it has no partner. If sites are
        independent, the mean is that of the margins alone, so the score compares with that of
        `~skextremes.GEVRegressor`. All pairs count, whatever ``max_distance`` is. In
        cross-validation, hold out whole blocks with `~skextremes.model_selection.BlockKFold`.

        The score is always finite. A pair scores at least ``log(1e-6 * g(y1) * g(y2))``, where
        ``g`` is a Cauchy density centred on the median of the training values, with half their
        interquartile range as its width. A fit that did not converge scores that floor throughout.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The rows to score, with their coordinates, their block and any covariates.
        y : array-like of shape (n_rows,)
            The observed values.
        sample_weight : array-like of shape (n_rows,), default=None
            The weight of each row in the mean. None gives all rows the same weight.

        Returns
        -------
        score : float
            The weighted mean of the rows' scores.
        """
        return super().score(X, y, sample_weight)

    def extremal_coefficient(self, lags: VectorLike) -> Array:
        """Compute the fitted extremal coefficient of two places at each lag.

        The coefficient is the effective number of independent places in the pair. It is 1 if their
        maxima are completely dependent, and 2 if they are independent. The rarest values of a
        `SpatialGaussianCopula` are independent, so its coefficient is 2 at every lag but 0;
        `~skextremes.diagnostics.tail_dependence` gives its dependence at any lower level.

        Parameters
        ----------
        lags : array-like of shape (n_lags,) or (n_lags, 2)
            The distances between the places, or the differences of their two coordinates. An
            anisotropic model needs the differences. With ``metric="haversine"`` they are in
            kilometres, eastward and northward.

        Returns
        -------
        coefficients : ndarray of shape (n_lags,)
            The extremal coefficient at each lag.
        """
        fit = as_process(fit_of(self))
        directional = fit is not None and is_directional(fit.process)
        lags = _read_lags(lags, directional)
        distance = np.linalg.norm(lags, axis=1)
        if fit is None or not make_dependence(fit.process).bivariate.is_max_stable:
            return np.where(distance > 0, 2.0, 1.0)
        return np.where(distance > 0, fit.madogram_coefficient(lags), 1.0)

    def sample(
        self,
        X: TableLike,
        n_samples: int = 1,
        random_state: Seed = None,
        *,
        given: tuple[TableLike, VectorLike] | None = None,
    ) -> Array:
        """Simulate the fitted process exactly at any places, or given its values at others.

        Rows of one block depend on each other as the model says, and different blocks and samples
        are independent.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, with their coordinates and any covariates of the margins. If it has no block
            column, all its rows are one block.
        n_samples : int, default=1
            The number of fields to draw.
        random_state : int, Generator or RandomState, default=None
            The seed for the draws. None uses the estimator's own ``random_state``.
        given : tuple of (X, y), default=None
            The values that were observed at some places in one block. The draws are then of that
            same block, and a place that is given keeps its value. They take the fitted parameters
            as known. `SpatialGaussianCopula` draws them exactly, and `BrownResnick` and
            `GeometricGaussian` by a Markov chain for each draw. The other models refuse.

        Returns
        -------
        samples : ndarray of shape (n_rows, n_samples)
            The draws, in the units of ``y``. Each column is one field.
        """
        fit = as_process(fit_of(self))
        if fit is None and given is None:
            return super().sample(X, n_samples, random_state)
        fit, rng = with_dependence(fit_of(self)), as_generator(self._seed(random_state))
        check_count("n_samples", n_samples)
        if given is None:
            return draw_blocks(fit, fit.table(X), n_samples, rng)
        return draw_given(fit, fit.table(X), given, n_samples, rng)

    def exceedance_probability(
        self,
        X: TableLike,
        return_period: float,
        at_least: VectorLike = 1,
        *,
        n_samples: int = 100_000,
        random_state: Seed = None,
    ) -> float | Array:
        """Estimate the chance that several places pass their return levels in the same block.

        Each place is judged against its own return level, which for minima is undercut. The
        probability is found by simulation from the fitted dependence. For levels of your own, and
        for a confidence interval, use `~skextremes.joint_exceedance`.

        Parameters
        ----------
        X : dataframe, array-like or dict of columns
            The places, gauged or not. Only their coordinates are used, and a place that is listed
            twice counts once.
        return_period : float
            The return period of the levels, in blocks (usually years). It must be greater than 1.
        at_least : int or array-like of int, default=1
            How many of the places must pass their levels, from 1 to the number of places.
        n_samples : int, default=100_000
            The number of blocks to simulate. They are steered toward the event, so the relative
            error hardly grows as it gets rarer.
        random_state : int, Generator or RandomState, default=None
            The seed for the simulation. None uses the estimator's own ``random_state``.

        Returns
        -------
        probability : float or ndarray of shape (len(at_least),)
            The probability in one block, for each value of ``at_least``.
        """
        fit, rng = with_dependence(fit_of(self)), as_generator(self._seed(random_state))
        exceedance = 1 / check_number("return_period", return_period, 1)
        check_count("n_samples", n_samples)
        coordinates, _ = fit.read_places(fit.table(X))
        counts, field = read_counts(at_least, len(coordinates)), fit.field(coordinates)
        x = np.full(len(coordinates), -np.log(-np.log1p(-exceedance)))
        n_parts = -(-n_samples * len(x) // CHUNK_VALUES)
        parts = [field.chances(x, counts, -(-n_samples // n_parts), rng) for _ in range(n_parts)]
        chances = np.mean(parts, axis=0)
        return chances if np.ndim(at_least) else float(chances[0])


def _read_lags(lags: VectorLike, directional: bool) -> Array:
    """Check the user's lags, and return them as (n, 1) distances or (n, 2) vectors."""
    lags = as_numbers(np.atleast_1d(lags), "lags")
    if not lags.size or lags.ndim > 2 or (lags.ndim == 2 and lags.shape[1] > 2):
        raise ValueError(f"lags must have shape (n,) or (n, 2); got shape {lags.shape}.")
    if directional and lags.shape[-1] != 2:
        raise ValueError(
            "lags must be vectors of shape (n, 2), since this model depends on direction; got "
            f"shape {lags.shape}. Along the first coordinate they are [[10, 0], [20, 0], ...]."
        )
    if directional and lags.ndim == 1:
        warn(
            f"lags={lags.tolist()} is read as one vector, since this model depends on "
            f"direction. Write [{lags.tolist()}] for that; for two distances along the first "
            f"coordinate write {[[lag, 0] for lag in lags.tolist()]}."
        )
    return lags.reshape(-1, 2) if directional else lags.reshape(len(lags), -1)
