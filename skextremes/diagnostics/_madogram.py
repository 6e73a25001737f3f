"""The F-madogram: extremal coefficients of pairs of stations, free of any model."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._data.geometry import from_chord, project
from .._maxstable.ranks import as_extremal_coefficient, rank_pairs
from .._typing import Covariates, TableLike, VectorLike
from ._network import read_network


def f_madogram(
    X: TableLike,
    y: VectorLike,
    block: Hashable,
    coords: Covariates = None,
    *,
    site: Hashable | None = None,
    metric: str = "euclidean",
) -> pd.DataFrame:
    r"""Estimate the extremal coefficient of every pair of sites from their ranks, without a model.

    The coefficient is 1 if two sites' maxima are completely dependent, and 2 if they are
    independent. Plotted against distance, it shows what a max-stable model must reproduce. A trend
    that the sites share inflates their dependence; to remove one, pass `quantile_residuals` as
    ``y``.

    Read more in the :doc:`user guide </max-stable>`.

    Parameters
    ----------
    X : dataframe, array-like or dict of columns
        A table with a row for each site and block, which holds the coordinates and the block.
    y : array-like of shape (n_rows,)
        The block maxima. Missing and censored values are not allowed.
    block : label or int
        The column of ``X``, by label or position, that identifies independent replicates, usually
        the year. Two sites are compared in the blocks that both have.
    coords : list of labels or int, default=None
        The columns of ``X``, by label or position, that hold the coordinates of each row's site.
        None takes the first two columns other than ``site`` and ``block``.
    site : label or int, default=None
        The column of ``X``, by label or position, that identifies the sites. It names them in
        messages, and is not taken for a coordinate. With None, sites are known by their
        coordinates.
    metric : {"euclidean", "haversine"}, default="euclidean"
        How distances are measured. ``"euclidean"`` gives them in the units of the coordinates.
        ``"haversine"`` takes longitude and latitude in degrees, in that order unless their names
        say otherwise, and gives kilometres.

    Returns
    -------
    pairs : DataFrame
        A row for each pair of sites with a block in common, numbered from 0, with the columns

        - ``distance``: the distance between them;
        - ``lag_x``, ``lag_y``: the two components of the lag, if there are two coordinates;
        - ``n_blocks``: the number of blocks that both have;
        - ``madogram``: their F-madogram;
        - ``extremal_coefficient``: the estimate, which noise can take above 2.

    See Also
    --------
    skextremes.plotting.ExtremalCoefficientDisplay : Plot these estimates beside a fitted model.

    Notes
    -----
    Two sites are ranked among the :math:`n` blocks that both have. Their madogram :math:`\nu` is
    half the mean absolute difference of those ranks, divided by :math:`n - 1 / n`, which makes it
    unbiased for unrelated sites. The extremal coefficient is

    .. math::

        \theta = \frac{1 + 2 \nu}{1 - 2 \nu}.

    References
    ----------
    Cooley, Naveau and Poncet (2006). The :doc:`bibliography </bibliography>` has the full entry.

    Examples
    --------
    >>> from skextremes.datasets import make_max_stable
    >>> from skextremes.diagnostics import f_madogram
    >>> X, y = make_max_stable(n_sites=3, random_state=0)
    >>> pairs = f_madogram(X, y, block="year", coords=["x_km", "y_km"])
    >>> pairs[["distance", "extremal_coefficient"]].round(1)
       distance  extremal_coefficient
    0      64.8                   1.6
    1     118.3                   1.9
    2      66.7                   1.8
    """
    pairs, values = read_network(X, y, block, coords, site, metric, "The madogram")
    parts = [[batch.madogram(), batch.n_common] for batch in rank_pairs(pairs, values)]
    madogram, counts = np.hstack([np.empty((2, 0)), *parts])
    columns = {"distance": from_chord(np.linalg.norm(pairs.lags(), axis=1), metric)}
    if (points := pairs.points).shape[1] == 2 or metric == "haversine":
        flat = points if metric == "euclidean" else project(points, points.mean(axis=0))
        first, second = pairs.ends
        columns["lag_x"], columns["lag_y"] = (flat[second] - flat[first]).T
    columns |= {"n_blocks": counts.astype(int), "madogram": madogram}
    columns["extremal_coefficient"] = as_extremal_coefficient(madogram)
    return pd.DataFrame(columns)[counts > 0].reset_index(drop=True)
