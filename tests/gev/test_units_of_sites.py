"""Every question about one site of several is answered in that site's own units."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats
from sklearn.compose import TransformedTargetRegressor

import skextremes as sx
from skextremes._base.events import counterpart
from skextremes._base.laws import RowLaw
from skextremes._families.gev import GEV

from ..brute_force import gev_rows
from ..helpers import gev_logpdf, gev_quantile, jacobian, misfit, numeric_covariances, params

pytestmark = misfit
#: The length, origin and unit of each record.
SITES = {"brook": (45, 2.0, 0.1), "river": (70, 9000.0, 400.0), "stream": (55, 200.0, 7.0)}
NORMAL, LIMITS = stats.norm.ppf(0.95), ["lower", "upper"]
STEPS = np.full(4, 1e-3)


def record(site):
    """The warming, and y in the site's unit about its origin."""
    n = SITES[site][0]
    g = np.linspace(0, 1.2, n)
    return g, gev_quantile(np.random.default_rng(n).uniform(size=n), g, 1, 0.1)


@cache
def network(sign):
    X = pd.concat([pd.DataFrame({"site": site, "g": record(site)[0]}) for site in SITES])
    y = np.concatenate([SITES[site][1] + SITES[site][2] * record(site)[1] for site in SITES])
    return sx.PenalizedGEV("g", site="site", penalty=None, minima=sign < 0).fit(X, sign * y)


def own_fit(site, sign):
    """(intercept, slope, log scale, shape) of `record`, and their covariance by differences."""
    (_, origin, unit), (g, y) = SITES[site], record(site)
    a, b, scale, shape = params(network(sign)).filter(like=site)
    c = np.array([(sign * a - origin) / unit, sign * b / unit, np.log(scale / unit), shape])
    gradient, V, _ = numeric_covariances(
        lambda c: gev_logpdf(y, c[0] + c[1] * g, np.exp(c[2]), c[3]), c, STEPS
    )
    assert gradient @ V @ gradient < 1e-8
    return c, V


def law(c, g):
    return stats.genextreme(-c[3], c[0] + c[1] * g, np.exp(c[2]))


def delta(function, c, V):
    """The estimate and its two limits."""
    gradient = jacobian(function, c, STEPS)
    return function(c) + np.array([0, -1, 1]) * NORMAL * np.sqrt(gradient @ V @ gradient)


def in_units(values, sign, unit, origin=0.0):
    estimate, *limits = sign * (origin + unit * values)
    return [estimate, *sorted(limits)]


@pytest.mark.parametrize(("site", "sign"), [("river", 1), ("stream", -1)])
def test_an_attribution(site, sign):
    (_, origin, unit), (c, V) = SITES[site], own_fit(site, sign)
    climates = ({"site": site, "g": g} for g in (1.2, 0.2))
    table = sx.event_attribution(network(sign), sign * (origin + 3 * unit), *climates, 0.9, "delta")
    now, before = law(c, 1.2).sf(3), law(c, 0.2).sf(3)
    assert_allclose(table["estimate"][:3], [1 / now, 1 / before, now / before])
    change = in_units(delta(lambda c: c[1], c, V), sign, unit)
    assert table.loc["level_change", ["estimate", *LIMITS]].tolist() == approx(change, rel=1e-5)

    # At each limit of the ratio, the value that is so much rarer before could just be this one.
    for end, ratio in zip((2, 1), table.loc["probability_ratio", LIMITS], strict=True):
        counterpart = delta(lambda c, r=ratio: law(c, 0.2).isf(law(c, 1.2).sf(3) / r), c, V)
        assert ratio > 1 and counterpart[end] == approx(3, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_return_levels_and_periods_of_rows_in_any_order(sign):
    X = pd.DataFrame({"site": ["stream", "brook", "river"], "g": [1.0, 0.3, 0.6]})
    levels = network(sign).return_level(X, [10, 50], 0.9, "delta")
    for k, (site, g) in enumerate(X.to_numpy()):
        (_, origin, unit), (c, V) = SITES[site], own_fit(site, sign)
        expected = in_units(delta(lambda c, g=g: law(c, g).isf(0.02), c, V), sign, unit, origin)
        assert levels.iloc[2 * k + 1][["estimate", *LIMITS]].tolist() == approx(expected)

        value = sign * (origin + 3 * unit)
        row = sx.return_period(network(sign), X[k : k + 1], value, 0.9, "delta").iloc[0]
        assert row["estimate"] == approx(1 / law(c, g).sf(3))
        for end, period in zip((2, 1), row[LIMITS], strict=True):
            level = delta(lambda c, g=g, T=period: law(c, g).isf(1 / T), c, V)
            assert level[end] == approx(3, abs=1e-4)


@pytest.mark.parametrize(("site", "sign"), [("river", -1), ("stream", 1)])
def test_a_design_life(site, sign):
    (_, origin, unit), g = SITES[site], np.linspace(0.8, 1.2, 5)

    def level(c):
        years = law(c, g)
        return optimize.brentq(lambda z: years.cdf(z).prod() - 0.8, 0, 30, xtol=1e-12)

    X = pd.DataFrame({"site": site, "g": g})
    row = sx.design_life_level(network(sign), X, [0.05, 0.2], 0.9, "delta").iloc[1]
    expected = in_units(delta(level, *own_fit(site, sign)), sign, unit, origin)
    assert row[["estimate", *LIMITS]].tolist() == approx(expected)


@pytest.mark.parametrize("sign", [1, -1], ids=["increasing", "decreasing"])
def test_through_a_transform_limits_pass_as_they_are_and_errors_by_its_slope(sign):
    (g, z), (c, V) = record("stream"), own_fit("stream", 1)
    model = TransformedTargetRegressor(
        sx.GEVRegressor(),
        func=lambda y: sign * 4 * np.log(y),
        inverse_func=lambda z: np.exp(sign * z / 4),
    ).fit(pd.DataFrame({"g": g}), np.exp(sign * z / 4))

    level = delta(lambda c: law(c, 1.0).isf(0.05), c, V)
    row = sx.return_level(model, {"g": [1.0]}, 20, 0.9, "delta").iloc[0]
    estimate, *limits = np.exp(sign * level / 4)
    assert row[["estimate", *LIMITS]].tolist() == approx([estimate, *sorted(limits)], rel=1e-5)
    assert row["se"] == approx(estimate / 4 * (level[2] - level[0]) / NORMAL, rel=1e-5)

    value = np.exp(sign * 3 / 4)
    row = sx.event_attribution(model, value, {"g": 1.2}, {"g": 0.2}, 0.9, "delta").iloc[3]
    estimate, *limits = value - np.exp(sign * (3 - delta(lambda c: c[1], c, V)) / 4)
    assert row[["estimate", *LIMITS]].tolist() == approx([estimate, *sorted(limits)], rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_summary_of_each_site(sign):
    table = network(sign).summary(0.9, "delta")
    for site, (_, origin, unit) in SITES.items():
        a, b, log_scale, shape = (
            delta(lambda c, k=k: c[k], *own_fit(site, sign)) for k in range(4)
        )
        expected = [in_units(a, sign, unit, origin), in_units(b, sign, unit)]
        rows = table.filter(like=site, axis=0)[["estimate", *LIMITS]]
        assert_allclose(rows, [*expected, unit * np.exp(log_scale), shape], rtol=1e-5)


def test_the_periods_of_several_values_at_several_sites_in_one_call():
    """Each value is ordinary at one of the sites, and is judged there."""
    X = pd.DataFrame({"site": ["stream", "river"], "g": [1.0, 0.6]})
    table = sx.return_period(network(1), X, [9000 + 2 * 400, 200 + 3 * 7], 0.9, "delta")
    for place, site, g, value in (1, "stream", 1.0, 3), (2, "river", 0.6, 2):
        (c, V), row = own_fit(site, 1), table.iloc[place]
        assert row["estimate"] == approx(1 / law(c, g).sf(value))
        for end, period in zip((2, 1), row[LIMITS], strict=True):
            level = delta(lambda c, g=g, T=period: law(c, g).isf(1 / T), c, V)
            assert level[end] == approx(value, abs=1e-4)


def test_each_site_is_profiled_on_its_own_record():
    table = network(1).summary(0.9, "profile")
    for site in SITES:
        (g, y), (c, _) = record(site), own_fit(site, 1)

        def height(c, g=g, y=y):
            return gev_rows(y, c[0] + c[1] * g, c[2], c[3]).sum()

        for shape in table.loc[f"shape[{site}]", LIMITS]:
            with np.errstate(all="ignore"):
                best = optimize.minimize(
                    lambda x, shape=shape: np.fmin(-height([*x, shape]), 1e9),
                    c[:3] + np.array([0, 0, 1]),
                    method="Nelder-Mead",
                    tol=1e-7,
                )
            assert 2 * (height(c) + best.fun) == approx(NORMAL**2, abs=1e-4)


@pytest.mark.parametrize("y", [2.0, 3.9, 5.0])
def test_the_counterpart_of_a_value_goes_on_straight_beyond_the_bound(y):
    """Near the bounds, 4 and 9, the gaps to them are in proportion by the scales and rarity."""
    here, there = (
        RowLaw(GEV(), list(np.array([[m], [s], [-0.25]])), None) for m, s in [(0, 1), (1, 2)]
    )
    ours = counterpart(np.array([y]), here, there, 16.0)
    if y < 3:
        expected = stats.genextreme.isf(stats.genextreme.sf(y, 0.25) / 16, 0.25, 1, 2)
    else:
        expected = 9 - 2 * 16**-0.25 * (4 - y)
    assert ours == approx(expected, rel=1e-6)


def test_the_period_in_a_positive_family_inverts_limits_on_the_log_scale():
    """For lognormal values, the T-year level's logarithm is m + z s."""
    logs = np.random.default_rng(0).normal(3, 0.5, 40)
    model = sx.DistributionRegressor(family="lognormal").fit(None, np.exp(logs))
    periods = sx.return_period(model, None, np.exp(4), 0.9, "delta").iloc[0][LIMITS]
    z = stats.norm.isf(1 / periods.to_numpy(float))
    reach = NORMAL * logs.std() * np.sqrt((1 + z**2 / 2) / 40)
    assert logs.mean() + z * logs.std() + [1, -1] * reach == approx([4, 4], abs=1e-4)
