"""`return_period`, the inverse of `return_level`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skextremes import (
    GAMLSSSpline,
    GEVRegressor,
    GPDRegressor,
    MaxStableSmith,
    PenalizedGEV,
    PooledShapeGEV,
    return_period,
)
from skextremes._families.derivatives import central_differences
from skextremes.datasets import load_colorado_rain, load_port_pirie

from ..helpers import gev_logpdf, gev_quantile, misfit, quiet, region, trend_record


def peaks(seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"wet": np.arange(150) % 3 == 0, "year": rng.integers(30, size=150)})
    return X, 20 + stats.genpareto.rvs(0.1, scale=4 + 2 * X["wet"], random_state=rng)


def stations():
    X, y = load_colorado_rain(return_X_y=True)
    kept = X["station"].isin(X["station"].unique()[:5]) & (X["year"] > 1940)
    return X[kept], y[kept]


SMITH = MaxStableSmith(coords=["lon", "lat"], block="year", isotropic=True)
CASES = [
    (GEVRegressor(), trend_record, "auto"),
    (GEVRegressor(scale="soi", scale_link="identity", minima=True), trend_record, "profile"),
    (GEVRegressor(scaling="year"), trend_record, "profile"),
    (GEVRegressor(fixed_shape=0), trend_record, "delta"),
    (GEVRegressor(fixed_shape=0), trend_record, "jackknife"),
    (PenalizedGEV(), trend_record, "profile"),
    (PooledShapeGEV(None, site="station", block="year"), region, "profile"),
    (GPDRegressor("wet", threshold=20), peaks, "profile"),
    (GPDRegressor("wet", threshold=20, n_years=30, block="year"), peaks, "profile"),
    (GAMLSSSpline(family="gamma"), trend_record, "delta"),
    (clone(SMITH).set_params(location=None), stations, "auto"),
    (clone(SMITH).set_params(margins="sitewise"), stations, "auto"),
]


@misfit
@pytest.mark.parametrize(("model", "data", "method"), CASES)
def test_it_inverts_return_level_and_its_limits(model, data, method):
    X, y = data()
    with quiet():
        model, row = clone(model).fit(X, y), X[-1:]
    level = model.return_level(row, 30, method=method).iloc[0]
    table = return_period(model, row, level[["lower", "estimate", "upper"]], method=method)
    # The level's upper limit is the value whose period is at least 30.
    ends = ("lower", "upper") if getattr(model, "minima", False) else ("upper", "lower")
    found = table[ends[0]].iloc[0], table["estimate"].iloc[1], table[ends[1]].iloc[2]
    assert_allclose(found, 30, rtol=1e-4)
    assert (table["method"] == level["method"]).all()
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] <= table["upper"])).all()


def test_beyond_the_bound_the_period_is_infinite_and_its_lower_limit_is_the_profiles():
    y = gev_quantile(np.random.default_rng(1).uniform(size=100), shape=-0.3)
    model = GEVRegressor().fit(None, y)
    value = model.predict_distribution(None).isf(0)[0] + 0.1
    table = return_period(model, None, [value, 100, -100])
    assert table["estimate"].tolist() == [np.inf, np.inf, 1] == table["upper"].tolist()
    assert table["lower"].tolist()[1:] == [np.inf, 1]

    def loss(free):
        scale, shape = free
        location = value - gev_quantile(1 - 1 / table["lower"].iloc[0], 0, scale, shape)
        return min(-gev_logpdf(y, location, scale, shape).sum(), 1e9)

    best = optimize.minimize(loss, [1, -0.2], method="Nelder-Mead", tol=1e-9)
    assert 2 * (best.fun + model.log_likelihood_) == pytest.approx(3.8415, abs=2e-3)


def test_a_limit_beyond_reach_stays_on_its_own_side_of_the_estimate():
    model = GEVRegressor(fixed_shape=0).fit(None, load_port_pirie().target)
    _, estimate, lower, upper, _ = return_period(model, None, 20).iloc[0]
    assert 1e14 < lower < estimate < upper == np.inf


def test_a_period_of_peaks_includes_the_error_of_their_rate():
    """Just above the threshold, it is the reciprocal of a Poisson rate."""
    model = GPDRegressor(threshold=20, n_years=30).fit(None, peaks()[1])
    table = return_period(model, None, 20.000001)
    count = 30 / table[["lower", "upper"]].to_numpy()[0]
    assert table["estimate"].item() == pytest.approx(30 / 150)
    assert_allclose(2 * (150 * np.log(150 / count) - 150 + count), 3.8415, rtol=1e-3)


@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_the_bootstrap_agrees_with_that_of_the_level(method):
    model = GEVRegressor(method=method, random_state=0).fit(None, load_port_pirie().target)
    # With so many resamples, the percentiles are order statistics.
    options = {"method": "bootstrap", "n_resamples": 1001}
    level = model.return_level(None, 100, **options).iloc[0]
    table = return_period(model, None, [level["upper"], level["lower"]], **options)
    assert_allclose([table["lower"].iloc[0], table["upper"].iloc[1]], 100, rtol=1e-6)
    assert table["upper"].iloc[0] == np.inf


def test_the_table_through_a_pipeline_and_a_search():
    X, y = trend_record()
    direct, rows = GEVRegressor().fit(X, y), X.iloc[[70, 3, 70]]
    pipeline = make_pipeline(StandardScaler(), GEVRegressor())
    search = GridSearchCV(pipeline, {"gevregressor__predictive": ["integrated"]}).fit(X, y)
    table = return_period(search, rows, [70, 90])
    assert list(table) == ["value", "estimate", "lower", "upper", "method"]
    assert (
        table.index.tolist() == [70, 70, 3, 3, 70, 70] and table["value"].tolist() == [70, 90] * 3
    )
    pd.testing.assert_frame_equal(table, return_period(direct, rows, [70, 90]), rtol=1e-4)
    chances = direct.predict_distribution(rows).sf([[70], [90]]).T.ravel()
    assert_allclose(table["estimate"], 1 / chances)
    from_dict = return_period(search, {"soi": X["soi"][3], "year": 1943}, 90)
    assert from_dict["upper"].item() == pytest.approx(table["upper"].iloc[3])


def test_rows_and_fits_without_an_answer_say_so():
    model = PooledShapeGEV(None, site="station").fit(*region())
    for stations, missing in ((["new", "S00"], [True, False]), (["new"], [True])):
        with pytest.warns(UserWarning, match="No fit for site"):
            table = return_period(model, {"station": stations}, 50)
        assert table["lower"].isna().tolist() == table["estimate"].isna().tolist() == missing
    with quiet():
        model = GEVRegressor(max_iter=1).fit(*trend_record())
    with pytest.warns(ConvergenceWarning, match="have no intervals"):
        table = return_period(model, {"year": 2000, "soi": 0}, 70)
    assert table["estimate"].item() > 1 and table["lower"].isna().all()


def test_failed_refits_of_the_jackknife_are_heard_of():
    with quiet():
        model = GEVRegressor().fit(None, [-0.7, 1.1, 0.1, -0.4, -0.2, -0.9, -0.7, -0.9])
    with pytest.warns(UserWarning, match="jackknife refits reached no maximum"):
        return_period(model, None, 1, method="jackknife")


def test_bad_input():
    model = GPDRegressor(threshold=20).fit(None, peaks()[1])
    for values, message in [
        ([30, np.nan], "values must be finite.*got nan"),
        ([], r"values must be finite.*got \[\]"),
        ([[30, 40]], "a number or a list"),
        ("high", "values must hold numbers"),
        ([15, 30], "values must exceed threshold=20.*got 15.0"),
    ]:
        with pytest.raises(ValueError, match=message):
            return_period(model, None, values)


def test_central_differences_of_a_known_function():
    x = np.array([[0.3, 1.0], [2.0, -1.0], [0.5, 0.1]])
    (a, b, c), step = x, np.array([[1e-4], [2e-4], [1e-4]]) * np.ones(2)
    jet = central_differences(lambda v: np.exp(v[0]) * v[1] + v[1] * v[2] ** 2, x, step, 2)
    assert_allclose(jet.gradient, [np.exp(a) * b, np.exp(a) + c**2, 2 * b * c], rtol=1e-7)
    hessian = [[np.exp(a) * b, np.exp(a), 0 * a], [np.exp(a), 0 * a, 2 * c], [0 * a, 2 * c, 2 * b]]
    assert_allclose(jet.hessian, hessian, atol=1e-6)
