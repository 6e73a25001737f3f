"""Missing-value codes, and values far from all others.

A stray is judged by the gap that parts it from the rest, in units of their *reach*: the distance
from their near end to the record's opposite quartile. Codes at both ends leave that unspoilt.
"""

import numpy as np

from .._families.shape_transform import apply_shape
from .._typing import Array
from .doubt import Finding, Index, Kind, found, is_any
from .records import Records

#: Under a GEV of shape 0.3, one record in 200 has a gap of this many reaches above the rest.
_HEAVY_GAP = 6.0
#: The same for the logarithm of a positive family, whose tails are exponential at most.
_LOG_GAP = 3.0
#: Below the rest it is the first of these, plus the second over the number of values: 1.1 reaches
#: for 40. Under a shape of -0.2 that has a chance of about 1 in 5,000 at any length.
_LIGHT_GAP, _LIGHT_GAP_ERROR = 0.6, 20.0
#: The chance of a gap falls about as its fourth power. So a network, which needs gaps wider by this
#: power of its number of sites, has about the chance of one site.
_SITES_POWER = 0.25
#: From so many sites their typical shape is known, to within the error. A gap is then a stray's
#: if the whole network has no more than this chance of it.
_FEWEST_SITES, _SHAPE_ERROR, _STRAY_CHANCE = 5, 0.05, 0.005
#: In a shorter record the reach is too uncertain to judge a gap by. The size of the values stands
#: in for it, since the reach of values of one sign is no more than that.
_FEWEST_VALUES = 8
#: In such a record a code stands apart only if it is also this many times the next value, so that a
#: summer of 99 degrees after one of 90 is none.
_SHORT_FACTOR = 3.0
#: Unless all are equal, no more than this many values can be strays; more are a population.
_MOST_STRAYS = 3

#: These are codes only when negative, among values that are not. Even then a cold night can be -1,
#: so the others must keep this share of their range away from it, or range over so many units that
#: a real value would seldom match.
_SMALL_CODES, _SMALL_BELOW = [1, 9, 9.9], 10
_SMALL_CODE_GAP, _WIDE_RANGE = 0.25, 80.0
#: The sizes of the usual codes: those, runs of nines or eights, the ends of 16-bit integers, and
#: the fill values of climate models and of NetCDF.
_CODES = np.unique(
    [
        (10**digits - 1) / 10**decimals
        for digits in range(2, 7)
        for decimals in range(min(digits - 1, 3))
    ]
    + _SMALL_CODES
    + [888, 8888, 88888, 32767, 32768, 65535, 1e20, 1e30, 9.96921e36]
)
#: A real value is often 99 or 999, but seldom matches a code from this one up.
_UNMISTAKABLE = 999.5
#: Codes may have passed through single precision. Longer runs of nines would match round numbers.
_CODE_TOLERANCE = 2e-7
#: The two ends of each code's range in turn, so that a value in one has an odd place among them.
_CODE_EDGES = np.sort(
    np.outer(np.r_[-_CODES, _CODES], [1 - _CODE_TOLERANCE, 1 + _CODE_TOLERANCE]).ravel()
)


def find_codes(records: Records) -> Finding | None:
    """Records whose least or largest value is a usual code, and stands apart."""
    low, high = (_CODE_EDGES.searchsorted(end) % 2 == 1 for end in (records.least, records.largest))
    if not is_any(low | high):
        return None
    value, isolated = np.full(low.shape, np.nan), np.zeros(low.shape, dtype=bool)
    for coded, end, outward in ((low, records.least, -1.0), (high, records.largest, 1.0)):
        # With this end made the top, the rest are the values below the code.
        y, code = outward * records.y[coded], outward * end[coded]
        rest = np.where(y < code[:, None], y, np.nan)
        near, far = np.fmax.reduce(rest, axis=1), np.fmin.reduce(rest, axis=1)
        gap, span, long = code - near, near - far, records.count[coded] >= _FEWEST_VALUES
        apart = (gap > span) & (long | (code > _SHORT_FACTOR * near))
        # The user's negative code is "above" values that are never negative if they are <= 0 here.
        alone_negative = (outward * records.sign < 0) & (near <= 0)
        certain = (code > 0) & np.where(
            code > _SMALL_BELOW,
            apart | alone_negative | (code > _UNMISTAKABLE),
            alone_negative & long & ((gap > _SMALL_CODE_GAP * span) | (span > _WIDE_RANGE)),
        )
        value[coded] = np.where(certain, outward * code, value[coded])
        isolated[coded] = np.where(certain, apart, isolated[coded])

    def cause(i: Index) -> str:
        far = ", far from all other values" if isolated[i] else ""
        return (
            f"the record holds {records.text(value[i])}{far}, which looks like a missing-value code"
        )

    return found(Kind.CODE, ~np.isnan(value), cause, records.sign * value)


def isolated_code(values: Array) -> float | None:
    """The code, if any, that lies further from the other values than they do from each other."""
    for end in (values.min(), values.max()):
        # A covariate may well be -1, or any small positive number.
        if _CODE_EDGES.searchsorted(end) % 2 and not -1 <= end < _SMALL_BELOW:
            rest = values[values != end]
            if len(rest) >= _FEWEST_VALUES and np.abs(rest - end).min() > np.ptp(rest) > 0:
                return float(end)
    return None


def _top_gap(records: Records, known_shape: float | None) -> Array | float:
    """The gap above the rest, in reaches, that makes a stray.

    A lone record cannot tell its own shape from a stray's effect, so a heavy one is assumed. A
    network knows its shape s. In units of the scale, the second largest of n values lies about
    (n^s - 1) / s above the location, and the largest passes it by n^s (p^-s - 1) / s with chance p.
    """
    assumed = _HEAVY_GAP * records.n_compared**_SITES_POWER
    if known_shape is None or records.n_compared < _FEWEST_SITES:
        return assumed
    shape, log_n = known_shape + _SHAPE_ERROR, np.log(records.count)
    gap = np.exp(shape * log_n) * apply_shape(np.log(records.n_compared / _STRAY_CHANCE), shape)
    return np.clip(gap / apply_shape(log_n, shape), _LOG_GAP, assumed)


def find_strays(
    records: Records,
    judged: Records | None = None,
    *,
    logs: bool = False,
    mixed: bool = False,
    known_shape: float | None = None,
    step: Array | float = 0.0,
) -> Finding | None:
    """Records whose widest gap parts a few values from the rest.

    `judged` holds the residuals or, with `logs`, the logarithms to look at in place of the
    values. `mixed` says that covariates may have stretched the lower tail, and
    `known_shape` is that of the network, if there is one. Rounding to `step` may have widened
    the gap, and narrowed the reach, by that much.
    """
    seen = judged or records
    last, below = seen.count - 1, seen.gaps.argmax(axis=-1)
    low, high = seen.ranked(below), seen.ranked(below + 1)
    reach_down, reach_up = low - seen.ranked(last // 4), seen.ranked(last - last // 4) - high
    # The lower tail of maxima is light, so a small gap is telling there once the reach is known.
    light_gap = _HEAVY_GAP if mixed else _LIGHT_GAP + _LIGHT_GAP_ERROR / seen.count
    allowance, gap = seen.n_compared**_SITES_POWER, high - low - step
    top_gap = _LOG_GAP * allowance if logs else _top_gap(seen, known_shape)
    bottom_gap = allowance * (_LOG_GAP if logs else light_gap)
    if is_any(short := seen.count < _FEWEST_VALUES):
        # Residuals and logarithms have no natural zero, and so no size. Other values may be near
        # zero by chance, and count as at least half of a usual site's range.
        sizes = np.maximum(np.abs([low, high]), seen.usual_range / 2) if judged is None else np.inf
        reaches = np.array([reach_down, reach_up])
        reach_down, reach_up = np.where(short, np.maximum(reaches, sizes), reaches)
        top_gap, bottom_gap = (
            np.where(short, _HEAVY_GAP * allowance, g) for g in (top_gap, bottom_gap)
        )
    n_below, n_above = below + 1, last - below
    on_top = (n_above <= n_below) & (gap > top_gap * (reach_down + step)) & (reach_down > 0)
    at_bottom = (n_below <= n_above) & (gap > bottom_gap * (reach_up + step)) & (reach_up > 0)
    mask = on_top | at_bottom
    if not is_any(mask):
        return None
    few = np.minimum(n_below, n_above) <= _MOST_STRAYS
    equal = np.where(on_top, high == seen.largest, low == seen.least)
    mask &= few | equal
    end, value = np.where(on_top, seen.largest, seen.least), np.full(mask.shape, np.nan)
    place = (seen.y[mask] == end[mask][:, None]).argmax(axis=-1)
    value[mask] = records.y[mask][np.arange(len(place)), place]

    def cause(i: Index) -> str:
        given = "" if judged is None or logs else " with such covariates"
        return f"the record holds {records.text(value[i])}, far from all other values{given}"

    return found(Kind.STRAY, mask, cause, records.sign * value)
