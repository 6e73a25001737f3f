"""A batch of independent series, joined to the solver."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._compiled.switch import CLIMB, EVALUATE, VALUES, Loop, is_large, should_compile
from .._optimize.linalg import invert
from .._optimize.maximand import Evaluation, Penalty
from .._optimize.newton import Solution, maximize
from .._optimize.sharing import SharedProfile
from .._parallel import slices
from .._typing import Array
from .layout import Layout
from .likelihood import CHUNK_VALUES, Addresses, Likelihood, Panel
from .sandwich import Sandwich

if TYPE_CHECKING:
    from .compiled import Climbed, CompiledSeries

#: A variance inflation factor beyond which a coefficient is not identified.
_SINGULAR = 1e13
#: Standardised values have a log density near -1.5. A start whose log-likelihood is below
#: `-_POOR_PER_VALUE * n - _POOR_IN_ALL` is barely inside the support, where Newton's method crawls.
_POOR_PER_VALUE, _POOR_IN_ALL = 25.0, 1e3


class Batch:
    """Independent series with their likelihood, ready to be maximised.

    `panels` and `addresses` hold the rows, as `build_panels` returns them. `totals` holds the total
    weight of each series, and `exact_totals` the weight of its rows that add a density. An argument
    named `series` lists the numbers of some series, and goes with a row of coefficients for each.

    Large work goes to the compiled loops where it can. If the batch is one piece of a larger job,
    `whole_work` is the number of likelihood terms in that job.
    """

    def __init__(
        self,
        layout: Layout,
        panels: Sequence[Panel],
        addresses: Addresses | None,
        totals: Array,
        tol: float,
        exact_totals: Array | None = None,
        whole_work: float = 0,
    ) -> None:
        self.layout, self.totals, self.tol, self.whole_work = layout, totals, tol, whole_work
        self.exact_totals = totals if exact_totals is None else exact_totals
        self.likelihood = Likelihood(
            layout.contribution, layout.spans, layout.size, panels, addresses
        )

    def part(self, series: Array) -> "Batch":
        """Return a batch of the listed series. This batch must have only one panel."""
        (panel,), totals, exact = self.likelihood.panels, self.totals, self.exact_totals
        own = [panel.part(series)]
        return Batch(
            self.layout, own, None, totals[series], self.tol, exact[series], self.whole_work
        )

    def compiled_for(self, loop: Loop, n_series: int, passes: int = 1) -> "CompiledSeries | None":
        """Return the compiled form if `loop` is worth using on `n_series` series, or else None.

        `passes` is the work of the loop on one series, as a multiple of the work of fitting it.
        """
        panels = self.likelihood.panels
        # The panels are in order of length, so the middle one is typical. One long series is left
        # to NumPy's matrix products, which are as fast.
        n_terms = 0 if n_series == 1 else passes * n_series * panels[len(panels) // 2].length
        if not (is_large(max(n_terms, self.whole_work)) and self.layout.has_compiled_form):
            return None
        return self._compiled if should_compile(loop, n_terms, self.whole_work) else None

    @cached_property
    def _compiled(self) -> "CompiledSeries":
        from .compiled import CompiledSeries

        return CompiledSeries(self.layout, self.likelihood.panels, self.likelihood.addresses)

    def evaluate(self, coef: Array, series: Array) -> Evaluation:
        """Return each listed series' log-likelihood and derivatives, at its row of `coef`."""
        compiled = self.compiled_for(EVALUATE, len(series))
        return (self.likelihood if compiled is None else compiled.evaluate)(coef, series)

    def values(self, coef: Array, series: Array) -> Array:
        """Return the log-likelihoods (series, draws) at coefficients (series, draws, size)."""
        compiled = self.compiled_for(VALUES, coef.shape[0] * coef.shape[1])
        return (self.likelihood if compiled is None else compiled).values(coef, series)

    def climb(
        self,
        penalty: Penalty,
        start: Array,
        series: Array,
        fixed: Array | None,
        tol: float,
        with_covariances: bool = False,
    ) -> "Climbed | None":
        """Run the compiled search, which may leave some series unfinished; None if it is unused."""
        if (compiled := self.compiled_for(CLIMB, len(series))) is None:
            return None
        from .._compiled.climb import ClimbProblems

        problems = ClimbProblems(series, start, self.totals[series], self._least_start(series))
        return compiled.climb(penalty, problems, fixed, tol, with_covariances)

    def _least_start(self, series: Array) -> Array:
        """Return each series' log-likelihood below which a start is moved by `Layout.retreat`."""
        return -_POOR_PER_VALUE * self.totals[series] - _POOR_IN_ALL

    def solve(
        self,
        penalty: Penalty,
        start: Array,
        series: Array,
        fixed: Array | None = None,
        tol: float | None = None,
    ) -> Solution:
        """Maximise each listed series from its row of `start`, holding the `fixed` coefficients."""
        tol = self.tol if tol is None else tol
        if (climbed := self.climb(penalty, start, series, fixed, tol)) is None:
            return self._solve_any(penalty, start, series, fixed, tol)
        solution = climbed.solution
        if len(rest := np.flatnonzero(~solution.converged)):
            solution.put(rest, self._solve_any(penalty, start[rest], series[rest], fixed, tol))
        return solution

    def _solve_any(
        self, penalty: Penalty, start: Array, series: Array, fixed: Array | None, tol: float
    ) -> Solution:
        """Maximise by the general solver. A series that is not identified has not converged."""
        layout = self.layout

        def maximand(coef: Array, problems: Array) -> Evaluation:
            return self.evaluate(coef, series[problems])

        def retreat(coef: Array, value: Array, problems: Array) -> Array | None:
            good = value > self._least_start(series[problems])
            if np.count_nonzero(good) == len(good):
                return None
            return layout.retreat(coef, ~good, fixed)

        fit = maximize(maximand, penalty, start, layout.model.max_iter, tol, fixed, retreat)
        if any(layout.model.terms) and (tol <= self.tol or penalty.quadratic is None):
            # A covariate that is constant in a series can pass as identified, through rounding.
            # The check costs an inverse, and a rough fit on the way to a smoothing goes without.
            inverse = invert(fit.information, fit.pinned)
            with np.errstate(all="ignore"):
                inflation = np.einsum("bii,bii->bi", inverse, fit.information)
            fit.converged &= inflation.max(axis=1) < _SINGULAR
        return fit

    def profile(
        self, penalty: Penalty, shared: Array, series: Array, owner: Array, start: Array
    ) -> SharedProfile:
        """Return the profile log-likelihood of the `shared` coefficients, for several problems.

        The series `series[k]` belongs to the problem `owner[k]`, and starts from `start[k]`.
        """

        def solve(coef: Array, members: Array) -> Solution:
            return self.solve(penalty, coef, members, shared)

        return SharedProfile(solve, penalty, shared, series, owner, start)

    def covariances(self, penalty: Penalty, coef: Array) -> tuple[Array, Array, Array]:
        """Return each series' log-likelihood, H^-1 and sandwich, at its maximum in `coef`.

        The batch must have only one panel. In the sandwich each row is its own block.
        """
        (panel,), (count, size) = self.likelihood.panels, coef.shape
        value, (naive, robust) = np.empty(count), np.empty((2, count, size, size))
        for part in slices(count, CHUNK_VALUES // panel.length):
            rows = panel.part(part)
            evaluation, scores = self.likelihood.with_row_scores(rows, coef[part])
            value[part] = evaluation.value
            if penalty.adds_a_term:
                # As in `RowObjective.sandwich`, each row gets its share of the penalty's gradient.
                scores -= (evaluation.gradient / self.totals[part, None])[:, :, None]
                penalty.add(coef[part], evaluation)
            weight = None if rows.weight is None else rows.weight[:, None]
            sandwich = Sandwich(evaluation.information, scores, weight, site=None)
            naive[part], robust[part] = sandwich.naive, sandwich.by_site(None).covariance
        return value, naive, robust
