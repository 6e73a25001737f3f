"""Counting the work of a fit, so that the trials of remedies can be held to a budget.

Work is counted and not timed, so that the same data get the same advice on any machine. Its unit is
the solver's own part of one step, which takes some tens of microseconds.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf

#: The terms of a GEV's likelihood, with their derivatives, that take one unit.
TERMS_PER_UNIT = 1000


class OverBudget(Exception):
    """A fit has used up the work that it was allowed."""


@dataclass
class Meter:
    limit: float
    spent: float = 0.0


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered(limit: float = inf) -> Iterator[Meter]:
    """Count the work of this thread, and raise `OverBudget` once it passes the limit."""
    token = _meter.set(meter := Meter(limit))
    try:
        yield meter
    finally:
        _meter.reset(token)


def spend(units: float) -> None:
    if (meter := _meter.get()) is not None:
        meter.spent += units
        if meter.spent > meter.limit:
            raise OverBudget


def is_on_a_budget() -> bool:
    return (meter := _meter.get()) is not None and meter.limit < inf
