"""The ridge, given or estimated, against direct maximisation and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import skextremes as sx

from ..helpers import quiet


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def maximum(function, start):
    with np.errstate(invalid="ignore"):  # for steps outside the support
        return optimize.minimize(lambda x: -function(x), start, method="BFGS", tol=1e-9).x


def claims(seed, n, p, shape=0.2, spread=0.6):
    """Peaks whose log scale follows every column a little, and the true law of any rows."""
    rng = np.random.default_rng(seed)
    X, slopes = rng.normal(size=(n, p)), rng.normal(0, spread / np.sqrt(p), p)

    def law(X):
        return stats.genpareto(shape, scale=np.exp(X @ slopes))

    return X, law(X).rvs(random_state=rng), law


def test_a_gpd_maximises_the_penalised_likelihood_with_labels_shrunk_together():
    X, y, _ = claims(0, 300, 3)
    job = np.random.default_rng(1).choice(4, 300, p=[0.05, 0.15, 0.3, 0.5])
    Z, shares = standardized(X), np.bincount(job) / 300

    def objective(x):
        slopes, effects = x[1:4], np.r_[0, x[4:7]]
        squares = slopes @ slopes + (1 - shares @ shares) * np.sum((effects - effects.mean()) ** 2)
        scale = np.exp(x[0] + Z @ slopes + effects[job])
        return stats.genpareto.logpdf(y, x[7], scale=scale).sum() - 40 / 2 * squares

    best = maximum(objective, np.r_[np.zeros(7), 0.2])
    frame = pd.DataFrame(X).assign(job=pd.Categorical(job))
    model = sx.GPDRegressor("all", alpha=40).fit(frame, y)
    assert_allclose(model.params_[1:], np.r_[best[1:4] / X.std(axis=0), best[4:]], atol=2e-5)
    scale = np.exp(best[0] + Z @ best[1:4] + np.r_[0, best[4:7]][job])
    assert_allclose(model.predict_distribution(frame).params["scale"], scale, rtol=1e-4)


def test_a_point_process_maximises_the_penalised_likelihood():
    rng = np.random.default_rng(0)
    X = standardized(rng.normal(size=(3000, 3)))
    y = 0.3 * X[:, 0] + rng.gumbel(size=3000)
    is_peak = y > 3
    unit = np.mean(y[is_peak] - 3)

    def objective(x):
        law = stats.genextreme(-x[5], x[0] + X @ x[1:4], np.exp(x[4]))
        density = (law.logpdf(y) - law.logcdf(y))[is_peak].sum()
        return density + law.logcdf(3).sum() - 100 / 2 * np.sum((x[1:4] / unit) ** 2)

    best = maximum(objective, np.zeros(6))
    model = sx.PointProcessRegressor(threshold=3, rows_per_year=1, alpha=100).fit(X, y)
    assert_allclose(model.params_, np.r_[best[:4], np.exp(best[4]), best[5]], atol=1e-3)


@pytest.mark.parametrize("n", [50, 200])
def test_auto_in_a_normal_regression_maximises_the_marginal_likelihood(n):
    rng = np.random.default_rng(0)
    X = standardized(rng.normal(size=(n, 60)))
    y = standardized(X @ rng.normal(0, 0.15, 60) + rng.normal(size=n))

    def evidence(x):
        covariance = np.exp(2 * x[0]) * np.eye(n) + X @ X.T / np.exp(x[1])
        return stats.multivariate_normal.logpdf(y, np.zeros(n), covariance)

    sigma, alpha = np.exp(maximum(evidence, [0, 4]))
    with quiet():
        model = sx.DistributionRegressor(family="normal", alpha="auto").fit(X, y)
    assert model.smoothing_["location:alpha"] == pytest.approx([alpha], rel=5e-3)
    slopes = np.linalg.solve(X.T @ X + alpha * sigma**2 * np.eye(60), X.T @ y)
    assert_allclose(model.params_[1:], np.r_[slopes, sigma], atol=2e-3)


def test_auto_in_a_gpd_maximises_laplaces_approximation():
    X, y, _ = claims(0, 400, 12)
    X, y = standardized(X), y / y.mean()
    model = sx.GPDRegressor("all", alpha="auto").fit(X, y)
    (alpha,) = model.smoothing_["scale:alpha"]

    def objective(x):
        height = stats.genpareto.logpdf(y, x[-1], scale=np.exp(x[0] + X @ x[1:-1])).sum()
        information = X.T @ X / (1 + 2 * x[-1]) + alpha * np.eye(12)
        return height - alpha / 2 * x[1:-1] @ x[1:-1] - np.linalg.slogdet(information)[1] / 2

    assert_allclose(model.params_, maximum(objective, np.r_[np.zeros(13), 0.2]), atol=3e-4)


def test_auto_has_a_strength_for_each_parameter():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 10))
    model = sx.GEVRegressor("all", "all", alpha="auto").fit(X, X.sum(1) + rng.gumbel(size=1000))
    assert model.smoothing_["scale:alpha"] > 100 * model.smoothing_["location:alpha"]


def test_rare_levels_of_many_covariates_are_calibrated_and_covered():
    passed, covered, shapes = [], [], []
    for seed in range(30):
        X, y, law = claims(seed, 600, 60)
        with quiet():
            model = sx.GPDRegressor("all", alpha="auto", predictive="integrated").fit(X, y)
        new = np.random.default_rng([1, seed]).normal(size=(30, 60))
        table, truth = model.return_level(new, 1000), law(new).isf(1e-3)
        passed.append(1000 * law(new).sf(model.predict(new, 1000)).mean())
        covered.append(np.mean((table["lower"] < truth) & (truth < table["upper"])))
        shapes.append(model.params_[-1])
    assert 0.6 < np.mean(passed) < 1.6 and np.mean(covered) > 0.9
    assert np.mean(shapes) == pytest.approx(0.2, abs=0.04)


ESTIMATORS = {
    "gev": lambda alpha: sx.GEVRegressor("all", "all", alpha=alpha),
    "scaling": lambda alpha: sx.GEVRegressor(None, scaling="all", alpha=alpha),
    "gamma": lambda alpha: sx.DistributionRegressor(family="gamma", alpha=alpha),
    "gpd": lambda alpha: sx.GPDRegressor("all", alpha=alpha),
    "process": lambda alpha: sx.PointProcessRegressor(threshold=2, rows_per_year=1, alpha=alpha),
}


@pytest.mark.parametrize("alpha", [20_000, "auto"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_more_columns_than_rows_in_any_order_under_any_names(name, alpha):
    rng = np.random.default_rng(0)
    driver, job = rng.normal(size=80), rng.choice(list("abcde"), 80)
    X = pd.DataFrame(driver[:, None] + rng.normal(size=(80, 100))).add_prefix("x")
    X = X.assign(copy=X["x0"], job=pd.Categorical(job))
    y = np.exp(0.2 * driver + 0.3 * (job == "a")) * (5 + rng.gumbel(size=80))
    y = y * rng.exponential(size=80) if name in ("gpd", "process") else y
    other = X.iloc[:, ::-1].assign(job=pd.Categorical(np.where(job == "a", "z", job)))
    with quiet():
        models = [ESTIMATORS[name](alpha).fit(each, y) for each in (X, other)]
        first, second = (
            m.return_level(Z[:3], 20, method="delta")
            for m, Z in zip(models, (X, other), strict=True)
        )
    assert all(model.converged_ for model in models)
    assert any(name.endswith(":copy") for name in models[0].param_names_)
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_a_sandwich_allows_for_the_bias_of_a_ridge():
    rng = np.random.default_rng(0)
    x, block = standardized(rng.normal(size=200)), np.arange(200) // 4
    y = standardized(0.5 * x + rng.normal(size=200))
    model = sx.DistributionRegressor("x", family="normal", block="block", alpha=1e6)
    with quiet():
        table = model.fit({"x": x, "block": block}, y).return_level(
            {"x": [100.0]}, 2, method="delta"
        )
    # The penalty has all but fixed the slope, so it is as uncertain as the penalty's prior.
    of_mean = np.sum(np.bincount(block, y) ** 2) / 200**2
    assert table["se"].item() ** 2 == pytest.approx(100**2 / 1e6 + of_mean, rel=0.02)


@pytest.mark.parametrize("term", [sx.Random("shop"), sx.Smooth("size")], ids=repr)
def test_auto_beside_other_shrunken_terms_finds_the_shape_and_is_saved(term):
    shapes = []
    for seed in range(6):
        X, y, _ = claims(seed, 800, 60)
        rng = np.random.default_rng([1, seed])
        X = pd.DataFrame(X).assign(shop=np.arange(800) % 10, size=rng.normal(size=800))
        with quiet():
            model = sx.GPDRegressor([*range(60), term], alpha="auto").fit(X, y)
        shapes.append(model.params_[-1])
    assert np.mean(shapes) == pytest.approx(0.2, abs=0.05)
    tables = (m.return_level(X[:2], 100) for m in (model, pickle.loads(pickle.dumps(model))))
    pd.testing.assert_frame_equal(*tables)


def test_a_ridge_on_the_straight_terms_of_gamlss_is_that_of_a_regression():
    X, y, _ = claims(0, 200, 3)
    for alpha in (50, "auto"):
        spline = sx.GAMLSSSpline([sx.Linear(j) for j in range(3)], family="gamma", alpha=alpha)
        plain = sx.DistributionRegressor(family="gamma", alpha=alpha)
        with quiet():
            assert_allclose(spline.fit(X, y).params_, plain.fit(X, y).params_, atol=1e-6)
        assert_allclose(list(spline.edf_.values()), list(plain.edf_.values()), atol=1e-4)


@pytest.mark.parametrize("alpha", ["automatic", -1, None, [1, 2]])
def test_a_wrong_alpha_is_refused(alpha):
    with pytest.raises(ValueError, match=r"alpha.* must be"):
        sx.GPDRegressor("all", alpha=alpha).fit(*claims(0, 50, 2)[:2])


def test_auto_allows_for_dependent_rows_of_a_block():
    """Ten copies of each row in its block say no more than the row does."""
    X, y, _ = claims(0, 300, 20, spread=0.4)
    once = sx.GPDRegressor("all", alpha="auto").fit(X, y)
    copies = np.column_stack([X, np.arange(300)]).repeat(10, axis=0)
    with quiet():
        tenfold = sx.GPDRegressor("all", block=20, alpha="auto").fit(copies, y.repeat(10))
    assert sum(tenfold.edf_.values()) == pytest.approx(sum(once.edf_.values()), abs=0.6)
    first, second = once.return_level(X[:5], 100), tenfold.return_level(copies[:50:10], 100)
    assert_allclose(second["estimate"], first["estimate"], rtol=0.03)
    assert_allclose(second["se"], first["se"], rtol=0.2)


def test_auto_shrinks_a_rare_indicator_as_it_does_a_rare_label():
    X, y, _ = claims(0, 500, 3)
    is_least = y == y.min()
    for column in (is_least, 3 + 7.0 * is_least, pd.Categorical(is_least)):
        frame = pd.DataFrame(X).assign(once=column)
        model = sx.GPDRegressor("all", alpha="auto").fit(frame, y)
        assert model.edf_["scale:once"] < 0.4 and not model.doubts_


@pytest.mark.parametrize("n_years", [None, 50])
def test_resampling_a_ridge_warns_of_its_bias(n_years):
    X, y, _ = claims(0, 100, 3)
    with quiet():
        model = sx.GPDRegressor("all", alpha=100, n_years=n_years).fit(X, y)
    with pytest.warns(UserWarning, match="jackknife refit is shrunk by the same ridge"):
        model.return_level(X[:1], 100, method="jackknife")
