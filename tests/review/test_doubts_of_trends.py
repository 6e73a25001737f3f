"""A trend that the model leaves out, and a covariate that is followed too far."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skextremes as sx
from skextremes.datasets import load_venice, make_max_stable, make_storms
from skextremes.exceptions import DoubtfulFitWarning
from skextremes.preprocessing import censor

from ..following import follow
from ..helpers import doubts, heard, region

YEARS = np.arange(1887, 2020)
LEVELS = 85 + 0.34 * (YEARS - 1887) + np.random.default_rng(0).gumbel(0, 14, len(YEARS))
DATES = pd.to_datetime([f"{year}-11-05" for year in YEARS])
TREND = "has a trend that the model leaves out"


@pytest.mark.parametrize(
    ("X", "y", "block"),
    [
        (pd.DataFrame({"year": YEARS}), LEVELS, "year"),
        (pd.DataFrame({"water_year": YEARS}), LEVELS, None),
        (pd.DataFrame({"when": DATES}), LEVELS, None),
        (pd.DataFrame({"season": YEARS}), LEVELS, "season"),
        (pd.DataFrame({"year": pd.Categorical(YEARS)}), LEVELS, "year"),
        (pd.DataFrame({"season": YEARS.astype(str)}), LEVELS, "season"),
        (YEARS[:, None], LEVELS, 0),
        (None, pd.Series(LEVELS, DATES), None),
        (None, pd.Series(LEVELS, pd.Index(YEARS, name="year")), None),
        (pd.DataFrame({"year": YEARS}), censor(LEVELS, below="median"), None),
    ],
)
def test_wherever_the_years_are_shown(X, y, block):
    said = doubts(model := sx.GEVRegressor(None, block=block), X, y)
    assert TREND in said
    assert doubts(*follow(model, said, X, y)) == ""


def test_the_counts_are_those_of_the_record():
    said = doubts(model := sx.GEVRegressor(None), {"year": YEARS}, LEVELS)
    above = model.predict(None)[0] < LEVELS
    assert f"{above[-44:].sum()} of the 44 from 1976 to 2019 are" in said
    assert f"{above[:44].sum()} of the 44 from 1887 to 1930" in said


def test_new_years_day_belongs_to_its_own_year():
    X = {"when": pd.to_datetime([f"{year}-01-01" for year in YEARS])}
    assert "of the 44 from 1976 to 2019 are" in doubts(sx.GEVRegressor(None), X, LEVELS)


def test_the_rise_of_the_sea_at_venice():
    assert "pass location='year'" in doubts(sx.GEVRegressor(None), *load_venice(return_X_y=True))


def test_a_gpd_is_not_sent_to_a_scale_that_cannot_follow_the_trend():
    X, y = load_venice(return_X_y=True)
    said = doubts(sx.GPDRegressor(threshold=70, block="year"), X, y + 1.5 * np.arange(len(y)))
    assert TREND in said and "scale='year'" not in said


def test_numbers_that_are_not_years_and_trends_that_are_slight():
    for X in ({"storm": np.arange(len(YEARS))}, {"n_years": YEARS}):
        assert (
            doubts(sx.GEVRegressor(None, block=next(iter(X)) if "storm" in X else None), X, LEVELS)
            == ""
        )
    year = np.repeat(np.arange(1900, 2000), 200)
    slight = np.random.default_rng(0).gumbel(0.003 * (year - 1950), 1)
    assert doubts(sx.GEVRegressor(None), {"year": year}, slight) == ""


@pytest.mark.parametrize(
    "model",
    [
        sx.GEVRegressor(None, method="lmoments"),
        sx.GEVRegressor(None, "year"),
        sx.GEVRegressor("x", minima=True),
        sx.DistributionRegressor(None, family="lognormal"),
        sx.GAMLSSSpline("x"),
        sx.PenalizedGEV(None),
    ],
    ids=repr,
)
def test_in_every_estimator_of_one_record(model):
    X = pd.DataFrame({"year": YEARS, "x": np.random.default_rng(1).normal(size=len(YEARS))})
    y = 400 - LEVELS if model.minima else LEVELS
    (said,) = (each for each in doubts(model, X, y).split("\n") if TREND in each)
    assert TREND not in doubts(*follow(model, said, X, y))


def test_in_a_network_and_at_one_of_its_sites():
    model, (X, y) = sx.PooledShapeGEV(site="station", block="year"), region(0, 6, 60, strength=0.3)
    everywhere = doubts(model, X, y + 0.3 * (X["year"] - 1980))
    assert everywhere.startswith(f"The record {TREND}")
    at_one = y + 0.5 * (X["year"] - 1980) * (X["station"] == "S02")
    assert doubts(model, X, at_one).startswith(f"At site 'S02', the record {TREND}")
    assert doubts(*follow(model, model.doubts_[0], X, at_one)) == ""
    X, y = make_max_stable(8, 60, random_state=0)
    rising = y + 0.4 * (X["year"] - X["year"].min())
    said = doubts(process := sx.BrownResnick(site="station", block="year"), X, rising)
    assert TREND in said and doubts(*follow(process, process.doubts_[1], X, rising)) == ""
    assert said.endswith("A trend that the places share can cause this, so mend that first.")
    X, y = make_storms(4, 40, random_state=0)
    y["peak"] *= np.exp(0.04 * (X["year"] - X["year"].min()))
    said = doubts(sx.KernelWeightedCopula(site="station", block="year"), X, y)
    assert said.startswith(f"In column 'peak' of y, the record {TREND}")


def test_in_the_sizes_of_peaks_and_in_their_rate():
    rng, year = np.random.default_rng(0), np.repeat(np.arange(1970, 2020), 365)
    X, days = pd.DataFrame({"year": year}), rng.exponential(5, len(year)) + 0.15 * (year - 1970)
    process = sx.PointProcessRegressor(None, threshold=25, rows_per_year=365)
    said = doubts(process, X, days)
    assert "peaks have a trend" in said and doubts(*follow(process, said, X, days)) == ""
    peaks = sx.GPDRegressor(threshold=25, n_years=50)
    assert "rate of peaks has a trend" in doubts(peaks, X[days > 25], days[days > 25])
    X = X[::73]
    sizes = rng.exponential(np.exp(0.05 * (X["year"] - 1970)))
    said = doubts(peaks := sx.GPDRegressor(), X, sizes)
    assert "pass scale='year'" in said and doubts(*follow(peaks, said, X, sizes)) == ""


QUESTIONS = {
    "predict": lambda model, X: model.predict(X),
    "distribution": sx.predict_distribution,
    "level": lambda model, X: sx.return_level(model, X, 10, method="delta"),
    "period": lambda model, X: sx.return_period(model, X, 150, method="delta"),
    "life": lambda model, X: sx.design_life_level(model, X, method="delta"),
    "attribution": lambda model, X: sx.event_attribution(
        model, 150, X, {"year": 1900}, method="delta"
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("term", ["year", sx.Smooth("year")], ids=str)
def test_a_covariate_further_outside_than_its_own_range(term, question):
    model = make_pipeline(sx.GEVRegressor(term)).fit(pd.DataFrame({"year": YEARS}), LEVELS)
    QUESTIONS[question](model, {"year": [2150]})
    for year in (2152, 1754):
        with heard() as caught:
            QUESTIONS[question](model, {"year": [year]})
        (first,) = (str(each.message) for each in caught if each.category is DoubtfulFitWarning)
        assert f"fitted (1887 to 2019) in 1 of 1 rows, as far as {year}." in first


def test_a_cycle_has_no_outside_and_a_score_needs_no_warning():
    X = pd.DataFrame({"month": YEARS % 12, "t": YEARS})
    model = sx.GEVRegressor([sx.Smooth("month", period=12), "t"]).fit(X, LEVELS)
    assert model.predict({"month": 1203, "t": 2000}) == pytest.approx(
        model.predict({"month": 3, "t": 2000})
    )
    assert np.isfinite(model.score(X.assign(t=X["t"] + 1000), LEVELS))
    with pytest.warns(DoubtfulFitWarning, match="'t' is far outside"):
        clone(model).set_params(location=None, scaling="t").fit(X, LEVELS).predict({"t": [0]})


def test_a_curve_warns_in_a_wide_gap_and_a_line_does_not():
    """The values cover 0 to 10 and 90 to 100, which is 20 in all, so 30 to 70 is far from them."""
    rng = np.random.default_rng(0)
    x = np.append(np.linspace(0, 10, 100), np.linspace(90, 100, 100))
    X, y = pd.DataFrame({"x": x}), rng.gumbel(500 + 5 * np.sin(x), 3)
    curve = sx.GEVRegressor(sx.Smooth("x")).fit(X, y)
    with pytest.warns(DoubtfulFitWarning, match="'x' is far .* between 10 and 90, in 2 of 4 rows"):
        curve.predict({"x": [29, 31, 69, 71]})
    with heard() as caught:
        sx.GEVRegressor("x").fit(X, rng.gumbel(50 + x / 10, 3)).predict({"x": [50]})
    assert not caught


def test_a_labels_own_curve_warns_in_a_gap_that_other_labels_fill():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.linspace(0, 10, 100), np.linspace(90, 100, 100), np.arange(200) / 2])
    X = pd.DataFrame({"x": x, "kind": np.repeat(["gapped", "full"], 200)})
    model = sx.GEVRegressor(sx.Smooth("x", by="kind")).fit(X, rng.gumbel(500 + np.sin(x / 9), 3))
    with pytest.warns(DoubtfulFitWarning, match="between 10 and 90, in 1 of 2 rows"):
        model.predict({"x": [50, 50], "kind": ["gapped", "full"]})


@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_grid_warns_of_a_far_covariate_too(is_labelled):
    values, options = np.tile(np.asarray(LEVELS), (2, 1)), {"covariate": YEARS}
    if is_labelled:
        values, options["dim"] = xr.DataArray(values, dims=["cell", "year"]), "year"
    grid = pickle.loads(pickle.dumps(sx.fit_gev(values, periods=10, at=2150, **options)))
    assert grid._covariate_range == (1887, 2019)
    for question in (
        lambda: sx.fit_gev(values, periods=10, at=2152, **options),
        lambda: grid.return_level(10, 2152),
        lambda: grid.return_level_se(10, [np.nan, 2152]),
        lambda: grid.return_period(150, 2152),
    ):
        with pytest.warns(DoubtfulFitWarning, match=r"\(1887 to 2019\) in .* as far as 2152"):
            question()


@pytest.mark.parametrize(
    ("model", "has_own_effect"),
    [
        (sx.PenalizedGEV("year", site="station"), True),
        (sx.PooledShapeGEV("year", site="station"), True),
        (sx.GEVRegressor(sx.Smooth("year", by="station")), True),
        (sx.PooledShapeGEV("year", site="station", shared=("shape", "slopes")), False),
    ],
    ids=str,
)
def test_a_sites_own_slope_is_shown_by_its_own_years(model, has_own_effect):
    X = pd.DataFrame({"station": ["long"] * 133 + ["short"] * 30, "year": [*YEARS, *YEARS[:30]]})
    with heard():
        model.fit(X, np.r_[LEVELS, LEVELS[:30]])
    with heard() as caught:
        model.predict({"station": ["long", "short"], "year": [2019, 2019]})
    said = " ".join(str(each.message) for each in caught)
    assert ("(1887 to 1916) in 1 of 2 rows, as far as 2019" in said) == has_own_effect
