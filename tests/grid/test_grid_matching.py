"""Covariates and events whose labels disagree with a grid's are matched, refused or warned of."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skextremes import event_attribution, fit_gev
from skextremes.exceptions import DoubtfulFitWarning

from ..helpers import gev_quantile

YEARS = np.arange(1961, 2021)
WARMING = xr.DataArray(np.linspace(0, 1.2, 60), {"year": YEARS})
NOISE = gev_quantile(np.random.default_rng(0).uniform(size=(60, 3, 2)), 300, 1.5, 0.0)
HEAT = xr.DataArray(NOISE, {"year": YEARS, "lat": [52.1, 51.1, 50.1], "lon": [4, 5]}) + 2 * WARMING
HEAT = HEAT.assign_attrs(units="K")
EVENT = HEAT.sel(year=2020)


@pytest.fixture(scope="module")
def fit():
    return fit_gev(HEAT, dim="year", covariate=WARMING, periods=100, at=1.2, confidence=0.9)


@pytest.mark.parametrize(
    "labels", [YEARS - 100, YEARS[::-1] + 0.5, pd.to_datetime(YEARS[::-1].astype(str))]
)
@pytest.mark.parametrize("time", [{"dim": "year"}, {"axis": 0}])
def test_a_series_with_other_labels_is_used_by_position_with_a_warning(labels, time, fit):
    series = pd.Series(WARMING.values, labels)
    with pytest.warns(UserWarning, match="covariate is used in the order given"):
        assert_allclose(fit_gev(HEAT, covariate=series, **time).slope, fit.slope)
    assert_allclose(fit_gev(HEAT, covariate=series.to_numpy(), **time).slope, fit.slope)


def test_dates_in_the_same_years_need_no_warning(fit):
    series = pd.Series(WARMING.values, pd.to_datetime(YEARS.astype(str)))
    assert_allclose(fit_gev(HEAT, dim="year", covariate=series).slope, fit.slope)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (EVENT.to_pandas().sort_index(), "values is used in the order given"),
        ((EVENT - 273.15).assign_attrs(units="degC"), "units 'degC' and the fit has 'K'"),
        (EVENT.sel(lat=52.1), "is of one 'lat', 52.1, but is used for every 'lat'"),
        (EVENT.rename(lat="latitude"), r"pass it with .rename\({'latitude': 'lat'}\)"),
    ],
)
def test_an_event_that_seems_to_be_of_something_else_is_warned_of(event, message, fit):
    with pytest.warns(UserWarning, match=message):
        fit.return_period(event, 1.2)


def test_the_coordinates_of_a_curvilinear_grid_are_compared():
    heat = HEAT.rename(lat="y", lon="x")
    heat = heat.assign_coords(lat=heat.y + heat.x / 10).drop_vars(["y", "x"])
    fit, event = fit_gev(heat, dim="year", covariate=WARMING), heat.sel(year=2020)
    rounded = event.assign_coords(lat=event.lat.astype("float32")).T
    assert_allclose(fit.return_period(rounded, 1.2).T, fit.return_period(event, 1.2))
    with pytest.warns(UserWarning, match="value has another coordinate 'lat' than the fit"):
        event_attribution(fit, event[::-1], 1.2, 0)


def test_labels_match_through_single_precision(fit):
    rounded = EVENT.assign_coords(lat=EVENT.lat.astype("float32"))[::-1]
    xr.testing.assert_identical(fit.return_period(rounded, 1.2), fit.return_period(EVENT, 1.2))


def test_each_years_event_is_judged_in_its_own_climate(fit):
    events = HEAT.sel(year=[2020, 1990])
    expected = fit.return_period(events.sel(year=1990), float(WARMING.sel(year=1990)))
    assert_allclose(fit.return_period(events, WARMING).sel(year=1990), expected)
    maps = event_attribution(fit, events, WARMING, 0)
    assert_allclose(maps["return_period"].sel(year=1990), expected)


def test_a_saved_map_says_what_its_levels_are_of(fit):
    attrs = fit.compute().to_dataset().attrs
    assert (attrs["at"], attrs["confidence"]) == (1.2, 0.9)


def test_members_that_share_a_historical_run_are_warned_of():
    other = HEAT.where(HEAT.year < 2000, HEAT + 0.3)
    with pytest.warns(DoubtfulFitWarning, match="At least 32 of the 120 values of a series repeat"):
        fit_gev(xr.concat([HEAT, other], "member"), dim=["member", "year"])
    once = xr.concat([HEAT, other.where(HEAT.year >= 2000)], "member")
    assert (fit_gev(once, dim=["member", "year"]).n_values == 81).all()


def test_rounded_values_are_no_copies():
    values = gev_quantile(np.random.default_rng(0).uniform(size=(1, 20_000)), 30, 2, 0.0).round()
    assert fit_gev(values).converged.all()
