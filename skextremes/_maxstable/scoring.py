"""The pairwise score of held-out rows."""

from collections.abc import Callable

import numpy as np

from .._typing import Array
from .dependence import Dependence
from .pairs import Pairs


def pairwise_scores(
    pairs: Pairs,
    dependence: Dependence,
    coef: Array,
    x: Array,
    marginal: Array,
    reference: Array,
    floored: Callable[[Array, Array], Array],
) -> Array:
    """Half of each row's mean floored pair log density, or its own if it has no partner.

    `x`, `marginal` and `reference` are each row's Gumbel value, log density and Cauchy log density.
    """
    grids = pairs.to_grid(np.array([np.where(np.isfinite(x), x, 0.0), marginal, reference]))
    totals = np.zeros(pairs.shape)
    for part, (places, incidence) in zip(pairs.parts, pairs.incidence, strict=True):
        i, j = pairs.ends[:, part]
        first, second, t = grids[:, i], grids[:, j], dependence.at(pairs.lags(part), coef).value
        with np.errstate(all="ignore"):
            copula = dependence.bivariate.log_copula(first[0], second[0], t[:, None])[0]
            scores = floored(first[1] + second[1] + copula, first[2] + second[2])
        scores *= pairs.present[i] * pairs.present[j]
        totals[places] += incidence @ np.vstack([scores, scores])
    means = totals[pairs.place, pairs.block] / (2 * np.maximum(pairs.partners, 1))
    return np.where(pairs.partners > 0, means, floored(marginal, reference))
