"""`GEVGrid`, the result of `fit_gev`, and the questions that it answers.

Saved grids name this module, so the class must stay here.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from .._checks import check_number, check_periods, show
from .._review.extrapolation import warn_if_far_outside
from .._saving import Versioned, saved_as
from .._typing import Array, VectorLike
from .cells import CellForm
from .events import ESTIMATES, FITS_PER_CLIMATE, event_fields, name_fields
from .per_cell import read_by_cell, read_field
from .settings import GridSettings


@saved_as("grid source")
class GridSource(NamedTuple):
    """What a grid was fitted to, which its profile limits for an event need again.

    `values` and any `covariate` have time as their last axis. They are DataArrays in a labelled
    grid. The values are the user's own, and no copy.
    """

    values: Any
    covariate: Any
    settings: GridSettings


@dataclass(eq=False)
class GEVGrid(Versioned):
    """The GEV fits of every cell of an array, as returned by `~skextremes.fit_gev`.

    Unless its description says otherwise, each array has the shape of the input without its axis of
    time.

    Read more in the :doc:`user guide </grids>`.

    Attributes
    ----------
    location : ndarray
        The location parameter of each cell, in the units of the values. With a covariate it is the
        location where the covariate is 0. Like the other estimates, it is NaN where there is no
        fit.
    slope : ndarray or None
        The change in the location per unit of the covariate, or None if there is no covariate. With
        ``scaling`` it is the change in the logarithm of the values: 0.07 is about 7% a unit.
    slope_pvalue : ndarray or None
        The two-sided p-value of a slope of 0, or None if there is no covariate. It is from the
        likelihood ratio, corrected for the length of the record, and takes the values as
        independent.
    scale : ndarray
        The scale parameter of each cell, in the units of the values. With ``scaling`` it too is
        that where the covariate is 0.
    shape : ndarray
        The shape parameter of each cell, which is positive for a heavy tail.
    param_names : tuple of str
        The names of the fitted parameters, in the order that the covariances use. A fixed shape is
        not among them.
    standard_errors : dict of str to ndarray
        The standard error of each parameter in each cell, from ``naive_cov``, under the parameter's
        name.
    naive_cov : ndarray
        The covariance of each cell's parameters: the inverse of the observed information, or for
        L-moments a bootstrap estimate. It has two more axes at the end, each of length n_params.
    sandwich_cov : ndarray
        The robust covariance of each cell's parameters, which does not rely on the GEV being the
        true distribution. For L-moments it too is the bootstrap estimate. It has two more axes at
        the end, each of length n_params.
    log_likelihood : ndarray
        The log-likelihood of each cell at its estimate, without any penalty.
    converged : ndarray of bool
        Whether each cell has a fit. It is False where the series is empty, short or constant, or
        its likelihood has no maximum.
    doubtful : ndarray of bool
        Whether an estimator fitted to that series alone would have ``doubts_``, as it does if there
        is no maximum. It is False where the series is empty, short or constant.
    n_values : ndarray of int
        The number of values in each cell that are not missing.
    minima : bool
        Whether the values were fitted as minima.
    periods : ndarray or None
        The return periods that were given to `~skextremes.fit_gev`, or None if there were none.
    level : ndarray or None
        The return level of each cell for those periods, with a last axis of periods if they are a
        sequence. It is None without ``periods``.
    lower : ndarray or None
        The lower profile-likelihood limit of each level, or None without ``periods``. It is
        infinite if the record cannot bound it, and NaN if it could not be found.
    upper : ndarray or None
        The upper profile-likelihood limit of each level, or None without ``periods``. It is
        infinite if the record cannot bound it, and NaN if it could not be found.

    See Also
    --------
    LabelledGEVGrid : The same result with DataArrays, from ``fit_gev(dim=...)``.
    """

    location: Array
    slope: Array | None
    scale: Array
    shape: Array
    log_likelihood: Array
    converged: Array
    n_values: Array
    param_names: tuple[str, ...]
    naive_cov: Array = field(repr=False)
    sandwich_cov: Array = field(repr=False)
    minima: bool = False
    doubtful: Array = field(default_factory=lambda: np.zeros(0, dtype=bool), repr=False)
    periods: Array | None = None
    level: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    #: The least and the largest value of the covariate over all cells; None if absent or unknown.
    _covariate_range: tuple[float, float] | None = field(default=None, repr=False)
    slope_pvalue: Array | None = None
    _is_scaled: bool = field(default=False, repr=False)
    _source: GridSource | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        return f"<GEVGrid of shape {self.shape.shape}, {self.converged.sum():,} series fitted>"

    @property
    def standard_errors(self) -> dict[str, Array]:
        """The standard error of each parameter in each cell, from ``naive_cov``."""
        return {name: np.sqrt(self.naive_cov[..., j, j]) for j, name in enumerate(self.param_names)}

    def return_level(self, periods: VectorLike, covariate: VectorLike = None) -> Array:
        """Compute the return levels of every cell.

        For their confidence intervals, pass ``periods`` to `~skextremes.fit_gev`.

        Parameters
        ----------
        periods : float or array-like of float
            The return periods, each greater than 1. They are in years if the values are annual
            maxima.
        covariate : float, array-like or DataArray, default=None
            The value of the covariate at which the levels hold: one for all cells, or one for each.
            It is required if the fit has a covariate, and must otherwise be None. For a labelled
            grid it may be a DataArray with further dimensions, which the result then has too.

        Returns
        -------
        levels : ndarray, or DataArray for a labelled grid
            The level of each cell, or NaN where there is no fit. If ``periods`` is a sequence there
            is a last axis of periods, which a DataArray names ``period``.
        """
        return self._levels(periods, covariate, error=False)

    def return_level_se(self, periods: VectorLike, covariate: VectorLike = None) -> Array:
        """Compute the delta-method standard errors of the return levels of every cell.

        The error of a rare level is skewed, so two standard errors either way cover the true level
        only 78-88% of the time in records of 20 to 50 years. For intervals that keep their
        confidence level, pass ``periods`` to `~skextremes.fit_gev`.

        Parameters
        ----------
        periods : float or array-like of float
            The return periods, each greater than 1. They are in years if the values are annual
            maxima.
        covariate : float, array-like or DataArray, default=None
            The value of the covariate at which the levels hold: one for all cells, or one for each.
            It is required if the fit has a covariate, and must otherwise be None. For a labelled
            grid it may be a DataArray with further dimensions, which the result then has too.

        Returns
        -------
        errors : ndarray, or DataArray for a labelled grid
            The standard error of each cell's level, or NaN where there is no fit. If ``periods`` is
            a sequence there is a last axis of periods, which a DataArray names ``period``.
        """
        return self._levels(periods, covariate, error=True)

    def return_period(
        self, values: VectorLike, covariate: VectorLike = None, *, confidence: float | None = None
    ) -> Any:
        """Compute how rare a value is in each cell: the inverse of `return_level`.

        Use it to map the rarity of one event. With ``confidence`` it gives the limits that
        `~skextremes.return_period` would give each cell, from the profile likelihood.

        Parameters
        ----------
        values : float, array-like or DataArray
            One value for all cells, or one for each. A plain grid also takes further axes in front,
            such as one of events, and a labelled grid takes a DataArray with further dimensions.
            For minima the period is that of a lower value.
        covariate : float, array-like or DataArray, default=None
            The value of the covariate at which the periods hold: one for all cells, or one for
            each. It is required if the fit has a covariate, and must otherwise be None. For a
            labelled grid it may be a DataArray with further dimensions, which the result then has
            too.
        confidence : float, default=None
            The confidence level of the limits, between 0 and 1. None gives the estimates alone.

        Returns
        -------
        periods : ndarray, or DataArray for a labelled grid
            The return period of each value in its cell. It is infinite beyond the end of the fitted
            support, and NaN where there is no value or no fit. With ``confidence`` the result is a
            ``Bunch`` of such arrays, or a Dataset for a labelled grid, with the fields
            ``estimate``, ``lower`` and ``upper``, and the grid's own ``doubtful``.
        """
        at = self._covariate(covariate)
        if confidence is None:
            return self._cell_periods(
                self._read_event(values, "values"), self._read_at(at, "covariate")
            )
        return self.__skextremes_event__(values, {"covariate": covariate}, confidence, False)

    def __skextremes_event__(
        self, values: VectorLike, climates: dict[str, VectorLike], confidence: float, progress: bool
    ) -> Any:
        """Return the fields of an event's return period, or for two climates of its attribution.

        `climates` holds the covariate's value in each, under the name of its argument.
        """
        is_attribution, source = len(climates) > 1, self._source
        if is_attribution and self.slope is None:
            raise ValueError(
                "An attribution compares two values of a covariate, so the grid must be fitted "
                "with covariate or scaling; it has neither."
            )
        if source is None:
            raise ValueError(
                "Limits need the values that were fitted, which this grid lacks: it was made from "
                "a Dataset, or saved while its values were on Dask, or by an earlier release. Fit "
                "it again."
            )
        if source.settings.method != "mle":
            raise ValueError(
                f"Profile limits need a grid fitted with method='mle'; got "
                f"{source.settings.method!r}."
            )
        event = self._read_event(values, "value" if is_attribution else "values")
        at = [self._read_at(self._covariate(each, name), name) for name, each in climates.items()]
        settings = source.settings.for_work(FITS_PER_CLIMATE * len(at) * source.values.size)
        confidence = check_number("confidence", confidence, 0, 1)
        return self._event_fields(
            source._replace(settings=settings._replace(confidence=confidence, progress=progress)),
            event,
            at,
        )

    def _covariate(self, covariate: VectorLike, name: str = "covariate") -> VectorLike:
        """Check that a covariate is given exactly if the fit has one, and return it, or else 0."""
        if (covariate is None) != (self.slope is None):
            rule = "has no covariate" if self.slope is None else "needs the covariate's value"
            raise ValueError(f"This fit {rule}; got {name}={show(covariate)}.")
        if isinstance(covariate, dict):
            raise ValueError(
                f"For a grid, {name} must be the covariate's value alone, without a name; got "
                f"{show(covariate)}."
            )
        return 0.0 if covariate is None else covariate

    def _warn_if_far_outside(self, at: Array) -> None:
        """Warn if `at` lies far outside the range of the covariate that was fitted."""
        if self._covariate_range is not None:
            warn_if_far_outside("The covariate", at, *self._covariate_range, "cases")

    @property
    def _form(self) -> CellForm:
        return CellForm(self.param_names, self._is_scaled, self.minima)

    def _cells(self, at: Array) -> list[Any]:
        """Return the arrays that the methods of `CellForm` take, where the covariate is `at`."""
        return [
            self.location,
            0.0 if self.slope is None else self.slope,
            self.scale,
            self.shape,
            at,
        ]

    def _estimates(self) -> dict[str, Any]:
        """Return those of the `ESTIMATES` that the grid has."""
        return {name: field for name in ESTIMATES if (field := getattr(self, name)) is not None}

    def _levels(self, periods: VectorLike, covariate: VectorLike, error: bool) -> Array:
        """Check the arguments, and return the return levels, or with `error` their errors."""
        at = self._covariate(covariate)
        checked = check_periods("periods", periods).reshape(np.shape(periods))
        return self._cell_levels(checked, self._read_at(at, "covariate"), error)

    # `LabelledGEVGrid` overrides the rest, which work on plain arrays.

    def _read_at(self, covariate: VectorLike, name: str) -> Array:
        """Return the covariate's value in each cell, warning if it is far from those fitted."""
        self._warn_if_far_outside(at := read_by_cell(covariate, name, self.shape.shape))
        return at

    def _read_event(self, values: VectorLike, name: str) -> Array:
        return read_field(values, name, self.shape.shape)

    def _cell_levels(self, periods: Array, at: Array, error: bool) -> Array:
        if error:
            return self._form.level_errors(self.naive_cov, *self._cells(at), exceedance=1 / periods)
        return self._form.levels(*self._cells(at), exceedance=1 / periods)

    def _cell_periods(self, event: Array, at: Array) -> Array:
        return self._form.periods(event, *self._cells(at))

    def _event_fields(self, source: GridSource, event: Array, at: list[Array]) -> Any:
        values, covariate, settings = source
        table = event_fields(values, covariate, self._estimates(), event, at, settings)
        return Bunch(**name_fields(table), doubtful=self.doubtful)


def range_of(covariate: Array) -> tuple[float, float]:
    """Return the least and the largest value of a covariate, or two NaN if it has no value."""
    least, most = (
        extreme.reduce(covariate, axis=None, initial=np.nan) for extreme in (np.fmin, np.fmax)
    )
    return float(least), float(most)
