"""The pair laws and the correlation functions, against mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skextremes._maxstable.bivariate import (
    ExtremalGaussian,
    ExtremalStudent,
    GaussianPair,
    HuslerReiss,
)
from skextremes._maxstable.models import MODELS

from ..helpers import jacobian

CORRELATION = {
    "powered-exponential": lambda u, s: np.exp(-(u**s)),
    "matern": lambda u, s: 2 ** (1 - s) * u**s * special.kv(s, u) / special.gamma(s),
    "cauchy": lambda u, s: (1 + u**2) ** -s,
    "bessel": lambda u, s: (2 / u) ** s * special.gamma(s + 1) * special.jv(s, u),
}


def exact_husler_reiss(x1, x2, t):
    a, z1, z2 = mp.exp(t), mp.exp(x1), mp.exp(x2)
    w = a / 2 + (x2 - x1) / a
    exponent = mp.ncdf(w) / z1 + mp.ncdf(a - w) / z2
    return 1 / z1 + 1 / z2 - exponent + mp.log(mp.ncdf(w) * mp.ncdf(a - w) + z2 * mp.npdf(w) / a)


def exact_schlather(x1, x2, t):
    def cdf(z1, z2):
        return mp.exp(-(z1 + z2 + mp.sqrt(z1**2 + z2**2 - 2 * (1 - t) * z1 * z2)) / (2 * z1 * z2))

    z1, z2 = mp.exp(x1), mp.exp(x2)
    return mp.log(mp.diff(cdf, (z1, z2), (1, 1)) * (z1 * z2) ** 2) + 1 / z1 + 1 / z2


@pytest.mark.parametrize(("x1", "x2"), [(0.3, 0.4), (-1.5, 2.0), (7.0, -1.0)])
@pytest.mark.parametrize(
    ("law", "exact", "t"),
    [(HuslerReiss(), exact_husler_reiss, t) for t in (-3.0, -0.5, 1.0, 3.5)]
    + [(ExtremalGaussian(), exact_schlather, t) for t in (0.01, 0.6, 1.3)],
)
def test_copula_derivatives_match_mpmath(law, exact, t, x1, x2):
    with np.errstate(all="ignore"):
        found = law.log_copula(np.array([x1]), np.array([x2]), [np.array([t])])
    for name, derivative in found._asdict().items():
        # The name "x1_t" asks for one derivative in x1 and one in t; "value" asks for none.
        orders = [name.split("_").count(variable) for variable in ("x1", "x2", "t")]
        with mp.workdps(40):
            expected = float(mp.diff(exact, (x1, x2, t), orders))
        assert_allclose(derivative, expected, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", CORRELATION)
@pytest.mark.parametrize("name", ["geometric-gaussian", "schlather"])
def test_correlation_models_and_their_derivatives(name, kind):
    model, lags = MODELS[name](kind), np.array([[0.01, 0], [0.3, 0.4], [0, 6.0]])
    coef = model.coefficients({"sigma2": 3.0, "range": 0.8, "smoothness": 1.3, "nugget": 0.1})
    gap = 1 - 0.9 * CORRELATION[kind](np.array([0.01, 0.5, 6]) / 0.8, 1.3)
    (t,) = model.at(lags, coef)
    assert_allclose(t.value, gap if name == "schlather" else np.log(6 * gap) / 2, rtol=1e-10)
    steps = np.full(len(coef), 1e-3)
    assert_allclose(
        t.gradient.T, jacobian(lambda c: model.at(lags, c)[0].value, coef, steps), atol=1e-7
    )
    assert_allclose(
        t.hessian.T, jacobian(lambda c: model.at(lags, c)[0].gradient.T, coef, steps), atol=1e-6
    )


def exact_extremal_t(x1, x2, t, log_nu):
    """The density of Opitz (2013), with Student's function from the incomplete beta."""
    nu, rho, z1, z2 = mp.exp(log_nu), 1 - t, mp.exp(x1), mp.exp(x2)

    def cdf(w):
        tail = mp.betainc((nu + 1) / 2, 0.5, 0, (nu + 1) / (nu + 1 + w * w), regularized=True) / 2
        return tail if w < 0 else 1 - tail

    b, q = mp.sqrt((nu + 1) / (1 - rho**2)), (z2 / z1) ** (1 / nu)
    w1, w2 = b * (q - rho), b * (1 / q - rho)
    g1 = (1 + w1**2 / (nu + 1)) ** (-(nu + 2) / 2) / mp.sqrt(nu + 1) / mp.beta((nu + 1) / 2, 0.5)
    V = cdf(w1) / z1 + cdf(w2) / z2
    return 1 / z1 + 1 / z2 - V + mp.log(cdf(w1) * cdf(w2) + z2 * b * q * g1 / nu)


@pytest.mark.parametrize(("x1", "x2"), [(0.3, 0.4), (7.0, -1.0)])
@pytest.mark.parametrize(("t", "nu"), [(0.3, 0.3), (0.01, 4.4), (1.2, 1.0), (1e-4, 100.0)])
def test_extremal_t_derivatives_match_mpmath(t, nu, x1, x2):
    point = x1, x2, t, np.log(nu)
    found = ExtremalStudent().log_copula(*np.array(point)[:2, None], np.array(point)[2:, None])
    for name, derivative in found._asdict().items():
        parts = name.split("_")
        for index in np.ndindex(derivative.shape[:-1]):
            orders = parts.count("x1"), parts.count("x2"), index.count(0), index.count(1)
            with mp.workdps(20):
                expected = float(mp.diff(exact_extremal_t, point, orders))
            assert_allclose(derivative[index], expected, rtol=1e-6, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("law", "further"),
    [(ExtremalStudent(), [np.log([nu])]) for nu in (0.1, 4.0, 100.0)] + [(GaussianPair(), [])],
)
def test_the_values_at_the_knots_are_those_of_the_full_density(law, further):
    x1, x2 = np.random.default_rng(0).gumbel(size=(2, 1, 50))
    for knot, values in zip(law.knots, law.at_knots(x1, x2, *further), strict=True):
        exact = law.log_copula(x1, x2, [np.exp([[knot]]), *further]).value
        assert_allclose(values, exact, rtol=1e-4, atol=1e-3)


def test_the_gaussian_pair_has_the_chi_and_the_madogram_of_a_normal_law():
    law, t, normal = (
        GaussianPair(),
        [np.array(0.4)],
        stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]),
    )
    for level in (0.2, 0.9, 0.999):
        both = normal.cdf([-stats.norm.ppf(level)] * 2)
        assert_allclose(law.chi(level, t), both / (1 - level), rtol=1e-4)
    larger = special.ndtr(normal.rvs(200_000, random_state=0)).max(axis=1).mean()
    assert_allclose(law.extremal_coefficient(t), larger / (1 - larger), atol=0.01)
