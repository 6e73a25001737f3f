"""The two sides of a likelihood-ratio test, on the same rows."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.fit import Fit
from .._base.marginal_fit import MarginalFit
from .._checks import listing
from .._model.layout import restrict
from .._model.model import Estimate
from .._model.objective import MarginalObjective
from .._model.rows import RowObjective
from .._typing import Array
from .._warnings import warn


class Hypothesis(NamedTuple):
    """One side of a test: its objective, estimate and penalised log-likelihood at each site."""

    objective: MarginalObjective
    estimate: Estimate
    heights: Array


def testable(fit: Fit, name: str) -> MarginalFit:
    if reason := fit.why_untestable():
        raise ValueError(
            f"{name} has no likelihood-ratio test: {reason}. Compare cross-validated scores."
        )
    assert isinstance(fit, MarginalFit)
    return fit


def on_common_rows(reduced: MarginalFit, full: MarginalFit) -> tuple[Hypothesis, Hypothesis]:
    """Both fits, redone without any site that only one of them could fit."""
    left_out = {*reduced.unfitted_sites, *full.unfitted_sites}
    sides = [_without_sites(fit, left_out) for fit in (reduced, full)]
    small, large = (side.objective.data for side in sides)
    same_values = np.array_equal(small.recorded, large.recorded)
    if not (same_values and np.array_equal(small.weights(), large.weights())):
        raise ValueError(
            "reduced and full must be fitted to the same rows, in the same order and with the "
            f"same weights; their {len(small.y)} and {len(large.y)} values of y differ. The rows "
            "of unfitted_sites_ do not count."
        )
    if small.block is not None and (large.block is None or (small.block != large.block).any()):
        raise ValueError("reduced has block set, so full must have the same block.")
    return sides[0], sides[1]


def _without_sites(fit: MarginalFit, left_out: set[Hashable]) -> Hypothesis:
    """And without any correction of bias, since a ratio is of two maxima of the likelihood."""
    sites = fit.data.sites
    if sites is None or (left_out.isdisjoint(sites) and fit.model.tilt is None):
        objective = fit.objective()
        return Hypothesis(objective, fit.estimate, objective.heights(fit.estimate.coef))
    keep = np.array([site not in left_out for site in sites])
    if not keep.all():
        warn(f"The test leaves out {listing(sites[~keep])}, which one model could not fit.")
    rest = RowObjective(*restrict(replace(fit.model, tilt=None), fit.data, keep))
    (coef,) = rest.solve(rest.batch, fit.estimate.coef[None, keep]).coef
    return Hypothesis(rest, rest.estimate(coef, converged=True), rest.heights(coef))
