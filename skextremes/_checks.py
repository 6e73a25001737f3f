"""Argument checks, with errors that name the argument, the rule and the value."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np

from ._typing import Array, Seed

#: More resamples than this would take from minutes to days, and change no digit that matters.
_MOST_RESAMPLES = 1_000_000


def show(value: object) -> str:
    """A value as the user would type it."""
    return repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)


def listing(values: Iterable[object], most: int = 10) -> str:
    """The first few values, and a count of the rest."""
    items = list(values)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + rest


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}; got {show(value)}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {show(value)}.")


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | Integral) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {show(value)}.")
    return int(value)


def check_resamples(name: str, value: object, least: int) -> int:
    if (count := check_count(name, value, least)) > _MOST_RESAMPLES:
        raise MemoryError(
            f"{name} must be at most {_MOST_RESAMPLES:,}; got {count:,}. With 10,000, chance moves "
            "a 95% limit by about 1% of the interval, and a p-value of 0.05 by 0.002."
        )
    return count


def check_number(
    name: str, value: object, low: float = -np.inf, high: float = np.inf, ends: str = "()"
) -> float:
    """Require a number between low and high; a square bracket in `ends` includes that end."""
    if isinstance(value, float | int | Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return number
    raise ValueError(
        f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}; got {show(value)}."
    )


def check_periods(name: str, periods: object, least: float = 1.0) -> Array:
    """Return periods as a one-dimensional array."""
    try:
        values = np.atleast_1d(np.asarray(periods, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > least)).all():
        raise ValueError(
            f"{name} must be finite and greater than {least:g} (100 for the 100-year level); "
            f"got {show(periods)}."
        )
    return values


def as_generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative integer, a Generator or a RandomState; "
            f"got {show(random_state)}."
        ) from None
