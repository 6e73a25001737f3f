"""What all displays share."""

from typing import Any, Self

import numpy as np
import pandas as pd

LINE, POINTS, GUIDE = "C0", "0.15", "0.45"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib (or, in the clone, "
            'pip install ".[plot]").'
        ) from None
    return plt


class Display:
    """The numbers behind a figure, and the means to draw it again.

    Attributes
    ----------
    data : DataFrame
        What is drawn.
    ax_ : Axes, or array of Axes for a figure of several panels
    figure_ : Figure
    """

    def __init__(
        self,
        data: pd.DataFrame,
        xlabel: str = "",
        ylabel: str = "",
        title: str = "",
        **details: Any,
    ) -> None:
        self.data, self._details = data, details
        self._labels = {"xlabel": xlabel, "ylabel": ylabel, "title": title}

    def _panels(self) -> int:
        return 1

    def _draw(self, *axes: Any) -> None:
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure. Several panels take that many Axes, or divide one."""
        plt, count = pyplot(), self._panels()
        rows, columns = -(-count // 3), min(count, 3)
        if ax is None:
            size = (6.4, 4.4) if count == 1 else (4.0 * columns, 3.5 * rows)
            figure = plt.figure(figsize=size, layout="constrained")
            axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        elif count > 1 and not np.ndim(ax):
            ax.set_axis_off()
            grid = ax.get_subplotspec().subgridspec(rows, columns)
            axes = [ax.figure.add_subplot(grid[k]) for k in range(count)]
        else:
            axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"ax must be one Axes or {count}; got {len(axes)}.")
        for each in axes:
            each.set(**{key: text for key, text in self._labels.items() if text})
            each.grid(color="0.9", linewidth=0.6)
            each.set_axisbelow(True)
        self._draw(*axes)
        self.ax_, self.figure_ = axes[0] if count == 1 else np.array(axes), axes[0].figure
        return self


def draw_band(
    ax: Any, x: Any, table: pd.DataFrame, column: str, confidence: float, label: str | None = None
) -> None:
    ax.plot(x, table[column], color=LINE, label=label)
    options = {
        "color": LINE,
        "alpha": 0.18,
        "linewidth": 0,
        "label": f"{100 * confidence:g}% interval",
    }
    ax.fill_between(x, table["lower"], table["upper"], **options)


def draw_points(ax: Any, x: Any, y: Any, **options: Any) -> None:
    """Smaller and fainter the more there are."""
    crowd = max(len(x) / 150, 1.0)
    style = {
        "s": max(14 / crowd**0.4, 3),
        "alpha": max(crowd**-0.25, 0.15),
        "rasterized": len(x) > 5000,
    }
    ax.scatter(x, y, **{"color": POINTS, "linewidths": 0, "zorder": 3, **style, **options})


def draw_colorbar(ax: Any, mappable: Any, label: str) -> None:
    ax.figure.colorbar(mappable, cax=ax.inset_axes([1.03, 0, 0.04, 1]), label=label)
