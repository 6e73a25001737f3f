"""Two guides to the choice of a threshold (Coles 2001, section 4.3)."""

import numpy as np
import pandas as pd
from scipy import special

from .._checks import check_flag, check_number, listing
from .._data.limits import exact_values
from .._data.vectors import as_numbers, read_vector
from .._families.gpd import GPD
from .._gpd.regressor import GPDRegressor
from .._typing import Array, VectorLike
from .._warnings import muted, warn

#: The default thresholds leave this many peaks. With fewer, the bands dwarf the rest of the plot.
_FEWEST_PEAKS = 20
#: Enough to draw a curve, at one fit each.
_N_THRESHOLDS = 30


def _read(
    y: VectorLike, thresholds: VectorLike, confidence: float, sign: float
) -> tuple[Array, Array, float]:
    """The values in order, the thresholds, and the half-width of an interval in standard errors.

    Both are multiplied by the sign, so that low peaks become high ones.
    """
    values = np.sort(
        sign * as_numbers(read_vector(exact_values(y, "The choice of a threshold"), "y"), "y")
    )
    quantile = float(special.ndtri((1 + check_number("confidence", confidence, 0, 1)) / 2))
    if thresholds is not None:
        return values, sign * as_numbers(np.ravel(thresholds), "thresholds"), quantile
    if len(values) < 2 * _FEWEST_PEAKS:
        raise ValueError(f"y must have at least {2 * _FEWEST_PEAKS} values; got {len(values)}.")
    # A threshold that is itself a value keeps rounded data from biasing the smallest excesses.
    grid = np.linspace(values[0], values[-_FEWEST_PEAKS - 1], _N_THRESHOLDS)
    return values, np.unique(values[np.searchsorted(values, grid, side="right") - 1]), quantile


def _sign(minima: bool) -> float:
    check_flag("minima", minima)
    return -1.0 if minima else 1.0


def mean_residual_life(
    y: VectorLike, thresholds: VectorLike = None, confidence: float = 0.95, *, minima: bool = False
) -> pd.DataFrame:
    """The mean excess over each threshold. It is straight from where the GPD holds.

    Parameters
    ----------
    y : array-like
        Independent peaks, as from `peaks_over_threshold` with a low threshold.
    thresholds : sequence of float, optional
        By default up to 30, from the least value to one that leaves about 20 peaks.
    confidence : float, default=0.95
    minima : bool, default=False
        For low peaks, whose excess is their deficit below the threshold.

    Returns
    -------
    DataFrame
        ``threshold, n_peaks, estimate, lower, upper``.
    """
    values, levels, quantile = _read(y, thresholds, confidence, sign := _sign(minima))
    excesses = [pd.Series(values[values > level] - level) for level in levels]
    count, mean, se = np.array([(len(e), e.mean(), e.sem()) for e in excesses]).T
    limits = {"lower": mean - quantile * se, "upper": mean + quantile * se}
    return pd.DataFrame(
        {"threshold": sign * levels, "n_peaks": count.astype(int), "estimate": mean, **limits}
    )


def threshold_stability(
    y: VectorLike, thresholds: VectorLike = None, confidence: float = 0.95, *, minima: bool = False
) -> pd.DataFrame:
    """GPD fits over a range of thresholds. Both parameters are level from where the GPD holds.

    The parameters are those of `mean_residual_life`.

    Returns
    -------
    DataFrame
        ``threshold, n_peaks, parameter, estimate, lower, upper`` for the ``shape`` and the
        ``modified_scale``, which is ``scale - shape * threshold``, or plus for minima. The
        intervals are symmetric. Thresholds without a regular fit have NaN, and are named in a
        warning.
    """
    values, levels, quantile = _read(y, thresholds, confidence, sign := _sign(minima))
    rows, failed = [], []
    for level in levels:
        peaks = values[values > level]
        estimates, errors = _stable_parameters(peaks, level)
        if np.isnan(estimates).all():
            failed.append(float(f"{sign * level:.4g}"))
        for name, estimate, se in zip(("shape", "modified_scale"), estimates, errors, strict=True):
            limits = estimate - quantile * se, estimate + quantile * se
            rows.append((sign * level, len(peaks), name, estimate, *limits))
    if failed:
        warn(f"There is no regular GPD fit beyond the threshold(s) {listing(failed)}.")
    return pd.DataFrame(
        rows, columns=["threshold", "n_peaks", "parameter", "estimate", "lower", "upper"]
    )


def _stable_parameters(peaks: Array, threshold: float) -> tuple[Array, Array]:
    """The shape and scale - shape * threshold, and their errors; NaN without a regular fit."""
    unknown = np.full(2, np.nan)
    if len(set(peaks)) <= len(GPD().parameters):
        return unknown, unknown
    with muted():
        model = GPDRegressor(threshold=threshold).fit(None, peaks)
    _, shape = model.params_
    if not (model.converged_ and shape > GPD().shapes.regular[0]):
        return unknown, unknown
    from_scale_and_shape = np.array([[0, 1], [1, -threshold]])
    covariance = from_scale_and_shape @ model.naive_cov_ @ from_scale_and_shape.T
    return from_scale_and_shape @ model.params_, np.sqrt(np.diag(covariance))
