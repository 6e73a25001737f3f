"""The log copula density of a pair of places, which is what dependence adds to a likelihood.

Two unit Fréchet values have the distribution function exp(-V(z1, z2)), and so the density
exp(-V) (V_1 V_2 - V_12), where suffixes are partial derivatives. Dividing by the two marginal
densities exp(-1/z) / z^2 leaves the copula density c:

    log c = 1/z1 + 1/z2 - V + log(z1^2 z2^2 (V_1 V_2 - V_12)).

It is 0 at independence. We write it in the standard Gumbel values x = log z, and in one variable
t that says how dependent the pair is.
"""

from typing import NamedTuple

from .._typing import Array


class LogCopula(NamedTuple):
    """log c and its partial derivatives: `x1` is the first in x1, `x1_t` the second in x1 and t.

    They are separate arrays, unlike those of a `Derivatives`, since one block of memory for all
    ten is slow to allocate for each batch of pairs.
    """

    value: Array
    x1: Array
    x2: Array
    t: Array
    x1_x1: Array
    x1_x2: Array
    x1_t: Array
    x2_x2: Array
    x2_t: Array
    t_t: Array

    def times(self, weight: Array) -> "LogCopula":
        return LogCopula(*(term * weight for term in self))
