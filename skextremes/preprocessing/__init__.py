"""From raw series to the tables that the estimators take."""

from ._storms import annual_extreme_events, storm_events

__all__ = ["annual_extreme_events", "storm_events"]
