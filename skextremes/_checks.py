"""Argument checks, with errors that name the argument, the rule and the value."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np

from ._typing import Array, Seed

#: More resamples than this would take from minutes to days, and change no digit that matters.
_MOST_RESAMPLES = 1_000_000


def show(value: object) -> str:
    """Return a value as the user would type it, for a message."""
    return repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)


def listing(values: Iterable[object], most: int = 10) -> str:
    """Return the first `most` values as text, followed by a count of the rest."""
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
    """Return the argument `name` as an int. It must be an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | Integral) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {show(value)}.")
    return int(value)


def check_resamples(name: str, value: object, least: int) -> int:
    """Return a number of resamples as an int. It must be from `least` to `_MOST_RESAMPLES`."""
    if (count := check_count(name, value, least)) > _MOST_RESAMPLES:
        raise MemoryError(
            f"{name} must be at most {_MOST_RESAMPLES:,}; got {count:,}. With 10,000, chance moves "
            "a 95% limit by about 1% of the interval, and a p-value of 0.05 by 0.002."
        )
    return count


def check_number(
    name: str, value: object, low: float = -np.inf, high: float = np.inf, ends: str = "()"
) -> float:
    """Return the argument `name` as a float. It must lie between `low` and `high`.

    `ends` holds the interval's two brackets, such as "[)". A square bracket includes that end.
    """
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
    """Return the return periods as a 1-d array. They must be finite and greater than `least`."""
    try:
        values = np.atleast_1d(np.asarray(periods, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > least)).all():
        raise ValueError(
            f"{name} must be finite and greater than {least:g} (100 for the level that is passed "
            f"once in 100); got {show(periods)}."
        )
    return values


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a NumPy Generator for any form of `random_state`. A RandomState supplies its seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative integer, a Generator or a RandomState; "
            f"got {show(random_state)}."
        ) from None
