"""A batch of independent series, joined to the solver."""

from collections.abc import Sequence

import numpy as np

from .._optimize.evaluation import Evaluation
from .._optimize.linalg import invert
from .._optimize.newton import Solution, maximize
from .._optimize.penalty import Penalty
from .._optimize.sharing import SharedProfile
from .._parallel import slices
from .._typing import Array
from .layout import Layout
from .likelihood import CELLS, Likelihood
from .panels import Addresses, Panel
from .sandwich import Sandwich

#: A variance inflation factor beyond which a coefficient is not identified.
_SINGULAR = 1e13
#: Standardised values have a log density near -1.5. A start that is worse than the first figure for
#: each value, and by the second in all, lies just inside the support, where Newton's method crawls.
_POOR_PER_VALUE, _POOR_IN_ALL = 25.0, 1e3


class Batch:
    """Independent series with their likelihood, ready to be maximised.

    `totals` holds the total weight of each series, and `exact_totals` that of its exact values.
    """

    def __init__(
        self,
        layout: Layout,
        panels: Sequence[Panel],
        addresses: Addresses | None,
        totals: Array,
        tol: float,
        exact_totals: Array | None = None,
    ) -> None:
        self.layout, self.totals, self.tol = layout, totals, tol
        self.exact_totals = totals if exact_totals is None else exact_totals
        self.likelihood = Likelihood(
            layout.contribution, layout.spans, layout.size, panels, addresses
        )

    def solve(
        self,
        penalty: Penalty,
        start: Array,
        series: Array,
        fixed: Array | None = None,
        tol: float | None = None,
    ) -> Solution:
        """Maximise the listed series from a row of `start` each, holding what is `fixed`."""
        layout, tol = self.layout, self.tol if tol is None else tol

        def maximand(coef: Array, problems: Array) -> Evaluation:
            return self.likelihood(coef, series[problems])

        def retreat(coef: Array, value: Array, problems: Array) -> Array | None:
            good = value > -_POOR_PER_VALUE * self.totals[series[problems]] - _POOR_IN_ALL
            if np.count_nonzero(good) == len(good):
                return None
            return layout.retreat(coef, ~good, fixed)

        fit = maximize(maximand, penalty, start, layout.model.max_iter, tol, fixed, retreat)
        if any(layout.model.terms):
            # A covariate that is constant within a series can leave a matrix definite by rounding.
            inverse = invert(fit.information, fit.pinned)
            with np.errstate(all="ignore"):
                inflation = np.einsum("bii,bii->bi", inverse, fit.information)
            fit.converged &= inflation.max(axis=1) < _SINGULAR
        return fit

    def profile(
        self, penalty: Penalty, shared: Array, series: Array, owner: Array, start: Array
    ) -> SharedProfile:
        """For each problem in `owner`, the sum of its series' maxima given what they share."""

        def solve(coef: Array, members: Array) -> Solution:
            return self.solve(penalty, coef, members, shared)

        return SharedProfile(solve, penalty, shared, series, owner, start)

    def covariances(self, penalty: Penalty, coef: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood, H^-1 and sandwich of each series, where one panel holds them all."""
        (panel,), (count, size) = self.likelihood.panels, coef.shape
        value, (naive, robust) = np.empty(count), np.empty((2, count, size, size))
        for part in slices(count, CELLS // panel.length):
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
