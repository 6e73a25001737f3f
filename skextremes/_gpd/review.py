"""The whole review of a fit to peaks."""

from functools import partial

from .._base.review import margin_of, review_terms, surface
from .._base.trials import Training
from .._model.objective import MarginalObjective
from .._review.doubt import Doubt
from .._review.margin import Margin, review_margin
from .._review.stations import review_stations
from .._terms.random import RandomTerm
from .doubts import (
    Grouping,
    review_groups,
    review_numbered_sites,
    review_rate,
    review_threshold,
    review_trend_in_rate,
)
from .fit import PeaksFit
from .remedies import own_parameters


def review_peaks(
    fit: PeaksFit, objective: MarginalObjective, grouping: Grouping | None, training: Training
) -> list[Doubt]:
    """Of all the peaks together, then of each group's, and then of their rate."""
    margin = margin_of(fit, objective)
    doubts = review_margin(margin, own_review=partial(review_threshold, fit.threshold))
    doubts += review_terms(fit, margin, training)
    if grouping is not None:
        of_all = {doubt.kind for doubt in doubts}
        doubts += [
            d for d in _review_apart(fit, margin, grouping, training) if d.kind not in of_all
        ]
    if fit.rates is not None:
        if fit.rates.by_site is not None and grouping is not None:
            doubts += review_numbered_sites(fit, grouping, training)
        doubts += review_rate(fit.model.terms, fit.rates.columns) or review_trend_in_rate(
            fit, training
        )
    return doubts


def _review_apart(
    fit: PeaksFit, margin: Margin, grouping: Grouping, training: Training
) -> list[Doubt]:
    """Each group alone and, if none stands out, whether they differ on the whole."""
    doubts = review_groups(fit.threshold, margin, grouping)
    of_scale, _ = fit.model.terms
    own = [term for term in of_scale if term.columns[0] == grouping.position]
    is_random = any(isinstance(term, RandomTerm) for term in own)
    changes = [] if is_random else own_parameters(fit, training, grouping.position)
    has_own_scale = is_random or sum(term.size for term in own) == len(grouping.labels) - 1
    if not (doubts or has_own_scale) and fit.converged:
        # Sites that n_years names are stations; other groups may be anything.
        is_of_sites = fit.rates is not None and fit.rates.by_site is not None
        columns = None if is_of_sites else [grouping.position]
        doubts = review_stations(margin, grouping.code, surface(fit, margin, training), columns)
    for doubt in doubts:
        doubt.changes = changes
    return doubts
