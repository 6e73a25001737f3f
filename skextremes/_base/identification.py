"""The doubts about terms that the data do not determine, and the changes that would mend them."""

import numpy as np
import pandas as pd

from .._checks import listing
from .._model.objective import RowObjective
from .._model.sandwich import lone_directions
from .._review.convergence import collapsed_rows, scale_effects
from .._review.doubt import Change, Doubt, DoubtKind, SomeRows
from .._review.undetermined import Undetermined, find_undetermined
from .._terms.specs import Random
from .._terms.term import Term
from .._typing import Array
from .advice import replacing
from .model_fit import ModelFit
from .overfitting import review_overfitting
from .trends import years_of
from .trials import Training

#: With fewer labels than this, a random term says little of their variance.
_FEWEST_RANDOM = 5
#: A coefficient takes part in a direction if its component is over this share of the largest one.
_NEGLIGIBLE = 1e-6


def review_identification(
    fit: ModelFit, designs: list[Array | None], training: Training
) -> list[Doubt]:
    """Return the doubts about terms that the data determine poorly or not at all.

    Every fit is checked for too many covariates. One that converged is also checked for an effect
    that rests on one block, and for a scale that has collapsed. Any other fit is checked for a term
    that left its likelihood without a maximum. `designs` holds each predictor's design matrix for
    the training rows.
    """
    if not any(fit.model.terms):
        return []
    doubts = review_overfitting(fit, training)
    if fit.converged:
        lone = _review_lone_blocks(fit, training) if fit.estimate.related else []
        return doubts + lone + _review_collapse(fit, designs)
    found = find_undetermined(RowObjective(fit.model, fit.data), fit.estimate.coef)
    return doubts + ([] if found is None else [_undetermined(fit, training, found)])


def _undetermined(fit: ModelFit, training: Training, found: Undetermined) -> Doubt:
    """Return the doubt about an undetermined term, whose remedy is usually to drop the term."""
    effect, _, term, _ = found.placed
    name, wanted = fit.schema.name(term.columns[-1]), "value that is not censored"
    if fit.scheme.rows_per_year is not None:
        wanted = "peak"
    why = f"it does not vary, apart from the other covariates, among the rows that hold a {wanted}"
    without = replacing(fit, training, term.columns[:1])
    doubt = Doubt(DoubtKind.UNDETERMINED, "", changes=[without], assured=without)
    if term.is_categorical and len(found.empty):
        why = f"where {name!r} is {listing(term.labels[found.empty])} there is no {wanted}"
        doubt.changes = [*_for_empty_labels(fit, training, term, found.empty), without]
        doubt.assured = doubt.changes[0]
    doubt.cause = (
        f"the data do not determine the term {effect!r}, so the likelihood has no maximum and its "
        f"estimates should not be used: {why}"
    )
    return doubt


def _for_empty_labels(fit: ModelFit, training: Training, term: Term, empty: Array) -> list[Change]:
    """Return the change, if one can be written, that mends labels with no known value.

    `empty` holds the codes of those labels of the categorical `term`. Their rows are left out. But
    a point process needs every row to count its time, so there a ridge is to determine the effect.
    """
    if fit.scheme.rows_per_year is not None:
        return [Change({"alpha": "auto"})]
    if not isinstance(training.X, pd.DataFrame):
        return []
    label = fit.schema.label(term.columns[0])
    column, labels = training.X.iloc[:, term.columns[0]], term.labels[empty]
    is_empty = column.isin(list(labels))
    rows = SomeRows(f"X[{label!r}].isin([{listing(labels, len(labels))}])", is_empty.to_numpy())
    return [Change(without_rows=rows)]


def _review_collapse(fit: ModelFit, designs: list[Array | None]) -> list[Doubt]:
    """Return a doubt if the scale has shrunk around one value, as `collapsed_rows` judges."""
    if not len(rows := collapsed_rows(fit.layout, fit.data, designs, fit.estimate)):
        return []
    cause = (
        f"the fit closes in on the value {fit.data.y[rows[0]]:.7g}, with a scale far below the "
        f"usual one. The other rows do not determine {listing(scale_effects(fit.layout))} "
        "near that row, so its levels and their intervals are falsely certain"
    )
    constant = Change({"scale": None})
    return [Doubt(DoubtKind.COLLAPSE, cause, changes=[constant], assured=constant)]


def _review_lone_blocks(fit: ModelFit, training: Training) -> list[Doubt]:
    """Return a doubt if some effect rests on the rows of a single block.

    The sandwich covariance then has no replicate from which to learn that effect's error.
    """
    moves = np.abs(lone_directions(fit.layout, fit.data))
    if not moves.size or fit.schema.block is None:
        return []
    takes_part = (moves > _NEGLIGIBLE * moves.max(axis=0)).any(axis=1)
    involved = [placed for placed in fit.layout.placed_terms() if takes_part[placed.span].any()]
    term, block = involved[0].term, fit.schema.name(fit.schema.block)
    cause = (
        f"some effect of {listing(dict.fromkeys(placed.effect for placed in involved))} rests on "
        f"the rows of a single {block!r}. No other block shows how much such rows depend on each "
        "other, so its intervals may be far too narrow"
    )
    changes = []
    years = years_of(fit.schema, training)
    if years is not None and years.position not in (None, fit.schema.block):
        changes.append(Change({"block": fit.schema.label(years.position or 0)}))
    positions = [placed.term.columns[0] for placed in involved]
    by = []
    if term.is_categorical and len(term.labels) >= _FEWEST_RANDOM:
        by = [] if "penalty" in training.settings else [Random(fit.schema.label(positions[0]))]
    assured = replacing(fit, training, positions, by)
    return [Doubt(DoubtKind.LONE_BLOCK, cause, changes=[*changes, assured], assured=assured)]
