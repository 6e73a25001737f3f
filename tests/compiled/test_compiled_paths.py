"""The compiled loops and NumPy give one answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skextremes as sx
from skextremes._maxstable.bivariate import HuslerReiss
from skextremes.datasets import make_max_stable

from ..helpers import misfit, quiet, read, region, trend_record
from ..studies.two_paths import (
    REAL_RECORDS,
    both_paths,
    differences,
    messy_series,
    real_series,
    without_fast,
)

pytestmark = pytest.mark.usefixtures("compiled")


def assert_same_fits(values, **options):
    found = differences(*both_paths(values, **options))
    assert found.converged == found.doubtful == 0
    assert found.log_likelihood < 1e-8
    # The solver's tolerance is 0.001 standard errors, before its last step.
    assert found.params < 1e-4
    return found


def test_a_hundred_thousand_messy_series():
    assert assert_same_fits(messy_series(0, 100_000, 40)).errors < 0.01


@pytest.mark.parametrize(
    ("length", "options"),
    [
        (12, {}),
        (25, {"covariate": np.arange(25)}),
        (40, {"penalty": "coles-dixon"}),
        (30, {"penalty": "martins-stedinger", "minima": True}),
        (300, {"covariate": np.arange(300), "penalty": "coles-dixon"}),
        (50, {"max_iter": 3}),
        (40, {"scaling": np.arange(40)}),
        (30, {"covariate": np.arange(30), "fixed_shape": 0}),
        (20, {"fixed_shape": 0.2}),
    ],
)
def test_messy_series_under_each_option(length, options):
    values = messy_series(length, 500, length) * (-1 if options.get("minima") else 1)
    if "scaling" in options:
        values -= np.nanmin(values, axis=1, keepdims=True)
    assert_same_fits(values, **options)


@pytest.mark.parametrize("name", REAL_RECORDS)
def test_real_records(name):
    assert_same_fits(real_series(name))


def on_both_paths(function, loops, monkeypatch):
    """Its two answers, once it is checked that the first called each of the compiled loops."""
    called = set()
    for path in loops:
        module, name = path.rsplit(".", 1)
        original = getattr(pytest.importorskip(f"skextremes.{module}"), name)
        monkeypatch.setattr(
            f"skextremes.{path}", lambda *a, f=original, p=path: (called.add(p), f(*a))[1]
        )
    fast = function()
    assert called == set(loops)
    called.clear()
    with without_fast():
        plain = function()
    assert not called
    return fast, plain


CLIMB, EVALUATE = "_model.compiled.climb", "_compiled.likelihoods.evaluate"


@pytest.mark.parametrize(
    "model",
    [
        sx.PooledShapeGEV(site="station", block="year"),
        sx.PooledShapeGEV("year", site="station", block="year"),
        sx.PooledShapeGEV(site="station", block="year", penalty="coles-dixon"),
        sx.PenalizedGEV(site="station", block="year", location=None),
        sx.PooledShapeGEV(site="station", block="year", bias_correction=True),
    ],
)
@misfit
def test_many_sites_of_unequal_lengths(model, monkeypatch):
    X, y = region(n_sites=80, n_years=90, strength=0.3)
    kept = (X["year"] - 1980) < np.resize([20, 35, 90], 80).repeat(90)
    weight = np.random.default_rng(0).integers(1, 3, kept.sum())

    def answers():
        with quiet():
            fit = clone(model).fit(X[kept], y[kept], weight)
        return fit, fit.return_level(X[::1000], 100)[["estimate", "se", "lower", "upper"]]

    (fast, levels), (plain, expected) = on_both_paths(answers, [CLIMB, EVALUATE], monkeypatch)
    assert fast.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-6)
    assert fast.doubts_ == plain.doubts_
    assert_allclose(levels, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "loop"), [("bootstrap", CLIMB), ("jackknife", CLIMB), ("profile", EVALUATE)]
)
@pytest.mark.parametrize(
    "model",
    [
        sx.GEVRegressor("year", alpha=2.0),
        sx.GEVRegressor("year", alpha="auto"),
        sx.GEVRegressor(None, scaling="year"),
        sx.GEVRegressor("year", fixed_shape=0),
    ],
)
@pytest.mark.filterwarnings("ignore:Every .* refit is shrunk")
def test_resamples_and_profiles(model, method, loop, monkeypatch):
    X, y = trend_record()
    model = clone(model).fit(X, y)

    def levels():
        table = model.return_level(X[::20], [10, 100], method=method, random_state=0)
        return table[["se", "lower", "upper"]]

    assert_allclose(*on_both_paths(levels, [loop], monkeypatch), rtol=1e-6)


@pytest.mark.parametrize("minima", [False, True])
def test_integrated_prediction(minima, monkeypatch):
    X, y = trend_record(n=30)
    loops = ["_compiled.likelihoods.values", "_compiled.mixtures.average_tails"]

    def answers():
        model = sx.GEVRegressor("year", minima=minima, predictive="integrated")
        law = model.fit(X, -y if minima else y).predict_distribution(X[::10])
        levels = law.ppf(np.array([1e-9, 0.01, 0.5, 0.99, 1 - 1e-9])[:, None])
        values = np.vstack(
            [levels, np.array([-np.inf, -1e300, 1e300, np.inf])[:, None] + [0, 0, 0]]
        )
        return np.vstack([levels, law.sf(values), law.cdf(values)])

    assert_allclose(*on_both_paths(answers, loops, monkeypatch), rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{"location": None, "scaling": "year"}, {"location": "year", "fixed_shape": 0.1}]
)
def test_integrated_prediction_under_a_scaling_or_a_fixed_shape(options, monkeypatch):
    X, y = trend_record(n=30)

    def levels():
        return sx.GEVRegressor(**options, predictive="integrated").fit(X, y).predict(X[::10], 100)

    assert_allclose(
        *on_both_paths(levels, ["_compiled.likelihoods.values"], monkeypatch), rtol=1e-6
    )


PAIR_LOOPS = ["_maxstable.compiled.sum_pairs", "_maxstable.compiled.tabulate"]


def max_stable_answers(model, X, y, weight=None):
    def answers():
        with quiet():
            return clone(model).fit(X, y, weight)

    return answers


def assert_same_process(fast, plain):
    assert fast.converged_ and plain.converged_
    assert fast.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-8, rel=1e-14)
    errors = np.sqrt(np.diag(plain.sandwich_cov_))
    assert np.abs((fast.params_ - plain.params_) / errors).max() < 1e-5
    assert_allclose(np.sqrt(np.diag(fast.sandwich_cov_)), errors, rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        sx.MaxStableSmith("x_km", coords=["x_km", "y_km"], block="year"),
        sx.BrownResnick(None, coords=["x_km", "y_km"], block="year", margins="sitewise"),
        sx.BrownResnick(["x_km", "y_km"], "x_km", coords=["x_km", "y_km"], block="year", n_jobs=2),
    ],
)
def test_pair_sums_with_gaps_weights_and_many_blocks(model, monkeypatch):
    X, y = make_max_stable(8, 150, random_state=0)
    rng = np.random.default_rng(0)
    kept = rng.uniform(size=len(y)) > 0.1
    weight = rng.integers(1, 4, 150)[pd.factorize(X["year"])[0]]
    answers = max_stable_answers(model, X[kept], y[kept], weight[kept])
    assert_same_process(*on_both_paths(answers, PAIR_LOOPS, monkeypatch))


def test_the_swiss_smith_fit(monkeypatch):
    data, place = read("swiss_rainfall"), ["x_km", "y_km"]
    model = sx.MaxStableSmith(place, place, coords=place, block="year")
    answers = max_stable_answers(model, data, data["rain_mm"])
    assert_same_process(*on_both_paths(answers, PAIR_LOOPS, monkeypatch))


def test_the_table_in_single_precision():
    from skextremes._maxstable.compiled import table_at_knots

    law, x = HuslerReiss(), np.random.default_rng(0).gumbel(size=(46, 1000))
    x[0, 0], ends = 25.0, np.array(np.triu_indices(len(x), 1))
    table = table_at_knots(x, np.ones(x.shape), None, ends, law.knots)
    exact = np.column_stack([each.sum(axis=1) for each in law.at_knots(x[ends[0]], x[ends[1]])])
    assert_allclose(table, exact, rtol=1e-5, atol=1e-3)
    # Near independence, where rivals are close, errors must not add up over the million terms.
    assert np.abs((table - exact).sum(axis=0))[law.knots > 0].max() < 0.05
