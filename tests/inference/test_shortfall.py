"""The intervals of the expected shortfall, against profiles and differences made by SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skextremes as sx
from skextremes.datasets import make_storms

from ..helpers import gev_quantile, heard, jacobian, misfit, quiet, region, trend_record
from ..own_families import OwnGEV

COLUMNS = ["estimate", "lower", "upper"]
METHODS = ["profile", "delta", "jackknife", "bootstrap"]
FEW = {"n_resamples": 99, "random_state": 0}


def peaks(shape, n=80):
    return stats.genpareto.isf((np.arange(n) + 0.5) / n, shape)


def gpd_shortfall(scale, shape, p):
    level = stats.genpareto.isf(p, shape, scale=scale)
    return level + (scale + shape * level) / (1 - shape)


def gev_shortfall(location, scale, shape, p):
    moment = special.gamma(1 - shape) * special.gammainc(1 - shape, -np.log1p(-p))
    return location + scale * (moment / p - 1) / shape


def deviance(model, y, shortfall, p):
    """Of a GPD whose shortfall is held at this value."""

    def loss(shape):
        return -stats.genpareto.logpdf(y, shape, 0, shortfall / gpd_shortfall(1, shape, p)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0, 1 - 1e-9), options={"xatol": 1e-9})
    return 2 * (model.log_likelihood_ + best.fun)


def of_logs(model):
    return TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)


def test_profile_limits_are_where_the_deviance_meets_its_cutoff():
    model = sx.GPDRegressor().fit(None, y := peaks(0.3))
    table = sx.expected_shortfall(model, None, 100, 0.9)
    assert list(table) == list(model.return_level(None, 100))
    assert_allclose(table["estimate"], gpd_shortfall(*model.params_, 0.01))
    found = [deviance(model, y, table[side].item(), 0.01) for side in ("lower", "upper")]
    assert_allclose(found, stats.chi2.ppf(0.9, 1), 1e-4)


def test_the_error_includes_that_of_the_rate():
    model = sx.GPDRegressor(threshold=5, n_years=20).fit(None, 5 + peaks(0.2))
    point = np.r_[model.params_, 4.0]

    def shortfall(x):
        return 5 + gpd_shortfall(x[0], x[1], 1 / (2 * x[2]))

    gradient = jacobian(shortfall, point, np.full(3, 1e-4))
    variance = gradient[:2] @ model.naive_cov_ @ gradient[:2] + gradient[2] ** 2 * 80 / 20**2
    table = sx.expected_shortfall(model, None, 2)
    assert_allclose(table[["estimate", "se"]], [[shortfall(point), np.sqrt(variance)]], 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_minima_mirror_maxima_by_every_method(method):
    X, y = trend_record()
    high, low = (
        sx.expected_shortfall(
            sx.GEVRegressor(minima=s < 0).fit(X, s * y), X[:2], [10, 100], method=method, **FEW
        )
        for s in (1, -1)
    )
    assert_allclose(low[["estimate", "upper", "lower"]], -high[COLUMNS], 1e-6)
    assert (high["lower"] < high["estimate"]).all() and (high["method"] == method).all()


def test_it_reaches_through_pipelines_searches_and_a_change_of_units():
    X, y = trend_record()
    X.index += 100
    plain = sx.GEVRegressor().fit(X, y)
    direct = sx.expected_shortfall(plain, X[:2], [10, 100])
    params = (values.repeat(2) for values in plain.predict_distribution(X[:2]).params.values())
    assert_allclose(direct["estimate"], gev_shortfall(*params, np.tile([0.1, 0.01], 2)))
    search = GridSearchCV(sx.GEVRegressor(), {"tol": [1e-8]}, cv=2)
    model = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), search), transformer=StandardScaler()
    )
    with quiet():
        model.fit(X, y)
    pd.testing.assert_frame_equal(sx.expected_shortfall(model, X[:2], [10, 100]), direct, rtol=1e-4)


def test_a_normal_of_logarithms_has_the_intervals_of_a_lognormal():
    X, y = trend_record()
    models = (
        of_logs(sx.DistributionRegressor(family="normal")),
        sx.DistributionRegressor(family="lognormal"),
    )
    with quiet():
        tables = [sx.expected_shortfall(model.fit(X, y), X[:1], 50) for model in models]
    pd.testing.assert_frame_equal(*tables, rtol=1e-5)


def test_a_family_of_ones_own_has_the_intervals_of_the_built_in_one():
    y = gev_quantile((np.arange(60) + 0.5) / 60, 30, 5, 0.2)
    models = sx.DistributionRegressor(family=OwnGEV()), sx.GEVRegressor()
    tables = [sx.expected_shortfall(model.fit(None, y), None, 50) for model in models]
    pd.testing.assert_frame_equal(*tables, rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [0.5, 0.65, 0.75, 0.95])
def test_the_upper_limit_is_infinite_just_when_the_shapes_reaches_one(shape, method):
    model = sx.GPDRegressor().fit(None, peaks(shape))
    with heard() as caught:
        table = sx.expected_shortfall(model, None, 20, method=method, **FEW)
    reaches = model.summary(method=method, **FEW).loc["shape", "upper"] >= 1
    assert (table["upper"].item() == np.inf) == reaches
    assert reaches == any("do not rule out a shape" in str(w.message) for w in caught)
    assert 0 < table["lower"].item() < table["estimate"].item() < np.inf


@misfit
def test_an_infinite_estimate_names_its_cause_and_keeps_a_valid_lower_limit():
    model = sx.GPDRegressor(minima=True).fit(None, -(y := peaks(1.1)))
    with pytest.warns(UserWarning, match=r"infinite: at the fitted shape \(1.08\) the tail has no"):
        table = sx.expected_shortfall(model, None, 100)
    assert table[["estimate", "se", "lower"]].to_numpy().tolist() == [[-np.inf, np.inf, -np.inf]]
    exact = optimize.brentq(lambda s: deviance(model, y, s, 0.01) - stats.chi2.ppf(0.95, 1), 9, 1e4)
    assert 0.97 * exact < -table["upper"].item() < exact
    with pytest.warns(UserWarning, match="shortfalls are infinite"):
        table = sx.expected_shortfall(sx.GPDRegressor().fit(None, peaks(2.0)), None, 100)
    assert table["lower"].item() == np.inf


@pytest.mark.parametrize(
    ("shape", "fixed", "scale", "infinite", "words"),
    [
        (-0.4, None, 0.3, [], None),
        (-0.05, None, 0.3, ["upper"], "undone, that is so at any positive shape"),
        (0.05, None, 0.3, ["estimate", "upper"], "undone, that is so at any positive shape"),
        (0.0, 0, 0.9, ["upper"], "The transform of y is the cause"),
    ],
)
def test_a_model_of_logarithms_has_no_mean_at_a_positive_shape(
    shape, fixed, scale, infinite, words
):
    y = np.exp(gev_quantile((np.arange(100) + 0.5) / 100, 2, scale, shape))
    model = of_logs(sx.GEVRegressor(None, fixed_shape=fixed)).fit(np.zeros((100, 1)), y)
    with heard() as caught:
        table = sx.expected_shortfall(model, None, 20)
    assert [name for name in COLUMNS if table[name].item() == np.inf] == infinite
    assert [words in str(w.message) for w in caught] == [True] * bool(infinite)
    assert sx.return_level(model, None, 20)["lower"].item() < table["lower"].item()


def test_periods_of_a_point_process_with_one_row_a_year_count_rows():
    y = stats.t.isf((np.arange(20_000) + 0.5) / 20_000, 4)
    model = sx.PointProcessRegressor(rows_per_year=1).fit(
        None, np.random.default_rng(0).permutation(y)
    )
    truth = stats.t(4).expect(lb=stats.t.isf(0.01, 4), conditional=True)
    assert_allclose(sx.expected_shortfall(model, None, 100)["estimate"], truth, 0.01)
    with pytest.warns(UserWarning, match="1 of 2 levels lie below the threshold"):
        sx.expected_shortfall(model, None, [15, 100])


@misfit
def test_rows_without_a_fit_or_a_level_are_nan():
    X, y = region()
    model = sx.PooledShapeGEV(None, site="station", block="year").fit(X, y)
    with pytest.warns(UserWarning, match="No fit for site"):
        table = sx.expected_shortfall(model, {"station": ["S01", "new", "S01"]}, 10)
    assert table["upper"].isna().tolist() == [False, True, False]
    X = pd.DataFrame({"kind": ["rare", *["usual"] * 9] * 8})
    model = sx.GPDRegressor("kind", n_years=20).fit(X, peaks(0.0))
    with pytest.warns(UserWarning, match="do not reach the threshold"):
        table = sx.expected_shortfall(model, X[:2], [2, 10])
    assert table["estimate"].isna().tolist() == [True, False, False, False]


@misfit
def test_each_margin_of_a_copula_has_the_error_of_its_own_parameters():
    X, y = make_storms(n_sites=2, n_years=50, random_state=0)
    settings = {"site": "station", "block": "year", "margins": "gamma", "bandwidth": 0.5}
    model = sx.KernelWeightedCopula(coords=["lon", "lat"], **settings).fit(X, y)
    table = sx.expected_shortfall(model, X.iloc[[0, -1]], [10, 50])
    labels = ["characteristic", "period"]
    assert table[labels].equals(model.return_level(X.iloc[[0, -1]], [10, 50])[labels])

    def shortfall(params):
        law = stats.gamma(params[1] ** -2, scale=params[0] * params[1] ** 2)
        return law.isf(0.1) + integrate.quad(law.sf, law.isf(0.1), np.inf)[0] / 0.1

    params, covariance = model.params_[1, 2:4], model.sandwich_cov_[1, 2:4, 2:4]
    gradient = jacobian(shortfall, params, 1e-3 * params)
    expected = [shortfall(params), np.sqrt(gradient @ covariance @ gradient)]
    assert_allclose(table[["estimate", "se"]].iloc[8], expected, 1e-5)
    profile = sx.expected_shortfall(model, X[-1:], 10, 0.01, "profile").iloc[1]
    assert_allclose((profile["upper"] - profile["lower"]) / expected[1], 2 * 0.0126, 0.1)
    with pytest.warns(UserWarning, match="No fit at"):
        table = sx.expected_shortfall(model, {"lon": [0.0], "lat": [0.0]}, 10)
    assert table["estimate"].isna().all()


def test_an_integrated_shortfall_is_the_posterior_median_given_an_exceedance():
    """The posterior is summed over a grid, under the flat prior."""
    plain = sx.GPDRegressor().fit(None, y := peaks(0.2, 40))
    model = clone(plain).set_params(predictive="integrated").fit(None, y)
    level = (law := model.predict_distribution(None)).isf(0.01)
    scale, shape = np.meshgrid(np.geomspace(0.3, 3, 150), np.linspace(-0.5, 0.999, 150))
    scale, shape = scale.ravel(), shape.ravel()
    weight = np.exp(stats.genpareto.logpdf(y[:, None], shape, 0, scale).sum(axis=0))
    weight *= stats.genpareto.sf(level, shape, 0, scale)
    means = level + (scale + shape * level) / (1 - shape)
    assert_allclose(weight @ (means < law.expected_shortfall(0.01)) / weight.sum(), 0.5, atol=0.02)
    with quiet():
        pd.testing.assert_frame_equal(
            *(sx.expected_shortfall(m, None, 100) for m in (model, plain))
        )


def test_an_integrated_shortfall_follows_a_transform():
    X, y = trend_record()
    normal, lognormal = (
        sx.DistributionRegressor(family=name, predictive="integrated")
        for name in ("normal", "lognormal")
    )
    with quiet():
        laws = [sx.predict_distribution(m.fit(X, y), X[:2]) for m in (of_logs(normal), lognormal)]
    assert_allclose(*(law.expected_shortfall(0.01) for law in laws), 1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": 0.01}, "periods must be finite and greater than 1"),
        ({"periods": 10, "method": "exact"}, "method must be one of"),
        ({"periods": 10, "confidence": 95}, "confidence must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sx.expected_shortfall(sx.GPDRegressor().fit(None, peaks(0.1)), None, **options)
