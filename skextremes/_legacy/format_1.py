"""Adds what a fit that was saved in format 1 lacks.

That is its doubts, a rate for each group of peaks, and a record of how its longitudes were written,
so that new rows name each meridian as the training rows did.
"""

from dataclasses import replace

import numpy as np

from .._base.fit import Fit, Space
from .._base.model_fit import ModelFit
from .._base.review import review_fit
from .._base.trials import Training
from .._copula.fit import CopulaFit
from .._copula.fitting import review_margins
from .._data.geometry import named_latitude_first
from .._data.table import unbroken_longitudes
from .._gpd.rates import categorical_factors, choose_grouping, count_in_one_record
from .._gpd.review import review_peaks
from .._maxstable.doubts import review_process
from .._maxstable.fit import as_process
from .._review.doubt import Doubt, DoubtKind
from .._warnings import muted
from .format_3 import State, with_scheme

#: Longitudes had a jump of 360 if removing jumps shrinks their range by over this many degrees.
_JUMP = 1.0


def complete(fit: Fit, state: State) -> tuple[Fit, tuple[str, ...]]:
    """Return the fit with what format 1 lacked, and its ``doubts_``. `state` is as it was saved."""
    of_rates: list[Doubt] = []
    if fit.scheme.threshold is not None and state["_period_unit"] == "years":
        fit, of_rates = _with_rates(fit.with_coefficients(), state["_rate"])
    # A saved fit holds the rows to review, but not the X that a trial of a remedy would need.
    with muted():
        doubts = _review(fit)
    if not fit.converged:
        doubts.insert(0, Doubt(DoubtKind.NO_MAXIMUM, "the fit did not converge"))
    untried = "Fit it again to learn which remedy works."
    sentences = [str(replace(d, remedy=d.remedy or untried)) for d in doubts + of_rates]
    if fit.space is not None and fit.space.metric == "haversine":
        fit, of_longitudes = _with_longitudes(fit, fit.space)
        sentences += of_longitudes
    return fit, tuple(sentences)


def _review(fit: Fit) -> list[Doubt]:
    """Return the doubts of a fit, from the review that suits its kind of model."""
    if isinstance(fit, CopulaFit):
        return review_margins(fit, None)
    if (process := as_process(fit)) is not None:
        return review_process(process, process.objective(), Training())
    fit = fit.with_coefficients()
    if fit.scheme.threshold is not None:
        factors = categorical_factors(fit.model.terms, fit.data)
        return review_peaks(fit, fit.objective(), choose_grouping(fit.schema, factors), Training())
    return review_fit(fit, fit.objective(), Training())


def _with_rates(fit: ModelFit, rate: float) -> tuple[ModelFit, list[Doubt]]:
    """Return the fit with a rate of peaks for each group, and any doubts from counting them.

    `rate` is the one rate that was saved. The rates get no variance, as format 1 took its rate to
    be known, so that the saved model's intervals do not change.
    """
    factors, n_years = categorical_factors(fit.model.terms, fit.data), fit.data.total_weight / rate
    rates, _, doubts = count_in_one_record(None, fit.schema, fit.data, factors, n_years)
    assert rates is not None
    # The typical rate is the saved one, since dividing twice may change its last digit.
    known = replace(rates, variance=np.zeros_like(rates.variance), typical=rate)
    return with_scheme(fit, rates=known), doubts


def _with_longitudes(fit: Fit, space: Space) -> tuple[Fit, list[str]]:
    """Return the fit with its longitudes noted in its schema, and sentences on any fault in them.

    Format 1 took longitudes as written, and the first of `coords` as the longitude.
    """
    position = space.coords[0]
    written = space.stations[position]
    fit = replace(fit, schema=replace(fit.schema, longitudes=(position, np.unique(written))))
    if named_latitude_first(*map(fit.schema.name, space.coords)):
        return fit, ["Its latitudes were read as longitudes. Fit it again."]
    if np.ptp(written) > np.ptp(unbroken_longitudes(written)) + _JUMP:
        return fit, ["Its longitudes jump by 360, which spoils any trend in them. Fit it again."]
    return fit, []
