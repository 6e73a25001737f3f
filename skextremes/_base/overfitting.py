"""The doubt about a fit that has too many covariates for its rows.

Slopes that follow the noise explain away the largest values, so that the fitted tail is too light,
and they scatter the levels of new rows. Both make rare levels too easy to pass. The fit matches its
own rows all the better, so no check of the residuals can show this, and only counting does.
"""

from typing import NamedTuple

import numpy as np

from .._model.objective import RowObjective
from .._model.ridge import design_effect_of_slopes
from .._review.doubt import Change, Doubt, DoubtKind
from .model_fit import ModelFit
from .trials import Training

#: The known values that a slope needs, by its predictor: for maxima, and for peaks, whose scale is
#: far less well measured. With fewer, the median fit's 1-in-1,000 level is about twice off in
#: simulations. A slope of any other predictor, such as the shape, needs `_NEEDED_OF_OTHERS`.
_NEEDED, _NEEDED_OF_PEAKS = {"location": 12, "scale": 15, "scaling": 15}, {"location": 12}
_NEEDED_OF_OTHERS = 40
#: With fewer slopes, a short record's levels are uncertain mainly through its shape.
_FEWEST_SLOPES = 8
#: With `alpha="auto"`, the values that each effective degree of freedom needs, of the location and
#: of any other predictor. With fewer, the correction of the shape's bias fails in simulations.
_NEEDED_IF_INTEGRATED, _OTHERS_IF_INTEGRATED = {"location": 6}, 4


class _Slopes(NamedTuple):
    """How many slopes a fit has, their degrees of freedom, and the known values that they need."""

    size: int
    freedom: float
    needed: float


def _count_slopes(fit: ModelFit, has_ridge: bool) -> _Slopes:
    """Count the slopes of the straight terms.

    The straight part of a smooth counts only if there is no ridge. Under one, its degrees of
    freedom are not known apart from those of the curve.
    """
    by_predictor = _NEEDED if fit.scheme.threshold is None else _NEEDED_OF_PEAKS
    usual = _NEEDED_OF_OTHERS
    if fit.model.fits_ridge:
        by_predictor, usual = _NEEDED_IF_INTEGRATED, _OTHERS_IF_INTEGRATED
    freedom, names = fit.freedom_by_effect(), fit.layout.contribution.names
    count, spent, needed = 0, 0.0, 0.0
    placed = list(fit.layout.placed_terms())
    smooths = {each.effect for each in placed if each.term.is_shrunk}
    for effect, predictor, term, _ in placed:
        if not (term.is_shrunk or (has_ridge and effect in smooths)):
            own = float(np.fmin(term.size, freedom[effect]))  # NaN if there is no maximum
            count, spent = count + term.size, spent + own
            needed += own * by_predictor.get(names[predictor], usual)
    return _Slopes(count, spent, needed)


def review_overfitting(fit: ModelFit, training: Training) -> list[Doubt]:
    """Return a doubt if the straight terms of one record spend too many degrees of freedom."""
    if fit.data.site is not None or (fit.model.fits_ridge and fit.layout.shape_place is None):
        return []
    slopes = _count_slopes(fit, bool(training.settings.get("alpha")))
    if slopes.freedom < _FEWEST_SLOPES:
        return []
    n_values = worth = fit.data.known_totals().sum()
    if fit.estimate.related:
        rows = RowObjective(fit.model, fit.data)
        worth = n_values / design_effect_of_slopes(rows, fit.estimate.coef, fit.freedom_by_effect())
    if worth >= slopes.needed:
        return []
    shrunk = ""
    if slopes.size - slopes.freedom >= 1:
        shrunk = f", which the ridge shrinks only to the worth of {slopes.freedom:.0f},"
    values = "rows" if fit.scheme.threshold is None else "rows that pass the threshold"
    if n_values >= slopes.needed:
        values += f", which their blocks make worth about {worth:,.0f} independent ones"
    cause = (
        f"there are too many covariates for the data: {slopes.size} slopes{shrunk} rest on "
        f"{n_values:,.0f} {values}. They follow the noise, so rare levels may be passed several "
        "times too often or too seldom, and their intervals may miss"
    )
    if fit.model.fits_ridge or "alpha" not in training.settings:
        return [Doubt(DoubtKind.OVERFITTING, cause, "Use fewer columns, or merge rare labels.")]
    auto = Change({"alpha": "auto"})
    return [Doubt(DoubtKind.OVERFITTING, cause, changes=[auto], assured=auto)]
