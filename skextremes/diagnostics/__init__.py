"""Checks on a fit, and on the data before one."""

from ._regional import regional_heterogeneity

__all__ = ["regional_heterogeneity"]
