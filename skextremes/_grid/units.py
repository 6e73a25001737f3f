"""Converting the estimates of a chunk between standard units and the user's.

Let a, b and s be the location, slope and scale of a series, in its own units but for the
standardised covariate z = (x - center) / spread. The user's parameters hold where x = 0, and so
z = -center / spread = z0. There a shift has the location a + b z0, and a scaling has the location
a exp(b z0) and the scale s exp(b z0). In both the slope is b / spread.
"""

import numpy as np

from .._model.parameters import LARGEST_EXPONENT
from .._typing import Array
from .chunks import OVERFLOW, CellCovariate
from .estimates import CellEstimates, StandardChunk, without_failures
from .settings import GridSettings


def _origin(covariate: CellCovariate) -> Array:
    """Return z0, the standardised covariate where the user's is 0."""
    return -covariate.center / covariate.spread


def without_overflows(found: CellEstimates, standard: StandardChunk) -> CellEstimates:
    """Fail the series whose exp(b z0) is too far from 1 for a variance, in place."""
    layout = standard.batch.layout
    if layout.model.scaled and standard.covariate is not None:
        exponent = found.coef[:, layout.slope_place] * _origin(standard.covariate)
        found.status[np.abs(exponent) > LARGEST_EXPONENT] = OVERFLOW
        return without_failures(found)
    return found


def as_fields(
    found: CellEstimates, standard: StandardChunk, settings: GridSettings
) -> dict[str, Array]:
    """Return the estimates as the user gets them, under the names of the fields of `GEVGrid`.

    The log density of each value falls by log(unit). A covariance V becomes J V J', where J is the
    Jacobian of the change. It is diagonal, but for the column of the slope.
    """
    names, unit, one = settings.param_names, standard.unit, np.ones(len(standard.unit))
    order = [standard.batch.layout.named_places[name] for name in names]
    params = dict(zip(names, found.coef.T[order], strict=True))
    params["location"] = settings.sign * (standard.center + unit * params["location"])
    params["scale"] = unit * np.exp(params["scale"])
    diagonal = {"location": settings.sign * unit, "scale": params["scale"], "shape": one}
    by_slope = {}
    if (covariate := standard.covariate) is not None:
        origin, size = _origin(covariate), one if settings.is_scaled else settings.sign * unit
        slope = size * params["slope"]
        params["slope"], diagonal["slope"] = slope / covariate.spread, size / covariate.spread
        if settings.is_scaled:
            factor = np.exp(slope * origin)
            for name in ("location", "scale"):
                params[name], diagonal[name] = factor * params[name], factor * diagonal[name]
                by_slope[names.index(name)] = origin * params[name]
        else:
            params["location"], by_slope[0] = params["location"] + slope * origin, size * origin
    factors = np.array([diagonal[name] for name in names])

    def converted(covariance: Array) -> Array:
        entries = covariance.transpose(1, 2, 0)[np.ix_(order, order)]
        for _ in ("rows", "columns"):
            of_slope = entries[1].copy() if by_slope else entries[1]
            entries *= factors[:, None]
            for place, derivative in by_slope.items():
                entries[place] += derivative * of_slope
            entries = entries.swapaxes(0, 1)
        return entries.transpose(2, 0, 1)

    if settings.fixed_shape is not None:
        params["shape"] = settings.fixed_shape + 0 * params["scale"]
    return params | {
        "log_likelihood": found.log_likelihood - standard.batch.totals * np.log(unit),
        "naive_cov": converted(found.naive),
        "sandwich_cov": converted(found.sandwich),
    }


def as_coefficients(
    fields: dict[str, Array], standard: StandardChunk, settings: GridSettings
) -> Array:
    """Return the coefficients, (series, p), of the parameters that `as_fields` gave."""
    params, unit = dict(fields), standard.unit
    if (covariate := standard.covariate) is not None:
        change, slope = params["slope"] * covariate.center, params["slope"] * covariate.spread
        if settings.is_scaled:
            params |= {name: params[name] * np.exp(change) for name in ("location", "scale")}
        else:
            params["location"], slope = params["location"] + change, settings.sign * slope / unit
        params["slope"] = slope
    params["location"] = (settings.sign * params["location"] - standard.center) / unit
    params["scale"] = np.log(params["scale"] / unit)
    coef = np.empty((len(unit), standard.batch.layout.size))
    for name, place in standard.batch.layout.named_places.items():
        coef[:, place] = params[name]
    return coef
