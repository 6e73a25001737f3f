"""What estimated multipliers add to the errors, against dense matrices and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, special, stats

from skextremes._optimize.arrow import Arrow
from skextremes._terms.estimated import new_level_variance, wigglier_truth
from skextremes._terms.marginal_likelihood import QuadraticLikelihood, ShrunkTerms

from ..brute_force import half_the_mean, lesser_smoothing, log_evidence, random_covariances

SHARE = 0.8


def quadratic(information, response, diagonals):
    count = len(diagonals)
    penalties = ShrunkTerms(
        diagonals, np.full(count, np.nan), np.ones(count, bool), np.zeros(count, bool)
    )
    return QuadraticLikelihood(Arrow.dense(information), response, penalties, SHARE)


@pytest.mark.parametrize("free", [(True, True), (False, True)])
def test_each_free_penalty_adds_half_its_mean_growth(free):
    rng = np.random.default_rng(0)
    information, response = 5 * random_covariances(rng, 9), rng.normal(0, 3, 9)
    diagonals = np.array([[0, 1, 2, 3, 4, 0, 0, 0, 0], [0, 0, 0, 0, 0, 2, 1, 5, 3]], dtype=float)
    rho = np.array([0.5, -0.4])
    expected = sum(
        half_the_mean(
            *lesser_smoothing(information, response, np.exp(rho) @ diagonals, own > 0, SHARE)
        )
        for own in diagonals[list(free)]
    )
    added = wigglier_truth(quadratic(information, response, diagonals), rho, np.array(free))
    assert_allclose(added.corner, expected, atol=1e-12)


@pytest.mark.parametrize(("n_hidden", "size", "capped"), [(30, 3.0, True), (1, 4.2, False)])
def test_a_second_peak_adds_at_most_ten_degrees_of_freedom(n_hidden, size, capped):
    """Some coefficients show a signal, but only once the penalty is far lower."""
    shrinkage = np.r_[0, 1, np.full(n_hidden, np.exp(9 if capped else 6))]
    information = np.eye(len(shrinkage))
    information[0, 1:] = information[1:, 0] = 0.05
    response = np.r_[1, 0.5, np.full(n_hidden, size)]
    own = shrinkage > 0
    log_weights, added = lesser_smoothing(information, response, shrinkage, own, SHARE)
    valley = np.argmin(log_weights[: log_weights.argmax()])
    assert log_weights[0] - log_weights[valley] > 0.5

    near = half_the_mean(log_weights[:valley], added[:valley])
    hidden = half_the_mean(log_weights, added) - near
    freedom = np.trace(information[1:, 1:] @ hidden[1:, 1:])
    assert (freedom > 10) == capped
    ours = wigglier_truth(
        quadratic(information, response, shrinkage[None]), np.zeros(1), np.array([True])
    )
    assert_allclose(ours.corner, near + min(1, 10 / freedom) * hidden, atol=1e-12)


@pytest.mark.parametrize(("n_levels", "spread"), [(6, 2.0), (40, 1.5), (8, 0.1)])
def test_a_new_level_has_the_interval_of_the_average_over_its_variance(n_levels, spread):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(n_levels), rng.normal(size=n_levels), np.eye(n_levels)])
    counts, means = rng.integers(2, 12, n_levels), rng.normal(0, spread, n_levels)
    information, response = design.T * counts @ design, design.T @ (counts * means)
    # The first penalty is on a slope, and stays as it is.
    diagonals = np.array([np.arange(n_levels + 2) == 1, np.arange(n_levels + 2) > 1], dtype=float)

    nodes, log_weights = np.arange(-10, 16, 0.05), []
    for rho in nodes:
        value, V = log_evidence(information, response, np.exp([1, rho]) @ diagonals, SHARE)
        log_weights.append(value + np.log(np.trace((V @ information)[2:, 2:])))
    weights = special.softmax(log_weights)
    reach = optimize.brentq(lambda z: weights @ stats.norm.sf(z * np.exp(nodes / 2)) - 0.025, 0, 99)

    best = np.array([1, nodes[weights.argmax()]])
    variance = new_level_variance(quadratic(information, response, diagonals), best, 1)
    # The package's steps are ten times as long, and end where the weight is a thousandth.
    assert variance == approx((reach / stats.norm.ppf(0.975)) ** 2, rel=5e-3)
