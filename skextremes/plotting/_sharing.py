"""Several fits on one Axes, each with its own colour and its own name in the legend."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._typing import Column
from ._display import Axes, Canvas, Display, pyplot
from ._labels import in_legend, within_axes
from ._marks import POINTS, draw_points, once

#: Observations are drawn in their fit's colour times this, so that they stand out against its band.
_DARKER = 0.65


class Identity(NamedTuple):
    """What may tell one fit from another on the same Axes.

    `name` is the user's name for the fit, if any, and `model` comes from `describe_model`. `title`
    describes the site and covariates at which the fit is drawn. `levels` holds the categories along
    the x axis, if it has any.
    """

    name: str | None
    model: tuple[str, list[str]]
    title: str
    color: Any
    levels: tuple[str, ...] = ()


#: The identity of each artist that stands for a fit in a legend. Entries go with their figures.
_DRAWN: WeakKeyDictionary[Any, Identity] = WeakKeyDictionary()


class Pen:
    """Draws one fit on one Axes, beside any that are there already."""

    def __init__(self, ax: Axes, identity: Identity) -> None:
        self.ax = ax
        self._others = {each: _DRAWN[each] for each in ax.get_children() if each in _DRAWN}
        self.color = self._next_color() if identity.color is None else identity.color
        self._identity = identity._replace(color=self.color)

    @property
    def is_first(self) -> bool:
        return not self._others

    @property
    def rank(self) -> int:
        """The number of fits that were drawn on the Axes before this one."""
        return len(self._others)

    @property
    def dark(self) -> tuple[float, ...]:
        """A darker shade of the fit's colour, for its observations."""
        from matplotlib.colors import to_rgb

        return tuple(_DARKER * part for part in to_rgb(self.color))

    def _next_color(self) -> Any:
        """Return the next colour in the Axes' own cycle that no other fit has."""
        from matplotlib.colors import same_color

        for _ in range(len(self._others) + 1):
            (line,) = self.ax.plot([], [])
            line.remove()
            if not any(same_color(line.get_color(), o.color) for o in self._others.values()):
                break
        return line.get_color()

    def sign(self, artist: Any, label: str | None) -> None:
        """Make the artist this fit's entry in the legend.

        A lone fit is labelled by its name, or by `label` if it has none. Once there are several,
        all are labelled so as to tell them apart, and a title that is not true of all is removed.
        """
        _DRAWN[artist] = self._identity
        fits = {**self._others, artist: self._identity}
        if self.is_first:
            name = self._identity.name
            artist.set_label(label if name is None else in_legend(str(name)))
            return
        for each, name in zip(fits, _distinct_names(list(fits.values())), strict=True):
            each.set_label(in_legend(name))
        if len({fit.title for fit in fits.values()}) > 1:
            self.ax.set_title("")

    def shared_levels(self, names: Sequence[str]) -> pd.Index:
        """Record this fit's categories, and return those of all fits in order of appearance."""
        self._identity = self._identity._replace(levels=tuple(names))
        fits = [*self._others.values(), self._identity]
        return pd.Index([level for fit in fits for level in fit.levels]).unique()

    def observations(self, x: Column, y: Column, label: str, **style: Any) -> None:
        """Draw points in the fit's colour, or turn them neutral if another fit drew the same."""
        neutral, style = style.get("color", POINTS), {"color": self.dark, **style}
        offsets = np.column_stack([x, y])
        for drawn in self.ax.collections:
            if drawn.get_gid() == "observations" and coincide(drawn.get_offsets(), offsets):
                drawn.set_color(neutral)
                return
        label_once = once(self.ax, in_legend(label))
        draw_points(self.ax, x, y, label=label_once, gid="observations", **style)


def coincide(first: Any, second: Any) -> bool:
    """Tell whether two arrays have the same shape and, but for rounding, the same values."""
    return bool(np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-6, 0))


def _distinct_names(fits: Sequence[Identity]) -> list[str]:
    """Return a label for each fit: its name, or else how it differs from the others.

    A fit is also numbered if that difference does not identify it.
    """
    differences, names = [_difference(fit, fits) for fit in fits], []
    for number, (fit, difference) in enumerate(zip(fits, differences, strict=True), 1):
        if fit.name is not None:
            names.append(str(fit.name))
        elif difference and differences.count(difference) == 1:
            names.append(difference)
        else:
            names.append(f"Fit {number}: {difference}".removesuffix(": "))
    return names


def _difference(fit: Identity, fits: Sequence[Identity]) -> str:
    """Describe how the fit differs from the others, by its model and its title if those vary.

    The model is given as its class, with the arguments that not all of the fits have.
    """
    kind, arguments = fit.model
    own = ", ".join(a for a in arguments if not all(a in other.model[1] for other in fits))
    parts = []
    if any(other.model != fit.model for other in fits):
        parts.append(f"{kind}({own})" if own else kind)
    if fit.title and any(other.title != fit.title for other in fits):
        parts.append(fit.title)
    return ", ".join(parts)


def describe_model(estimator: Any) -> tuple[str, list[str]]:
    """Return the estimator's class name, and "name=value" for each argument not at its default."""
    arguments = inspect.signature(type(estimator)).parameters.values()
    given = [(each, repr(getattr(estimator, each.name, each.default))) for each in arguments]
    changed = [f"{each.name}={text}" for each, text in given if text != repr(each.default)]
    return type(estimator).__name__, changed


class SharingDisplay(Display):
    """A display that may be drawn on the same Axes as others of its kind.

    A subclass draws each panel in `_draw_with`, using a `Pen` that gives the fit its colour and its
    name in the legend.
    """

    _legend_place = "best"
    #: Whether the panels have the same entries, so that only the last needs a legend.
    _has_one_legend = False

    def _draw_with(self, pen: Pen, panel: int) -> None:
        raise NotImplementedError

    def plot(self, ax: Canvas = None, *, name: str | None = None, color: Any = None) -> Self:
        """Draw the display again, without computing anything anew.

        Parameters
        ----------
        ax : Axes or array of Axes, default=None
            Where to draw; by default a new figure. A display of several panels takes that many
            Axes, or divides one.
        name : str, default=None
            Its name in the legend. By default, displays that share an Axes are named by what they
            differ in.
        color : matplotlib colour, default=None
            By default the next that the Axes have not used.

        Returns
        -------
        self
            The display, with its new ``ax_`` and ``figure_``.
        """
        if color is not None and not pyplot().matplotlib.colors.is_color_like(color):
            raise ValueError(f"color must be a colour that matplotlib knows; got {color!r}.")
        model = self._details.get("model", ("", []))
        identity = Identity(name, model, self._labels["title"], color)
        for panel, each in enumerate(self._prepare(ax)):
            self._draw_with(Pen(each, identity), panel)
            if not self._has_one_legend or panel == self._panels() - 1:
                _draw_legend(each, self._legend_place)
        return self


def _draw_legend(ax: Axes, loc: Any) -> None:
    """Draw the legend, with the entries of the fits before those that they have in common."""
    if handles := ax.get_legend_handles_labels()[0]:
        handles.sort(key=lambda handle: handle not in _DRAWN)
        size = pyplot().matplotlib.font_manager.FontProperties(size="small").get_size_in_points()
        labels = [within_axes(ax, str(handle.get_label()), size) for handle in handles]
        ax.legend(handles, labels, loc=loc, frameon=False, fontsize=size)
