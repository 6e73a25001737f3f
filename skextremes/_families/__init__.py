"""Families: density, quantile and derivatives per observation. They never see X."""

from typing import Any

from .base import Family
from .gev import GEV

FAMILIES: dict[str, type[Family]] = {family.name: family for family in (GEV,)}


def make_family(name: str, options: dict[str, Any]) -> Family:
    return FAMILIES[name](**options)
