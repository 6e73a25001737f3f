"""Tail dependence: how often places, or the columns of y, pass a high level together."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._checks import as_generator, check_flag, check_number, check_resamples, show
from .._data.geometry import distinct_places, from_chord
from .._data.limits import has_limits
from .._data.vectors import as_numbers
from .._maxstable.fit import ProcessFit
from .._maxstable.pairs import Pairs, near_and_spread
from .._maxstable.process import make_dependence, model_points
from .._maxstable.ranks import rank_pairs
from .._parallel import slices
from .._typing import Array, Covariates, ModelLike, Seed, TableLike, VectorLike
from .._warnings import warn
from ._column_dependence import ModelRows, chi_table, read_columns
from ._network import read_network, residual_network

#: By default the classes of distance end at these shares of the pairs: near, middling and far.
_CLASS_ENDS = (0.1, 0.4, 1.0)
_LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99])
_OF_COLUMNS = np.r_[_LEVELS, 0.995, 0.998, 0.999]
#: A default level must leave this many blocks above it at a typical place. A pair of columns has no
#: other pairs to be pooled with, and needs more.
_FEWEST_ABOVE, _FEWEST_ROWS_ABOVE = 2, 5
#: The envelope takes up to this many pairs of a class. More hardly narrow it, as they share blocks.
_MOST_PAIRS = 500
#: The number of values that are simulated at once, which take 80 MB.
_CHUNK_VALUES = 10_000_000


def tail_dependence(
    X: TableLike,
    y: VectorLike,
    block: Hashable | None = None,
    coords: Covariates = None,
    *,
    model: ModelLike = None,
    levels: VectorLike = None,
    distances: VectorLike = None,
    site: Hashable | None = None,
    metric: str = "euclidean",
    minima: bool = False,
    confidence: float = 0.95,
    n_simulations: int = 199,
    random_state: Seed = None,
) -> pd.DataFrame:
    r"""Estimate how often places, or variables, pass a high level together as that level rises.

    :math:`\chi(q)` is the chance that a place passes its own quantile at the level :math:`q`, given
    that another does in the same block. It is :math:`1 - q` for unrelated places. As the level
    rises it settles above 0 under a max-stable model, and falls to 0 under a Gaussian copula.

    If ``y`` has several columns, it is the dependence between each pair of those in the same row.

    Read more in the user guides to :doc:`places </max-stable>` and to :doc:`compound events
    </compound-events>`.

    Parameters
    ----------
    X : dataframe, array-like or dict of columns, or None
        A table with a row for each site and block, which holds the coordinates and the block. For a
        ``y`` of several columns it is needed only for a ``site``, or a ``model`` that has places.
    y : array-like of shape (n_rows,), or a table of several columns
        The block maxima, or the variables. Missing and censored values are not allowed.
    block : label or int, default=None
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. It is needed for places, unless there is a ``model``.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    model : fitted estimator, pipeline or search, default=None
        A max-stable estimator or a `~skextremes.SpatialGaussianCopula` to compare with; or for
        columns, a `~skextremes.JointTail` or a `~skextremes.KernelWeightedCopula`. It supplies
        ``block``, ``coords``, ``site``, ``metric`` and ``minima``, which must then be left out. Its
        residuals are ranked in place of ``y``, so that a trend in its margins is not dependence.
    levels : float or array-like of float, default=None
        The levels q, between 0 and 1, where 0.9 stands for the 10-year level. None takes those of
        0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98 and 0.99 that a typical site passes twice or more.
        For columns it takes 0.995, 0.998 and 0.999 too, and five values must pass.
    distances : float or array-like of float, default=None
        The greatest distance of each class of pairs, in rising order and the units of ``metric``.
        The first class starts at 0. None makes three: the nearest tenth of the pairs, the next
        three tenths, and the rest.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages, and is not taken for a coordinate. With None, sites are known by their
        coordinates. Columns of ``y`` are ranked within each site.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres.
    minima : bool, default=False
        Whether the extremes are the low values, so that the level 0.9 is the lowest tenth.
    confidence : float, default=0.95
        The share of the model's own records that its envelope holds, in each row.
    n_simulations : int, default=199
        The number of records that are simulated from the model for its envelope.
    random_state : int, Generator or RandomState, default=None
        The seed for those records. None is a fixed seed.

    Returns
    -------
    table : DataFrame
        A row for each class of distance that has pairs, and each level, with the columns

        - ``min_distance``, ``max_distance``: the limits of the class, which includes the upper;
        - ``distance``, ``n_pairs``: the mean distance of its pairs, and their number;
        - ``level``: the level q;
        - ``chi``: the estimate from all those pairs together, NaN if no value passes the level.

        With a ``model`` there are also

        - ``fitted``: the model's exact value, averaged over the same pairs;
        - ``lower``, ``upper``: the envelope, within which ``chi`` should lie. It comes from records
          with the same places and gaps, and takes the fitted parameters as known.

        For the columns of ``y`` there is a row for each pair and level, and ``first`` and
        ``second`` name the pair in place of the distances. A `~skextremes.JointTail` has no fitted
        value below its thresholds.

    See Also
    --------
    skextremes.plotting.TailDependenceDisplay : Plot this table.
    f_madogram : The dependence of each pair, over all levels at once.

    Notes
    -----
    Two sites are ranked among the :math:`n` blocks that both have, and the rank :math:`r` passes
    the level if :math:`r / (n + 1) > q`. The estimate is the number of joint exceedances in a
    class, divided by the mean number at the two sites.

    References
    ----------
    Coles, Heffernan and Tawn (1999). The :doc:`bibliography </bibliography>` has the full entry.

    Examples
    --------
    >>> from skextremes.datasets import make_max_stable
    >>> from skextremes.diagnostics import tail_dependence
    >>> X, y = make_max_stable(n_blocks=500, model="gaussian-copula", random_state=0)
    >>> table = tail_dependence(X, y, "year", levels=[0.5, 0.9, 0.99], distances=30)
    >>> table[["level", "chi"]].round(2)
       level   chi
    0   0.50  0.72
    1   0.90  0.41
    2   0.99  0.26
    """
    check_flag("minima", minima)
    check_number("confidence", confidence, 0, 1)
    check_resamples("n_simulations", n_simulations, 19)
    is_given = any(role is not None for role in (block, coords, site)) or metric != "euclidean"
    if model is not None and (is_given or minima):
        raise ValueError(
            "block, coords, site, metric and minima must be left out with a model, which supplies "
            "them."
        )
    rng = as_generator(0 if random_state is None else random_state)
    if np.ndim(y) == 2 and np.shape(y)[1] > 1 and not has_limits(y):
        if coords is not None or distances is not None:
            raise ValueError(
                "coords and distances must be left out if y has several columns, whose dependence "
                "is that within each row. For the dependence between places, give one column."
            )
        of_model = None if model is None else ModelRows(model, X, y)
        data, names = read_columns(X, y, site, minima) if of_model is None else of_model.columns
        levels = _read_levels(levels, _OF_COLUMNS, len(data.y), _FEWEST_ROWS_ABOVE)
        table = _noting_gaps(chi_table(data, names, levels))
        if of_model is None:
            return table
        table["fitted"], simulated = of_model.curves(levels, n_simulations, rng)
        return _with_envelope(table, simulated, confidence)

    if model is None:
        pairs, values = read_network(X, y, block, coords, site, metric, "Tail dependence")
        values = -values if minima else values
    else:
        fit, rows, residuals = residual_network(model, X, y)
        metric, coords = fit.process.metric, list(range(rows.shape[1] - 1))
        pairs, values = read_network(rows, residuals, -1, coords, None, metric, "Tail dependence")
    levels = _read_levels(levels, _LEVELS, np.median(pairs.present.sum(axis=1)), _FEWEST_ABOVE)
    distance = from_chord(np.linalg.norm(pairs.lags(), axis=1), metric)
    counts = _count(pairs, values, levels)
    common = (pairs.present @ pairs.present.T)[tuple(pairs.ends)]
    ends = _read_distances(distances, distance[common > 0])
    tables, classes = [], []
    for low, high in zip(np.r_[0.0, ends[:-1]], ends, strict=True):
        own = np.flatnonzero((distance > low) & (distance <= high) & (common > 0))
        if len(own):
            limits = {"min_distance": low, "max_distance": high, "distance": distance[own].mean()}
            chi = _chi(counts[..., own], np.ones(len(own)))
            tables.append(
                pd.DataFrame({**limits, "n_pairs": len(own), "level": levels, "chi": chi})
            )
            classes.append(own)
    table = _noting_gaps(pd.concat(tables, ignore_index=True))
    if model is None:
        return table
    places = distinct_places(rows[:, :-1])[0]
    table["fitted"] = _fitted_chi(fit, places, pairs, levels, classes, common)
    simulated = _simulated_chi(fit, places, pairs, levels, classes, n_simulations, rng)
    return _with_envelope(table, simulated, confidence)


def _noting_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table, with a warning if some level has no estimate."""
    if table["chi"].isna().any():
        warn(
            f"No value passes the level {table.loc[table['chi'].isna(), 'level'].min():g} in so "
            "few blocks, so chi is NaN there."
        )
    return table


def _with_envelope(table: pd.DataFrame, simulated: Array, confidence: float) -> pd.DataFrame:
    """Add the central range of the `simulated` estimates, (records, rows of the table)."""
    tails = (1 - confidence) / 2, (1 + confidence) / 2
    lower, upper = np.quantile(simulated, tails, axis=0, method="weibull")
    return table.assign(lower=lower, upper=upper)


def _read_levels(levels: VectorLike, usual: Array, n_values: float, fewest: int) -> Array:
    """Check the levels. The default is those `usual` ones that leave over `fewest` values above."""
    if levels is None:
        return usual[: max(np.count_nonzero((1 - usual) * (n_values + 1) > fewest), 1)]
    checked = as_numbers(np.atleast_1d(levels), "levels")
    if checked.ndim > 1 or not checked.size or checked.min() <= 0 or checked.max() >= 1:
        raise ValueError(
            f"levels must be probabilities between 0 and 1, such as 0.9 for the 10-year level; got "
            f"{show(levels)}."
        )
    return checked


def _read_distances(distances: VectorLike, of_pairs: Array) -> Array:
    """Return the greatest distance of each class, given those of the pairs."""
    if not len(of_pairs):
        raise ValueError("X must hold two places that are observed in the same block; got none.")
    if distances is None:
        return np.unique(np.quantile(of_pairs, _CLASS_ENDS))
    ends = np.atleast_1d(np.asarray(distances, dtype=float))
    if ends.ndim > 1 or not ends.size or not ((np.diff(ends) > 0).all() and ends[0] >= 0):
        raise ValueError(f"distances must be positive and rising; got {show(distances)}.")
    if ends[-1] < of_pairs.min():
        raise ValueError(
            f"distances must reach the nearest pair, which is {of_pairs.min():.3g} apart; got "
            f"{show(distances)}."
        )
    return ends


def _count(pairs: Pairs, values: Array, levels: Array) -> Array:
    """Return the joint and the single exceedances, (2, levels, pairs)."""
    parts = [batch.exceedances(levels) for batch in rank_pairs(pairs, values)]
    return np.concatenate([np.empty((2, len(levels), 0)), *parts], axis=2)


@np.errstate(invalid="ignore")
def _chi(counts: Array, stands_for: Array) -> Array:
    """Pool the counts of some pairs into an estimate at each level."""
    joint, single = counts @ stands_for
    return joint / single


def _fitted_chi(
    fit: ProcessFit, places: Array, pairs: Pairs, levels: Array, classes: list[Array], common: Array
) -> Array:
    """Return the model's chi by class and level, weighting pairs by their `common` blocks."""
    dependence, points, means = make_dependence(fit.process), model_points(fit.process, places), []
    for own in classes:
        first, second = pairs.ends[:, own]
        t = dependence.values(points[second] - points[first], fit.dependence_coef)
        chi = dependence.bivariate.chi(levels[:, None], t)
        means.append(np.average(chi, axis=1, weights=common[own]))
    return np.concatenate(means)


def _simulated_chi(
    fit: ProcessFit,
    places: Array,
    pairs: Pairs,
    levels: Array,
    classes: list[Array],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return the estimates from `count` simulated records, (count, classes times levels)."""
    lags, field, samples, estimates = pairs.lags(), fit.field(places), [], []
    for own in classes:
        chosen, stands_for = near_and_spread(lags[own], _MOST_PAIRS)
        some = Pairs(pairs.points, pairs.place, pairs.block, pairs.ends[:, own[chosen]])
        samples.append((some, stands_for))
    for part in slices(count, _CHUNK_VALUES // pairs.present.size):
        fields = field.draw((part.stop - part.start) * pairs.n_blocks, rng)
        for record in fields.reshape(-1, pairs.n_blocks, pairs.n_places):
            values = record[pairs.block, pairs.place]
            estimates.append(np.ravel([_chi(_count(p, values, levels), w) for p, w in samples]))
    return np.array(estimates)
