"""Fitting a model whose terms have roughness penalties, and what that adds to its errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._optimize.newton import Solution
from .._saving.plain import saved_as
from .._terms.marginal_likelihood import QuadraticLikelihood
from .._terms.smoothing import Penalties, SmoothingSearch, residual_share
from .._typing import Array
from .layout import Layout
from .model import Estimate
from .rows import RowObjective
from .search import search, starts


@saved_as("smoothing")
@dataclass(frozen=True, eq=False)
class Smoothing:
    """What a fit with smooths keeps of them. Each dict is keyed by the name of an effect."""

    #: The multiplier of each of an effect's penalties.
    multipliers: dict[str, Array]
    #: The effective degrees of freedom of every effect, the intercepts too.
    freedom: dict[str, float]
    #: Whether the multipliers were estimated.
    automatic: bool

    def freedom_of(self, parameter: str) -> float:
        return sum(df for name, df in self.freedom.items() if name.startswith(f"{parameter}:"))


class SmoothMaximum(NamedTuple):
    #: With the chosen penalty in its model.
    objective: RowObjective
    solution: Solution
    smoothing: Smoothing
    settled: bool


def _n_known(objective: RowObjective) -> float:
    return float(objective.data.known_totals().sum())


class _SmoothableRows:
    """A `RowObjective` of one site, as a `Smoothable`."""

    def __init__(self, objective: RowObjective) -> None:
        self.objective = objective
        self.n_rows, self.location = _n_known(objective), objective.layout.spans[0]

    def solve(self, shrinkage: Array, start: Array, tol: float | None) -> Solution:
        penalty = replace(self.objective.penalty, quadratic=np.diag(shrinkage))
        return self.objective.batch.solve(penalty, start, np.arange(1), tol=tol)

    def is_interior(self, fit: Solution) -> bool:
        return bool(fit.interior(self.objective.penalty)[0])

    def expected_information(self, coef: Array) -> Array:
        return self.objective.expected_information(coef)


def fit_smooth(objective: RowObjective, multiplier: float | None) -> SmoothMaximum:
    """Maximise with this multiplier on every penalty, or with the best if it is None."""
    layout, automatic = objective.layout, multiplier is None
    penalized = [placed for placed in layout.placed_terms() if placed.term.penalties()]
    if not penalized:
        solution, _ = search(objective.batch, objective.penalty)
        smoothing = Smoothing({}, _by_effect(layout, np.ones(layout.size)), automatic)
        return SmoothMaximum(objective, solution, smoothing, settled=True)
    penalties = _penalties(layout)
    start = _straight_start(objective, penalized=penalties.diagonals.sum(axis=0) > 0)
    likelihood = _SmoothableRows(objective)
    best, freedom = SmoothingSearch(likelihood, penalties, start, multiplier).run()
    ends = np.cumsum([len(placed.term.penalties()) for placed in penalized])
    parts = zip(penalized, np.split(np.exp(best.rho), ends[:-1]), strict=True)
    multipliers = {placed.effect: part for placed, part in parts}
    smoothing = Smoothing(multipliers, _by_effect(layout, freedom), automatic)
    shrunk = objective.with_quadratic(np.diag(penalties.total(best.rho)))
    return SmoothMaximum(shrunk, best.fit, smoothing, best.settled)


def _penalties(layout: Layout) -> Penalties:
    diagonals, targets = [], []
    for placed in layout.placed_terms():
        for roughness in placed.term.penalties():
            diagonals.append(np.zeros(layout.size))
            diagonals[-1][placed.span] = roughness.diagonal
            targets.append(roughness.target)
    return Penalties(np.array(diagonals), np.array(targets))


def _straight_start(objective: RowObjective, penalized: Array) -> Array:
    """The fit of the unpenalised terms alone; or if that has no maximum, a start with shape 0."""
    terms = [[term for term in own if not term.penalties()] for own in objective.model.terms]
    straight = RowObjective(replace(objective.model, terms=terms), objective.data)
    solution, interior = search(straight.batch, straight.penalty)
    start = np.zeros((1, objective.layout.size))
    if interior[0] or "shape" not in straight.layout.intercepts:
        start[:, ~penalized] = solution.coef
    else:
        start[:, ~penalized] = starts(straight.batch, np.arange(1), shape=0.0)
    return start


def _by_effect(layout: Layout, by_coefficient: Array) -> dict[str, float]:
    """Degrees of freedom, with each parameter's intercept and then its effects."""
    freedom: dict[str, float] = {}
    for k, parameter in enumerate(layout.family.parameters):
        freedom[f"{parameter}:intercept"] = 1.0
        for placed in layout.placed_terms():
            if placed.predictor == k:
                own = float(by_coefficient[placed.span].sum())
                freedom[placed.effect] = freedom.get(placed.effect, 0.0) + own
    return freedom


def allow_for_smoothing(
    objective: RowObjective, estimate: Estimate, smoothing: Smoothing
) -> Estimate:
    """Covariances for intervals, which allow for smoothing bias, its estimation and the rows used.

    With V the naive covariance and S the penalty, the bias has the mean square V S V, which V
    already includes (Wahba 1983; Marra and Wood 2012). Our own adjustments are U, the
    `QuadraticLikelihood.uncertainty` of estimated multipliers, and c, the `residual_share`:

        naive = (V + U) / c        sandwich = (sandwich + V S V + U) / c.
    """
    V, S = estimate.naive, objective.model.quadratic
    assert S is not None
    share = residual_share(smoothing.freedom_of("location"), _n_known(objective))
    U = np.zeros(S.shape)
    if smoothing.automatic and not np.isnan(V).all():
        diagonals, targets = _penalties(objective.layout)
        _, (gradient,), (information,) = objective.evaluate(estimate.coef)
        quadratic = QuadraticLikelihood.about(estimate.coef[0], gradient, information, diagonals)
        rho = np.log(np.concatenate(list(smoothing.multipliers.values())))
        U = replace(quadratic, share=share).uncertainty(rho, free=np.isnan(targets))
    added = V @ S @ V + U
    return replace(
        estimate,
        naive=(V + U) / share,
        sandwich=(estimate.sandwich + added) / share,
        rowwise=None if estimate.rowwise is None else (estimate.rowwise + added) / share,
    )
