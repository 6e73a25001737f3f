"""Checks on a fit, and on the data before one."""

from ._madogram import f_madogram
from ._regional import regional_heterogeneity

__all__ = ["f_madogram", "regional_heterogeneity"]
