"""What can be wrong with the pairs before a fit, and with the dependence after one."""

import numpy as np
import pandas as pd
from scipy import spatial
from sklearn.exceptions import ConvergenceWarning

from .._checks import listing, show
from .._fitting.geometry import embed
from .._fitting.state import Estimate, Sample
from .._fitting.stations import label_stations
from .._typing import Array
from .._warnings import warn
from .models import LARGEST_SIGMA2
from .objective import PairwiseProblem

# A coefficient (mostly a logarithm) with a larger standard error than this is not identified.
_VAGUE = 3.0


def check_records(sample: Sample, coordinates: Array, metric: str) -> None:
    """Warn of stations that would distort the dependence: constant ones, and near twins."""
    site, sites = label_stations(sample, coordinates)
    spread = pd.Series(sample.y).groupby(site).agg(["min", "max", "size"]).to_numpy().T
    if (constant := (spread[0] == spread[1]) & (spread[2] > 4)).any():
        warn(f"Station(s) {listing(sites[constant])} are constant, and distort the fit. Drop them.")
    points = np.empty((len(sites), coordinates.shape[1]))
    points[site] = coordinates
    points = embed(points, metric)
    nearest = spatial.KDTree(points).query(points, k=2)[0][:, 1]
    if (twins := nearest < np.median(nearest) / 100).any():
        warn(
            f"Stations {listing(sites[twins])} are almost at one place, where the model makes "
            "them almost equal. Their small differences can decide the fit; keep one of each pair."
        )


def check_partners(problem: PairwiseProblem) -> None:
    partners = problem.pairs.partners
    rule = "another place observed in the same block"
    if problem.process.max_distance is not None:
        rule += f" within max_distance={show(problem.process.max_distance)}"
    if not partners.any():
        raise ValueError(f"There are no pairs to fit: no row has {rule}. Check block and coords.")
    if alone := np.count_nonzero(partners == 0):
        warn(f"{alone} of {len(partners)} rows lack {rule}, and are in no pair of the likelihood.")


def review_dependence(
    problem: PairwiseProblem, estimate: Estimate, values: dict[str, float]
) -> None:
    """Warn of coefficients at a bound or not identified, and mark them as without an error."""
    assert estimate.pinned is not None
    names = np.array([c.name for c in problem.dependence.free], dtype=object)
    pinned = estimate.pinned[problem.extra]
    spreads = (np.diag(kind[0])[problem.extra] for kind in (estimate.naive, estimate.sandwich))
    vague = np.maximum(*spreads) > _VAGUE**2
    if "sigma2" in names[vague]:
        vague |= names == "range"
    if "sigma2" in names[pinned] and values["sigma2"] > 1:
        warn(
            f"The likelihood has no finite maximum: it rises as sigma2 and range grow together, "
            f"toward the Brown-Resnick model. The fit stops at the bound sigma2 = "
            f"{LARGEST_SIGMA2:g}; the margins, the extremal coefficients and the other standard "
            "errors are usable. Fit BrownResnick, or fix sigma2.",
            ConvergenceWarning,
        )
        bounded = names[pinned & (names != "sigma2")]
    else:
        bounded = names[pinned]
    if len(bounded):
        ends = ", ".join(f"{name} = {values[name]:.3g}" for name in bounded)
        warn(f"The estimate is on the bound {ends}, which therefore has no standard error.")
    pairs, coef = problem.pairs, estimate.coef[0, problem.extra]
    t = problem.dependence.at(pairs.thinned(10_000).lags(), coef).value
    theta = problem.dependence.bivariate.extremal_coefficient(t)
    if (n_dependent := np.count_nonzero(theta < 1.97)) <= 2 * len(names):
        warn(
            f"How dependence falls with distance cannot be identified from {n_dependent} dependent "
            f"pair(s) of places: {listing(names)} merely reproduce those pairs. Do not rely on "
            "extremal coefficients at other lags."
        )
    if vague.any():
        warn(
            f"{listing(names[vague])} cannot be identified from these {pairs.shape[0]} places, "
            f"whose fitted extremal coefficients run from {theta.min():.2f} to {theta.max():.2f} "
            "(2 is independence), and have no standard errors. The margins are usable. Add "
            "stations at other distances, or fit a model with fewer free parameters."
        )
    pinned |= vague


def warn_unconverged(problem: PairwiseProblem, n_iter: int) -> None:
    cause = "the margins have no interior maximum, or the likelihood is flat there"
    if n_iter > problem.model.max_iter:
        cause = f"it stopped at max_iter={problem.model.max_iter}"
    warn(
        f"The fit did not converge, and its estimates should not be used: {cause}. Try simpler "
        "margins, or fix some of the dependence parameters.",
        ConvergenceWarning,
    )
