"""The test of each series' slope against none, by the likelihood ratio.

The deviance W is twice the gain in the log-likelihood, with any penalty, over the fit without the
covariate. Without a trend it is chi-squared on one degree of freedom in a long record. In a record
of n values it is larger by a factor of about 1 + b / n, alike at its median and in its tail. That
is Bartlett's correction, and W is divided by it.
"""

import numpy as np
from scipy import special

from .._model.search import search
from .._typing import Array
from .chunks import Chunk
from .estimates import CellEstimates, StandardChunk, sorted_start, standardize
from .settings import GridSettings

#: Bartlett's b for a shape that is free, steadied by a penalty, or fixed. Each is the middle of the
#: values that simulation gave for shapes from -0.2 to 0.3. The study `grid_trends` checks them.
_FREE, _PENALISED, _FIXED = 7.0, 5.5, 3.0
#: In those simulations b was larger by this for a scaling than for a shift.
_FOR_SCALING = 0.5


def slope_pvalues(
    chunk: Chunk, standard: StandardChunk, found: CellEstimates, settings: GridSettings
) -> dict[str, Array]:
    """Return the field `slope_pvalue`, or nothing without a covariate.

    Where the fit without the covariate has no interior maximum, its greatest value within the
    bounds on the shape is taken. A search that fails to reach even that gives NaN.
    """
    if settings.trend is None:
        return {}
    # Both fits divide the values by the same unit, so their log-likelihoods compare.
    plain = settings._replace(trend=None)
    batch = standardize(chunk.without_covariate(), plain.layout(), plain).batch
    penalty, top = batch.layout.penalty(), found.log_likelihood
    null, _ = search(batch, penalty, sorted_start(batch))
    b = _FREE if settings.fixed_shape is None else _FIXED
    if penalty.prior is not None:
        shape = found.coef[:, standard.batch.layout.shape_place]
        b, top = _PENALISED, top + penalty.prior(shape)[0]
    b += _FOR_SCALING * settings.is_scaled
    deviance = np.where(null.converged | (null.value > top), 2 * (top - null.value), np.nan)
    corrected = np.maximum(deviance, 0) / (1 + b / batch.totals)
    # This is the tail of the chi-squared distribution, for which SciPy's own function is slow.
    return {"slope_pvalue": special.erfc(np.sqrt(corrected / 2))}
