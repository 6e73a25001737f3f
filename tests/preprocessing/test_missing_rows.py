"""Rows without a value: twins of a stamp, padding, codes that were not declared, and traces."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skextremes.diagnostics import extremal_index
from skextremes.preprocessing import (
    annual_extreme_events,
    block_maxima,
    decluster,
    peaks_over_threshold,
    storm_events,
)

from .records import noise, said, span, yearly

HOURLY = (noise(span("2000", "2003", "h")) - 11).clip(lower=0).round(1)
READERS = {
    "maxima": lambda s, **options: block_maxima(s, details=True, **options),
    "totals": lambda s, **options: block_maxima(s, duration="24h", **options),
    "largest": lambda s, **options: block_maxima(s, n_largest=3, min_gap=2, **options),
    "peaks": lambda s, **options: peaks_over_threshold(s, 2, **options),
    "storms": storm_events,
    "annual storms": annual_extreme_events,
    "index": lambda s, **options: pd.DataFrame([extremal_index(s, 2, **options)]),
}


def assert_same(table, expected):
    assert_frame_equal(table, expected)
    assert table.attrs == expected.attrs


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("code", [np.nan, -9999])
@pytest.mark.parametrize("order", [1, -1])
def test_a_missing_twin_gives_way_to_the_value(reader, code, order):
    twins = pd.Series(code, HOURLY["2001-09"].index, name="v")
    given = pd.concat([HOURLY, twins][::order])
    table, text = said(READERS[reader], given, missing_values=[-9999])
    assert_same(table, READERS[reader](HOURLY))
    assert text.startswith("720 row(s) without a value have the time of a row that has one")


def test_twins_that_are_both_missing_or_both_values():
    lost = HOURLY.mask(HOURLY.index.day_of_year == 5)
    twins = pd.Series(-9999.0, lost.index[lost.isna()], name="v")
    peaks, _ = said(READERS["peaks"], pd.concat([lost, twins]), missing_values=-9999)
    assert peaks.attrs["n_years"] == pytest.approx((1096 - 3) / 365.2425)
    with pytest.raises(ValueError, match="If -9999 marks a missing value, list it"):
        block_maxima(pd.concat([HOURLY, twins]))
    with pytest.raises(ValueError, match="must not repeat, but 2000-01-05 00:00:00 does"):
        block_maxima(pd.concat([HOURLY, twins, twins + 10_000.01]), missing_values=-9999)


def test_declustering_leaves_a_missing_twin_in_its_place():
    given = pd.concat([HOURLY[:500] * np.nan, HOURLY])
    lowered, _ = said(decluster, given, 2, min_gap=24)
    assert lowered[:500].isna().all()
    pd.testing.assert_series_equal(
        lowered[500:], decluster(HOURLY, 2, min_gap=24), check_freq=False
    )


def padded(series, freq, code=np.nan):
    return series.reindex(pd.date_range(series.index[0], series.index[-1], freq=freq)).fillna(code)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("freq", "code", "options"),
    [
        ("10min", 99, {"missing_values": 99, "step": "1h"}),
        ("10min", 99, {"missing_values": 99}),
        ("20min", np.nan, {}),
        ("30min", np.nan, {}),
        ("150s", np.nan, {"step": "1h"}),
    ],
)
def test_padding_is_no_gap_but_an_outage_is(reader, freq, code, options):
    series = HOURLY.drop(HOURLY["2001-03-01":"2001-03-20"].index)
    table, text = said(READERS[reader], padded(series, freq, code), **options)
    assert_same(table, READERS[reader](series))
    assert ("has values 1h apart with NaN between" in text) == ("step" not in options) == bool(text)


def test_padding_can_be_declared_a_gap_as_the_warning_says():
    series = padded(HOURLY, "10min")
    step = re.search("pass step='(.*?)'", said(READERS["peaks"], series)[1])[1]
    peaks, _ = said(READERS["peaks"], series, step=step)
    assert peaks.attrs["n_years"] == pytest.approx(3 / 6, abs=0.001)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_gauges_of_several_steps_in_one_table(stamp):
    steps = {"hourly": "h", "synoptic": "3h", "daily": "D", "monthly": "MS"}
    wide = pd.DataFrame({k: noise(span("2000", "2004", freq)) for k, freq in steps.items()})
    peaks, _ = said(peaks_over_threshold, wide, 11, stamp=stamp)
    assert peaks.attrs["n_years"] == pytest.approx(dict.fromkeys(steps, 4), abs=0.001)
    if stamp == "start":
        assert (
            said(block_maxima, wide)[0]["value"].tolist()
            == np.ravel([yearly(wide[k]) for k in steps]).tolist()
        )


def test_a_buoy_that_changes_its_rows_and_loses_some_values():
    times = span("2000", "2001", "h").append(span("2001", "2004", "10min"))
    waves = noise(times).where((times.year == 2000) | (times.minute == 40) | (times.year == 2003))
    hours = np.where(times.year == 2003, 1 / 6, 1.0)
    waves[np.random.default_rng(1).random(len(times)) < 0.2] = np.nan
    peaks, _ = said(peaks_over_threshold, waves, 14)
    assert peaks.attrs["n_years"] == pytest.approx(hours[waves.notna()].sum() / 8765.82, abs=0.002)


@pytest.mark.parametrize("lost", [0.3, 0.5, 0.7, 5 / 6, 0.99])
def test_values_lost_at_random_are_gaps(lost):
    series = noise(span("1980", "2020"))
    series[np.random.default_rng(0).random(len(series)) < lost] = np.nan
    peaks, _ = said(peaks_over_threshold, series, 11)
    assert peaks.attrs["n_years"] == pytest.approx(series.count() / 365.2425)


def test_variables_that_are_padded_alike_make_events():
    table = pd.DataFrame({"wave": HOURLY, "period": noise(HOURLY.index, 1)})
    table.loc[:"2000-02", "period"] = np.nan
    options = {"threshold": 4, "value": "wave", "window": "3h"}
    events, _ = said(peaks_over_threshold, padded(table, "10min"), **options)
    assert_same(events, said(peaks_over_threshold, table, **options)[0])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("code", [-32767, -3276.8, -999999 * 0.0283168, 9999 * 25.4, 9.96921e36])
def test_the_advice_on_a_code_gives_the_time_observed(code, dtype):
    flow = noise(span("2000", "2010"))
    flow["2003":"2005"], flow["2008"] = code, -99
    _, text = said(peaks_over_threshold, flow.astype(dtype), 14, missing_values=[-99])
    codes = eval(re.search(r"missing_values=(\[.*?\])", text)[1])
    peaks, _ = said(peaks_over_threshold, flow.astype(dtype), 14, missing_values=codes)
    assert peaks.attrs["n_years"] == pytest.approx(6, abs=0.005) and peaks["v"].max() < 30


@pytest.mark.parametrize("trace", [-1, -0.1, -0.001, -3])
def test_a_trace_is_offered_zero(trace):
    rain = HOURLY.mask((HOURLY == 0) & (noise(HOURLY.index, 1) > 12), trace)
    offer = (
        f"If {trace:g} marks a trace of rain, too little to measure, that step was observed: set"
    )
    with pytest.raises(ValueError, match=offer):
        storm_events(rain)
    assert offer in said(block_maxima, rain, duration="24h")[1]
    for reader in READERS.values():
        text = said(reader, rain, missing_values=[trace])[1]
        assert f"{(rain == trace).sum():,} of 26,304 rows hold {trace:g}" in text and offer in text
    totals = block_maxima(rain.replace(trace, 0), duration="24h")
    assert_allclose(totals["v"], yearly(HOURLY.rolling(24).sum()))


def test_an_outage_coded_as_minus_one_is_no_trace():
    rain = HOURLY.mask(HOURLY.index.day_of_year < 10, -1)
    peaks = peaks_over_threshold(rain, 2, missing_values=-1)
    assert peaks.attrs["n_years"] == pytest.approx((1096 - 27) / 365.2425)
