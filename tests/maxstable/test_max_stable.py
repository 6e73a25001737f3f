"""The max-stable estimators on real and simulated data."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import special, stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skextremes import (
    BrownResnick,
    GeometricGaussian,
    GEVRegressor,
    MaxStableSmith,
    PenalizedGEV,
    Schlather,
    compare_models,
    design_life_level,
    likelihood_ratio_test,
)
from skextremes._base.estimator import fit_of
from skextremes.datasets import make_max_stable
from skextremes.diagnostics import f_madogram
from skextremes.model_selection import BlockKFold

from ..helpers import (
    assert_covariance,
    errors,
    gev_logpdf,
    jacobian,
    misfit,
    numeric_covariances,
    params,
    quiet,
    read,
    reference,
)

XY = ["x_km", "y_km"]
ROLES = {"coords": XY, "site": "station", "block": "year"}
SWISS = {"location": XY, "scale": XY, "scale_link": "identity", **ROLES}
REFERENCE_MODELS = {
    "smith": MaxStableSmith(**SWISS),
    "brown_resnick": BrownResnick(**SWISS),
    "geometric_gaussian_powered_exponential_sigma2_9": GeometricGaussian(sigma2=9, **SWISS),
    "schlather_powered_exponential": Schlather(**SWISS),
}
X, y = make_max_stable(8, 40, random_state=1)


def assert_reaches(model, expected, factor=lambda name: 1):
    assert model.converged_
    assert model.log_likelihood_ == approx(expected["log_likelihood"], abs=0.01)
    assert model.tic_ == approx(expected["tic"], abs=0.1)
    found, spread = params(model), errors(model, "sandwich")
    for name, se in expected["sandwich_se"].items():
        assert found[name] / factor(name) == approx(expected["params"][name], abs=0.02 * se)
        assert spread[name] / factor(name) == approx(se, rel=0.02)


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("name", REFERENCE_MODELS)
@misfit
def test_swiss_reference(name, unit):
    data = read("swiss_rainfall")
    if unit > 1:
        data = data.sample(frac=1, random_state=0).assign(**{c: data[c] * unit for c in XY})
    model = clone(REFERENCE_MODELS[name]).fit(data, data["rain_mm"])

    def factor(name):
        return float(unit) ** (2 * name.startswith("cov") + (name == "range") - name.endswith("km"))

    assert_reaches(model, reference()["swiss_max_stable"][name], factor)


@misfit
def test_dutch_reference():
    data, columns = read("dutch_wind"), ["lon", "lat"]
    model = MaxStableSmith(columns, coords=columns, block="year").fit(data, data["gust"])
    assert_reaches(model, reference()["dutch_wind_smith"])


@misfit
def test_swiss_jackknife_and_the_density_at_the_peers_estimate():
    data, expected = read("swiss_rainfall"), reference()["swiss_max_stable"]["smith"]
    model = MaxStableSmith(**SWISS, n_jobs=2).fit(data, data["rain_mm"])
    table = model.summary(method="jackknife")
    for name in ("shape", "cov12"):
        se = (table.loc[name, "upper"] - table.loc[name, "estimate"]) / stats.t.ppf(0.975, 46)
        assert se == approx(expected["year_jackknife_se"][name], rel=0.02)
    peer, parameters = expected["spatialextremes_default"], fit_of(model).parameters()
    target, coef = (
        pd.Series(peer["params"])[model.param_names_].to_numpy(),
        fit_of(model).estimate.coef,
    )
    for _ in range(6):
        coef = coef + np.linalg.solve(
            parameters.jacobian(coef)[0], target - parameters.values(coef)
        )
    assert fit_of(model).objective().heights(coef)[0] == approx(peer["log_likelihood"], abs=0.01)


@pytest.mark.parametrize("nugget", [0.0, None])
@misfit
def test_the_free_geometric_gaussian_stops_at_its_bound(nugget):
    data, limit = read("swiss_rainfall"), reference()["swiss_max_stable"]["brown_resnick"]
    with pytest.warns(ConvergenceWarning, match="no finite maximum.*Brown-Resnick.*sigma2 = 100"):
        model = GeometricGaussian(nugget=nugget, **SWISS).fit(data, data["rain_mm"])
    assert params(model)["sigma2"] == approx(100)
    assert model.log_likelihood_ > limit["log_likelihood"] - 1
    spread = model.summary()["sandwich_se"]
    assert list(spread.index[spread.isna()]) == ["sigma2"]
    assert spread["shape"] == approx(limit["sandwich_se"]["shape"], rel=0.02)
    assert np.isfinite(model.return_level(data[:1], 100)["upper"]).all()


@pytest.mark.parametrize("kind", [MaxStableSmith, GeometricGaussian, BrownResnick, Schlather])
def test_three_buoys(kind):
    data = read("buoy_waves")
    model = kind("lat", coords=["lon", "lat"], site="buoy", block="month", metric="haversine")
    with pytest.warns(UserWarning) as caught:
        model.fit(data, data["hs_m"])
    assert any("cannot be identified" in str(warning.message) for warning in caught)
    assert np.isfinite(model.summary()["sandwich_se"][:4]).all()


@pytest.mark.parametrize("kind", [MaxStableSmith, GeometricGaussian, BrownResnick])
@pytest.mark.parametrize("seed", range(3))
def test_independent_places_keep_usable_margins(kind, seed):
    values = np.random.default_rng(seed).gumbel(30, 8, len(y))
    with pytest.warns(UserWarning):
        model = kind(None, **ROLES).fit(X, values)
    plain = GEVRegressor(None).fit(X, values)
    assert model.converged_
    assert_allclose(model.params_[:3], plain.params_, atol=0.3 * errors(plain).max())


@misfit
def test_cross_validation_and_tic_prefer_brown_resnick_to_smith():
    data = read("swiss_rainfall")
    models = [MaxStableSmith(**SWISS), BrownResnick(**SWISS)]
    search = GridSearchCV(Pipeline([("m", models[0])]), {"m": models}, cv=BlockKFold("year", 3))
    assert search.fit(data, data["rain_mm"]).best_index_ == 1
    assert (
        compare_models(dict(enumerate(m.fit(data, data["rain_mm"]) for m in models))).index[0] == 1
    )


def direct_pairs(table, values, p, reach=np.inf):
    """Each pair's rows and its Brown-Resnick log density, as the textbooks write it."""
    groups = table.reset_index(drop=True).groupby("year").indices.values()
    i, j = np.array([pair for rows in groups for pair in combinations(rows, 2)]).T
    h = np.hypot(*(table[XY].to_numpy()[i] - table[XY].to_numpy()[j]).T)
    i, j, h = i[h <= reach], j[h <= reach], h[h <= reach]

    def density(p):
        location, scale, shape, range_, smoothness = p
        z = (1 + shape * (np.asarray(values) - location) / scale) ** (1 / shape)
        a, jacobian = np.sqrt(2 * (h / range_) ** smoothness), np.log(z ** (1 - shape) / scale)
        w = a / 2 + np.log(z[j] / z[i]) / a
        first, second = special.ndtr(w), special.ndtr(a - w)
        main = np.log(first * second + z[j] * stats.norm.pdf(w) / a) - 2 * np.log(z[i] * z[j])
        return main - first / z[i] - second / z[j] + jacobian[i] + jacobian[j]

    return i, j, density if p is None else density(p)


@pytest.mark.parametrize("reach", [None, 70.0])
@misfit
def test_gaps_and_max_distance_against_finite_differences(reach):
    table, values = X[np.arange(320) % 7 > 0], y[np.arange(320) % 7 > 0]
    model = BrownResnick(None, max_distance=reach, **ROLES).fit(table, values)
    i, _, density = direct_pairs(table, values, None, reach or np.inf)
    assert model.log_likelihood_ == approx(density(model.params_).sum())
    steps, years = 0.02 * errors(model).to_numpy(), table["year"].to_numpy()[i]
    gradient, naive, sandwich = numeric_covariances(density, model.params_, steps, years)
    assert gradient @ naive @ gradient < 1e-8
    assert_covariance(model.naive_cov_, naive)
    assert_covariance(model.sandwich_cov_, sandwich)


@misfit
def test_the_score_is_half_the_mean_pair_density_over_all_pairs():
    model = BrownResnick(None, max_distance=70, **ROLES).fit(X, y)
    rows = [0, 40, 80, 120, 1, 281, 2]
    table, values = X.iloc[rows], y[rows].to_numpy()
    i, j, density = direct_pairs(table, values, model.params_)
    halves = [density[(i == row) | (j == row)].mean() / 2 for row in range(6)]
    expected = np.mean([*halves, gev_logpdf(values[6], *model.params_[:3])])
    assert model.score(table, values) == approx(expected)
    assert np.isfinite(model.score(table, values - 1e4))


@pytest.mark.parametrize("margins", ["joint", "sitewise"])
def test_weights_replicate_blocks(margins):
    model, twice = BrownResnick(margins=margins, **ROLES), X["year"] % 3 == 0
    copies = pd.concat([X, X[twice].assign(year=X["year"] + 100)]), pd.concat([y, y[twice]])
    weighted, repeated = clone(model).fit(X, y, 1 + twice), clone(model).fit(*copies)
    assert_allclose(weighted.params_, repeated.params_, rtol=1e-5)
    assert_covariance(weighted.sandwich_cov_, repeated.sandwich_cov_)
    assert weighted.tic_ == approx(repeated.tic_)
    with pytest.raises(ValueError, match="constant within a block"):
        model.fit(X, y, np.arange(1, 321))


def test_sitewise_errors_are_those_of_the_infinitesimal_jackknife():
    model = BrownResnick(margins="sitewise", coords=XY, block="year", tol=1e-12)
    base = clone(model).fit(X, y)
    effects = [
        (clone(model).fit(X, y, 1 + 1e-4 * (X["year"] == year)).params_ - base.params_) / 1e-4
        for year in X["year"].unique()
    ]
    assert_covariance(base.sandwich_cov_, np.transpose(effects) @ effects, 2e-3)
    alone = PenalizedGEV(penalty=None).fit(None, y[:40]).return_level(None, 50)
    pd.testing.assert_frame_equal(base.return_level(X[:1], 50), alone, rtol=1e-4)
    frechet = -1 / np.log(base.predict_distribution(X).cdf(y))
    known = BrownResnick(margins="frechet", **ROLES).fit(X, frechet)
    assert list(known.param_names_) == ["range", "smoothness"]
    assert_allclose(known.params_, base.params_[-2:], rtol=1e-5)
    assert known.return_level(X[:1], 100)["upper"].item() == approx(-1 / np.log(0.99))
    with pytest.warns(UserWarning, match="No fit for site"):
        assert np.isnan(base.predict(X[:1].assign(x_km=-5))).all()


@misfit
def test_a_sitewise_tic_charges_what_each_block_gains_by_its_own_pull():
    table, values = make_max_stable(4, 25, random_state=1)
    model = BrownResnick(margins="sitewise", smoothness=1, tol=1e-12, **ROLES)
    base, site = clone(model).fit(table, values), pd.factorize(table["station"], sort=True)[0]
    i, _, density = direct_pairs(table, values, None)

    def pairs(p):
        return density([*p[:-1].reshape(4, 3)[site].T, p[-1], 1])

    scores, optimism = jacobian(pairs, base.params_, 0.01 * errors(base).to_numpy()), 0
    for year in table["year"].unique():
        heavier = (table["year"] == year).to_numpy()
        pull = (clone(model).fit(table, values, 1 + 1e-4 * heavier).params_ - base.params_) / 1e-4
        optimism += scores[heavier[i]].sum(axis=0) @ pull
    assert base.tic_ / 2 + pairs(base.params_).sum() == approx(optimism, rel=2e-3)


@misfit
def test_a_sitewise_jackknife_fits_both_stages_again():
    table, values = make_max_stable(4, 25, random_state=1)
    model = BrownResnick(margins="sitewise", smoothness=1, **ROLES)
    kept = (table["year"] != year for year in table["year"].unique())
    logs = [np.log(params(clone(model).fit(table[k], values[k]))["range"]) for k in kept]
    row = model.fit(table, values).summary(method="jackknife").loc["range"]
    half_width = stats.t.ppf(0.975, 24) * np.sqrt(24 * np.var(logs))
    assert np.log(row["upper"] / row["estimate"]) == approx(half_width, rel=1e-4)


@pytest.mark.parametrize("method", ["profile", "jackknife", "bootstrap"])
def test_interval_methods_roughly_agree(method):
    model = MaxStableSmith(**ROLES).fit(*make_max_stable(8, 150, model="smith", random_state=0))
    tables = [model.summary(method=m, n_resamples=60, random_state=0) for m in ("delta", method)]
    assert_allclose(*(table["upper"] - table["lower"] for table in tables), rtol=0.35)


def test_haversine_matches_a_flat_map_of_a_small_area():
    degrees = X.assign(
        x_km=8 + X["x_km"] / 111.195 / np.cos(np.radians(20.4)), y_km=20 + X["y_km"] / 111.195
    )
    for kind in (MaxStableSmith, BrownResnick):
        flat, round_ = kind(**ROLES).fit(X, y), kind(metric="haversine", **ROLES).fit(degrees, y)
        lags = [[20, 0], [0, 20], [15, 15]]
        assert_allclose(
            round_.extremal_coefficient(lags), flat.extremal_coefficient(lags), rtol=2e-3
        )


def test_samples_follow_the_fit_and_the_madogram_sees_it():
    model = BrownResnick(**ROLES).fit(X, y)
    places = pd.DataFrame({"x_km": [0.0, 10, 60], "y_km": 5.0})
    draws = model.sample(places, 6000, random_state=0)
    assert (
        stats.kstest(model.predict_distribution(places).cdf(draws.T)[:, 2], "uniform").pvalue > 0.01
    )
    long = places.loc[places.index.repeat(6000)].assign(year=np.tile(np.arange(6000), 3))
    pairs = f_madogram(long, draws.ravel(), "year")
    range_, smoothness = model.params_[-2:]
    theta = 2 * special.ndtr(np.sqrt((pairs["distance"] / range_) ** smoothness / 2))
    assert_allclose(model.extremal_coefficient(pairs["distance"]), theta)
    assert_allclose(pairs["extremal_coefficient"], theta, atol=0.04)
    assert model.exceedance_probability(places[:2], 50, random_state=0) == approx(
        1 - 0.98 ** theta[0], 0.01
    )
    apart = model.sample(places.iloc[[0, 0, 0]].assign(year=[1, 1, 2]), 2000, random_state=0)
    assert (apart[0] == apart[1]).all() and abs(stats.spearmanr(apart[0], apart[2])[0]) < 0.08


def test_the_madogram_of_opposite_ranks():
    """Ten opposite ranks differ by 5 on average, so the madogram is 5 / (10 - 1 / 10) / 2."""
    year = np.arange(10)
    table = pd.DataFrame({"x_km": np.repeat([0.0, 3.0], 10), "year": np.tile(year, 2)})
    pair = f_madogram(table, np.r_[year, 100 - 5 * year], "year").iloc[0]
    assert (pair["madogram"], pair["extremal_coefficient"]) == approx((25 / 99, 149 / 49))


@misfit
def test_adjusted_tests():
    table, values = make_max_stable(
        12, 80, model="smith", dependence={"cov12": 250}, random_state=0
    )
    full = MaxStableSmith(**ROLES).fit(table, values)
    test = likelihood_ratio_test(MaxStableSmith(isotropic=True, **ROLES).fit(table, values), full)
    assert (test.df, test.method) == (2, "moment") and test.pvalue < 1e-4
    trend = likelihood_ratio_test(full, MaxStableSmith([*XY, "year"], **ROLES).fit(table, values))
    assert trend.statistic < trend.unadjusted_statistic / 10
    with pytest.raises(ValueError, match="dependence model"):
        likelihood_ratio_test(BrownResnick(smoothness=1, **ROLES).fit(table, values), full)
    with pytest.raises(ValueError, match="cannot be compared"):
        compare_models([full, GEVRegressor(XY).fit(table, values)])


def test_station_mistakes_are_named():
    moved = X.copy()
    moved.loc[X["station"] == "S5", XY] = X[XY].iloc[0].to_numpy()
    with pytest.raises(ValueError, match="'S1', 'S5' are at one place"):
        BrownResnick(**ROLES).fit(moved, y)
    with pytest.raises(ValueError, match="station 'S2' appears more than once in block 1973"):
        BrownResnick(**ROLES).fit(pd.concat([X, X[42:43]]), np.r_[y, 30])
    with pytest.raises(ValueError, match=r"no pairs.*max_distance=0\.5"):
        BrownResnick(max_distance=0.5, **ROLES).fit(X, y)
    with pytest.warns(UserWarning, match="block is not set"):
        reduced = Schlather(XY).fit(X, y)
    assert_allclose(reduced.params_, GEVRegressor(XY).fit(X, y).params_)


def test_all_pairs_of_a_huge_network_are_refused():
    rng = np.random.default_rng(0)
    table = np.column_stack([rng.uniform(size=(100_000, 2)), np.arange(100_000) % 10])
    with quiet(), pytest.raises(MemoryError, match="max_distance"):
        BrownResnick(None, block=2).fit(table, rng.gumbel(size=100_000))


def test_smith_and_bessel_find_the_higher_maximum():
    data = read("dutch_wind")
    few = data[data["station"].isin(data["station"].unique()[::3])]
    values = []
    for angle in (0, 0.8):
        turned = (80 * few["lon"] + 111j * few["lat"]).to_numpy() * np.exp(1j * angle)
        with quiet():
            model = MaxStableSmith(block=2).fit(
                np.c_[turned.real, turned.imag, few["year"]], few["gust"]
            )
        values.append(model.log_likelihood_)
    assert values[0] == approx(values[1], abs=0.01)
    place = ["lon", "lat"]
    model = Schlather(place, coords=place, block="year", metric="haversine", correlation="bessel")
    with quiet():
        free, held = (
            clone(model).set_params(smoothness=s).fit(data, data["gust"]) for s in (None, 1)
        )
    assert free.log_likelihood_ >= held.log_likelihood_


def test_stations_that_distort_the_fit_and_likelihoods_of_other_pairs():
    with pytest.warns(UserWarning, match="'S1' are constant"):
        BrownResnick(**ROLES).fit(X, y.where(X["station"] != "S1", 30))
    twin = X[:40].assign(station="T", x_km=X["x_km"] + 0.01)
    with pytest.warns(UserWarning, match="'S1', 'T' are almost at one place"):
        BrownResnick(**ROLES).fit(pd.concat([X, twin]), np.r_[y, y[:40] + np.resize([1, -1], 40)])
    fits = [BrownResnick(max_distance=reach, **ROLES).fit(X, y) for reach in (None, 70)]
    with pytest.raises(ValueError, match="1,120 pair terms"):
        compare_models(fits)
    with pytest.raises(ValueError, match="one fitted site or place"):
        design_life_level(fits[0], X)


def test_a_two_stage_fit_says_why_it_has_no_profile():
    X, y = make_max_stable(6, 30, random_state=0)
    model = BrownResnick(None, margins="sitewise", site="station", block="year").fit(X, y)
    with pytest.raises(ValueError, match="summary has no profile"):
        model.summary(method="profile")
