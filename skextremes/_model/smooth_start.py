"""Where the search for a model with splines or random effects starts."""

from dataclasses import replace

import numpy as np

from .._terms.random import RandomTerm
from .._terms.term import Term, design_matrix
from .._typing import Array
from .layout import Layout
from .places import Places, random_slots, with_terms
from .rows import RowObjective
from .search import search, starts


def straight_start(objective: RowObjective, places: Places) -> Array:
    """The whole vector of a fit without the splines, and with rough effects as covariates.

    If that fit has no maximum, it is a plain start, with any shape at 0.
    """
    layout = Layout(with_terms(objective.layout, _rough_effects(objective)))
    kept = np.ones(layout.size, dtype=bool)
    terms: list[list[Term]] = [[] for _ in layout.spans]
    for _, predictor, term, span in layout.placed_terms():
        kept[span] = term.standard.any() if isinstance(term, RandomTerm) else not term.is_shrunk
        terms[predictor] += [term] if kept[span.start] else []
    model = replace(layout.model, terms=terms, quadratic=None)
    if model.scaled and not terms[-1]:
        model = replace(model, terms=terms[:-1], scaled=False)

    straight, coef = RowObjective(model, objective.data), np.zeros(layout.size)
    solution, interior = search(straight.batch, straight.penalty)
    if interior[0]:
        coef[kept] = solution.coef[0]
    else:
        coef[kept] = starts(straight.batch, np.arange(1), shape=0.0)[0]
    return places.whole(layout, coef)[None]


def _rough_effects(objective: RowObjective) -> dict[int, Term]:
    """Those of the scaling, or else of the first predictor: the levels' mean residuals.

    A mean counts one more residual of zero, so that a level of one row does not fit it exactly.
    """
    layout, columns = objective.layout, objective.data.columns
    predictor = len(layout.spans) - 1 if layout.model.scaled else 0
    slots = [slot for slot in random_slots(layout) if slot.predictor == predictor]
    if not slots:
        return {}
    y, weight = objective.y, objective.data.weights()
    if layout.model.censored:
        # The values that a search starts from depend on the order of the rows, and these do not.
        y = (objective.data.y - layout.model.center) / layout.model.unit
    else:
        (y,), _ = layout.contribution.typical_values(y[None], None)
    if layout.model.scaled or layout.family.sign:
        y, weight = np.log(np.where(y == 0, 1.0, np.abs(y))), weight * (y != 0)
    X = design_matrix([t for t in layout.model.terms[predictor] if not t.is_shrunk], columns)
    X = np.ones((1, len(y))) if X is None else X
    residuals = y - np.linalg.lstsq((X * weight) @ X.T, X @ (weight * y), rcond=None)[0] @ X
    # A residual that is only rounding, as of one threshold for all, says nothing.
    residuals[np.isclose(y - residuals, y)] = 0.0

    rough: dict[int, Term] = {}
    for place, _, term in slots:
        codes, count = term.codes(columns), len(term.levels)
        totals = np.bincount(codes, weight * residuals, count)
        effects = totals / (np.bincount(codes, weight, count) + 1)
        residuals -= effects[codes]
        rough[place] = term.with_effects(effects)
    return rough
