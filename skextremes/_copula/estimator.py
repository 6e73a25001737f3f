"""A copula model of storm characteristics that borrows from nearby gauges."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.estimator import ExtremeEstimator, fit_of
from .._base.trials import Training
from .._checks import check_choice, check_count, check_number
from .._data.characteristics import by_name, read_characteristics, read_given
from .._data.geometry import coordinate_positions, read_coordinates, with_longitudes
from .._data.roles import name_of, read_training
from .._data.stations import label_stations, station_places
from .._data.vectors import check_length
from .._families.distribution import Distribution
from .._families.registry import needs_positive
from .._model.quantities import level_quantities
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._typing import Array, Covariates, Seed, TableLike, VectorLike
from .._uncertainty.tables import row_table, summary_table
from . import elliptical
from .doubts import copula_changes, review_margins
from .fit import CopulaFit
from .fitting import MarginChoice, fit_stations, margin_models
from .joint import JointDistribution
from .kernels import KERNELS, median_distance
from .law import Event
from .network import Network

#: For each kind of severity, the event and the sign of its latent values.
_EVENTS: dict[str, tuple[Event, float]] = {
    "all": (elliptical.all_below, -1.0),
    "any": (elliptical.any_above, 1.0),
    "kendall": (elliptical.kendall_exceedance, 1.0),
}


class KernelWeightedCopula(ExtremeEstimator[CopulaFit]):
    """The joint distribution of storm characteristics, fitted locally with kernel weights.

    At a place s all parameters together maximise::

        sum_i weight_i K(distance(s, s_i) / bandwidth) log h(y_i)

    where h is the density of the margins joined by the copula, and K(0) = 1. The same is done on
    demand at an ungauged place.

    The model knows no physical limit that joins the characteristics. Fitted to volume, duration
    and peak, it can draw impossible storms, whose volume is above peak times duration or below one
    step at the peak. The manual's page on design storms shows characteristics that cannot.

    Parameters
    ----------
    coords, site, block, metric
        As in `MaxStableSmith`. Set `block` (the year) when gauges share storms. A station may have
        several rows in a block.
    bandwidth : float, optional
        In the units of the coordinates, or km for "haversine". 0 is each station alone and infinity
        is all pooled; by default, the median distance between stations.
    kernel : {"gaussian", "epanechnikov", "biweight", "uniform"}, default="gaussian"
        ``exp(-u**2 / 2)``; or, for u up to 1, ``1 - u**2``, its square, or 1.
    margins : str, or list or dict of one per column of y, default="lognormal"
        The families of `GAMLSSSpline`.
    copula : {"gaussian", "student", "independence"}, default="gaussian"
    df : float, optional
        Student's degrees of freedom; None estimates them, between 2 and 200.
    max_iter, tol, n_jobs, random_state
        As in `GEVRegressor`.

    Attributes
    ----------
    sites_ : ndarray
        The stations fitted: their labels, or without `site` their coordinates.
    unfitted_sites_ : ndarray
        Stations with too little weight (an effective count no more than the number of
        characteristics plus one) or without a maximum. They predict NaN.
    param_names_ : ndarray
        Such as ``volume:location`` and ``rho[volume,duration]``.
    params_ : ndarray of shape (n_sites, n_params)
    sandwich_cov_, naive_cov_ : ndarray of shape (n_sites, n_params, n_params)
        Only the sandwich is a valid covariance. Neither allows for the bias of borrowing.
    bandwidth_ : float
    log_likelihood_ : float
        Of each row under its own station's fit.
    tic_, converged_, n_iter_, doubts_
        As in `GEVRegressor`, for the stations fitted. There is no AIC or BIC.

    Examples
    --------
    >>> from skextremes import KernelWeightedCopula
    >>> from skextremes.datasets import make_storms
    >>> X, y = make_storms(random_state=0)
    >>> margins = ["lognormal", "gamma", "lognormal"]
    >>> model = KernelWeightedCopula(site="station", block="year", margins=margins).fit(X, y)
    >>> model.params_.shape
    (12, 9)
    """

    sites_: Array
    unfitted_sites_: Array
    bandwidth_: float

    _last_resort = "Do not rely on the rare levels there."

    def __init__(
        self,
        coords: Covariates = None,
        *,
        site: Hashable | None = None,
        block: Hashable | None = None,
        metric: str = "euclidean",
        bandwidth: float | None = None,
        kernel: str = "gaussian",
        margins: MarginChoice = "lognormal",
        copula: str = "gaussian",
        df: float | None = None,
        max_iter: int = 100,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.coords = coords
        self.site = site
        self.block = block
        self.metric = metric
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.margins = margins
        self.copula = copula
        self.df = df
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.target_tags.positive_only = not isinstance(self.margins, str) or needs_positive(
            self.margins
        )
        return tags

    def fit(self, X: TableLike, y: TableLike, sample_weight: VectorLike = None) -> Self:
        """Fit the model at every station.

        Parameters
        ----------
        X : table
            A row per storm, with its station's coordinates.
        y : DataFrame or array of shape (n_rows, n_characteristics), or (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            Frequencies.
        """
        return self._fit_and_review(X, y, sample_weight)

    def _fit(self, training: Training) -> tuple[CopulaFit, list[Doubt]]:
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("copula", self.copula, ("gaussian", "student", "independence"))
        df = None if self.df is None else check_number("df", self.df, 0)
        X, y, sample_weight = training.arguments
        values, names = read_characteristics(y)
        target = name_of(y) if names is None else None
        table, schema, data = read_training(
            X, values, sample_weight, self.site, self.block, names, target
        )
        coords = coordinate_positions(table, schema, self.coords, self.metric)
        table, schema = with_longitudes(table, schema, coords, self.metric)
        coordinates = read_coordinates(table, coords, self.metric)
        site, sites = label_stations(data, coordinates)
        places = station_places(site, sites, coordinates)
        if self.bandwidth is None:
            bandwidth = median_distance(places, self.metric)
        else:
            bandwidth = check_number("bandwidth", self.bandwidth, 0, np.inf, "[]")
        margins = margin_models(self.margins, data, names, self.max_iter, self.tol)
        network = Network(
            margins, names, self.copula, df, self.kernel, bandwidth, coords, self.metric, places
        )
        data = replace(data, site=site, sites=sites)
        fit, failure = fit_stations(schema, data, network, self.n_jobs)
        return fit, failure + review_margins(fit)

    def _keep(self, fit: CopulaFit) -> None:
        super()._keep(fit)
        self.sites_, self.unfitted_sites_ = fit.stations[fit.fitted], fit.stations[~fit.fitted]
        self.bandwidth_ = fit.network.bandwidth

    def _changes(self, fit: CopulaFit, doubts: list[Doubt]) -> list[Change]:
        return copula_changes(fit.network, doubts)

    def log_density(self, X: TableLike, y: TableLike) -> Array:
        """The exact joint log density of each row; ``-inf`` outside the support."""
        law, values = fit_of(self).read_scored(X, y)
        return law.logpdf(values)

    def predict_distribution(self, X: TableLike) -> Distribution | JointDistribution:
        """The distribution at each row: a `JointDistribution`, unless y had one dimension."""
        fit = fit_of(self)
        joint = fit.distribution(X)
        return joint.margins["y"] if fit.characteristics is None else joint

    def predict(self, X: TableLike, return_period: float = 2) -> Array:
        """Each characteristic's own return level, shaped like y; by default the medians.

        Periods count rows, which are years if y holds one storm a year.
        """
        fit = fit_of(self)
        return fit.shaped(
            fit.distribution(X).isf(1 / check_number("return_period", return_period, 1))
        )

    def sample(self, X: TableLike, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Storms drawn independently at each row: (n_rows, n_characteristics, n_samples)."""
        fit = fit_of(self)
        joint = fit.distribution(X)
        size = check_count("n_samples", n_samples), len(joint)
        return fit.shaped(joint.rvs(size, self._seed(random_state)).transpose(1, 2, 0))

    def joint_return_period(self, X: TableLike, y: TableLike, kind: str = "all") -> Array:
        """The mean number of rows (years, for annual storms) between storms as severe as y.

        Parameters
        ----------
        X : table
        y : table of characteristics
            A row per row of X; or either may have a single row.
        kind : {"all", "any", "kendall"}, default="all"
            A storm is as severe if all its characteristics are greater; if any is; or if the joint
            distribution function is higher there. The first two are accurate to about 0.1%, and
            the last to about 2%.
        """
        check_choice("kind", kind, _EVENTS)
        fit = fit_of(self)
        names = fit.characteristics or []
        values = fit.read_storms(np.atleast_2d(by_name(y, names)) if len(names) > 1 else y)
        coef, (event, sign) = fit.row_coefficients(X), _EVENTS[kind]
        if 1 not in (len(values), len(coef)):
            check_length(values, "y", len(coef))
        with np.errstate(divide="ignore"):
            return 1 / fit.law(coef).probability(event, values, sign)

    def conditional_quantile(
        self, X: TableLike, target: str | int, given: TableLike, q: VectorLike = 0.5
    ) -> Array:
        """Quantiles of one characteristic, given the values of some or all of the others.

        Parameters
        ----------
        X : table
        target : name or position of a column of y
        given : dict or DataFrame
            By name or position: a number, or one per row of X (any number, if X has one row).
        q : float or sequence of float, default=0.5

        Returns
        -------
        ndarray of shape (n_rows,), or (n_rows, len(q))
        """
        fit = fit_of(self)
        law = fit.law(fit.row_coefficients(X))
        levels = np.array([check_number("q", p, 0, 1) for p in np.ravel(q)])
        wanted, known = read_given(target, given, list(law.margins), len(law.df))
        return law.conditional(wanted, known, levels).reshape(-1, *np.shape(q))

    def return_level(
        self,
        X: TableLike,
        periods: VectorLike,
        confidence: float = 0.95,
        method: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Each characteristic's own return levels with intervals, as `GEVRegressor.return_level`.

        If y has columns there is a row for each, named in a leading ``characteristic`` column.
        """
        fit = fit_of(self)
        table, exceedance = fit.table(X), 1 / fit.check_periods("periods", periods)
        request = self._request(confidence, method, n_resamples, random_state, progress)
        located, structure = fit.locate(table), fit.structure
        known = ~np.isnan(located.coef[:, 0])
        coordinates, source = located.coordinates[known], np.where(known, np.cumsum(known) - 1, -1)
        estimate, tables = fit.objective(coordinates).estimate(located.coef[known]), []
        for span, layout in zip(structure.spans, structure.layouts, strict=True):
            sites = np.arange(len(coordinates))
            levels = level_quantities(layout, sites, layout.designs({}), exceedance, span.start)
            columns = fit.intervals(coordinates, estimate, levels, request).columns()
            tables.append(row_table(table, "period", periods, columns, source[located.place]))
        if fit.characteristics is None:
            return tables[0]
        for name, part in zip(fit.characteristics, tables, strict=True):
            part.insert(0, "characteristic", name)
        # From (characteristic, row, period) to (row, characteristic, period).
        order = np.arange(len(tables) * len(tables[0])).reshape(len(tables), table.n_rows, -1)
        return pd.concat(tables).iloc[order.swapaxes(0, 1).ravel()]

    def summary(
        self,
        confidence: float = 0.95,
        method: str = "auto",
        *,
        n_resamples: int = 999,
        random_state: Seed = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """As `GEVRegressor.summary`, indexed by site and parameter."""
        fit = fit_of(self)
        request = self._request(confidence, method, n_resamples, random_state, progress)
        coordinates, estimate = fit.network.places[fit.fitted], fit.estimate
        quantities = fit.structure.quantities(len(coordinates))
        intervals = fit.intervals(coordinates, estimate, quantities, request)
        names, without_error = np.tile(self.param_names_, len(coordinates)), fit.without_error()
        table = summary_table(
            names, estimate, intervals, intervals.columns(), without_error.ravel()
        )
        levels = pd.Index(self.sites_, tupleize_cols=False), self.param_names_
        return table.set_axis(pd.MultiIndex.from_product(levels, names=["site", "parameter"]))
