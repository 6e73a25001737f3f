"""The two plots that guide the choice of a threshold."""

from collections.abc import Callable
from typing import Self

import pandas as pd

from .._gpd.fit import PeaksFit
from .._inference.reach import unwrap_fit
from .._typing import ModelLike, TableLike, VectorLike
from ..diagnostics import mean_residual_life, threshold_stability
from ._display import Axes, Canvas, Display, draw_band, pyplot


class _ThresholdDisplay(Display):
    _compute: Callable[..., pd.DataFrame]

    @classmethod
    def _build(
        cls,
        y: VectorLike,
        thresholds: VectorLike,
        confidence: float,
        minima: bool,
        chosen: float | None,
    ) -> Self:
        pyplot()
        data = cls._compute(y, thresholds, confidence, minima=minima)
        label = f"Threshold of {getattr(y, 'name', None) or 'y'}"
        return cls(data, label, confidence=confidence, chosen=chosen, minima=minima)

    @classmethod
    def from_data(
        cls,
        y: VectorLike,
        *,
        thresholds: VectorLike = None,
        confidence: float = 0.95,
        minima: bool = False,
        ax: Canvas = None,
    ) -> Self:
        """Draw it for the peaks y. The parameters are those of `mean_residual_life`."""
        return cls._build(y, thresholds, confidence, minima, None).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        model: ModelLike,
        X: TableLike,
        y: VectorLike,
        *,
        thresholds: VectorLike = None,
        confidence: float = 0.95,
        ax: Canvas = None,
    ) -> Self:
        """As `from_data`, marking the threshold of a fitted `GPDRegressor`. X is not used.

        If y was transformed, it is drawn so, since that is where the GPD should hold.
        """
        fit, _ = unwrap_fit(model)
        if not isinstance(fit, PeaksFit):
            raise TypeError(f"model must be a GPDRegressor; got a {fit.owner}.")
        if fit.transform is not None:
            name = f"transformed {getattr(y, 'name', None) or 'y'}"
            y = pd.Series(fit.as_fitted(y), name=name)
            thresholds = None if thresholds is None else fit.as_fitted(thresholds)
        chosen = float(fit.model.center[0])
        return cls._build(y, thresholds, confidence, fit.model.minima, chosen).plot(ax)

    def _draw_curve(self, ax: Axes, data: pd.DataFrame, label: str) -> None:
        draw_band(ax, data["threshold"], data, "estimate", self._details["confidence"])
        if self._details["chosen"] is not None:
            ax.axvline(
                self._details["chosen"], color="C1", linestyle="--", label="Threshold in use"
            )
        ticks, top = data.iloc[:: max(len(data) // 5, 1)], ax.secondary_xaxis("top")
        top.set_xticks(ticks["threshold"], ticks["n_peaks"])
        top.set_xlabel(f"Peaks {'below' if self._details.get('minima') else 'above'} it")
        ax.set_ylabel(label)
        ax.legend(loc="best", frameon=False)


class MeanResidualLifeDisplay(_ThresholdDisplay):
    """The mean excess against the threshold. Choose the lowest from which it is straight."""

    _compute = staticmethod(mean_residual_life)

    def _draw(self, ax: Axes) -> None:
        self._draw_curve(ax, self.data, "Mean excess")


class ThresholdStabilityDisplay(_ThresholdDisplay):
    """The GPD's parameters against the threshold. Choose the lowest from which they are level."""

    _compute = staticmethod(threshold_stability)

    def _panels(self) -> int:
        return 2

    def _draw_panels(self, axes: list[Axes]) -> None:
        for ax, (name, data) in zip(axes, self.data.groupby("parameter", sort=False), strict=True):
            self._draw_curve(ax, data, str(name).replace("_", " ").capitalize())
