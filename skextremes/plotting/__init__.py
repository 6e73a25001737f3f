"""Figures, each from one call. They need matplotlib, the ``plot`` extra."""

from ._dependence import BandwidthDisplay, ExtremalCoefficientDisplay, RankScatterDisplay
from ._effects import TermEffectDisplay
from ._levels import ReturnLevelDisplay
from ._lmoments import LMomentRatioDisplay
from ._map import ReturnLevelMapDisplay
from ._residuals import PPDisplay, QQDisplay, ResidualDisplay
from ._series import PeaksOverThresholdDisplay
from ._threshold import MeanResidualLifeDisplay, ThresholdStabilityDisplay

__all__ = [
    "BandwidthDisplay",
    "ExtremalCoefficientDisplay",
    "LMomentRatioDisplay",
    "MeanResidualLifeDisplay",
    "PPDisplay",
    "PeaksOverThresholdDisplay",
    "QQDisplay",
    "RankScatterDisplay",
    "ResidualDisplay",
    "ReturnLevelDisplay",
    "ReturnLevelMapDisplay",
    "TermEffectDisplay",
    "ThresholdStabilityDisplay",
]
