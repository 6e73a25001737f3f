"""One recogniser finds missing-value codes in series, fields and fits, and spares real values."""

import numpy as np
import pandas as pd
import pytest

import skextremes as sx
from skextremes._review.codes import all_codes, codes_by_series, isolated_code
from skextremes.exceptions import DoubtfulFitWarning

from ..helpers import doubts, gev_quantile

CUBIC_FOOT = 0.0283168


def clean(kind, n=3650, seed=0):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=n)
    rain = (rng.gamma(0.7, 8, n) * (rng.random(n) < 0.4)).round(1)
    flow = np.exp(3 + 0.6 * normal)
    digit = 10 ** np.floor(np.log10(flow))
    return {
        "rain": rain,
        "packed rain": np.round(rain / 0.0071) * 0.0071 - 0.002,
        "steady storms": rng.lognormal(0, 0.6, 300).repeat(rng.geometric(0.1, 300))[:2000],
        "drizzle": rng.gamma(0.02, 5, n),
        "flow": flow,
        "large flow": 100 * flow,
        "dry river": np.maximum(flow - 20, 0),
        "one digit": np.round(flow / digit) * digit,
        "half the limit of detection": np.where(flow < 15, 7.5, flow),
        "cap": np.minimum(flow, 40),
        "cap at 9999": np.minimum(200 * flow, 9999).round(),
        "celsius": (10 + 9 * normal).round(1),
        "kelvin": 283 + 9 * normal,
        "fahrenheit down to -1": np.r_[-1, -1, np.clip(50 + 18 * normal[2:], 0, None).round()],
        "freezing sea": np.maximum(2 + 3 * normal, -1.8).round(1),
        "returns": (0.01 * rng.standard_t(3, n)).round(3),
        "oktas": rng.integers(0, 9, n).astype(float),
    }[kind]


CODED = [
    ("flow", -32767),
    ("flow", -3276.8),
    ("flow", -999999 * CUBIC_FOOT),
    ("flow", 9999 * CUBIC_FOOT * 10),
    ("large flow", -9999 * CUBIC_FOOT),
    ("large flow", -99 * CUBIC_FOOT * 100),
    ("rain", 9999 * 25.4),
    ("rain", 99.99 * 25.4),
    ("rain", -0.1),
    ("rain", -1),
    ("dry river", -7777),
    ("celsius", -9999 - 273.15),
    ("celsius", (-999 - 32) / 1.8),
    ("celsius", -99),
    ("kelvin", -99.9 + 273.15),
    ("returns", -99.99 / 100),
    ("flow", 3.4028235e38),
]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("count", [12, 2500])
@pytest.mark.parametrize(("kind", "code"), CODED)
def test_a_code_is_found_in_any_units(kind, code, count, dtype):
    series = np.array([clean(kind), clean(kind), np.full(3650, np.nan)], dtype=dtype)
    series[1, :count], series[:, -50:] = code, np.nan
    np.testing.assert_allclose(codes_by_series(series), [np.nan, code, np.nan], rtol=1e-7)


@pytest.mark.parametrize(
    "kind",
    [
        *("rain", "packed rain", "drizzle", "dry river", "one digit", "cap", "cap at 9999"),
        *("half the limit of detection", "celsius", "fahrenheit down to -1", "freezing sea"),
        *("returns", "oktas", "steady storms"),
    ],
)
def test_real_values_are_no_codes(kind):
    series = np.array([clean(kind, seed=seed) for seed in range(40)])
    assert np.isnan(codes_by_series(series)).all()


@pytest.mark.parametrize(
    "codes", [[-9999, -1], [-9, -1], [-32768, -32767], [-283.14, 2539.746], [8888, 9999, -999]]
)
def test_codes_do_not_hide_each_other(codes):
    assert sorted(all_codes(np.r_[clean("rain"), np.repeat(codes, 20)])) == sorted(codes)


def test_one_steady_storm_is_no_code_but_a_value_that_comes_back_is():
    rain = clean("rain")
    storm, scattered = rain.copy(), rain.copy()
    storm[100:112] = scattered[100::300] = 4 * rain.max()
    assert all_codes(storm) == [] and all_codes(scattered) == [4 * rain.max()]


def test_a_code_that_occurs_once_must_be_remote():
    assert all_codes(np.r_[clean("flow"), -3276.8]) == [-3276.8]
    assert all_codes(np.r_[clean("rain"), 9999 * 25.4]) == [9999 * 25.4]
    assert all_codes(np.r_[5 * clean("rain"), 1234.5]) == []


@pytest.mark.parametrize("minima", [False, True])
@pytest.mark.parametrize("code", [-3276.8, -99 * CUBIC_FOOT * 100, 99.99 * 25.4])
def test_fits_name_a_code_that_is_in_no_list(code, minima):
    y = gev_quantile(np.random.default_rng(0).uniform(size=(2, 50)), 30, 6, 0.1)
    y = 120 - y if minima else y
    y[1, :3] = code
    said = doubts(sx.GEVRegressor(minima=minima), None, y[1])
    assert f"holds {code:.7g}, far from all other values, which looks like a missing-value" in said
    with pytest.warns(DoubtfulFitWarning, match=f"missing-value code, such as {code:.7g}"):
        assert sx.fit_gev(y, minima=minima).doubtful.tolist() == [False, True]


def test_a_fit_offers_zero_for_a_trace():
    y = np.r_[clean("flow", 50), -1, -1]
    assert "or a trace of rain that should be 0" in doubts(sx.GEVRegressor(), None, y)


def test_a_covariate_may_repeat_a_far_value_but_not_a_remote_one():
    heights = np.repeat([*range(100, 500, 30), 2502.0], 40)
    assert isolated_code(heights) is None
    anomaly = pd.Series(clean("returns", 60)).mask(np.arange(60) < 2, -3276.8)
    assert isolated_code(anomaly.to_numpy()) == -3276.8
    assert isolated_code(np.r_[np.arange(20) % 2, -999.0]) == -999


@pytest.mark.parametrize(
    ("kind", "code", "count"),
    [("rain", 3276.7, 1), ("celsius", (-999 - 32) / 1.8, 1), ("celsius", (-99 - 32) / 1.8, 10)],
)
def test_a_few_converted_codes_are_found(kind, code, count):
    values = clean(kind)
    values[100 : 100 + count] = code
    assert all_codes(values) == [code]


@pytest.mark.parametrize("count", [2, 10])
def test_a_converted_code_among_annual_floods_is_doubted(count):
    floods = gev_quantile(np.random.default_rng(0).uniform(size=100), 2500, 1200, 0.2)
    floods[:count] = -999 * CUBIC_FOOT
    assert "looks like a missing-value code" in doubts(sx.GEVRegressor(), None, floods)
