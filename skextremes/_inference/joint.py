"""Questions about several places in the same block: how many flood, and how high their mean is."""

import numpy as np
import pandas as pd

from .._base.estimator import fit_of
from .._checks import as_generator, check_count, check_periods, listing
from .._data.vectors import as_numbers, check_length, check_order, read_vector
from .._families.distribution import rarity
from .._maxstable.event_limits import FEWEST_IN_PART, PARTS, Simulation
from .._maxstable.events import Event, HighMean, ManyExceed, read_counts
from .._maxstable.fit import with_dependence
from .._maxstable.scenes import Scenes
from .._typing import Array, ModelLike, Seed, TableLike, VectorLike
from .._uncertainty.dependence import PAIRWISE_SHARE, cautious_quantile
from .._uncertainty.intervals import IntervalColumns, Request
from .._warnings import warn
from .reach import unwrap

#: By default about this many values are simulated, in a number of blocks within these limits.
_DEFAULT_VALUES, _DEFAULT_BLOCKS = 1_000_000, (5_000, 100_000)
#: A warning is given if the simulation's error passes the first share of a chance, or the second of
#: a level's standard error, to which it then adds an eighth.
_ROUGH_CHANCE, _ROUGH_LEVEL = 0.2, 0.5


def joint_exceedance(
    model: ModelLike,
    X: TableLike,
    levels: VectorLike,
    at_least: VectorLike = 1,
    confidence: float = 0.95,
    *,
    n_samples: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Estimate the chance that several places pass their levels in the same block, with limits.

    The interval includes the errors of both the margins and the dependence. It leaves out the
    choice of model, which for a widespread rare event can matter far more: compare a max-stable
    model with `SpatialGaussianCopula`.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A max-stable estimator or a `SpatialGaussianCopula`, alone or within a ``Pipeline``, a
        search such as ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor``
        with a monotone transform.
    X : dataframe, array-like or dict of columns
        A row for each place, gauged or not, with its coordinates and any covariates of the margins.
    levels : float or array-like of shape (n_places,)
        The level of each place in the units of ``y``, in the order of the rows, or one for all. For
        minima a level is passed by falling below it.
    at_least : int or array-like of int, default=1
        How many of the places must pass their levels, from 1 to the number of places.
    confidence : float, default=0.95
        The confidence level of the intervals, between 0 and 1.
    n_samples : int, default=None
        The number of blocks to simulate, at least 1,000. None takes a million divided by the number
        of places, within 5,000 and 100,000. The limits repeat the simulation several times.
    random_state : int, Generator or RandomState, default=None
        The seed for the simulation. None uses the estimator's own ``random_state``, or if that is
        None too a fixed seed.

    Returns
    -------
    chances : DataFrame
        A row for each value of ``at_least``, with the columns

        - ``at_least``: the number of places;
        - ``estimate``, ``se``: the chance in one block, and its standard error;
        - ``lower``, ``upper``: the confidence limits;
        - ``method``: ``"delta"``, as the limits are the chances at the delta-method limits of the
          parameters;
        - ``monte_carlo_se``: the standard error that simulation adds to the estimate.

    See Also
    --------
    areal_level : The return level of the mean of several places.
    return_period : How rare a level is at one place.

    Notes
    -----
    The simulated blocks are steered toward the event and weighted, so a chance of one in a billion
    needs about as many as one in a hundred. :doc:`/mathematics` has the methods.

    Examples
    --------
    >>> from skextremes import BrownResnick, joint_exceedance
    >>> from skextremes.datasets import make_max_stable
    >>> model = BrownResnick(site="station", block="year").fit(*make_max_stable(random_state=0))
    >>> towns = {"x_km": [40, 50, 70], "y_km": [50, 50, 20]}
    >>> table = joint_exceedance(model, towns, [70, 75, 80], at_least=[1, 3])
    >>> table[["at_least", "estimate", "lower", "upper"]].round(3)
       at_least  estimate  lower  upper
    0         1     0.024  0.002  0.068
    1         3     0.003  0.000  0.015
    """
    question = _Question(model, X, confidence, n_samples, random_state)
    n_places = question.n_places
    check_order(levels, "levels", X)
    levels = np.full(n_places, levels) if np.ndim(levels) == 0 else levels
    event = ManyExceed(_by_place(levels, "levels", n_places), read_counts(at_least, n_places))
    table = question.answer(event, "at_least", event.at_least)
    _warn_if_rough(table["monte_carlo_se"] > _ROUGH_CHANCE * table["estimate"], "estimate")
    if (is_beyond := rarity(question.scenes.margins_at(None), event.levels) == 0).any():
        warn(
            f"The levels of row(s) {listing(np.flatnonzero(is_beyond))} lie beyond the end of "
            "their fitted distributions, so the estimate takes them never to be passed. That end "
            "is uncertain: design to the upper limit."
        )
    return _falling(table)


def _falling(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the limits of more places from passing those of fewer, whose chance cannot be less."""
    rows = table.sort_values("at_least")
    upper = np.maximum(rows["upper"].cummin(), rows["estimate"])
    return table.assign(lower=table["lower"].clip(lower=0), upper=upper.clip(upper=1))


def areal_level(
    model: ModelLike,
    X: TableLike,
    periods: VectorLike,
    weights: VectorLike = None,
    confidence: float = 0.95,
    *,
    n_samples: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Estimate return levels of the weighted mean of several places, with limits.

    The mean is of the places' block maxima, which need not fall on the same day. So it is at least
    the block's highest mean of a single day, and is the right number where losses add up over the
    block. The interval includes the errors of both the margins and the dependence, but not the
    choice of model.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A max-stable estimator or a `SpatialGaussianCopula`, alone or within a ``Pipeline``, a
        search such as ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor``
        with a monotone transform.
    X : dataframe, array-like or dict of columns
        A row for each place, gauged or not, with its coordinates and any covariates of the margins.
    periods : float or array-like of float
        The return periods, in blocks (usually years). The level of the period T is exceeded (for
        minima, undercut) with probability 1 / T in each.
    weights : array-like of shape (n_places,), default=None
        The weight of each place, such as the area that it stands for. Weights must not be negative,
        and are divided by their sum. None gives all places the same weight.
    confidence : float, default=0.95
        The confidence level of the intervals, between 0 and 1.
    n_samples : int, default=None
        The number of blocks to simulate, at least 1,000. None takes a million divided by the number
        of places, within 5,000 and 100,000. The limits repeat the simulation several times.
    random_state : int, Generator or RandomState, default=None
        The seed for the simulation. None uses the estimator's own ``random_state``, or if that is
        None too a fixed seed.

    Returns
    -------
    levels : DataFrame
        A row for each period, with the columns

        - ``period``: the return period;
        - ``estimate``, ``se``: the level of the mean and its standard error, in the units of ``y``;
        - ``lower``, ``upper``: the confidence limits;
        - ``method``: ``"delta"``, as the limits are the levels at the delta-method limits of the
          parameters;
        - ``monte_carlo_se``: the standard error that simulation adds to the estimate.

    See Also
    --------
    joint_exceedance : The chance that several places pass their levels together.
    return_level : The level of each place on its own.

    Examples
    --------
    >>> from skextremes import BrownResnick, areal_level
    >>> from skextremes.datasets import make_max_stable
    >>> model = BrownResnick(site="station", block="year").fit(*make_max_stable(random_state=0))
    >>> catchment = {"x_km": [40, 50, 70], "y_km": [50, 50, 20]}
    >>> table = areal_level(model, catchment, [20, 100], weights=[2, 1, 1])
    >>> table[["period", "estimate", "lower", "upper"]].round()
       period  estimate  lower  upper
    0      20      56.0   47.0   67.0
    1     100      73.0   56.0  101.0
    """
    question = _Question(model, X, confidence, n_samples, random_state)
    n_places = question.n_places
    check_order(weights, "weights", X)
    shares = np.ones(n_places) if weights is None else _by_place(weights, "weights", n_places)
    if shares.min() < 0 or not shares.any():
        raise ValueError(
            f"weights must not be negative, nor all zero; got {shares.min():g} in row "
            f"{shares.argmin()}."
        )
    chances = 1 / check_periods("periods", periods)
    event = HighMean(shares / shares.sum(), chances, question.scenes.margins_at(None).minima)
    table = question.answer(event, "period", np.atleast_1d(periods))
    is_rough = (table["monte_carlo_se"] > _ROUGH_LEVEL * table["se"]) & (table["se"] > 0)
    _warn_if_rough(is_rough, "standard error")
    return table


class _Question:
    """The checked arguments that both functions take."""

    def __init__(
        self, model: ModelLike, X: TableLike, confidence: float, n_samples: int | None, seed: Seed
    ) -> None:
        estimator, X = unwrap(model, X)
        self.fit = with_dependence(fit_of(estimator))
        self.scenes = Scenes(self.fit, self.fit.table(X))
        self.n_places = len(self.scenes.points)
        self.tail = Request(confidence, "delta").upper_tail
        if n_samples is None:
            n_samples = int(np.clip(_DEFAULT_VALUES // self.n_places, *_DEFAULT_BLOCKS))
        self.count = check_count("n_samples", n_samples, FEWEST_IN_PART * PARTS)
        # None is a seed too, so that a design value repeats.
        seed = next(each for each in (seed, estimator.random_state, 0) if each is not None)
        self.seed = int(as_generator(seed).integers(2**63))

    def answer(self, event: Event, name: str, asked: Array) -> pd.DataFrame:
        """Return the table of an event, whose first column `name` holds what was `asked`."""
        fit, simulation = self.fit, Simulation(self.scenes, event, self.count, self.seed)
        fit.warn_if_unconverged()
        if fit.converged:
            quantile = cautious_quantile(fit.n_blocks, self.tail, PAIRWISE_SHARE)
            columns = simulation.columns(quantile)
        else:
            se, lower, upper = np.full((3, len(asked)), np.nan)
            columns = IntervalColumns(simulation.estimate, se, lower, upper, "delta")
        data = {name: asked, **columns._asdict(), "monte_carlo_se": simulation.monte_carlo_se}
        return pd.DataFrame(data)


def _by_place(values: VectorLike, name: str, n_places: int) -> Array:
    """Return a finite number for each place."""
    numbers = as_numbers(read_vector(values, name), name)
    check_length(numbers, name, n_places)
    return numbers


def _warn_if_rough(is_rough: pd.Series, measure: str) -> None:
    if is_rough.any():
        warn(
            f"In {is_rough.sum()} row(s) monte_carlo_se is large beside the {measure}, so "
            "the simulation is rough, and its error may be larger still. Raise n_samples."
        )
