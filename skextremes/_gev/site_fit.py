"""Fitting the GEV at many sites, setting aside those that cannot be fitted."""

from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.causes import warn_irregular_shape
from .._checks import listing
from .._fitting.layout import RESTARTS, Layout
from .._fitting.problem import Fit, Problem
from .._fitting.state import Model, Sample
from .._fitting.stations import restrict
from .._typing import Array
from .._warnings import warn
from .search import search, starts

_NO_MAXIMUM = (
    "no interior maximum (a short or tied record, a missing-value code, or a covariate that does "
    "not vary there; the "
    "'martins-stedinger' penalty fits more short records)"
)


def _fit_independent(problem: Problem) -> Fit:
    solution, interior = search(problem.series, problem.penalty)
    coef = np.where(interior[:, None], solution.coef, np.nan)
    return Fit(coef[None], np.array([True]), int(solution.n_iter[interior].max(initial=1)))


def _fit_shared(problem: Problem, shared: Array) -> Fit:
    """From the typical L-moment shape; and from others too where there may be several maxima."""
    layout, series, prior = problem.layout, problem.series, problem.penalty.prior
    sites, shape = np.arange(problem.sample.n_sites), layout.intercepts["shape"]
    shapes = [np.average(starts(series, sites, regress=False)[:, shape], weights=series.totals)]
    rigid = shared[list(layout.intercepts.values())[:2]]
    if rigid.any() or (prior is not None and prior.kink == -np.inf):
        shapes += RESTARTS
    fits = []
    for value in shapes:
        start = starts(series, sites, float(value), regress=not shared[:shape].any())
        start[:, layout.n_linear :] = value
        start[:, shared] = np.average(start[:, shared], axis=0, weights=series.totals)
        if rigid.all():
            start[:, layout.intercepts["scale"]] = 0.0
        fits.append(problem.solve(series, start[None]))

    def merit(fit: Fit) -> tuple[bool, int, float]:
        heights = problem.heights(fit.coef[0])
        return bool(fit.converged[0]), int(np.isfinite(heights).sum()), float(np.nansum(heights))

    return fits[0] if len(fits) == 1 else max(fits, key=merit)


class SitesFit(NamedTuple):
    #: The problem of the sites that were fitted, and their coefficients.
    problem: Problem
    coef: Array
    converged: bool
    n_iter: int
    unfitted: Array


def fit_sites(model: Model, sample: Sample) -> SitesFit:
    """Fit every site that can be, and warn of the rest. `model` is standardised as one record."""
    everyone = sample.sites
    assert everyone is not None
    short, constant = _standardize(model, sample)
    reasons = {"too few values": everyone[short], "constant values": everyone[constant & ~short]}
    fitted = ~(short | constant)
    if fitted.any():
        problem = Problem(*restrict(model, sample, fitted))
        shared = model.shared
        fit = _fit_independent(problem) if shared is None else _fit_shared(problem, shared)
        reached = ~np.isnan(fit.coef[0, :, 0])
        reasons[_NO_MAXIMUM] = everyone[fitted][~reached]
        fitted[fitted] = reached
    report = "; ".join(f"{why}: {listing(who, 20)}" for why, who in reasons.items() if len(who))
    if not fitted.any():
        raise ValueError(f"No site could be fitted. With {report}.")
    if not reached.all():
        problem = Problem(*restrict(model, sample, fitted))
    coef = fit.coef[0, reached]
    if report:
        warn(
            f"{np.sum(~fitted)} of {len(everyone)} sites could not be fitted, are listed in "
            f"unfitted_sites_ and predict NaN. With {report}.",
            UserWarning if reached.all() else ConvergenceWarning,
        )
    if fit.converged[0]:
        warn_irregular_shape(problem, coef)
    else:
        warn(
            "The fit did not converge, and its estimates should not be used: the shared "
            "parameters have no interior maximum (the shape ended at "
            f"{coef[0, problem.layout.intercepts['shape']]:.3g}) or max_iter={model.max_iter} "
            "is too low. Try penalty='martins-stedinger'.",
            ConvergenceWarning,
        )
    return SitesFit(problem, coef, bool(fit.converged[0]), fit.n_iter, everyone[~fitted])


def _standardize(model: Model, sample: Sample) -> tuple[Array, Array]:
    """Give each site its centre and unit. Returns which are too short, and which constant."""
    layout, site, weight = Layout(model), sample.site_codes(), sample.weights()
    shared = np.zeros(layout.size, dtype=bool) if model.shared is None else model.shared
    scale, totals = layout.intercepts["scale"], np.bincount(site, weight)
    mean = np.bincount(site, weight * sample.y) / totals
    spread = np.sqrt(np.bincount(site, weight * (sample.y - mean[site]) ** 2) / totals)
    witness = np.empty(len(mean))
    witness[site] = sample.y
    varies = np.bincount(site, sample.y != witness[site]) > 0
    # A coefficient can be shared only between sites with the same unit, and centre.
    if shared[: scale + 1].any():
        common = abs(model.unit[0]) if shared[0] or not varies.any() else spread[varies].mean()
        spread = np.full(len(mean), common)
    model.center = np.full(len(mean), model.center[0]) if shared[0] else mean
    model.unit = np.sign(model.unit[0]) * spread
    short = np.maximum(np.bincount(site), totals) < np.count_nonzero(~shared) - model.n_extra
    return short, ~varies & ~shared[scale]
