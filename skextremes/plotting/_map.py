"""A map of return levels."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.geometry import distinct_places, named_latitude_first
from .._data.longitudes import unbroken_longitudes, wrap_longitudes
from .._data.roles import role_position
from .._data.table import Table
from .._inference.reach import unwrap
from .._typing import ModelLike, TableLike
from ._display import Axes, Canvas, Display, ScalarMappable, draw_colorbar, pyplot
from ._reading import Subject


class ReturnLevelMapDisplay(Display):
    """The T-year level over an area, or at its stations."""

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        period: float = 100,
        *,
        coords: Sequence[Hashable] | None = None,
        characteristic: str | None = None,
        ax: Canvas = None,
    ) -> Self:
        """Draw filled contours if the rows of X form a grid, and coloured points otherwise.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
        X : table
            The places, with whatever else the model needs. Of several rows at a place, the last is
            drawn. On a grid, dots mark the stations of a model that has `coords`.
        period : float, default=100
        coords : pair of labels or positions, optional
            By default those of the model. A longitude is drawn across and a latitude up, whichever
            is named first.
        characteristic, ax
            As in `ReturnLevelDisplay.from_estimator`.
        """
        pyplot()
        estimator, inner = unwrap(model, X)
        subject = Subject.of(estimator, characteristic)
        fit, space = subject.fit, subject.fit.space
        if coords is None and space is not None and inner is not X:
            # The pipeline may have rescaled them, so draw the user's own columns.
            coords = [fit.schema.label(j) for j in space.coords]
        if coords is None:
            table, positions = fit.table(inner), [] if space is None else space.coords
        else:
            table = Table(X)
            positions = [role_position(table, name, "coords") for name in coords]
        if len(positions) != 2:
            raise ValueError(
                f"Pass coords=[x, y] to from_estimator, naming two columns; got {coords!r}."
            )
        if named_latitude_first(*map(table.name, positions)):
            positions = positions[::-1]
        names, stations = [table.name(j) for j in positions], None
        across, up = (table.numbers(j) for j in positions)
        degrees = getattr(space, "metric", "") == "haversine" or named_latitude_first(*names[::-1])
        degrees = degrees and np.abs(up).max() <= 90 and np.abs(across).max() <= 360
        if degrees and table.longitudes is None:
            across = wrap_longitudes(across, unbroken_longitudes(across))
        places, place = distinct_places(np.column_stack([across, up]))
        levels = np.empty(len(places))
        levels[place] = subject.column(estimator.predict(inner, return_period=period))
        if space is not None and coords is None:
            stations = np.unique([space.stations[j] for j in positions], axis=1).T
        unit, note = fit.period_unit.removesuffix("s"), ", integrated" * subject.is_integrated
        details: dict[str, Any] = {
            "label": f"{period:g}-{unit} level of {subject.label}{note}",
            "aspect": 1 / np.cos(np.radians(places[:, 1].mean())) if degrees else 1.0,
            "stations": stations,
        }
        data = pd.DataFrame(np.column_stack([places, levels]), columns=[*names, "level"])
        return cls(data, names[0], names[1], **details).plot(ax)

    def _draw(self, ax: Axes) -> None:
        x, y, level = self.data.to_numpy().T
        shape = len(np.unique(x)), len(np.unique(y))
        if min(shape) > 2 and shape[0] * shape[1] == len(x) and np.nanmax(level) > np.nanmin(level):
            drawn: ScalarMappable = ax.contourf(
                *(values.reshape(shape) for values in (x, y, level)), 12, cmap="viridis"
            )
            if (stations := self._details["stations"]) is not None:
                limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
                across, up = stations.T
                ax.scatter(across, up, s=16, color="white", edgecolors="black", linewidths=0.6)
                ax.set(**limits)
            ax.grid(False)
        else:
            size = np.clip(6000 / len(x), 8, 70)
            drawn = ax.scatter(x, y, size, level, cmap="viridis", edgecolors="0.2", linewidths=0.3)
        ax.set_aspect(self._details["aspect"])
        draw_colorbar(ax, drawn, self._details["label"])
