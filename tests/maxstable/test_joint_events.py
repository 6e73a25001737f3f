"""`joint_exceedance` and `areal_level`, against closed forms, quadrature and plain simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, linalg, special, stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skextremes as sx
from skextremes._base.estimator import fit_of
from skextremes._maxstable.fields import GaussianField
from skextremes.datasets import make_max_stable

from ..fields import ESTIMATORS, ROLES, XY, field, in_units, places
from ..helpers import jacobian, misfit, params, quiet

X, y = make_max_stable(8, 60, random_state=1)
TOWNS = places([[40.0, 50], [50, 50], [70, 20]])
QUICK = {"n_samples": 10_000}


def gumbel(chance):
    return -np.log(-np.log1p(-np.asarray(chance)))


def assert_unbiased(law, x, at_least, truth, within):
    """Ten runs must be within their own error of the truth, and that error `within` a share."""
    rng = np.random.default_rng(0)
    runs = np.array([law.chances(x, np.array(at_least), 10_000, rng) for _ in range(10)]) / truth
    error = runs.std(axis=0, ddof=1) / np.sqrt(10)
    assert (np.abs(runs.mean(axis=0) - 1) < 4 * error + 2e-4).all() and error.max() < within


def both_under_husler_reiss(e1, e2, a):
    first, second = (special.ndtr(a / 2 + sign * np.log(e1 / e2) / a) for sign in (1, -1))
    return np.expm1(-first * e1 - second * e2) - np.expm1(-e1) - np.expm1(-e2)


@pytest.mark.parametrize("chances", [(0.3, 0.6), (1e-2, 1e-2), (1e-8, 1e-8), (1e-2, 1e-7)])
@pytest.mark.parametrize("distance", [5, 100])
def test_two_places_under_storms(chances, distance):
    x, law = gumbel(chances), field("brown-resnick", np.array([[0], [distance]]), 25)
    both = both_under_husler_reiss(*np.exp(-x), np.sqrt(2 * distance / 25))
    assert_unbiased(law, x, [1, 2], [sum(chances) - both, both], 0.03)


@pytest.mark.parametrize("kind", ["brown-resnick", "gaussian-copula"])
def test_unrelated_places_with_unlike_levels_multiply(kind):
    chances = np.array([0.3, 1e-2, 1e-2, 1e-3, 1e-5, 1e-7])
    counts = np.poly1d([1.0])
    for p in chances:
        counts *= np.poly1d([p, 1 - p])
    law = field(kind, 1e5 * np.arange(6)[:, None], 25)
    assert_unbiased(law, gumbel(chances), [6, 3, 1], np.cumsum(counts.coeffs)[[0, 3, 5]], 0.1)


@pytest.mark.parametrize("rho", [0.1, 0.7])
def test_an_exchangeable_gaussian_field_far_into_its_tail(rho):
    def chance(k):
        def given(w):
            p = stats.norm.sf((stats.norm.isf(1e-3) - np.sqrt(rho) * w) / np.sqrt(1 - rho))
            return stats.norm.pdf(w) * stats.binom.sf(k - 1, 20, p)

        return integrate.simpson(given(w := np.linspace(-8, 20, 3001)), x=w)

    law = GaussianField(rho + (1 - rho) * np.eye(20))
    assert_unbiased(law, np.full(20, gumbel(1e-3)), [1, 10, 20], [*map(chance, (1, 10, 20))], 0.1)


def test_negative_correlations():
    correlation = np.array([[1, -0.6, -0.5], [-0.6, 1, 0.4], [-0.5, 0.4, 1]])
    truth = stats.multivariate_normal(cov=correlation).cdf(stats.norm.ppf([0.1, 0.1, 0.1]))
    assert_unbiased(GaussianField(correlation), gumbel([0.1] * 3), [3], truth, 0.06)


@pytest.mark.parametrize("kind", ESTIMATORS)
@misfit
def test_both_answers_agree_with_plain_simulation(kind):
    model = ESTIMATORS[kind](**ROLES, **{"df": 4} if kind == "extremal-t" else {}).fit(X, y)
    sites = X.drop_duplicates("station")[XY]
    draws, levels, weights = model.sample(sites, 100_000, 0), np.linspace(45, 70, 8), np.arange(8)
    table = sx.joint_exceedance(model, sites, levels, [1, 3, 6], **QUICK)
    plain = np.mean((draws > levels[:, None]).sum(axis=0) >= np.c_[[1, 3, 6]], axis=1)
    error = np.hypot(table["monte_carlo_se"], np.sqrt(plain / 100_000))
    assert (np.abs(table["estimate"] - plain) < 4 * error).all()
    table = sx.areal_level(model, sites, [2, 100], weights, **QUICK)
    plain = np.quantile(np.average(draws, axis=0, weights=weights), [0.5, 0.99])
    assert (
        np.abs(table["estimate"] - plain) < 4 * np.hypot(table["monte_carlo_se"], [0.04, 0.3])
    ).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"margins": "sitewise"},
        {"location": [*XY, sx.Random("station")]},
        {"location": sx.Smooth("x_km")},
    ],
    ids=["joint", "sitewise", "random", "smooth"],
)
@pytest.mark.parametrize("kind", [sx.BrownResnick, sx.SpatialGaussianCopula])
@misfit
def test_one_place_has_its_own_return_level_and_error(kind, options):
    offsets = 3 * np.sin(pd.factorize(X["station"])[0]) if "location" in options else 0
    model, there = kind(**options, **ROLES).fit(X, y + offsets), X[120:121]
    own = model.return_level(there, 1000, method="delta").iloc[0]
    areal = sx.areal_level(model, there, 1000).iloc[0]
    assert areal["estimate"] == approx(own["estimate"], abs=4 * areal["monte_carlo_se"])
    assert areal["se"] == approx(own["se"], rel=0.1)
    if not options:
        assert_allclose(
            areal[["lower", "upper"]].tolist(), own[["lower", "upper"]].tolist(), rtol=0.02
        )
    chance = sx.joint_exceedance(model, there, own["estimate"], **QUICK)["estimate"].item()
    assert chance == approx(1e-3, rel=1e-3)


@pytest.mark.parametrize("margins", ["joint", "sitewise", "frechet"])
@misfit
def test_the_error_of_a_joint_chance_is_that_of_the_delta_method(margins):
    values = (1 + (y - 30 - X[XY] @ [0.1, -0.05]) / 80) ** 10 if margins == "frechet" else y
    model = sx.BrownResnick(None, margins=margins, **ROLES).fit(X, values)
    sites = X.drop_duplicates("station")[2:4]
    levels, distance = model.predict(sites, 10) * [1, 1.1], np.hypot(*np.diff(sites[XY], axis=0)[0])

    def log_chance(p):
        own = {"joint": p[:3, None], "sitewise": np.resize(p, (8, 3))[2:4].T, "frechet": [1, 1, 1]}
        location, scale, shape = own[margins]
        e1, e2 = (1 + shape * (levels - location) / scale) ** (-1 / shape)
        return np.log(both_under_husler_reiss(e1, e2, np.sqrt(2 * (distance / p[-2]) ** p[-1])))

    covariance = model.sandwich_cov_
    if margins == "sitewise":
        # Each site takes its naive covariance, and keeps the sandwich's correlations with the rest.
        own = [slice(k, k + 3) for k in range(0, 24, 3)]
        roots = [
            linalg.sqrtm(model.naive_cov_[k, k]) @ linalg.inv(linalg.sqrtm(covariance[k, k]))
            for k in own
        ]
        covariance = (rescale := linalg.block_diag(*roots, np.eye(2))) @ covariance @ rescale.T
    gradient = jacobian(log_chance, model.params_, 0.01 * np.sqrt(np.diag(covariance)))
    row = sx.joint_exceedance(model, sites, levels, 2).iloc[0]
    assert row["estimate"] == approx(np.exp(log_chance(model.params_)), rel=0.02)
    assert row["se"] / row["estimate"] == approx(
        np.sqrt(gradient @ covariance @ gradient), rel=0.12
    )
    assert (
        row["lower"] < row["estimate"] - row["se"]
        and row["upper"] > row["estimate"] + 2 * row["se"]
    )


def test_the_upper_limit_raises_all_the_places_that_hold_a_joint_chance_down():
    """Several of these sites have levels that are fitted too low, each by an ordinary error."""
    X, y = make_max_stable(15, 50, model="extremal-t", random_state=100)
    sites, x = X.drop_duplicates("station")[:6], gumbel(1 / np.geomspace(20, 200, 6))
    points, rng = sites[XY].to_numpy(), np.random.default_rng(0)
    truth = field("extremal-t", points, 100).chances(x, np.array([6]), 50_000, rng).item()
    model = sx.ExtremalT(None, margins="sitewise", **ROLES).fit(X, y)
    row = sx.joint_exceedance(model, sites, in_units(points, x), 6, **QUICK).iloc[0]
    assert 5 * row["estimate"] < truth < row["upper"] / 1.2


def test_the_areal_limits_of_minima_mirror_those_of_maxima_with_sitewise_margins():
    X, y = make_max_stable(15, 50, model="extremal-t", random_state=3)
    sites, tables = X.drop_duplicates("station")[:6], []
    for sign in (1, -1):
        model = sx.ExtremalT(None, margins="sitewise", minima=sign < 0, **ROLES).fit(X, sign * y)
        tables.append(sx.areal_level(model, sites, 100, **QUICK).iloc[0])
    high, low = tables
    assert_allclose([-low["upper"], -low["lower"]], [high["lower"], high["upper"]], rtol=0.02)


@misfit
def test_ungauged_places_have_effects_of_their_own():
    values = y + 8 * np.sin(7 * pd.factorize(X["station"])[0])
    model = sx.SpatialGaussianCopula(sx.Random("station"), **ROLES).fit(X, values)
    towns = places(np.random.default_rng(0).uniform(0, 100, (16, 2))).assign(station="new")
    one, many = (sx.areal_level(model, towns[:n], 2, **QUICK)["se"].item() for n in (1, 16))
    assert one > 4 and many < 0.6 * one
    # Far apart, each place passes its level on its own, with the chance averaged over its effect.
    far, deviation = (
        towns.assign(x_km=1e5 * np.arange(16)),
        np.sqrt(fit_of(model).effects.unseen[0]),
    )
    effects = stats.norm.ppf(
        (np.arange(200) + 0.5) / 200, scale=deviation * fit_of(model).model.unit[0]
    )
    each = model.predict_distribution(far[:1]).sf(75 - effects[:, None]).mean()
    row = sx.joint_exceedance(model, far, 75).iloc[0]
    assert row["estimate"] == approx(1 - (1 - each) ** 16, abs=4 * row["monte_carlo_se"])


@misfit
def test_limits_keep_their_width_among_other_periods_and_without_errors_in_the_margins():
    model = sx.BrownResnick(**ROLES).fit(X, y)
    alone, among = (sx.areal_level(model, TOWNS, T).iloc[0] for T in (1.01, [1.01, 1000]))
    assert among["upper"] - among["lower"] == approx(alone["upper"] - alone["lower"], rel=0.25)
    frechet = -1 / np.log(model.predict_distribution(X).cdf(y))
    with quiet():
        row = sx.areal_level(model.set_params(margins="frechet").fit(X, frechet), TOWNS, 100).iloc[
            0
        ]
    assert row["upper"] - row["lower"] > 4 * row["monte_carlo_se"]


def test_values_in_another_order_and_places_in_other_years_are_noticed():
    model, sites = sx.BrownResnick([*XY, "year"], **ROLES).fit(X, y), X.drop_duplicates("station")
    by_station = y.groupby(X["station"]).max()
    for call in (
        lambda: sx.joint_exceedance(model, sites[::-1], by_station),
        lambda: sx.areal_level(model, sites, 10, y[sites.index][::-1]),
        lambda: model.sample(sites, given=(sites, y[sites.index][::-1])),
    ):
        with pytest.raises(ValueError, match="labels in another order"):
            call()
    with pytest.warns(UserWarning, match=r"differ in 'year'.*one block"):
        sx.joint_exceedance(model, sites.assign(year=1980 + np.arange(8)), by_station, **QUICK)


@misfit
def test_minima_transforms_and_pipelines():
    def answers(model, levels):
        tables = (
            sx.joint_exceedance(model, TOWNS, levels, 2, **QUICK),
            sx.areal_level(model, TOWNS[:1], 50, **QUICK),
        )
        return [table[["estimate", "lower", "upper"]].to_numpy()[0] for table in tables]

    levels, model = np.array([55.0, 60, 65]), sx.BrownResnick(**ROLES)
    chance, level = answers(model.fit(X, y), levels)
    low = answers(
        make_pipeline(FunctionTransformer(), sx.BrownResnick(minima=True, **ROLES)).fit(X, -y),
        -levels,
    )
    assert_allclose(low[0], chance, rtol=0.05)
    assert_allclose(low[1], -level[[0, 2, 1]], rtol=0.02)
    squared = TransformedTargetRegressor(model, func=np.sqrt, inverse_func=np.square).fit(X, y**2)
    found = answers(squared, levels**2)
    assert_allclose(found[0], chance, rtol=0.05)
    assert_allclose(found[1], level**2, rtol=0.04)


@pytest.mark.parametrize("kind", [sx.BrownResnick, sx.SpatialGaussianCopula])
@misfit
def test_levels_that_are_always_or_never_passed(kind):
    model = kind(None, **ROLES).fit(*make_max_stable(8, 40, shape=-0.3, random_state=0))
    location, scale, shape = params(model)[:3]
    beyond, middle = location - 1.02 * scale / shape, model.predict(TOWNS[:1], 10)[0]
    with pytest.warns(UserWarning, match=r"row\(s\) 2 lie beyond the end"):
        table = sx.joint_exceedance(model, TOWNS, [-1e3, middle, beyond], [1, 2, 3], **QUICK)
    assert_allclose(table["estimate"], [1, 0.1, 0], rtol=0.01)
    # The fitted bound is itself uncertain, so a level just beyond it is not called impossible.
    assert table["lower"][2] == 0 and table["upper"][2] > 0


def test_answers_repeat_and_a_rough_one_is_announced():
    model = sx.BrownResnick(**ROLES).fit(X, y)
    first, second = (
        sx.joint_exceedance(model, TOWNS, 60, [1, 3], n_samples=2000) for _ in range(2)
    )
    pd.testing.assert_frame_equal(first, second)
    assert list(first) == [
        "at_least",
        "estimate",
        "se",
        "lower",
        "upper",
        "method",
        "monte_carlo_se",
    ]
    row = places(np.c_[np.arange(40) * 2e3, np.zeros(40)])
    with quiet():
        flat = sx.BrownResnick(None, **ROLES).fit(X, y)
    with pytest.warns(UserWarning, match=r"monte_carlo_se is large.*Raise n_samples"):
        sx.joint_exceedance(flat, row, 70, 40, n_samples=1000)


def test_bad_input_is_named():
    model = sx.BrownResnick(**ROLES).fit(X, y)
    for call, words in [
        (lambda: sx.joint_exceedance(model, X, 60), "each place once.*rows 0 and 1|rows \\d+ and"),
        (lambda: sx.joint_exceedance(model, TOWNS, [60, 70]), "levels"),
        (lambda: sx.joint_exceedance(model, TOWNS, [60, np.nan, 1]), "levels must be finite"),
        (lambda: sx.joint_exceedance(model, TOWNS, 60, 4), "at_least.*3 places in X; got 4"),
        (lambda: sx.joint_exceedance(model, TOWNS, 60, 0.5), "at_least must be an integer"),
        (lambda: sx.joint_exceedance(model, TOWNS, 60, n_samples=10), "n_samples"),
        (lambda: sx.areal_level(model, TOWNS, 100, [1, -1, 1]), "weights.*got -1 in row 1"),
        (lambda: sx.areal_level(model, TOWNS, 1), "periods"),
        (lambda: sx.areal_level(model, TOWNS, 10, confidence=95), "confidence"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(TypeError, match=r"spatial one.*got a GEVRegressor"):
        sx.areal_level(sx.GEVRegressor(XY).fit(X, y), TOWNS, 100)
    with quiet():
        alone, stuck = sx.BrownResnick(XY).fit(X, y), sx.BrownResnick(max_iter=1, **ROLES).fit(X, y)
        sitewise = sx.BrownResnick(margins="sitewise", coords=XY, block="year").fit(
            X[[*XY, "year"]], y
        )
    with pytest.raises(ValueError, match="without block"):
        sx.areal_level(alone, TOWNS, 100)
    with quiet(), pytest.raises(ValueError, match=r"row 0 has none.*only the fitted sites"):
        sx.areal_level(sitewise, TOWNS, 100)
    with pytest.warns(UserWarning, match=r"did not reach a maximum"):
        assert sx.joint_exceedance(stuck, TOWNS, 60, **QUICK)["upper"].isna().all()
