"""The check for strays: values that lie far from all the others.

A stray is judged by the gap that parts it from the other values, in units of their *reach*. For a
high stray, the reach is the distance from the record's lower quartile up to the largest of the
other values. For a low stray, it is from the least of them up to the upper quartile. A quartile is
used so that codes at both ends of a record do not inflate the reach.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._families.shape_transform import apply_shape
from .._typing import Array
from .doubt import DoubtKind, Finding, Index, found, is_any
from .records import Records

#: The gap, in reaches, that makes a high stray. One GEV record in 200 has it at a shape of 0.3.
_HEAVY_GAP = 6.0
#: The gap for the logarithms of a positive family, whose tails are at most exponential.
_LOG_GAP = 3.0
#: A low stray among n values needs a gap of `_LIGHT_GAP` + `_LIGHT_GAP_ERROR` / n reaches, or 1.1
#: for 40 values. Under a shape of -0.2 that has a chance of about 1 in 5,000 at any length.
_LIGHT_GAP, _LIGHT_GAP_ERROR = 0.6, 20.0
#: A network's gaps must be wider by its number of sites to this power. The chance of a gap falls
#: about as its fourth power, so the network then raises false alarms about as often as one site.
_SITES_POWER = 0.25
#: With `_FEWEST_SITES` sites, their typical shape is taken as known to within `_SHAPE_ERROR`. A gap
#: then makes a stray if its chance in the whole network is at most `_STRAY_CHANCE`.
_FEWEST_SITES, _SHAPE_ERROR, _STRAY_CHANCE = 5, 0.05, 0.005
#: The gaps above assume a reach that spans this many spacings between values, as in a record of 40.
_ENOUGH_SPACINGS = 28
#: With fewer values than this, the reach is too uncertain to judge a gap by. The absolute value at
#: the gap's inner edge stands in for it, since values of one sign cannot have a greater reach.
_FEWEST_VALUES = 8
#: Where covariates may have set some values apart, at most `_MOST_STRAYS` can be strays. Otherwise
#: the widest gap may cut off a quarter of the record, and the other gaps are judged in the outer
#: `_SHARE_OF_STRAYS` of it. More values than that are a population, unless they are all equal.
_MOST_STRAYS, _SHARE_OF_STRAYS = 3, 0.1
#: In any usual tail, the gap below the k largest values is about 1 / k of that below the largest.
#: So several strays need a narrower gap than one does, but always at least this many reaches.
_GAP_OF_SEVERAL = 2.0
#: A doubt lists this many strays, and counts the rest.
_MOST_NAMED = 5


def _top_gap(records: Records, known_shape: float | None) -> Array | float:
    """Return the gap, in reaches, that makes a high stray.

    A lone record cannot tell its own shape from a stray's effect, so a heavy tail is assumed. A
    network whose typical shape is `known_shape` may get a narrower gap.
    """
    assumed = _HEAVY_GAP * records.n_compared**_SITES_POWER
    if known_shape is None or records.n_compared < _FEWEST_SITES:
        return assumed
    return np.clip(_rare_gap(records, known_shape, 1), _LOG_GAP, assumed)


def _rare_gap(records: Records, known_shape: float, k: Array | int) -> Array:
    """Return the gap below the k largest values, in reaches, that a clean network seldom has.

    Take n values with the shape s, in units of the scale, and let t = n / k. The largest value
    below the top k lies about (t^s - 1) / s above the location. With the chance p, the top k all
    exceed it by t^s (p^(-s / k) - 1) / s. Here p is `_STRAY_CHANCE` divided by the number of sites.
    """
    shape, log_t = known_shape + _SHAPE_ERROR, np.log(records.count / k)
    rarity = np.log(records.n_compared / _STRAY_CHANCE)
    return np.exp(shape * log_t) * apply_shape(rarity / k, shape) / apply_shape(log_t, shape)


def _for_short_reach(records: Records, n_spacings: Array) -> Array | float:
    """Return the factor by which a gap must be wider if its reach spans few spacings.

    Among many short records, some reach is small by chance. An exponential gap exceeds g times the
    mean of m spacings with the chance (1 + g / m)^-m. So a chance of exp(-L) needs a g of L
    exprel(L / m), where a known mean would need L.
    """
    if records.n_compared < _FEWEST_SITES:
        return 1.0
    rarity = np.log(records.n_compared / _STRAY_CHANCE)
    # Under `_FEWEST_VALUES` the size of the values stands in for the reach.
    is_short = (records.count >= _FEWEST_VALUES) & (n_spacings < _ENOUGH_SPACINGS)
    m = np.where(is_short, np.maximum(n_spacings, 1), _ENOUGH_SPACINGS)
    return special.exprel(rarity / m) / special.exprel(rarity / _ENOUGH_SPACINGS)


def find_strays(
    records: Records,
    judged: Records | None = None,
    *,
    logs: bool = False,
    mixed: bool = False,
    known_shape: float | None = None,
    step: Array | float = 0.0,
) -> Finding | None:
    """Find the records in which a wide gap parts a few values from the rest.

    Parameters
    ----------
    records
        The values, which the message quotes.
    judged
        Residuals or logarithms to search for gaps, in place of the values.
    logs
        Whether `judged` holds logarithms, and not residuals.
    mixed
        Whether covariates or differences between sites may have stretched the lower tail.
    known_shape
        The typical shape of the network, if there is one.
    step
        The step to which each record is rounded. Rounding may have widened a gap, and narrowed a
        reach, by that much.
    """
    seen = judged or records
    last, below = seen.length - 1, seen.gaps.argmax(axis=-1)
    low, high = seen.ranked(below), seen.ranked(below + 1)
    reach_down, reach_up = low - seen.ranked(last // 4), seen.ranked(last - last // 4) - high
    # The lower tail of maxima is light, so a small gap is telling there once the reach is known.
    light_gap = _HEAVY_GAP if mixed else _LIGHT_GAP + _LIGHT_GAP_ERROR / seen.length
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
    n_strays = np.minimum(n_below, n_above)
    sure_gap = gap / _for_short_reach(seen, last - n_strays - last // 4)
    on_top = (n_above <= n_below) & (sure_gap > top_gap * (reach_down + step)) & (reach_down > 0)
    at_bottom = (n_below <= n_above) & (sure_gap > bottom_gap * (reach_up + step)) & (reach_up > 0)
    if is_any(mask := on_top | at_bottom):
        equal = np.where(on_top, high == seen.largest, low == seen.least)
        most = _MOST_STRAYS if mixed else np.maximum(seen.count // 4, _MOST_STRAYS)
        mask &= (n_strays <= most) | equal
    if not mixed:
        alone = _LOG_GAP if logs else _HEAVY_GAP

        def gap_above(k: Array) -> Array:
            """Return the gap, in reaches, that makes strays of the k largest values.

            The log of its chance falls k times as fast as for one value, so a network needs less
            allowance for its number of sites.
            """
            several = np.maximum(alone / k, _GAP_OF_SEVERAL) * allowance ** (1 / k)
            if known_shape is not None and seen.n_compared >= _FEWEST_SITES and not logs:
                several = np.maximum(several, _rare_gap(seen, known_shape, k))
            return np.minimum(several, top_gap)

        for end, needed in ((1, gap_above), (-1, lambda k: bottom_gap + 0 * k)):
            count = _count_hidden(seen, end, gap, step, needed)
            if is_any(more := (count > 0) & (~mask | (on_top == (end > 0)) & (count > n_strays))):
                on_top, n_strays = np.where(more, end > 0, on_top), np.where(more, count, n_strays)
                mask = mask | more
    if not is_any(mask):
        return None
    end_value, value = np.where(on_top, seen.largest, seen.least), np.full(mask.shape, np.nan)
    place = (seen.y[mask] == end_value[mask][:, None]).argmax(axis=-1)
    value[mask] = records.y[mask][np.arange(len(place)), place]

    def cause(i: Index) -> str:
        given = "" if judged is None or logs else " with such covariates"
        outermost = np.argsort(-seen.y[i] if on_top[i] else seen.y[i])[: n_strays[i]]
        texts = list(dict.fromkeys(map(records.text, records.y[i][outermost])))
        rest = f" and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
        return (
            f"the record holds {', '.join(texts[:_MOST_NAMED])}{rest}, far from all other "
            f"values{given}"
        )

    return found(DoubtKind.STRAY, mask, cause, records.sign * value)


def _count_hidden(
    records: Records, end: int, widest: Array, step: Array | float, needed: Callable[[Array], Array]
) -> Array:
    """Return the number of strays at the top (`end` is 1) or the bottom (-1) of each record.

    Strays can hide each other, because the widest gap may lie between two of them. So the gap on
    the inner side of the k-th outermost value is judged for each k, and must be `needed(k)`
    reaches. The largest k that passes is returned, or 0. `widest` is each record's widest gap,
    which serves only to skip the search where no gap can pass.
    """
    last = records.length - 1
    most = np.maximum((_SHARE_OF_STRAYS * records.length).astype(np.intp), _MOST_STRAYS)
    most = np.minimum(most, records.length // _FEWEST_VALUES)

    def inside(own: Records, rank: Array | int) -> Array:
        """Return the value with `rank` others beyond it, negated if this end is the bottom."""
        rank = np.minimum(rank, own.length - 1)
        return own.ranked(own.length - 1 - rank) if end > 0 else -own.ranked(rank)

    quartile, innermost = inside(records, last - last // 4), inside(records, most)
    count = np.zeros(np.shape(records.count), dtype=np.intp)
    room = np.minimum(widest, (records.largest if end > 0 else -records.least) - innermost)
    may_pass = (room > needed(np.maximum(most, 1)) * (innermost - quartile + step)) & (most > 0)
    if not is_any(may_pass):
        return count
    k, own = np.arange(1, np.max(most) + 1).reshape(-1, *[1] * count.ndim), records.take(may_pass)
    whole = len(k), *count.shape
    least_gap, step, most = (
        np.broadcast_to(v, whole)[:, may_pass] for v in (needed(k), step, most)
    )
    k, last = k.reshape(-1, 1), own.count - 1
    gap, reach = inside(own, k - 1) - inside(own, k) - step, inside(own, k) - quartile[may_pass]
    wider = _for_short_reach(own, last - k - last // 4)
    is_apart = (gap > wider * least_gap * (reach + step)) & (reach > 0)
    count[may_pass] = np.max(k * (is_apart & (k <= most)), axis=0)
    return count
