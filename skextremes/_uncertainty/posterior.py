"""The posterior density of each site's coefficients, up to a constant.

The prior is flat in the coefficients of the location, of the log scale and of any scaling, and in
the shape within the family's `plausible` range, times the model's penalties. For the location and
the scale that is the right Haar prior, under which predictions are exactly calibrated if the shape
is known.
"""

import numpy as np

from .._model.layout import Layout
from .._model.rows import RowObjective
from .._optimize.linalg import matrix_power, quadratic_form
from .._optimize.sharing import eliminate, split_penalty
from .._terms.term import width
from .._typing import Array


def within_prior(layout: Layout, coef: Array) -> Array:
    """Which coefficients (..., size) the prior allows, by their shape at the mean covariates."""
    if (place := layout.intercepts.get("shape")) is None:
        return np.ones(coef.shape[:-1], dtype=bool)
    prior, shapes = layout.prior(), layout.family.shapes.plausible
    lower, upper = shapes if prior is None else np.clip(prior.support, *shapes)
    return (lower < coef[..., place]) & (coef[..., place] < upper)


class SitePosterior:
    """Rows are taken as independent. `coef` is the estimate.

    Where sites share coefficients gamma, the other sites enter through the expansion of their
    profile log-likelihood about the estimate, slope' d - d' curvature d / 2 with d = gamma - its
    estimate. So the work is linear in the number of sites. Dependent sites say less than they
    seem to: the curvature is cut until that of all sites together is `inflation` times less.
    """

    def __init__(self, objective: RowObjective, coef: Array, inflation: float = 1.0) -> None:
        self.objective, self.coef = objective, coef
        self.shared = objective.shared if len(coef) > 1 else None
        if self.shared is not None:
            inner = split_penalty(objective.penalty, self.shared)[0]
            _, gradient, information = inner.add(coef, objective.evaluate(coef))
            slope = gradient[:, self.shared]
            curvature = eliminate(information, self.shared, self.shared).remaining
            self.slope = slope.sum(axis=0) - slope
            if (tilt := objective.penalty.tilt) is not None:
                # Only the other sites' share of the correction for bias is added. This site's share
                # arises by itself when its own coefficients are integrated out.
                self.slope += tilt[self.shared] * (1 - 1 / len(coef))
            self.curvature = matrix_power(curvature.sum(axis=0) / inflation - curvature, 1.0)

    def __call__(self, draws: Array, sites: Array) -> Array:
        """Its logarithm at draws (sites, count, size); -inf where they are impossible."""
        layout, penalty = self.objective.layout, self.objective.penalty
        with np.errstate(all="ignore"):
            density = self.objective.batch.values(draws, sites)
            if penalty.quadratic is not None:
                density -= np.einsum("ski,ski->sk", draws @ penalty.quadratic, draws) / 2
            if penalty.prior is not None:
                density += penalty.prior(draws[..., penalty.prior_index])[0]
            k = layout.family.parameters.index("scale")
            if layout.family.links[k] == "identity":
                # Flat in the logarithm of the intercept, and in the slopes as shares of it.
                n_flat = width([term for term in layout.model.terms[k] if not term.is_shrunk])
                density -= n_flat * np.log(draws[..., layout.spans[k].start])
            if self.shared is not None:
                move = (draws - self.coef[sites, None])[..., self.shared]
                density += np.einsum("ski,si->sk", move, self.slope[sites])
                density -= quadratic_form(self.curvature[sites, None], move) / 2
        return np.where(np.isfinite(density) & within_prior(layout, draws), density, -np.inf)
