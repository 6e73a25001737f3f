"""Families: density, quantile and derivatives per observation. They never see X."""

from typing import Any

from .base import Family
from .gamma import Gamma
from .gev import GEV
from .gpd import GPD
from .gumbel import Gumbel
from .lognormal import Lognormal
from .normal import Normal
from .weibull import Weibull

#: The families that users choose among by name.
CHOICES = ("gev", "gumbel", "lognormal", "gamma", "weibull", "normal")
FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (GEV, GPD, Gumbel, Lognormal, Gamma, Weibull, Normal)
}


def make_family(name: str, options: dict[str, Any]) -> Family:
    return FAMILIES[name](**options)
