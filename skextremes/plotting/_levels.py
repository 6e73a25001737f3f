"""The return-level curve."""

from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from .._checks import check_number
from .._data.limits import OpenSides
from .._data.table import Table
from .._families.distribution import Distribution
from .._gpd.fit import PeaksFit
from .._inference.reach import unwrap
from .._point_process.fit import PointProcessFit
from .._typing import Array, ModelLike, TableLike, VectorLike
from ._display import GUIDE, LINE, Axes, Canvas, Display, draw_band, draw_points, pyplot
from ._positions import gringorten, rank_values
from ._reading import (
    Subject,
    Values,
    describe_columns,
    describe_row,
    one_row,
    place_columns,
    row_rate,
)

#: Values that move by less than this share of their range have moved by rounding alone.
_UNMOVED = 1e-6
#: The many peaks that nearly every year passes would stand in one column at the left.
_YEARLY = 1.02
#: From this period the labels would run into each other, and only powers of ten have one.
_CROWDED = 2000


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
        sample_weight: VectorLike = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw the curve for one place and set of covariates.

        For a model with ``predictive="integrated"``, a dashed curve shows the level of `predict`.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
        X, y : optional
            The observations. Those of the curve's site are drawn at Gringorten's positions; with
            covariates, each is first moved to the value that is equally rare at `at`. If y is
            censored, the positions count every year, a value between two limits is a bar, and a
            triangle marks each threshold.
        at : int or table of one row, default=-1
            The row of X, by default the last, or other covariates.
        max_period : float, default=500
        confidence, method
            As in `GEVRegressor.return_level`.
        characteristic : str, optional
            For a copula, the column of y; by default the first.
        sample_weight : array-like, optional
            Frequencies. The censored y that the model was fitted to has its own by default.
        ax : Axes, optional
        """
        pyplot()
        estimator, inner = unwrap(model, X)
        if isinstance(at, pd.Series):
            at = at.to_dict()
        elif isinstance(at, int | np.integer) and X is not None:
            n_rows = Table(X).n_rows
            check_number("at, a row number,", at, -n_rows, n_rows, "[)")
        outer = one_row(X, int(at)) if isinstance(at, int | np.integer) else at
        row = unwrap(model, outer)[1]
        subject = Subject.of(estimator, characteristic)
        fit, table = subject.fit, subject.fit.table(row)
        if table.n_rows != 1:
            raise ValueError(
                f"at must be a row number or a table of one row; got {table.n_rows} rows."
            )
        rate, label = row_rate(fit, table), subject.label
        points, note = None, ""
        if y is not None:
            points, note = _observations(
                subject, inner, subject.record(inner, y, sample_weight), row
            )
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
            _draw_observations(ax, points, self._details["note"])
        if "integrated" in curve:
            ax.set_ylim(ax.get_ylim())  # since this curve can soar at long periods
            ax.plot(curve["period"], curve["integrated"], "--", color=LINE, label="Integrated")
        ax.set_xscale("log")
        ax.set_xlim(0.95 * curve["period"].min(), curve["period"].max())
        ticks = (1, 2, 5) if curve["period"].max() < _CROWDED else (1,)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=ticks, numticks=20))
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        ax.legend(loc="best", frameon=False)


def _draw_observations(ax: Axes, points: pd.DataFrame, note: str) -> None:
    known = points[points["kind"] == "known"]
    draw_points(ax, known["period"], known["value"], s=14, alpha=1, label="Observed" + note)
    if len(bars := known[known["lower"] < known["upper"]]):
        ax.vlines(bars["period"], bars["lower"], bars["upper"], color=GUIDE, linewidth=1)
    for kind, marker in (("below", "v"), ("above", "^")):
        if len(own := points[points["kind"] == kind]):
            label = f"{own['weight'].sum():,.0f} known only to be {kind}"
            shown = own.drop_duplicates("value")
            ax.scatter(
                shown["period"], shown["value"], marker=marker, color="C1", label=label, zorder=4
            )


def _observations(
    subject: Subject, X: TableLike, record: Values, row: TableLike
) -> tuple[pd.DataFrame | None, str]:
    """The values at the row's place with their empirical periods; and a note if they were moved."""
    fit = subject.fit
    table, target = fit.table(X, len(record.weight)), fit.table(row)
    here = record.weight > 0
    if isinstance(fit, PeaksFit):
        here &= fit.threshold.is_passed(record.places(record.limits))
    for j in place_columns(fit, target):
        here &= table.codes(j, target.factorize(j)[1]) == 0
    record, distribution = record.take(here), subject.distribution(row)
    if not record.sides.known.any():
        return None, ""
    limits, was_moved = _moved(record, distribution)
    place, sign = record.places(limits), -1 if distribution.minima else 1
    ranks = rank_values(sign * place, OpenSides(*record.sides[::sign]), record.weight)
    # A threshold stands where the record puts it; one that was never passed, beyond every row.
    exceedance = np.maximum(ranks.exceedance, gringorten(1, record.weight.sum()))
    exceedance[ranks.rows] = ranks.gringorten()
    points = pd.DataFrame(
        {
            "period": 1 / (exceedance * row_rate(fit, target)),
            "value": place,
            "lower": limits[0],
            "upper": limits[1],
            "weight": record.weight,
            "kind": np.select(list(record.sides), ["below", "above"], "known"),
        }
    )
    if isinstance(fit, PointProcessFit):
        points["period"] = fit.period_of_rows(exceedance)
        points = points[(points["kind"] == "known") & (points["period"] > _YEARLY)]
    note = ", adjusted to these covariates" if was_moved else ""
    return points.sort_values("period", ascending=False, ignore_index=True), note


def _moved(record: Values, distribution: Distribution) -> tuple[Array, bool]:
    """The limits that are as rare under this distribution, and whether they differ from y's."""
    limits, scores = record.limits, record.scores
    tail = special.ndtr(-np.abs(scores))
    equally_rare = np.where(scores < 0, distribution.ppf(tail), distribution.isf(tail))
    moved = np.where(np.isinf(scores), limits, equally_rare)
    tolerance = _UNMOVED * np.ptp(limits[:, record.sides.known])
    unchanged = np.allclose(moved, limits, rtol=0, atol=tolerance)
    return (limits, False) if unchanged else (moved, True)
