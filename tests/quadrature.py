"""The posterior of one GEV record by brute force, with SciPy's density."""

import numpy as np
from scipy import special, stats

from .helpers import gev_logpdf


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def grid_posterior(y, log_prior=lambda shape: 0.0, shapes=(-1, 1), count=44):
    """(location, scale, shape, weight) on a grid that is even in the log scale."""
    middle, spread = np.median(y), stats.iqr(y)
    location, log_scale, shape = np.meshgrid(
        middle + spread * midpoints(-1.3, 0.8, count),
        midpoints(-1.8, 1, count),
        midpoints(*shapes, count + 6),
    )
    location, scale, shape = location.ravel(), spread * np.exp(log_scale.ravel()), shape.ravel()
    log_density = sum(gev_logpdf(value, location, scale, shape) for value in y) + log_prior(shape)
    return location, scale, shape, special.softmax(log_density)


def exceedance(level, posterior):
    location, scale, shape, weight = posterior
    return weight @ stats.genextreme.sf(level, -shape, location, scale)
