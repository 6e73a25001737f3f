"""The curves of equal joint return period."""

from collections.abc import Sequence
from typing import Any, Self, get_args

import numpy as np
import pandas as pd
from scipy import special

from .._checks import check_choice, listing, show
from .._copula.interface import Copula
from .._copula.joint import JointLaw
from .._copula.joint_fit import with_columns
from .._data.roles import column_number
from .._inference.reach import unwrap
from .._optimize.roots import find_crossings
from .._typing import Array, ModelLike, TableLike, VectorLike
from .._warnings import warn
from ._display import Canvas, pyplot
from ._marks import once
from ._row import PlottedRow
from ._scales import Direction, choose_scale, finite, make_room, without_effect_on_range
from ._sharing import Pen, SharingDisplay, describe_model

#: The directions of the rays on which a curve's points lie, on the scale of minus log chance. The
#: middle one is the diagonal. They are close enough to place the likeliest event to about 1%.
_ANGLES = np.linspace(0.002, np.pi / 2 - 0.002, 181)
#: A point is sought within exp of this distance along its ray, and to this relative tolerance.
_REACH, _TOLERANCE = 6.0, 1e-6
#: The tolerance for a Kendall chance, which is itself good to about 2%.
_KENDALL_TOLERANCE = 1e-3
#: The share of the Axes' height that is added above the curves of "all", to hold the legend.
_HEADROOM = 0.25
#: An endless arm is drawn on for this many times the width of its curve, well beyond the Axes.
_FAR = 100
_TITLES = {"all": "Both are exceeded", "any": "Either is exceeded", "kendall": "Kendall's period"}


class JointReturnDisplay(SharingDisplay):
    """The pairs of values that share a joint return period, over the observations.

    Every point of a curve is as rare as the others, so a joint period has no single design value. A
    diamond marks the likeliest point of each curve. A curve is dotted where a value is below the
    threshold of a `~skextremes.JointTail`, whose dependence was not fitted there. Make one with
    `from_estimator`. Read more in the :doc:`user guide </compound-events>`.

    Attributes
    ----------
    data : DataFrame
        A row for each point of each curve, with its ``period`` and a column for each of the two
        characteristics. ``is_fitted`` marks the points that are not dotted, and ``is_likeliest``
        the one of those at which the joint density is highest. If that is an end of them, no point
        is marked, and a warning says so.
    ax_ : Axes
        Where it was last drawn.
    figure_ : Figure
        The figure that holds ``ax_``.

    Examples
    --------
    >>> from skextremes import KernelWeightedCopula
    >>> from skextremes.datasets import make_storms
    >>> from skextremes.plotting import JointReturnDisplay
    >>> X, y = make_storms(random_state=0)
    >>> model = KernelWeightedCopula(site="station", block="year", margins="gamma").fit(X, y)
    >>> display = JointReturnDisplay.from_estimator(model, X, y, periods=100)
    >>> display.data.query("is_likeliest")[["period", "volume", "duration"]].round()
        period  volume  duration
    86   100.0   123.0      35.0
    """

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike = None,
        y: TableLike = None,
        *,
        periods: VectorLike = (10, 100, 1000),
        kind: str = "all",
        at: int | TableLike = -1,
        characteristics: Sequence[str | int] | None = None,
        ax: Canvas = None,
        name: str | None = None,
        color: Any = None,
    ) -> Self:
        """Draw a curve for each period, at one place.

        Parameters
        ----------
        model : estimator
            A fitted `~skextremes.JointTail` or `~skextremes.KernelWeightedCopula`, or a pipeline or
            search that ends in one.
        X : table, default=None
            The rows of the observations, in any form that ``fit`` takes.
        y : table, default=None
            The observations; by default none are drawn. Of a network, those of the curves' site
            are.
        periods : float or array-like of float, default=(10, 100, 1000)
            The joint return periods, in years, or without ``n_years`` in rows of ``y``.
        kind : {"all", "any", "kendall"}, default="all"
            Which events count as at least as severe: those in which both values are greater, or
            either, or at which the joint distribution function is higher.
        at : int or table of one row, default=-1
            The place to draw: the number of a row of X, by default the last, or a row of your own.
        characteristics : pair of str or int, default=None
            The two columns of y to draw, by name or position; by default the first two. The periods
            are those of this pair, whatever any other column does.
        ax : Axes, default=None
            Where to draw; by default a new figure.
        name : str, default=None
            Its name in the legend. By default, displays that share an Axes are named by what they
            differ in.
        color : matplotlib colour, default=None
            By default the next that the Axes have not used.

        Returns
        -------
        JointReturnDisplay
            The display, already drawn.
        """
        pyplot()
        check_choice("kind", kind, _TITLES)
        plotted = PlottedRow.of(model, X, at, None)
        fit, table = with_columns(plotted.subject.fit), plotted.table
        pair = _read_pair(characteristics, fit.names)
        checked, whole = fit.scheme.check_periods("periods", periods), fit.row_coefficients(table)
        if np.isnan(whole).any():
            raise ValueError(f"at must be a place that has a fit; got {plotted.title}.")
        fit.warn_if_unconverged("its curves are unreliable")
        # Every copula of a pair here is symmetric, so the order of the two does not matter to it.
        law = fit.law(whole)
        margins = {fit.names[k]: law.margins[fit.names[k]] for k in pair}
        law = JointLaw(margins, law.copula.of_pair(*sorted(pair)))
        chances = fit.scheme.exceedance(checked, table)[0]
        curves = [_curve(law, fit.shares[pair], kind, chance) for chance in chances]
        for curve, period in zip(curves, checked, strict=True):
            curve.insert(0, "return_period" if "period" in margins else "period", period)
        if lacking := [
            T for T, c in zip(checked, curves, strict=True) if not c["is_likeliest"].any()
        ]:
            warn(
                f"The curves of the period(s) {listing(lacking)} have no likeliest point: the "
                "density is highest at an end of their fitted part, where only one value is "
                "extreme. Design to the level of a response instead, from sample."
            )
        points = None
        if y is not None:
            values = fit.read_storms(y)
            rows = fit.table(unwrap(model, X)[1], len(values))
            points = values[plotted.own_rows(rows)][:, pair]
        details: dict[str, Any] = {
            "points": points,
            "kind": kind,
            "unit": fit.scheme.period_unit,
            "model": describe_model(plotted.subject.estimator),
        }
        (xlabel, ylabel), title = margins, ", ".join(filter(None, [_TITLES[kind], plotted.title]))
        display = cls(pd.concat(curves, ignore_index=True), xlabel, ylabel, title, **details)
        return display.plot(ax, name=name, color=color)

    def _draw_with(self, pen: Pen, panel: int) -> None:
        """Draw the observations and the curves, and let the axes show both."""
        ax, points, is_of_all = pen.ax, self._details["points"], self._details["kind"] == "all"
        self._legend_place = "upper right" if is_of_all else "lower right"
        shown = self.data.iloc[:, 1:3].to_numpy()
        if points is not None and len(points):
            pen.observations(points[:, 0], points[:, 1], "Observed", color="0.6", zorder=2)
        for k, direction in enumerate(get_args(Direction)):
            make_room(ax, direction, shown[:, k])
            choose_scale(ax, direction, shown[:, k])
        if is_of_all:
            scale = ax.yaxis.get_transform()
            low, high = scale.transform([ax.dataLim.ymin, finite(shown[:, 1]).max()])
            make_room(ax, "y", scale.inverted().transform([high + _HEADROOM * (high - low)]))
        for first in range(0, len(self.data), len(_ANGLES)):
            line = self._draw_curve(pen, self.data.iloc[first : first + len(_ANGLES)], is_of_all)
        pen.sign(line, "Equal joint period")

    def _draw_curve(self, pen: Pen, curve: pd.DataFrame, is_of_all: bool) -> Any:
        """Draw one curve with its likeliest event, and return its line.

        The first fit on the Axes also writes the period along the curve's upright arm.
        """
        ax, (period, x, y) = pen.ax, curve.iloc[:, :3].to_numpy().T
        if (best := curve["is_likeliest"].to_numpy()).any():
            entry = once(ax, "Likeliest event")
            ax.plot(x[best], y[best], "D", color=pen.color, label=entry, ms=5, zorder=4)
        ax.plot(x, y, ":", color=pen.color, zorder=3)
        (line,) = ax.plot(x, np.where(curve["is_fitted"], y, np.nan), color=pen.color, zorder=3)
        if not is_of_all:  # whose arms run on without end
            with without_effect_on_range(ax):
                ax.plot([x[0], x[0] + _FAR * np.ptp(x)], y[[0, 0]], color=pen.color)
                ax.plot(x[[-1, -1]], [y[-1], y[-1] + _FAR * np.ptp(y)], color=pen.color)
        if pen.is_first:
            unit = self._details["unit"]
            ax.annotate(
                f"{period[0]:,g} {unit.removesuffix('s') if period[0] == 1 else unit}",
                (x[0], 0.02) if is_of_all else (x[-1], 0.98),
                xytext=(2, 0),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                rotation=90,
                va="bottom" if is_of_all else "top",
                fontsize="small",
                color=pen.dark,
            )
        return line


def _read_pair(characteristics: Sequence[str | int] | None, names: list[str]) -> list[int]:
    """Return the positions in y of the two columns to draw."""
    if characteristics is None:
        return [0, 1]
    given = [characteristics] if np.isscalar(characteristics) else characteristics
    pair = [column_number(each, names, "characteristics") for each in given]
    if not len(pair) == len(set(pair)) == 2:
        raise ValueError(
            f"characteristics must name two different columns of y; got {show(characteristics)}."
        )
    return pair


def _on_rays(
    copula: Copula, kind: str, chance: float, origin: float, angles: Array, tolerance: float
) -> Array:
    """Return the normal scores, (rays, 2), at which the event has this chance.

    The rays start where minus the log chance of each value is `origin`, and run out at `angles`.
    """
    directions = np.column_stack([np.cos(angles), np.sin(angles)])

    def scores(log_distance: Array, rays: Array) -> Array:
        return -special.ndtri_exp(-origin - np.exp(log_distance)[:, None] * directions[rays])

    def surplus(log_distance: Array, rays: Array) -> Array:
        own = copula.take(np.zeros_like(rays)).probability(kind, scores(log_distance, rays))
        return np.log(chance / own)

    start = np.full(len(angles), np.log(-np.log(chance)) if kind != "any" else 0.0)
    found = find_crossings(surplus, start, 1 - np.log(chance), _REACH, tolerance)
    return scores(np.clip(found, -_REACH, _REACH), np.arange(len(angles)))


def _curve(law: JointLaw, shares: Array, kind: str, chance: float) -> pd.DataFrame:
    """Return the points of one curve. A Kendall curve is that of "any", at another chance."""
    if kind == "kendall":
        middle = _on_rays(law.copula, kind, chance, 0.0, np.array([np.pi / 4]), _KENDALL_TOLERANCE)
        kind, chance = "any", law.copula.probability("any", middle).item()
    origin = -np.log(chance) if kind == "any" else 0.0
    scores = _on_rays(law.copula, kind, chance, origin, _ANGLES, _TOLERANCE)
    values, is_fitted = law.from_scores(scores), (special.ndtr(-scores) <= shares).all(axis=1)
    density = np.where(
        is_fitted, np.nan_to_num(law.logpdf(values[:, None])[:, 0], nan=-np.inf), -np.inf
    )
    # A maximum at an end of the fitted stretch would only show where that ends.
    is_inner = is_fitted & np.r_[False, is_fitted[:-2] & is_fitted[2:], False]
    is_likeliest = is_inner & (np.arange(len(values)) == density.argmax())
    curve = pd.DataFrame(values, columns=list(law.margins))
    return curve.assign(is_fitted=is_fitted, is_likeliest=is_likeliest)
