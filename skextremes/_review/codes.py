"""The recogniser of missing-value codes, which series, fields and fits all use.

A code is the least or the largest value of a record. It is known in one of two ways.

- It is *listed*, as -9999 is, and is unlikely to be real where it stands.
- It repeats and stands apart. If a real variable is capped so that k values are tied, the gap
  between the cap and the next value is about 1 / k of the tail's scale. A code leaves a gap far
  wider than that, whatever its value and its units.

Zero is never a code, nor is a floor near zero, such as a limit of detection. A code that lies among
the real values cannot be found. These rules are our own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.conventions import SINGLE_ROUNDING
from .._typing import Array
from .doubt import DoubtKind, Finding, Index, found, is_any
from .records import Records

#: The listed sizes under `_SMALL_BELOW` are codes only when negative, among values that are not.
#: Any such small negative marker may stand for a trace of rain.
_SMALL_CODES, _SMALL_BELOW = [1, 9, 9.9], 10
#: The absolute values of the listed codes: the small ones, runs of nines or eights, and the ends of
#: 16-bit integers.
_CODES = np.unique(
    [
        (10**digits - 1) / 10**decimals
        for digits in range(2, 7)
        for decimals in range(min(digits - 1, 4))
    ]
    + _SMALL_CODES
    + [888, 8888, 88888, 32767, 32768, 65535]
)
#: Every number from this size up is listed too, as the fill values of models and of NetCDF are.
_LEAST_FILL = 1e19
#: It must lie this many ranges from the other values.
_FILL_GAP = 1e6
#: The relative tolerance of a match, since a code may have passed through single precision. It is
#: why runs of nines stop at six digits: longer ones would match round numbers.
_TOLERANCE = SINGLE_ROUNDING
#: The lower and upper edge of each code's tolerance, in order. `searchsorted` gives an odd position
#: for a value that matches a code.
_EDGES = np.sort(
    np.r_[
        np.outer(np.r_[-_CODES, _CODES], [1 - _TOLERANCE, 1 + _TOLERANCE]).ravel(),
        [-np.inf, -_LEAST_FILL, _LEAST_FILL, np.inf],
    ]
)
#: A real value is often 99 or 999, but seldom matches a listed code from this one up. Among more
#: than `_RAW_SERIES` values it may, as the cap of a sensor, so there it must not adjoin the others.
_UNMISTAKABLE, _RAW_SERIES = 999.5, 300
#: With fewer values than this, their range is too uncertain to judge a gap by. A value that is not
#: listed needs as many distinct ones, so that no step of rounding passes for a wide gap.
_FEWEST_VALUES = 8
#: In a shorter record, a listed code stands apart only if it is also this many times the next
#: value. So a summer of 99 degrees after one of 90 is not taken for a code.
_SHORT_FACTOR = 3.0
#: A gap is wide if it is over this share of the range of the other values.
_WIDE_GAP = 0.25
#: Beside k tied values, a wide gap marks a code if k gaps are more than this many ranges. A capped
#: tail of shape 0.3 has that once in 10,000 records for k = 2, and more rarely for a larger k.
_REPEATED_GAPS = 6.0
#: A storm may keep one rate for this many steps.
_LONGEST_STORM = 24
#: A large value that is neither listed nor repeated needs a gap of `_REMOTE` ranges, which a tail
#: of shape 0.5 has once in 10,000 records. `_FAR_OFF` ranges suffice for one that repeats, or in a
#: raw series with a lighter tail, whose outermost values take under half its range.
_REMOTE, _FAR_OFF = 100.0, 10.0
#: A lower tail is seldom heavy, so `_REMOTE_BELOW` ranges suffice for a lone negative value, if it
#: is the only negative one or lies under `_VERY_LOW` in such a series.
_REMOTE_BELOW, _VERY_LOW = 6.0, -99.0
#: Each leaves more than this share of the record's whole range empty, even if both ends are such.
_EMPTY_SHARE = 0.4
#: A gap of over this many steps of rounding has skipped a step.
_SKIPPED_STEP = 1.5
#: A real value seldom matches a small listed code among amounts that range over this many units.
_WIDE_RANGE = 80.0
#: Values are like rain if at least this share are 0, and twice as many as at the next value.
_DRY_SHARE = 0.2


class _RecordEnd(NamedTuple):
    """The least value of each record in a batch, and how it stands to the other values.

    - `value`, `repeats`: the value, and how often it occurs.
    - `runs`: the number of separate runs in which it does.
    - `near`, `middle`, `far`: the least, the median and the largest of the other values.
    - `reach`: the distance that the least `_FEWEST_VALUES` distinct ones of those span, or NaN if
      there are fewer.
    - `ties`: how often the commonest of those occurs.
    - `step`: the mean gap between those, which for rounded values is the step of rounding.
    - `n_values`: the number of values in all.
    - `like_rain`: whether the other values begin with a crowd of zeros.
    """

    value: Array
    repeats: Array
    runs: Array
    near: Array
    middle: Array
    far: Array
    reach: Array
    ties: Array
    step: Array
    n_values: Array
    like_rain: Array


@np.errstate(invalid="ignore")  # censored records may have infinite values
def find_codes(records: Records) -> Finding | None:
    """Find the records whose least or largest value looks like a missing-value code."""
    least, largest, last = records.least, records.largest, records.length - 1
    empty, suspects = _EMPTY_SHARE * (largest - least), []
    for end, rank, quartile in (
        (least, np.minimum(last, 1), last - last // 4),
        (largest, last - 1, last // 4),
    ):
        gap = np.abs(end - records.ranked(rank))
        remote = (gap > empty) & _may_be_remote(records.sign * end)
        if is_any(tied := (gap == 0) & (end != 0)):
            tied &= (records.sign * end < 0) | _may_stand_apart(records, end, quartile)
        suspects.append(_is_listed(end) | tied | remote)
    if not is_any(suspects[0] | suspects[1]):
        return None
    low, high = np.reshape(suspects if records.sign > 0 else suspects[::-1], (2, -1))
    codes, apart = _search(np.atleast_2d(records.y), low, high, records.sign)
    codes, apart = codes.reshape(np.shape(least)), apart.reshape(np.shape(least))

    def cause(i: Index) -> str:
        far = ", far from all other values" if apart[i] else ""
        trace = ", or a trace of rain that should be 0" if may_be_trace(codes[i]) else ""
        return f"the record holds {codes[i]:.7g}{far}, which looks like a missing-value code{trace}"

    return found(DoubtKind.CODE, ~np.isnan(codes), cause, codes)


def isolated_code(values: Array) -> float | None:
    """Return the missing-value code among a covariate's values, or None if there is none.

    The code must be further from the other values than their whole range. How often it occurs says
    nothing here, since a station's height is repeated in all its rows.
    """
    least, largest = values.min(), values.max()
    inner = values[(least < values) & (values < largest)]
    if not len(inner) or max(inner.min() - least, largest - inner.max()) <= np.ptp(inner):
        return None
    distinct = np.unique(values)
    for low in (True, False):
        (code,), (apart,) = _search(distinct[None], np.array([low]), np.array([not low]))
        # A covariate may well be -1.
        if apart and abs(code) > 1 and np.count_nonzero(values != code) >= _FEWEST_VALUES:
            return float(code)
    return None


def codes_by_series(values: Array) -> Array:
    """Return the missing-value code of each series, or NaN where there is none.

    `values` has the shape (n_series, n_steps), and is NaN where missing. Of several
    codes in one series, an outermost is returned. Most series cost a few passes and no sort.
    """
    if not values.size:
        return np.full(len(values), np.nan)
    least, largest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    empty, suspects = _EMPTY_SHARE * largest - _EMPTY_SHARE * least, []
    for end, beyond, inner in ((least, np.less, empty), (largest, np.greater, -empty)):
        suspect = _is_listed(end)
        if end.any():
            suspect |= (end != 0) & (np.count_nonzero(values == end[:, None], axis=1) > 1)
        if (remote := _may_be_remote(end)).any():
            suspect |= remote & (np.count_nonzero(beyond(values, (end + inner)[:, None]), 1) == 1)
        suspects.append(suspect)
    return _search(values, suspects[0], suspects[1])[0]


def all_codes(values: Array) -> list[float]:
    """Return every missing-value code in one series, from the outside in."""
    codes: list[float] = []
    while not np.isnan(code := float(codes_by_series(values[None])[0])):
        codes.append(code)
        values = values[np.abs(values - code) > _TOLERANCE / 2 * abs(code)]
    return codes


def may_be_trace(code: float) -> bool:
    """Return whether a code is small and negative, as the marker of a trace of rain is."""
    return -_SMALL_BELOW < code < 0


def show_code(code: float) -> str:
    """Return a code with just enough digits for `missing_values` to match it."""
    texts = (f"{code:.{digits}g}" for digits in range(6, 10))
    return next(text for text in texts if abs(float(text) - code) <= _TOLERANCE / 3 * abs(code))


def word_codes(codes: list[float], where: str = "", declared: Sequence[float] = ()) -> str:
    """Return the warning for codes that a series or a field holds.

    `where` says which series, and `declared` holds the codes that the user has listed already.
    """
    missing = [show_code(code) for code in codes if not may_be_trace(code)]
    advice, sentences = f"missing_values=[{', '.join([*map(show_code, declared), *missing])}]", []
    if len(missing) == 1:
        sentences.append(
            f"The value {missing[0]}{where} looks like a missing-value code, and is being used as "
            f"data. If it is one, pass {advice}."
        )
    elif missing:
        sentences.append(
            f"The values {' and '.join(missing)}{where} look like missing-value codes, and are "
            f"being used as data. If they are, pass {advice}."
        )
    for code in filter(may_be_trace, codes):
        sentences.append(
            f"The value {show_code(code)}{where} looks like a code, and is being used as data. "
            f"{offer_zero(code)} If it marks a missing value, list it in missing_values."
        )
    return " ".join(sentences)


def offer_zero(code: float) -> str:
    """Return the sentence that offers 0 in place of a code that `may_be_trace`."""
    return (
        f"If {show_code(code)} marks a trace of rain, too little to measure, that step was "
        "observed: set it to 0."
    )


def _is_listed(values: Array) -> Array:
    return _EDGES.searchsorted(values) % 2 == 1


def _may_stand_apart(records: Records, end: Array, quartile: Array) -> Array:
    """Mark the records whose `end` may have a wide gap beside it, as few rounded ones do.

    `quartile` is the rank of the quartile on the far side, which is within the other values' range.
    """
    distances = np.abs(records.y - end[..., None])
    gap = distances.min(
        axis=-1, where=distances > _TOLERANCE * np.abs(end[..., None]), initial=np.inf
    )
    return gap > _WIDE_GAP * (np.abs(records.ranked(quartile) - end) - gap)


def _may_be_remote(values: Array) -> Array:
    """Mark the values that could be codes though neither listed nor repeated."""
    return (values < 0) | (values > _UNMISTAKABLE)


@np.errstate(invalid="ignore", over="ignore")  # fill values may be near the largest float
def _search(values: Array, low: Array, high: Array, sign: float = 1.0) -> tuple[Array, Array]:
    """Return each row's code or NaN, and whether it is further from the rest than their range.

    The user's values are `sign * values`. Only the least value of the rows marked `low` is judged,
    and the largest of those marked `high`.
    """
    codes, apart = np.full(len(values), np.nan), np.zeros(len(values), dtype=bool)
    for suspect, side in ((low, 1.0), (high, -1.0)):
        if not len(rows := np.flatnonzero(suspect)):
            continue
        # Multiplying by `side` puts the end that is judged at the bottom.
        own = np.multiply(values[rows], sign * side, dtype=float)
        outer, inner = _ends(np.sort(own))
        at_end = (own <= (outer.value + _TOLERANCE * np.abs(outer.value))[:, None]).view(np.int8)
        outer = outer._replace(runs=at_end[:, 0] + np.count_nonzero(np.diff(at_end) > 0, axis=1))
        # One code may hide behind another, as -32767 does behind -32768, or -1 behind -9.
        hides = (outer.repeats > 1) | _is_listed(outer.value)
        hides &= (inner.value < -_SMALL_BELOW) | inner.like_rain
        is_code = _is_code(outer, side > 0) | hides & _is_code(inner, side > 0)
        codes[rows[is_code]] = side * outer.value[is_code]
        apart[rows[is_code]] = (outer.near - outer.value > outer.far - outer.near)[is_code]
    return codes, apart


def _ends(ordered: Array) -> tuple[_RecordEnd, _RecordEnd]:
    """Describe the least value of each sorted row, and then the next as if the least were gone."""
    count, each = np.count_nonzero(~np.isnan(ordered), axis=1), np.arange(len(ordered))
    is_new = np.ones(ordered.shape, dtype=bool)
    is_new[:, 1:] = np.diff(ordered) > _TOLERANCE * np.abs(ordered[:, 1:])
    # The place at which each distinct value begins. Those of all rows follow each other.
    n_distinct, places = np.count_nonzero(is_new, axis=1), np.nonzero(is_new)[1]
    before = np.cumsum(n_distinct) - n_distinct

    def first(rank: Array | int) -> Array:
        """Return the number of values below the distinct value of this rank."""
        within = np.clip(rank, 0, n_distinct - 1)
        return np.where(rank < n_distinct, places[before + within], count)

    def at(place: Array) -> Array:
        return np.where(place < count, ordered[each, np.minimum(place, count - 1)], np.nan)

    largest, next_largest = at(count - 1), at(first(n_distinct - 2))

    firsts = np.array([first(rank) for rank in range(_FEWEST_VALUES + 3)])

    def describe(rank: int) -> _RecordEnd:
        own, others, third, fourth = firsts[rank : rank + 4]
        near, n_others = at(others), n_distinct - 1 - rank
        varied, n_steps = n_others >= _FEWEST_VALUES, np.minimum(n_others, _FEWEST_VALUES) - 1
        reach = at(first(rank + 1 + n_steps)) - near
        # A code at the other end must not widen the range.
        far = np.where(
            varied & (largest - next_largest > next_largest - near), next_largest, largest
        )
        n_dry = np.where(near == 0, third - others, 0)
        like_rain = varied & (
            n_dry >= np.maximum(_DRY_SHARE * (count - others), 2 * (fourth - third))
        )
        return _RecordEnd(
            value=at(own),
            repeats=others - own,
            runs=others - own,
            near=near,
            middle=at((others + count) // 2),
            far=far,
            reach=np.where(varied, reach, np.nan),
            ties=np.max(np.diff(firsts[rank + 1 : rank + 2 + _FEWEST_VALUES], axis=0), axis=0),
            step=reach / np.maximum(n_steps, 1),
            n_values=count - own,
            like_rain=like_rain,
        )

    return describe(0), describe(1)


def _is_code(end: _RecordEnd, is_low: bool) -> Array:
    """Mark the ends that are codes. Unless `is_low`, the user's values have been negated."""
    only_negative = is_low & (end.value < 0) & (end.near >= 0)
    listed = _is_listed(end.value) & _listed_is_code(end, only_negative)
    return listed | _repeats_apart(end, only_negative) | _is_remote(end, is_low, only_negative)


def _listed_is_code(end: _RecordEnd, only_negative: Array) -> Array:
    """Mark the ends that are unlikely to be real, given that they match a listed code."""
    size, gap, span = -end.value, end.near - end.value, end.far - end.near
    long, wide = end.n_values >= _FEWEST_VALUES, gap > _WIDE_GAP * span
    apart = (gap > span) & (long | (size > -_SHORT_FACTOR * end.near))
    # Such is -99 among temperatures of either sign, or a record that holds nothing else.
    outsized = long & ~(size <= 2 * np.maximum(np.abs(end.near), np.abs(end.far)))
    adjoins = (end.n_values > _RAW_SERIES) & ~wide & (end.repeats * gap < _REPEATED_GAPS * span)
    # In a record of vast numbers, such as energies in joules, no one of them is a fill value.
    unmistakable = (size > _UNMISTAKABLE) & (size < _LEAST_FILL) & ~adjoins
    outsized &= (size < _LEAST_FILL) | np.isnan(span)
    apart &= (size < _LEAST_FILL) | (gap > _FILL_GAP * span)
    # A cold night can be -1, but it then follows the others, and their median lies well inside.
    of_amounts = (end.middle - end.near < _WIDE_GAP * span) | (gap > _SMALL_BELOW)
    unlike = wide & (gap > _SKIPPED_STEP * end.step) | (span > _WIDE_RANGE) & of_amounts
    unlike |= (end.repeats > 1) & (gap > end.reach / 2)
    return np.where(
        size > _SMALL_BELOW,
        apart | outsized | only_negative | unmistakable,
        only_negative & long & (unlike | end.like_rain),
    )


def _repeats_apart(end: _RecordEnd, only_negative: Array) -> Array:
    """Mark the ends that repeat too often for the gap beside them."""
    gap, span = end.near - end.value, end.far - end.near
    # The largest of amounts may be one storm in a heavy tail, so its repeats count only as runs.
    is_largest = end.far <= 0
    repeats = np.where(is_largest, np.maximum(end.runs, end.repeats / _LONGEST_STORM), end.repeats)
    # Repeats say less where the next values are tied too, as they are under coarse rounding, and
    # where few other values give the range.
    others = end.n_values - end.repeats
    telling = np.minimum(repeats / np.maximum(end.ties, 1), _WIDE_GAP * others)
    apart = (gap > _WIDE_GAP * span) & (telling * gap > _REPEATED_GAPS * span)
    apart |= (gap > _WIDE_GAP * span) & (repeats > 1) & (gap > _REPEATED_GAPS / 2 * end.reach)
    apart |= gap > np.where(is_largest, _FAR_OFF, _REPEATED_GAPS / 2) * span
    # On the side of zero a value may be a floor, unless it is far from both zero and the rest.
    apart &= (end.value < 0) | (end.value > gap) & (gap > span)
    # Amounts may range widely upwards, so a negative value is judged by its neighbours alone. One
    # within half a step of zero is a zero that was packed into an integer, if the others near it.
    is_zero = (end.value > -end.step / 2) & (end.near < end.reach / 2)
    below = (gap > _SKIPPED_STEP * end.step) & ~is_zero
    below &= (end.repeats - 1) * gap > _REPEATED_GAPS * end.reach
    # Amounts that stand well clear of zero, as floods do, have no negative neighbour.
    below |= end.near > end.reach
    return (end.repeats > 1) & (end.reach > 0) & (apart | only_negative & (below | end.like_rain))


def _is_remote(end: _RecordEnd, is_low: bool, only_negative: Array) -> Array:
    """Mark the ends that lie too far out for any tail, even if they occur once."""
    gap, span = end.near - end.value, end.far - end.near
    # Few extremes may have any tail, and there a lone value is left to the check for strays.
    is_light = (end.n_values > _RAW_SERIES) & (end.reach < span / 2)
    large = (end.value < -_UNMISTAKABLE) & (gap > np.where(is_light, _FAR_OFF, _REMOTE) * span)
    is_very_low = is_low & is_light & (end.value < _VERY_LOW)
    low = (only_negative | is_very_low) & (gap > _REMOTE_BELOW * span)
    return (end.reach > 0) & (large | low)
