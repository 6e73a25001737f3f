"""Dated lists of annual peaks, and of events."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skextremes.preprocessing import block_maxima, peaks_over_threshold, storm_events

from .records import noise, said, span, yearly


def annual_peaks(years, spread=365, seed=0, first_month=10):
    """One peak in each of the years that end in `years`, within `spread` days of their middle."""
    days = 182 + np.random.default_rng(seed).integers(-(spread // 2), spread // 2, len(years))
    starts = pd.to_datetime([f"{year - 1}-{first_month:02}-01" for year in years])
    return noise(starts + pd.to_timedelta(days, "D"), seed)


def events(rate, seed=0, months=range(1, 13)):
    """Events on random days from 1980 to 2019, at this rate a year."""
    days = span("1980", "2020")
    days = days[days.month.isin(months)]
    chosen = np.random.default_rng(seed).random(len(days)) < 40 * rate / len(days)
    chosen[[3, -3]] = True
    return noise(days[chosen], seed)


YEARS = [1936, *range(1940, 1944), *range(1962, 1990), 2016, 2017]


@pytest.mark.parametrize("spread", [365, 60, 20])
@pytest.mark.parametrize("years", [YEARS, range(2000, 2005), range(1900, 2020)], ids=len)
@pytest.mark.parametrize("seed", range(3))
def test_every_annual_peak_is_kept_and_counts_for_a_year(years, spread, seed):
    peaks = annual_peaks(years, spread, seed)
    table, text = said(block_maxima, peaks, "water-year", min_completeness=1)
    assert table["year"].tolist() == list(years) and table["v"].tolist() == peaks.tolist()
    assert "a list of annual peaks" in text and "start_month" not in text
    over, _ = said(peaks_over_threshold, peaks, 10)
    assert over["v"].tolist() == peaks[peaks > 10].tolist()
    assert over.attrs["n_years"] == pytest.approx(len(years), abs=0.02)


def test_annual_peaks_with_half_their_years_missing():
    years = np.sort(np.random.default_rng(0).choice(range(1900, 2000), 50, replace=False))
    peaks, _ = said(peaks_over_threshold, annual_peaks(years), 10)
    assert peaks.attrs["n_years"] == pytest.approx(50, abs=0.02)


@pytest.mark.parametrize("first_month", [10, 7])
@pytest.mark.parametrize("block", ["year", "season"])
def test_annual_peaks_in_other_blocks_are_told_their_own(first_month, block):
    peaks = annual_peaks(range(1950, 2020), first_month=first_month)
    assert f"pass block='year', start_month={first_month}." in said(block_maxima, peaks, block)[1]
    assert said(block_maxima, peaks, start_month=first_month)[0]["v"].tolist() == peaks.tolist()


def test_a_block_of_several_years_needs_their_peaks():
    peaks = annual_peaks([year for year in range(1991, 2011) if year != 1998])
    table, _ = said(block_maxima, peaks, "5 water-years")
    assert table["year"].tolist() == [1995, 2005, 2010]


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_the_peaks_of_several_rivers(layout):
    lengths = {"a": 40, "b": 12, "c": 2, "d": 1}
    rivers = {k: annual_peaks(range(1980, 1980 + n), seed=n) for k, n in lengths.items()}
    long = pd.concat(rivers, names=["site", "date"]).reset_index()
    data, roles = (
        (long, {"time": "date", "site": "site"}) if layout == "long" else (pd.DataFrame(rivers), {})
    )
    table, _ = said(block_maxima, data, "water-year", **roles)
    assert table.iloc[:, -1].tolist() == long["v"].tolist()
    n_years = said(peaks_over_threshold, data, 9, **roles)[0].attrs["n_years"]
    assert n_years == pytest.approx(lengths, abs=0.01)


@pytest.mark.parametrize(
    ("rate", "months"),
    [(0.5, range(1, 13)), (1, range(1, 13)), (4, range(1, 13)), (25, range(1, 13)), (5, [7, 8, 9])],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_list_of_events_covers_its_quiet_times(rate, months, seed):
    listed = events(rate, seed, months)
    table, text = said(block_maxima, listed)
    assert table["v"].tolist() == yearly(listed) and "a list of events" in text
    assert ("GPDRegressor" in text) == (len(table) < 40)
    peaks, _ = said(peaks_over_threshold, listed, 0, min_gap=0)
    assert len(peaks) == len(listed) and peaks.attrs["n_years"] == pytest.approx(40, abs=0.01)


def test_a_long_silence_or_a_missing_span_is_a_gap():
    listed = events(4)
    listed = listed[~listed.index.year.isin(range(1990, 2000))]
    peaks, _ = said(peaks_over_threshold, listed, 10, missing_spans=[("2005-01-01", "2005-12-31")])
    assert peaks.attrs["n_years"] == pytest.approx(29, abs=0.01)
    assert 2005 not in peaks["year"].tolist()


def test_a_missing_span_spoils_a_block_of_a_list():
    table, _ = said(block_maxima, events(25), missing_spans=[("2005-01-01", "2005-06-30")])
    assert table["year"].tolist() == [year for year in range(1980, 2020) if year != 2005]


def test_each_listed_event_is_one_of_the_largest():
    listed = events(3)
    listed = listed[listed.index.to_series().diff() != pd.Timedelta("1D")]
    table, _ = said(block_maxima, listed, n_largest=3)
    assert table["v"].tolist() == listed.groupby(listed.index.year).nlargest(3).tolist()


def test_totals_of_a_list_need_it_to_be_all_the_rain():
    listed = events(12)
    for call in (storm_events, lambda s: block_maxima(s, duration="3D")):
        with pytest.raises(ValueError, match=r"list of events.*dry_omitted=True and step="):
            call(listed)
    table, _ = said(block_maxima, listed, duration="3D", dry_omitted=True, step="1D")
    assert_allclose(table["v"], yearly(listed.asfreq("D").fillna(0).rolling(3).sum()))


def test_a_dense_list_is_advised_rightly():
    listed = events(80)
    assert "dry_omitted=True" in said(peaks_over_threshold, listed, 12)[1]
    peaks = peaks_over_threshold(listed, 12, dry_omitted=True)
    assert peaks.attrs["n_years"] == pytest.approx(40, abs=0.02)


DAILY = noise(span("1980", "2020"))
VISITS = span("1980", "2020", "14D")
SERIES = {
    "weekly, half lost": DAILY[::7].sample(frac=0.5, random_state=0),
    "monthly, half lost": noise(span("1980", "2020", "MS")).sample(frac=0.5, random_state=0),
    "quarterly": noise(span("1980", "2020", "QS")),
    "yearly, some lost": noise(span("1980", "2020", "YS")).sample(frac=0.7, random_state=0),
    "visits": noise(VISITS + pd.to_timedelta(np.arange(len(VISITS)) ** 2 % 3, "D")),
    "campaigns": DAILY[DAILY.index.day_of_year < 8],
    "dated monthly maxima": DAILY[DAILY.resample("MS").transform("max") == DAILY],
    "a few values in a daily table": DAILY.where(DAILY > 14),
}


@pytest.mark.parametrize("kind", SERIES)
def test_a_sparse_series_is_no_list(kind):
    assert "read as a list" not in said(block_maxima, SERIES[kind])[1]


def test_no_block_is_less_than_nothing_complete():
    text = said(block_maxima, DAILY[DAILY.index.year != 1990], min_completeness=0)[1]
    assert text == "1 of 40 blocks have no extreme, and are left out: 1990."


@pytest.mark.parametrize(("day", "block"), [("12-31", "year"), ("09-30", "water-year")])
def test_annual_peaks_that_are_dated_at_the_end_of_their_year(day, block):
    peaks = noise(pd.to_datetime([f"{year}-{day}" for year in YEARS]))
    table, _ = said(block_maxima, peaks, block)
    assert table["year"].tolist() == YEARS and table["v"].tolist() == peaks.tolist()
    over, _ = said(peaks_over_threshold, peaks, peaks.median())
    assert over["v"].tolist() == peaks[peaks > peaks.median()].tolist()


def test_annual_peaks_on_each_first_of_january_are_told_not_to_be_joined():
    peaks = noise(pd.date_range("1950", "2000", freq="YS"))
    assert "pass min_gap=0" in said(peaks_over_threshold, peaks, peaks.median())[1]
    over, text = said(peaks_over_threshold, peaks, peaks.median(), min_gap=0)
    assert over["v"].tolist() == peaks[peaks > peaks.median()].tolist() and not text


def test_irregular_visits_with_an_outage_are_no_list():
    days = np.cumsum(np.random.default_rng(0).integers(8, 22, 480))
    visits = noise(pd.Timestamp("2000") + pd.to_timedelta(days, "D"))
    table, text = said(block_maxima, visits.drop(visits["2005-02":"2005-11"].index))
    assert 2005 not in table["year"].tolist() and "list of" not in text
