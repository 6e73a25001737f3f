"""Series of trading days."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar

from skextremes.diagnostics import extremal_index
from skextremes.preprocessing import block_maxima, decluster, peaks_over_threshold

from .records import noise, said, span, yearly

DAYS = span("2010", "2020")
WEEKDAYS = DAYS[DAYS.day_of_week < 5]
OPEN = WEEKDAYS.difference(USFederalHolidayCalendar().holidays("2010", "2020"))
MARKETS = {
    "weekdays": WEEKDAYS,
    "holidays": OPEN,
    "a week of holiday": OPEN[OPEN.isocalendar().week != 7],
    "Sunday to Thursday": DAYS[~DAYS.day_of_week.isin([4, 5])],
    "six days": DAYS[DAYS.day_of_week < 6],
    "one Saturday": OPEN.union([pd.Timestamp("2013-06-01")]),
    "the close in New York": (OPEN + pd.Timedelta("16h")).tz_localize("America/New_York"),
}


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("step", [None, "B"])
@pytest.mark.parametrize("padded", [False, True])
def test_totals_count_trading_days(market, step, padded):
    returns = noise(MARKETS[market]) - 10
    given = returns.asfreq(pd.DateOffset(days=1)) if padded else returns
    table, text = said(block_maxima, given, duration=10, step=step, details=True)
    totals = returns.rolling(10).sum()
    assert_allclose(table["v"], yearly(totals))
    assert table["time"].tolist() == totals.groupby(totals.index.year).idxmax().tolist()
    assert ("read as one of trading days" in text) == (step is None) == bool(text)


@pytest.mark.parametrize("market", MARKETS)
def test_peaks_are_clustered_in_trading_days_and_counted_in_years(market):
    returns = noise(MARKETS[market]).rolling(3, min_periods=1).max()
    peaks = peaks_over_threshold(returns, 13, step="B", min_gap=2)
    passes = np.flatnonzero(returns > 13)
    clusters = returns.iloc[passes].groupby(np.cumsum(np.diff(passes, prepend=0) > 2))
    assert peaks["time"].tolist() == clusters.idxmax().tolist()
    assert peaks.attrs["n_years"] == pytest.approx(10, abs=0.01)
    assert extremal_index(returns, 13, step="B") == extremal_index(returns.to_numpy(), 13)
    assert_allclose(decluster(returns, 13, step="B"), decluster(returns.to_numpy(), 13))


def test_the_advice_for_weekdays_gives_the_years_and_the_totals():
    returns = noise(OPEN)
    n_years = re.search(
        r"n_years=([\d.]+), or pass step='B'", said(peaks_over_threshold, returns, 13)[1]
    )
    assert float(n_years[1]) == pytest.approx(10, abs=0.02)
    table, text = said(block_maxima, returns, duration="10D")
    assert table.empty and "pass step='B'" in text
    for options in ({"duration": "10D", "step": "B"}, {"duration": "10B"}):
        table, _ = said(block_maxima, returns, **options)
        assert_allclose(table["v"], yearly(returns.rolling(10).sum()))
    assert said(block_maxima, returns, duration=10, step="1D")[0].empty


def test_an_outage_or_a_lost_value_is_no_holiday():
    returns = noise(OPEN)
    returns["2012-03-07"], returns["2015-03":"2015-05"] = np.nan, np.nan
    returns[["2012-03-06", "2012-03-08"]] = 30, 31
    given = returns.drop(returns["2015-03":"2015-05"].index)
    table, text = said(block_maxima, given, duration=5, step="B")
    assert_allclose(table["v"], yearly(returns.rolling(5).sum()[returns.index.year != 2015]))
    assert "left out: 2015" in text
    n_years = peaks_over_threshold(given, 13, step="B").attrs["n_years"]
    # The record begins on 4 January, and lacks a quarter and a day.
    assert n_years == pytest.approx(10 - (3 + 94 + 1) / 365.25, abs=0.005)


def test_missing_spans_and_years_of_many_lost_days_are_gaps():
    returns = noise(WEEKDAYS)
    thinned = returns.drop(returns["2014"].index[::4])
    assert 2014 not in said(block_maxima, thinned, step="B")[0]["year"].tolist()
    given = returns.drop(returns["2012-03-05":"2012-03-07"].index)
    spans = [("2012-03-03", "2012-03-07"), ("2013-03-07", "2013-03-10")]
    table = block_maxima(given, step="B", missing_spans=spans, details=True).set_index("year")
    assert_allclose(table.loc[2011:2013, "completeness"], [1, 258 / 261, 259 / 261])


def test_markets_with_their_own_holidays_and_weekends_in_one_table():
    moved = DAYS[
        np.where(DAYS.year < 2014, ~DAYS.day_of_week.isin([3, 4]), ~DAYS.day_of_week.isin([4, 5]))
    ]
    wide = pd.DataFrame({"a": noise(OPEN), "b": noise(WEEKDAYS, 1), "c": noise(moved, 2)})
    table, _ = said(block_maxima, wide.assign(none=np.nan), duration=10, step="B")
    assert_allclose(
        table["value"], np.ravel([yearly(wide[k].dropna().rolling(10).sum()) for k in wide])
    )


def test_a_window_needs_the_days_that_both_markets_have():
    wide = pd.DataFrame({"a": noise(WEEKDAYS), "b": noise(OPEN, 1)})
    options = {"value": "a", "window": 1, "min_gap": 0, "step": "B"}
    with pytest.raises(ValueError, match=r"'b' has other holidays.*dropna"):
        peaks_over_threshold(wide, 14, **options)
    both = wide.dropna()
    events, _ = said(peaks_over_threshold, both, 14, **options)
    assert_allclose(events["b"], both["b"].rolling(3, 1, center=True).max()[both["a"] > 14])


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (DAYS, {}, "has values on all seven"),
        (span("2010", "2011", "12h"), {}, "one row a day, but the day of 2010-01-01"),
        (OPEN, {"duration": "2W"}, "duration must be a number of trading days"),
        (OPEN, {"dry_omitted": True}, "dry_omitted must be False"),
    ],
)
def test_what_cannot_be_trading_days_is_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        block_maxima(noise(times), step="B", **options)


def test_the_dates_of_london_in_utc():
    local = noise(OPEN.tz_localize("Europe/London"))
    over, text = said(peaks_over_threshold, local.tz_convert("UTC"), 10, step="B")
    assert over.attrs["n_years"] == pytest.approx(10, abs=0.02) and not text
    table, _ = said(block_maxima, local.tz_convert("UTC"), duration=10, step="B")
    assert_allclose(table["v"], local.rolling(10).sum().groupby(OPEN.year).max())
