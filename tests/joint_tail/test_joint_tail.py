"""The fit of a joint tail: the references, closed forms, finite differences and known truths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from scipy import integrate, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skextremes import JointTail, compare_models, expected_shortfall
from skextremes.diagnostics import backtest

from .. import pairs
from ..helpers import (
    assert_covariance,
    errors,
    expected,
    misfit,
    numeric_covariances,
    quiet,
    read,
)

pytestmark = misfit
LAWS = list(pairs.MODERATE)


def fitted(law, n=1000, seed=0, **options):
    y = pairs.simulate(law, pairs.MODERATE[law], n, seed)
    return JointTail(law, **options).fit(None, y), y


@pytest.mark.parametrize("thresholds", [None, {"surge": 0.322, "wave": 6.08}])
@pytest.mark.parametrize("law", LAWS)
def test_the_reference_is_reached(law, thresholds):
    reference, y = expected("joint_tail"), read("wave_surge")
    model = JointTail(law, thresholds=thresholds).fit(None, y)
    assert model.converged_ and model.param_names_.tolist() == reference["names"]
    assert_allclose(model.thresholds_, [6.08, 0.322])
    assert model.log_likelihood_ == approx(reference[law]["loglik"], abs=1e-3)
    assert_allclose(model.params_, reference[law]["estimate"], atol=2e-4)
    if "se" in reference[law]:
        assert_allclose(errors(model), reference[law]["se"], rtol=0.002)


@pytest.mark.parametrize("law", LAWS)
def test_the_joint_counts_of_wave_and_surge_are_within_their_poisson_limits(law):
    reference, y = expected("joint_tail")["rows_with_both_above"], read("wave_surge")
    model = JointTail(law, n_years=len(y)).fit(None, y)
    counts = len(y) / model.joint_return_period(None, y.quantile(reference["quantile"]))
    lower, upper = stats.poisson.interval(0.95, counts)
    assert ((lower <= reference["observed"]) & (reference["observed"] <= upper)).all()
    assert_allclose(counts, reference.get(law, counts), atol=0.06)


def row_terms(law, p, y, thresholds):
    """Each row's censored log-likelihood, with the copula differentiated by hand."""
    passes = y > thresholds
    shares, tails = (
        passes.sum(axis=0) / (len(y) + 1),
        stats.genpareto(p[1:4:2], thresholds, p[0:4:2]),
    )
    u, v = (1 - shares * np.where(passes, tails.sf(y), 1)).T
    if law == "gaussian":
        a, b, root = stats.norm.ppf(u), stats.norm.ppf(v), np.sqrt(1 - p[4] ** 2)
        za, zb = (a - p[4] * b) / root, (b - p[4] * a) / root
        C = pairs.copula(law, p[4], *(1 - shares))
        terms = (
            C,
            stats.norm.cdf(zb),
            stats.norm.cdf(za),
            stats.norm.pdf(zb) / stats.norm.pdf(b) / root,
        )
    else:
        C, x, z = pairs.copula(law, p[4], u, v), -np.log(u), -np.log(v)
        if law == "logistic":
            first, second = (np.array([x, z]) / -np.log(C)) ** (1 / p[4] - 1)
            mixed = first * second * (1 / p[4] - 1) / -np.log(C)
        else:
            w = 1 / p[4] + p[4] / 2 * np.log(x / z)
            first, second = stats.norm.cdf([w, 2 / p[4] - w])
            mixed = p[4] / 2 * stats.norm.pdf(w) / z
        terms = C, C * first / u, C * second / v, C * (first * second + mixed) / (u * v)
    margins = np.where(passes, np.log(shares) + tails.logpdf(y), 0).sum(axis=1)
    return np.log(np.choose(passes @ [1, 2], terms)) + margins


@pytest.mark.parametrize("block", [None, "year"])
@pytest.mark.parametrize("law", LAWS)
def test_the_fit_is_a_maximum_with_the_covariances_of_finite_differences(law, block):
    y, X = pairs.simulate(law, pairs.MODERATE[law], 400, 1), {"year": np.arange(400) // 20}
    model = JointTail(law, thresholds=[3.0, 0.25], block=block).fit(X, y)

    def terms(p):
        return row_terms(law, p, y.to_numpy(), model.thresholds_)

    steps = 1e-3 * np.array([1, 1, 0.1, 1, 1])
    gradient, naive, sandwich = numeric_covariances(terms, model.params_, steps, X.get(block))
    assert gradient @ naive @ gradient < 1e-7
    assert model.log_likelihood_ == approx(terms(model.params_).sum(), abs=1e-7)
    assert_covariance(model.naive_cov_, naive)
    assert_covariance(model.sandwich_cov_, sandwich)
    optimism = np.trace(sandwich @ np.linalg.inv(naive))
    assert model.tic_ == approx(2 * (optimism - model.log_likelihood_), abs=1e-3)
    assert hasattr(model, "aic_") == (block is None)


@pytest.mark.parametrize("law", LAWS)
def test_weights_are_copies_and_nothing_depends_on_units_or_order(law):
    model, y = fitted(law)
    weight = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = clone(model).fit(None, y, weight)
    repeated = clone(model).fit(None, y.loc[y.index.repeat(weight)])
    assert_allclose(weighted.params_, repeated.params_, rtol=1e-7)
    assert_allclose(weighted.sandwich_cov_, repeated.sandwich_cov_, rtol=1e-6)
    assert weighted.score(None, y) == approx(repeated.score(None, y))
    other = clone(model).fit(None, 1e6 * y[["surge", "wave"]] - 3e8)
    assert_allclose(other.params_[[2, 3, 0, 1, 4]], model.params_ * [1e6, 1, 1e6, 1, 1], rtol=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_probabilities_are_the_closed_forms(law):
    model, y = fitted(law, n_years=50)
    p, at = model.params_, np.array([7.0, 1.4])
    shares = (y > model.thresholds_).sum().to_numpy() / 1001
    chances = shares * stats.genpareto.sf(at, p[1:4:2], model.thresholds_, p[0:4:2])
    both = pairs.both_exceed(law, p[4], *chances)
    assert model.joint_return_period(None, at) == approx(1 / (20 * both), rel=1e-6)
    assert model.joint_return_period(None, at, "any") == approx(1 / 20 / (chances.sum() - both))
    assert model.joint_return_period(None, at, given="surge") == approx(chances[1] / both, 1e-6)
    assert model.predict_distribution(None).cdf(at) == approx(1 - chances.sum() + both)
    levels = stats.genpareto.isf(1 / (2000 * shares), p[1:4:2], model.thresholds_, p[0:4:2])
    assert_allclose(model.predict(None, 100), [levels])
    assert_allclose(model.return_level(None, 100)["estimate"], levels)
    beyond = (p[0:4:2] + p[1:4:2] * (levels - model.thresholds_)) / (1 - p[1:4:2])
    assert_allclose(
        expected_shortfall(model, None, 100, method="delta")["estimate"], levels + beyond
    )


@pytest.mark.parametrize("law", LAWS)
def test_draws_follow_the_probabilities_and_hold_the_records_own_values(law):
    model, y = fitted(law, n_years=1000)
    draws, joint = model.sample(None, 100_000, 0)[0].T, model.predict_distribution(None)
    at = model.predict(None, 60)[0]
    for kind, hits in [
        ("all", (draws > at).all(axis=1)),
        ("any", (draws > at).any(axis=1)),
        ("kendall", joint.cdf(draws[:20_000, None])[:, 0] > joint.cdf(at)),
    ]:
        chance = 1 / model.joint_return_period(None, at, kind).item()
        assert stats.binomtest(int(hits.sum()), len(hits), chance).pvalue > 0.005
    is_low = draws[:, 0] <= model.thresholds_[0]
    assert np.isin(draws[is_low, 0], y["wave"]).all() and is_low.mean() == approx(0.95, abs=0.003)
    assert_allclose(draws.mean(axis=0), joint.mean()[0], rtol=0.015)


@pytest.mark.parametrize("law", LAWS)
def test_a_conditional_quantile_inverts_the_derivative_of_the_copula(law):
    model, _ = fitted(law)
    joint, wave = model.predict_distribution(None), model.predict(None, 5000)[0, 0]
    surge = model.conditional_quantile(None, "surge", {"wave": wave}, [0.7, 0.95])[0]
    u, v = joint.margins["wave"].cdf(wave).item(), joint.margins["surge"].cdf(surge)
    for own, q in zip(v, [0.7, 0.95], strict=True):
        above, below = (pairs.copula(law, model.params_[4], u + h, own) for h in (1e-7, -1e-7))
        assert (above - below) / 2e-7 == approx(q, abs=1e-5)


@pytest.mark.parametrize("law", LAWS)
def test_the_score_is_that_of_a_density_which_sums_to_one(law):
    model, _ = fitted(law, thresholds=[3.0, 0.2])
    joint, middles = model.predict_distribution(None), (np.arange(150) + 0.5) / 150
    edges = [margin.ppf(np.r_[0, middles, 1 - 1e-6]) for margin in joint.margins.values()]
    edges = [np.unique(np.r_[own, u]) for own, u in zip(edges, model.thresholds_, strict=True)]
    centres = np.stack(np.meshgrid(*(e[:-1] + np.diff(e) / 2 for e in edges), indexing="ij"), -1)
    density = np.exp(model.log_density(np.empty((centres.size // 2, 0)), centres.reshape(-1, 2)))
    assert density @ np.outer(*map(np.diff, edges)).ravel() == approx(1, abs=0.02)
    wave = joint.margins["wave"]
    total = integrate.quad(lambda x: np.exp(wave.logpdf(x)).item(), 1, 3, limit=500, epsabs=1e-5)
    assert total[0] == approx(wave.cdf(3.0).item(), abs=1e-4)


def test_scores_of_two_laws_differ_as_their_censored_likelihoods_do():
    first, y = fitted("logistic")
    second = JointTail("gaussian").fit(None, y)
    gain = len(y) * (second.score(None, y) - first.score(None, y))
    assert gain == approx(second.log_likelihood_ - first.log_likelihood_, abs=1e-7)
    assert compare_models([first, second])["delta"].max() == approx(2 * abs(gain))
    with pytest.raises(ValueError, match=r"censored at .* cannot be compared"):
        compare_models([first, JointTail(thresholds=[3, 0.2]).fit(None, y)])


@pytest.mark.parametrize("law", LAWS)
def test_a_search_chooses_the_law_of_a_long_record(law):
    y = pairs.simulate(law, pairs.STRONG[law], 40_000)
    search = GridSearchCV(JointTail(), {"dependence": LAWS}, cv=2).fit(y[[]], y)
    assert search.best_params_ == {"dependence": law}
    model = search.best_estimator_
    assert abs(model.params_[4] - pairs.STRONG[law]) < 3 * errors(model)["dependence"]


def test_levels_below_the_threshold_are_the_records_own():
    model, y = fitted("logistic", n_years=10)
    levels = model.return_level(None, [0.04, 10]).set_index(["characteristic", "period"])
    assert levels["method"].tolist() == ["empirical", "profile"] * 2
    quartile = levels.loc["wave", 0.04]
    assert quartile["estimate"] == approx(y["wave"].quantile(0.75), abs=0.01)
    # The interval of an order statistic is about 1.96 sqrt(n / 4) ranks either way.
    ranks = [(y["wave"] > quartile[limit]).sum() for limit in ("lower", "upper")]
    assert_allclose(ranks, [250 + 33, 250 - 29], atol=2)
    tests = backtest(model, None, y, 1)
    assert_allclose(tests["expected"], 10)
    assert_array_equal(tests["observed"], (y > model.predict(None, 1)[0]).sum())


def test_an_answer_below_a_threshold_says_that_the_dependence_was_not_fitted_there():
    model, _ = fitted("logistic", n_years=10)
    with pytest.warns(UserWarning, match=r"below the thresholds .* surge = 0.1\. "):
        model.joint_return_period(None, [8, 0.1])
    with pytest.warns(UserWarning, match="below the thresholds"):
        model.conditional_quantile(None, "surge", {"wave": 6}, 0.1)
    alone = model.joint_return_period(None, [8, -1])
    assert alone == approx(0.01 / model.predict_distribution(None).margins["wave"].sf(8))


def test_a_distribution_survives_saving():
    model, y = fitted("husler-reiss")
    joint = model.predict_distribution(None)
    opened = pickle.loads(pickle.dumps(joint))
    assert_array_equal(
        opened.logpdf(y[:50].to_numpy()[:, None]), joint.logpdf(y[:50].to_numpy()[:, None])
    )
    assert opened.params["dependence"] == model.params_[4]
    with pytest.raises(ValueError, match="no frozen SciPy law"):
        joint.to_scipy()


Y = pairs.simulate("logistic", 0.6, 200)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, Y.assign(wind=1.0), "two columns.*got 3: 'wave', 'surge', 'wind'.*KernelWeighted"),
        ({}, Y["wave"], "two columns.*got one.*GPDRegressor"),
        ({}, Y[:30], "Too few exceedances: column 'wave'.*got 2 in 30 samples"),
        ({"thresholds": [2, 99]}, Y, "column 'surge'.*threshold, 99; got 0"),
        ({"thresholds": 0.95}, Y, "thresholds must be two finite numbers in the units of y"),
        ({"thresholds": [2, np.nan]}, Y, "thresholds must be two finite numbers"),
        ({"thresholds": {"wave": 2}}, Y, "thresholds must hold 'wave', 'surge'; got 'wave'"),
        ({"thresholds": {"a": 2, "b": 1}}, Y, "thresholds must hold 'wave', 'surge'; got 'a'"),
        ({"dependence": "clayton"}, Y, "dependence must be one of"),
        ({"n_years": 0}, Y, "n_years must be"),
        ({}, Y.mask(Y > 6), "'wave'.*NaN"),
        ({}, pd.DataFrame({"lower": Y["wave"], "upper": Y["wave"] + 1}), "JointTail"),
    ],
)
def test_bad_input_is_refused_by_name(options, y, message):
    with quiet(), pytest.raises(ValueError, match=message):
        JointTail(**options).fit(None, y)
