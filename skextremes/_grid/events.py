"""How rare an event is in each cell of a grid, and how much a climate changed it, with limits.

The limits are those of the profile likelihood, as `event_attribution` gives them for one series.
They need the values that were fitted, which are read again one chunk at a time. The change in level
rises or falls with the slope, whatever the other parameters, so its limits follow from the slope's.
The limits come from the compiled searches if those are in use, and otherwise from the estimators'.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.events import period_columns, ratio_columns
from .._compiled.switch import CENTRES
from .._data.vectors import as_floats
from .._model.layout import Layout
from .._model.quantities import linear_quantities
from .._optimize.linalg import invert
from .._parallel import map_threads
from .._typing import Array
from .._uncertainty.inversion import REACH
from .._warnings import muted, warn
from .chunks import Chunk, Grid, read_chunk
from .estimates import standardize
from .limits import FittedChunk
from .settings import GridSettings
from .units import as_coefficients

#: The quantities of an attribution. For one climate there is only the first.
QUANTITIES = ("return_period", "counterfactual_return_period", "probability_ratio", "level_change")
#: The fields of a fit that `event_fields` takes, if the fit has them.
ESTIMATES = ("location", "slope", "scale", "shape", "log_likelihood")
#: Without the compiled loops, the limits for each climate take about as long as this many fits.
FITS_PER_CLIMATE = 100
#: Rounding changes a log-likelihood by far less than this, and another value by far more.
_SAME_LIKELIHOOD = 1e-3
#: A value with a shorter return period is passed in all but one block of a million.
_CERTAIN = 1 + 1e-6


class StandardEvent(NamedTuple):
    """An event in each series of a chunk, in standard units.

    `y` is its size. `climates`, (1 or 2, series), holds the covariate of its own climate and of any
    counterfactual one. `is_scaled` says whether the covariate multiplies the values.
    """

    y: Array
    climates: Array
    is_scaled: bool

    def take(self, series: Array) -> "StandardEvent":
        return StandardEvent(self.y[series], self.climates[:, series], self.is_scaled)

    @property
    def direction(self) -> Array:
        """1 where a positive slope makes the event likelier in its own climate, else -1 or 0."""
        warming = np.sign(self.climates[0] - self.climates[1])
        return warming * np.sign(self.y) if self.is_scaled else warming

    def chances(self, layout: Layout, coef: Array) -> Array:
        """Return the event's probability in each climate, (climates, series, points).

        `coef`, (series, points, p), holds several vectors of coefficients for each series.
        """
        y, own = self.y[:, None], [coef[..., place] for place in layout.intercepts.values()]
        slope = 0.0 if layout.slope_place is None else coef[..., layout.slope_place]
        effect = slope * self.climates[..., None]
        without_effect = y * np.exp(-effect) if self.is_scaled else y - effect
        return layout.family.sf(without_effect, layout.family.natural(own))

    def log_ratio(self, layout: Layout, coef: Array) -> Array:
        """Return the log probability ratio at each of `coef`, as in `chances`.

        If the event is impossible in both climates, it is its limit as the event rises to the
        higher of their bounds, as in `ratio_columns`.
        """
        (here, there), effect = self.chances(layout, coef), coef[..., layout.slope_place]
        limit = np.copysign(np.inf, self.direction[:, None] * effect)
        return np.where(here + there == 0, limit, np.log(here) - np.log(there))

    def level_change(self, slope: Array) -> Array:
        """Return the event less the equally rare counterfactual one, at each slope (series, k)."""
        effect = slope * (self.climates[0] - self.climates[1])[:, None]
        return -self.y[:, None] * np.expm1(-effect) if self.is_scaled else effect


class EventLimits(NamedTuple):
    """The limits of an event's `periods`, (climates, series, 2), with the lower before the upper.

    Those of the `slope` and the `ratio` are (series, 2), and are not used for one climate.
    """

    periods: Array
    slope: Array | float = np.nan
    ratio: Array | float = np.nan


def event_fields(
    values: Array,
    covariate: Array | None,
    estimates: dict[str, Array],
    event: Array,
    climates: list[Array],
    settings: GridSettings,
) -> Array:
    """Return each quantity's estimate, lower limit and upper limit, (*cells, quantities, 3).

    `values` and any `covariate` are those that were fitted, with time last. `estimates` holds the
    fit's `ESTIMATES`. Those, the `event` and the one or two `climates` broadcast against the cells,
    and may add axes to them.
    """
    if np.isinf(event).any():
        raise ValueError("The event's values must be finite, or NaN where missing; got infinity.")
    cells = np.broadcast_shapes(values.shape[:-1], event.shape, *map(np.shape, climates))
    if cells != values.shape[:-1]:
        values = np.broadcast_to(as_floats(values, "values"), (*cells, values.shape[-1]))
    grid, n_quantities = Grid.of(values, covariate), len(QUANTITIES) if len(climates) > 1 else 1
    estimates = {name: grid.by_series(field) for name, field in estimates.items()}
    event, at = grid.by_series(event), np.array([grid.by_series(each) for each in climates])
    if len(at) > 1 and at.size and np.array_equal(*at):
        warn(
            "factual and counterfactual are the same, so the probability ratio is 1 whatever the "
            "data. That is no evidence of no change."
        )
    results = np.full((grid.n_series, n_quantities, 3), np.nan)

    def answer_chunk(part: slice) -> None:
        if (chunk := read_chunk(grid, part, settings)[1]) is not None:
            rows = chunk.rows
            with np.errstate(all="ignore"), muted():
                fitted = _restore(chunk, {k: v[rows] for k, v in estimates.items()}, settings)
                results[rows] = _answer(fitted, event[rows], at[:, rows], settings)

    list(map_threads(answer_chunk, grid.parts(), settings.n_jobs, settings.progress))
    _warn_of_results(results)
    return results.reshape(*cells, n_quantities, 3)


def name_fields(table: Any) -> dict[str, Any]:
    """Return the result of `event_fields`, an array or a DataArray, as fields under their names."""
    if table.shape[-2] == 1:
        return {name: table[..., 0, k] for k, name in enumerate(("estimate", "lower", "upper"))}
    return {
        name + suffix: table[..., j, k]
        for j, name in enumerate(QUANTITIES)
        for k, suffix in enumerate(("", "_lower", "_upper"))
    }


def _restore(chunk: Chunk, estimates: dict[str, Array], settings: GridSettings) -> FittedChunk:
    """Return the chunk with its earlier `estimates`, after checking that they are of its values."""
    standard = standardize(chunk, settings.layout(), settings)
    batch, coef = standard.batch, as_coefficients(estimates, standard, settings)
    evaluation = batch.evaluate(coef, np.arange(len(coef)))
    earlier = estimates["log_likelihood"] + batch.totals * np.log(standard.unit)
    is_fitted = np.isfinite(coef).all(axis=1)
    if (is_fitted & ~(np.abs(evaluation.value - earlier) < _SAME_LIKELIHOOD)).any():
        raise ValueError(
            "Limits need the values that fit_gev was given, but that array, its covariate or the "
            "grid's parameters have since been changed in place. Fit again."
        )
    naive = np.full(evaluation.information.shape, np.nan)
    naive[is_fitted] = invert(batch.layout.penalty().add(coef, evaluation).information[is_fitted])
    return FittedChunk(standard, coef, naive, settings.confidence)


def _answer(fitted: FittedChunk, values: Array, at: Array, settings: GridSettings) -> Array:
    """Return the result of `event_fields` for one chunk, (series, quantities, 3)."""
    standard, layout = fitted.standard, fitted.standard.batch.layout
    y = (settings.sign * values - standard.center) / standard.unit
    whole = StandardEvent(y, np.array([standard.climate(each) for each in at]), settings.is_scaled)
    answers = np.full((len(y), len(QUANTITIES) if len(at) > 1 else 1, 3), np.nan)
    known = np.flatnonzero(np.isfinite(fitted.coef.sum(axis=1) + y + whole.climates.sum(axis=0)))
    if not len(known):
        return answers
    event, coef = whole.take(known), fitted.coef[known]
    compiled = fitted.compiled(CENTRES, known, FITS_PER_CLIMATE * len(at))
    limits = _search(fitted, whole, known) if compiled is None else compiled.of_event(event)
    chances = event.chances(layout, coef[:, None])
    tables = list(_with_estimate(1 / chances, limits.periods))
    if len(at) > 1:
        ratio = _with_estimate(chances[0] / chances[1], np.asarray(limits.ratio))
        slopes = np.column_stack([coef[:, layout.slope_place], limits.slope])
        change = settings.sign * standard.unit[known, None] * event.level_change(slopes)
        is_falling = (settings.sign * event.direction < 0)[:, None]
        change = np.where(is_falling, change[:, [0, 2, 1]], change)
        # Without a difference between the climates there is no change, whatever the record.
        ratio[event.direction == 0], change[event.direction == 0] = 1.0, 0.0
        tables += [ratio, change]
    answers[known] = np.stack(tables, axis=1)
    return answers


def _with_estimate(estimate: Array, limits: Array) -> Array:
    """Return the estimates (..., 1) of a period or a ratio, followed by their limits (..., 2).

    As in `inverted_columns`, a limit whose logarithm is beyond `REACH` is infinite or 0, unless it
    is the nearer limit of a finite estimate. No tolerance may leave an estimate outside its limits.
    """
    far, (lower, upper) = np.exp(REACH), np.split(limits, 2, axis=-1)
    lower = np.where(
        lower > far, np.where(estimate < np.inf, far, np.inf), lower * (lower > 1 / far)
    )
    upper = np.where(upper < 1 / far, (estimate > 0) / far, np.where(upper > far, np.inf, upper))
    lower = np.where(lower > estimate, estimate, lower)
    upper = np.where(upper < estimate, estimate, upper)
    return np.concatenate([estimate, lower, upper], axis=-1)


def _search(fitted: FittedChunk, event: StandardEvent, series: Array) -> EventLimits:
    """Return the limits of the listed series, by the searches that an estimator uses."""
    laws, sites, y = fitted.laws(series, *event.climates), np.arange(len(series)), event.y[series]
    rows = np.arange(len(laws.group)).reshape(len(event.climates), -1)
    periods = period_columns(laws, rows.ravel(), np.tile(y, len(rows)))
    limits = np.stack([periods.lower, periods.upper], axis=-1).reshape(*rows.shape, 2)
    if len(rows) == 1:
        return EventLimits(limits)
    of_slope = np.eye(laws.layout.size)[np.full(len(sites), laws.layout.slope_place)]
    slope = laws.intervals(linear_quantities(sites, 0.0 * sites, of_slope, sites < 0)).limits()
    ratio, differs = np.ones((len(sites), 2)), event.direction[series] != 0
    if differs.any():
        found = ratio_columns(laws, rows[:, differs], y[differs])
        ratio[differs] = np.column_stack([found.lower, found.upper])
    return EventLimits(limits, np.column_stack([slope.lower, slope.upper]), ratio)


def _warn_of_results(results: Array) -> None:
    """Give one warning if the `results`, (series, quantities, 3), hold NaN or say nothing."""
    answered, notes = results[~np.isnan(results[:, 0, 0])], []
    if n_impossible := np.count_nonzero(np.isnan(answered[..., 0]).any(axis=1)):
        notes.append(
            f"In {n_impossible:,} of {len(answered):,} series the value lies beyond the fitted "
            "bound in both climates, so the probability ratio is 0 / 0 and its estimate is NaN. If "
            "the event happened, include it in the fit."
        )
    if n_lacking := np.count_nonzero(np.isnan(answered[..., 1:]).any(axis=(1, 2))):
        notes.append(
            f"In {n_lacking:,} of {len(answered):,} series a limit is NaN, as the likelihood has "
            "no regular maximum near it."
        )
    if len(answered) and (answered[:, 0, 0] < _CERTAIN).all():
        notes.append(
            "In every series the value is so mild that it is passed in every block. Check that it "
            "is in the units of the values that were fitted."
        )
    if notes:
        warn(" ".join(notes))
