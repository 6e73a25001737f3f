"""How rare an event is in a row of X, and how much rarer in one row than another, with limits.

Both quantities may be infinite, so their limits are found by `_uncertainty.inversion`.
"""

import numpy as np

from .._model.quantities import Quantities
from .._typing import Array
from .._uncertainty.intervals import IntervalColumns
from .._uncertainty.inversion import Inverted
from .laws import RowLaw, RowLaws

#: The distance between the levels with these exceedance probabilities is a scale for any family.
_MEDIAN, _UPPER_DECILE = np.array(0.5), np.array(0.1)
#: `counterpart` is extended as a straight line to values that are rarer than this frequency.
_TRACE = 1e-8


def period_columns(laws: RowLaws, row: Array, values: Array) -> IntervalColumns:
    """Return the return period T of each value, in the row that `row` gives it, with limits.

    The target is u = log(T - least), where the least possible period is 1 row, or 0 years if there
    is a rate of peaks. Its pivot (see `_uncertainty.inversion`) is the T-year level less the value.
    """
    y, least = laws.standardize(values, row), float(laws.rates is None)
    gap = _Gap(laws, row, y)

    def log_period(own: list[RowLaw], targets: Array) -> Array:
        return np.log(1 / own[0].frequency(y[targets]) - least)

    def pivot(u: Array, chosen: Array) -> Quantities:
        def level_less_value(own: list[RowLaw], targets: Array) -> Array:
            return gap(own[0].level(1 / (least + np.exp(u[targets]))), chosen[targets])

        return laws.quantities(level_less_value, row[None, chosen])

    direct = laws.quantities(log_period, row[None], shift=least, logged=True)
    return laws.inverted(Inverted(direct, pivot))


class _Gap:
    """Measures how far a level lies above each target's y, in units that make it of order one.

    The gap is the difference, divided by the spread of the row's fitted distribution. For a
    positive family it is the difference of the logarithms instead, the scale on which
    `return_level` takes its delta limits. Logarithms are not used with a rate of peaks, since the
    level must then be able to fall below the threshold.
    """

    def __init__(self, laws: RowLaws, row: Array, y: Array) -> None:
        family, params, rate = laws.at_estimate(row)
        self.y, self.sign, self.logged = y, family.sign, (rate is None) & (family.sign * y > 0)
        self.unit = family.isf(_UPPER_DECILE, params) - family.isf(_MEDIAN, params)

    def __call__(self, level: Array, targets: Array) -> Array:
        y = self.y[targets]
        of_logs = self.sign * np.log(level / y)
        return np.where(self.logged[targets], of_logs, (level - y) / self.unit[targets])


def counterpart(y: Array, here: RowLaw, there: RowLaw, rarer: Array | float) -> Array:
    """Return the value that is `rarer` times rarer under `there` than y is under `here`.

    For two GEV or GPD distributions of one shape, the result is linear in y as y nears the bound of
    its support. That line is continued beyond the bound, so that there is no corner at which a
    search would stall.
    """
    frequency = here.frequency(y) + _TRACE
    own, other = here.level(frequency), there.level(frequency / rarer)
    slope = (there.level(frequency / rarer / 2) - other) / (here.level(frequency / 2) - own)
    return other + slope * (y - own)


def ratio_columns(laws: RowLaws, climates: Array, y: Array) -> IntervalColumns:
    """Return the probability ratio of each standardised value in y, with its limits.

    `climates` is (2, values), and holds the number of each value's factual row and then that of
    its counterfactual row. The estimate is NaN if the value is impossible in both.

    Let a be the climate in which y is likelier, b the other, and f the frequency of y. The interval
    is found for r = f_a / f_b, and its reciprocal is taken if a is the counterfactual climate.

    The target is log r, and its pivot (see `_uncertainty.inversion`) is our own. It is the value
    that is r times rarer in b than y is in a, less y. For r below 1 the climates swap roles, so
    that a frequency is only ever made smaller.

    Parameters under which y is impossible in both climates say nothing about r. The pivot may treat
    their r as infinite when it tests an r above 1, and as zero when it tests one below. So the
    search for the lower limit starts at 1, and goes lower only if the interval includes 1.
    """
    with np.errstate(all="ignore"):
        both = [laws.at_estimate(row) for row in climates]
        frequency = np.array([law.frequency(y) for law in both])
        bound = np.array([law.level(np.zeros(len(y))) for law in both])
    is_possible = frequency.any(axis=0)
    is_swapped = np.where(is_possible, frequency, bound).argmax(axis=0) == 1
    rows = np.where(is_swapped, climates[::-1], climates)
    gap = _Gap(laws, rows[1], y)

    def log_ratio(own: list[RowLaw], targets: Array) -> Array:
        """Return log r, or if y is beyond both bounds, its limit as y rises to the higher one."""
        first, second = (law.frequency(y[targets]) for law in own)
        higher = own[0].level(first) - own[1].level(first)
        return np.where((first == 0) & (second == 0), higher * np.inf, np.log(first / second))

    def pivot(u: Array, chosen: Array) -> Quantities:
        def level_less_value(own: list[RowLaw], targets: Array) -> Array:
            (first, second), r, target = own, np.exp(u[targets]), chosen[targets]
            above_one = gap(counterpart(y[target], first, second, r), target)
            below_one = -gap(counterpart(y[target], second, first, 1 / r), target)
            return np.where(r >= 1, above_one, below_one)

        return laws.quantities(level_less_value, rows[:, chosen])

    ratio = laws.inverted(
        Inverted(laws.quantities(log_ratio, rows, logged=True), pivot, lower_start=0.0)
    )
    with np.errstate(divide="ignore"):
        estimate = np.where(is_swapped, 1 / ratio.estimate, ratio.estimate)
        return ratio._replace(
            estimate=np.where(is_possible, estimate, np.nan),
            lower=np.where(is_swapped, 1 / ratio.upper, ratio.lower),
            upper=np.where(is_swapped, 1 / ratio.lower, ratio.upper),
        )
