"""How often held-out values pass the predicted levels, against the period."""

from typing import Any, Self

import numpy as np

from .._checks import check_number
from .._typing import Array, ModelLike, TableLike, VectorLike
from ..diagnostics._backtest import tabulate
from ..diagnostics._held_out import HeldOut, Splitting, hold_out
from ._display import Canvas, pyplot
from ._marks import GUIDE, draw_band, once
from ._reading import Subject
from ._scales import finite, make_room
from ._sharing import Pen, SharingDisplay, describe_model

#: The periods that may be drawn by default: 2, 5, 10, 20 and so on.
_ROUND_PERIODS = np.outer(10 ** np.arange(7), [2, 5, 10]).ravel()
#: The y axis reaches this much above the highest point or range, to leave room for the legend.
_HEADROOM = 1.25
#: A lone period's range, and its axis, run between these multiples of that period.
_LONE_WIDTH, _LONE_AXIS = np.array([1 / 1.1, 1.1]), np.array([0.5, 2.0])


class TailCalibrationDisplay(SharingDisplay):
    """How often held-out values pass each predicted level, over how often they should.

    If the model is right the points lie near 1, and mostly within the band. A point above the band
    marks a level that is passed too often, and so is too mild. Neighbouring points share their
    exceedances, and stray together. Make one with `from_estimator`. Read more in the
    :doc:`user guide </tail-risk>`.

    Attributes
    ----------
    data : DataFrame
        The table of `~skextremes.diagnostics.backtest`, with three more columns: the ``ratio`` of
        the observed count to the expected one, and the ``lower`` and ``upper`` ends of the range of
        ratios that the test of the count may accept.
    ax_ : Axes
        Where it was last drawn.
    figure_ : Figure
        The figure that holds ``ax_``.
    """

    _legend_place = "upper left"

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        periods: VectorLike = None,
        *,
        confidence: float = 0.95,
        characteristic: str | None = None,
        sample_weight: VectorLike = None,
        cv: Any = None,
        groups: VectorLike = None,
        n_jobs: int | None = None,
        progress: bool = False,
        ax: Canvas = None,
        name: str | None = None,
        color: Any = None,
    ) -> Self:
        """Backtest the model, and draw the ratio of the observed count to the expected one.

        Parameters
        ----------
        model : estimator
            An estimator, or a pipeline or search that ends in one. It must be fitted, unless ``cv``
            is given.
        X : table or None
            Rows that the model was not fitted to, or with ``cv`` all the rows, in any form that
            ``fit`` takes.
        y : array-like or table
            Their values, which may be censored.
        periods : float or array-like of float, default=None
            The return periods of the levels. By default 2, 5, 10, 20 and so on, from the first that
            the model describes to the last at which one exceedance is expected.
        confidence : float, default=0.95
            The chance that a point of a true model lies within the band.
        characteristic : str, default=None
            For a copula, the column of y to draw; by default the first.
        sample_weight : array-like, default=None
            How many times each row counts.
        cv : splitter, int or list of splits, default=None
            If given, a clone of the model is fitted to each training part, and the held-out rows
            are pooled. ``TimeSeriesSplit`` gives a rolling backtest.
        groups : array-like, default=None
            The labels that a splitter such as ``GroupKFold`` needs.
        n_jobs : int, default=None
            The number of threads for the refits. None means one, and -1 one for each processor.
        progress : bool, default=False
            Whether to show a progress bar of the refits.
        ax : Axes, default=None
            Where to draw; by default a new figure.
        name : str, default=None
            Its name in the legend. By default, displays that share an Axes are named by what they
            differ in.
        color : matplotlib colour, default=None
            By default the next that the Axes have not used.

        Returns
        -------
        TailCalibrationDisplay
            The display, already drawn.
        """
        pyplot()
        check_number("confidence", confidence, 0, 1)
        splitting = Splitting(cv, groups, n_jobs, progress)
        estimator, columns, weight, block = hold_out(model, X, y, sample_weight, splitting)
        subject = Subject.of(estimator, characteristic)
        held_out = HeldOut(columns[subject.number or 0], weight, block)
        data, tested = tabulate(held_out, _round_periods(held_out) if periods is None else periods)
        ranges = [
            (np.nan, np.nan) if np.isnan(pvalue) else found.likely_counts(confidence)
            for found, pvalue in zip(tested, data["pvalue"], strict=True)
        ]
        data["ratio"] = data["observed"] / data["expected"]
        data[["lower", "upper"]] = np.array(ranges) / data[["expected"]].to_numpy()
        display = cls(
            data.sort_values("period", ignore_index=True),
            f"Return period ({subject.fit.scheme.period_unit})",
            f"Observed / expected exceedances of {subject.label}",
            confidence=confidence,
            model=describe_model(estimator),
        )
        return display.plot(ax, name=name, color=color)

    def _draw_with(self, pen: Pen, panel: int) -> None:
        """Draw the band of a true model, the line at 1 and the ratios."""
        from ._ticks import tick_decades

        ax, data = pen.ax, self.data
        ax.set_xscale("log")
        tick_decades(ax.xaxis)
        period, lower, upper = data[["period", "lower", "upper"]].to_numpy(float).T
        if len(period) == 1:
            period, lower, upper = np.broadcast_arrays(period * _LONE_WIDTH, lower, upper)
            make_room(ax, "x", data["period"].item() * _LONE_AXIS)
        label = f"{100 * self._details['confidence']:g}% range if the model is right"
        draw_band(ax, period, lower, upper, pen.color, label)
        ax.axhline(1, color=GUIDE, linewidth=1, label=once(ax, "As predicted"))
        (line,) = ax.plot(data["period"], data["ratio"], "o-", color=pen.color, mec="white", ms=7)
        pen.sign(line, "Held-out rows")
        make_room(ax, "y", [0, _HEADROOM * finite(data["ratio"], upper, [1]).max()])


def _round_periods(held_out: HeldOut) -> Array:
    """Return the round periods that the model describes, while one exceedance is expected.

    They are those whose level lies beyond the threshold in as many rows as any does.
    """
    rate = min(fold.scheme.rate for fold in held_out.folds)
    periods = _ROUND_PERIODS[_ROUND_PERIODS * rate > 1]
    chance = held_out.chance(periods, nominal=True)
    n_described = (chance <= held_out.reach[:, None]).sum(axis=0)
    described = np.flatnonzero(n_described == n_described.max())
    expected = np.round(held_out.weight @ np.nan_to_num(chance[:, described]), 6)
    return periods[described[: max(np.count_nonzero(expected >= 1), 1)]]
