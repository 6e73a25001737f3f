"""Checks of the pairs before a fit, and of the network, margins and dependence after one."""

import numpy as np
from scipy import spatial
from sklearn.exceptions import ConvergenceWarning

from .._base.identification import review_identification
from .._base.review import margin_of, review_fit, surface
from .._base.trends import review_trend
from .._base.trials import Training
from .._checks import listing, show
from .._data.geometry import embed
from .._data.observations import Observations
from .._model.model import Estimate
from .._model.quantities import level_quantities
from .._review.doubt import Doubt, DoubtKind
from .._review.margin import review_margin
from .._review.stations import review_stations
from .._terms.redundant import covariance_of, independent_columns
from .._terms.term import Term, design_matrix
from .._typing import Array
from .._warnings import warn
from .fit import ProcessFit, ProcessParameters
from .models import LARGEST_DF, LARGEST_SIGMA2
from .objective import PairwiseObjective

#: The parameters that take a model toward Brown-Resnick's as they grow, and their upper bounds.
_TOWARD_BROWN_RESNICK = {"sigma2": LARGEST_SIGMA2, "df": LARGEST_DF}
#: A coefficient (mostly a logarithm) with a larger standard error than this is not identified.
_VAGUE = 3.0
#: A pair whose extremal coefficient is above this is as good as independent in any real record.
_DEPENDENT_BELOW = 1.97
#: With no more dependent pairs than this for each parameter, the fit merely reproduces them.
_PAIRS_PER_PARAMETER = 2
#: The check of identification computes the extremal coefficient of about this many pairs.
_SOME_PAIRS = 10_000
#: Twin stations are this many times nearer than the median distance to a nearest neighbour.
_TWINS = 100.0
#: A record with fewer values than this can be constant by chance.
_FEWEST_VALUES = 5
#: The range of sample medians that passes for unit Fréchet, whose median is 1 / log(2) = 1.44.
_FRECHET_MEDIANS = (0.6, 4.0)
#: A bias of this many standard errors takes the coverage of a 95% interval down to 73%. With a
#: limit of 1.0, up to 9% of well-fitted networks with gaps would be doubted.
_DRAGGED = 1.35
#: `review_drag` compares return levels at no more rows than this.
_MOST_ROWS = 100


def check_partners(objective: PairwiseObjective) -> None:
    """Raise an error if there are no pairs, and warn of any rows that are in none."""
    partners = objective.pairs.partners
    rule = "another place observed in the same block"
    if objective.process.max_distance is not None:
        rule += f" within max_distance={show(objective.process.max_distance)}"
    if not partners.any():
        raise ValueError(f"There are no pairs to fit: no row has {rule}. Check block and coords.")
    if alone := np.count_nonzero(partners == 0):
        warn(f"{alone} of {len(partners)} rows lack {rule}, and are in no pair of the likelihood.")


def check_dependence(objective: PairwiseObjective, estimate: Estimate) -> Array:
    """Warn of dependence coefficients that are on a bound or are not identified.

    Returns a mask over all the coefficients, true for those that have no standard error.
    """
    assert estimate.pinned is not None
    extra = objective.extra
    names = np.array([c.name for c in objective.dependence.free], dtype=object)
    bounded = estimate.pinned[extra]
    variances = (np.diag(kind[0])[extra] for kind in (estimate.naive, estimate.sandwich))
    vague = np.maximum(*variances) > _VAGUE**2
    if objective.dependence.directional:
        # Every parameter of an ellipse depends on all its coefficients, so all are vague together.
        mixed = np.isin(names, ["cov11", "cov12", "cov22", "elongation", "angle"])
        vague, bounded = np.where(mixed, (vague | bounded)[mixed].any(), vague), bounded & ~mixed
    if np.isin(names[vague], list(_TOWARD_BROWN_RESNICK)).any():
        vague |= names == "range"
    if bounded.any():
        reported = ProcessParameters(objective.layout, objective.process).values(estimate.coef)
        _warn_of_bounds(dict(zip(names[bounded], reported[-len(names) :][bounded], strict=True)))
    _warn_if_unidentified(objective, estimate.coef[0, extra], names, vague)
    return np.r_[estimate.pinned[: extra.start], bounded | vague]


def _warn_of_bounds(values: dict[str, float]) -> None:
    """Warn of the parameters that are on a bound, whose `values` are given by name."""
    for name, most in _TOWARD_BROWN_RESNICK.items():
        if values.get(name, 0) > 1:  # its upper bound, not its lower
            warn(
                f"The likelihood has no finite maximum: it rises as {name} and range grow "
                f"together, toward the Brown-Resnick model. The fit stops at the bound {name} = "
                f"{most:g}; that changes the other estimates very little. Fit BrownResnick, or fix "
                f"{name}.",
                ConvergenceWarning,
            )
            values = {other: value for other, value in values.items() if other != name}
    if values:
        ends = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
        warn(f"The estimate is on the bound {ends}, which therefore has no standard error.")


def _warn_if_unidentified(
    objective: PairwiseObjective, coef: Array, names: Array, vague: Array
) -> None:
    """Warn if too few pairs are dependent, and of the coefficients that `vague` marks."""
    pairs = objective.pairs
    theta = objective.dependence.extremal_coefficient(pairs.thinned(_SOME_PAIRS).lags(), coef)
    n_dependent = np.count_nonzero(theta < _DEPENDENT_BELOW)
    if n_dependent <= _PAIRS_PER_PARAMETER * len(names):
        warn(
            f"How dependence falls with distance cannot be identified from {n_dependent} dependent "
            f"pair(s) of places: {listing(names)} merely reproduce those pairs. Do not rely on "
            "extremal coefficients at other lags."
        )
    if vague.any():
        warn(
            f"{listing(names[vague])} cannot be identified from these {pairs.n_places} places, "
            f"whose fitted extremal coefficients run from {theta.min():.2f} to {theta.max():.2f} "
            "(2 is independence), and have no standard errors. Add stations at other distances, or "
            "fit a model with fewer free parameters."
        )


def review_process(
    fit: ProcessFit,
    objective: PairwiseObjective,
    training: Training,
    stations: tuple[Array, Array] | None = None,
) -> list[Doubt]:
    """Return the doubts about the margins of a max-stable fit.

    `stations` is the result of `label_stations`. Site-wise margins have their own labels.
    """
    if fit.sitewise:
        return review_fit(fit, objective, training)
    margin, given = margin_of(fit, objective, training.of_logs), fit.process.margins == "frechet"
    doubts = review_margin(margin, stations=stations, given=given)
    if given or not fit.converged:
        return doubts
    doubts += review_identification(fit, objective.designs, training)
    doubts += review_trend(fit, margin, training)
    return doubts + review_stations(margin, objective.pairs.place, surface(fit, margin, training))


def review_network(
    data: Observations, stations: tuple[Array, Array], coordinates: Array, metric: str
) -> list[Doubt]:
    """Return doubts about stations that distort the dependence: constant ones, and near twins."""
    doubts, (site, sites) = [], stations
    # A station varies if any of its values differs from an arbitrary one of them, the witness.
    witness = np.empty(len(sites))
    witness[site] = data.y
    varies = np.bincount(site, data.y != witness[site]) > 0
    if (constant := ~varies & (np.bincount(site) >= _FEWEST_VALUES)).any():
        cause = f"station(s) {listing(sites[constant])} are constant, and distort the fit"
        doubts.append(Doubt(DoubtKind.STATIONS, cause, "Drop them."))
    points = np.empty((len(sites), coordinates.shape[1]))
    points[site] = coordinates
    points = embed(points, metric)
    nearest = spatial.KDTree(points).query(points, k=2)[0][:, 1]
    if (twins := nearest < np.median(nearest) / _TWINS).any():
        cause = (
            f"stations {listing(sites[twins])} are almost at one place, where the model makes them "
            "almost equal, so their small differences can decide the fit"
        )
        doubts.append(Doubt(DoubtKind.STATIONS, cause, "Keep one of each pair."))
    return doubts


def review_unpaired_terms(objective: PairwiseObjective) -> list[Doubt]:
    """Doubt the first unpenalised term of joint margins that the rows in pairs do not determine."""
    is_paired = objective.pairs.partners > 0
    if is_paired.all() or objective.process.margins != "joint":
        return []
    earlier: dict[int, list[Term]] = {}
    for placed in objective.layout.placed_terms():
        if placed.term.is_shrunk:
            continue
        earlier.setdefault(placed.predictor, []).append(placed.term)
        design = design_matrix(earlier[placed.predictor], objective.data.columns)
        assert design is not None
        if not independent_columns(covariance_of(design, is_paired.astype(float))).all():
            cause = (
                f"the pairs do not determine the term {placed.effect!r}, so the estimates should "
                "not be used: some effect of it shows only in rows that are in no pair"
            )
            remedy = "Leave out those rows, and fit them on their own with GEVRegressor."
            return [Doubt(DoubtKind.UNDETERMINED, cause, remedy)]
    return []


def review_frechet_scale(y: Array) -> list[Doubt]:
    """Return a doubt if the median of y is far from that of the unit Fréchet distribution."""
    if _FRECHET_MEDIANS[0] < (median := np.median(y)) < _FRECHET_MEDIANS[1]:
        return []
    cause = f"margins='frechet' is set, but y has a median of {median:.3g} rather than 1.44"
    return [Doubt(DoubtKind.CONTRADICTION, cause)]


def review_drag(
    objective: PairwiseObjective, estimate: Estimate, independent: Array
) -> list[Doubt]:
    """Return a doubt if the joint fit's return levels are far from those of the margins alone.

    `independent` holds the coefficients of the margins fitted to independent rows. Both fits
    estimate the same margins, and that one does so whatever the dependence is. A dependence model
    that cannot fit bends the margins to make up for it (compare Hausman 1978).
    """
    rows = np.unique(np.linspace(0, len(objective.y) - 1, _MOST_ROWS).astype(int))
    designs = [None if X is None else X[:, rows] for X in objective.designs]
    periods = np.array([2, 100])
    levels = level_quantities(objective.layout, 0 * rows, designs, 1 / periods)
    apart = np.hstack([independent, estimate.coef[:, objective.extra]])
    joint, alone = levels.values(np.array([estimate.coef, apart]))
    errors = (joint - alone) / np.sqrt(levels.variance(estimate.coef, estimate.sandwich))
    drag = np.sqrt(np.mean(errors.reshape(-1, len(periods)) ** 2, axis=0))
    if not drag.max() > _DRAGGED:
        return []
    k = int(drag.argmax())
    joint, alone = (levels.to_units(psi)[k :: len(periods)].mean() for psi in (joint, alone))
    cause = (
        f"the dependence model does not fit, and drags the margins: the {periods[k]}-year level "
        f"averages {joint:.4g}, against {alone:.4g} with the margins fitted on their own, and is "
        f"{drag[k]:.1f} standard errors away"
    )
    if objective.process.name == "schlather":
        cause += ". Schlather's model cannot make distant stations independent"
    remedy = (
        "Pass margins='sitewise', which the dependence cannot move; for levels at ungauged places "
        "use GEVRegressor with the same covariates and block. Joint chances need a model that fits."
    )
    return [Doubt(DoubtKind.DRAGGED, cause, remedy)]
