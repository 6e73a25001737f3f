"""The L-moment ratio diagram."""

from collections.abc import Hashable
from itertools import cycle
from typing import Self

import numpy as np
import pandas as pd

from .._typing import TableLike, VectorLike
from ..diagnostics._candidates import CANDIDATES, ratio_curve
from ..diagnostics._regional import site_table
from ._display import Axes, Canvas, Display, draw_points, pyplot

#: The axes reach this far beyond the sites, in either ratio.
_MARGIN = 0.06
_LINE_STYLES = ("-", "--", "-.", ":")


class LMomentRatioDisplay(Display):
    """Each site's L-kurtosis against its L-skewness, over the curve of each candidate family."""

    @classmethod
    def from_data(cls, X: TableLike, y: VectorLike, site: Hashable, *, ax: Canvas = None) -> Self:
        """Draw it. The parameters are those of `regional_heterogeneity`.

        Sites scatter widely by chance. It is their average that should lie near a family's curve.
        """
        pyplot()
        return cls(site_table(X, y, site), "L-skewness", "L-kurtosis").plot(ax)

    def _draw(self, ax: Axes) -> None:
        ratios = self.data[["l_skewness", "l_kurtosis"]]
        for name, style in zip(CANDIDATES, cycle(_LINE_STYLES)):
            ax.plot(*ratio_curve(name), style, label=name)
        draw_points(ax, ratios["l_skewness"], ratios["l_kurtosis"], label="Sites", zorder=1)
        average = np.average(ratios, axis=0, weights=self.data["n"])
        ax.plot(*average, "P", color="black", ms=11, mec="white", label="Regional average")
        # The curves run far beyond any one region, and all should show at its average.
        of_curves = [np.interp(average[0], *ratio_curve(name)) for name in CANDIDATES]
        heights = pd.Series([*ratios["l_kurtosis"], *of_curves])
        for limit, values in ((ax.set_xlim, ratios["l_skewness"]), (ax.set_ylim, heights)):
            limit(values.min() - _MARGIN, values.max() + _MARGIN)
        ax.legend(loc="best", fontsize="small")
