"""The effects of a model's terms."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from .._base.effects import AdditiveEstimator
from .._base.estimator import fit_of
from .._inference.reach import unwrap
from .._terms.by_level import AtLevel
from .._terms.linear import CategoricalTerm
from .._terms.random import RandomTerm
from .._terms.term import Term
from .._typing import Array, ModelLike
from ._display import (
    GUIDE,
    LINE,
    POINTS,
    Axes,
    Canvas,
    Display,
    draw_band,
    draw_colorbar,
    draw_points,
    pyplot,
)

#: More marks of the training data than about these would merge into a blot.
_MOST_DOTS, _MOST_TICKS = 1000, 300
#: More labels of levels than this would run into each other; and there are so many colours.
_MOST_LABELS, _MOST_COLOURS = 25, 10
#: So many short labels fit side by side, and more are turned.
_MOST_LEVEL = 6


class TermEffectDisplay(Display):
    """Each term's effect on its parameter: a curve with its band, a map, or a mark per level."""

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        terms: str | Sequence[str] | None = None,
        *,
        confidence: float = 0.95,
        ax: Canvas = None,
    ) -> Self:
        """Draw a panel per term. Ticks or dots show where the training data lie.

        Parameters
        ----------
        model : fitted estimator that has ``term_effect``, or a pipeline or search that ends in one
        terms : str or list of str, optional
            Keys of ``edf_``; by default all but the intercepts.
        confidence : float, default=0.95
        ax : Axes or array of Axes, optional
        """
        pyplot()
        estimator = unwrap(model)[0]
        if not isinstance(estimator, AdditiveEstimator):
            raise TypeError(
                "model must have term_effect, as GEVRegressor and GAMLSSSpline do; got a "
                f"{type(estimator).__name__}."
            )
        fit = fit_of(estimator)
        known = {placed.effect: placed for placed in fit.layout.placed_terms()}
        names = list(known) if terms is None else [terms] if isinstance(terms, str) else list(terms)
        if not names:
            raise ValueError("model has no terms to draw: all its parameters are constant.")
        tables, panels = {name: estimator.term_effect(name, None, confidence) for name in names}, []
        links = [*fit.layout.family.links, "log"]  # the last is that of a scaling
        for name, table in tables.items():
            _, k, term, span = known[name]
            parameter = "log " * (links[k] == "log") + fit.layout.contribution.names[k]
            seen = np.unique(np.column_stack([fit.data.columns[j] for j in term.keys]), axis=0)
            title = f"{name}, {estimator.edf_[name]:.1f} df"
            if isinstance(term, RandomTerm):
                title = f"{name}, sd {fit.estimate.coef[0, span.start] * fit.layout.factor(k):.3g}"
            panels.append((table, f"Effect on {parameter}", title, _kind_of(term), seen))
        data = pd.concat(tables, names=["term"])
        return cls(data, panels=panels, confidence=confidence).plot(ax)

    def _panels(self) -> int:
        return len(self._details["panels"])

    def _draw_panels(self, axes: list[Axes]) -> None:
        for ax, (table, label, title, kind, seen) in zip(
            axes, self._details["panels"], strict=True
        ):
            ax.set(title=title, xlabel=str(table.columns[0]), ylabel=label)
            if kind == "surface":
                _draw_surface(ax, table, seen)
                ax.set(ylabel=str(table.columns[1]), title=f"{title}\n{label}")
                continue
            ax.axhline(0, color=GUIDE, linewidth=0.8)
            if kind in ("levels", "random"):
                _draw_levels(ax, table.sort_values("effect") if kind == "random" else table)
                continue
            x = table.iloc[:, 0]
            if kind == "curves":
                _draw_curves(ax, table)
            else:
                draw_band(ax, x, table, "effect", self._details["confidence"])
            ticks = seen[:: 1 + len(seen) // _MOST_TICKS, 0]
            ticks = ticks[ticks >= x.min()]
            ax.vlines(
                ticks, 0, 0.025, transform=ax.get_xaxis_transform(), color=POINTS, linewidth=0.4
            )


def _kind_of(term: Term) -> str:
    kinds = {CategoricalTerm: "levels", RandomTerm: "random", AtLevel: "curves"}
    return kinds.get(type(term), "surface" if len(term.columns) == 2 else "curve")


def _draw_surface(ax: Axes, table: pd.DataFrame, seen: Array) -> None:
    grids = table.iloc[:, :3].to_numpy().T.reshape(3, -1, table.iloc[:, 0].nunique())
    most = max(np.abs(grids[2]).max(), 1e-12)
    draw_colorbar(ax, ax.contourf(*grids, 14, cmap="RdBu_r", vmin=-most, vmax=most), "")
    across, up = seen[:: 1 + len(seen) // _MOST_DOTS].T
    ax.scatter(across, up, s=4, color=POINTS, linewidths=0)


def _draw_levels(ax: Axes, table: pd.DataFrame) -> None:
    """Many levels are numbered in the table's order, and not named."""
    if len(table) <= _MOST_LABELS:
        labels, reach = table.iloc[:, 0].astype(str), table["upper"] - table["effect"]
        ax.errorbar(labels, table["effect"], reach, fmt="o", color=LINE)
        ax.tick_params("x", labelrotation=90 * (len(table) > _MOST_LEVEL))
        return
    number = np.arange(1, len(table) + 1)
    ax.vlines(number, table["lower"], table["upper"], color=LINE, alpha=0.35, linewidth=0.8)
    draw_points(ax, number, table["effect"], color=LINE, alpha=1)
    ax.set_xlabel(f"{table.columns[0]}, in order")


def _draw_curves(ax: Axes, table: pd.DataFrame) -> None:
    """Too many to tell apart are drawn alike, and without their bands."""
    curves = table.groupby(table.iloc[:, 1].to_numpy(), sort=False)
    for number, (level, own) in enumerate(curves):
        x, color = own.iloc[:, 0], f"C{number}"
        if len(curves) > _MOST_COLOURS:
            ax.plot(x, own["effect"], color=LINE, alpha=0.4, linewidth=0.8)
            continue
        ax.plot(x, own["effect"], color=color, label=str(level))
        ax.fill_between(x, own["lower"], own["upper"], color=color, alpha=0.15, linewidth=0)
    if len(curves) <= _MOST_COLOURS:
        ax.legend(title=str(table.columns[1]), frameon=False, fontsize="small")
