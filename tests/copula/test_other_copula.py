"""A copula that is not elliptical, Clayton's, behind the interface of the storm model."""

import pickle
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats

from skextremes import KernelWeightedCopula
from skextremes._copula.interface import CopulaCoefficient, PanelTerms
from skextremes._copula.joint import JointDistribution, JointLaw
from skextremes._copula.structure import COPULAS
from skextremes._families.derivatives import Jet
from skextremes._families.distribution import Distribution
from skextremes._families.normal import Normal

from ..helpers import assert_covariance, misfit, numeric_covariances


def log_density(log_u, log_v, theta):
    """Of C = (u^-theta + v^-theta - 1)^(-1 / theta), on jets."""
    total = (-theta * log_u).exp() + (-theta * log_v).exp() - 1
    return theta.log1p() - (1 + theta) * (log_u + log_v) - (2 + theta**-1) * total.log()


def quantile_given(u, q, theta):
    return (u**-theta * (q ** (-theta / (1 + theta)) - 1) + 1) ** (-1 / theta)


class Clayton(NamedTuple):
    theta: np.ndarray

    def take(self, rows):
        return Clayton(self.theta[rows])

    def of_pair(self, first, second):
        return self

    def log_density(self, scores):
        arguments = np.broadcast_arrays(*np.moveaxis(special.log_ndtr(scores), -1, 0), self.theta)
        return log_density(*map(Jet.constant, arguments)).value

    def probability(self, event, scores):
        (u, v), theta = special.ndtr(scores.T), self.theta
        C = (u**-theta + v**-theta - 1) ** (-1 / theta)
        kendall = 1 - C - C * (1 - C**theta) / theta
        return {"below": C, "all": 1 - u - v + C, "any": 1 - C, "kendall": kendall}[event]

    def draw(self, shape, rng):
        u, q = rng.uniform(size=(2, *shape))
        return np.stack([u, quantile_given(u, q, self.theta)], axis=-1), np.full((*shape, 2), True)

    def conditional_quantiles(self, target, given, scores, q):
        v = quantile_given(special.ndtr(scores), q, self.theta[:, None])
        return v, np.full(v.shape, True)


class ClaytonFamily:
    def __init__(self, columns, df):
        self.coefficients = [CopulaCoefficient("theta", "log", -5, 3, 1, "Too weak at {count}.")]

    def at(self, coef):
        return Clayton(np.exp(coef[:, 0]))

    def start(self, correlations):
        return 0 * correlations

    def terms(self, coef, scores, weight):
        """For two margins with two coefficients each."""
        logs = []
        for span, score in zip((slice(0, 2), slice(2, 4)), scores, strict=True):
            jet = Jet(score.value, np.zeros((5, *weight.shape)), np.zeros((5, 5, *weight.shape)))
            jet.gradient[span], jet.hessian[span, span] = score.gradient, score.hessian
            density = stats.norm.pdf(score.value)
            logs.append(jet.apply(special.ndtr(score.value), density, -score.value * density).log())
        log_c = log_density(*logs, Jet.variables([coef] * 5)[-1].exp())
        information = -np.einsum("ijsr,sr->sij", log_c.hessian, weight)
        return PanelTerms(log_c.value, log_c.gradient.swapaxes(0, 1), information)


def joint(theta):
    """Normal margins with the means 10 and 20, and the standard deviations 2 and 3."""
    ones = np.ones(len(theta))
    margins = {k: Distribution(Normal(), [m * ones, s * ones]) for k, m, s in MARGINS}
    return JointDistribution(JointLaw(margins, Clayton(np.array(theta))), {})


MARGINS = [("a", 10, 2), ("b", 20, 3)]
STORMS = joint([2.0]).rvs(300, random_state=0)
X = {"east": np.repeat([0.0, 1.0], 150), "north": np.zeros(300)}


def test_a_joint_distribution_agrees_with_its_own_draws_and_density():
    law, at = pickle.loads(pickle.dumps(joint([0.5, 4.0]))), np.array([9.0, 21.0])
    draws = law.rvs((100_000, 2), random_state=0)
    assert len(law) == 2
    assert_allclose(law.cdf(at), (draws <= at).all(axis=-1).mean(axis=0), atol=0.005)
    assert_allclose(law.sf(at), (draws > at).all(axis=-1).mean(axis=0), atol=0.005)
    corners = law.cdf(at + 1e-3 * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])[:, None])
    assert_allclose(np.exp(law.logpdf(at)), [1, 1, -1, -1] @ corners / 4e-6, rtol=1e-5)


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setitem(COPULAS, "clayton", ClaytonFamily)
    return KernelWeightedCopula(margins="normal", copula="clayton", bandwidth=np.inf)


def test_the_fit_is_a_maximum_with_the_covariances_of_finite_differences(model):
    def rows(p):
        (u, v), theta = stats.norm.cdf(STORMS, p[0:4:2], p[1:4:2]).T, p[4]
        c = (1 + theta) * (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta)
        return np.log(c) + stats.norm.logpdf(STORMS, p[0:4:2], p[1:4:2]).sum(axis=1)

    estimate = model.fit(X, STORMS).params_[0]
    gradient, naive, sandwich = numeric_covariances(rows, estimate, np.full(5, 1e-3))
    assert gradient @ naive @ gradient < 1e-7
    assert_covariance(model.sandwich_cov_[0], sandwich)
    assert_allclose(model.log_density(X, STORMS), rows(estimate))
    theta = model.summary().xs("theta", level="parameter").iloc[0]
    assert theta["estimate"] == approx(estimate[4]) and theta["lower"] < 2 < theta["upper"]


def test_design_questions_agree_with_simulation(model):
    place, storm = {"east": [0.5], "north": [0.0]}, np.array([11.0, 22.0])
    draws = model.fit(X, STORMS).sample(place, 200_000, random_state=0)[0].T
    law = model.predict_distribution(place)
    for kind, severe in {
        "all": (draws > storm).all(axis=1),
        "any": (draws > storm).any(axis=1),
        "kendall": law.cdf(draws) > law.cdf(storm),
    }.items():
        assert model.joint_return_period(place, storm, kind) == approx(1 / severe.mean(), rel=0.02)
    near = draws[np.abs(draws[:, 0] - 11) < 0.1, 1]
    quantiles = model.conditional_quantile(place, 1, {0: 11}, [0.1, 0.9])
    assert_allclose(quantiles[0], np.quantile(near, [0.1, 0.9]), rtol=0.01)


@misfit
def test_a_coefficient_on_its_bound_gives_its_own_warning(model):
    with pytest.warns(UserWarning, match="Too weak at 2."):
        model.fit(X, STORMS * [1, -1])
    assert np.isnan(model.sandwich_cov_[:, -1]).all()
