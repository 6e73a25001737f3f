"""Point-process regression."""

from collections.abc import Hashable
from typing import Self

import numpy as np

from .._base.effects import AdditiveEstimator
from .._base.one_site import fit_one_site
from .._base.predictive import PredictiveEstimator
from .._base.review import fewer_covariates
from .._base.trials import Training
from .._checks import check_flag, check_number
from .._data.limits import exact_values
from .._data.observations import Observations
from .._data.roles import check_enough, read_single_target
from .._families.gev import GEV
from .._gpd.remedies import further_thresholds
from .._model.model import Model
from .._model.rows import RowObjective
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._terms.additive import read_terms
from .._terms.reader import TermReader
from .._terms.term import Term
from .._typing import Covariates, Seed, TableLike, VectorLike
from .fit import PointProcessFit
from .occurrence import review_rows
from .review import review_point_process
from .threshold import apply_threshold


class PointProcessRegressor(
    PredictiveEstimator[PointProcessFit], AdditiveEstimator[PointProcessFit]
):
    """The peaks of a whole series, whose sizes and rate both follow covariates.

    Values above y come at the rate ``t(y) = (1 + shape (y - location) / scale) ** (-1 / shape)`` a
    year, so the parameters are those of the annual maximum, whatever the threshold u. The fit
    maximises (Coles 2001, chapter 7)::

        sum_peaks ((1 + shape) log t(y) - log scale) - sum_rows t(u) / rows_per_year

    `predict`, `return_level`, `predict_distribution` and `sample` describe the maximum of a year
    in which a row's covariates held throughout. **With seasonal covariates, the annual level is**
    `design_life_level` **over the rows of a year.**

    Parameters
    ----------
    location, scale, shape : None, "all", label, term, or list of labels, positions and terms
        As in `GEVRegressor`. "all" also skips the column of `threshold`.
    threshold : float or str, optional
        A number, or the name of a column of X that holds each row's. By default the 95% quantile
        of y, or for minima the 5%. For rounded values, put it midway between two of them.
    rows_per_year : float, default=365.25
        Of one station. For a record of one season, the rows in a season.
    block : label or position, optional
        As in `GEVRegressor`. With the year, intervals allow for peaks that come in clusters.
    minima : bool, default=False
        Fit the values below the threshold. The parameters are then the annual minimum's.
    predictive, max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    threshold_ : float or str
        The threshold that was used, or the name of its column.
    log_likelihood_ : float
        The sum above, which counts time in years.
    params_, param_names_, sandwich_cov_, naive_cov_, aic_, bic_, tic_
        As in `GEVRegressor`. The sample size of BIC is the number of peaks.
    edf_, smoothing_, converged_, n_iter_, doubts_
        Likewise.

    Examples
    --------
    >>> import numpy as np
    >>> from skextremes import PointProcessRegressor
    >>> days = np.random.default_rng(0).exponential(5, 50 * 365)
    >>> model = PointProcessRegressor(threshold=20).fit(None, days)
    >>> model.predict(None, 100).round(-1)
    array([50.])
    """

    threshold_: float | str

    _takes_censored = _may_leave_out = False
    # Most of its rows cost little.
    _most_trial_rows = 1_000_000
    _last_resort = (
        "Do not rely on its rare levels. Choose the threshold anew, with metrics.tail_scorer."
    )

    def __init__(
        self,
        location: Covariates = "all",
        scale: Covariates = None,
        shape: Covariates = None,
        *,
        threshold: float | str | None = None,
        rows_per_year: float = 365.25,
        block: Hashable | None = None,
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
        self.threshold = threshold
        self.rows_per_year = rows_per_year
        self.block = block
        self.minima = minima
        self.predictive = predictive
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : table or None
        y : array-like of shape (n_rows,)
            Every observation, beyond the threshold or not, dry days too. Leave out only those that
            are missing.
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies: a weight of 2 equals the row twice.
        """
        return self._fit_and_review(X, y, sample_weight)

    def _fit(self, training: Training) -> tuple[PointProcessFit, list[Doubt]]:
        check_flag("minima", self.minima)
        rows_per_year = check_number("rows_per_year", self.rows_per_year, 0)
        X, y, sample_weight = training.arguments
        values = exact_values(y, "A point process", "GPDRegressor can.")
        table, schema, given = read_single_target(X, values, sample_weight, None, self.block)
        check_enough(given, len(GEV().parameters))
        data, column = apply_threshold(self.threshold, table, given, -1.0 if self.minima else 1.0)
        reader = TermReader(table, schema, data)
        reader.reserved += [] if column is None else [column]
        specs = {"location": self.location, "scale": self.scale, "shape": self.shape}
        model = self._model(list(read_terms(reader, specs).values()), data, rows_per_year)
        annual, objective, failure = fit_one_site(schema, RowObjective(model, reader.data))
        fit = PointProcessFit(**vars(annual), threshold_column=column)
        of_rows = review_rows(table, y, data, rows_per_year)
        return fit, failure + of_rows + review_point_process(fit, objective, given.y)

    def _model(self, terms: list[list[Term]], data: Observations, rows_per_year: float) -> Model:
        """Centred on the thresholds, in units of the mean excess, which for minima is negative."""
        (threshold, y), weight = data.recorded, data.weights()
        center = np.average(threshold, weights=weight)
        unit = np.average(y - threshold, weights=weight * data.is_known)
        return Model(
            family=GEV.name,
            options={},
            terms=terms,
            center=np.array([center]),
            unit=np.array([unit]),
            max_iter=self.max_iter,
            tol=self.tol,
            rows_per_year=rows_per_year,
        )

    def _keep(self, fit: PointProcessFit) -> None:
        super()._keep(fit)
        column = fit.threshold_column
        self.threshold_ = fit.threshold.level if column is None else fit.schema.name(column)

    def _changes(self, fit: PointProcessFit, doubts: list[Doubt]) -> list[Change]:
        further = further_thresholds(fit.data.y[fit.data.is_known], fit.threshold.sign)
        return fewer_covariates(fit.layout) + (further if fit.threshold_column is None else [])

    def score(self, X: TableLike, y: VectorLike, sample_weight: VectorLike = None) -> float:
        """As `GEVRegressor.score`, for values that are censored at the threshold.

        Here and in `log_density`, a row has the distribution function ``exp(-t(y) /
        rows_per_year)``. **Scores at different thresholds cannot be compared**, but those of
        `metrics.tail_scorer` can.
        """
        return super().score(X, y, sample_weight)
