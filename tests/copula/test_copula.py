"""KernelWeightedCopula, and the independence test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, PredefinedSplit

from skextremes import GAMLSSSpline, KernelWeightedCopula, compare_models
from skextremes.datasets import make_storms
from skextremes.diagnostics import independence_test, quantile_residuals
from skextremes.metrics import log_likelihood_scorer
from skextremes.model_selection import smallest_within

from ..families.test_families import DOCUMENTED
from ..helpers import assert_covariance, misfit, numeric_covariances, read, reference

MARGINS = ["lognormal", "gamma", "lognormal"]
ROLES = {"coords": ["lon", "lat"], "site": "station", "block": "year"}
X, y = make_storms(6, 30, random_state=0)
KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "biweight": lambda u: np.maximum(1 - u**2, 0) ** 2,
    "uniform": lambda u: 1.0 * (u <= 1),
}


def indiana():
    data = read("indiana_events")
    return data, data[["volume_mm", "duration_h", "peak_mm_h"]], reference()["indiana_copula"]


@pytest.mark.parametrize(("case", "bandwidth"), [("bandwidth_0_5", 0.5), ("all_pooled", np.inf)])
def test_indiana_parameters(case, bandwidth):
    data, storms, expected = indiana()
    model = KernelWeightedCopula(bandwidth=bandwidth, margins=MARGINS, **ROLES).fit(data, storms)
    assert model.summary().loc[expected["station"], "estimate"].to_dict() == approx(
        expected[case], abs=1e-3
    )
    assert model.log_likelihood_ == approx(model.log_density(data, storms).sum())


def test_indiana_bandwidth_search():
    data, storms, expected = indiana()
    curve, folds = expected["held_out_mean_log_density_year_mod_5"], data["year"] % 5
    scoring = {"score": lambda m, *xy: m.score(*xy), "sum": lambda m, *xy: m.log_density(*xy).sum()}
    search = GridSearchCV(
        KernelWeightedCopula(margins=MARGINS, **ROLES),
        {"bandwidth": [float(key) for key in curve]},
        cv=PredefinedSplit(folds),
        scoring=scoring,
        refit=smallest_within("bandwidth", 0.01),
    ).fit(data, storms)
    assert_allclose(
        search.cv_results_["mean_test_sum"] * 5 / len(data), list(curve.values()), atol=1e-3
    )
    scores = search.cv_results_["mean_test_score"]
    assert scores[3] - scores[0] > 0.1 and np.ptp(scores[3:]) < 0.01
    assert search.best_params_ == {"bandwidth": 0.5}


def scipy_log_density(values, families, p, df):
    """From the named parameters, by SciPy's univariate and multivariate distributions."""
    p, margins = list(p), []
    for name in families:
        a, b, *rest = (p.pop(0) for _ in range(2 + (name == "gev")))
        margins.append(
            DOCUMENTED[name](np.log(a) if name in ("gamma", "weibull") else a, np.log(b), *rest)
        )
    total = sum(margin.logpdf(column) for margin, column in zip(margins, values.T, strict=True))
    if not p:
        return total
    R, upper = np.eye(len(margins)), np.triu_indices(len(margins), 1)
    R[upper] = R.T[upper] = p[: len(upper[0])]
    df = p[-1] if len(p) > len(upper[0]) else df
    one, joint = (
        (stats.t(df), stats.multivariate_t(shape=R, df=df))
        if df
        else (stats.norm, stats.multivariate_normal(cov=R))
    )
    s = np.column_stack(
        [one.ppf(m.cdf(column)) for m, column in zip(margins, values.T, strict=True)]
    )
    return total + joint.logpdf(s) - one.logpdf(s).sum(axis=1)


def heavy_storms():
    s = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=3).rvs(180, random_state=0)
    u = stats.t.cdf(s, 3)
    return np.column_stack([stats.gumbel_r.ppf(u[:, 0], 20, 4), stats.weibull_min.ppf(u[:, 1], 2)])


@pytest.mark.parametrize(
    ("kernel", "block", "families", "copula", "df"),
    [
        ("gaussian", "year", MARGINS, "gaussian", None),
        ("epanechnikov", None, ["gev", "weibull", "gamma"], "student", 6),
        ("biweight", "year", ["gumbel", "weibull"], "student", None),
        ("uniform", None, ["normal", "gamma", "gumbel"], "independence", None),
    ],
)
@misfit
def test_maximum_and_covariances_match_finite_differences(kernel, block, families, copula, df):
    values = y.to_numpy() if len(families) == 3 else heavy_storms()
    model = KernelWeightedCopula(
        block=block, bandwidth=1.5, kernel=kernel, margins=families, copula=copula, df=df
    )
    model.set_params(site="station").fit(X, values)
    weight = KERNELS[kernel](
        np.hypot(X["lon"] - X["lon"][0], X["lat"] - X["lat"][0]) / 1.5
    ).to_numpy()
    assert_allclose(
        model.log_density(X[:30], values[:30]),
        scipy_log_density(values[:30], families, model.params_[0], df),
    )

    def rows(p):
        return weight * scipy_log_density(values, families, p, df)

    steps = 0.02 * np.sqrt(np.diag(model.naive_cov_[0]))
    gradient, naive, sandwich = numeric_covariances(
        rows, model.params_[0], steps, block and X[block]
    )
    assert gradient @ naive @ gradient < 1e-7
    assert_covariance(model.naive_cov_[0], naive, 1e-3)
    assert_covariance(model.sandwich_cov_[0], sandwich, 1e-3)


def test_one_column_fits_its_margin_alone_at_both_extremes():
    for bandwidth, rows in ((0, slice(30)), (np.inf, slice(None))):
        model = KernelWeightedCopula(bandwidth=bandwidth, margins="gamma", **ROLES).fit(
            X, y["peak"]
        )
        alone = GAMLSSSpline(None, family="gamma", block="year").fit(X[rows], y["peak"][rows])
        assert_allclose(model.params_[0], alone.params_)
        assert_allclose(model.sandwich_cov_[0], alone.sandwich_cov_, rtol=1e-6)
        assert_allclose(model.predict(X[:1], 50), alone.predict(None, 50))
    assert model.tic_ == approx(alone.tic_)
    assert model.score(X, y["peak"]) == approx(alone.score(X, y["peak"]))


def test_an_ungauged_place_is_a_weighted_fit():
    model, place = (
        KernelWeightedCopula(bandwidth=0.4, **ROLES).fit(X, y),
        pd.DataFrame({"lon": [-72.5], "lat": [41.4]}),
    )
    weight = KERNELS["gaussian"](np.hypot(X["lon"] + 72.5, X["lat"] - 41.4) / 0.4)
    mean = np.average(np.log(y), axis=0, weights=weight)
    assert_allclose(model.predict(place)[0], np.exp(mean))
    table = model.return_level(place, [10, 100])
    assert list(table["characteristic"]) == list(np.repeat(list(y), 2))
    assert_allclose(table["estimate"][1::2], model.predict(place, 100)[0])
    for method in ("profile", "jackknife", "bootstrap"):
        other = model.return_level(place, [10, 100], method=method, n_resamples=80, random_state=0)
        assert_allclose(other["se"], table["se"], rtol=0.3)
    with pytest.warns(UserWarning, match=r"No fit at \(-?0.0, 0.0\)"):
        assert np.isnan(model.predict(0 * place)).all() and np.isfinite(
            model.score(0 * place, y[:1])
        )
        assert model.return_level(0 * place, 10)["upper"].isna().all()


def test_a_station_with_too_little_weight_is_set_aside():
    with pytest.warns(UserWarning, match="1 of 6 stations.*'G1'"):
        model = KernelWeightedCopula(bandwidth=0, **ROLES).fit(X[27:], y[27:])
    assert list(model.unfitted_sites_) == ["G1"] and model.sandwich_cov_.shape == (5, 9, 9)


def test_weights_units_and_column_order():
    model, weight = KernelWeightedCopula(margins=MARGINS), 1 + np.arange(180) % 3
    rows = np.repeat(np.arange(180), weight)
    weighted, repeated = (
        clone(model).fit(X, y, weight),
        clone(model).fit(X.iloc[rows], y.iloc[rows]),
    )
    assert_allclose(weighted.sandwich_cov_, repeated.sandwich_cov_, atol=1e-7)
    assert_allclose(clone(model).fit(X, y * 1e6, weight).predict(X), 1e6 * weighted.predict(X))
    assert weighted.score(X, y[["peak", "volume", "duration"]]) == weighted.score(X, y.to_numpy())
    with pytest.warns(UserWarning, match=r"does not match the record.*pass copula='gaussian'"):
        independent = KernelWeightedCopula(copula="independence").fit(X, y)
    assert log_likelihood_scorer(independent, X, y) == approx(independent.score(X, y))
    assert compare_models({"no": independent, "yes": clone(model).fit(X, y)}).index[0] == "yes"
    assert quantile_residuals(weighted, X, y).shape == y.shape


def test_several_normal_margins():
    model = KernelWeightedCopula(margins="normal", bandwidth=np.inf).fit(X, -y)
    assert_allclose(model.predict(X[:2]), [-y.mean()] * 2)
    assert_allclose(model.params_[0, 6:], y.corr().to_numpy()[np.triu_indices(3, 1)])


@pytest.mark.parametrize("options", [{}, {"copula": "student", "df": 4}])
def test_design_questions_against_simulation(options):
    model, place = KernelWeightedCopula(margins=MARGINS, **options).fit(X, y), X[:1]
    draws, storm = model.sample(place, 200_000, random_state=0)[0].T, model.predict(place, 5)
    joint = model.predict_distribution(place)
    assert model.joint_return_period(place, storm, "all") == approx(
        1 / (draws > storm).all(axis=1).mean(), 0.1
    )
    assert model.joint_return_period(place, storm, "any") == approx(
        1 / (draws > storm).any(axis=1).mean(), 0.01
    )
    assert joint.cdf(storm) == approx((draws <= storm).all(axis=1).mean(), 0.01)
    mild = model.predict(place, 2)
    higher = joint.cdf(draws[:1500]) > joint.cdf(mild)
    assert model.joint_return_period(place, mild, "kendall") == approx(1 / higher.mean(), 0.08)
    near = np.abs(np.log(draws[:, 0] / storm[0, 0])) < 0.04
    quantiles = model.conditional_quantile(place, "duration", {"volume": storm[0, 0]}, [0.1, 0.9])
    assert_allclose(quantiles[0], np.quantile(draws[near, 1], [0.1, 0.9]), rtol=0.04)


def test_one_characteristic_has_every_sample():
    """Pooled, its margin is the lognormal law with the moments of the logarithms."""
    model = KernelWeightedCopula(bandwidth=np.inf, **ROLES).fit(X, y["volume"])
    draws, logs = model.sample(X[:3], 4000, random_state=0), np.log(y["volume"])
    assert draws.shape == (3, 4000) and model.sample(X[:3]).shape == (3, 1)
    for row in np.log(draws):
        assert stats.kstest(row, stats.norm(logs.mean(), logs.std(ddof=0)).cdf).pvalue > 0.01


def test_return_periods_and_conditionals_in_closed_form():
    model = KernelWeightedCopula(copula="independence").fit(X, y[["volume", "peak"]])
    storm, level = model.predict(X[:1], 100), 0.99**2
    periods = [
        model.joint_return_period(X[:1], storm[0], kind)[0] for kind in ("all", "any", "kendall")
    ]
    assert periods[:2] == approx([1e4, 1 / (1 - level)], rel=1e-6)
    assert periods[2] == approx(1 / (1 - level + level * np.log(level)), rel=0.02)
    pooled, logs = KernelWeightedCopula(bandwidth=np.inf).fit(X, y), np.log(y)
    line = np.linalg.lstsq(logs[["volume", "duration"]].assign(one=1), logs["peak"], rcond=None)[0]
    medians = pooled.conditional_quantile(X, "peak", y[["volume", "duration"]])
    assert_allclose(np.log(medians), logs[["volume", "duration"]].assign(one=1) @ line)


def test_a_joint_probability_does_not_jump_with_the_rounding_of_equal_quantiles():
    X, y = make_storms(1, 40, random_state=0)
    joint = KernelWeightedCopula(margins="lognormal").fit(X, y).predict_distribution(X[:1])
    at = joint.ppf(0.7)
    for nudge in 1 + 1e-13 * np.eye(3):
        assert joint.sf(at * nudge) == approx(joint.sf(at), rel=1e-10)
        assert joint.cdf(at * nudge) == approx(joint.cdf(at), rel=1e-10)


def test_mistakes_are_named():
    for arguments, values, message in [
        ({}, y.assign(peak=y["peak"].mask(y.index == 4)), "'peak' of y must be finite.*row 4"),
        ({}, y.assign(duration=y["duration"].mask(y.index < 2, 0)), "'duration'.*2 of 180"),
        ({"margins": MARGINS[:2]}, y, "one for each column"),
        ({"bandwidth": -1}, y, "bandwidth.*-1"),
        ({"kernel": "tricube"}, y, "kernel.*'tricube'"),
    ]:
        with pytest.raises(ValueError, match=message):
            KernelWeightedCopula(**arguments).fit(X, values)


def test_independence_test_finds_a_three_way_dependence_and_keeps_its_size_under_ties():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 150))
    result = independence_test(np.column_stack([a, b, np.abs(c) * np.sign(a * b)]), 199, 0)
    assert result.subsets["pvalue"].idxmin() == "y0, y1, y2" and result.pvalue < 0.05
    pvalues = [independence_test(rng.integers(3, size=(25, 3)), 39, rng).pvalue for _ in range(200)]
    assert 0.01 < np.mean(np.array(pvalues) <= 0.05) < 0.09
    pair = np.column_stack([a, b])[:40]
    below = stats.rankdata(pair, axis=0)[:, :, None] <= np.arange(40)
    centred = below - below.mean(axis=0)
    process = centred[:, 0].T @ centred[:, 1] / np.sqrt(40)
    assert independence_test(pair, 19).subsets["statistic"].item() == approx(np.mean(process**2))


def test_labelled_values_are_matched_by_name():
    model, storm = (
        KernelWeightedCopula().fit(X, y),
        pd.Series({"peak": 16, "volume": 90, "duration": 15}),
    )
    expected = model.joint_return_period(X[:1], [90, 15, 16])
    for labelled in (storm, storm.to_dict(), storm.to_frame().T):
        assert model.joint_return_period(X[:1], labelled) == expected
        assert 1 / model.predict_distribution(X[:1]).sf(labelled) == expected
