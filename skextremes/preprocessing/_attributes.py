"""The attributes of a field's block maxima: those of the series that still hold, and the new ones.

They follow section 7.3 and appendix A of the CF conventions.
"""

import re
from collections.abc import Hashable
from typing import Any

from .._checks import show
from .._data.labelled import Labelled
from ._blocks import BlocksOfRows, Wanted
from ._series import Notes
from ._timeline import Timeline
from ._times import DAY, HOUR, MINUTE, MONTH, SECOND, YEAR, show_duration

#: The attributes that describe single values of the series, and not an extreme or a total of them.
_OF_SINGLE_VALUES = re.compile(r"flag_\w+|quantization\w*|ancillary_variables|frequency")
#: The units of time that a rate may be given in, and the ways of writing each.
_TIME_UNITS = {
    SECOND: "seconds?|secs?|s",
    MINUTE: "minutes?|mins?",
    HOUR: "hours?|hrs?|h",
    DAY: "days?|d",
    MONTH: "months?|mon",
    YEAR: "years?|yr",
}


def describe_extremes(
    array: Labelled,
    dim: Hashable,
    wanted: Wanted,
    timeline: Timeline,
    length: int | None,
    notes: Notes,
) -> dict[Hashable, Any]:
    """Return the attributes of the extremes of `array` along `dim`.

    `length` is the duration of the running totals or means, on the timeline's clock, or None.
    """
    attrs = {k: v for k, v in array.attrs.items() if not _OF_SINGLE_VALUES.fullmatch(str(k))}
    is_described = bool(attrs.keys() & {"cell_methods", "standard_name"})
    extreme, block = "minimum" if wanted.minima else "maximum", _name_block(wanted)
    methods, of = f"time: {extreme} (in each {block})", ""
    if length is not None and (timeline.steps.lengths != length).any():
        by_rows = isinstance(wanted.blocking, BlocksOfRows)
        span = f"{length} steps" if by_rows else _name_duration(length)
        methods = f"time: {'mean' if wanted.mean else 'sum'} (running, over {span}) {methods}"
        of = f"the {'mean' if wanted.mean else 'total'} over {span} of "
        if not wanted.mean:
            _relabel_total(attrs, timeline, by_rows, notes)
    if is_described:
        # The dimension is gone, and only the standard name "time" may stand in its place.
        earlier = re.sub(rf"\b{re.escape(str(dim))}:", "time:", str(attrs.get("cell_methods", "")))
        attrs["cell_methods"] = f"{earlier} {methods}".strip()
    if "long_name" in attrs:
        attrs["long_name"] = f"{extreme.capitalize()} in each {block} of {of}{attrs['long_name']}"
    return attrs


def _name_block(wanted: Wanted) -> str:
    if isinstance(blocking := wanted.blocking, BlocksOfRows):
        return f"block of {blocking.size} steps"
    if blocking.every > 12:
        return f"block of {blocking.every // 12} years"
    return {12: "year", 1: "month"}.get(blocking.length, "season")


def _name_duration(length: int) -> str:
    return f"{length // MONTH} months" if length % MONTH == 0 else show_duration(length)


def _relabel_total(
    attrs: dict[Hashable, Any], timeline: Timeline, by_rows: bool, notes: Notes
) -> None:
    """Change the units and the standard name in `attrs` to those of a sum of the values.

    Daily rates in mm/day add up to mm. Daily rates in mm/s add up to units of 86,400 mm, which the
    conventions have no way to write.
    """
    if "amount" not in str(attrs.get("standard_name")):
        attrs.pop("standard_name", None)
    if (rate := _split_rate(str(attrs.get("units", "")))) is None:
        return
    (amount, per), units, steps = rate, attrs.pop("units"), timeline.steps.lengths
    attrs.pop("standard_name", None)
    if (steps == per).all() and not by_rows:
        attrs["units"] = amount
        return
    factor = "the length of its step"
    if len(steps) == 1 and not by_rows and steps[0] != MONTH:
        factor = f"{steps[0] / per:.10g}"
    notes.add(
        "rate",
        f"The values are rates in {show(units)}, so their sum is not in those units, and the "
        "result is given none. For the mean rate, pass statistic='mean'. For the amount, first "
        f"multiply each value by {factor}, and set the attribute units to {show(amount)}.",
    )


def _split_rate(units: str) -> tuple[str, int] | None:
    """Return the units of a rate's amount and its unit of time, or None if `units` is no rate.

    For "kg m-2 s-1" they are "kg m-2" and a second, and for "mm/3hr" they are "mm" and three hours.
    """
    for length, names in _TIME_UNITS.items():
        divided = rf"\s*(?:/|\bper\s)\s*(\d*)\s*(?:{names})\b(?![*^]+\d)"
        negative_power = rf"(?:^|[\s.*]+)(?:{names})(?:\^|\*\*)?[{{(]?-1\b[}})]?"
        if found := re.search(f"{divided}|{negative_power}", units, re.IGNORECASE):
            amount = units[: found.start()] + units[found.end() :]
            return amount.strip() or "1", int(found[1] or 1) * length
    return None
