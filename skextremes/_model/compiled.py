"""The link between a `Batch` of GEV series and the compiled loops. Importing this imports Numba."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._compiled import likelihoods
from .._compiled.abreast import ROUGH_STEPS, climb_abreast, make_lanes
from .._compiled.centres import follow_centres
from .._compiled.climb import ClimbProblems, Summits, climb
from .._compiled.goals import Goals, Maxima
from .._compiled.limits import find_limits
from .._compiled.rules import PRIORS, Rules
from .._compiled.series import Form, Rectangle, make_room
from .._compiled.small_matrices import (
    ABSENT,
    ZERO,
    ZEROS,
    Matrix,
    Places,
    Vector,
    read,
    read_matrix,
)
from .._optimize.maximand import Evaluation, Penalty
from .._optimize.newton import Solution
from .._typing import Array
from .layout import Layout
from .likelihood import Addresses, Panel


class Climbed(NamedTuple):
    """The result of the compiled search, with a row for each problem.

    A problem that has not `converged` is unfinished, and the rest of its row means nothing. The two
    covariances have no rows unless they were asked for.
    """

    solution: Solution
    naive: Array
    sandwich: Array


class CompiledSeries:
    """The panels of a batch, with methods that run the compiled loops on their series.

    The layout must be one that `has_compiled_form`. Threads may share an instance, since each call
    allocates its own work space.
    """

    def __init__(
        self, layout: Layout, panels: Sequence[Panel], addresses: Addresses | None
    ) -> None:
        self.layout, self.addresses, self.form = layout, addresses, _form_of(layout)
        self.panels = [_as_rectangle(panel, self.form) for panel in panels]

    def _by_panel(self, series: Array) -> Iterator[tuple[Rectangle, Array | slice, Array]]:
        """Yield each panel, the positions in `series` of its members, and their rows in it."""
        if self.addresses is None:
            yield self.panels[0], slice(None), _plain(series, np.intp)
            return
        for number, panel in enumerate(self.panels):
            members = np.flatnonzero(self.addresses.panel[series] == number)
            yield panel, members, self.addresses.place[series[members]]

    def evaluate(self, coef: Array, series: Array) -> Evaluation:
        """Return each listed series' log-likelihood and derivatives, at its row of `coef`."""
        totals = _empty_evaluation(*coef.shape)
        for panel, members, places in self._by_panel(series):
            part = Evaluation(*(total[members] for total in totals))
            room = make_room(panel, np.float64)
            likelihoods.evaluate(panel, room, places, _plain(coef[members]), part)
            _put(totals, members, part)
        return totals

    def values(self, coef: Array, series: Array) -> Array:
        """Return each listed series' log-likelihood at many coefficients, (series, draws).

        `coef` is (series, draws, coefficients). The result is NaN where the shape is out of bounds.
        """
        values = np.empty(coef.shape[:2])
        for panel, members, places in self._by_panel(series):
            part, room = values[members], make_room(panel, np.float64)
            likelihoods.values(panel, room, places, _plain(coef[members]), part)
            _put([values], members, [part])
        if self.layout.shape_place is None:
            return values
        lower, upper = self.layout.family.shapes.bounded
        shape = coef[..., self.layout.shape_place]
        return np.where((lower < shape) & (shape < upper), values, np.nan)

    def climb(
        self,
        penalty: Penalty,
        problems: ClimbProblems,
        fixed: Array | None,
        tol: float,
        with_covariances: bool = False,
    ) -> Climbed:
        """Maximise each problem's penalised log-likelihood by the compiled Newton search.

        Here `problems.place` holds the numbers of the series in the batch, and not their rows in a
        panel. `fixed` and `tol` are as in `maximize`.
        """
        (count, size), rules = problems.start.shape, self._rules(penalty, fixed)
        naive, sandwich = np.empty((2, count * with_covariances, size, size))
        n_iter, coef = np.zeros(count, dtype=np.intp), np.empty((count, size))
        summits = Summits(n_iter, coef, *_empty_evaluation(count, size), naive, sandwich)
        is_plain = self.form.places == (0, ABSENT, 1, 2) and not penalty.adds_a_term
        goes_abreast = is_plain and fixed is None and self.layout.model.max_iter > ROUGH_STEPS
        for panel, members, places in self._by_panel(problems.place):
            own = ClimbProblems(places, *(_plain(values[members]) for values in problems[1:]))
            part = Summits(*(values[members] if len(values) else values for values in summits))
            if goes_abreast:
                lanes = make_lanes(panel, np.float32), make_lanes(panel, np.float64)
                climb_abreast(panel, *lanes, own, rules, float(tol), part)
            rough = make_room(panel, np.float32)
            precise = make_room(panel, np.float64, with_covariances)
            climb(panel, rough, precise, own, rules, self.layout.model.max_iter, float(tol), part)
            _put(summits, members, part)
        pinned = np.zeros(coef.shape, dtype=bool) if fixed is None else np.tile(fixed, (count, 1))
        if rules.kink:
            pinned[:, penalty.prior_index] |= coef[:, penalty.prior_index] == 0
        solution = Solution(
            coef=coef,
            value=summits.value,
            gradient=summits.gradient,
            information=summits.information,
            pinned=pinned,
            converged=n_iter > 0,
            n_iter=n_iter,
            exhausted=np.zeros(count, dtype=bool),
        )
        return Climbed(solution, naive, sandwich)

    def limits(
        self,
        maxima: Maxima,
        goals: Goals,
        points: Array,
        cutoff: float,
        *,
        quick: Array,
        sure: bool,
    ) -> Array:
        """Return the profile limit of each of the `goals`, (series, goals), or NaN if not found.

        The batch must have only one panel. `points`, (series, goals, coefficients), holds the start
        of each search, and is overwritten with the coefficients at its limit. `cutoff` is the
        square root of the deviance at a limit. The quick search takes the series marked in `quick`,
        and if `sure` the method of centres then seeks all the limits that remain.
        """
        (panel,), limits = self.panels, np.full(points.shape[:2], np.nan)
        maxima = Maxima(_plain(maxima.place, np.intp), *map(_plain, maxima[1:]))
        goals = Goals(*(_plain(np.broadcast_to(values, limits.shape)) for values in goals))
        rules = self._rules(self.layout.penalty(), None)
        task = maxima, rules, goals, cutoff**2 / 2, points, limits
        find_limits(panel, make_room(panel, np.float32), *task, _plain(quick, np.bool_))
        if sure:
            follow_centres(panel, make_room(panel, np.float64), *task)
        return limits

    def _rules(self, penalty: Penalty, fixed: Array | None) -> Rules:
        """Return the penalty and the `fixed` coefficients in the form that the loops take."""
        free, places = np.ones(self.layout.size) if fixed is None else ~fixed, self.form.places
        prior = None if penalty.prior is None else self.layout.model.prior
        name, first, second = prior or (None, 0.0, 0.0)
        kink = None if penalty.prior is None else penalty.prior.kink
        quadratic = ZEROS if penalty.quadratic is None else read_matrix(penalty.quadratic, places)
        # One more entry, which the place `ABSENT` selects, leaves a fixed shape without bounds.
        lower, upper = np.append(penalty.lower, -np.inf), np.append(penalty.upper, np.inf)
        longest = np.append(penalty.longest_step, np.inf)
        return Rules(
            free=_of_floats(read(free, places)),
            has_quadratic=penalty.quadratic is not None or penalty.tilt is not None,
            tilt=ZERO if penalty.tilt is None else _of_floats(read(penalty.tilt, places)),
            quadratic=Matrix(*map(_of_floats, quadratic)),
            prior=PRIORS.index(name),
            prior_params=(float(first), float(second)),
            kink=float(kink or 0.0),
            least_shape=float(lower[places.shape]),
            greatest_shape=float(upper[places.shape]),
            least_log_scale=float(lower[places.scale]),
            longest_shape_step=float(longest[places.shape]),
            longest_scale_step=float(longest[places.scale]),
        )


def _form_of(layout: Layout) -> Form:
    """Return the `Form` of a layout that `has_compiled_form`."""
    places = Places(*(layout.named_places.get(name, ABSENT) for name in Places._fields))
    return Form(places, float(layout.family.constants().get("shape", 0.0)), layout.model.scaled)


def _plain(values: Array, dtype: type = np.float64) -> Array:
    """Return a contiguous, writable array. Numba would compile a kernel anew for any other."""
    return np.require(values, dtype, ["C_CONTIGUOUS", "WRITEABLE"])


def _of_floats(vector: Vector) -> Vector:
    return Vector(*map(float, vector))


def _as_rectangle(panel: Panel, form: Form) -> Rectangle:
    none, design = np.empty((0, panel.length)), panel.designs[-1 if form.is_scaled else 0]
    weight = none if panel.weight is None else _plain(panel.weight)
    return Rectangle(
        _plain(panel.y), weight, none if design is None else _plain(design[:, -1]), form
    )


def _empty_evaluation(count: int, size: int) -> Evaluation:
    return Evaluation(np.empty(count), np.empty((count, size)), np.empty((count, size, size)))


def _put(wholes: Sequence[Array], members: Array | slice, parts: Sequence[Array]) -> None:
    """Write each of `parts` into the rows `members` of the matching array in `wholes`.

    If `members` is a slice, the parts are views and are in place already. Arrays without rows are
    skipped.
    """
    if not isinstance(members, slice):
        for whole, part in zip(wholes, parts, strict=True):
            if len(whole):
                whole[members] = part
