"""The profile limits of the return levels of one chunk of series.

Where the compiled search is in use, it goes first. The limits that are still missing, which include
all those of short records, are then sought as an estimator would, with each series as one site.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from .._base.fit import Cauchy
from .._base.laws import RowLaws
from .._base.model_fit import ModelFit, Rows
from .._compiled.switch import LIMITS, Loop
from .._data.observations import Observations
from .._data.table import Schema
from .._model.model import Estimate
from .._model.quantities import level_quantities
from .._typing import Array
from .._uncertainty.intervals import Request
from .estimates import StandardChunk
from .settings import GridSettings

if TYPE_CHECKING:
    from .compiled import CompiledLimits

#: Without the compiled loops, the limits of one level take about as long as this many fits.
FITS_PER_LEVEL = 10
#: The quick compiled search needs this many values per coefficient (20 without a covariate).
#: The profile of a shorter record can have several branches, and it may follow a narrower one.
_FEWEST_PER_COEFFICIENT = 6.5


class FittedChunk(NamedTuple):
    """A chunk with the estimate of each series, ready for its profile limits.

    `coef` is (series, p) and `naive`, the inverse information, (series, p, p). Both are in standard
    units, and NaN without a fit.
    """

    standard: StandardChunk
    coef: Array
    naive: Array
    confidence: float

    def compiled(self, loop: Loop, series: Array, passes: int) -> "CompiledLimits | None":
        """Return the compiled search for the limits of the listed series, if it is in use.

        `loop` and `passes` are as in `Batch.compiled_for`.
        """
        batch = self.standard.batch
        if (loops := batch.compiled_for(loop, len(series), passes)) is None:
            return None
        from .compiled import CompiledLimits, Maxima

        is_long = batch.totals[series] >= _FEWEST_PER_COEFFICIENT * batch.layout.size
        maxima = Maxima(series, self.coef[series], self.naive[series])
        return CompiledLimits(loops, maxima, special.ndtri((1 + self.confidence) / 2), is_long)

    def laws(self, series: Array, *climates: Array) -> RowLaws:
        """Return the listed series as the sites of one fit, for the estimators' intervals to take.

        Each of `climates` holds a standardised covariate for every series of the chunk. The result
        has a row for each listed series in the first climate, and then in any second.
        """
        batch, z, count = self.standard.batch, self.standard.by_step, len(series)
        panel, sites = batch.likelihood.panels[0].part(series), np.arange(count)
        y = np.broadcast_to(panel.y, (count, panel.length))
        site, step = np.nonzero(
            np.broadcast_to(1 if panel.weight is None else panel.weight, y.shape)
        )
        columns = {} if z is None else {0: z[np.minimum(series, len(z) - 1)[site], step]}
        fit = ModelFit(
            schema=Schema(len(columns), None),
            data=Observations(y[site, step], None, columns, site, sites),
            converged=True,
            n_iter=0,
            cauchy=Cauchy(0.0, 1.0),
            model=replace(batch.layout.model, center=np.zeros(count), unit=np.ones(count)),
            estimate=Estimate(self.coef[series], self.naive[series], self.naive[series], None),
        )
        at = np.concatenate([climate[series] for climate in climates])
        rows = Rows(np.tile(sites, len(climates)), {0: at})
        return RowLaws(fit, rows, 0 * rows.site, Request(self.confidence, "profile"), widens=False)


def level_limits(fitted: FittedChunk, at: Array, settings: GridSettings) -> dict[str, Array]:
    """Return the fields `lower` and `upper` in the user's units, or nothing without periods.

    `at` is the value of the covariate at which the levels of each series hold.
    """
    if settings.periods is None:
        return {}
    climate, exceedance = fitted.standard.climate(at), 1 / settings.periods.ravel()
    limits = np.full((len(climate), len(exceedance), 2), np.nan)
    known = np.flatnonzero(np.isfinite(fitted.coef[:, 0] + climate))
    if (compiled := fitted.compiled(LIMITS, known, FITS_PER_LEVEL * len(exceedance))) is not None:
        limits[known] = compiled.of_levels(exceedance, climate[known])
    if len(series := known[np.isnan(limits[known]).any(axis=(1, 2))]):
        laws, (site, period, end) = (
            fitted.laws(series, climate),
            np.nonzero(np.isnan(limits[series])),
        )
        designs = laws.layout.designs(laws.rows.columns)
        levels = level_quantities(laws.layout, laws.rows.site, designs, exceedance)
        missing = laws.intervals(levels.take(site * len(exceedance) + period))
        limits[series[site], period, end] = missing.one_sided(2.0 * end - 1)
    limits = fitted.standard.to_units(limits)
    limits = -limits[..., ::-1] if settings.minima else limits
    limits = limits.reshape(len(climate), *settings.periods.shape, 2)
    return {"lower": limits[..., 0], "upper": limits[..., 1]}
