"""Gauges that log faster when it is wet."""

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
    peaks_over_threshold,
    storm_events,
)

from .records import said, span, yearly

TIMES = span("2016", "2018", "5min")


def rain(seed=0):
    """The tips in every five minutes, and whether a storm was passing."""
    rng = np.random.default_rng(seed)
    stormy = np.repeat(rng.random(5000) < 0.1, rng.integers(5, 150, 5000))[: len(TIMES)]
    return pd.Series(rng.poisson(0.7, len(TIMES)) * stormy * 0.2, TIMES, name="v"), stormy


def logged(tips, fast, slow):
    return tips[fast | (tips.index == tips.index.floor(slow))]


READERS = {
    "hourly totals": lambda s, **options: block_maxima(s, duration="1h", **options),
    "daily means": lambda s, **options: block_maxima(s, duration="1D", statistic="mean", **options),
    "maxima": block_maxima,
    "peaks": lambda s, **options: peaks_over_threshold(s, 0.7, **options),
    "storms": lambda s, **options: storm_events(s, **options).drop(columns="touches_gap"),
    "annual storms": lambda s, **options: annual_extreme_events(s, **options).iloc[:, :6],
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("slow", "with_zeros", "options"),
    [
        ("15min", False, {}),
        ("15min", False, {"step": "5min"}),
        ("1h", False, {"stamp": "end"}),
        ("1h", True, {}),
        ("1D", False, {}),
    ],
)
def test_the_omitted_steps_were_dry(reader, slow, with_zeros, options):
    tips, stormy = rain()
    table, text = said(
        READERS[reader], logged(tips, stormy if with_zeros else tips > 0, slow), **options
    )
    assert_frame_equal(table, said(READERS[reader], tips, **options)[0])
    assert f"has a row every {slow}, and every 5min when wet" in text


@pytest.mark.parametrize("code", [None, np.nan, -9999])
def test_an_outage_is_not_dry(code):
    tips, _ = rain()
    is_lost = (TIMES.year == 2017) & (TIMES.quarter == 2)
    series = logged(tips.mask(is_lost, code), (tips > 0) & ~is_lost, "15min")
    series = series.dropna() if code is None else series
    peaks, _ = said(peaks_over_threshold, series, 0.7, missing_values=-9999)
    assert peaks.attrs["n_years"] == pytest.approx((731 - 91) / 365.2425, abs=1e-4)
    totals, _ = said(block_maxima, series, duration="1h", missing_values=-9999)
    assert_allclose(totals["v"], [tips["2016"].rolling(12).sum().max()])


def test_two_such_gauges_in_one_table():
    both = {site: rain(seed)[0] for seed, site in enumerate("ab")}
    wide = pd.DataFrame({site: logged(tips, tips > 0, "1h") for site, tips in both.items()})
    totals, _ = said(block_maxima, wide, duration="2h")
    assert_allclose(totals["value"], np.ravel([yearly(t.rolling(24).sum()) for t in both.values()]))
    assert_allclose(said(extremal_index, wide, 0.7)[0], extremal_index(pd.DataFrame(both), 0.7))


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_a_slow_row_may_hold_the_light_rain_of_its_hour(stamp):
    tips, stormy = rain()
    tips += 0.01 * (np.arange(len(tips)) // 288 % 3 == 0)
    is_fast = pd.Series(stormy, TIMES).resample("h").transform("max")
    series = tips.groupby(np.where(is_fast, TIMES, TIMES.floor("h"))).sum()
    if stamp == "end":
        series.index = series.index[1:].append(pd.DatetimeIndex(["2018"]))
    storms, text = said(storm_events, series, stamp=stamp)
    assert "more often when its values are high" in text
    assert_allclose(storms["peak"], storm_events(tips)["peak"])
    totals, _ = said(block_maxima, series, duration="1h", stamp=stamp)
    assert_allclose(totals["v"], yearly(tips.rolling(12).sum()))


@pytest.mark.parametrize("ephemeral", [False, True])
def test_a_river_that_is_logged_faster_in_flood(ephemeral):
    flow = 100 * rain()[0].ewm(span=100).mean()
    flow = (flow - 0.01).clip(lower=0) if ephemeral else flow + 1
    series = logged(flow, flow > 5, "1h")
    peaks, _ = said(peaks_over_threshold, series, 12, min_gap="1D")
    assert_frame_equal(peaks, peaks_over_threshold(flow, 12, min_gap="1D"))
    assert peaks.attrs["n_years"] == pytest.approx(731 / 365.2425, abs=1e-3)
    means, _ = said(block_maxima, series, duration="1D", statistic="mean")
    assert_allclose(means["v"], yearly(flow.rolling(288).mean()), rtol=0.01)


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("at_tips", [False, True])
def test_the_advice_to_resample_loses_no_rain(stamp, at_tips):
    tips, _ = rain()
    series, options = logged(tips, tips > 0, "15min"), {"step": "15min"}
    if at_tips:
        late = np.random.default_rng(0).integers(1, 200, len(series)) * (
            series.index.minute % 15 > 0
        )
        series, options = series.set_axis(series.index + pd.to_timedelta(late, "s")), {}
    with pytest.raises(ValueError, match="Totals need") as error:
        block_maxima(series, duration="1h", stamp=stamp, **options)
    mended = eval("series" + re.search(r"take (.*?) of amounts", str(error.value))[1])
    quarters = tips.groupby(TIMES.ceil("15min") if stamp == "end" else TIMES.floor("15min")).sum()
    totals, _ = said(block_maxima, mended, duration="1h", stamp=stamp, **options)
    assert_allclose(totals["v"], yearly(quarters.rolling(4).sum()[:"2017"]))


def test_a_step_that_is_too_long_for_omitted_dry_steps_is_corrected():
    tips, _ = rain()
    with pytest.raises(ValueError, match="step='5min'"):
        block_maxima(logged(tips, tips > 0, "15min"), duration="1h", step="15min", dry_omitted=True)
