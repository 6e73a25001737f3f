"""Dependence between places, and between the characteristics of a storm."""

from collections.abc import Hashable
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.estimator import fit_of
from .._data.roles import read_characteristics
from .._data.vectors import as_numbers
from .._inference.reach import unwrap, unwrap_fit
from .._maxstable.fit import ProcessFit, as_process
from .._maxstable.process import is_directional
from .._maxstable.ranks import as_extremal_coefficient
from .._typing import Covariates, ModelLike, TableLike, VectorLike
from ..diagnostics import f_madogram, quantile_residuals, tail_dependence
from ..diagnostics._network import BEYOND_ALL, residual_network
from ._display import Axes, Canvas, Display, pyplot
from ._labels import set_labels
from ._marks import GUIDE, draw_points, once
from ._sharing import Pen, SharingDisplay, describe_model

#: Classes of distance average at least `_PAIRS_IN_CLASS` pairs, and number at most `_MOST_CLASSES`.
_PAIRS_IN_CLASS, _MOST_CLASSES = 12, 20
#: The highest top of the y axis. The coefficient is at most 2, but an estimate may be far higher.
_HIGHEST = 2.6


def _unit(fit: ProcessFit) -> str:
    """Return the unit of the model's distances, or else the names of its coordinates."""
    is_km = fit.process.metric == "haversine"
    return "km" if is_km else ", ".join(map(fit.schema.name, fit.process.coords))


def _chi_labels(table: pd.DataFrame) -> tuple[str, str]:
    """Return the labels of the axes for a table of `tail_dependence`."""
    unit = "rows" if "first" in table else "blocks"
    return f"Return period of the level ({unit})", "Share of exceedances in common, χ"


class ExtremalCoefficientDisplay(SharingDisplay):
    """The fitted extremal coefficient against the F-madogram of each pair of stations.

    The coefficient is 1 for places whose maxima move as one, and 2 for independent ones. The curve
    of a good model follows the means of the classes of distance. Make one with `from_estimator`.
    Read more in the :doc:`user guide </max-stable>`.

    Attributes
    ----------
    data : DataFrame
        A row for each pair of stations, as `~skextremes.diagnostics.f_madogram` gives it.
    ax_ : Axes
        Where it was last drawn.
    figure_ : Figure
        The figure that holds ``ax_``.
    """

    _legend_place = "lower right"

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        *,
        ax: Canvas = None,
        name: str | None = None,
        color: Any = None,
    ) -> Self:
        """Draw the coefficients, estimated from residuals so that trends are not dependence.

        Parameters
        ----------
        model : estimator
            A fitted max-stable estimator, or a pipeline or search that ends in one. An anisotropic
            model is drawn as its range over all directions. For a
            `~skextremes.SpatialGaussianCopula` the curve is what the F-madogram estimates under it.
        X : table
            The rows to draw, in any form that ``fit`` takes, with their coordinates and block.
        y : array-like
            The value of each row.
        ax : Axes, default=None
            Where to draw; by default a new figure.
        name : str, default=None
            Its name in the legend. By default, displays that share an Axes are named by what they
            differ in.
        color : matplotlib colour, default=None
            By default the next that the Axes have not used.

        Returns
        -------
        ExtremalCoefficientDisplay
            The display, already drawn.
        """
        pyplot()
        estimator, _ = unwrap(model)
        if as_process(fit_of(estimator)) is None:
            raise TypeError(f"model must be max-stable, with block set; got {estimator!r}.")
        fit, rows, values = residual_network(model, X, y)
        process = fit.process
        pairs = f_madogram(rows, values, -1, range(len(process.coords)), metric=process.metric)
        distance = np.linspace(0, 1, 201)[1:] ** 2 * pairs["distance"].max()
        lags = distance[None, :, None]
        if is_directional(process):
            angle = np.linspace(0, np.pi, 90)
            lags = np.column_stack([np.cos(angle), np.sin(angle)])[:, None] * distance[:, None]
        curves = np.array([fit.madogram_coefficient(lag) for lag in lags])
        details: dict[str, Any] = {
            "curve": (distance, curves.min(axis=0), curves.max(axis=0)),
            "name": type(estimator).__name__,
            "model": describe_model(estimator),
        }
        display = cls(pairs, f"Distance ({_unit(fit)})", "Extremal coefficient", **details)
        return display.plot(ax, name=name, color=color)

    def _draw_with(self, pen: Pen, panel: int) -> None:
        """Draw each pair's estimate, those pooled by class of distance, and the model's curve."""
        ax, pairs, (distance, low, high) = pen.ax, self.data, self._details["curve"]
        estimates = pairs["distance"], pairs["extremal_coefficient"]
        pen.observations(*estimates, "Pairs of stations", color="0.7", zorder=2)
        count = int(np.clip(len(pairs) // _PAIRS_IN_CLASS, 1, _MOST_CLASSES))
        classes = (pairs["distance"].rank(method="min") - 1) * count // len(pairs)
        means = pairs.groupby(classes)[["distance", "madogram"]].mean()
        pooled = as_extremal_coefficient(means["madogram"].to_numpy())
        pen.observations(means["distance"], pooled, "Mean of a class of distance", s=30, zorder=5)
        label = self._details["name"] + (", over all directions" if (high > low).any() else "")
        pen.sign(ax.plot(distance, low, color=pen.color, linewidth=2, zorder=4)[0], label)
        ax.plot(distance, high, color=pen.color, linewidth=2, zorder=4)
        ax.fill_between(distance, low, high, color=pen.color, alpha=0.18, linewidth=0, zorder=3)
        ax.axhline(2, color=GUIDE, linewidth=0.8, linestyle=":")
        ax.set(xlim=(0, 1.02 * ax.dataLim.xmax), ylim=(0.98, min(ax.dataLim.ymax + 0.05, _HIGHEST)))


class TailDependenceDisplay(SharingDisplay):
    """How often places pass a level together, as the level rises, in a panel for each distance.

    For a y of several columns it has a panel for each pair of those. Under a max-stable model the
    curve levels off, and under a Gaussian copula it keeps falling. The points of a good model lie
    within its envelope. Make one with `from_data` or `from_estimator`. Read more in the
    :doc:`user guide </max-stable>`.

    Attributes
    ----------
    data : DataFrame
        A row for each panel and level, as `~skextremes.diagnostics.tail_dependence` gives it.
    ax_ : Axes or array of Axes
        Where it was last drawn: an array, if there are several panels.
    figure_ : Figure
        The figure that holds ``ax_``.
    """

    _legend_place, _has_one_legend = "upper right", True

    @classmethod
    def from_data(
        cls,
        X: TableLike,
        y: VectorLike,
        block: Hashable | None = None,
        coords: Covariates = None,
        *,
        ax: Canvas = None,
        name: str | None = None,
        color: Any = None,
        **options: Any,
    ) -> Self:
        """Draw the record's own tail dependence.

        Parameters
        ----------
        X : table or None
            A row for each site and block, with the coordinates and the block. None will do if y has
            several columns.
        y : array-like or table
            The value of each row, or a column for each variable.
        block : label or int, default=None
            The column of ``X`` that identifies independent replicates, usually the year.
        coords : list of labels or int, default=None
            The columns of ``X`` that hold the coordinates; by default the first two others.
        ax : Axes or array of Axes, default=None
            One Axes for each class of distance, or one to divide among them; by default a new
            figure.
        name : str, default=None
            Its name in the legend. By default, displays that share an Axes are named by what they
            differ in.
        color : matplotlib colour, default=None
            By default the next that the Axes have not used.
        **options : dict
            Further arguments of `~skextremes.diagnostics.tail_dependence`, such as ``levels`` and
            ``distances``.

        Returns
        -------
        TailDependenceDisplay
            The display, already drawn.
        """
        pyplot()
        table = tail_dependence(X, y, block, coords, **options)
        unit = " km" if options.get("metric") == "haversine" else ""
        return cls(table, *_chi_labels(table), unit=unit).plot(ax, name=name, color=color)

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        *,
        ax: Canvas = None,
        name: str | None = None,
        color: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a model's curve and envelope, with the tail dependence of its residuals.

        Parameters
        ----------
        model : estimator
            A fitted max-stable estimator or `~skextremes.SpatialGaussianCopula`, a
            `~skextremes.JointTail` or a `~skextremes.KernelWeightedCopula`; or a pipeline or search
            that ends in one.
        X : table
            The rows to draw, in any form that ``fit`` takes, with any coordinates and block.
        y : array-like or table
            The value of each row, or a column for each variable.
        ax : Axes or array of Axes, default=None
            One Axes for each class of distance, or one to divide among them; by default a new
            figure.
        name : str, default=None
            Its name in the legend. By default, displays that share an Axes are named by what they
            differ in.
        color : matplotlib colour, default=None
            By default the next that the Axes have not used.
        **options : dict
            Further arguments of `~skextremes.diagnostics.tail_dependence`, such as ``levels`` and
            ``distances``.

        Returns
        -------
        TailDependenceDisplay
            The display, already drawn.
        """
        pyplot()
        table, (estimator, _) = tail_dependence(X, y, model=model, **options), unwrap(model)
        space = fit_of(estimator).space
        unit = " km" if space is not None and space.metric == "haversine" else ""
        display = cls(table, *_chi_labels(table), unit=unit, model=describe_model(estimator))
        return display.plot(ax, name=name, color=color)

    def _panels(self) -> int:
        return len(self._groups())

    def _groups(self) -> list[pd.DataFrame]:
        """Return the rows of each panel: a class of distance, or a pair of columns."""
        keys = ["first", "second"] if "first" in self.data else ["max_distance"]
        return [rows.sort_values("level") for _, rows in self.data.groupby(keys, sort=False)]

    def _draw_with(self, pen: Pen, panel: int) -> None:
        """Draw one panel: the estimates, independence, and any model."""
        from ._ticks import tick_decades

        ax, rows = pen.ax, self._groups()[panel]
        period, first = 1 / (1 - rows["level"]), rows.iloc[0]
        if "fitted" in rows:
            (line,) = ax.plot(period, rows["fitted"], color=pen.color, linewidth=2, zorder=4)
            band = rows["lower"], rows["upper"]
            ax.fill_between(period, *band, color=pen.color, alpha=0.18, linewidth=0, zorder=2)
            pen.sign(line, self._details["model"][0])
            pen.observations(period, rows["chi"], "Observed", s=30, zorder=5)
        else:
            pen.sign(ax.plot(period, rows["chi"], "o-", color=pen.color, zorder=4)[0], "Observed")
        if "first" in rows:
            unrelated = "Independence"
            set_labels(ax, title=f"{first['first']} and {first['second']}")
        else:
            unrelated = "Unrelated places"
            ends = (f"{float(f'{first[end]:.3g}'):g}" for end in ("min_distance", "max_distance"))
            ax.set_title(f"{' to '.join(ends)}{self._details['unit']} apart")
        ax.plot(period, 1 / period, ":", color=GUIDE, label=once(ax, unrelated))
        ax.set(xscale="log", ylim=(0, 1))
        tick_decades(ax.xaxis)


class RankScatterDisplay(Display):
    """The ranks of each pair of characteristics, which show their dependence free of margins.

    Independent characteristics fill the square evenly, and dependent ones gather along a diagonal.
    Make one with `from_data` or `from_estimator`. Read more in the :doc:`user guide </storms>`.

    Attributes
    ----------
    data : DataFrame
        Each characteristic's ranks, divided by the number of rows plus one.
    ax_ : Axes or array of Axes
        Where it was last drawn: an array, if there are several panels.
    figure_ : Figure
        The figure that holds ``ax_``.
    """

    @classmethod
    def from_data(cls, y: TableLike, *, ax: Canvas = None) -> Self:
        """Draw a panel for each pair of columns of y.

        Parameters
        ----------
        y : table
            A row for each storm and a column for each characteristic, at least two.
        ax : Axes or array of Axes, default=None
            One Axes for each panel, or one to divide among them; by default a new figure.

        Returns
        -------
        RankScatterDisplay
            The display, already drawn.
        """
        pyplot()
        values, names = read_characteristics(y)
        if names is None or len(names) < 2:
            raise ValueError(f"y must have at least two columns; got shape {np.shape(y)}.")
        ranks = pd.DataFrame(as_numbers(values, "y", names=names), columns=names).rank()
        return cls(ranks / (len(ranks) + 1)).plot(ax)

    @classmethod
    def from_estimator(
        cls, model: ModelLike, X: TableLike, y: TableLike, *, ax: Canvas = None
    ) -> Self:
        """Draw the ranks of a fitted copula's residuals, which are free of spatial differences.

        Parameters
        ----------
        model : estimator
            A fitted `~skextremes.KernelWeightedCopula`, or a pipeline or search that ends in one.
        X : table
            The storms' places, in any form that ``fit`` takes.
        y : table
            A column for each of their characteristics.
        ax : Axes or array of Axes, default=None
            One Axes for each panel, or one to divide among them; by default a new figure.

        Returns
        -------
        RankScatterDisplay
            The display, already drawn.
        """
        residuals, names = quantile_residuals(model, X, y), unwrap_fit(model)[0].characteristics
        table = pd.DataFrame(np.clip(residuals, -BEYOND_ALL, BEYOND_ALL), columns=names)
        return cls.from_data(table.dropna(), ax=ax)

    def _panels(self) -> int:
        return self.data.shape[1] * (self.data.shape[1] - 1) // 2

    def _draw(self, ax: Axes, panel: int) -> None:
        a, b = list(combinations(self.data, 2))[panel]
        draw_points(ax, self.data[a], self.data[b])
        title = f"Rank correlation {self.data[a].corr(self.data[b]):.2f}"
        set_labels(ax, f"Rank of {a}", f"Rank of {b}", title)
        ax.set(xlim=(0, 1), ylim=(0, 1), aspect=1)
