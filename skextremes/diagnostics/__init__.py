"""Checks on a fit, and on the data before one."""

from ._independence import independence_test
from ._madogram import f_madogram
from ._regional import regional_heterogeneity
from ._residuals import quantile_residuals

__all__ = ["f_madogram", "independence_test", "quantile_residuals", "regional_heterogeneity"]
