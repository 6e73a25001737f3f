"""Finding the rows without a value that only pad a series to the shorter step of its table.

A buoy may write a row every ten minutes, and a wave height in one of six. The other five are then
not gaps. The same happens to a daily gauge in a table of hourly ones.
"""

import numpy as np

from .._typing import Array
from ._rates import find_rates
from ._series import Notes, StationRows, at_site
from ._steps import OUT_OF_STEP, Steps, find_steps
from ._times import show_duration

#: Values have a step of their own if at least `_FEWEST_PADDED` of them are followed by padding, and
#: under the share `_MOST_CLOSER` of them come closer together. Values lost at random often do.
_FEWEST_PADDED, _MOST_CLOSER = 8, 0.1
#: Padding follows at least one in so many values. Sparser missing rows are not examined.
_SPARSEST = 3
#: Between the rows of a gauge with two rates, missing rows are padding only if they number at least
#: this share of its extra rows. Fewer are likelier to be readings that it lost in storms.
_LEAST_PADDING = 0.25


def find_padding(station: StationRows, missing: Array, step: int | None, notes: Notes) -> Array:
    """Return a mask of the `missing` rows that are padding. `step` is the user's, or None.

    Wherever a series is padded, all its missing rows are marked. The values' own spacings then
    show its gaps.
    """
    none, lacking = np.zeros_like(missing), station.stamps[missing]
    # The number of values before each missing row.
    after = np.flatnonzero(missing) - np.arange(len(lacking))
    if len(missing) - len(lacking) < 2 or not (len(lacking) and (step or _interleave(after))):
        return none
    stamps = station.stamps[~missing]
    spacings, inside = np.diff(stamps), (after > 0) & (after < len(stamps))
    rates = None if step else find_rates(stamps, spacings, station.values[~missing])
    if rates is not None:
        n_between = np.count_nonzero(spacings[after[inside] - 1] <= rates.slow)
        is_padded = n_between >= _LEAST_PADDING * np.count_nonzero(spacings < rates.slow)
        return missing if is_padded else none

    steps = find_steps(stamps, spacings) if step is None else Steps.constant(step)
    era = np.broadcast_to(steps.era(lacking), lacking.shape)
    since = lacking - stamps[np.maximum(after - 1, 0)]
    is_early = (after > 0) & (since < OUT_OF_STEP * steps.lengths[era])
    if step is not None:
        return missing if is_early.any() else none
    follows = is_early & (np.diff(after, prepend=0) > 0)
    padded = np.bincount(era[follows], minlength=len(steps.since)) >= _FEWEST_PADDED
    padded &= steps.regular & _keep_apart(stamps, spacings, steps)
    if padded.any():
        first = np.flatnonzero(follows & padded[era])[0]
        own = show_duration(steps.lengths[era[first]], roughly=True)
        row = show_duration(since[first])
        notes.add(
            "padding",
            f"The series{at_site(station.site)} has values {own} apart with NaN between, so each "
            f"is taken to stand for {own}. If each stands for only its own row, and the rest was "
            f"not observed, pass step='{row}'.",
        )
    none[missing] = padded[era]
    return none


def _interleave(after: Array) -> bool:
    """Return whether missing rows alternate with values anywhere, given the values before each."""
    places = after[np.diff(after, prepend=0) > 0]
    n_between = places[_FEWEST_PADDED - 1 :] - places[: max(len(places) - _FEWEST_PADDED + 1, 0)]
    return bool((n_between < _SPARSEST * _FEWEST_PADDED).any())


def _keep_apart(stamps: Array, spacings: Array, steps: Steps) -> Array:
    """Mark the eras whose values seldom come closer together than their step."""
    era = np.broadcast_to(steps.era(stamps[:-1]), spacings.shape)
    is_closer = spacings < OUT_OF_STEP * steps.lengths[era]
    return np.bincount(era, is_closer) < _MOST_CLOSER * np.bincount(era)
