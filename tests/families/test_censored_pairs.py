"""The laws of a pair under censoring, against their copulas differentiated by mpmath."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from skextremes._families import gaussian_pair, husler_reiss, logistic_pair
from skextremes._families.orthant import both_above

from ..helpers import jacobian


def logistic(u, v, alpha):
    return mp.exp(-(((-mp.log(u)) ** (1 / alpha) + (-mp.log(v)) ** (1 / alpha)) ** alpha))


def of_husler_reiss(u, v, log_a):
    a, ratio = mp.exp(log_a), mp.log(mp.log(u) / mp.log(v))
    return u ** mp.ncdf(a / 2 + ratio / a) * v ** mp.ncdf(a / 2 - ratio / a)


def gaussian(u, v, gap):
    a, b, rho = (mp.sqrt(2) * mp.erfinv(2 * u - 1), mp.sqrt(2) * mp.erfinv(2 * v - 1), 1 - gap)
    root = mp.sqrt(1 - rho**2)
    return mp.quad(lambda s: mp.npdf(s) * mp.ncdf((b - rho * s) / root), [-12, -4, 0, a])


def gumbel(u):
    return -np.log(-np.log(u))


LAWS = [
    (logistic_pair, logistic, gumbel, 0.3),
    (logistic_pair, logistic, gumbel, 0.95),
    (husler_reiss, of_husler_reiss, gumbel, -0.5),
    (husler_reiss, of_husler_reiss, gumbel, 1.2),
    (gaussian_pair, gaussian, special.ndtri, 0.3),
    (gaussian_pair, gaussian, special.ndtri, 1.4),
]
U = np.array([[0.97, 0.995, 0.9, 0.9], [0.99, 0.95, 0.98, 0.95]])
PASSES = np.array([[1.0, 1, 0, 0], [1, 0, 1, 0]])


@pytest.mark.parametrize(("module", "copula", "scale", "t"), LAWS)
def test_the_value_is_the_copula_differentiated_in_what_passes(module, copula, scale, t):
    expected = [
        float(
            mp.log(mp.diff(lambda u, v: copula(u, v, mp.mpf(t)), at, orders.astype(int).tolist()))
        )
        for at, orders in zip(U.T.tolist(), PASSES.T, strict=True)
    ]
    found = module.censored_log_copula(*scale(U), np.array([t]), PASSES)
    assert_allclose(found.value, expected, rtol=1e-9)


@pytest.mark.parametrize(("module", "copula", "scale", "t"), LAWS)
def test_the_derivatives_are_those_of_finite_differences(module, copula, scale, t):
    def at(move):
        x1, x2 = scale(U) + move[:2, None] * PASSES
        return module.censored_log_copula(x1, x2, t + move[2:], PASSES)

    def gradient(move):
        return np.array([at(move).x1, at(move).x2, at(move).t]) * free

    c, free, steps = at(np.zeros(3)), np.vstack([PASSES, np.ones(4)]), np.full(3, 1e-4)
    slopes = jacobian(lambda move: at(move).value, np.zeros(3), steps)
    assert_allclose(gradient(np.zeros(3)).T, slopes, atol=1e-8)
    rows = [[c.x1_x1, c.x1_x2, c.x1_t], [c.x1_x2, c.x2_x2, c.x2_t], [c.x1_t, c.x2_t, c.t_t]]
    hessian = (np.array(rows) * free * free[:, None]).swapaxes(1, 2)
    assert_allclose(hessian, jacobian(gradient, np.zeros(3), steps), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("df", [None, 3.5])
@pytest.mark.parametrize("rho", [-0.9, 0, 0.6, 0.999])
@pytest.mark.parametrize(("a", "b"), [(0, 0), (1.6, 1.7), (6, 2), (7, 7), (-1, 0.98), (-4, 5)])
def test_the_chance_that_both_pass_keeps_its_digits(a, b, rho, df):
    root = mp.sqrt(1 - rho**2)

    def integrand(s):
        if df is None:
            return mp.npdf(s) * mp.ncdf((rho * s - low) / root)
        t = (rho * s - low) / root * mp.sqrt((df + 1) / (df + s * s))
        tail = mp.betainc((df + 1) / 2, 0.5, 0, (df + 1) / (df + 1 + t * t), regularized=True) / 2
        density = (1 + s * s / df) ** (-(df + 1) / 2) / mp.sqrt(df) / mp.beta(df / 2, 0.5)
        return density * (1 - tail if t > 0 else tail)

    low, high = sorted([a, b])
    cuts = [*(high + np.r_[0, np.geomspace(0.003, 100, 14)]), mp.inf]
    size = integrand(mp.mpf(high))  # since mpmath's tolerance is an absolute one
    expected = float(size * mp.quad(lambda s: integrand(s) / size, cuts))
    found = both_above(*np.array([[a], [b], [rho]], float), df and np.array([df]))
    assert found.item() == pytest.approx(
        expected, rel=2e-6 if expected > 1e-100 else 1e-4, abs=1e-300
    )
