"""A pair law with two dependence variables, fitted by the package's own objective and search.

The law is the asymmetric logistic, V = (1 - share) (1/z1 + 1/z2) + share (z1^-r + z2^-r)^(1/r).
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize

from skextremes import BrownResnick
from skextremes._base.estimator import fit_of
from skextremes._families.derivatives import Jet
from skextremes._families.log_copula import LogCopula
from skextremes._maxstable.bivariate import Bivariate
from skextremes._maxstable.dependence import RANGE, Coefficient, Dependence, log_distance
from skextremes._maxstable.models import MODELS
from skextremes._maxstable.process import between_all
from skextremes._maxstable.search import summits
from skextremes._maxstable.surrogate import tabulate
from skextremes.datasets import make_max_stable

from ..brute_force import by_block, expansion
from ..helpers import assert_covariance, gev_logpdf, jacobian, misfit

pytestmark = misfit


def log_copula(x1, x2, log_excess, share):
    """The formula of `_families/log_copula.py` on jets, with r = 1 + exp(log_excess)."""
    r, e1, e2 = 1 + log_excess.exp(), (-x1).exp(), (-x2).exp()
    log_norm = ((-r * x1).exp() + (-r * x2).exp()).log() / r
    p1, p2 = (((1 - r) * (x + log_norm)).exp() for x in (x1, x2))
    separate = (1 - share + share * p1) * (1 - share + share * p2)
    same = share * (r - 1) * p1 * p2 * (-log_norm).exp()
    return share * (e1 + e2 - log_norm.exp()) + (separate + same).log()


class AsymmetricLogistic(Bivariate):
    knots, field = np.linspace(-3, 4, 15), None

    def at_knots(self, x1, x2, share):
        for knot in self.knots:
            yield log_copula(*map(Jet.constant, (x1, x2, np.full((1, 1), -knot), share))).value

    def log_copula(self, x1, x2, t):
        x1, x2, first, share = Jet.variables([x1, x2, *t])
        return LogCopula.of(log_copula(x1, x2, -first, share))

    def extremal_coefficient(self, t):
        return 2 * (1 - t[1]) + t[1] * 2 ** (1 / (1 + np.exp(-t[0])))


class Decaying(Dependence):
    """r = 1 + range / distance. The share is `peak`, times 1 - 1 / (2 r) if it `fades`."""

    name, bivariate = "decaying", AsymmetricLogistic()

    def __init__(self, fades):
        peak = Coefficient("peak", (0.5,), 0.01, 0.99, logged=False, in_surrogate=False)
        super().__init__([RANGE, peak], {})
        self.fades = fades

    def formula(self, lags, coef):
        first = log_distance(lags) - coef["range"]
        return [first, coef["peak"] * (1 - 0.5 * (1 + (-first).exp()) ** -1 if self.fades else 1)]


class Estimator(BrownResnick):
    def _dependence_model(self):
        return "decaying", {"fades": self.fades}


def network():
    """Brown-Resnick storms mixed with independent ones, in a table with gaps."""
    X, y = make_max_stable(6, 60, dependence={"range": 300}, random_state=0)
    z = (1 + 0.1 * (y - 30 - 0.1 * X["x_km"] + 0.05 * X["y_km"]) / 8) ** 10
    z = np.maximum(0.6 * z, 0.4 / np.random.default_rng(0).exponential(size=len(z)))
    kept = np.arange(len(z)) % 7 > 0
    return X[kept], 30 + 80 * (z[kept].to_numpy() ** 0.1 - 1)


X, Y = network()
STATION, YEAR = (pd.factorize(X[column], sort=True)[0] for column in ("station", "year"))
BLOCK_WEIGHT = np.resize([1.0, 3.0, 2.0], 60)
FIRST, SECOND = np.nonzero(np.triu(YEAR[:, None] == YEAR, 1))
POINTS = X[["x_km", "y_km"]].to_numpy()
DISTANCE = np.hypot(*(POINTS[FIRST] - POINTS[SECOND]).T)


@pytest.fixture(params=[False, True], ids=["common share", "share by lag"])
def fades(request, monkeypatch):
    monkeypatch.setitem(MODELS, "decaying", Decaying)
    monkeypatch.setattr(Estimator, "fades", request.param, raising=False)
    return request.param


def fitted(**options):
    model = Estimator(None, coords=["x_km", "y_km"], site="station", block="year", **options)
    return model.fit(X, Y, BLOCK_WEIGHT[YEAR])


def r_and_share(distance, range_, peak, fades):
    r = 1 + range_ / distance
    return r, peak * (1 - fades / (2 * r))


def pair_densities(fades, location, scale, shape, range_, peak):
    """log(exp(-V) (V_1 V_2 - V_12)) and both Jacobians, for each pair of rows within a year."""
    z = (1 + shape * (Y - location) / scale) ** (1 / shape)
    (r, share), slope = r_and_share(DISTANCE, range_, peak, fades), np.log(z ** (1 - shape) / scale)
    u, v = z[FIRST], z[SECOND]
    total = u**-r + v**-r
    V = (1 - share) * (1 / u + 1 / v) + share * total ** (1 / r)
    V_1, V_2 = (-(1 - share) / w**2 - share * total ** (1 / r - 1) * w ** (-r - 1) for w in (u, v))
    V_12 = share * (1 - r) * total ** (1 / r - 2) * (u * v) ** (-r - 1)
    return -V + np.log(V_1 * V_2 - V_12) + slope[FIRST] + slope[SECOND]


def blocks(fades, *parameters):
    return np.bincount(YEAR[FIRST], pair_densities(fades, *parameters))


def test_the_objective_has_the_derivatives_of_a_brute_force_sum(fades):
    fit = fit_of(fitted())
    objective, coef = fit.objective(), fit.estimate.coef[0] + [0.03, 0.02, 0.01, -0.3, -0.1]

    def at(c):
        return BLOCK_WEIGHT * blocks(fades, *fit.parameters().values(c[None]))

    value, gradient, information = expansion(lambda c: at(c).sum(), coef)
    ours = objective.evaluate(coef)
    assert ours.value - objective.log_unit() == approx(value, rel=1e-12)
    assert_allclose(ours.block_scores.sum(axis=0), gradient, rtol=1e-6)
    assert_allclose(ours.block_scores, jacobian(at, coef, np.full(5, 1e-4)), atol=1e-6)
    assert_covariance(ours.information, information, 1e-6)


def test_the_estimate_is_that_of_a_direct_maximisation(fades):
    model = fitted()
    found = optimize.minimize(
        lambda p: -BLOCK_WEIGHT @ blocks(fades, *p),
        [30, 8, 0.1, 100, 0.6],
        method="Nelder-Mead",
        bounds=[(20, 40), (6, 12), (0.01, 0.3), (1, 1000), (0.01, 0.99)],
        options={"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000},
    )
    assert model.converged_ and model.param_names_[-2:].tolist() == ["range", "peak"]
    assert model.log_likelihood_ == approx(-found.fun, abs=1e-6)
    assert_allclose(model.params_, found.x, rtol=1e-4)

    r, share = r_and_share(np.array([5.0, 50.0]), *model.params_[-2:], fades)
    assert_allclose(model.extremal_coefficient([5, 50]), 2 * (1 - share) + share * 2 ** (1 / r))
    partners = np.bincount(YEAR)[YEAR[FIRST]] - 1
    assert model.score(X, Y) == approx(
        pair_densities(fades, *model.params_) @ (1 / partners) / len(Y)
    )


def test_two_stage_errors_are_those_of_the_stacked_score_equations(fades):
    model = fitted(margins="sitewise")
    estimate, steps = model.params_, 0.01 * np.sqrt(np.diag(model.naive_cov_))

    def scores(p):
        margins = p[:-2].reshape(6, 3)[STATION].T

        def alone(own):
            return np.bincount(YEAR, gev_logpdf(Y, *own.reshape(6, 3)[STATION].T))

        first = jacobian(alone, p[:-2], steps[:-2])
        second = jacobian(lambda own: blocks(fades, *margins, *own), p[-2:], steps[-2:])
        return np.hstack([first, second])

    bread = np.linalg.inv(jacobian(lambda p: BLOCK_WEIGHT @ scores(p), estimate, steps))
    expected = bread @ by_block(scores(estimate), BLOCK_WEIGHT, None) @ bread.T
    assert_covariance(model.sandwich_cov_[-2:, -2:], expected[-2:, -2:], 1e-3)


@pytest.mark.parametrize("fades", [False], indirect=True)
def test_the_surrogate_holds_the_second_variable_at_its_start(fades):
    fit = fit_of(fitted())
    objective = fit.objective()
    x, dependence = objective.at_independence(fit.estimate.coef)[0], objective.dependence
    coef, values = summits(tabulate(objective.pairs, dependence, x, objective.weight), 1)
    assert (coef[:, 1] == 0.5).all()
    assert values[0] == approx(objective.pair_sums(coef[0], x).value, rel=1e-3)
    assert_allclose(between_all(dependence, coef[0], POINTS[::60])[1], np.full((6, 6), 0.5))
