"""The return period of several characteristics together, with its confidence interval.

The target is the logarithm of the period. It is infinite where the values lie beyond the fitted
support, and has no gradient there. The lower limit then comes from the periods of the single
characteristics, which bound the joint one.

The period of all characteristics at once, or Kendall's, may be biased upward, which is the unsafe
side. Its lower limit is then moved out by `JointFit.lean` standard errors.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._base.laws import RowLaws
from .._base.model_fit import ModelFit, Rows
from .._copula.joint import JointEvent
from .._copula.joint_fit import STEP, Fitted, JointFit
from .._model.quantities import Quantities, by_differences
from .._model.rates import rate_root
from .._typing import Array, TableLike
from .._uncertainty.intervals import IntervalColumns, Request, row_table
from .._uncertainty.inversion import REACH
from .._warnings import muted, warn

#: The step of the differences of a chance that comes from quasi-random points, and so is rough.
_LONG_STEP = 0.02
#: The methods whose lower limit allows for `JointFit.lean`, at a confidence of at most this.
_LEANING, _MOST_SURE = ("auto", "profile", "delta"), 1 - 1e-12

#: Returns the periods of single values, each in the row of the `RowLaws` with its number.
MarginalPeriods = Callable[[RowLaws, Array, Array], IntervalColumns]


def joint_period_table(
    fit: JointFit,
    X: TableLike,
    values: TableLike,
    event: JointEvent,
    request: Request,
    of_margin: MarginalPeriods,
) -> pd.DataFrame:
    """Return the table of `return_period`: each storm in `values`, in each row of X."""
    storms, table = fit.read_asked(values, "values", event), fit.table(X)
    is_rough = event.kind == "kendall" or len(fit.names) > 2
    if is_rough and request.method == "profile":
        raise ValueError(
            "method must not be 'profile' for a Kendall period, or for more than two "
            "characteristics, whose chances are too rough to be profiled. Use 'auto'."
        )
    if is_rough and request.method == "auto":
        request = replace(request, method="delta")
    places = fit.fitted_places(table)
    site, storm = np.divmod(np.arange(len(places.rate) * len(storms)), len(storms))

    def log_period(coef: Array, targets: Array) -> Array:
        at, chance = site[targets], fit.law(coef[:, :-1]).chance(event, storms[storm[targets]])
        if event.given is None:
            chance *= places.rate[at] * rate_root(coef[:, -1], places.variance[at]) ** 3
        return -np.log(chance)

    function, ones = (
        by_differences(log_period, _LONG_STEP if is_rough else STEP),
        np.ones(len(site)),
    )
    periods = Quantities(site, function, 0 * ones, ones, ones > 0, ceiling=REACH)
    psi = places.intervals(periods, request, 1).psi
    if np.isnan(psi).any():
        raise ValueError(
            f"values must lie within the fitted support of {fit.names[event.given or 0]!r}, which "
            f"is given; got {storms[storm[np.isnan(psi)][0]].tolist()}."
        )
    fit.warn_if_unconverged()
    of_lower = request
    if event.kind != "any" and event.given is None and request.method in _LEANING and fit.lean:
        reach = special.ndtri(request.upper_tail) + fit.lean
        of_lower = replace(request, confidence=min(2 * special.ndtr(reach) - 1, _MOST_SURE))
    columns = _limits(places, periods, psi, (of_lower, request), fit.converged)
    if fit.converged and (lacking := np.flatnonzero(np.isnan(columns.lower))).size:
        least = np.ones(len(lacking))
        if event.given is None:
            of_margins = fit.margins_at(places), site[lacking], storms[storm[lacking]]
            least = _least_period(*of_margins, event.kind, of_lower, of_margin)
        columns.lower[lacking] = np.minimum(least, columns.estimate[lacking])
        if n_beyond := np.count_nonzero(psi > REACH):
            warn(
                f"{n_beyond} of {len(psi)} events lie beyond the fitted support, or at its very "
                "end. That end is uncertain, so quote the lower limit of the period, a cautious "
                "one from the single characteristics."
            )
    result = row_table(table, "storm", np.arange(len(storms)), columns, places.source)
    asked = storms[result.pop("storm")]
    for position, name in enumerate(fit.characteristics or ["value"]):
        result.insert(position, name, asked[:, position], allow_duplicates=True)
    return result


def _limits(
    places: Fitted,
    periods: Quantities,
    psi: Array,
    requests: tuple[Request, Request],
    converged: bool,
) -> IntervalColumns:
    """Return the periods, with lower and upper limits as the two `requests` ask.

    A lower limit that could not be found is NaN. An upper one is not found only where its search
    meets the end of the support, and is then infinite.
    """
    sought = np.flatnonzero((psi <= REACH) | (requests[1].method == "bootstrap"))
    of_lower, of_upper = (places.intervals(periods.take(sought), each, 1) for each in requests)
    limits, ones = np.full((2, len(psi)), np.nan), np.ones(len(sought))
    with np.errstate(invalid="ignore", over="ignore"):
        if converged and len(sought) and of_upper.method in _LEANING:
            limits[:, sought] = of_lower.one_sided(-ones), of_upper.one_sided(ones)
        elif converged and len(sought):
            limits[:, sought] = of_upper.limits()[1:]
        if converged:
            limits[0, limits[0] == -np.inf], limits[1, ~(limits[1] < REACH)] = np.nan, np.inf
        estimate, lower, upper = np.exp([psi, *limits])
    return IntervalColumns(estimate, np.full(len(psi), np.nan), lower, upper, of_upper.method)


def _least_period(
    margins: list[ModelFit],
    site: Array,
    storms: Array,
    kind: str,
    request: Request,
    of_margin: MarginalPeriods,
) -> Array:
    """Return a lower limit of each joint period, from those of the single characteristics.

    All of them pass no more often than the rarest one does. Any of them passes no more often than
    they do in sum, and that bounds Kendall's event too.
    """
    lower = []
    for margin, values in zip(margins, storms.T, strict=True):
        sites = np.arange(len(margin.estimate.coef))
        with muted():
            laws = RowLaws(margin, Rows(sites, {}), sites, request)
            lower.append(of_margin(laws, site, values).lower)
    with np.errstate(divide="ignore"):
        return np.max(lower, axis=0) if kind == "all" else 1 / np.reciprocal(lower).sum(axis=0)
