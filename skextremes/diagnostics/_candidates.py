"""The families that Hosking and Wallis (1997, chapter 5) choose among for a region."""

from functools import cache

import numpy as np
from scipy import special

from .._families.gpd import GPD
from .._families.quadrature import NODES, WEIGHTS
from .._families.registry import make_family
from .._families.shape_transform import apply_shape
from .._typing import Array

CANDIDATES = ("generalized-logistic", "gev", "generalized-normal", "pearson3", GPD.name)
#: The L-skewness of the curves in a diagram. Beyond these the quadrature misses the heaviest tails.
_SKEWNESS = np.linspace(-0.8, 0.8, 161)


def growth_levels(name: str, l_cv: float, l_skewness: Array, below: Array, above: Array) -> Array:
    """Quantiles of the candidate that has the mean 1 and these ratios.

    Each is given by the probabilities `below` and `above` it, so that both tails keep their digits.
    Here the GPD has a third parameter, its lower end. With t3 the L-skewness, its shape is
    s = (3 t3 - 1) / (1 + t3), and at a scale of 1 it has l1 = 1 / (1 - s) and l2 = l1 / (2 - s).
    """
    with np.errstate(all="ignore"):
        if name == GPD.name:
            shape = (3 * l_skewness - 1) / (1 + l_skewness)
            return 1 + l_cv * (2 - shape) * ((1 - shape) * apply_shape(-np.log(above), shape) - 1)
        family, moments = make_family(name), np.broadcast_arrays(1.0, l_cv, l_cv * l_skewness)
        params = list(np.moveaxis(family.from_lmoments(np.array(moments)), -1, 0))
        return np.where(below < above, family.ppf(below, params), family.isf(above, params))


def l_kurtosis(name: str, l_skewness: Array) -> Array:
    """The candidate's, at this L-skewness: the integral of its quantile times a polynomial."""
    levels = growth_levels(name, 1.0, l_skewness[..., None], NODES, NODES[::-1])
    return levels @ (WEIGHTS * special.eval_sh_legendre(3, NODES))


@cache
def ratio_curve(name: str) -> tuple[Array, Array]:
    return _SKEWNESS, l_kurtosis(name, _SKEWNESS)
