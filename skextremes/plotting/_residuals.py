"""Checks of a fit against its data."""

from collections.abc import Hashable
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from .._checks import check_number
from .._data.roles import role_position
from .._data.table import Table
from .._families.scores import drawn_between
from .._inference.reach import unwrap
from .._typing import Array, ModelLike, TableLike, VectorLike
from .._warnings import warn
from ._display import GUIDE, LINE, Axes, Canvas, Display, draw_points, pyplot
from ._positions import rank_values
from ._reading import Subject, Values, one_row

#: The colour of residuals that were drawn at random, and so say little.
_FAINT = "0.7"


def _drawable(record: Values) -> tuple[Array, Array]:
    """Each row's residual, and whether it can be drawn."""
    pyplot()
    residuals = drawn_between(*record.scores)
    if lost := np.count_nonzero(~np.isfinite(residuals) & (record.weight > 0)):
        warn(f"{lost} value(s) are outside the support or without a fit, and not drawn.")
    return residuals, np.isfinite(residuals) & (record.weight > 0)


def _in_order(record: Values, limits: Array, confidence: float) -> dict[str, Array]:
    """The known values sorted, with the median and limits of the probability that each should have.

    `limits` stand for the record's. The i-th largest of n uniform values is beta(n + 1 - i, i).
    """
    tail, place = (1 - check_number("confidence", confidence, 0, 1)) / 2, record.places(limits)
    rows, rank, length, _ = (part[::-1] for part in rank_values(place, record.sides, record.weight))
    levels = {"expected": 0.5, "lower": tail, "upper": 1 - tail}
    ranges = {name: special.betaincinv(length + 1 - rank, rank, p) for name, p in levels.items()}
    return {"observed": place[rows], **ranges}


class _AgainstDiagonal(Display):
    def _draw(self, ax: Axes) -> None:
        data = self.data
        label = f"{100 * self._details['confidence']:g}% pointwise range"
        ax.fill_between(
            data["expected"],
            data["lower"],
            data["upper"],
            color=LINE,
            alpha=0.18,
            linewidth=0,
            label=label,
        )
        ax.plot(data["expected"], data["expected"], color=LINE, label="Perfect fit")
        draw_points(ax, data["expected"], data["observed"], alpha=1)
        ax.legend(loc="upper left", frameon=False)


class QQDisplay(_AgainstDiagonal):
    """Observed against fitted quantiles, which shows misfit in the tails."""

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        *,
        confidence: float = 0.95,
        characteristic: str | None = None,
        sample_weight: VectorLike = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw in the units of y if all rows have one distribution, and else quantile residuals.

        The range is that of independent rows from the fitted distribution, taken as known. A value
        that is censored on one side is not drawn, but counts in the others' positions. The
        parameters are those of `ReturnLevelDisplay.from_estimator`.
        """
        estimator, X = unwrap(model, X)
        subject = Subject.of(estimator, characteristic)
        record, name = subject.record(X, y, sample_weight), subject.label
        record = record.take(_drawable(record)[1])
        if all(np.ptp(values) == 0 for values in subject.distribution(X).params.values()):
            limits, quantile = record.limits, subject.distribution(one_row(X, 0)).ppf
            labels = f"Fitted {name}", f"Observed {name}"
        else:
            limits, quantile = record.scores, special.ndtri
            labels = "Standard normal quantile", f"Quantile residual of {name}"
        columns = _in_order(record, limits, confidence)
        data = pd.DataFrame({k: v if k == "observed" else quantile(v) for k, v in columns.items()})
        return cls(data, *labels, confidence=confidence).plot(ax)


class PPDisplay(_AgainstDiagonal):
    """Fitted against empirical probabilities, which shows misfit in the body."""

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        *,
        confidence: float = 0.95,
        characteristic: str | None = None,
        sample_weight: VectorLike = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw it. The parameters are those of `QQDisplay.from_estimator`."""
        estimator, X = unwrap(model, X)
        subject = Subject.of(estimator, characteristic)
        record = subject.record(X, y, sample_weight)
        record = record.take(_drawable(record)[1])
        data = pd.DataFrame(_in_order(record, special.ndtr(record.scores), confidence))
        labels = "Empirical probability", f"Fitted probability of {subject.label}"
        return cls(data, *labels, confidence=confidence).plot(ax)


class ResidualDisplay(Display):
    """Quantile residuals against a covariate, which shows a trend or spread left unexplained."""

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        *,
        against: Hashable | None = None,
        characteristic: str | None = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw the residuals, with the mean of each of a few groups.

        Parameters
        ----------
        against : label or position, optional
            A column of X, which the model need not use. By default the fitted median, or the row
            number where that is constant.
        model, X, y, characteristic, ax
            As in `ReturnLevelDisplay.from_estimator`.
        """
        estimator, inner = unwrap(model, X)
        subject = Subject.of(estimator, characteristic)
        record, name = subject.record(inner, y), subject.label
        residuals, rows = _drawable(record)
        if against is None:
            x, label = subject.distribution(inner).ppf(0.5), f"Fitted median of {name}"
            if np.ptp(x) == 0:
                x, label = np.arange(len(rows)), "Row"
        else:
            table = Table(X)
            position = role_position(table, against, "against")
            numeric = table.kind(position) in ("number", "time")
            x = (
                table.numbers(position)
                if numeric
                else np.asarray(table.values(position)).astype(str)
            )
            label = table.name(position)
        data = pd.DataFrame({"x": x[rows], "residual": residuals[rows]})
        is_open = ~record.sides.known[rows]
        return cls(data, label, f"Quantile residual of {name}", is_open=is_open).plot(ax)

    def _draw(self, ax: Axes) -> None:
        data, is_open = self.data, self._details["is_open"]
        draw_points(ax, data["x"][~is_open], data["residual"][~is_open], zorder=2)
        if is_open.any():
            label = "Censored, drawn at random"
            drawn = data[is_open]
            draw_points(ax, drawn["x"], drawn["residual"], color=_FAINT, zorder=1, label=label)
        ax.axhline(0, color=GUIDE, linewidth=1)
        for level in (-1.96, 1.96):
            ax.axhline(level, color=GUIDE, linewidth=0.8, linestyle=":")
        if data["x"].dtype.kind in "fiu":
            count = int(np.clip(len(data) // 12, 1, 12))
            keys = (
                data["x"]
                if data["x"].nunique() <= count
                else pd.qcut(data["x"], count, duplicates="drop")
            )
            groups = data.groupby(keys, observed=True)
            x = groups["x"].mean()
        else:
            groups = data.groupby("x")
            x = groups["x"].first()
            ax.tick_params("x", labelrotation=90 * (len(x) > 6))
        margins = 1.96 / np.sqrt(groups.size())
        label = "Group mean, with its 95% range"
        ax.errorbar(
            x,
            groups["residual"].mean(),
            margins,
            fmt="o",
            color="C1",
            markersize=4,
            zorder=4,
            label=label,
        )
        ax.set_ylim(top=ax.get_ylim()[1] + 0.7 * (1 + is_open.any()))
        ax.legend(loc="upper left", frameon=False)
