"""The return-level curve."""

from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from .._checks import check_number
from .._data.table import Table
from .._families.distribution import Distribution
from .._gpd.fit import PeaksFit
from .._inference.reach import unwrap
from .._typing import ModelLike, TableLike, VectorLike
from ._display import LINE, Axes, Canvas, Display, draw_band, draw_points, pyplot
from ._reading import Subject, describe_columns, describe_row, one_row, place_columns, row_rate

#: The a that makes each position nearly that of the expected value of a Gumbel order statistic.
_GRINGORTEN = 0.44


class ReturnLevelDisplay(Display):
    """Return level against return period, with its interval and the observations."""

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike = None,
        y: VectorLike = None,
        *,
        at: int | TableLike = -1,
        max_period: float = 500,
        confidence: float = 0.95,
        method: str = "auto",
        characteristic: str | None = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw the curve for one place and set of covariates.

        For a model with ``predictive="integrated"``, a dashed curve shows the level of `predict`.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
        X, y : optional
            The observations. Those of the curve's site are drawn at Gringorten's positions; with
            covariates, each is first moved to the value that is equally rare at `at`.
        at : int or table of one row, default=-1
            The row of X, by default the last, or other covariates.
        max_period : float, default=500
        confidence, method
            As in `GEVRegressor.return_level`.
        characteristic : str, optional
            For a copula, the column of y; by default the first.
        ax : Axes, optional
        """
        pyplot()
        estimator, inner = unwrap(model, X)
        if isinstance(at, pd.Series):
            at = at.to_dict()
        elif isinstance(at, int | np.integer) and X is not None:
            check_number("at, a row number,", at, -len(X), len(X), "[)")
        outer = one_row(X, int(at)) if isinstance(at, int | np.integer) else at
        row = unwrap(model, outer)[1]
        subject = Subject.of(estimator, characteristic)
        fit, table = subject.fit, subject.fit.table(row)
        if table.n_rows != 1:
            raise ValueError(
                f"at must be a row number or a table of one row; got {table.n_rows} rows."
            )
        rate, label = row_rate(fit, table), subject.label
        points, note = (None, "") if y is None else _observations(subject, inner, y, row)
        shortest = max(1.02 if points is None else points["period"].min() * rate, 1.005) / rate
        longest = max(max_period, 0 if points is None else 1.2 * points["period"].max())
        periods = 1 / rate + np.geomspace(shortest - 1 / rate, longest, 45)
        curve = estimator.return_level(row, periods, confidence, method)
        curve = curve if subject.number is None else curve[curve["characteristic"] == label]
        if subject.is_integrated:
            prediction = estimator.predict_distribution(row)
            assert isinstance(prediction, Distribution)
            quantile = prediction.ppf if prediction.minima else prediction.isf
            curve = curve.assign(integrated=quantile(1 / (rate * periods)))
        xlabel = f"Return period ({fit.period_unit})"
        details = {"points": points, "note": note, "confidence": confidence}
        title = describe_row(fit, table) if row is outer else describe_columns(Table(outer))
        return cls(curve, xlabel, label, title, **details).plot(ax)

    def _draw(self, ax: Axes) -> None:
        from matplotlib import ticker

        curve, points = self.data, self._details["points"]
        draw_band(
            ax, curve["period"], curve, "estimate", self._details["confidence"], "Return level"
        )
        if points is not None:
            draw_points(
                ax,
                points["period"],
                points["value"],
                s=14,
                alpha=1,
                label="Observed" + self._details["note"],
            )
        if "integrated" in curve:
            ax.set_ylim(ax.get_ylim())  # since this curve can soar at long periods
            ax.plot(curve["period"], curve["integrated"], "--", color=LINE, label="Integrated")
        ax.set_xscale("log")
        ax.set_xlim(0.95 * curve["period"].min(), curve["period"].max())
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=20))
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        ax.legend(loc="best", frameon=False)


def _observations(
    subject: Subject, X: TableLike, y: VectorLike, row: TableLike
) -> tuple[pd.DataFrame | None, str]:
    """The values at the row's place with their empirical periods; and a note if they were moved."""
    fit, scores, values = subject.fit, subject.residuals(X, y), subject.values(X, y)
    table, target = fit.table(X, len(values)), fit.table(row)
    here = values > (fit.threshold if isinstance(fit, PeaksFit) else -np.inf)
    for j in place_columns(fit, target):
        here &= table.codes(j, target.factorize(j)[1]) == 0
    if not here.any():
        return None, ""
    distribution, values, scores = subject.distribution(row), values[here], scores[here]
    tail = special.ndtr(-np.abs(scores))
    moved = np.where(
        np.isinf(scores),
        values,
        np.where(scores < 0, distribution.ppf(tail), distribution.isf(tail)),
    )
    unchanged = np.allclose(moved, values, rtol=0, atol=1e-6 * np.ptp(values))
    ordered = np.sort(values if unchanged else moved)[:: 1 if distribution.minima else -1]
    # The plotting positions of Gringorten (1963), (i - a) / (n + 1 - 2 a).
    exceedance = (np.arange(1, len(ordered) + 1) - _GRINGORTEN) / (
        len(ordered) + 1 - 2 * _GRINGORTEN
    )
    periods = 1 / (exceedance * row_rate(fit, target))
    note = "" if unchanged else ", adjusted to these covariates"
    return pd.DataFrame({"period": periods, "value": ordered}), note
