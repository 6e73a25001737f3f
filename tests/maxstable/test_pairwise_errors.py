"""The errors of max-stable fits with weights, gaps and shrunken margins."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

from skextremes import MaxStableSmith, Random, Smooth
from skextremes._base.estimator import fit_of
from skextremes._maxstable.objective import PairwiseObjective
from skextremes._maxstable.smooth_margins import SmoothMargins
from skextremes._model.smooth_errors import allowances, laplace_at
from skextremes.datasets import make_max_stable

from ..brute_force import by_block, expansion, gev_rows
from ..helpers import assert_covariance, jacobian, misfit, quiet

pytestmark = misfit
ROLES = {"coords": ["x_km", "y_km"], "site": "station", "block": "year", "isotropic": True}
X, Y = make_max_stable(6, 30, model="smith", random_state=0)
KEPT = np.arange(180) % 7 > 0
X, Y = X[KEPT].reset_index(drop=True), np.asarray(Y)[KEPT]
STATION, YEAR = (pd.factorize(X[column])[0] for column in ("station", "year"))
BLOCK_WEIGHT = np.resize([1.0, 3.0, 2.0, 1.0], 30)
WEIGHT = BLOCK_WEIGHT[YEAR]
FIRST, SECOND = np.nonzero(np.triu(YEAR[:, None] == YEAR, 1))
DISTANCE = np.hypot(*(X[c].to_numpy()[FIRST] - X[c].to_numpy()[SECOND] for c in ROLES["coords"]))


def pair_densities(location, scale, shape, variance):
    """Smith's, in logarithms, for each pair of rows within a year."""
    z = (1 + shape * (Y - location) / scale) ** (1 / shape)
    a, slope = DISTANCE / np.sqrt(variance), np.log(z ** (1 - shape) / scale)
    u, v = z[FIRST], z[SECOND]
    w = a / 2 + np.log(v / u) / a
    p, q = special.ndtr(w), special.ndtr(a - w)
    main = np.log(p * q + v * stats.norm.pdf(w) / a) - 2 * np.log(u * v)
    return main - p / u - q / v + slope[FIRST] + slope[SECOND]


def test_a_penalty_and_a_tilt_count_once_for_each_partner_and_the_scores_are_centred():
    fit = fit_of(MaxStableSmith(None, **ROLES).fit(X, Y, WEIGHT))
    ridge, tilt = np.diag([3.0, 0.0, 1.0]), np.array([0.5, -1.0, 2.0])
    objective = PairwiseObjective(replace(fit.model, quadratic=ridge), fit.data, fit.process)
    objective.tilt, coef = tilt, fit.estimate.coef[0] + [0.03, 0.02, 0.01, 0]
    partners = np.average(np.bincount(YEAR)[YEAR] - 1, weights=WEIGHT)

    def blocks(c):
        return np.bincount(YEAR[FIRST], pair_densities(*fit.parameters().values(c[None])))

    def total(c):
        return BLOCK_WEIGHT @ blocks(c) + partners * (tilt @ c[:3] - c[:3] @ ridge @ c[:3] / 2)

    value, gradient, information = expansion(total, coef)
    ours = objective.penalty.add(coef[None], objective.maximand(coef[None], np.arange(1)))
    assert ours.value[0] - partners * WEIGHT.sum() * np.log(fit.model.unit[0]) == approx(value)
    assert_allclose(ours.gradient[0], gradient, atol=1e-4)
    assert_covariance(ours.information[0], information)

    assert objective.heights(coef[None]) == approx(BLOCK_WEIGHT @ blocks(coef))
    apart = (WEIGHT * (np.bincount(YEAR)[YEAR] - 1)) @ gev_rows(objective.y, *coef[:3])
    apart += partners * (tilt @ coef[:3] - coef[:3] @ ridge @ coef[:3] / 2)
    assert objective.at_independence(coef[None, :3])[1] == approx(apart)

    scores = jacobian(blocks, coef, np.full(4, 1e-3))
    scores[:, :3] -= np.average(scores[:, :3], axis=0, weights=BLOCK_WEIGHT)
    V, sandwich = np.linalg.inv(information), objective.sandwich(coef[None])
    assert_covariance(sandwich.naive[0], V)
    robust = V @ by_block(scores, BLOCK_WEIGHT, None) @ V
    assert_covariance(sandwich.by_site(None).covariance[0], robust)


def test_two_stages_have_the_sandwich_of_their_stacked_equations():
    with quiet():
        model = MaxStableSmith(None, margins="sitewise", **ROLES).fit(X, Y, WEIGHT)
    estimate = model.params_
    steps = 3e-4 * np.where(np.abs(estimate) < 1, 1, np.abs(estimate))

    def margins(p):
        location, scale, shape = p[:-1].reshape(6, 3)[STATION].T
        return np.bincount(YEAR, gev_rows(Y, location, np.log(scale), shape))

    def pairs(p):
        return np.bincount(YEAR[FIRST], pair_densities(*p[:-1].reshape(6, 3)[STATION].T, p[-1]))

    def equations(p):
        """Each block's scores: of its margins alone, and of its pairs in the dependence."""
        last = jacobian(lambda v: pairs(np.r_[p[:-1], v]), p[-1:], steps[-1:])
        return np.hstack([jacobian(margins, p, steps)[:, :-1], last])

    scores = equations(estimate)
    A = -jacobian(lambda p: BLOCK_WEIGHT @ equations(p), estimate, steps)
    influence = np.linalg.solve(A, scores.T).T
    assert_covariance(model.sandwich_cov_, by_block(influence, BLOCK_WEIGHT, None), 1e-3)
    A[-1, :-1] = 0
    assert_covariance(model.naive_cov_, np.linalg.inv(A), 1e-3)
    optimism = BLOCK_WEIGHT @ np.sum(jacobian(pairs, estimate, steps) * influence, axis=1)
    assert model.log_likelihood_ == approx(BLOCK_WEIGHT @ pairs(estimate))
    assert model.tic_ / 2 + model.log_likelihood_ == approx(optimism, rel=1e-3)


def test_the_limits_count_a_block_as_often_as_its_weight_says():
    """Student's quantile has an eighth of the blocks' degrees of freedom."""
    shape = MaxStableSmith(None, **ROLES).fit(X, Y, WEIGHT).summary().loc["shape"]
    reach = stats.t.ppf(0.975, (BLOCK_WEIGHT.sum() - 1) / 8) * shape["sandwich_se"]
    assert [shape["lower"], shape["upper"]] == approx(shape["estimate"] + reach * np.array([-1, 1]))


def shrunken(location, monkeypatch):
    """The fit; the independent one that chose its smoothing; and the pairwise one at that."""
    seen, complete = [], SmoothMargins.complete

    def recording(self, fit, n_partners):
        seen.extend([self, fit])
        return complete(self, fit, n_partners)

    monkeypatch.setattr(SmoothMargins, "complete", recording)
    y = Y + Y.std() * np.array([1.0, -1, 0.5, 0, 2, -0.6])[STATION] + Y.std() * np.sin(YEAR / 5)
    with quiet():
        fit = fit_of(MaxStableSmith(location, **ROLES).fit(X.assign(t=YEAR), y, WEIGHT))
    assert fit.converged
    return fit, *seen[:2]


@pytest.mark.parametrize("random", [False, True])
def test_shrunken_margins_add_the_bias_of_a_penalty_counted_for_each_partner(random, monkeypatch):
    """U and c are those of the independent fit, which have tests of their own."""
    fit, smooth, pairwise = shrunken(Random("station") if random else Smooth("t"), monkeypatch)
    n, maximum = np.average(np.bincount(YEAR)[YEAR] - 1, weights=WEIGHT), smooth.maximum
    (V,), (robust,), (U, c, _) = (
        pairwise.estimate.naive,
        pairwise.estimate.sandwich,
        allowances(maximum),
    )
    # The independent fit has the effects last; here they follow the location's intercept.
    order = np.r_[0, 3:9, 1, 2] if random else np.arange(len(V) - 1)
    U = np.pad(U.toarray()[np.ix_(order, order)], (0, 1))
    S = np.diag(np.r_[maximum.penalties.total(maximum.rho)[order], 0])
    robust = robust + (n * V) @ S @ (n * V)
    if not random:
        assert_allclose(fit.interval_estimate().sandwich[0], (robust + U) / c)
        return
    assert_allclose(fit.effects.sandwich.toarray(), (robust + U) / c)
    assert_allclose(fit.effects.naive.toarray()[:-1, :-1], (n * V + U)[:-1, :-1] / c)
    assert fit.effects.naive.toarray()[-1, -1] == approx(V[-1, -1] / c)
    fixed = np.ix_([0, -3, -2, -1], [0, -3, -2, -1])
    assert_allclose(fit.estimate.sandwich[0][fixed], robust[fixed])
    assert_allclose(fit.estimate.naive[0][fixed], V[fixed])
    assert_allclose(smooth.tilt(), laplace_at(maximum)[1].tilt[order])
    assert fit.estimate.coef[0, 1] == approx(S[1, 1] ** -0.5)
