"""The errors of a kernel-weighted normal fit, whose location is a weighted mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from skextremes import KernelWeightedCopula

from ..brute_force import by_block
from ..helpers import assert_covariance, misfit, quiet

pytestmark = misfit
RNG, STATION = np.random.default_rng(0), np.repeat([0, 1, 2], [20, 35, 26])
YEAR, PLACES = RNG.integers(13, size=81), np.array([0.0, 1.0, 2.5])
X = pd.DataFrame({"east": PLACES[STATION], "north": 0.0, "station": STATION, "year": YEAR})
Y = 40 + 3 * STATION + 4 * RNG.normal(size=13)[YEAR] + 5 * RNG.normal(size=81)
WEIGHT = RNG.choice([1.0, 2.0, 3.0], 81)


def fitted(block):
    options = {"site": "station", "block": block, "bandwidth": 1.2, "margins": "normal"}
    return KernelWeightedCopula(["east", "north"], **options).fit(X, Y, WEIGHT)


def kernel(east):
    return np.exp(-(((X["east"].to_numpy() - east) / 1.2) ** 2) / 2)


def closed_forms(east, block):
    """The mean and standard deviation at a place, each row's score, H^-1 and the sandwich."""
    weight = WEIGHT * kernel(east)
    mean, sd = np.average(Y, weights=weight), np.sqrt(np.cov(Y, aweights=weight, ddof=0))
    scores = np.column_stack([(Y - mean) / sd**2, ((Y - mean) ** 2 - sd**2) / sd**3])
    V = np.diag([1, 0.5]) * sd**2 / weight.sum()
    J = by_block(scores * kernel(east)[:, None], WEIGHT, YEAR if block else None)
    return (mean, sd), scores, V, V @ J @ V


@pytest.mark.parametrize("block", [None, "year"])
def test_a_frequency_counts_once_in_the_sandwich_and_a_kernel_weight_twice(block):
    model, log_likelihood, optimism = fitted(block), 0.0, 0.0
    for j, east in enumerate(PLACES):
        estimate, scores, V, robust = closed_forms(east, block)
        assert model.params_[j] == approx(estimate)
        assert_covariance(model.naive_cov_[j], V, 1e-6)
        assert_covariance(model.sandwich_cov_[j], robust, 1e-6)
        own = j == STATION
        log_likelihood += WEIGHT[own] @ stats.norm.logpdf(Y[own], *estimate)
        both = np.hstack([scores * kernel(east)[:, None], scores * own[:, None]])
        optimism += np.trace(V @ by_block(both, WEIGHT, YEAR if block else None)[:2, 2:])
    assert (model.log_likelihood_, model.tic_) == approx(
        (log_likelihood, 2 * (optimism - log_likelihood))
    )


def test_the_median_at_an_ungauged_place_has_the_limits_of_a_weighted_mean():
    model, row = fitted("year"), {"east": [1.8], "north": [0.0]}
    (mean, sd), _, V, robust = closed_forms(1.8, "year")
    weight = WEIGHT * kernel(1.8)
    means = [np.average(Y, weights=weight * (year != YEAR)) for year in range(13)]
    # The profile deviance is n log(1 + (move / sd)^2).
    cutoff = stats.t.ppf(0.95, 12) ** 2 * robust[0, 0] / V[0, 0]
    reaches = {
        "delta": stats.t.ppf(0.95, 3) * np.sqrt(robust[0, 0]),
        "jackknife": stats.t.ppf(0.95, 12) * np.sqrt(12 * np.var(means)),
        "profile": sd * np.sqrt(np.expm1(cutoff / weight.sum())),
    }
    for method, reach in reaches.items():
        with pytest.warns(UserWarning, match="count rows of y and not years"):
            limits = model.return_level(row, 2, 0.9, method)[["lower", "upper"]]
        assert_allclose(limits - mean, [[-reach, reach]], rtol=1e-5)


@pytest.mark.parametrize(("reach", "unfitted"), [(0.006, [0]), (0.010, [])])
def test_a_place_needs_more_effective_rows_than_parameters(reach, unfitted):
    """Two rows, and thirty of this weight, are worth 2.37 or 2.64 by Kish's formula."""
    station = np.repeat([0, 1], [2, 30])
    table = {"east": station * np.sqrt(-2 * np.log(reach)), "north": 0.0 * station, "s": station}
    model = KernelWeightedCopula(["east", "north"], site="s", bandwidth=1.0, margins="normal")
    with quiet():
        assert model.fit(table, Y[:32]).unfitted_sites_.tolist() == unfitted
