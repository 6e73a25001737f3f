"""Events of several variables, against a plain loop over the series."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

from skextremes.preprocessing import peaks_over_threshold

from ..helpers import heard, quiet

DAY = pd.Timedelta("1D")


def series(seed=0, days=1500):
    rng = np.random.default_rng(seed)
    rain = rng.exponential(size=days + 1)
    sea = 3 * rain[:-1] + rng.normal(size=days) / 10  # a day after the rain
    return pd.DataFrame({"rain": rain[1:], "sea": sea}, pd.date_range("2000", periods=days))


TABLE = series()


@pytest.mark.parametrize(("window", "days"), [(0, 0), (1, 1), ("2D", 2), ("36h", 1)])
def test_peaks_are_those_without_a_window_and_carry_the_largest_value_near_them(window, days):
    with quiet():
        events = peaks_over_threshold(TABLE, 3, value="rain", min_gap=4, window=window)
    assert_frame_equal(
        events.drop(columns="sea"), peaks_over_threshold(TABLE["rain"], 3, min_gap=4)
    )
    near = TABLE["sea"].rolling(2 * days + 1, center=True, min_periods=1).max()
    assert events["sea"].tolist() == near[events["time"]].tolist()
    assert events.attrs["n_years"] == approx(1500 / 365.25, rel=1e-4)


def test_events_of_either_variable_hold_every_exceedance_once():
    table, levels = TABLE.assign(sea=series(1)["sea"], wind=series(2)["sea"]), {"sea": 9, "rain": 3}
    with pytest.warns(UserWarning, match="'wind'"):
        events = peaks_over_threshold(table, levels, window="2D")
    passes = (table[list(levels)] > pd.Series(levels)).any(axis=1)
    times = table.index[passes].to_series()
    expected = []
    for _, own in times.groupby((times.diff() > 2 * DAY).cumsum()):
        around = table[own.iloc[0] - 2 * DAY : own.iloc[-1] + 2 * DAY]
        leader = "sea" if around["sea"].max() > 9 else "rain"
        expected.append({"time": around[leader].idxmax(), **around.max()})
    assert events.columns.tolist() == ["year", "time", "sea", "rain", "wind"]
    assert_frame_equal(events[["time", *table]], pd.DataFrame(expected), check_dtype=False)
    assert not events.loc[events["rain"] > 3, "rain"].duplicated().any()


def test_lows_are_the_mirror_of_highs():
    options = {"window": 1, "min_gap": 2}
    for threshold, more in [(3, {"value": "rain"}), (pd.Series({"rain": 3, "sea": 9}), {})]:
        highs = peaks_over_threshold(TABLE, threshold, **options, **more)
        lows = peaks_over_threshold(-TABLE, -threshold, minima=True, **options, **more)
        assert_frame_equal(lows, highs.assign(rain=-highs["rain"], sea=-highs["sea"]))


@pytest.mark.parametrize(
    "arguments", [{"value": "rain", "threshold": 3}, {"threshold": {"rain": 3, "sea": 9}}]
)
def test_a_long_table_gives_each_sites_own_events(arguments):
    parts = {"north": TABLE, "south": series(1, 900)}
    long = pd.concat(parts, names=["gauge", "day"]).reset_index().sample(frac=1, random_state=0)
    events = peaks_over_threshold(long, time="day", site="gauge", window=1, min_gap=2, **arguments)
    for name, table in parts.items():
        alone = peaks_over_threshold(table, window=1, min_gap=2, **arguments)
        own = events[events["gauge"] == name].drop(columns="gauge").reset_index(drop=True)
        assert_frame_equal(own, alone)
        assert events.attrs["n_years"][name] == alone.attrs["n_years"]


@pytest.mark.parametrize(
    "arguments", [{"value": "rain", "threshold": 3}, {"threshold": {"rain": 3, "sea": 9}}]
)
def test_time_when_a_variable_is_missing_counts_for_none(arguments):
    table = TABLE.copy()
    table.iloc[500:700, 1] = -9999
    with pytest.warns(UserWarning, match="events are left out, since some variable was missing"):
        events = peaks_over_threshold(table, window=1, min_gap=2, missing_values=-9999, **arguments)
    assert not events["time"].between(table.index[500], table.index[699]).any()
    assert events["sea"].min() > 0 and events.attrs["n_years"] == approx(1300 / 365.25, rel=1e-4)


def test_warnings_of_shared_values_and_of_extremes_that_no_event_holds():
    with pytest.warns(UserWarning, match="carry the same value of 'sea' as another"):
        peaks_over_threshold(TABLE, 2, value="rain", window=3)
    with pytest.warns(UserWarning, match="most extreme 'sea' in only . of 5 years"):
        peaks_over_threshold(TABLE.assign(sea=series(1)["sea"]), 3, value="rain", window=0)


def test_no_exceedance_gives_an_empty_table():
    for arguments in [{"value": "rain", "threshold": 99}, {"threshold": {"rain": 99, "sea": 99}}]:
        with pytest.warns(UserWarning, match="No value"):
            assert peaks_over_threshold(TABLE, window=1, **arguments).shape == (0, 4)


@pytest.mark.parametrize(
    ("data", "threshold", "options", "message"),
    [
        (TABLE, 3, {}, "value must name the column.*got a int"),
        (TABLE, {"rian": 3}, {}, "a dict of some of the columns 'rain', 'sea'; got 'rian'"),
        (TABLE["rain"], {"rain": 3}, {}, "two or more variables; got 'rain'"),
        (TABLE.assign(flag="a"), 3, {"value": "rain"}, "got 'flag'. Leave that column out"),
        (TABLE.assign(year=1), 3, {"value": "rain"}, "got 'year'. Leave that column out"),
        (TABLE, 3, {"value": "rain", "dry_omitted": True}, "dry_omitted must be False"),
        (TABLE, 3, {"value": "rain", "window": -1}, "window must be"),
        (TABLE, {"rain": 3, "sea": 9}, {"min_gap": "auto"}, "min_gap must be a length"),
    ],
)
def test_bad_input_is_refused(data, threshold, options, message):
    with pytest.raises(ValueError, match=message):
        peaks_over_threshold(data, threshold, **{"window": 1} | options)


def test_slow_series_over_low_thresholds_get_a_warning_that_their_values_never_met():
    slow = pd.DataFrame({name: series(k, 20_000)["rain"] for k, name in enumerate("ab")})
    slow = slow.ewm(alpha=0.1).mean()
    with pytest.warns(UserWarning, match="largest events, the values of 'a', 'b' came more than"):
        peaks_over_threshold(slow, slow.quantile(0.7), window=1)


def test_a_gauge_that_fails_in_storms_is_reported():
    failing = TABLE.assign(sea=TABLE["sea"].mask(TABLE["sea"] > 15))
    lost = failing["sea"].isna().sum()
    with heard() as caught:
        peaks_over_threshold(failing, {"rain": 3, "sea": 9}, window=1)
    said = "".join(str(each.message) for each in caught)
    assert lost > 5 and re.search(rf"{lost} of \d+ events have a missing value within", said)


@pytest.mark.parametrize("stamps", [{"freq": "6h", "periods": 1500}, {"freq": "D", "periods": 375}])
def test_series_with_other_time_stamps_are_refused(stamps):
    sea = pd.Series(1.0, pd.date_range("2000-01-01 06:00", **stamps), name="sea")
    joined = pd.concat([TABLE["rain"][:375], sea], axis=1, sort=True)
    with pytest.raises(
        ValueError, match="share their time stamps; but 'rain' has a value only every"
    ):
        peaks_over_threshold(joined, {"rain": 3, "sea": 9}, window="1D")
