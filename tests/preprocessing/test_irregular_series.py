"""Records as gauges make them: odd stamps, repeats, schedules, and what is said of them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skextremes.preprocessing import (
    annual_extreme_events,
    block_maxima,
    peaks_over_threshold,
    storm_events,
)

from ..helpers import quiet
from .records import noise, said, span, yearly

HOURLY, DAILY = noise(span("2000", "2004", "h")), noise(span("1990", "2010"))


@pytest.mark.parametrize(("old", "new"), [("3h", "1h"), ("1h", "6min"), ("1h", "1D"), ("MS", "1D")])
def test_a_change_of_step_loses_no_time(old, new):
    cut = "2006" if old == "MS" else "2001"
    series = noise(span("2000", cut, old).append(span(cut, str(int(cut) + 2), new)))
    peaks, text = said(peaks_over_threshold, series, 14, min_gap="48h")
    assert peaks.attrs["n_years"] == pytest.approx(int(cut) - 1998, abs=0.005)
    assert f"to {new} at {cut}-01-01" in text
    assert said(block_maxima, series)[0]["v"].tolist() == yearly(series)


def test_a_given_step_makes_longer_spacings_gaps():
    series = noise(span("2000", "2001", "3h").append(span("2001", "2003", "h")))
    assert said(block_maxima, series, step="1h")[0]["year"].tolist() == [2001, 2002]
    assert len(block_maxima(series, step="3h")) == 3


ODD_STAMPS = {
    "a shift": pd.concat([HOURLY[:"2001"], HOURLY["2002":].shift(50, freq="min")]),
    "a shift back": pd.concat([HOURLY[:"2001"].shift(50, freq="min"), HOURLY["2002":]]),
    "a special report": pd.concat([HOURLY, pd.Series([30.0], [pd.Timestamp("2003-05-05 10:17")])]),
    "three readings a day": HOURLY[HOURLY.index.hour.isin([7, 14, 21])],
    "noon": DAILY.shift(12, freq="h"),
    "mid-month": noise((m := span("1950", "1970", "MS")) + (m.shift(1) - m) / 2),
    "last working day": noise(span("1950", "1970", "BME")),
    "yearly": noise(span("1950", "1970", "YS")),
}


@pytest.mark.parametrize("kind", ODD_STAMPS)
def test_odd_stamps_need_no_argument(kind):
    series = ODD_STAMPS[kind].rename("v")
    assert block_maxima(series)["v"].tolist() == yearly(series)
    n_years = peaks_over_threshold(series, 11, min_gap=0).attrs["n_years"]
    assert n_years == pytest.approx(len(yearly(series)), abs=0.005)


def test_a_day_stamped_at_noon_makes_a_whole_year():
    assert len(block_maxima(ODD_STAMPS["noon"], min_completeness=1)) == 20


def test_months_are_not_milliseconds():
    series = ODD_STAMPS["mid-month"]
    totals = block_maxima(series, step="MS", duration="3MS", min_completeness=0.8)
    assert_allclose(totals["v"], yearly(series.rolling(3).sum()))
    with pytest.raises(ValueError, match="one row a month, but the month of 1990-01-01"):
        block_maxima(DAILY, step="MS")


@pytest.mark.parametrize("step", [None, "1h"])
def test_stamps_from_float_days_stay_in_their_year(step):
    days = 36524 + np.arange(len(HOURLY)) / 24
    times = pd.Timestamp("1900-01-01") + pd.to_timedelta(days, unit="D") - pd.Timedelta("1ns")
    rising = pd.Series(np.arange(len(times), dtype=float), times, name="v")
    assert block_maxima(rising, step=step)["v"].tolist() == yearly(rising.set_axis(HOURLY.index))


def test_stamps_from_single_precision_days_keep_their_step():
    days = np.float32(36524 + np.arange(len(HOURLY)) / 24).astype(float)
    coarse = HOURLY.set_axis(pd.Timestamp("1900-01-01") + pd.to_timedelta(days, unit="D"))
    pd.testing.assert_frame_equal(*(block_maxima(s, duration="24h") for s in (coarse, HOURLY)))


def test_totals_of_a_long_series_join_up():
    series = noise(span("2000", "2003", "5min"))
    monthly = block_maxima(series, "month", duration="2D", statistic="mean")
    assert_allclose(monthly["v"], series.rolling(576).mean().resample("MS").max())
    rising = pd.Series(np.arange(250_000.0))
    assert_allclose(said(block_maxima, rising, 1, duration=5)[0]["value"], 5 * rising[4:] - 10)


def test_the_last_instant_of_a_day_is_no_jitter():
    late = DAILY.set_axis(DAILY.index + pd.Timedelta("1D") - pd.Timedelta("1ms"))
    assert block_maxima(late)["v"].tolist() == yearly(DAILY)


def test_random_times_are_observed_but_for_their_outages():
    hours = np.cumsum(np.random.default_rng(0).exponential(5, 7000))
    series = noise(pd.Timestamp("2000") + pd.to_timedelta(hours, unit="h"))[:"2002"]
    series = series.drop(series["2001-03":"2001-08"].index)
    peaks, text = said(peaks_over_threshold, series, 13)
    assert peaks.attrs["n_years"] == pytest.approx(2.5, rel=0.015) and "keep to no step" in text
    assert said(block_maxima, series)[0]["year"].tolist() == [2000, 2002]
    with pytest.raises(ValueError, match="Totals need a step"):
        block_maxima(series, duration="24h")


def test_totals_and_storms_refuse_a_row_out_of_step():
    for call in (lambda s: block_maxima(s, duration="6h"), storm_events):
        with pytest.raises(ValueError, match="at both 2003-05-05 10:00:00 and 2003-05-05 10:17"):
            call(ODD_STAMPS["a special report"])


def test_totals_go_on_over_a_shift_of_the_stamps():
    series = ODD_STAMPS["a shift back"]
    assert_allclose(block_maxima(series, duration="6h")["v"], yearly(series.rolling(6).sum()))


def test_a_storm_has_the_intensity_of_its_own_step():
    rain = pd.Series(0.0, span("2000", "2001", "3h").append(span("2001", "2002", "h")))
    rain[["2000-06-01 03:00", "2001-06-01 03:00"]] = 6.0
    storms, _ = said(storm_events, rain)
    assert storms[["volume", "duration", "peak"]].to_numpy().tolist() == [[6, 3, 2], [6, 1, 6]]


def test_identical_repeats_are_left_out_once():
    wide = pd.DataFrame({"a": DAILY, "b": DAILY.mask(DAILY.index.day == 3)})
    with pytest.warns(UserWarning, match=r"9 row\(s\) at site 'a' repeat.*1 more site") as caught:
        twice = block_maxima(pd.concat([wide, wide[:9]]), duration=2)
    assert len(caught) == 1
    pd.testing.assert_frame_equal(twice, block_maxima(wide, duration=2))
    with pytest.raises(ValueError, match=r"1990-01-01 00:00:00 at site 'b' does, with.* and 0"):
        block_maxima(pd.concat([wide, wide[:9].assign(b=0.0)]))


@pytest.mark.parametrize(
    ("zone", "options"),
    [
        ("Europe/Zurich", {}),
        (None, {"duration": "1h"}),
        (None, {"dry_omitted": True, "duration": 8}),
    ],
)
def test_a_mistyped_year_costs_nothing(zone, options):
    times = span("2001", "2002", "15min", unit="us")
    series = noise(times.append(pd.DatetimeIndex(np.array(["9999-01-01"], "M8[us]"))))
    series = series.tz_localize("UTC").tz_convert(zone) if zone else series
    tracemalloc.start()
    table, text = said(block_maxima, series, **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert table["year"].tolist() == [2001] and peak < 30e6
    assert "The row at 9999-01-01" in text


@pytest.mark.parametrize("minima", [False, True])
def test_a_record_in_a_block_that_is_left_out_is_named(minima):
    sign, series = -1 if minima else 1, DAILY.copy()
    series["2001-02-26"], series["2001-06-01":"2001-07-12"] = 31.8, np.nan
    series["1995"] = series["1995"].clip(upper=12).mask(series["1995"].index.month > 9)
    _, text = said(block_maxima, sign * series, minima=minima)
    which = "smallest" if minima else "largest"
    assert f"1 of them held one of the {which} values: {sign * 31.8} in 2001 (rank 1, 88%" in text
    assert "min_completeness=0.88 " in text
    assert 2001 in said(block_maxima, series, min_completeness=0.88)[0]["year"].tolist()
    assert "31.8 in 2001" in said(annual_extreme_events, series.where(~(series < 14), 0))[1]


def follow_advice(series):
    """The maxima with the arguments that the warning gives, and that warning."""
    table, text = said(block_maxima, series)
    assert table.empty
    arguments = text.rpartition("pass ")[2].rstrip(".")
    return said(block_maxima, series, **eval(f"dict({arguments})"))[0], text


SCHEDULES = {
    "summer": (DAILY[DAILY.index.month.isin([7, 8])], "months=[7, 8]."),
    "summer with NaN": (DAILY.where(DAILY.index.month.isin([7, 8])), "months=[7, 8]."),
    "part months": (DAILY[DAILY.index.day_of_year.isin(range(135, 290))], "10], min_completeness"),
    "lost at random": (DAILY.sample(frac=0.6, random_state=0), "min_completeness=0.54"),
    "wet days": ((DAILY - 11)[DAILY > 11], "dry_omitted=True"),
}


@pytest.mark.parametrize("kind", SCHEDULES)
def test_the_advice_fits_the_record(kind):
    series, advice = SCHEDULES[kind]
    table, text = follow_advice(series)
    assert advice in text and ("dry_omitted" in text) == (kind == "wet days")
    assert len(table) >= 19 and set(table["v"]) <= set(yearly(series))


def test_a_winter_gauge_is_told_its_months_and_seasons():
    winter = DAILY["1990-11":"2009-03"]
    winter = winter[winter.index.month.isin([11, 12, 1, 2, 3])]
    assert len(follow_advice(winter)[0]) == 19
    assert "use n_years=19," in said(peaks_over_threshold, winter, 14)[1]


def test_storms_say_why_so_many_steps_are_absent():
    wet = SCHEDULES["wet days"][0]
    assert "dry_omitted=True" in said(storm_events, wet[wet.index.month.isin([6, 7, 8])])[1]
    assert "Saturday or Sunday" in said(storm_events, DAILY[DAILY.index.day_of_week < 5])[1]


@pytest.mark.parametrize("padded", [False, True])
def test_weekdays(padded):
    series = DAILY[DAILY.index.day_of_week < 5].drop(
        DAILY["1995-01":"1995-03"].index, errors="ignore"
    )
    table, text = said(block_maxima, series.asfreq("D") if padded else series, details=True)
    assert table["v"].tolist() == yearly(series[series.index.year != 1995])
    assert_allclose(table["completeness"], 5 / 7, atol=0.005)
    assert "Saturday or Sunday" in text and "dry_omitted" not in text
    peaks, text = said(peaks_over_threshold, series, 14)
    assert peaks.attrs["n_years"] == pytest.approx(len(series) / 365.2425)
    assert "n_years=19.7" in text


@pytest.mark.parametrize(("block", "month"), [("5 years", 1), ("2Y", 1), ("4 water-years", 10)])
def test_blocks_of_several_years(block, month):
    n, first = int(block[0]), 1990 + (month > 1)
    wide = pd.DataFrame({"a": DAILY, "late": DAILY["1992":]})[f"1990-{month}" :]
    long = wide.melt(var_name="site", ignore_index=False).dropna()
    table, _ = said(block_maxima, long, block, site="site")
    year = wide.index.year + (wide.index.month >= month) * (month > 1)
    expected = wide.groupby(first + (year - first) // n * n + n - 1).max()
    table = table.pivot(index="year", columns="site", values="value")
    assert_allclose(table["a"], expected.loc[table.index, "a"])
    assert len(table) >= 4 and table["late"].isna().tolist() == [True] + [False] * (len(table) - 1)


@pytest.mark.parametrize("form", [np.asarray, list, pd.Series, lambda s: s[::-1]])
def test_blocks_of_so_many_values(form):
    series = DAILY[DAILY.index.day_of_week < 5][:1030].copy()
    series.iloc[210:230] = np.nan
    with pytest.warns(UserWarning, match="2 of 11 blocks.*left out: 2, 10"):
        table = block_maxima(form(series), 100, duration=2, details=True)
    totals = series.rolling(2).sum().groupby(np.arange(1030) // 100)
    assert_allclose(table.iloc[:, 1], totals.max().drop([2, 10]))
    rows = series.index.get_indexer(totals.idxmax().drop([2, 10]))
    assert list(table["time"]) in (list(rows), list(series.index[rows]))


def test_low_peaks_mirror_high_ones():
    high = peaks_over_threshold(DAILY, 13, min_gap="10D")
    low = peaks_over_threshold(-DAILY, -13, min_gap="10D", minima=True)
    pd.testing.assert_frame_equal(low.assign(v=-low["v"]), high)


SEASONAL = pd.Series(13.0 + DAILY.index.month % 3, DAILY.index)
FRAME = pd.DataFrame({"v": DAILY, "u": SEASONAL}).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("data", "threshold"),
    [
        (DAILY, SEASONAL),
        (FRAME["v"], SEASONAL),
        (FRAME["v"], FRAME["u"].to_numpy()),
        (DAILY, SEASONAL.resample("MS").first()),
        (DAILY, SEASONAL.resample("MS").first().to_period()),
        (DAILY.to_xarray(), SEASONAL.to_xarray()),
        (FRAME, "u"),
    ],
)
def test_a_threshold_that_varies_in_time(data, threshold):
    peaks = peaks_over_threshold(data, threshold, min_gap=0)
    assert peaks["v"].tolist() == DAILY[DAILY > SEASONAL].tolist()
    assert peaks["threshold"].tolist() == SEASONAL[DAILY > SEASONAL].tolist()


def test_thresholds_by_site_and_time():
    wide = pd.DataFrame({"a": DAILY, "b": noise(DAILY.index, 1)})
    levels = pd.DataFrame({"a": SEASONAL, "b": 14.5})
    expected = wide[wide > levels].melt().dropna()["value"].tolist()
    long = wide.melt(var_name="site", ignore_index=False).reset_index()
    for data, threshold, roles in (
        (wide, levels, {}),
        (wide, {"a": SEASONAL, "b": 14.5}, {}),
        (long, levels.melt()["value"], {"time": "index", "site": "site"}),
    ):
        peaks = peaks_over_threshold(data, threshold, min_gap=0, **roles)
        assert peaks["value"].tolist() == expected and peaks["threshold"].notna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: peaks_over_threshold(DAILY, SEASONAL[:"2005"]), "none at 2006-01-01"),
        (lambda: peaks_over_threshold(DAILY, SEASONAL["1991":]), "none at 1990-01-01"),
        (lambda: peaks_over_threshold(DAILY, [1, 2]), "each of the 7305 rows"),
        (
            lambda: peaks_over_threshold(DAILY, pd.Series({1: 3.0})),
            "indexed by time; got one for 1",
        ),
        (lambda: peaks_over_threshold(FRAME, {"v": 3}), "none at site 'u'"),
        (lambda: block_maxima(DAILY, "decade"), "'5 years', or a number of values; got 'decade'"),
        (lambda: block_maxima(DAILY, 30, duration="2D"), "duration must be an integer"),
        (lambda: block_maxima(DAILY, duration="36h"), "whole steps of 1D; got '36h'"),
        (lambda: block_maxima(DAILY.rename("block"), 30), "must not be named 'block'"),
        (lambda: peaks_over_threshold(DAILY.rename("threshold"), SEASONAL), "named 'threshold'"),
        (lambda: block_maxima(DAILY, statistic="max"), "statistic must be one of"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with quiet(), pytest.raises(ValueError, match=message):
        call()
