"""A model that its data do not determine names the term at fault, and gives no confident number."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import skextremes as sx
from skextremes import Random, Smooth, Surface
from skextremes.preprocessing import censor

from ..following import follow
from ..helpers import doubts, gev_quantile, heard, quiet

LIMITS = ["estimate", "lower", "upper"]


def network(n_stations, n_years=30, seed=0):
    rng, (site, year) = (
        np.random.default_rng(seed),
        np.indices((n_stations, n_years)).reshape(2, -1),
    )
    lon, lat = rng.uniform(size=(2, n_stations))[:, site]
    X = pd.DataFrame(
        {"station": [f"s{k}" for k in site], "year": 1980 + year, "lon": lon, "lat": lat}
    )
    X = X.assign(name="at " + X["station"], x=rng.normal(size=len(X)), region=site % 2)
    X = X.assign(twice=2 * X["x"] + 1, month=1.0 + year % 5, season=pd.Categorical(year % 5))
    return X, 100 + rng.normal(0, 3, n_stations)[site] + 5 * rng.gumbel(size=len(site))


def lognormal(location, **arguments):
    return sx.DistributionRegressor(location, family="lognormal", **arguments)


@pytest.mark.parametrize(
    ("n_stations", "model", "plain", "dropped"),
    [
        (12, sx.GEVRegressor(["station", Random("station")]), sx.GEVRegressor("station"), "random"),
        (12, sx.GEVRegressor(["station", Random("region")]), sx.GEVRegressor("station"), "random"),
        (
            3,
            sx.GEVRegressor(["lon", "lat", Random("name")]),
            sx.GEVRegressor(["lon", "lat"]),
            "ran",
        ),
        (
            8,
            sx.GEVRegressor([Random("station"), Random("name")]),
            sx.GEVRegressor(Random("station")),
            "random(name)",
        ),
        (3, sx.GEVRegressor(Surface("lon", "lat")), sx.GEVRegressor(["lon", "lat"]), "s(lon, lat)"),
        (
            3,
            sx.GAMLSSSpline(None, Surface("lon", "lat")),
            sx.GEVRegressor(None, ["lon", "lat"]),
            "s(lon",
        ),
        (4, sx.GEVRegressor(["season", Smooth("month")]), sx.GEVRegressor("season"), "s(month)"),
        (
            4,
            sx.GEVRegressor(["season", Smooth("month", period=5)]),
            sx.GEVRegressor("season"),
            "cyclic",
        ),
        (
            4,
            sx.GEVRegressor([Smooth("x"), Smooth("twice")]),
            sx.GEVRegressor(Smooth("x")),
            "s(twice)",
        ),
        (4, lognormal("x", scaling="twice"), lognormal("x"), "twice"),
        (8, lognormal("station", scaling=Random("station")), lognormal("station"), "random"),
        (8, lognormal(Random("station"), scaling="station"), lognormal("station"), "random"),
        (
            4,
            sx.GEVRegressor("season", "season", scaling="season"),
            sx.GEVRegressor("season", "season"),
            "season=1",
        ),
        (
            6,
            sx.GEVRegressor("station", Random("name"), scaling="station"),
            sx.GEVRegressor("station", scaling="station"),
            "random(name)' from scale",
        ),
        (
            6,
            sx.GEVRegressor(Random("name"), "station", scaling="station"),
            sx.GEVRegressor(None, "station", scaling="station"),
            "random(name)' from location",
        ),
        (
            6,
            sx.GEVRegressor("station", "station", scaling=Random("name")),
            sx.GEVRegressor("station", "station"),
            "random(name)' from scaling",
        ),
        (
            3,
            sx.GEVRegressor(["lon", "lat"], ["lon", "lat"], scaling=Smooth("lon")),
            sx.GEVRegressor(["lon", "lat"], ["lon", "lat"]),
            "s(lon)' from scaling",
        ),
        (
            6,
            sx.GPDRegressor(["station", Random("name")], threshold=80),
            sx.GPDRegressor("station", threshold=80),
            "random",
        ),
    ],
    ids=repr,
)
def test_a_term_that_repeats_others_is_dropped_by_name(n_stations, model, plain, dropped):
    X, y = network(n_stations)
    asked = X[:2].assign(lon=X["lon"].mean(), lat=X["lat"].mean())
    with heard() as caught:
        table = model.fit(X, y).return_level(asked, 100)
        expected = plain.fit(X, y).return_level(asked, 100)
    assert any(str(each.message).startswith(f"Dropped '{dropped}") for each in caught)
    assert_allclose(table[LIMITS], expected[LIMITS], rtol=1e-4)


def test_terms_that_only_overlap_are_kept():
    X, y = network(12)
    for model in (
        sx.GEVRegressor([Surface("lon", "lat"), Random("station"), Smooth("x")]),
        sx.GEVRegressor("station", scaling="station"),
        sx.GEVRegressor("station", scaling=Random("name")),
        sx.GEVRegressor(None, Random("name"), scaling="station"),
    ):
        with heard() as caught:
            model.fit(X, y)
        assert not any("Dropped" in str(each.message) for each in caught)


def rivers(minima=False):
    """The river "a" is only ever known to have been mild."""
    rng, sign = np.random.default_rng(0), -1 if minima else 1
    X = pd.DataFrame({"river": pd.Categorical(np.tile(list("abc"), 80)), "x": rng.normal(size=240)})
    X = X.assign(is_a=X["river"] == "a", station=np.repeat([0, 1], 120))
    flow = np.where(X["is_a"], 0, gev_quantile(rng.uniform(size=240), 100, 5, 0.1))
    return X, censor(sign * flow, **{"above" if minima else "below": sign * 50})


@pytest.mark.parametrize(
    "model",
    [
        sx.GEVRegressor("river"),
        sx.GEVRegressor("river", tol=1e-3),
        sx.GEVRegressor("river", minima=True),
        sx.GEVRegressor([Smooth("x"), "river"]),
        sx.GEVRegressor(None, scaling="river"),
        sx.DistributionRegressor("river", family="gamma"),
        sx.GAMLSSSpline(["x", "river"]),
        sx.PenalizedGEV("river"),
        sx.PooledShapeGEV("river", site="station", shared=("shape", "slopes")),
    ],
    ids=repr,
)
def test_a_label_without_an_exact_value(model):
    X, y = rivers(model.minima)
    said = doubts(model, X, y)
    assert "do not determine the term" in said and "where 'river' is 'a' there is no value" in said
    with pytest.warns(ConvergenceWarning):
        assert model.return_level(X[:1], 100)[["lower", "upper"]].isna().all(axis=None)
    assert "determine" not in doubts(*follow(model, model.doubts_[0], X, y))


def test_an_indicator_that_is_a_number_and_a_site_of_its_own():
    X, y = rivers()
    assert "the term 'location:is_a'" in doubts(sx.GEVRegressor("is_a"), X, y)
    X.loc[X["is_a"] & (X["station"] == 1), "river"] = "b"
    X.loc[X.index[121::6], "river"] = "a"
    model = sx.PooledShapeGEV("river", site="station")
    assert "does not vary among the values that are not censored: 0" in doubts(model, X, y)
    assert model.unfitted_sites_.tolist() == [0]


def test_a_penalty_or_limits_on_both_sides_determine_such_a_label():
    X, y = rivers()
    y.loc[X["is_a"]] = np.tile([[-np.inf, 101], [99, np.inf]], (40, 1))
    with quiet():
        both_sides = sx.GEVRegressor("river").fit(X, y)
        assert sx.GEVRegressor("river", alpha=5).fit(*rivers()).converged_
    assert both_sides.converged_ and 99 < both_sides.predict(X[:1])[0] < 101


def test_a_season_without_peaks():
    days = pd.date_range("1990", "2019-12-31")
    X = pd.DataFrame({"season": pd.Categorical(days.quarter)})
    rain = np.random.default_rng(0).exponential(np.where(days.quarter == 1, 1, 10))
    said = doubts(model := sx.PointProcessRegressor("season", threshold=40), X, rain)
    assert not model.converged_ and "where 'season' is 1 there is no peak" in said
    assert doubts(*follow(model, said, X, rain)) == ""


@pytest.mark.parametrize(("label", "block"), [("station", "station"), ("era", "year")])
def test_an_effect_that_rests_on_one_block(label, block):
    X, y = network(8)
    X = X.assign(era=pd.Categorical(X["year"] == 1980))
    y = y - y.reshape(8, -1).mean(axis=1).repeat(30) + 100
    model = sx.DistributionRegressor(label, family="normal", block=block)
    said = doubts(model, X, y)
    assert f"Some effect of 'location:{label}' rests on the rows of a single '{block}'" in said
    # The label's mean is that of its rows, which are taken as independent for want of a replicate.
    own = (X[label] == X[label][0]).sum()
    se = model.return_level(X[:1], 2, method="delta")["se"].item()
    assert se == pytest.approx(model.params_[-1] / np.sqrt(own), rel=1e-5)
    assert "rests on" not in doubts(*follow(model, said, X, y))
    assert "rests on" not in doubts(
        clone(model).set_params(block="season"), X.assign(season=X.index % 7), y
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_new_level_among_few_has_a_wide_interval_but_no_absurd_one(seed):
    X, rng = pd.DataFrame({"s": np.arange(5).repeat(10)}), np.random.default_rng(seed)
    y = rng.gumbel(10, np.exp(0.4 * rng.normal(size=5))[X["s"]])
    table = sx.GEVRegressor(None, Random("s")).fit(X, y).return_level({"s": [0, -1]}, 50)
    assert table["se"].iloc[0] < table["se"].iloc[1] < 10


def test_a_limit_far_beyond_the_record_is_called_unbounded():
    y = [301.0, 296, 322, 305, 293, 299, 371, 302]
    with quiet():
        model = sx.GEVRegressor(method="lmoments", random_state=0).fit(None, y)
    with pytest.warns(UserWarning, match="1 of 2 limits lie over 100 times the record's range"):
        model.return_level(None, 100)


def test_a_label_with_too_few_values_for_its_own_parameters():
    X, y = network(3)
    X.loc[:1, "station"], y[1] = "twice", y[0]
    said = doubts(sx.GEVRegressor("station", "station"), X, y)
    assert "where 'station' is 'twice' there are too few distinct values" in said
    assert "'location:station', 'scale:station'" in said


@pytest.mark.parametrize("n_years", [None, 30])
@pytest.mark.parametrize("labels", [("dry", "wet"), (False, True), (0.0, 1.0)], ids=str)
def test_a_season_without_peaks_does_not_borrow_the_other_seasons_levels(labels, n_years):
    is_wet = np.arange(3000) % 4 > 0
    y = np.random.default_rng(0).exponential(np.where(is_wet, 10, 0.1))
    model = sx.GPDRegressor("season", threshold=20, n_years=n_years)
    said = doubts(model, {"season": np.where(is_wet, labels[1], labels[0])}, y)
    assert f"do not determine the effect of 'season' where it is {labels[0]!r}" in said
    alone = sx.GPDRegressor(threshold=20, n_years=n_years).fit(None, y[y > 20])
    with heard():
        model = pickle.loads(pickle.dumps(model))
        dry, wet = model.predict({"season": labels}, 100)
        table = model.return_level({"season": labels}, 100)
    assert np.isnan(dry) and table.loc[0, ["estimate", "lower", "upper"]].isna().all()
    assert wet == pytest.approx(alone.predict(None, 100).item())


def test_one_of_several_labels_without_peaks_is_named_unless_its_term_is_random():
    X = {"month": np.array(list("abcdef"))[np.arange(3000) % 6]}
    y = np.random.default_rng(0).exponential(np.where(X["month"] == "c", 0.1, 10))
    assert "'month' where it is 'c'" in doubts(sx.GPDRegressor("month", threshold=20), X, y)
    assert not doubts(sx.GPDRegressor(sx.Random("month"), threshold=20), X, y)


@pytest.mark.parametrize("as_number", [False, True])
@pytest.mark.parametrize("family", ["gev", "gumbel", "lognormal"])
def test_a_label_whose_values_all_lie_in_one_range_has_no_scale(family, as_number):
    y, is_b = np.random.default_rng(0).gumbel(100, 10, 90), np.arange(90) % 9 == 0
    limits = pd.DataFrame({"lower": np.where(is_b, 90, y), "upper": np.where(is_b, 120, y)})
    X = {"g": 1.0 * is_b if as_number else np.where(is_b, "b", "a")}
    model = sx.DistributionRegressor("g", "g", family=family)
    assert "do not determine the term 'location:g'" in doubts(model, X, limits)
    assert not model.converged_
    # With the other rows' scale, the range does place their location.
    assert not doubts(sx.DistributionRegressor("g", family=family), X, limits)


def test_a_scale_that_collapses_onto_one_outlying_row_is_doubted():
    rng = np.random.default_rng(34)
    X = pd.DataFrame({"x": np.r_[rng.normal(size=29), 4.0]})
    y = 30 + X["x"] + 6 * rng.gumbel(size=30)
    with pytest.warns(sx.exceptions.DoubtfulFitWarning, match=f"in on the value {y[29]:.7g}"):
        model = sx.GEVRegressor("x", "x").fit(X, y)
    (doubt,) = model.doubts_
    assert "'scale:x'" in doubt
    mended, *data = follow(model, doubt, X, y)
    level = mended.fit(*data).return_level(X[29:], 100).iloc[0]
    assert level["lower"] < gev_quantile(0.99, 34, 6, 0.0) < level["upper"]


def test_a_small_scale_that_other_rows_bear_out_has_not_collapsed():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(0, 8, 200)})
    model = sx.GEVRegressor(None, "x").fit(X, 100 + np.exp(X["x"] - 6) * rng.gumbel(size=200))
    assert not model.doubts_


@pytest.mark.parametrize("family", ["normal", "gev"])
def test_a_scale_of_its_own_for_one_row_is_named(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=90), "is_first": np.arange(90) == 0}).astype(float)
    y = 30 + X["x"] + 6 * rng.gumbel(size=90)
    y[0] = 30 + X["x"][0] + {"normal": 6 * np.euler_gamma, "gev": 0}[family]  # at its mode
    with heard() as caught:
        model = sx.GAMLSSSpline("x", "is_first", family=family).fit(X, y)
    assert [issubclass(w.category, sx.exceptions.DoubtfulFitWarning) for w in caught] == [True]
    assert "'scale:is_first'" in model.doubts_[0]


@pytest.mark.parametrize("others", [[], [Smooth("x")]], ids=["straight", "with a smooth"])
@pytest.mark.parametrize("is_far", [True, False], ids=["too far", "in other years"])
def test_a_label_whose_rows_are_in_no_pair(is_far, others):
    """The pairwise likelihood says nothing of it, and its errors would swamp all the others."""
    X, y = network(6)
    is_alone = X["station"] == "s2"
    X = (
        X.assign(lon=X["lon"] + 9 * is_alone)
        if is_far
        else X.assign(year=X["year"] + 50 * is_alone)
    )
    model = sx.MaxStableSmith(
        ["station", *others], coords=["lon", "lat"], block="year", max_distance=2
    )
    said = doubts(model, X, y)
    assert "the pairs do not determine the term 'location:station'" in said.lower()
    with heard():
        assert not model.converged_ and model.return_level(X[:1], 100)["upper"].isna().all()
        assert model.fit(X[~is_alone], y[~is_alone]).converged_


@pytest.mark.parametrize("family", ["gev", "weibull", "normal"])
def test_a_label_of_a_random_scale_whose_values_are_fitted_exactly(family):
    """With an effect for each station, the fit can pass through all the values of any one year."""
    X, y = network(6, n_years=15)
    in_one_year = X["year"] == 1983
    usual = pd.Series(y).groupby(X["station"]).transform("median")
    model = sx.DistributionRegressor("station", Random("year"), family=family)
    said = doubts(model, X, np.where(in_one_year, usual, y))
    assert "falsely certain" in said or not model.converged_
    # A year whose scale really is a hundredth of the others' has values that bear it out.
    X, y = network(40, n_years=8)
    y = 100 + np.where(X["year"] == 1983, 0.01, 1) * (y - 100)
    assert "falsely certain" not in doubts(model.set_params(location=None), X, y)
