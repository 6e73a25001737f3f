"""The families beside the GEV, against SciPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skextremes._families import make_family
from skextremes._families.distribution import Distribution

from .helpers import jacobian

SCIPY = {
    "gev": lambda a, b, c: stats.genextreme(-c, a, np.exp(b)),
    "gumbel": lambda a, b: stats.gumbel_r(a, np.exp(b)),
    "normal": lambda a, b: stats.norm(a, np.exp(b)),
    "lognormal": lambda a, b: stats.lognorm(np.exp(b), scale=np.exp(a)),
    "gamma": lambda a, b: stats.gamma(np.exp(-2 * b), scale=np.exp(a + 2 * b)),
    "weibull": lambda a, b: stats.weibull_min(np.exp(-b), scale=np.exp(a)),
}


def point(family):
    return np.array([0.4, -0.6, 0.2][: len(family.parameters)])


@pytest.mark.parametrize("method", ["derivatives", "level", "normal_scores"])
@pytest.mark.parametrize("name", SCIPY)
def test_stacks_match_finite_differences_of_scipy(name, method):
    family = make_family(name, {})
    at = np.array([0.9, 0.3, 1e-4]) if method == "level" else np.array([0.1, 1.0, 2.5, 7.0])

    def function(eta):
        frozen = SCIPY[name](*eta)
        if method == "level":
            return np.log(frozen.isf(at)) if family.positive else frozen.isf(at)
        return frozen.logpdf(at) if method == "derivatives" else -special.ndtri(frozen.sf(at))

    eta, steps = point(family), np.full(len(family.parameters), 2e-3)
    hessian = jacobian(lambda e: jacobian(function, e, steps), eta, steps)
    expected = [
        function(eta),
        *jacobian(function, eta, steps).T,
        *hessian.T[np.triu_indices(len(eta))],
    ]
    with np.errstate(all="ignore"):
        assert_allclose(getattr(family, method)(at, list(eta[:, None])), expected, 1e-5, 1e-5)


@pytest.mark.parametrize("name", SCIPY)
def test_distributions_match_scipy(name):
    family = make_family(name, {})
    ours = Distribution(family, family.natural(list(point(family)[:, None])))
    y, q = np.array([-1, 0.1, 1, 9]), np.array([0, 1e-9, 0.5, 1])
    for frozen in (SCIPY[name](*point(family)), ours.to_scipy()):
        for method, at in [("logpdf", y), ("cdf", y), ("sf", y), ("ppf", q), ("isf", q)]:
            assert_allclose(getattr(ours, method)(at), getattr(frozen, method)(at), atol=1e-14)
        assert_allclose(ours.mean(), frozen.mean())


@pytest.mark.parametrize("name", SCIPY)
def test_expected_information_is_the_mean_observed_one(name):
    family = make_family(name, {})
    eta = list(point(family)[:, None])
    with np.errstate(all="ignore"):
        stack = family.derivatives(SCIPY[name](*point(family)).ppf(np.arange(0.5, 4e5) / 4e5), eta)
    expected = -stack[1 + len(eta) :].mean(axis=1)
    assert_allclose([np.ravel(term)[0] for term in family.fisher(eta)], expected, 2e-3, 2e-3)
