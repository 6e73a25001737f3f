"""Checks on a fit, and on the data before one."""

from ._backtest import backtest
from ._extremal_index import extremal_index
from ._goodness import goodness_of_fit
from ._independence import independence_test
from ._madogram import f_madogram
from ._regional import regional_heterogeneity
from ._residuals import quantile_residuals
from ._tail_dependence import tail_dependence
from ._threshold import mean_residual_life, threshold_stability

__all__ = [
    "backtest",
    "extremal_index",
    "f_madogram",
    "goodness_of_fit",
    "independence_test",
    "mean_residual_life",
    "quantile_residuals",
    "regional_heterogeneity",
    "tail_dependence",
    "threshold_stability",
]
