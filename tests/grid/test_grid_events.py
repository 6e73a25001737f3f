"""The return periods and attribution of a field of values, with their limits, on both paths."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skextremes import GEVRegressor, event_attribution, fit_gev, return_period
from skextremes._grid import limits
from skextremes.results import LabelledGEVGrid

from ..helpers import gev_logpdf, gev_quantile, heard, misfit, quiet, read

pytestmark = misfit
WARMING = np.linspace(0, 1.1, 60) ** 2
QUANTITIES = ["return_period", "counterfactual_return_period", "probability_ratio", "level_change"]


def heat(*cells, shape=-0.2, slope=2.0, seed=0):
    uniform = np.random.default_rng(seed).uniform(size=(*cells, 60))
    return gev_quantile(uniform, 35 + slope * WARMING, 1.5, shape)


def table_of(maps, cell):
    return np.array([[maps[q + end][cell] for end in ("", "_lower", "_upper")] for q in QUANTITIES])


def assert_as_the_estimator(maps, cell, y, value, factual, counterfactual, x=WARMING, **roles):
    with quiet():
        model = GEVRegressor(**roles).fit({"g": x}, y)
        table = event_attribution(model, value, {"g": factual}, {"g": counterfactual})
    assert_allclose(table_of(maps, cell), table.iloc[:, :3], rtol=2e-3)


def test_the_ratios_limits_are_where_the_deviance_is_chi_squared(either_path):
    """The slope is written in terms of the ratio, and the other parameters are searched for."""
    y, value = heat(2, shape=0.05), 41.0
    fit = fit_gev(y, covariate=WARMING)
    maps = event_attribution(fit, value, 1.2, 0.0)
    for ratio in maps.probability_ratio_lower[0], maps.probability_ratio_upper[0]:

        def loss(p, ratio=ratio):
            law = stats.genextreme(-p[2], p[0], p[1])
            slope = (value - law.isf(ratio * law.sf(value))) / 1.2
            return np.fmin(-gev_logpdf(y[0], p[0] + slope * WARMING, p[1], p[2]).sum(), 1e9)

        start = [fit.location[0], fit.scale[0], 0.02]
        best = optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-6)
        assert 2 * (fit.log_likelihood[0] + best.fun) == pytest.approx(3.8415, abs=2e-3)


def test_the_limits_of_a_period_and_a_change_under_a_scaling_lie_on_the_cutoff(either_path):
    """Each is held by writing the location or the slope in terms of it."""
    y, value = heat(2, shape=0.05), 41.0
    fit = fit_gev(y, scaling=WARMING)
    maps = event_attribution(fit, value, 1.2, 0.0)

    def deviance(parameters, start):
        def loss(p):
            location, slope, scale, shape = parameters(*p)
            factor = np.exp(slope * WARMING)
            return np.fmin(-gev_logpdf(y[0], location * factor, scale * factor, shape).sum(), 1e9)

        best = optimize.minimize(loss, [start, fit.scale[0], 0.02], method="Nelder-Mead", tol=1e-6)
        return 2 * (fit.log_likelihood[0] + best.fun)

    for end in ("_lower", "_upper"):
        period, change = maps["return_period" + end][0], maps["level_change" + end][0]

        def at_period(slope, scale, shape, period=period):
            excess = stats.genextreme.isf(1 / period, -shape, 0, scale)
            return value * np.exp(-1.2 * slope) - excess, slope, scale, shape

        def at_change(location, scale, shape, change=change):
            return location, -np.log(1 - change / value) / 1.2, scale, shape

        assert deviance(at_period, fit.slope[0]) == pytest.approx(3.8415, abs=2e-3)
        assert deviance(at_change, fit.location[0]) == pytest.approx(3.8415, abs=2e-3)


@pytest.mark.parametrize("slope", [2.0, 0.0, -2.0])
def test_events_from_certain_to_impossible_are_answered_as_by_the_estimator(slope, either_path):
    y, values = heat(slope=slope, seed=3), [25.0, 34.0, 39.0, 41.5, 46.0]
    with quiet():
        maps = event_attribution(fit_gev([y] * 5, covariate=WARMING), values, 1.2, 0.0)
    assert np.isinf(maps.return_period_upper[-1]) and maps.return_period_upper[0] < 1.001
    for cell, value in enumerate(values):
        assert_as_the_estimator(maps, cell, y, value, 1.2, 0.0)


def test_vast_upper_limits_are_the_estimators(compiled):
    y = heat(400)
    with quiet():
        maps = event_attribution(fit_gev(y, covariate=WARMING), 40.5, 1.2, 0.0)
    upper = maps.counterfactual_return_period_upper
    for cell in np.flatnonzero((upper > 1e8) & (upper < np.inf))[[0, 1, 2]]:
        assert_as_the_estimator(maps, cell, y[cell], 40.5, 1.2, 0.0)


def test_the_sure_search_finds_what_the_quick_one_does(compiled, monkeypatch):
    y = heat(300, shape=np.linspace(-0.25, 0.3, 300)[:, None])
    for options in ({"covariate": WARMING}, {"scaling": WARMING, "penalty": "coles-dixon"}):
        fit = fit_gev(y, **options)
        monkeypatch.setattr(limits, "_FEWEST_PER_COEFFICIENT", 0)
        quick = event_attribution(fit, y.max(axis=1), 1.2, 0.0)
        monkeypatch.setattr(limits, "_FEWEST_PER_COEFFICIENT", np.inf)
        sure = event_attribution(fit, y.max(axis=1), 1.2, 0.0)
        for name in quick:
            assert_allclose(sure[name], quick[name], rtol=2e-3, atol=1e-3, err_msg=name)


def test_short_records_with_light_tails_get_their_limits(compiled):
    """Their profiles often run to a shape of -1, where the quick search gives up."""
    y, x = heat(2000, shape=-0.3)[:, ::2], WARMING[::2]
    with quiet():
        fit = fit_gev(y, covariate=x)
        maps = event_attribution(fit, y[:, -1], 1.2, 0.0)
    lacking = np.isnan([maps[name] for name in maps if name.endswith(("lower", "upper"))]).any(0)
    assert lacking[~fit.doubtful].mean() < 0.002
    cell = np.flatnonzero((fit.shape < -0.6) & ~lacking)[0]
    assert_as_the_estimator(maps, cell, y[cell], y[cell, -1], 1.2, 0.0, x)


def test_real_rain(either_path):
    rain = read("swiss_rainfall").pivot_table("rain_mm", "station", "year")[::16]
    years, y = rain.columns.to_numpy(), rain.to_numpy()
    maps = event_attribution(fit_gev(rain, scaling=years), y.max(axis=1), 2008, 1962)
    for cell, own in enumerate(y):
        assert_as_the_estimator(maps, cell, own, own.max(), 2008, 1962, years, scaling="g")


def test_cells_without_a_fit_a_value_or_a_change(either_path):
    y, values, factual = heat(5), np.full(5, 38.0), np.array([1.2, 1.2, np.nan, 0.0, 1.2])
    y[0], values[1] = np.nan, np.nan
    with quiet():
        fit = fit_gev(y, covariate=WARMING)
    maps = event_attribution(fit, values, factual, 0.0)
    assert np.isnan([table_of(maps, cell) for cell in range(3)]).all()
    assert_array_equal(table_of(maps, 3)[2:], [[1, 1, 1], [0, 0, 0]])
    assert_as_the_estimator(maps, 4, y[4], 38.0, 1.2, 0.0)
    with pytest.warns(UserWarning, match="no evidence of no change"):
        event_attribution(fit, values, 1.0, 1.0)


def test_a_dry_day_is_as_likely_in_any_climate(either_path):
    fit = fit_gev(heat(2, shape=0.1), scaling=WARMING)
    with pytest.warns(UserWarning, match="Check that it is in the units of the values"):
        maps = event_attribution(fit, 0.0, 1.2, 0.0)
    assert_array_equal(table_of(maps, 0), [[1, 1, 1]] * 3 + [[0, 0, 0]])


def test_one_warning_counts_the_events_that_are_impossible_in_both_climates(either_path):
    fit = fit_gev(heat(3, shape=-0.3), covariate=WARMING)
    with heard() as caught:
        maps = event_attribution(fit, [38, 60, 60], 1.2, 0.0)
    assert len(caught) == 1 and "In 2 of 3 series the value lies beyond" in str(caught[0].message)
    assert np.isnan(maps.probability_ratio).tolist() == [False, True, True]


def test_one_series_and_several_events():
    y = heat(shape=0.0)
    fit = fit_gev(y)
    periods = fit.return_period([38.0, 41.0], confidence=0.8)
    with quiet():
        table = return_period(GEVRegressor().fit(None, y), None, [38.0, 41.0], 0.8)
    for name in ("estimate", "lower", "upper"):
        assert_allclose(periods[name], table[name], rtol=1e-3)
    assert_allclose(periods.estimate, fit.return_period([38.0, 41.0]))


@pytest.mark.parametrize("lazy", [False, True])
def test_labelled_fields_are_matched_by_label_and_can_be_saved(lazy, tmp_path):
    y, gauges = heat(3, shape=0.0), xr.DataArray(list("abc"), dims="gauge", attrs={"a": 1})
    field = xr.DataArray(y, {"gauge": gauges}, ["gauge", "year"], attrs={"units": "K"})
    fit = fit_gev(field.chunk(gauge=2) if lazy else field, dim="year", covariate=WARMING)
    event = xr.DataArray([40.0, 0.0, 38.0, 39.0], {"gauge": list("czab")})
    then = xr.DataArray([0.0, 0.5], {"epoch": [1900, 1980]})
    maps = event_attribution(fit, event, 1.2, then)
    assert (maps["probability_ratio"].chunks is not None) == lazy
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    maps = xr.load_dataset(tmp_path / "maps.nc").transpose("gauge", "epoch")
    assert maps["level_change_lower"].attrs == {"units": "K"} and not maps["return_period"].attrs
    assert maps["gauge"].attrs == {"a": 1} and maps.attrs == {"confidence": 0.95, "factual": 1.2}
    assert_as_the_estimator(maps, (2, 1), y[2], 40.0, 1.2, 0.5)
    assert_as_the_estimator(maps, (0, 0), y[0], 38.0, 1.2, 0.0)
    periods = fit.return_period(event, 1.2, confidence=0.95)
    assert_allclose(periods["upper"], maps["return_period_upper"][:, 0])


def test_values_that_were_changed_after_the_fit_are_refused(either_path):
    y = heat(3)
    fit = fit_gev(y, covariate=WARMING)
    y[1] -= 273.15
    with pytest.raises(ValueError, match="have since been changed in place"):
        event_attribution(fit, 38, 1.2, 0.0)


def test_a_grid_without_its_values_still_gives_estimates():
    field = xr.DataArray(heat(2), dims=["x", "year"])
    fit = fit_gev(field.chunk(), dim="year")
    for bare in pickle.loads(pickle.dumps(fit)), LabelledGEVGrid(fit.to_dataset()):
        assert_allclose(bare.return_period(38), fit.return_period(38))
        with pytest.raises(ValueError, match="Limits need the values that were fitted"):
            bare.return_period(38, confidence=0.95)


@pytest.mark.parametrize(
    ("options", "question", "message"),
    [
        ({}, (38, 1, 0), "must be fitted with covariate or scaling"),
        ({"scaling": WARMING}, (38, None, 0), "needs the covariate's value; got factual=None"),
        ({"scaling": WARMING}, (38, {"g": 1}, 0), "factual must be the covariate's value"),
        ({"scaling": WARMING}, (38, 1, [0, 0, 0]), r"counterfactual must be one value.*\(3,\)"),
        ({"scaling": WARMING}, ([1, 2, 3], 1, 0), r"value must be one value.*\(3,\)"),
        ({"scaling": WARMING}, (np.inf, 1, 0), "must be finite"),
        ({"scaling": WARMING}, (38, 1, 0, 95), "confidence must.*got 95"),
        ({"scaling": WARMING}, (38, 1, 0, 0.9, "delta"), "For a grid, method must.*'delta'"),
    ],
)
def test_bad_questions_are_named(options, question, message):
    with pytest.raises(ValueError, match=message):
        event_attribution(fit_gev(heat(2), **options), *question)


def test_lmoments_have_no_profile():
    with pytest.raises(ValueError, match="need a grid fitted with method='mle'"):
        return_period(fit_gev(heat(2), method="lmoments"), None, 38)
